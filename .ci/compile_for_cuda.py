"""Compile every kernel, as a GPU would get it, with XLA's GPU compiler, and check its memory. No GPU is needed.

It needs jax-cuda12-plugin and nvidia-cuda-nvcc-cu12, and JAX_PLATFORMS=cpu. Small jobs run on the CPU, shaped as for
a GPU, to find the programs. Each is then compiled for an A100 at the largest size of chunk.
"""

import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxcr as cr
from jaxcr._data.preparation import prepare_many
from jaxcr._engine import chunks, devices, programs
from jaxcr._estimators.problem import Problem
from jaxcr._jax_settings import standard_settings
from jaxcr._likelihood.likelihood import LogLikelihood
from jaxcr._posteriors import chains, sampler

A100 = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.1105,
    "shared_memory_per_block": 49152,
    "shared_memory_per_core": 167936,
    "shared_memory_per_block_optin": 166912,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "memory_bandwidth": 2_039_000_000_000,
    "l2_cache_size": 41_943_040,
    "device_memory_size": 79_050_250_240,
    "cuda_compute_capability": "{ major: 8 }",
}
ENTRIES = devices._MAX_ACCELERATOR_CHUNK
BUDGET = ENTRIES * devices._BYTES_AN_ENTRY


def jobs():
    truth = {"a": {"shape": 2, "scale": 1}, "b": {"shape": 1, "scale": 1.5}}
    design = {"n": 60, "censoring": cr.TypeII(censored=0.2), "masking": 0.1}
    cr.study("weibull", truth, replicates=40, intervals=["boot-t"], resamples=9, **design)
    cr.study("weibull", truth, replicates=40, precision="float32", targets=[cr.mean_life()], **design)

    lomax = cr.Family("lomax", params=["a", "b"], cdf=lambda t, a, b: 1 - (1 + t / b) ** -a)
    model = cr.Model({"a": "gamma", "b": lomax}, fixed={"a": 2})
    truth = {"a": {"shape": 3, "rate": 3}, "b": {"a": 2, "b": 2}}
    cr.study(model, truth, replicates=40, **design | {"masking": cr.Masking(0.1, exact=True)})

    batch = cr.simulate(
        "lognormal", {name: {"median": 1, "sigma": 1} for name in "ab"}, replicates=40, **design
    )
    fits = cr.fit_many(batch, "weibull")
    fits.interval(cr.incidence("a", 1.0), method="profile")
    fits.interval(cr.quantile(0.1), information="expected")
    cr.ks_test(fits[0], resamples=40)
    fits[0].cause_probabilities()
    fits[0].forecast(0.5)
    cr.fit(batch[0], "weibull", method="em")
    layout, rows = prepare_many(batch, cr.Model("weibull"))
    Problem.of(LogLikelihood(), layout, rows).using(by_lbfgs=True).ascend(None, np.full((len(batch), 1), 3))

    posterior_jobs(batch)
    extension_jobs()


def posterior_jobs(batch):
    prior = {"shape": cr.prior.gamma(2, 1), "scale": cr.prior.lognormal(1, 1)}
    cr.posterior_many(batch, "weibull", prior).estimate(cr.survival(1.0))
    cr.fit_many(
        batch, "exponential", estimator=lambda rows: {name: {"rate": rows.time.mean()} for name in "ab"}
    )
    with (
        mock.patch.multiple(sampler, _MOST_FOR_ONE_T=0, _MOST_FOR_MIXTURE=0),  # which leaves Markov chains
        mock.patch.multiple(chains, _WARM_UP=20, _DRAWS=16),
    ):
        cr.posterior_many(batch, "weibull", prior)


def extension_jobs():
    model = cr.Model("weibull", life={"a": "x"}, dependence=cr.Copula("clayton", tau=0.3))
    truth = {"a": {"shape": 2, "scale": 1, "life:x": 0.5}, "b": {"shape": 1, "scale": 1.5}}
    design = {"n": 30, "levels": {"x": [0, 1]}, "censoring": cr.Inspection([0.5, 1, 2]), "masking": 0.1}
    cr.fit_many(cr.simulate(model, truth, replicates=40, **design), model)[0].cause_probabilities()


def signatures():
    """Those of the jobs' programs, each at the chunk that it would have if there were sets enough."""
    found, full, plain_sizing, plain_compiling = {}, {}, chunks.Chunking.for_sets, programs.compiled

    def for_sets(shape, count):
        smaller = plain_sizing(shape, count)
        full[smaller] = max(shape.chunk, full.get(smaller, 0))
        return smaller

    def compiled(signature):
        chunk, (used, shared, (matrix, dtype), *rows) = full[signature.chunking], signature.types
        types = (
            used,
            shared,
            ((*matrix[:2], chunk), dtype),
            *(((s[0], chunk, *s[2:]), kind) for s, kind in rows),
        )
        found[signature._replace(types=types, chunking=signature.chunking._replace(chunk=chunk))] = None
        return plain_compiling(signature)

    devices.platform, chunks.chunk_entries = lambda: "gpu", lambda _: ENTRIES
    devices.compiler_options = lambda *_, **__: {"xla_backend_optimization_level": 0}
    chunks.Chunking.for_sets, programs.compiled = for_sets, compiled
    with warnings.catch_warnings(action="ignore", category=cr.FitWarning):
        jobs()
    return list(found)


def kernel_names(kernel):
    parts = [
        part for value in vars(kernel).values() for part in (value if isinstance(value, tuple) else [value])
    ]
    return {type(part).__name__ for part in [kernel, *parts]}


def main():
    jax.devices()
    details = " ".join(f"{name}: {value}" for name, value in A100.items())
    target = f'gpu_device_info {{ {details} }} platform_name: "CUDA" device_description_str: "A100"'
    topology = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    sharding = NamedSharding(Mesh(np.array(topology.devices), ("gpu",)), PartitionSpec())

    def memory_of(lowered):
        used = lowered.compile().memory_analysis()
        return used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes

    found, largest = signatures(), 0
    with standard_settings(), ThreadPoolExecutor(2) as pool:
        sizes = [
            pool.submit(standard_settings()(memory_of), programs.lower(one, sharding)[0]) for one in found
        ]
        for signature, size in zip(found, sizes, strict=True):
            largest = max(largest, size.result())
            print(
                f"{type(signature.kernel).__name__:22} {signature.chunking.chunk:7,} sets {size.result() / 1e9:6.2f} GB"
            )
    source = "".join(path.read_text(encoding="utf-8") for path in Path(cr.__file__).parent.rglob("*.py"))
    if missed := set(re.findall(r"^class (\w+Kernel)\b", source, re.MULTILINE)).difference(
        *(kernel_names(signature.kernel) for signature in found)
    ):
        sys.exit(f"No job runs {sorted(missed)}. Add one.")
    if largest > BUDGET:
        sys.exit(f"A program needs more than the {BUDGET / 1e9:.2f} GB that its chunk was sized for.")


if __name__ == "__main__":
    main()

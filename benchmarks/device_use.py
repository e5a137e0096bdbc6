"""What would limit a GPU, measured without one: device_use.py counts|idle [REPLICATES]. It prints JSON.

`counts` shapes the work as for eight GPUs, and runs it on eight CPU devices. `idle` runs it as users do.
"""

import itertools
import json
import sys
import time
import warnings
from collections import Counter
from unittest import mock

import jax
import numpy as np
from workloads import CENSORING, TWO_WEIBULLS, WEIBULL_RAYLEIGH, truth_of

import jaxcr as cr
from jaxcr._engine import batching, chunks, devices, dispatch

DESIGN = {"censoring": CENSORING, "masking": 0.1}
RESAMPLES = 999


def studies(replicates):
    """Each one's name, number of fits and a function that runs it."""
    for n in (25, 100):
        options = DESIGN | {"n": n, "replicates": replicates}
        yield f"n = {n}", replicates, lambda o=options: cr.study(cr.Model(WEIBULL_RAYLEIGH), truth_of(0), **o)
    nested = DESIGN | {
        "n": 50,
        "replicates": replicates // 1000,
        "intervals": ["boot-t"],
        "resamples": RESAMPLES,
    }
    yield (
        "bootstrap",
        nested["replicates"] * (RESAMPLES + 1),
        lambda: cr.study("weibull", TWO_WEIBULLS, **nested),
    )


def counts(fits, run):
    moved, slots, by_device, plain_dispatch, plain_run = [], [], Counter(), batching.dispatch, dispatch._run
    plain_put = jax.device_put

    def counted_dispatch(stages, sets, count, shape):
        packing, results = plain_dispatch(stages, sets, count, shape)
        slots.append((count, shape.chunk * shape.depth * shape.n_devices, [result[0] for result in results]))
        return packing, results

    def counted_run(chain, used, arrays):
        results, sent = (
            plain_run(chain, used, arrays),
            [shared for _, shared in chain if isinstance(shared, np.ndarray)],
        )
        moved.append(sum(array.nbytes for array in [used, *arrays, *sent, *itertools.chain(*results)]))
        return results

    def counted_put(array, *where):
        moved.append(array.nbytes)
        return plain_put(array, *where)

    with (
        mock.patch.object(batching, "dispatch", counted_dispatch),
        mock.patch.object(dispatch, "_run", counted_run),
        mock.patch.object(jax, "device_put", counted_put),
    ):
        run()
    for *_, shares in slots:
        by_device.update(dict(enumerate(shares)))
    useful, offered, _ = zip(*slots, strict=True)
    return {"bytes": sum(moved) / fits, "useful": sum(useful) / sum(offered), "sets": [*by_device.values()]}


def idle(_, run):
    """The share of a warm study's time in which no program is running or queued."""
    spans, plain = [], dispatch._run

    def timed(*arguments):
        start, results = time.perf_counter(), plain(*arguments)
        spans.append((start, time.perf_counter()))
        return results

    run()
    with mock.patch.object(dispatch, "_run", timed):
        start, _, end = time.perf_counter(), run(), time.perf_counter()
    begins, ends = np.array(sorted(spans)).T
    gaps = np.append(begins, end) - np.maximum.accumulate(np.append(start, ends))
    return {"idle": np.maximum(gaps, 0).sum() / (end - start), "seconds": end - start}


def main(what, replicates="1000000"):
    warnings.simplefilter("ignore", cr.FitWarning)
    cr.use_cores(8 if what == "counts" else None)
    if what == "counts":
        devices.platform = lambda: "gpu"
        chunks.chunk_entries = lambda _: devices._MAX_ACCELERATOR_CHUNK
    measure = {"counts": counts, "idle": idle}[what]
    print(json.dumps({name: measure(fits, run) for name, fits, run in studies(int(replicates))}))


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Run the speed benchmarks on whatever device JAX has, and write their table."""

import argparse
import os
import sys
import tempfile
import warnings
from pathlib import Path

import batches
import jax
import processes

import jaxcr as cr

BENCHMARKS = [
    batches.against_c,
    batches.own_family,
    batches.studies,
    processes.against_release,
    processes.many_causes,
    processes.device_use,
    batches.against_scipy,
    processes.against_peers,
    batches.simulating,
    batches.bootstrap,
    processes.first_fit,
    processes.long_data,
    processes.cores,
]


def line(result):
    return f"| {result.work} | {result.ours} | {result.baseline} | {float(f'{result.ratio:.3g}'):,g} |"


def main():
    names = [own.__name__ for own in BENCHMARKS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument(
        "--peers-python", default=sys.executable, help="one with surpyval, lifelines, reliability"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"), help="for speed.md")
    parser.add_argument("--many-causes", type=Path, help="the file of Nelson's 139 appliances")
    options = parser.parse_args()
    # The other processes need their share of a GPU.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    cr.use_cores()
    warnings.simplefilter("ignore", cr.FitWarning)
    device = f"{jax.local_device_count()} x {jax.local_devices()[0].device_kind}, JAX {jax.__version__}"
    lines, results = (
        [f"{device}\n", "| Work | jaxcr | Baseline | Ratio |", "|---|---|---|--:|"],
        [],
    )
    print(*lines, sep="\n")
    with tempfile.TemporaryDirectory() as scratch:
        options.scratch = Path(scratch)
        for benchmark in BENCHMARKS:
            for result in benchmark(options) if benchmark.__name__ in options.only else ():
                results.append(result)
                print(line(result), flush=True)
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "speed.md").write_text("\n".join([*lines, *map(line, results), ""]), encoding="utf-8")


if __name__ == "__main__":
    main()

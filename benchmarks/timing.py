"""Timings that alternate between the contenders, so that a slow spell of the machine hits them alike."""

import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent


class Result(NamedTuple):
    work: str
    ours: str
    baseline: str
    ratio: float


def alternate(*runs, rounds=21):
    """Each run's median time, after one run of each to warm up."""
    times = [[] for _ in runs]
    for _ in range(rounds + 1):
        for run, own in zip(runs, times, strict=True):
            start = time.perf_counter()
            run()
            own.append(time.perf_counter() - start)
            # OpenMP's threads spin for a while after their work, which would slow the next contender.
            time.sleep(0.02)
    return [statistics.median(own[1:]) for own in times]


def in_new_process(script, *arguments, python=sys.executable, cache=None, package=None):
    """What the script prints as JSON, with its wall time. No compilation cache is used unless one is given."""
    environment = {name: value for name, value in os.environ.items() if "_CACHE_" not in name}
    if cache:
        environment |= {
            "JAX_COMPILATION_CACHE_DIR": str(cache),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
    if package:
        environment["PYTHONPATH"] = str(package)
    start = time.perf_counter()
    done = subprocess.run(
        [python, HERE / script, *map(str, arguments)], env=environment, capture_output=True, text=True
    )
    wall = time.perf_counter() - start
    if done.returncode:
        raise RuntimeError(f"{script} {arguments} failed:\n{done.stderr}")
    last = done.stdout.splitlines()[-1]
    return (json.loads(last) if last.startswith("{") else {}) | {"wall": wall}


def rate(count, seconds):
    return (
        f"{float(f'{count / seconds:.3g}'):,.0f} fits/s"
        if count > 10 * seconds
        else f"{count / seconds:.2g} fits/s"
    )


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"

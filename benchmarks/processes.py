"""Benchmarks that start other processes: peers, cold starts, long data and the number of cores."""

import compileall
import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile

import numpy as np
from timing import HERE, Result, alternate, duration, in_new_process, rate
from workloads import SETS, two_weibulls, write_for_peers

import jaxcr as cr

RELEASE = "5a8e355"


def has_survreg():
    present = shutil.which("Rscript") and os.system(f"Rscript -e 'library(survival)' 2>{os.devnull}") == 0
    if not present:
        print("Skipped survreg, which is not installed.", file=sys.stderr)
    return present


def peer(name, path, options):
    """The peer's findings, or None, with a note, if it is not installed."""
    if name == "survreg":
        return in_new_process("survreg.R", path, python="Rscript") if has_survreg() else None
    found = in_new_process("peers.py", name, path, python=options.peers_python)
    if "absent" in found:
        print(f"Skipped {name}, which is not installed.", file=sys.stderr)
        return None
    return found


def written(batch, options):
    path = options.scratch / f"{len(batch)}x{batch.time.shape[1]}.bin"
    write_for_peers(batch, path)
    return path


def against_peers(options):
    batch, times, ours = two_weibulls(100, SETS), {}, []
    shapes = np.stack([own["shape"] for own in cr.fit_many(batch, "weibull").params.values()], axis=1)
    for name, count in {"survreg": 1000, "surpyval": 40, "lifelines": 10, "reliability": 10}.items():
        ours += alternate(lambda: cr.fit_many(batch, "weibull").se)
        if found := peer(name, written(batch[:count], options), options):
            assert np.median(np.abs(found["shapes"] / shapes[:count] - 1)) < 1e-3
            times[name] = found["seconds"]
    if times:
        fastest, each = min(times, key=times.get), statistics.median(ours) / SETS
        baseline = ", ".join(f"{name}: {rate(1, seconds)}" for name, seconds in times.items())
        yield Result("Two Weibulls, none masked", rate(1, each), baseline, times[fastest] / each)
    if "surpyval" in times:
        sets = [two_weibulls(n)[0] for n in range(80, 120)]
        each = alternate(lambda: [cr.fit(data, "weibull").se for data in sets])[0] / len(sets)
        baseline = f"surpyval: {duration(times['surpyval'])}"
        yield Result("A further single fit", duration(each), baseline, times["surpyval"] / each)


def first_fit(options):
    path, cache, rounds = written(two_weibulls(100), options), options.scratch / "cache", []
    if not peer("surpyval", path, options):
        return
    compileall.compile_dir(os.path.dirname(cr.__file__), quiet=1)  # as pip does, and did for the peer
    in_new_process("fresh.py", "one_fit", path, cache=cache)
    for _ in range(9):
        runs = [in_new_process("fresh.py", "one_fit", path, cache=own) for own in (None, cache)]
        rounds.append([run["wall"] for run in (*runs, peer("surpyval", path, options))])
    cold, cached, theirs = np.median(rounds, axis=0)
    for work, ours in (("One fit in a fresh process", cold), ("The same, cache filled", cached)):
        yield Result(work, duration(ours), f"surpyval: {duration(theirs)}", theirs / ours)


def against_release(options):
    """The same work under this code and under the release, in fresh processes by turns."""
    release = options.scratch / "release"
    archive = subprocess.run(
        ["git", "archive", RELEASE, "jaxcr"], cwd=HERE.parent, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(release, filter="data")
    for folder in (release, os.path.dirname(cr.__file__)):
        compileall.compile_dir(folder, quiet=1)
    example = ("script", HERE.parent / "examples" / "weibull_rayleigh_study.py")
    for work, task, measure, rounds in (
        ("The README's example, cold", example, "wall", 2),
        ("The same with 10% masked", (*example, "--masking", 0.1), "wall", 2),
        ("`boot-t`, two Weibulls, n = 50, 2,000 by 999, cold", ("nested",), "wall", 1),
        ("24,576 profile intervals in a warm study, n = 50", ("profiles",), "seconds", 1),
        ("A first fit, import included", ("one_fit", written(two_weibulls(100), options)), "wall", 2),
    ):
        runs = [
            [in_new_process("fresh.py", *task, package=code) for code in (None, release)]
            for _ in range(rounds)
        ]
        ours, theirs = np.median([[run[measure] for run in pair] for pair in runs], axis=0)
        memory = f", {runs[0][0]['gigabytes']:.2f} GB"
        yield Result(work, duration(ours) + memory, f"{RELEASE}: {duration(theirs)}", theirs / ours)


def many_causes(options):
    if options.many_causes:
        files = options.many_causes, HERE.parent / "jaxcr" / "datasets" / "appliances.csv"
        ours, few = (in_new_process("fresh.py", "command", "fit", file)["wall"] for file in files)
        work = "`jaxcr fit` on Nelson's 139 appliances, no cache"
        yield Result(work, duration(ours), f"the 36 appliances: {duration(few)}", few / ours)


def device_use(_):
    found = in_new_process("device_use.py", "idle")
    for name in list(found)[:-1]:
        idle, seconds = found[name]["idle"], found[name]["seconds"]
        yield Result(
            f"No program running or queued: {name}",
            duration(idle * seconds),
            f"all: {duration(seconds)}",
            idle,
        )


def long_data(options):
    paths = [written(two_weibulls(n), options) for n in (100_000, 1_000_000)]
    short, long = (in_new_process("fresh.py", "long_fit", path) for path in paths)
    baseline, ratio = f"100,000 rows: {duration(short['seconds'])}", long["seconds"] / short["seconds"]
    yield Result("A million rows, warm", duration(long["seconds"]), baseline, ratio)
    if found := peer("survreg", paths[1], options):
        assert np.allclose(found["shapes"], long["shapes"], rtol=1e-5)
        ours, ratio = (
            f"{duration(long['first'])}, {long['gigabytes']:.2f} GB",
            found["seconds"] / long["first"],
        )
        baseline = f"survreg: {duration(found['seconds'])}"
        yield Result("A million rows, compilation included", ours, baseline, ratio)


def cores(options):
    if not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2:
        print("Skipped the cores, since this process cannot be given two.", file=sys.stderr)
        return
    ways = [(1, "use_cores"), (2, "use_cores"), (2, "plain")]
    cache = options.scratch / "cache"
    rounds = [[in_new_process("fresh.py", "on_cores", *way, cache=cache) for way in ways] for _ in range(7)]
    one, two, plain = np.median([[run["seconds"] for run in runs] for runs in rounds], axis=0)
    ours = f"{rate(SETS, two)}, {rounds[0][1]['gigabytes']:.2f} GB"
    yield Result("Two cores", ours, f"one core: {rate(SETS, one)}", one / two)
    yield Result(
        "Two cores without `use_cores()`", rate(SETS, plain), f"one core: {rate(SETS, one)}", one / plain
    )

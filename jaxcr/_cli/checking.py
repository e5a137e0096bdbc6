"""`jaxcr check`: the same work on this machine's devices and on its CPU, compared and timed."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._censoring.schemes import TypeII
from .._engine.devices import describe_devices, on_cpu
from .._errors import FitWarning, InputError
from .._families.family import Family
from .._model.model import Model
from .._report.tables import ReportTable
from .._studies.study import study
from . import display, machine
from .session import DISAGREEMENT, Session

# Of relative differences. A rounding can change the verdict on a set that is on the brink of having no maximum.
_TOLERANCE, _SINGLE_TOLERANCE, _BRINK = 1e-5, 1e-2, 1e-3
_COMPARED = 2000


def _studies(replicates: int) -> Iterator[tuple[str, int, dict[str, Any]]]:
    """Each one's name, its number of fits and its arguments."""
    truth = {"a": {"shape": 1.75, "rate": 1.25}, "b": {"sigma": 0.65}}
    common = {
        "truth": truth,
        "n": 50,
        "censoring": TypeII(censored=0.2),
        "masking": 0.1,
        "replicates": replicates,
    }
    common["model"] = Model({"a": "weibull_rate", "b": "rayleigh"})
    yield "Weibull + Rayleigh", replicates, common
    yield "the same in float32", replicates, common | {"precision": "float32"}
    few = max(2, replicates // 200)
    yield "boot-t", few * 200, common | {"replicates": few, "intervals": ["boot-t"], "resamples": 199}
    lindley = Family("lindley", params=["a"], survival=lambda t, a: (1 + a * t / (1 + a)) * np.e ** (-a * t))
    others = {"model": Model({"a": "lognormal", "b": lindley}), "replicates": max(2, replicates // 10)}
    others["truth"] = {"a": {"median": 1.0, "sigma": 0.5}, "b": {"a": 1.0}}
    yield "lognormal + a user's family", max(2, replicates // 10), common | others


def _results(replicates: int) -> dict[str, np.ndarray]:
    found = {}
    for name, fits, arguments in _studies(replicates):
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            study(**arguments, progress=False)
            start = time.perf_counter()
            result = study(**arguments, keep=True, progress=False)
        found[f"{name} rate"] = np.array(fits / (time.perf_counter() - start))
        numbers = result.coverage[["length"]] if "intervals" in arguments else result.estimates()[:_COMPARED]
        found[name] = numbers.select_dtypes(float).to_numpy().ravel()
    return found


def differences(here: np.ndarray, there: np.ndarray, tolerance: float) -> tuple[float, bool]:
    """The relative difference that all but a few of the numbers are within, and whether that is small enough."""
    with np.errstate(all="ignore"):
        apart = np.nan_to_num(np.abs(here / there - 1), nan=np.inf, posinf=np.inf)
    apart[(here == there) | (np.isnan(here) & np.isnan(there))] = 0.0
    typical = float(np.quantile(apart, 1 - _BRINK, method="higher"))
    return typical, typical <= tolerance


def run_check(session: Session, replicates: int) -> None:
    session.announce(f"Running on {describe_devices()}")
    here = _results(replicates)
    session.announce("Running on the CPU, in another process")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", __name__, str(replicates), str(path := Path(folder, "cpu.npz"))]
        done = subprocess.run(
            command, env=os.environ | {"JAX_PLATFORMS": "cpu"}, capture_output=True, text=True
        )
        if done.returncode:
            raise InputError(f"The run on the CPU failed: {done.stderr.strip().rpartition(chr(10))[2]}")
        with np.load(path) as stored:
            there = dict(stored)
    rows = []
    for name, _, arguments in _studies(replicates):
        apart, agree = differences(
            here[name], there[name], _SINGLE_TOLERANCE if "precision" in arguments else _TOLERANCE
        )
        rates = [f"{found[f'{name} rate']:,.0f}" for found in (here, there)]
        rows.append([name, *rates, f"{apart:.1e}", "agree" if agree else "DISAGREE"])
        session.exit_code = session.exit_code if agree else DISAGREEMENT
    header = ["study", "fits/s", "fits/s on the CPU", "difference", "results"]
    notes = ["JAX has no GPU here, so the CPU was compared with itself."] * on_cpu()
    session.print(display.section(ReportTable(f"On {describe_devices()}", header, rows, range(1, 4), notes)))


if __name__ == "__main__":
    machine.set_up()
    np.savez(sys.argv[2], **_results(int(sys.argv[1])))  # type: ignore[arg-type]

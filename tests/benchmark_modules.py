"""The independent fitter and the comparison with it, which live in benchmarks/."""

import importlib.util
import sys
from pathlib import Path


def _load(name):
    spec = importlib.util.spec_from_file_location(
        name, Path(__file__).parents[1] / "benchmarks" / f"{name}.py"
    )
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


scipy_reference = _load("scipy_reference")
catalogue = _load("catalogue")
catalogue_judge = _load("catalogue_judge")
reliability = _load("reliability")
calibration = _load("calibration")
extended_reference = _load("extended_reference")
validation = _load("validation")

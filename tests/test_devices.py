"""One device or several, global settings, and GPUs, for which the kernels are lowered but not run."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxcr as cr
from jaxcr._data.preparation import prepare
from jaxcr._engine import programs
from jaxcr._estimators.problem import Problem
from jaxcr._likelihood.likelihood import LogLikelihood

STUDY = """
model = cr.Model({"a": "weibull_rate", "b": "rayleigh"})
truth = {"a": {"shape": 1.75, "rate": 1.25}, "b": {"sigma": 0.65}}
batch = cr.simulate(model, truth, n=25, replicates=600, censoring=cr.TypeII(censored=0.2), masking=0.1)
fits = cr.fit_many(batch, model)
numbers = [fits.loglik.tolist(), fits.params["a"]["shape"].tolist(), fits.se["b"]["sigma"].tolist()]
"""
ON_ITS_OWN = f"""
import json, jax
before = dict(jax.config.values)
import jaxcr as cr
{STUDY}
changed = [name for name, value in before.items() if jax.config.values[name] != value]
print(json.dumps([jax.device_count(), changed, numbers]))
"""


def test_one_device_gives_the_same_numbers_and_no_setting_changes():
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    run = subprocess.run([sys.executable, "-c", ON_ITS_OWN], capture_output=True, text=True, env=environment)
    assert run.returncode == 0, run.stderr
    devices, changed, numbers = json.loads(run.stdout)
    here = {"cr": cr}
    exec(STUDY, here)
    assert (devices, jax.device_count(), changed) == (1, 2, [])
    np.testing.assert_allclose(numbers, here["numbers"], rtol=1e-10)


def test_use_cores_too_late_is_refused():
    assert jax.device_count() == cr.use_cores(2)
    with pytest.raises(cr.InputError, match="first"):
        cr.use_cores(3)


class Lowered(Exception):
    """Carries a kernel's name and exported form out of the call that would have compiled it."""


MODEL = cr.Model({"mode9": "gamma", "other": "weibull"})
TRUTH = {"mode9": {"shape": 2, "rate": 1e-3}, "other": {"shape": 1, "scale": 1e3}}
DATA = cr.datasets.appliances()


def at_truth():
    from jaxcr._estimators.points import true_point

    return true_point(MODEL, TRUTH)


def second_attempt():
    layout, rows = prepare(DATA, cr.Model("weibull"))
    Problem.of(LogLikelihood(), layout, rows).using(by_lbfgs=True).ascend(None, np.array([[3]]))


def measure(target):
    return cr.value_at(target, MODEL, TRUTH)


def information():
    from jaxcr._intervals.expected_information import expected_covariance

    expected_covariance(at_truth(), cr.Design(cr.TypeII(censored=0.2), 0.1), [30])


def failure_curve():
    from jaxcr._diagnostics.goodness import _fitted

    _fitted(at_truth(), 0, 1, DATA.time[None], np.zeros(1))


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("FitKernel", lambda: cr.fit_many([DATA], MODEL)),
        ("FitKernel", lambda: cr.fit_many([DATA], "lognormal", precision="float32")),
        ("FitKernel", second_attempt),
        ("SampleKernel", lambda: cr.simulate(MODEL, TRUTH, n=30, masking=cr.Masking(0.1, exact=True))),
        ("FunctionalKernel", lambda: measure(cr.relative_risk("other"))),
        ("FunctionalKernel", lambda: measure(cr.quantile(0.1))),
        ("InformationKernel", information),
        ("FailureKernel", failure_curve),
    ],
)
def test_a_kernel_lowers_for_cuda(name, call, monkeypatch):
    def export(signature):
        exported = jax.export.export(programs.dispatch_function(signature)[0], platforms=["cuda"])
        raise Lowered(type(signature.kernel).__name__, exported(*signature.arguments))

    monkeypatch.setattr(programs, "compiled", export)
    with pytest.raises(Lowered) as caught:
        call()
    kernel, exported = caught.value.args
    assert (kernel, exported.platforms) == (name, ("cuda",))


@pytest.mark.parametrize(
    "model",
    [
        cr.Model("weibull", fixed={"shape": 2, "scale": 3000}),
        cr.Model({"mode9": "weibull_rate", "other": "exponential"}, fixed={"mode9": {"shape": 2}}),
    ],
)
def test_joined_loops_give_the_numbers_of_separate_ones(model, monkeypatch):
    """With nothing free, a kernel ignores some of its arguments, which XLA must not be allowed to see."""
    monkeypatch.setattr(programs, "compiled", programs.compiled.__wrapped__)
    found = []
    for join in (programs.can_fuse, lambda _: False):
        monkeypatch.setattr(programs, "can_fuse", join)
        fits = cr.fit_many([DATA], model)
        found.append([*fits.loglik, *fits.cov.ravel()])
    np.testing.assert_allclose(*found, rtol=1e-10)

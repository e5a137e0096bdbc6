"""One device or several, global settings, and work shaped as for GPUs, which runs on CPU devices here."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import jaxlib
import numpy as np
import pytest
from command_line import jaxcr

import jaxcr as cr
from jaxcr._cli.checking import differences
from jaxcr._engine import fusion, programs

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


@pytest.mark.core
def test_one_device_gives_the_same_numbers_and_no_setting_changes():
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    run = subprocess.run([sys.executable, "-c", ON_ITS_OWN], capture_output=True, text=True, env=environment)
    assert run.returncode == 0, run.stderr
    devices, changed, numbers = json.loads(run.stdout)
    here = {"cr": cr}
    exec(STUDY, here)
    assert (devices, jax.device_count(), changed) == (1, 2, [])
    np.testing.assert_allclose(numbers, here["numbers"], rtol=1e-10)


@pytest.mark.core
def test_use_cores_too_late_is_refused():
    assert jax.device_count() == cr.use_cores(2)
    with pytest.raises(cr.InputError, match="first"):
        cr.use_cores(3)


DATA = cr.datasets.appliances()


@pytest.mark.slow
def test_a_study_shaped_for_eight_gpus_moves_few_bytes_fills_its_calls_and_uses_them_all():
    script = Path(__file__).parents[2] / "benchmarks" / "device_use.py"
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    run = subprocess.run(
        [sys.executable, script, "counts", "128000"], capture_output=True, text=True, env=environment
    )
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout)
    assert list(found) == ["n = 25", "n = 100", "bootstrap"]
    for counts in found.values():
        assert counts["bytes"] <= 200 and counts["useful"] >= 0.7
        assert len(counts["sets"]) == 8 and min(counts["sets"]) > 0.99 * max(counts["sets"])


@pytest.mark.slow
def test_the_check_command_compares_two_processes():
    result = jaxcr("check", "--replicates", 400)
    assert result.code == 0 and result.out.count(" agree") == 4 and "compared with itself" in result.out


@pytest.mark.core
def test_the_check_notices_wrong_and_missing_numbers():
    right = np.append(np.linspace(1, 2, 500), [np.nan, np.inf, 0])
    assert differences(right * (1 + 1e-7), right, 1e-5)[1]
    for wrong in (right * 1.001, np.where(right < 1.01, np.nan, right)):
        assert not differences(wrong, right, 1e-5)[1]


@pytest.mark.core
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


@pytest.mark.core
@pytest.mark.skipif(jaxlib.__version__ not in fusion._TESTED_RELEASES, reason="this XLA's loops stay apart")
@pytest.mark.parametrize(
    ("family", "censoring"),
    [("weibull", None), ("loglogistic", None), ("weibull", cr.Inspection([0.5, 1, 1.5]))],
)
def test_the_loops_of_a_small_solver_can_all_be_joined(family, censoring, monkeypatch):
    """One scatter in a kernel changes no number, and can halve its speed."""
    answers, truth = [], {"a": {"shape": 2, "scale": 1}, "b": {"shape": 1, "scale": 1.5}}
    batch = cr.simulate(family, truth, n=100, replicates=40, masking=0.1, censoring=censoring)
    monkeypatch.setattr(programs, "compiled", programs.compiled.__wrapped__)
    monkeypatch.setattr(programs, "can_fuse", lambda jaxpr: answers.append(fusion.can_fuse(jaxpr)))
    cr.fit_many(batch, family)
    assert set(answers) == {True}

"""The scripts that redo the papers' analyses run, and print the figures that are known to reproduce."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import jaxcr as cr

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def output_of(name, *arguments):
        monkeypatch.setattr(cr, "use_cores", lambda: None)  # the tests have chosen their devices
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return " ".join(capsys.readouterr().out.split())

    return output_of


def test_masked_causes(run):
    output = run("masked_causes")
    for line in ("5351.45 5351.45", "(2862.78, 7840.11)", "(3475.68, 8934.92)", "shape 1.03139 1.0321"):
        assert line in output


def test_progressive_hybrid(run):
    output = run("progressive_hybrid")
    for line in ("28.2304 28.2304", "-201.956 -207.272", "exp_weibull: no_maximum", "AIC: weibull_rate"):
        assert line in output


def test_weibull_rayleigh(run):
    output = run("weibull_rayleigh")
    for risk in ("0.529187", "0.553965", "0.332887", "0.312961", "0.790914", "0.484373"):
        assert risk in output


def test_several_groups_says_when_it_simulates(run):
    assert "SIMULATED" in run("several_groups")


@pytest.mark.parametrize("name", ["nelson_appliances.csv", "nelson_appliances_mode11.csv"])
def test_several_groups_on_nelsons_file(run, public, name):
    output = run("several_groups", public / name)
    assert "SIMULATED" not in output
    for line in ("-189.3438 -189.3438", "-194.4843 -194.4843", "0.1907383 0.1907"):
        assert line in output


def test_accelerated_test_on_device_a(run, public):
    output = run("accelerated_test", public / "raw" / "DeviceA.csv")
    for line in ("Log-likelihood -321.7028", "life:arrhenius(DegreesC) 0.62788", "= 60536,"):
        assert line in output


def test_step_stress_on_solar_lighting(run, public):
    output = run("step_stress", public / "solar_lighting.csv")
    for line in ("Log-likelihood -71.8736", "1 life:stress -4.713", "2 life:stress -1.2277", "= 111.39,"):
        assert line in output


def test_dependent_causes_on_the_appliances(run):
    output = run("dependent_causes")
    # At tau = 0.3: the log-likelihood of a separate implementation, and the median of its Weibull for "other".
    assert re.search(r"0\.30 \S+ 3991\.0 \S+ \S+ -337\.3201", output)

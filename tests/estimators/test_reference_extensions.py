"""Published inspections, accelerated tests and shocks, read as they are, against an independent SciPy fitter."""

import numpy as np
import pytest

import jaxcr as cr

pytestmark = pytest.mark.slow

ARRHENIUS = "arrhenius(DegreesC)"


@pytest.mark.parametrize(
    ("file", "family", "life", "given", "loglik", "b10", "log_se"),
    [
        ("raw/HeatExchanger.csv", "lognormal", None, None, -54.3504678, 4.776411, 0.362715),
        ("raw/TurbineWheel.csv", "weibull", None, None, -189.2871934, 16.628462, 0.0952786),
        ("menopause.csv", "weibull", None, None, -1280.7978925, 37.937617, 0.0142117),
        ("raw/DeviceA.csv", "lognormal", ARRHENIUS, {"DegreesC": 10}, -321.7027780, 60535.71, 0.439449),
        ("raw/NewTechnology.csv", "lognormal", ARRHENIUS, {"DegreesC": 100}, -88.3578017, 2871506, 0.723765),
        (
            "raw/Tantalum.csv", "weibull", f"log(Volts) + {ARRHENIUS}", {"Volts": 35, "DegreesC": 45},
            -539.6280442, 343162673, 1.881360,
        ),
        (
            "class_h_first_failures.csv", "lognormal", "arrhenius(celsius)", {"celsius": 180},
            -324.5110713, 7868.456, 0.0916309,
        ),
    ],
)  # fmt: skip
def test_a_b10_life_and_its_standard_error(public, file, family, life, given, loglik, b10, log_se):
    fit = cr.fit(cr.read(public / file, covariates=given and list(given)), cr.Model(family, life=life))
    found = fit.interval(cr.quantile(0.1, given=given))
    assert fit.converged and fit.loglik == pytest.approx(loglik, abs=1e-6)
    assert found.estimate == pytest.approx(b10, rel=1e-4)
    assert np.log(found.upper / found.estimate) / 1.959964 == pytest.approx(log_se, rel=2e-3)


def test_the_common_shock_in_the_retinopathy_study(public):
    model = cr.Model("weibull_rate", shared=["shape"], dependence=cr.CommonShock())
    fit = cr.fit(cr.read(public / "retinopathy.csv"), model)
    assert fit.loglik == pytest.approx(-578.0101388, abs=1e-6)
    assert fit.params["1&2"] == pytest.approx({"shape": 1.558231, "rate": 6.719577e-06}, rel=1e-4)

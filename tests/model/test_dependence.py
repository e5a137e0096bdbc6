"""Dependent causes, against closed forms, simulation and an independent fitter's figures."""

import numpy as np
import pytest
from scipy import integrate

import jaxcr as cr

APPLIANCES = cr.datasets.appliances()
RATES = {"a": {"rate": 1.0}, "b": {"rate": 2.0}, "c": {"rate": 0.5}}
CLAYTON = cr.Model("exponential", dependence=cr.Copula("clayton", tau=0.5))


def clayton(*hazards):
    return (sum(np.exp(2 * hazard) for hazard in hazards) - len(hazards) + 1) ** -0.5


@pytest.mark.parametrize(
    ("copula", "tau", "loglik", "shape", "scale"),
    [
        ("clayton", 0.3, -337.32017873949724, 1.704122, 4345.995),
        ("gumbel", 0.3, -335.87792946533125, 1.592564, 4195.713),
        ("frank", 0.3, -337.434144018562, 1.580912, 4149.916),
        ("frank", -0.3, -335.5181279020919, 1.764835, 5672.653),
    ],
)
def test_the_appliances_match_an_independent_fitter(copula, tau, loglik, shape, scale):
    fit = cr.fit(APPLIANCES, cr.Model("weibull", dependence=cr.Copula(copula, tau=tau)))
    assert fit.converged and fit.loglik == pytest.approx(loglik, abs=1e-7)
    assert fit.params["mode9"] == pytest.approx({"shape": shape, "scale": scale}, rel=1e-5)


def test_sensitivity_starts_at_the_independent_fit_and_refits_at_each_tau():
    fit, target = cr.fit(APPLIANCES, "weibull"), cr.parameter("mode9", "shape")
    table, limits = cr.sensitivity(fit, target, copula="clayton", tau=[0, 1e-7, 0.3]), fit.interval(target)
    assert list(table.columns[:5]) == ["tau", "estimate", "lower", "upper", "loglik"]
    for row in table[:2].itertuples():
        assert (row.lower, row.upper, row.loglik) == pytest.approx(
            (limits.lower, limits.upper, fit.loglik), rel=1e-5
        )
    assert table.estimate[2] == pytest.approx(1.704122, rel=1e-5)


def test_targets_follow_the_joint_law():
    def value(target):
        return cr.value_at(target, CLAYTON, RATES)

    def density_of_a(t):
        return np.exp(2 * t) * clayton(t, 2 * t, 0.5 * t) ** 3

    assert value(cr.survival(0.4)) == pytest.approx(clayton(0.4, 0.8, 0.2), rel=1e-12)
    assert value(cr.survival(0.4, without="b")) == pytest.approx(clayton(0.4, 0.2), rel=1e-12)
    assert value(cr.survival(0.4, cause="b")) == pytest.approx(np.exp(-0.8), rel=1e-12)
    assert value(cr.incidence("a", 0.4)) == pytest.approx(integrate.quad(density_of_a, 0, 0.4)[0], rel=1e-8)
    risk = value(cr.relative_risk("a"))
    assert risk == pytest.approx(integrate.quad(density_of_a, 0, 30)[0], rel=1e-8)
    data = cr.simulate(CLAYTON, RATES, n=20_000, replicates=1)[0]
    assert np.mean(data.cause == "a") == pytest.approx(risk, abs=0.01)
    assert np.mean(data.time > 0.4) == pytest.approx(clayton(0.4, 0.8, 0.2), abs=0.01)


def test_exponential_shocks_have_their_closed_form():
    time, cause = np.arange(1.0, 9), ["a", "b", "a&b", "a", "a", "a&b", "censored", "b"]
    fit = cr.fit(cr.Data(time, cause), cr.Model("exponential", dependence=cr.CommonShock()))
    rates = {name: own["rate"] * time.sum() for name, own in fit.params.items()}
    assert rates == pytest.approx({"a": 3, "b": 2, "a&b": 2})
    # A part's own life ends by its own cause or by the shock.
    assert fit.estimate(cr.survival(4, cause="a")) == pytest.approx(np.exp(-4 * 5 / time.sum()))
    assert fit.estimate(cr.survival(4)) == pytest.approx(np.exp(-4 * 7 / time.sum()))


def test_an_estimated_tau_says_what_it_rests_on():
    model = cr.Model("exponential", dependence=cr.Copula("clayton"))
    data = cr.simulate(CLAYTON, {name: RATES[name] for name in "ab"}, n=400, replicates=1)[0]
    with pytest.warns(cr.FitWarning, match="rests on the families"):
        fit = cr.fit(data, model)
    limits = fit.interval(cr.kendall_tau())
    assert limits.lower < 0.5 < limits.upper and limits.estimate == fit.dependence["tau"]


def test_a_tau_at_0_says_how_the_limits_were_found():
    data = cr.simulate("exponential", {name: RATES[name] for name in "ab"}, n=400, replicates=1)[0]
    with pytest.warns(cr.FitWarning):
        fit = cr.fit(data, cr.Model("exponential", dependence=cr.Copula("clayton")))
    assert fit.status == "boundary" and b"standard errors take tau to be 0" in repr(fit).encode()
    assert fit.interval(cr.kendall_tau()).notes == (
        "Tau is estimated as 0, so the limits are the profile likelihood's.",
    )


def test_what_needs_independence_refuses_by_name():
    model = cr.Model("weibull", dependence=cr.Copula("clayton", tau=0.3))
    fit = cr.fit(APPLIANCES, model)
    for call in (
        lambda: cr.fit(APPLIANCES, model, method="em"),
        lambda: fit.interval(cr.parameter("mode9", "scale"), method="inversion"),
        lambda: fit.interval(cr.parameter("mode9", "scale"), method="weibayes", side="lower"),
    ):
        with pytest.raises(cr.InputError, match="independent"):
            call()

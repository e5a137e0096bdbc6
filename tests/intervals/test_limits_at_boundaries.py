"""Limits near a threshold, and beside a parameter that is on its boundary."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcr as cr

pytestmark = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")

DROP = stats.chi2.ppf(0.95, 1) / 2
# Evenly spaced quantiles, whose fitted threshold lies a little below the first.
LIVES = 40 + 100 * stats.weibull_min.ppf((np.arange(25) + 0.5) / 25, 2.6)


@pytest.fixture(scope="module")
def shifted():
    fit = cr.fit(cr.Data(LIVES, ["a"] * 25), "weibull3")
    assert fit.converged
    return fit


def highest(loglik, *starts):
    options = {"xatol": 1e-9, "fatol": 1e-11, "maxiter": 4000}
    with np.errstate(all="ignore"):
        found = (
            optimize.minimize(lambda p: -loglik(*p), x, method="Nelder-Mead", options=options) for x in starts
        )
        return -min(own.fun for own in found)


def loglik_at_survival(time, survival):
    """The highest that three-parameter Weibulls with that survival give `LIVES`."""

    def loglik(log_shape, logit):
        shape, threshold = np.exp(log_shape), time / (1 + np.exp(-logit))
        scale = (time - threshold) / (-np.log(survival)) ** (1 / shape)
        return stats.weibull_min.logpdf(LIVES, shape, threshold, scale).sum()

    return highest(loglik, [1, 0], [1, -4])


@pytest.mark.parametrize("share", [0.9, 1.02])
def test_survival_near_a_threshold_has_the_limits_of_a_true_profile(shifted, share):
    time = share * shifted.params["a"]["threshold"]
    found, profiled = (shifted.interval(cr.survival(time), method=method) for method in ("wald", "profile"))
    assert shifted.loglik - loglik_at_survival(time, found.lower) == pytest.approx(DROP, abs=1e-3)
    assert (found.lower, found.upper) == (profiled.lower, 1) and "profile likelihood's" in found.notes[0]
    curve = shifted.profile(cr.survival(time), values=[0.995])
    assert curve["loglik"][0] == pytest.approx(loglik_at_survival(time, 0.995), abs=1e-3)


@pytest.mark.slow
def test_no_limit_of_a_threshold_is_past_the_first_failure(shifted):
    def own(p):
        return p["a"]["threshold"]

    for target in (cr.parameter("a", "threshold"), own):
        for options in ({}, {"method": "profile"}, {"method": "boot-p", "resamples": 80}):
            assert shifted.estimate(target) < shifted.interval(target, **options).upper <= LIVES[0]
    assert shifted.summary()["upper"][2] <= LIVES[0]
    assert "'a.threshold'" in repr(shifted)
    spacings = cr.fit(shifted.data, "weibull3", estimator=cr.MPS())
    assert spacings.interval(cr.parameter("a", "threshold")).upper <= LIVES[0]
    assert spacings.interval(cr.survival(0.9 * spacings.params["a"]["threshold"])).lower < 1


def test_a_forecast_below_a_threshold_allows_for_a_lower_one(shifted):
    horizon = 0.9 * shifted.params["a"]["threshold"]
    table = shifted.forecast(horizon, running=cr.Data([0], ["censored"], count=[10**6]))
    lowest = shifted.interval(cr.survival(horizon), level=0.9).lower
    assert table.iloc[0].tolist()[2:4] == [0, 0]
    assert 0.9 < table["upper"][0] / (10**6 * (1 - lowest)) < 1.5


@pytest.mark.slow
def test_a_threshold_at_the_first_failure_is_bounded_by_there_being_none_before():
    delayed = cr.Family(
        "delayed",
        params=["start"],
        cumulative_hazard=lambda t, start: t - start,
        support=lambda start: (start, None),
    )
    fit = cr.fit(cr.Data([5.2, 5.5, 6.1, 7.4], ["a"] * 4), delayed)
    # The first of four failures comes an exponential time of rate 4 after the start.
    found = fit.interval(cr.parameter("a", "start"), level=0.9)
    assert (found.lower, found.upper) == pytest.approx((5.2 - np.log(20) / 4, 5.2), rel=1e-5)
    assert fit.interval(cr.survival(5), level=0.9).lower == pytest.approx(np.exp(found.lower - 5), rel=1e-4)


@pytest.mark.slow
def test_limits_beside_a_growth_of_0_let_the_growth_vary():
    time = stats.weibull_min.ppf((np.arange(20) + 0.5) / 20, 0.9, scale=50)
    fit = cr.fit(cr.Data(time, ["a"] * 20), "gompertz")
    assert fit.status == "boundary"

    def loglik(growth, rate):
        return (np.log(rate) + growth * time - rate * np.expm1(growth * time) / growth).sum()

    growth = fit.interval(cr.parameter("a", "growth"))
    assert (growth.estimate, growth.lower) == (0, 0) and "'a.growth' is estimated as 0" in growth.notes[0]
    top = highest(lambda u: loglik(growth.upper, np.exp(u)), [-4])
    assert fit.loglik - top == pytest.approx(DROP, abs=1e-3)
    hazard = fit.interval(cr.hazard(150))
    top = highest(lambda u: loglik(np.exp(u), hazard.upper * np.exp(-150 * np.exp(u))), [-5])
    assert fit.loglik - top == pytest.approx(DROP, abs=1e-3)
    plain = cr.fit(fit.data, "exponential")
    assert hazard.lower == pytest.approx(plain.interval(cr.hazard(150), method="profile").lower, rel=1e-4)
    old = cr.Data([250], ["censored"], count=[1000])
    assert fit.forecast(2, running=old)["upper"][0] > 1.5 * plain.forecast(2, running=old)["upper"][0]


@pytest.mark.slow
def test_a_function_that_is_flat_at_the_estimate_has_a_true_profile():
    fit = cr.fit(cr.Data(LIVES, ["a"] * 25), "weibull")
    edge = fit.params["a"]["shape"] + 0.2
    found = fit.interval(lambda p: jnp.maximum(p["a"]["shape"] - edge, 0.0))
    upper = fit.interval(cr.parameter("a", "shape"), method="profile").upper
    assert (found.lower, found.upper) == pytest.approx((0, upper - edge), rel=1e-4)


@pytest.mark.slow
def test_a_share_that_may_never_fail_has_a_quantile_with_a_lower_limit_only():
    data = cr.Data([*LIVES, 1000], [*"a" * 25, "censored"], count=[1] * 25 + [50])
    fit = cr.fit(data, "limited_weibull")  # a third of the units can fail
    found = fit.interval(cr.quantile([0.1, 0.3, 0.36, 0.8]))
    assert np.isinf(found.upper).tolist() == [False, True, True, True]
    at_limit = fit.interval(cr.survival(found.lower[2]), method="profile")
    assert at_limit.lower == pytest.approx(1 - 0.36, rel=1e-4) and found.lower[3] == np.inf

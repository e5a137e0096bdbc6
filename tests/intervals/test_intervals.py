"""Wald, profile and inversion intervals against closed forms and SciPy."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import jaxcr as cr

Z = stats.norm.ppf(0.975)
# Four failures of "a" in a total time of 15, and none of "b".
ONE_CAUSE_SEEN = cr.Data([1, 2, 3, 4, 5.0], ["a", "a", "a", "censored", "a"], causes=["a", "b"])
RATE = cr.parameter("a", "rate")


def quiet_fit(data, model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.FitWarning)
        return cr.fit(data, model)


@pytest.fixture(scope="module")
def weibull():
    return cr.fit(cr.datasets.appliances(), "weibull")


def appliance_loglik(shapes, scales):
    data = cr.datasets.appliances()
    t, cause = np.repeat(data.time, data.count), np.repeat(data.cause, data.count)
    cumulative = [(t / scale) ** shape for shape, scale in zip(shapes, scales, strict=True)]
    one, two = (shape * own / t for shape, own in zip(shapes, cumulative, strict=True))
    hazard = np.select([cause == "mode9", cause == "other"], [one, two], one + two)
    return np.log(hazard).sum() - sum(cumulative).sum()


def constrained_maximum(fit, constraint):
    """By SciPy, over the logs of (shape, scale, shape, scale)."""
    start = np.log([value for own in fit.params.values() for value in own.values()])
    found = optimize.minimize(
        lambda x: -appliance_loglik(np.exp(x[::2]), np.exp(x[1::2])),
        start,
        method="SLSQP",
        constraints={"type": "eq", "fun": lambda x: constraint(*np.exp(x))},
        options={"ftol": 1e-11},
    )
    return -found.fun


def test_wald_limits_of_an_exponential_rate():
    fit, rate = quiet_fit(ONE_CAUSE_SEEN, "exponential"), 4 / 15
    ci = fit.interval(RATE)
    assert (ci.estimate, ci.lower, ci.upper) == pytest.approx(rate * np.exp([0, -Z / 2, Z / 2]))
    plain = fit.interval(RATE, scale="plain")
    assert (plain.lower, plain.upper) == pytest.approx((rate * (1 - Z / 2), rate * (1 + Z / 2)))


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_a_one_sided_limit_is_a_two_sided_one_at_twice_the_risk(weibull, method):
    target = cr.parameter("mode9", "shape")
    both = weibull.interval(target, method=method, level=0.9)
    lower, upper = (weibull.interval(target, method=method, side=side) for side in ("lower", "upper"))
    assert (lower.lower, lower.upper) == pytest.approx((both.lower, np.inf))
    assert (upper.lower, upper.upper) == pytest.approx((0, both.upper))
    assert not lower.upper_open


def test_the_appliances_match_the_reference_intervals():
    data = cr.datasets.appliances()
    fit = cr.fit(data, cr.Model("weibull_rate", shared=["shape"]))
    ci = fit.interval(cr.parameter("mode9", "shape"), method="profile")
    assert (ci.lower, ci.upper) == pytest.approx((0.778710569, 1.31578682), rel=1e-6)
    fit = cr.fit(data, "exponential")
    for cause, limits in {"mode9": (3475.67908, 8934.91768), "other": (3642.68469, 9657.94594)}.items():
        ci = fit.interval(cr.mean_life(cause=cause), method="inversion")
        assert (ci.lower, ci.upper) == pytest.approx(limits, rel=1e-6)


def mean_of(a, b, c, d):
    return integrate.quad(lambda t: np.exp(-((t / b) ** a) - (t / d) ** c), 0, 2e5, points=[1e3, 1e4])[0]


@pytest.mark.parametrize(
    ("target", "formula"),
    [
        (cr.survival(1000), lambda a, b, c, d: np.exp(-((1000 / b) ** a) - (1000 / d) ** c)),
        (cr.mean_life(), mean_of),
        (lambda p: p["mode9"]["scale"] / p["other"]["scale"], lambda a, b, c, d: b / d),
    ],
)
def test_profile_limits_of_derived_targets_are_where_scipy_finds_the_drop(weibull, target, formula):
    ci = weibull.interval(target, method="profile")
    assert ci.lower < ci.estimate < ci.upper
    for limit in (ci.lower, ci.upper):
        best = constrained_maximum(weibull, lambda *p, limit=limit: np.log(formula(*p) / limit))
        assert 2 * (weibull.loglik - best) == pytest.approx(Z**2, abs=1e-4)


def test_the_profile_curve(weibull):
    target = cr.parameter("mode9", "shape")
    curve = weibull.profile(target, values=[0.7, 2.0, 4.0])
    expected = [constrained_maximum(weibull, lambda a, *_, v=v: a - v) for v in curve["value"]]
    assert curve["loglik"].tolist() == pytest.approx(expected, abs=1e-6)
    curve, ci = weibull.profile(target), weibull.interval(target, method="profile")
    assert curve["value"].min() < ci.lower < ci.upper < curve["value"].max()
    assert curve["loglik"].max() == pytest.approx(weibull.loglik, abs=1e-8)


def test_a_limit_that_the_likelihood_never_reaches_is_open():
    # The masked failures could all be of "a", at a small cost in likelihood.
    data = cr.Data([1, 2, 3, 4, 5, 6, 9.0], ["a", "a", "a", "b", "?", "a", "censored"])
    fit = cr.fit(data, "exponential")
    capped = cr.Target(lambda p: jnp.tanh(30 * p["b"]["rate"]))
    ci = fit.interval(capped, method="profile", level=0.9999)
    assert ci.upper == pytest.approx(1, abs=1e-3)
    exact = cr.fit(cr.Data([1, 2, 3, 4.0], ["a", "a", "a", "b"]), "exponential")
    ci = exact.interval(cr.mean_life(cause="b"), method="inversion")
    assert (ci.upper, ci.upper_open, ci.lower_open) == (np.inf, True, False)
    assert "open" in repr(ci)


def test_the_profile_is_open_towards_a_nested_limit():
    # As its growth falls to 0, the Gompertz becomes the exponential, which fits these data nearly as well.
    data = cr.Data([0.4, 0.9, 1.3, 2.2, 3.0, 4.1], ["a"] * 6)
    fit = cr.fit(data, "gompertz")
    assert fit.loglik - (-6 * np.log(data.time.mean()) - 6) < Z**2 / 2
    ci = fit.interval(cr.parameter("a", "growth"), method="profile")
    assert (ci.lower, ci.lower_open, ci.upper_open) == (0, True, False)


@pytest.mark.parametrize("method", ["wald", "profile", "boot-p"])
def test_an_absent_cause_gets_a_bound(method):
    fit = quiet_fit(ONE_CAUSE_SEEN, "exponential")
    ci = fit.interval(cr.parameter("b", "rate"), method=method, resamples=100)
    drop = Z**2 / 2 if method == "profile" else -np.log(0.025)
    assert (ci.estimate, ci.lower, ci.upper) == pytest.approx((0, 0, drop / 15))
    assert "absent" in repr(ci)


def test_an_absent_weibull_cause_is_bounded_only_within_the_data():
    fit = quiet_fit(ONE_CAUSE_SEEN, "weibull")
    ci = fit.interval(cr.survival([2, 10], cause="b"), method="profile")
    # The worst case at 2 is a shape near 0, which gives all five units one H.
    assert ci.lower == pytest.approx([np.exp(-(Z**2) / 10), 0], abs=1e-3)
    assert ci.lower_open.tolist() == [False, True]
    shape, scale = (fit.interval(cr.parameter("b", name), method="profile") for name in ("shape", "scale"))
    assert (shape.lower, shape.upper) == (0, np.inf)
    shapes = np.geomspace(1, 100, 2001)
    least = ((np.arange(1, 6)[:, None] ** shapes).sum(axis=0) / (Z**2 / 2)) ** (1 / shapes)
    assert (scale.lower, scale.upper) == pytest.approx((least.min(), np.inf), rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_an_absent_causes_bound_is_the_worst_over_all_shapes(seed):
    rng = np.random.default_rng(seed)
    time, count = rng.weibull(rng.uniform(0.7, 4), 6) * 10 ** rng.uniform(-1, 4), rng.integers(1, 30, 6)
    share, shapes = rng.choice([0.01, 0.1, 0.5]), np.geomspace(1e-4, 1e5, 40001)
    fit = quiet_fit(cr.Data(time, ["a"] * 6, count=count, causes=["a", "b"]), "weibull")
    # The likelihood falls by the cause's summed cumulative hazard.
    log_sums = np.logaddexp.reduce(shapes[:, None] * np.log(time) + np.log(count), axis=1)
    worst = np.exp(((log_sums + np.log(np.log1p(-share) / np.log(0.025))) / shapes).min())
    assert fit.interval(cr.quantile(share, cause="b")).lower == pytest.approx(worst, rel=1e-4)


def test_there_is_no_interval_without_a_maximum():
    fit = quiet_fit(cr.Data([1, 2, 3, 4.0], ["a", "a", "a", "b"]), "weibull")
    assert fit.status == "no_maximum"
    for method in ("wald", "profile"):
        ci = fit.interval(cr.parameter("b", "shape"), method=method)
        assert np.isnan([ci.lower, ci.upper]).all()
        assert 0 < fit.interval(cr.parameter("a", "shape"), method=method).lower < np.inf


@given(st.floats(-300, 300))
def test_limits_stay_in_range_at_any_time(weibull, log_time):
    times = [0.0, np.exp(log_time)]
    for target in (cr.survival(times), cr.incidence("mode9", times)):
        ci = weibull.interval(target)
        assert (
            (ci.lower >= 0) & (ci.lower <= ci.estimate) & (ci.estimate <= ci.upper) & (ci.upper <= 1)
        ).all()
        assert ci.lower[0] == ci.upper[0]


def test_a_profile_in_one_group_ignores_the_others(weibull):
    data = cr.datasets.appliances()
    time, cause, count = (np.tile(own, 2) for own in (data.time, data.cause, data.count))
    time[: len(data)] **= 0.5
    fit = cr.fit(cr.Data(time, cause, count=count, group=np.repeat(["I", "II"], len(data))), "weibull")
    target = cr.parameter("other", "scale")
    grouped, alone = (own.interval(target, method="profile") for own in (fit.group("II"), weibull))
    assert (grouped.lower, grouped.upper) == pytest.approx((alone.lower, alone.upper))


def test_the_expected_information_needs_a_design_for_censored_data():
    fit = cr.fit(cr.Data([1, 2, 3, 5.0], ["a", "b", "a", "censored"]), "exponential")
    with pytest.raises(cr.InputError, match="design="):
        fit.interval(RATE, information="expected")
    ci = fit.interval(RATE, information="expected", design=cr.TypeI(5))
    failures = 4 * (2 / 3) * -np.expm1(-5 * 3 / 11)
    assert ci.upper == pytest.approx(2 / 11 * np.exp(Z / np.sqrt(failures)), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"method": "boot"}, "boot-t"),
        ({"level": 95}, "0.95"),
        ({"side": "lower", "level": 0.05}, "above 0.5"),
        ({"method": "profile", "information": "expected"}, "wald"),
        ({"resampling": "units"}, "boot-p"),
        ({"design": cr.TypeI(1)}, "parametric"),
        ({"method": "inversion"}, "profile"),
    ],
)
def test_options_that_do_not_fit_are_refused(weibull, options, cure):
    with pytest.raises(cr.InputError, match=cure):
        weibull.interval(cr.parameter("mode9", "shape"), **options)

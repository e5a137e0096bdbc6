"""Limits for a cause, a group or a category of which no unit failed."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcr as cr

pytestmark = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")

LOMAX = cr.Family(
    "lomax", params=["power", "scale"], cumulative_hazard=lambda t, power, scale: power * jnp.log1p(t / scale)
)
# A model with one free parameter, and the log survival of a product whose quantile at p is a given life.
KNOWN_SHAPES = {
    "weibull": (
        cr.Model("weibull", fixed={"shape": 1.7}),
        lambda t, life, p: np.log1p(-p) * (t / life) ** 1.7,
    ),
    "lognormal": (
        cr.Model("lognormal", fixed={"sigma": 0.6}),
        lambda t, life, p: stats.norm.logsf(np.log(t / life) / 0.6 + stats.norm.ppf(p)),
    ),
    "lomax": (
        cr.Model(LOMAX, fixed={"power": 3}),
        lambda t, life, p: -3 * np.log1p(t / life * ((1 - p) ** (-1 / 3) - 1)),
    ),
}


def unfailed(time, count=None, **columns):
    return cr.Data(time, ["censored"] * len(time), count=count, **columns)


@pytest.mark.parametrize(
    "family", ["weibull", *(pytest.param(name, marks=pytest.mark.slow) for name in ("lognormal", "lomax"))]
)
def test_a_product_at_the_limit_passes_with_the_chance_that_the_level_leaves(family):
    (model, log_survival), rng = KNOWN_SHAPES[family], np.random.default_rng(19)
    for _ in range(12):
        time, count = rng.uniform(1, 4, 3) * 10 ** rng.uniform(-3, 5), rng.integers(1, 40, 3)
        entry = time * rng.choice([0, 0.4], 3)
        level, side, p = rng.uniform(0.6, 0.99), rng.choice(["lower", "both"]), rng.choice([0.01, 0.1, 0.5])
        fit = cr.fit(unfailed(time, count, entry=entry), model)
        life = fit.interval(cr.quantile(p), level=level, side=side).lower
        with np.errstate(divide="ignore"):
            survives = np.exp(log_survival(time, life, p) - log_survival(entry, life, p))
        stated = (1 - level) / (2 if side == "both" else 1)
        assert np.prod(survives**count) == pytest.approx(stated, rel=1e-4)
        passed = (rng.binomial(count, survives, (20_000, 3)) == count).all(axis=1).mean()
        assert passed == pytest.approx(stated, abs=4 * np.sqrt(stated / 20_000))


@pytest.mark.parametrize("age", [0.01, 700])
def test_an_unseen_cause_is_bounded_at_an_age_in_a_batch(age):
    sets = [unfailed([900, 1200], [n, 6], entry=[0, 100], causes=["a"]) for n in (3, 25)]
    exposure = np.array([n * 900**1.7 + 6 * (1200**1.7 - 100**1.7) for n in (3, 25)])
    fits = cr.fit_many(sets, KNOWN_SHAPES["weibull"][0])
    for method, drop in (("wald", -np.log(0.025)), ("profile", stats.chi2.ppf(0.95, 1) / 2)):
        found = fits.interval(cr.quantile(0.2, age=age), method=method)
        np.testing.assert_allclose(found.lower, (age**1.7 - np.log(0.8) * exposure / drop) ** (1 / 1.7), 1e-5)
        assert ("too optimistic" in found.notes[0]) == (method == "profile")


@pytest.mark.slow
def test_an_unseen_causes_risk_has_the_exact_binomial_limit():
    fit = cr.fit(cr.Data(np.arange(1.0, 8), ["a"] * 7, causes=["a", "b"]), "exponential")
    exact = stats.binomtest(0, 7).proportion_ci(0.9).high
    assert fit.interval(cr.relative_risk("b"), level=0.9).upper == pytest.approx(exact, rel=1e-5)
    assert fit.interval(cr.relative_risk("a"), level=0.9).lower == pytest.approx(1 - exact, rel=1e-5)
    without = fit.interval(cr.mean_life(without="a", age=2), side="lower", level=0.9)
    assert without.lower == pytest.approx(2 + 28 / np.log(10), rel=1e-5)


@pytest.mark.slow
def test_groups_that_pool_an_unseen_rate_bound_it_together():
    fit = cr.fit(unfailed([10, 30], [5, 2], group=["x", "y"]), cr.Model("exponential", pooled=["rate"]))
    found = fit.interval(cr.hazard(1, group="x"), side="upper", level=0.9)
    assert found.upper == pytest.approx(np.log(10) / 110, rel=1e-5)


@pytest.mark.slow
def test_a_known_acceleration_carries_the_bound_to_the_condition_of_use():
    data = unfailed([100, 50], [8, 4], covariates={"volts": [2, 4]})
    fit = cr.fit(data, cr.Model("exponential", life="log(volts)", fixed={"life:log(volts)": -2}))
    found = fit.interval(cr.mean_life(given={"volts": 1}), side="lower", level=0.9)
    assert found.lower == pytest.approx((800 * 4 + 200 * 16) / np.log(10), rel=1e-5)


@pytest.mark.parametrize("unseen", ["new", pytest.param("best", marks=pytest.mark.slow)])
def test_a_category_without_failures_has_one_sided_limits(unseen):
    """The category "best" comes first, so there the baseline runs off too."""
    design = ["first"] * 6 + [unseen]
    data = cr.Data(
        [2, 3, 5, 8, 9, 9, 9],
        [*"aaaaa", *["censored"] * 2],
        count=[1] * 5 + [3, 10],
        covariates={"design": design},
    )
    fit = cr.fit(data, cr.Model("exponential", life="design"))
    life = fit.interval(cr.mean_life(given={"design": unseen}), level=0.9)
    assert (life.lower, life.upper, life.upper_open) == (
        pytest.approx(90 / np.log(20), rel=1e-4),
        np.inf,
        True,
    )
    # Given 5 failures in all, the number in the other category is binomial.
    share = stats.binomtest(0, 5).proportion_ci(0.9).high
    least = np.log((1 - share) / share * 90 / 54)
    name, expected = ("new", (least, np.inf)) if unseen == "new" else ("first", (-np.inf, -least))
    ratio = fit.interval(cr.parameter("a", f"life:design[{name}]"), level=0.9)
    assert (ratio.lower, ratio.upper) == pytest.approx(expected, rel=1e-4)
    fleet = unfailed([0], [500], covariates={"design": [unseen]})
    table = fit.forecast(0.5, running=fleet)
    rate = np.random.default_rng(0).exponential(size=200_000) / 90
    simulated = np.quantile(np.random.default_rng(1).binomial(500, -np.expm1(-0.5 * rate)), 0.95)
    assert table.iloc[0].tolist()[2:] == [0, 0, pytest.approx(simulated, abs=1)]
    whole = fit.forecast(0.5, running=unfailed([0, 0], [500, 100], covariates={"design": [unseen, "first"]}))
    assert whole["expected"][0] == pytest.approx(-100 * np.expm1(-0.5 * 5 / 54), rel=1e-5)
    assert whole["upper"][0] > table["upper"][0]


@pytest.mark.slow
def test_failures_at_the_highest_stress_alone_bound_the_life_at_a_lower_one():
    time, load = np.array([3.0, 5, 6, 8, 9, 12, 12]), np.array([3.0] * 6 + [2])
    count = np.array([1] * 5 + [2, 9])
    data = cr.Data(time, [*"aaaaa", *["censored"] * 2], count=count, covariates={"load": load})
    fit = cr.fit(data, cr.Model("weibull", life="load"))
    found = fit.interval(cr.quantile(0.1, given={"load": 1}), method="profile")

    def cost(p):
        shape = np.exp(p[0])
        z = shape * (np.log(time / found.lower) - p[1] * (load - 1)) + np.log(-np.log(0.9))
        return count @ np.exp(z) - (p[0] + z - np.log(time))[:5].sum()

    best = optimize.minimize(cost, [0.5, -0.5], method="Nelder-Mead", options={"fatol": 1e-10, "xatol": 1e-8})
    assert 2 * (fit.loglik + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
    assert found.upper == np.inf


@pytest.mark.slow
def test_a_life_that_may_never_end_keeps_its_risk_beside_an_unseen_cause():
    flawed = cr.Family(
        "flawed",
        params=["share"],
        cdf=lambda t, share: -share * jnp.expm1(-t),
        bounds={"share": (0, 1)},
        defective=True,
    )
    data = cr.Data([0.3, 0.9, 1.4, 60], [*"aaa", "censored"], count=[2, 3, 1, 18], causes=["a", "b"])
    fit = cr.fit(data, cr.Model({"a": flawed, "b": "exponential"}))
    assert fit.estimate(cr.relative_risk("a")) == pytest.approx(6 / 24, rel=1e-6)

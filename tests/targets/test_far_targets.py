"""Targets and intervals where a formula overflows, underflows or rounds off."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammainc, ndtr
from scipy import integrate, special, stats

import jaxcr as cr
from jaxcr._estimators.points import true_point
from jaxcr._targets.evaluation import evaluate
from jaxcr._targets.targets import resolve

pytestmark = pytest.mark.slow


def values(model, truth, target):
    solution = true_point(cr.Model(model), truth)
    return evaluate(solution, resolve(target, solution.layout))


def test_a_removed_cause_does_not_spoil_an_interval():
    """A Gompertz with no parameters of its own overflows at these times."""
    fit = cr.fit(cr.datasets.mice(), "gompertz")
    closed = cr.Target(
        lambda p: jnp.log1p(np.log(2) * p["other"]["growth"] / p["other"]["rate"]) / p["other"]["growth"],
        bounds=(0, None),
    )
    found, exact = fit.interval(cr.quantile(0.5, cause="other")), fit.interval(closed)
    assert [found.lower, found.upper] == pytest.approx([exact.lower, exact.upper], rel=1e-8)


@pytest.mark.parametrize("unit", [1e-30, 1e-9, 1e-5, 1, 1e30])
def test_gompertz_targets_in_any_unit(unit):
    truth = {cause: {"growth": 2 / unit, "rate": rate / unit} for cause, rate in (("a", 0.1), ("b", 0.3))}
    mean, risk = (values("gompertz", truth, own) for own in (cr.mean_life(), cr.relative_risk("a")))
    assert mean.value.item() / unit == pytest.approx(np.exp(0.2) * special.exp1(0.2) / 2, rel=1e-6)
    assert risk.value.item() == pytest.approx(0.25, abs=1e-6)
    assert np.isfinite([mean.gradient, risk.gradient]).all()


# Each rounds to 1 long before the built-in formulas give out.
CDFS = {
    "lognormal": (lambda t, k, s: ndtr(jnp.log(t / s) / k), stats.lognorm),
    "gamma": (lambda t, k, s: gammainc(k, t / s), stats.gamma),
    "loglogistic": (lambda t, k, s: 1 / (1 + (t / s) ** -k), stats.fisk),
    "frechet": (lambda t, k, s: jnp.exp(-((t / s) ** -k)), stats.invweibull),
}


@pytest.mark.parametrize("name", CDFS)
def test_means_and_risks_from_a_distribution_function(name):
    cdf, life = CDFS[name]
    family = cr.Family(name, params=["k", "s"], cdf=cdf)
    a, b = life(1.5, scale=1), life(2, scale=3)
    exact = integrate.quad(lambda x: np.exp(x) * a.pdf(np.exp(x)) * b.sf(np.exp(x)), -20, 12, limit=200)[0]
    for unit in (1, 1e6):
        truth = {"a": {"k": 1.5, "s": unit}, "b": {"k": 2, "s": 3 * unit}}
        mean, risk = (values(family, truth, own) for own in (cr.mean_life(cause="a"), cr.relative_risk("a")))
        assert mean.value.item() / unit == pytest.approx(a.mean(), rel=1e-6)
        assert risk.value.item() == pytest.approx(exact, abs=1e-6)
        assert mean.gradient[0, 0, 1] == pytest.approx(1, abs=1e-5) and np.isfinite(risk.gradient).all()


@pytest.mark.parametrize(
    ("name", "k", "mean"),
    [
        ("lognormal", 3, np.exp(4.5)),
        ("lognormal", 6, np.exp(18)),
        ("lognormal", 9, np.exp(40.5)),
        ("frechet", 0.8, np.inf),
    ],
)
def test_a_mean_far_in_the_tail_of_a_cdf(name, k, mean):
    family = cr.Family(name, params=["k", "s"], cdf=CDFS[name][0])
    found = values(family, {"a": {"k": k, "s": 1}, "b": {"k": 1, "s": 1}}, cr.mean_life(cause="a"))
    assert found.value.item() == pytest.approx(mean, rel=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    "formula",
    [
        {"cumulative_hazard": lambda t, k, s: (t / s) ** k},
        {"cdf": lambda t, k, s: 1 - jnp.exp(-((t / s) ** k))},
        {"cdf": lambda t, k, s: -jnp.expm1(-((t / s) ** k))},
    ],
)
def test_a_formula_is_followed_in_logs_past_where_it_would_round_off(formula):
    family = cr.Family("own", params=["k", "s"], **formula)
    found = values(family, {"a": {"k": 3, "s": 1}}, cr.hazard([1e-3, 1e3]))
    np.testing.assert_allclose(found.value[0], [3e-6, 3e6], rtol=1e-12)


def test_a_target_without_a_slope_says_so():
    fit = cr.fit(cr.datasets.appliances(), "weibull")

    def poisoned(p):
        shape = p["mode9"]["shape"]
        return jnp.where(shape < 1, jnp.sqrt(1 - shape), shape)

    with pytest.warns(cr.FitWarning, match="NaN slope"):
        assert np.isnan(fit.interval(poisoned).lower)
    level = fit.interval(lambda p: jnp.maximum(p["mode9"]["shape"] - 2, 0.0))
    assert level.lower == 0 < level.upper and "no slope" in level.notes[0]


def test_a_hazard_below_the_smallest_number():
    time = np.array([1e-6, 0.5, 0.8, 0.9, 1.0, 1.1])
    data = cr.Data(time, list("?ababa"))
    fixed = cr.fit(data, cr.Model("weibull", fixed={"shape": 60, "scale": 1}))
    exact = np.log(2) + (np.log(60) + 59 * np.log(time) - 2 * time**60).sum()
    assert fixed.converged and fixed.loglik == pytest.approx(exact, abs=1e-8)

    fit = cr.fit(data, cr.Model("weibull", fixed={"shape": 60}))
    found = fit.interval(cr.parameter("a", "scale"), method="profile")
    for limit in (found.lower, found.upper):
        held = cr.fit(
            data, cr.Model("weibull", fixed={"a": {"shape": 60, "scale": limit}, "b": {"shape": 60}})
        )
        assert 2 * (fit.loglik - held.loglik) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)

"""Families and targets written with loops, selections and arrays of constants."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import truncnorm
from scipy import stats

import jaxcr as cr

TIMES = np.array([0.4, 0.9, 1.3, 2.2, 3.1, 5.0])
DATA = cr.Data(TIMES, ["a"] * 6)


def square_root(y):
    """By Heron's iteration, for as long as it takes."""
    return jax.lax.while_loop(lambda r: jnp.abs(r * r - y) > 1e-14 * y, lambda r: (r + y / r) / 2, 1.0 + y)


def loglik(family, **values):
    likelihood = cr.likelihood(DATA, family)
    return likelihood.loglik(likelihood.pack({"a": values}))


def test_a_target_with_a_loop_has_its_standard_error():
    fit = cr.fit(DATA, "exponential")
    looped, plain = (fit.interval(lambda p, f=root: f(p["a"]["rate"])) for root in (square_root, jnp.sqrt))
    assert (looped.lower, looped.upper) == pytest.approx((plain.lower, plain.upper))


@pytest.mark.slow
def test_a_family_with_a_loop_has_derivatives_in_reverse_mode():
    family = cr.Family("looped", params=["b"], cumulative_hazard=lambda t, b: t * square_root(b))
    likelihood, exposure = cr.likelihood(DATA, family), TIMES.sum()
    assert likelihood.score([0.0]) == pytest.approx([(6 - exposure) / 2])
    assert likelihood.information([0.0]).item() == pytest.approx(exposure / 4)
    found, plain = (cr.fit(DATA, model).interval(cr.quantile(0.1)) for model in (family, "exponential"))
    assert found.lower == pytest.approx(plain.lower)


@pytest.mark.slow
def test_a_selection_ignores_the_branches_that_are_not_taken():
    def cumulative(t, rate):
        return rate * jnp.select([t < 1, t < 3], [t, t + (t - 1) ** 1.5], t + 2**1.5 + jnp.log(t - 2))

    middle, late = (TIMES > 1) & (TIMES < 3), TIMES > 3
    hazards = 0.5 * np.array([1, 1, *(1 + 1.5 * (TIMES[middle] - 1) ** 0.5), *(1 + 1 / (TIMES[late] - 2))])
    total = TIMES.sum() + ((TIMES[middle] - 1) ** 1.5).sum() + (2**1.5 + np.log(TIMES[late] - 2)).sum()
    family = cr.Family("pieces", params=["rate"], cumulative_hazard=cumulative)
    assert loglik(family, rate=0.5) == pytest.approx(np.log(hazards).sum() - 0.5 * total)


@pytest.mark.slow
def test_an_alternating_series_may_count_with_jax():
    def cumulative(t, rate):
        return sum((-0.5) ** k * rate * t for k in jnp.arange(4.0))

    family = cr.Family("series", params=["rate"], cumulative_hazard=cumulative)
    assert loglik(family, rate=2.0) == pytest.approx(stats.expon.logpdf(TIMES, scale=0.8).sum())


@pytest.mark.slow
def test_a_normal_truncated_on_one_side_is_scipys():
    def survival(t, mu, sigma):
        return truncnorm.sf(t, -mu / sigma, jnp.inf, mu, sigma)

    family = cr.Family("truncated", params=["mu", "sigma"], bounds={"mu": (None, None)}, survival=survival)
    for mu in (1.5, -0.7):
        expected = stats.truncnorm.logpdf(TIMES, -mu / 2, np.inf, mu, 2).sum()
        assert loglik(family, mu=mu, sigma=2.0) == pytest.approx(expected, rel=1e-10)
    # Thousands of standard deviations into both tails.
    expected = stats.truncnorm.logpdf(TIMES, -3e3, np.inf, 3.0, 1e-3).sum()
    assert loglik(family, mu=3.0, sigma=1e-3) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_integrals_and_their_slopes_are_exact_across_a_change_point():
    def cumulative(t, early, late, change):
        return jnp.where(t < change, early * t, early * change + late * (t - change))

    def exact(x):
        early, late, change, rate = jnp.exp(x)
        survivors = jnp.exp(-(early + rate) * change)
        return rate * ((1 - survivors) / (early + rate) + survivors / (late + rate))

    family = cr.Family("two rates", params=["early", "late", "change"], cumulative_hazard=cumulative)
    risk = cr.pure(cr.Model({"a": family, "b": "exponential"})).target(cr.relative_risk("b"))
    with jax.enable_x64(True):
        x = jnp.log(jnp.array([0.05, 20.0, 0.8, 0.6]))
        (value, slopes), expected = jax.jit(jax.value_and_grad(risk))(x), jax.value_and_grad(exact)(x)
    assert [float(value), *slopes.tolist()] == pytest.approx(
        [float(expected[0]), *expected[1].tolist()], rel=1e-6
    )

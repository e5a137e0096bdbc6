"""Users' own families."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special
from jax.scipy.stats import norm
from scipy import optimize, stats

import jaxcr as cr

pytestmark = pytest.mark.slow

APPLIANCES = cr.datasets.appliances()


def weibull_hazard(t, shape, scale):
    return (t / scale) ** shape


OWN = {
    "weibull": ({"params": ["shape", "scale"], "cumulative_hazard": weibull_hazard}, lambda p: p),
    "weibull_rate": (
        {"params": ["rate", "shape"], "cdf": lambda t, shape, rate: 1 - jnp.exp(-rate * t**shape)},
        lambda p: p,
    ),
    "lognormal": (
        {
            "params": ["mu", "sigma"],
            "bounds": {"mu": (None, None), "sigma": (0.1, 10)},
            "cdf": lambda t, mu, sigma: norm.cdf((jnp.log(t) - mu) / sigma),
        },
        lambda p: {"mu": np.log(p["median"]), "sigma": p["sigma"]},
    ),
    "gen_exponential": (
        {"params": ["rate", "power"], "cdf": lambda t, rate, power: (1 - jnp.exp(-rate * t)) ** power},
        lambda p: p,
    ),
}


@pytest.mark.parametrize("name", OWN)
def test_a_family_equals_the_built_in_one_in_any_unit(name):
    options, convert = OWN[name]
    family = cr.Family("own", **options)
    for unit in (1e-9, 1.0, 1e9):
        data = cr.Data(APPLIANCES.time * unit, APPLIANCES.cause)
        own, built_in = cr.fit(data, family), cr.fit(data, name)
        assert own.loglik == pytest.approx(built_in.loglik, abs=1e-8)
        for cause, values in built_in.params.items():
            assert own.params[cause] == pytest.approx(convert(values), rel=1e-6, abs=0)
            last = family.params[-1]
            assert own.se[cause][last] == pytest.approx(built_in.se[cause][last], rel=1e-5)


def test_a_family_simulates_fits_in_batches_and_has_targets():
    lomax = cr.Family(
        "lomax",
        params=["shape", "scale"],
        cumulative_hazard=lambda t, shape, scale: shape * jnp.log1p(t / scale),
    )
    batch = cr.simulate(lomax, {"a": {"shape": 1.0, "scale": 500.0}}, n=100, replicates=40)
    assert stats.kstest(batch.time.ravel(), stats.lomax(1.0, scale=500).cdf).pvalue > 0.01
    fits = cr.fit_many(batch, lomax)
    shape, scale = fits.params["a"].values()
    np.testing.assert_allclose(fits.loglik, stats.lomax.logpdf(batch.time.T, shape, scale=scale).sum(axis=0))
    np.testing.assert_allclose(shape, 1 / np.log1p(batch.time.T / scale).mean(axis=0))
    assert shape.min() < 1 < shape.max()
    np.testing.assert_allclose(fits.estimate(cr.mean_life()), stats.lomax.mean(shape, scale=scale), rtol=1e-6)


def test_a_real_parameter_that_carries_the_unit():
    gompertz = cr.Family(
        "signed gompertz",
        params=["growth", "rate"],
        bounds={"growth": (None, None)},
        cumulative_hazard=lambda t, growth, rate: rate * jnp.expm1(growth * t) / growth,
    )
    time = APPLIANCES.time
    cause = np.where(APPLIANCES.cause == "?", "censored", APPLIANCES.cause)
    fit = cr.fit(cr.Data(time, cause), gompertz)
    for own in fit.causes:
        failed = cause == own

        def loss(growth, failed=failed):
            return (
                failed.sum() * np.log((np.expm1(growth * time) / growth).sum()) - growth * time[failed].sum()
            )

        best = optimize.minimize_scalar(loss, bounds=(-2e-3, 1e-3), options={"xatol": 1e-14}).x
        assert fit.params[own]["growth"] == pytest.approx(best, rel=1e-5)
    assert fit.params["other"]["growth"] < 0


def test_a_family_tied_to_one_unit():
    chen = cr.Family("chen", params=["shape", "level"], cumulative_hazard=lambda t, k, a: a * jnp.expm1(t**k))
    time = APPLIANCES.time

    def loss(k):
        level = 36 / np.expm1(time**k).sum()
        return 36 - (np.log(level * k) + (k - 1) * np.log(time) + time**k).sum()

    best = optimize.minimize_scalar(loss, bounds=(0.01, 0.5), options={"xatol": 1e-10})
    assert cr.fit(cr.Data(time, ["a"] * 36), chen).loglik == pytest.approx(-best.fun, abs=1e-8)


def test_a_time_written_into_the_formula_keeps_its_place():
    def two_rates(t, early, late):
        return jnp.where(t < 2000, early * t, early * 2000 + late * (t - 2000))

    time = APPLIANCES.time
    family = cr.Family("two rates", params=["early", "late"], cumulative_hazard=two_rates)
    assert cr.fit(cr.Data(time, ["a"] * 36), family).params["a"] == pytest.approx(
        {
            "early": (time < 2000).sum() / time.clip(max=2000).sum(),
            "late": (time >= 2000).sum() / (time - 2000).clip(min=0).sum(),
        }
    )


def test_a_hazard_that_all_but_underflows_keeps_its_derivatives():
    family = cr.Family("own", **OWN["lognormal"][0])
    sigma, z = 0.2, -30.0
    data = cr.Data([np.exp(sigma * z)], ["a"])
    lik = cr.likelihood(data, family)
    information = lik.information(lik.pack({"a": {"mu": 0.0, "sigma": sigma}}))
    assert np.isfinite(information).all()
    assert information[0, 0] == pytest.approx(sigma**-2)


def test_the_incomplete_gamma_function_may_be_used():
    family = cr.Family(
        "own", params=["shape", "rate"], cdf=lambda t, shape, rate: special.gammainc(shape, rate * t)
    )
    shape, _, scale = stats.gamma.fit(APPLIANCES.time, floc=0)
    fit = cr.fit(cr.Data(APPLIANCES.time, ["a"] * 36), family)
    assert fit.params["a"] == pytest.approx({"shape": shape, "rate": 1 / scale})


def test_families_are_equal_if_they_compute_the_same():
    def make(power):
        return cr.Family("own", params=["rate"], cumulative_hazard=lambda t, rate: (rate * t) ** power)

    assert make(1.5) == make(1.5) != make(2.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cumulative_hazard": lambda t, a: jnp.exp(-a * t)}, "falls as t grows"),
        ({"cumulative_hazard": lambda t, a: -a * t}, "falls as t grows"),
        ({"cumulative_hazard": lambda t, a: 1 + a * t}, "does not start from 0"),
        ({"cumulative_hazard": lambda t, a: 1 - jnp.exp(-a * t)}, "levels off"),
        ({"cumulative_hazard": lambda t, a: jnp.sqrt(a * t - 1)}, "not a number"),
        ({"cumulative_hazard": lambda t, a: t}, "does not depend on 'a'"),
        ({"cumulative_hazard": lambda t, a: np.log1p(a * t)}, "jax.numpy"),
        ({"cumulative_hazard": lambda t, a: t if t > a else a * t}, "jnp.where"),
        ({"cumulative_hazard": lambda t, a, b: t}, r"f\(t, a\)"),
        ({"cumulative_hazard": lambda t, a: a * t, "units": {"a": 1}}, "unit of time"),
        ({"cumulative_hazard": lambda t, a: a * t, "bounds": {"a": (2, 1)}}, "lower first"),
        ({"cumulative_hazard": lambda t, a: a * t, "bounds": {"b": (0, 1)}}, "Unknown parameter"),
        ({"cdf": lambda t, a: 0.9 * (1 - jnp.exp(-a * t))}, "levels off"),
        ({"cdf": lambda t, a: a * t}, "not a number"),
        ({"cdf": lambda t, a: special.betainc(a, 2.0, t / (1 + t))}, "differentiate twice"),
        ({}, "either"),
    ],
)
def test_what_is_no_distribution_is_refused(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.Family("bad", params=["a"], **options)

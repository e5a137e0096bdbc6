"""Families typed as papers print them, with times in hours."""

import copy
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from benchmark_modules import catalogue, catalogue_judge
from jax.scipy.stats import norm
from scipy import integrate, optimize, stats

import jaxcr as cr
from jaxcr._engine.tracing import run_once
from jaxcr._families.family import as_family

pytestmark = pytest.mark.slow


def complete(time):
    return cr.Data(time, ["a"] * len(time))


def highest(loglik, start):
    options = {"xatol": 1e-9, "fatol": 1e-11, "maxiter": 5000}
    found = optimize.minimize(
        lambda x: -loglik(*np.exp(x)), np.log(start), method="Nelder-Mead", options=options
    )
    return -found.fun, np.exp(found.x)


@pytest.mark.core
@pytest.mark.parametrize("name", catalogue.CATALOGUE)
def test_hazards_are_those_derived_by_hand(name):
    entry = catalogue.CATALOGUE[name]
    values = (entry.thousands or entry.near_one)[0]
    time = np.array([1e-3, 0.5, 0.999] if entry.thousands is None else [2.0, 300, 4000, 9000])
    time += values[-1] if entry.threshold else 0
    family = as_family(catalogue.family(name))
    point = family.coordinates(dict(zip(entry.params, values, strict=True)))
    log_rate, cumulative = run_once(family.hazards, np.log(time), [np.array([u]) for u in point])
    log_density, log_survival = entry.by_hand(time, *values)
    np.testing.assert_allclose(-cumulative, log_survival, rtol=1e-8, atol=1e-13)
    np.testing.assert_allclose(log_rate - cumulative - np.log(time), log_density, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "design"),
    [
        ("chen", "two causes"),
        ("power_lindley", "another family"),
        ("pareto", "two causes"),
        pytest.param("burr12", "two causes", marks=pytest.mark.slow),
        pytest.param("linear_failure_rate", "another family", marks=pytest.mark.slow),
        pytest.param("truncated_normal", "two causes", marks=pytest.mark.slow),
    ],
)
def test_a_sample_of_the_catalogue_in_hours(name, design):
    batch = catalogue_judge.simulate(name, "thousands", design, 8, seed=7)
    best = catalogue_judge.scipy_maxima(name, "thousands", batch)
    flags, _ = catalogue_judge.compare(name, "thousands", batch, best)
    assert flags["interior"].any()
    assert (flags["solved"] == flags["interior"]).all() and not flags["wrong"].any()


@pytest.mark.core
def test_a_failure_whose_density_underflows_still_counts():
    time = np.append(800 * np.random.default_rng(4).weibull(4, 35), 0.02)
    family = cr.Family("frechet", params=["a", "s"], cdf=lambda t, a, s: jnp.exp(-((s / t) ** a)))
    top, (a, s) = highest(lambda a, s: stats.invweibull.logpdf(time, a, scale=s).sum(), [0.4, 300])
    fit = cr.fit(complete(time), family)
    assert (fit.status, fit.loglik) == ("converged", pytest.approx(top, abs=1e-7))
    assert fit.estimate(cr.quantile(0.1)) == pytest.approx(stats.invweibull.ppf(0.1, a, scale=s), rel=1e-5)
    lik = cr.likelihood(complete(time), family)
    exact = (np.log(2 / time) + 2 * np.log(500 / time) - (500 / time) ** 2).sum()
    assert lik.loglik(lik.pack({"a": {"a": 2, "s": 500}})) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("unit", [1e-3, 1, 700, 1e6])
def test_lindley_has_its_closed_form_in_every_unit(unit):
    time = unit * np.random.default_rng(1).gamma(2, 0.5, 30)
    mean = time.mean()
    exact = (1 - mean + np.sqrt((mean - 1) ** 2 + 8 * mean)) / (2 * mean)
    assert cr.fit(complete(time), catalogue.family("lindley")).params["a"]["a"] == pytest.approx(
        exact, rel=1e-7
    )


def test_a_profile_is_followed_to_the_exponential_limit_of_a_lomax():
    time = 4000 * np.random.default_rng(3).weibull(0.85, 40)
    fit = cr.fit(complete(time), catalogue.family("lomax"))
    assert fit.converged

    def profile(life):
        def loglik(a):
            scale = life / np.expm1(-np.log(0.9) / a)
            return (np.log(a / scale) - (a + 1) * np.log1p(time / scale)).sum()

        inside = optimize.minimize_scalar(lambda u: -loglik(np.exp(u)), bounds=(-2, 20))
        return max(loglik(1e14), -inside.fun)

    ci = fit.interval(cr.quantile(0.1), method="profile")
    drops = [fit.loglik - profile(limit) for limit in (ci.lower, ci.upper)]
    assert drops == pytest.approx([stats.chi2.ppf(0.95, 1) / 2] * 2, abs=2e-3)


def test_relative_risks_of_a_family_without_a_scale():
    entry = catalogue.CATALOGUE["burr3"]
    fit = cr.fit(
        catalogue_judge.simulate("burr3", "thousands", "two causes", 1)[0], catalogue.family("burr3")
    )
    one, other = (list(fit.params[cause].values()) for cause in "ab")

    @np.errstate(all="ignore")
    def density(x):
        return np.exp(x + entry.by_hand(np.exp(x), *one)[0] + entry.by_hand(np.exp(x), *other)[1])

    exact = integrate.quad(density, -5, 60, points=[5, 8, 11], limit=200)[0]
    assert fit.estimate(cr.relative_risk("a")) == pytest.approx(exact, rel=1e-6)


def test_a_formula_that_cannot_be_evaluated_is_not_called_no_maximum():
    def with_a_gap(t, rate):
        return rate * (jnp.minimum(t, 50) + jnp.maximum(t - 100, 0))

    family = cr.Family("gap", params=["rate"], cumulative_hazard=with_a_gap)
    with pytest.warns(cr.FitWarning, match="outside the family's support"):
        fit = cr.fit(complete([10.0, 20, 70]), family)
    assert fit.status == "not_converged" and np.isnan(fit.loglik)


def test_mass_below_zero_is_refused_in_simulation_and_noted_in_a_fit():
    normal = cr.Family(
        "normal", params=["mu", "s"], cdf=lambda t, mu, s: norm.cdf((t - mu) / s), typical={"mu": 1, "s": 0.1}
    )
    with pytest.raises(cr.InputError, match=r"(?i)truncate"):
        cr.simulate(normal, {"a": {"mu": 900, "s": 400}}, n=10)
    time = np.array([100.0, 300, 800, 900, 1500, 1700])
    with pytest.warns(cr.FitWarning, match="below 0"):
        assert cr.fit(complete(time), normal).params["a"] == pytest.approx(
            {"mu": time.mean(), "s": time.std()}
        )


def falling(t, rate):
    return jnp.exp(-rate * t**2)


def squared_rate(p):
    return p["a"]["rate"] ** 2


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
def test_results_pickle_and_copy_when_the_function_does(clone):
    family, truth = cr.Family("mine", params=["rate"], survival=falling), {"a": {"rate": 2.0}}
    batch, life = cr.simulate(family, truth, n=20, replicates=3), cr.quantile(0.1)
    for result in (cr.fit(batch[0], family), cr.fit_many(batch, family)):
        np.testing.assert_array_equal(clone(result).interval(life).upper, result.interval(life).upper)
    study = cr.study(family, truth, n=20, replicates=3, targets={"squared": squared_rate})
    assert clone(study).table.equals(study.table)
    np.testing.assert_array_equal(clone(study).replicate(2).time, batch[2].time)


def test_a_start_is_tried_beside_ours_and_never_does_harm():
    data, truth = cr.datasets.appliances(), {"shape": 30.0, "scale": 5.0}
    start = dict.fromkeys(data.causes, truth)
    plain = cr.fit(data, "weibull").loglik
    assert cr.fit(data, "weibull", start=start).loglik == pytest.approx(plain)
    assert cr.fit_many([data, data], "weibull", start=start).loglik == pytest.approx([plain] * 2)
    tables = [
        cr.study("weibull", {"a": {"shape": 2, "scale": 1}}, n=30, replicates=20, **own).table["mean"]
        for own in ({}, {"start": {"a": truth}})
    ]
    np.testing.assert_allclose(*tables, rtol=1e-6)
    with pytest.raises(cr.InputError, match="shape"):
        cr.fit(data, "weibull", start=start | {"other": {"shape": -1, "scale": 1}})


def test_a_start_leads_to_a_peak_that_ours_miss():
    def hidden(t, a):
        return t * (jnp.exp(-((jnp.log(a) - 40) ** 2)) * 5 + 0.5 + 0.1 / (1 + jnp.log(a) ** 2))

    family, data = cr.Family("hidden", params=["a"], cumulative_hazard=hidden), complete([0.1, 0.3, 0.2, 0.4])
    fit = cr.fit(data, family, start={"a": {"a": np.exp(39.5)}})
    assert fit.loglik == pytest.approx(4 * np.log(4) - 4)

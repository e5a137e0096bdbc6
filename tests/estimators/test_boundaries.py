"""Maxima with a parameter at an end of its range, against closed forms and SciPy's bounded optimiser."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcr as cr

pytestmark = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")
slow = pytest.mark.slow

# Evenly spaced quantiles of a hazard that falls, and of one that rises.
SHARES = (np.arange(24) + 0.5) / 24
FALLING, RISING = (stats.weibull_min.ppf(SHARES, shape) for shape in (0.6, 3.0))
TIME, CAUSE = np.append(FALLING / 4, RISING), np.repeat(["early", "wear"], 24)


def one_cause(time, **options):
    return cr.Data(time, ["a"] * len(time), **options)


def weibull_by_scipy(time):
    shape = optimize.brentq(
        lambda k: 1 / k + np.log(time).mean() - np.average(np.log(time), weights=time**k), 0.1, 30
    )
    return shape, np.mean(time**shape) ** (1 / shape)


def gompertz_by_scipy(time, cause):
    """The highest log-likelihood of the causes a and b with growths of 0 or more, and those growths."""
    candidates = np.column_stack([np.isin(cause, [own, "?"]) for own in "ab"])
    failed, t = candidates.any(axis=1), time[:, None]

    def loss(v):
        growth, rate = v[:2], np.exp(v[2:])
        hazard = (candidates * rate * np.exp(growth * t)).sum(axis=1)[failed]
        return (rate * np.expm1(growth * t) / growth).sum() - np.log(hazard).sum()

    bounds, options = [(1e-12, 40)] * 2 + [(-30, 5)] * 2, {"ftol": 1e-14, "gtol": 1e-8}
    found = optimize.minimize(loss, [0.3, 0.3, -0.5, -0.5], bounds=bounds, options=options)
    return -found.fun, found.x[:2]


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_growth_of_0_leaves_an_exponential_and_the_other_cause_stands(unit):
    with pytest.warns(cr.FitWarning, match="boundary for 'early'.*'early.growth' at 0"):
        fit = cr.fit(cr.Data(unit * TIME, CAUSE), "gompertz")
    rate = 24 / (unit * TIME.sum())
    assert fit.status == "boundary"
    assert fit.params["early"] == {"growth": 0.0, "rate": pytest.approx(rate)}
    assert np.isnan(fit.se["early"]["growth"])
    assert fit.se["early"]["rate"] == pytest.approx(rate / np.sqrt(24))
    assert np.isfinite([*fit.params["wear"].values(), *fit.se["wear"].values()]).all()


def test_targets_and_resamples_at_a_boundary():
    fit = cr.fit(cr.Data(TIME, CAUSE), "gompertz")
    assert fit.estimate(cr.mean_life(cause="early")) == pytest.approx(TIME.sum() / 24)
    assert fit.estimate(lambda p: p["early"]["growth"] + 1) == 1.0


@slow
def test_a_bootstrap_keeps_the_resamples_that_are_on_a_boundary():
    fit = cr.fit(cr.Data(TIME, CAUSE), "gompertz")
    interval = fit.interval(cr.survival(0.5), method="boot-p", resamples=100)
    assert interval.unusable == 0
    assert interval.lower < interval.estimate < interval.upper


@slow
def test_a_batch_and_a_study_reach_scipys_bounded_maxima():
    truth = {"a": {"growth": 0.2, "rate": 0.7}, "b": {"growth": 0.4, "rate": 0.5}}
    design = {"n": 40, "replicates": 60, "censoring": cr.TypeII(failures=30), "masking": 0.15, "seed": 3}
    batch = cr.simulate("gompertz", truth, **design)
    fits = cr.fit_many(batch, "gompertz")
    best, growths = zip(*map(gompertz_by_scipy, batch.time, batch.cause), strict=True)
    at_zero = np.array(growths) < 1e-8
    assert set(at_zero.sum(axis=1)) == {0, 1, 2}
    assert fits.loglik == pytest.approx(best, abs=1e-6)
    assert (np.column_stack([fits.params[cause]["growth"] == 0 for cause in "ab"]) == at_zero).all()
    assert list(fits.status) == ["boundary" if some else "converged" for some in at_zero.any(axis=1)]

    study = cr.study("gompertz", truth, targets={}, **design)
    assert (study.table["usable"] == 60).all()
    assert study.estimates()["a.growth"].to_numpy() == pytest.approx(fits.params["a"]["growth"], abs=1e-6)


@slow
def test_a_shared_growth_of_0_in_one_of_two_groups():
    data = cr.Data(TIME, list("ab") * 24, group=CAUSE)
    fit = cr.fit(data, cr.Model("gompertz", shared=["growth"]))
    assert (fit.group("early").status, fit.group("wear").status) == ("boundary", "converged")
    assert fit.group("early").params["b"] == {"growth": 0.0, "rate": pytest.approx(48 / FALLING.sum())}


@slow
def test_causes_that_are_never_told_apart_stay_unidentified_at_a_boundary():
    fit = cr.fit(cr.Data(FALLING, ["?"] * 24, causes=["a", "b"]), cr.Model("gompertz", shared=["growth"]))
    assert fit.status == "unidentified"
    assert fit.params["a"]["growth"] == 0 and np.isnan(fit.params["a"]["rate"])
    assert fit.estimate(cr.survival(1.0)) == pytest.approx(np.exp(-1 / FALLING.mean()))


@slow
@pytest.mark.parametrize(
    "options", [{}, {"effects": {"growth": "load"}}], ids=["hazard", "and on the growth"]
)
def test_a_growth_of_0_with_a_covariate(options):
    data = one_cause(np.append(FALLING, FALLING / 3), covariates={"load": np.repeat([50.0, 52.0], 24)})
    fit = cr.fit(data, cr.Model("gompertz", hazard="load", **options))
    assert (fit.status, fit.params["a"]["growth"]) == ("boundary", 0)
    assert fit.params["a"]["hazard:load"] == pytest.approx(np.log(3) / 2)
    assert fit.estimate(cr.mean_life(given={"load": 50})) == pytest.approx(FALLING.mean())
    if options:
        assert np.isnan(fit.params["a"]["growth:load"])
        assert any("does not depend on 'a.growth:load'" in note for note in fit.notes)


@slow
def test_a_modified_weibull_loses_its_last_term():
    family = cr.Family(
        "modified", params=["a", "b", "c"], survival=lambda t, a, b, c: jnp.exp(-a * t**b * jnp.exp(c * t))
    )
    time = 3000 * stats.fisk.ppf(SHARES, 2.0)
    fit, (shape, scale) = cr.fit(one_cause(time), family), weibull_by_scipy(time)
    assert fit.status == "boundary"
    assert fit.params["a"] == {"a": pytest.approx(scale**-shape, rel=1e-5), "b": pytest.approx(shape), "c": 0}
    interval = fit.interval(cr.quantile(0.1))
    assert interval.estimate == pytest.approx(stats.weibull_min.ppf(0.1, shape, scale=scale))
    assert interval.lower < interval.estimate < interval.upper


@slow
def test_a_share_of_1_and_what_drops_out_with_it():
    def survival(t, share, first, second):
        return share * jnp.exp(-first * t) + (1 - share) / (1 + second * t)

    family = cr.Family(
        "mixed", params=["share", "first", "second"], survival=survival, bounds={"share": (0, 1)}
    )
    fit = cr.fit(one_cause(RISING), family)
    assert fit.status == "boundary"
    assert fit.params["a"]["share"] == 1 and np.isnan(fit.params["a"]["second"])
    assert fit.estimate(cr.mean_life()) == pytest.approx(RISING.mean())
    assert np.isnan(fit.estimate(lambda p: p["a"]["second"]))


@slow
def test_a_maximum_on_the_boundary_is_found_below_a_spike():
    family = cr.Family(
        "additive", params=["a", "b", "c"], cdf=lambda t, a, b, c: 1 - jnp.exp(-a * t - b * t**c)
    )
    data = cr.simulate("weibull", {"a": {"shape": 1.2, "scale": 1}}, n=40, replicates=9)[8]
    fit, (shape, scale) = cr.fit(data, family), weibull_by_scipy(data.time)
    assert fit.params["a"] == {"a": 0, "b": pytest.approx(scale**-shape), "c": pytest.approx(shape)}


@slow
def test_an_end_may_be_infinite():
    family = cr.Family("lomax", params=["rate", "k"], survival=lambda t, rate, k: (1 + rate * t / k) ** -k)
    fit = cr.fit(one_cause(RISING), family)
    assert fit.status == "boundary"
    assert fit.params["a"] == {"rate": pytest.approx(1 / RISING.mean()), "k": np.inf}


@slow
def test_rounding_makes_no_maximum_of_a_level_ridge():
    data = cr.Data(1e3 * np.random.default_rng(38).weibull(50, 400), ["?"] * 400, causes=["a", "b"])
    assert cr.fit(data, cr.Model("weibull", shared=["shape"])).status == "unidentified"


def test_a_true_runaway_is_named_with_its_limit():
    with pytest.warns(cr.FitWarning, match=r"Here 'b.shape' runs to infinity\."):
        fit = cr.fit(cr.Data([*RISING, 5.0], ["a"] * 24 + ["b"]), "weibull")
    assert fit.status == "no_maximum"


@slow
def test_parameters_that_run_off_together_are_no_boundary():
    with pytest.warns(cr.FitWarning, match="'a.shape' runs to infinity, 'a.power' runs to 0"):
        fit = cr.fit(one_cause(SHARES), "exp_weibull")
    assert fit.status == "no_maximum"

"""Each fast path gives the numbers of the plain one."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcr as cr
from jaxcr._families.family import as_family
from jaxcr._numerics.randomness import splitmix
from jaxcr._studies.specification import Specification

pytestmark = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")

MODEL = cr.Model({"a": "weibull_rate", "b": "rayleigh"})
TRUTH = {"a": {"shape": 0.5, "rate": 0.5}, "b": {"sigma": 0.5}}
RATES = {"a": {"rate": 1.0}, "b": {"rate": 2.0}}
STUDIES = {
    "small and masked": {
        "model": MODEL,
        "truth": TRUTH,
        "n": 10,
        "masking": 0.3,
        "censoring": cr.TypeII(failures=8),
    },
    "groups, with the causes in another order": {
        "model": "exponential",
        "truth": {"x": RATES, "y": RATES},
        "fitted": cr.Model({"b": "exponential", "a": "exponential"}, pooled={"rate": ["a"]}),
        "n": {"x": 4, "y": 9},
        "masking": 0.2,
        "targets": [cr.relative_risk("b", group="y"), cr.survival([0.1, 1], group="x")],
    },
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_on_the_devices_is_the_study_on_the_host(name, monkeypatch):
    some = (
        {"targets": ["a.shape", "b.sigma"]} if "masked" in name else {}
    )  # an absent cause's risk takes long
    intervals = {"wald": some, "plain": {"scale": "plain", "side": "upper"} | some}
    chained = cr.study(**STUDIES[name], replicates=300, intervals=intervals)
    monkeypatch.setattr(Specification, "stays_on_devices", lambda *_: False)
    plain = cr.study(**STUDIES[name], replicates=300, intervals=intervals)
    assert chained.estimates()["status"].tolist() == plain.estimates()["status"].tolist()
    assert chained.estimates()["status"].nunique() > 1
    for view in (lambda s: s.estimates(), lambda s: s.table, lambda s: s.coverage):
        np.testing.assert_allclose(*(view(s).select_dtypes("number") for s in (chained, plain)), rtol=1e-5)


@pytest.mark.core
@pytest.mark.parametrize("resampling", ["units", "stratified", "parametric"])
def test_resamples_on_the_devices_are_those_of_the_host(resampling):
    design = {"n": {"x": 6, "y": 9}, "masking": 0.3, "replicates": 5, "seed": 3}
    model, truth = cr.Model("exponential", pooled={"rate": ["a"]}), {"x": RATES, "y": RATES}
    options, target = {"method": "boot-t", "resampling": resampling}, cr.quantile(0.5, group="y")
    intervals = {"boot": options | {"targets": "median"}}
    result = cr.study(model, truth, targets={"median": target}, intervals=intervals, resamples=99, **design)
    limits = cr.fit_many(cr.simulate(model, truth, **design), model).interval(
        target, resamples=99, seed=3, **options
    )
    assert result.coverage["length"].item() == pytest.approx(np.mean(limits.upper - limits.lower), rel=1e-6)


def test_units_are_redrawn_evenly_and_independently():
    assert splitmix(np.array([1234567], np.uint64), np.arange(2, dtype=np.uint64)).tolist() == [
        6457827717110365317, 3203168211198807973,
    ]  # fmt: skip
    fit = cr.fit(cr.Data(np.arange(1.0, 7), ["a"] * 6, count=[1, 2, 1, 1, 3, 2]), "exponential")
    resamples = fit.interval(cr.mean_life(), method="boot-p", resamples=4000).bootstrap.fits.batch
    counts = np.array([np.bincount(data.time.astype(int), data.count, 7)[1:] for data in resamples])
    law = stats.multinomial(10, np.array([1, 2, 1, 1, 3, 2]) / 10)
    np.testing.assert_allclose(counts.mean(axis=0), law.mean(), atol=0.08)
    np.testing.assert_allclose(np.cov(counts.T), law.cov(), atol=0.15)


@pytest.mark.parametrize("shape", [0.03, 0.5, 1.9, 2.0, 7.0, 300.0])
@pytest.mark.parametrize("rate", [1e-9, 0.3, 8.0])
def test_the_risks_of_two_weibulls_against_quadpack(shape, rate):
    def chance(survives):
        """Over y, the log H of the steeper cause."""
        steep = shape > 2
        other = (
            (lambda y: np.exp(2 * (y - np.log(rate)) / shape))
            if steep
            else (lambda y: rate * np.exp(y * shape / 2))
        )
        weight = (lambda h: np.exp(-h)) if survives == steep else (lambda h: -np.expm1(-h))
        pieces = [(-200, -20), (-20, -5), (-5, 4.5)]
        integrand = lambda y: np.exp(y - np.exp(y)) * weight(other(y))  # noqa: E731
        return sum(integrate.quad(integrand, *ends, epsabs=0, epsrel=1e-11, limit=200)[0] for ends in pieces)

    truth = {"a": {"shape": shape, "rate": rate}, "b": {"sigma": 0.5**0.5}}
    for cause in "ab":
        assert cr.value_at(cr.relative_risk(cause), MODEL, truth) == pytest.approx(
            chance(cause == "a"), rel=1e-8, abs=0
        )


@pytest.mark.parametrize(
    ("formula", "is_power"),
    [
        ({"survival": lambda t, a, b: jnp.exp(-((t / a) ** b))}, True),
        ({"cdf": lambda t, a, b: 1 - jnp.exp(-b * t**a / (3 * a))}, True),
        ({"cumulative_hazard": lambda t, a, b: a * t**b + 1e-9 * t}, False),
        ({"cumulative_hazard": lambda t, a, b: a * t**b * jnp.maximum(t / 1e20, 1.0)}, False),
        ({"cumulative_hazard": lambda t, a, b: a * t ** (b + 1)}, False),
    ],
)
def test_only_a_true_power_of_time_is_taken_for_one(formula, is_power):
    family = cr.Family("mine", params=["a", "b"], **formula)
    assert (as_family(family).power_law is not None) == is_power
    if is_power:
        data = cr.datasets.appliances()
        mine, weibull = cr.fit(data, family), cr.fit(data, "weibull")
        assert mine.loglik == pytest.approx(weibull.loglik, rel=1e-12)
        ((kind, function),) = formula.items()
        chance = float(function(np.float32(2000), **mine.params["mode9"]))
        expected = weibull.estimate(cr.survival(2000, cause="mode9"))
        assert (1 - chance if kind == "cdf" else chance) == pytest.approx(expected, rel=1e-4)


def test_among_many_causes_an_absent_ones_limits_are_those_among_few():
    time, cause = np.arange(1.0, 13), ["a", "b", "c"] * 3 + ["censored"] * 3
    many = cr.fit(cr.Data(time, cause, causes=list("abcde")), "weibull")
    few = cr.fit(
        cr.Data(time, np.where(np.isin(cause, ["b", "c"]), "censored", cause), causes=["a", "e"]), "weibull"
    )
    for target in (cr.parameter("a", "shape"), cr.parameter("e", "scale")):
        one, other = (fit.interval(target, method="profile") for fit in (many, few))
        assert (one.lower, one.upper) == pytest.approx((other.lower, other.upper), rel=1e-4)


@pytest.mark.parametrize(("without", "rate"), [(None, 9.0), ("c", 2.0), (["b", "c"], 1.0)])
def test_incidences_with_one_shape_have_their_closed_form(without, rate):
    model, time = cr.Model("weibull_rate", shared=["shape"]), np.array([0.01, 0.6, 2.0])
    truth = {cause: {"shape": 3, "rate": level} for cause, level in zip("abc", [1, 1, 7], strict=True)}
    found = cr.value_at(cr.incidence("a", time, without=without), model, truth)
    np.testing.assert_allclose(found, -np.expm1(-rate * time**3) / rate, rtol=1e-12)


def test_an_absent_weibull_may_take_all_that_outlive_the_data():
    fit = cr.fit(cr.Data(np.arange(1.0, 11), ["a"] * 5 + ["censored"] * 5, causes=["a", "b"]), "weibull")
    survivors = fit.interval(cr.survival(10), method="profile").upper
    assert fit.interval(cr.relative_risk("b"), method="profile").upper == pytest.approx(survivors, rel=1e-4)
    assert not fit.interval(cr.relative_risk("b", without="a")).upper < 1

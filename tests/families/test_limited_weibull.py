"""The Weibull that only a share of the units can fail of."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxcr as cr

FAMILY = "limited_weibull"
TRUTH = {"a": {"shape": 2.0, "scale": 5.0, "share": 0.3}}
SHARE = cr.parameter("a", "share")


def loglik(data, shape, scale, share):
    life = stats.weibull_min(shape, scale=scale)
    failed = np.log(share) + life.logpdf(data.time)
    return data.count @ np.where(data.cause == "a", failed, np.log1p(-share * life.cdf(data.time)))


def highest(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-11}
    found = optimize.minimize(lambda v: -function(*v), start, method="Nelder-Mead", options=options)
    return found.x, -found.fun


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(5)
    lives = np.where(rng.random(150) < 0.3, 5 * rng.weibull(2, 150), np.inf)
    return cr.fit(cr.Data(np.minimum(lives, 12), np.where(lives < 12, "a", "censored")), FAMILY)


def test_the_maximum_is_scipys(fit):
    values, top = highest(lambda *v: loglik(fit.data, *v), [2, 5, 0.3])
    assert fit.converged
    assert (fit.loglik, *fit.params["a"].values()) == pytest.approx((top, *values), rel=1e-6)


@pytest.mark.slow
def test_the_circuits_have_their_published_share(public):
    fit = cr.fit(cr.read(public / "circuits_limited_failure.csv"), FAMILY)
    (found,) = fit.params.values()
    assert (fit.loglik, *found.values()) == pytest.approx(
        (-293.032888, 0.495976, 28.3672, 0.00674445), rel=2e-6
    )


@pytest.mark.slow
def test_some_units_never_fail():
    def value(target):
        return cr.value_at(target, FAMILY, TRUTH)

    assert value(cr.survival(1e9)) == pytest.approx(0.7)
    assert value(cr.quantile(0.15)) == pytest.approx(5 * np.log(2) ** 0.5)
    assert value(cr.quantile(0.31)) == value(cr.mean_life()) == np.inf
    assert value(cr.relative_risk("a")) == pytest.approx(0.3)


@pytest.mark.slow
def test_simulated_lives_have_the_law_and_need_an_end():
    data = cr.simulate(FAMILY, TRUTH, n=4000, replicates=1, censoring=cr.TypeI(50))[0]
    lives = data.time[data.cause == "a"]
    assert stats.binomtest(len(lives), 4000, 0.3).pvalue > 0.01
    assert stats.kstest(lives, stats.weibull_min(2, scale=5).cdf).pvalue > 0.01
    with pytest.raises(cr.InputError, match="never fail"):
        cr.simulate(FAMILY, TRUTH, n=30, replicates=1)


@pytest.mark.slow
def test_the_profile_of_the_share_is_scipys(fit):
    limits = fit.interval(SHARE, method="profile")
    for share in (limits.lower, limits.upper):
        top = highest(lambda *v, share=share: loglik(fit.data, *v, share), [2, 5])[1]
        assert 2 * (fit.loglik - top) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-4)


@pytest.mark.slow
def test_a_share_of_one_is_a_boundary_and_the_weibull_is_tested_at_that_edge(fit):
    complete = cr.Data([1.0, 2.5, 3, 4.5, 7, 8], ["a"] * 6)
    with pytest.warns(cr.FitWarning, match="share"):
        limited = cr.fit(complete, FAMILY)
    assert limited.status == "boundary"
    assert limited.params["a"] == pytest.approx(cr.fit(complete, "weibull").params["a"] | {"share": 1})
    assert cr.lr_test(cr.fit(complete, "weibull"), limited).pvalue == pytest.approx(1)
    test = cr.lr_test(cr.fit(fit.data, "weibull"), fit)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)

"""Resampling, and bootstrap limits against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import stats

import jaxcr as cr

RATE = cr.parameter("mode9", "rate")


@pytest.fixture(scope="module")
def fit():
    return cr.fit(cr.datasets.appliances(), "exponential")


def closed_form(time, cause, count):
    known = [(count * (cause == name)).sum(axis=-1) for name in ("mode9", "other")]
    return count.sum(axis=-1) / (count * time).sum(axis=-1) * known[0] / sum(known)


def test_resamples_are_returned_and_serve_every_target(fit):
    ci = fit.interval(RATE, method="boot-p", resamples=999)
    other = fit.interval(cr.parameter("other", "rate"), method="boot-t", resamples=999)
    assert other.bootstrap._solution is ci.bootstrap._solution
    rates, sets = ci.bootstrap.estimate(RATE), ci.bootstrap.fits.batch
    for index in (0, 500, 998):
        data = sets[index]
        assert data.n == 36
        assert rates[index] == pytest.approx(closed_form(data.time, data.cause, data.count))
    assert (ci.lower, ci.upper) == pytest.approx(np.sort(rates)[[24, 974]])
    assert fit.interval(RATE, method="boot-p", resamples=999, seed=1).lower != ci.lower


def test_bootstrap_t_subtracts_the_opposite_quantiles(fit):
    ci = fit.interval(RATE, method="boot-t", resamples=999, scale="plain")
    fits = ci.bootstrap.fits
    pivots = np.sort((fits.params["mode9"]["rate"] - ci.estimate) / fits.se["mode9"]["rate"])
    assert (ci.lower, ci.upper) == pytest.approx(ci.estimate - pivots[[974, 24]] * fit.se["mode9"]["rate"])


def test_bca_agrees_with_scipy_on_the_same_resamples(fit):
    ci = fit.interval(RATE, method="bca", resamples=20_000)
    time, cause = (np.repeat(own, fit.data.count) for own in (fit.data.time, fit.data.cause))

    class Earlier:
        bootstrap_distribution = ci.bootstrap.estimate(RATE)

    expected = stats.bootstrap(
        (np.arange(36),),
        lambda rows: closed_form(time[rows], cause[rows], np.ones(len(rows))),
        n_resamples=0,
        bootstrap_result=Earlier,
        vectorized=False,
    ).confidence_interval
    assert (ci.lower, ci.upper) == pytest.approx(expected, rel=2e-3)


def test_parametric_bootstrap_t_is_exact_for_a_type_two_sample():
    # Twice the rate times the total time on test is chi-squared, with twice the failures as degrees of freedom.
    data = cr.Data.progressive([0.2, 0.5, 0.9, 1.4, 3.0], ["a"] * 5, removed=[2, 0, 1, 0, 4])
    ci = cr.fit(data, "exponential").interval(cr.parameter("a", "rate"), method="boot-t", resamples=40_000)
    assert ci.resampling == "parametric"
    assert (ci.lower, ci.upper) == pytest.approx(
        stats.chi2.ppf([0.025, 0.975], 10) / (2 * data.time @ data.count), rel=0.03
    )


def test_units_are_drawn_within_groups_and_strata_and_counts_are_respected():
    data = cr.Data(
        time=[1, 2, 3, 4, 1, 2, 3, 9.0],
        cause=["a", "b", "?", "censored"] * 2,
        count=[30, 10, 5, 55, 20, 20, 1, 1],
        group=["I"] * 4 + ["II"] * 4,
    )
    fit = cr.fit(data, "exponential")
    counts = fit.bootstrap(resamples=4000).fits.batch._table.count
    assert (counts.sum(axis=-1) == [[100, 42]]).all()
    assert counts[:, 0, 0].mean() == pytest.approx(30, abs=0.3)
    assert counts[:, 0, 0].var() == pytest.approx(21, rel=0.1)
    counts = fit.bootstrap(resamples=200, resampling="stratified").fits.batch._table.count
    assert (counts[:, 0, 2] == 5).all()
    assert counts[:, 0, 3].std() > 3


def test_without_a_design_each_unit_keeps_its_own_censoring():
    time = [0.5, 1, 1.5, 2, 2, 2, 2, 0.7]
    fit = cr.fit(cr.Data(time, ["a", "b", "a", *["censored"] * 4, "b"]), "exponential")
    batch = fit.bootstrap(resamples=4000, resampling="parametric").fits.batch
    censored = batch.cause == "censored"
    assert (batch.time[censored] == 2).all()
    assert censored.mean() == pytest.approx(np.exp(-2 * 4 / sum(time)), abs=0.01)


def test_resamples_without_an_estimate_are_counted():
    fit = cr.fit(cr.Data(np.arange(1.0, 21), ["a"] * 19 + ["b"]), "exponential")
    with pytest.warns(cr.FitWarning, match="gave no estimate"):
        ci = fit.interval(cr.parameter("b", "rate"), method="boot-t")
    assert ci.unusable == (ci.bootstrap.fits.status == "absent_cause").sum()
    assert ci.unusable / 2000 == pytest.approx(0.95**20, abs=0.04)


def test_too_few_resamples_draw_a_warning(fit):
    with pytest.warns(cr.FitWarning, match="too few"):
        fit.interval(RATE, method="boot-p", resamples=20)


def test_bca_on_long_data_is_near_wald():
    data = cr.simulate("exponential", {"a": {"rate": 1}, "b": {"rate": 2}}, n=450)[0]
    fit, target = cr.fit(data, "exponential"), cr.parameter("a", "rate")
    bca, wald = fit.interval(target, method="bca", resamples=4000), fit.interval(target)
    assert (bca.lower, bca.upper) == pytest.approx((wald.lower, wald.upper), rel=0.03)


@pytest.mark.parametrize("method", ["wald", "profile", "bca"])
def test_a_batch_has_the_intervals_of_its_sets(method):
    batch = cr.simulate(
        "exponential", {"mode9": {"rate": 1}, "other": {"rate": 1}}, n=36, replicates=3, masking=0.2
    )
    together = cr.fit_many(batch, "exponential").interval(RATE, method=method, resamples=200)
    alone = cr.fit(batch[0], "exponential").interval(RATE, method=method, resamples=200)
    assert together.lower.shape == (3,)
    assert (together.lower[0], together.upper[0]) == pytest.approx((alone.lower, alone.upper))


def test_each_progressive_sample_of_a_list_is_resampled_under_its_own_plan():
    rng, plans = np.random.default_rng(5), ([3] * 6, [0] * 11 + [9])
    samples = [
        cr.Data.progressive(np.sort(rng.exponential(80, len(own))), ["a"] * len(own), removed=own)
        for own in plans
    ]
    ci = cr.fit_many(samples, "exponential").interval(
        cr.parameter("a", "rate"), method="boot-t", resamples=20_000
    )
    # Twice the failures, times the rate over its estimate, is chi-squared.
    exact = stats.chi2.ppf([[0.025], [0.975]], [12, 24]) / [12, 24]
    assert ci.resampling == "parametric"
    np.testing.assert_allclose([ci.lower, ci.upper] / ci.estimate, exact, rtol=0.04)

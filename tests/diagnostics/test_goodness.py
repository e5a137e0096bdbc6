import numpy as np
import pytest
from scipy import integrate, stats

import jaxcr as cr

pytestmark = pytest.mark.slow

APPLIANCES, MICE = cr.datasets.appliances(), cr.datasets.mice(stop=600)


def laws(params):
    return [stats.weibull_min(own["shape"], scale=own["scale"]) for own in params.values()]


def plain_distance(data, fitted, cause=None):
    """The largest gap on either side of each step, from a loop over the distinct times."""
    entry = np.zeros(len(data)) if data.entry is None else data.entry
    survival, step, gap = 1.0, 0.0, 0.0
    for time in np.unique(data.time):
        at_risk = data.count[(entry < time) & (data.time >= time)].sum()
        failed = data.count * (data.time == time) * (data.cause != "censored")
        before = step
        step += survival * (failed if cause is None else failed[data.cause == cause]).sum() / at_risk
        survival *= 1 - failed.sum() / at_risk
        gap = max(gap, abs(fitted(time) - before), abs(fitted(time) - step))
    return gap


def test_without_censoring_the_distance_is_scipys():
    fit = cr.fit(APPLIANCES, "weibull")
    first, second = laws(fit.params)
    expected = stats.kstest(APPLIANCES.time, lambda t: 1 - first.sf(t) * second.sf(t)).statistic
    assert cr.ks_test(fit, resamples=20).statistic == pytest.approx(expected)


@pytest.mark.parametrize("cause", [None, "other", "sarcoma"])
def test_with_censoring_and_ties_the_distance_matches_a_plain_loop(cause):
    fit = cr.fit(MICE, "weibull")
    own, rival = laws(fit.params)[:: -1 if cause == "sarcoma" else 1]

    def fitted(time):
        if cause is None:
            return 1 - own.sf(time) * rival.sf(time)
        return integrate.quad(lambda t: own.pdf(t) * rival.sf(t), 0, time)[0]

    test = cr.ks_test(fit, cause=cause, resamples=1)
    assert test.statistic == pytest.approx(plain_distance(MICE, fitted, cause), abs=1e-6)


def test_with_late_entry_both_curves_start_at_the_first_entry():
    rng = np.random.default_rng(0)
    entry = np.append(1.0, rng.uniform(1, 1.5, 29))
    data = cr.Data(entry + rng.exponential(size=30), [*"ab"] * 15, entry=entry)
    rate = 30 / (data.time - entry).sum()
    test = cr.ks_test(cr.fit(data, "exponential"), resamples=20)
    assert test.statistic == pytest.approx(plain_distance(data, stats.expon(1, 1 / rate).cdf))


def test_the_p_value_allows_for_estimation():
    time = np.random.default_rng(3).weibull(1.3, 30)
    test = cr.ks_test(cr.fit(cr.Data(time, [*"ab"] * 15), "exponential"), resamples=4000)
    lilliefors = stats.goodness_of_fit(
        stats.expon, time, known_params={"loc": 0}, statistic="ks", rng=np.random.default_rng(0)
    )
    assert test.statistic == pytest.approx(lilliefors.statistic)
    assert test.pvalue == pytest.approx(lilliefors.pvalue, abs=0.025)
    assert test.pvalue < stats.kstwo.sf(test.statistic, 30) - 0.1


@pytest.mark.parametrize("cause", [None, "a"])
def test_p_values_are_uniform_under_censoring_and_masking(cause):
    truth = {"a": {"rate": 1.0}, "b": {"rate": 0.6}}
    batch = cr.simulate("exponential", truth, n=30, replicates=100, censoring=cr.TypeI(1.0), masking=0.2)
    pvalues = [
        cr.ks_test(cr.fit(data, "exponential"), cause=cause, resamples=99, seed=seed).pvalue
        for seed, data in enumerate(batch)
    ]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_each_group_is_tested_on_its_own_and_a_wrong_model_is_rejected():
    shares = (np.arange(30) + 0.5) / 30
    time = np.concatenate([stats.expon.ppf(shares), stats.weibull_min.ppf(shares, 4)])
    fit = cr.fit(cr.Data(time, [*"ab"] * 30, group=["right"] * 30 + ["wrong"] * 30), "exponential")
    assert cr.ks_test(fit, group="right", resamples=199).pvalue > 0.9
    assert cr.ks_test(fit.group("wrong"), resamples=199).pvalue == 1 / 200
    with pytest.raises(cr.InputError, match="Say which"):
        cr.ks_test(fit)


def test_coarse_times_warn():
    time = np.ceil(stats.expon.ppf((np.arange(30) + 0.5) / 30))
    with pytest.warns(cr.FitWarning, match="Tied failure times"):
        cr.ks_test(cr.fit(cr.Data(time, [*"ab"] * 15), "exponential"), resamples=20)


@pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")
def test_bad_requests_are_refused():
    fit = cr.fit(APPLIANCES, "exponential")
    hidden = cr.fit(cr.Data(APPLIANCES.time, ["?"] * 36, causes=["a", "b"]), "exponential")
    for call, message in (
        (lambda: cr.ks_test(APPLIANCES), "result of cr.fit"),
        (lambda: cr.ks_test(fit, cause="mode8"), "Did you mean"),
        (lambda: cr.ks_test(fit, resamples=0), "1 or more"),
        (lambda: cr.ks_test(hidden, cause="a"), "do not tell"),
        (lambda: cr.ks_test(cr.fit(cr.Data([2, 2], [*"ab"]), "weibull")), "no proper maximum"),
    ):
        with pytest.raises(cr.InputError, match=message):
            call()

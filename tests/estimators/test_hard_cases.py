"""Data on which fitters are known to go wrong."""

import numpy as np
import pytest
from benchmark_modules import scipy_reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import jaxcr as cr

pytestmark = pytest.mark.slow

APPLIANCES = cr.datasets.appliances()
COMMON_SHAPE = cr.Model("weibull_rate", shared=["shape"])
TIMES = np.array([0.3, 0.5, 0.8, 1.0, 1.3, 1.7, 2.2, 2.6])


def weibull_estimate(time, failed, count=1.0):
    """By a root of the profile equation."""
    count, x = np.broadcast_to(count, np.shape(time)), np.log(time) - np.log(np.max(time))
    mean = np.average(x, weights=count * failed)
    shape = optimize.brentq(lambda k: np.average(x, weights=count * np.exp(k * x)) - mean - 1 / k, 1e-3, 1e6)
    scale = np.max(time) * (count @ np.exp(shape * x) / (count @ failed)) ** (1 / shape)
    return pytest.approx({"shape": shape, "scale": scale}, rel=1e-6, abs=0)


def best_interior(time, cause):
    reference = scipy_reference.Reference({"a": "weibull", "b": "weibull"}, time, cause)
    return reference.best_peak(reference.random_starts(30, np.random.default_rng(0)))


def fit_with_warning(match, data, model):
    with pytest.warns(cr.FitWarning) as caught:
        fit = cr.fit(data, model)
    assert match in " ".join(str(warning.message) for warning in caught)
    return fit


@pytest.mark.parametrize("family", ["weibull", "gen_exponential"])
@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1e9])
def test_the_unit_of_time_changes_nothing(family, unit):
    plain, scaled = (cr.fit(cr.Data(APPLIANCES.time * c, APPLIANCES.cause), family) for c in (1, unit))
    assert scaled.loglik == pytest.approx(plain.loglik - 36 * np.log(unit), abs=1e-9)
    for cause, values in plain.params.items():
        for name, value in values.items():
            factor = {"scale": unit, "rate": 1 / unit}.get(name, 1)
            assert scaled.params[cause][name] / factor == pytest.approx(value, rel=1e-10, abs=0)
            assert scaled.se[cause][name] / factor == pytest.approx(plain.se[cause][name], rel=1e-8, abs=0)
    risk = cr.relative_risk("mode9")
    assert scaled.estimate(risk) == pytest.approx(plain.estimate(risk), abs=1e-8)


@given(
    shapes=st.tuples(*[st.sampled_from([0.1, 0.5, 3.0, 50.0])] * 2),
    censored=st.sampled_from([0.0, 0.5, 0.99]),
    seed=st.integers(0, 1000),
)
def test_extreme_shapes_and_censoring(shapes, censored, seed):
    rng = np.random.default_rng(seed)
    n, share = (2000 if censored > 0.9 else 100), -np.log(max(censored, 0.1)) / 2
    lives = 1e3 * (rng.exponential(size=(n, 2)) / share) ** (1 / np.array(shapes))
    time, cause = lives.min(axis=1), np.array(["a", "b"])[lives.argmin(axis=1)]
    seen = time < (1e3 if censored else np.inf)
    time, cause = np.append(time[seen], 1e3), np.append(cause[seen], "censored")
    count = np.append(np.ones(seen.sum()), (~seen).sum())
    fit = cr.fit(cr.Data(time, cause, count=count), "weibull")
    kept = count > 0
    for own in "ab":
        assert fit.params[own] == weibull_estimate(time[kept], cause[kept] == own, count[kept])


def test_a_scale_far_beyond_the_data():
    time, cause, count = (
        [1e-4, 0.02, 0.5, 3, 10],
        np.array([*"abab", "censored"]),
        np.array([1, 1, 1, 1, 1e9]),
    )
    fit = cr.fit(cr.Data(time, cause, count=count), "weibull")
    assert fit.params["a"]["scale"] > 1e50
    assert fit.params["a"] == weibull_estimate(time, cause == "a", count)


def test_a_cause_that_never_occurs():
    fit = fit_with_warning("absent_cause", cr.Data(TIMES, ["a"] * 8, causes=["a", "b"]), "weibull")
    assert (fit.status, fit.converged, fit.n_params) == ("absent_cause", False, 4)
    assert fit.params["a"] == weibull_estimate(TIMES, np.ones(8))
    assert np.isfinite(fit.summary().iloc[:2, 2:].to_numpy(float)).all()
    assert fit.params["b"]["scale"] == np.inf
    assert np.isnan([fit.params["b"]["shape"], *fit.se["b"].values()]).all()
    assert (fit.estimate(cr.hazard(1.0, cause="b")), fit.estimate(cr.relative_risk("a"))) == (0, 1)
    assert np.isnan(fit.estimate(cr.mean_life(cause="b")))


@pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")
@pytest.mark.parametrize(
    "cause", ["aaaaaaa?", "?aaaaaaa", "??aaaaa?", "aaa?aaaa", "aaaaa???", "a?a?a?a?", "???aaaaa"]
)
def test_a_cause_seen_only_in_candidate_sets(cause):
    fit = cr.fit(cr.Data(TIMES, list(cause), causes=["a", "b"]), "weibull")
    if peak := best_interior(TIMES, cause):
        assert fit.status == "converged"
        assert fit.loglik == pytest.approx(peak.loglik, abs=1e-6)
        assert any("spike" in note for note in fit.notes) == cause.endswith("?")
    else:
        assert fit.status == "absent_cause"
        assert fit.params["a"] == weibull_estimate(TIMES, np.ones(8))


@pytest.mark.parametrize("ties", [1, 3])
def test_a_cause_whose_only_failures_are_at_the_largest_time(ties):
    time, cause = np.append(TIMES, [3.0] * ties), np.array(["a"] * 8 + ["b"] * ties)
    fit = fit_with_warning("no_maximum", cr.Data(time, cause), "weibull")
    assert fit.status == "no_maximum"
    assert np.isnan([*fit.params["b"].values(), fit.loglik, fit.estimate(cr.relative_risk("a"))]).all()
    assert fit.params["a"] == weibull_estimate(time, cause == "a")


@pytest.mark.parametrize("model", ["weibull", COMMON_SHAPE, "gen_exponential"], ids=str)
@pytest.mark.parametrize("time", [1.0, 37.5])
def test_all_times_tied(model, time):
    fit = fit_with_warning("no_maximum", cr.Data([time] * 5, list("aabab")), model)
    assert fit.status == "no_maximum"
    assert fit.summary().estimate.isna().all()
    assert np.isnan(fit.loglik)


@pytest.mark.parametrize("moment", [1e-6, 0.9, 2.599])
def test_a_cause_with_one_failure(moment):
    time, cause = np.append(TIMES, moment), np.array(["a"] * 8 + ["b"])
    fit = cr.fit(cr.Data(time, cause), "weibull")
    assert fit.params["b"] == weibull_estimate(time, cause == "b")
    assert fit.se["b"]["shape"] > 0.7 * fit.params["b"]["shape"]


def test_every_cause_masked_with_a_shared_shape():
    fit = fit_with_warning("unidentified", cr.Data(TIMES, ["?"] * 8, causes=["a", "b"]), COMMON_SHAPE)
    system = weibull_estimate(TIMES, np.ones(8)).expected
    assert fit.status == "unidentified"
    assert fit.params["a"]["shape"] == pytest.approx(system["shape"])
    assert fit.estimate(cr.survival(1.0)) == pytest.approx(np.exp(-(system["scale"] ** -system["shape"])))
    assert np.isnan([fit.params["a"]["rate"], fit.estimate(cr.relative_risk("a"))]).all()


@pytest.mark.parametrize("model", ["exponential", cr.Model("weibull", shared=["shape"])], ids=str)
@given(n=st.sampled_from([2, 3, 30, 400]), shape=st.sampled_from([0.1, 2.5, 50]), seed=st.integers(0, 1000))
def test_a_crest_is_never_taken_for_a_peak(model, n, shape, seed):
    time = 1e3 * np.random.default_rng(seed).weibull(shape, n)
    fit = fit_with_warning("unidentified", cr.Data(time, ["?"] * n, causes=["a", "b"]), model)
    assert fit.status == "unidentified"


def test_every_cause_masked_with_separate_shapes():
    rng = np.random.default_rng(3)
    time = np.minimum(2 * rng.weibull(0.6, 80), rng.weibull(5, 80))
    fit = fit_with_warning("arbitrary", cr.Data(time, ["?"] * 80, causes=["a", "b"]), "weibull")
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(best_interior(time, ["?"] * 80).loglik, abs=1e-6)


def test_no_failures_and_no_rows():
    with pytest.raises(cr.InputError, match="no failures"):
        cr.fit(cr.Data([1.0, 2.0], ["censored"] * 2, causes=["a"]), "weibull")
    with pytest.raises(cr.InputError, match="no rows"):
        cr.fit(cr.Data([], []), "weibull")


def test_causes_coded_1_and_2_are_both_causes():
    fit = cr.fit(cr.Data([1.0, 3.0, 6.0], [1, 2, 2]), "exponential")
    assert [fit.params[cause]["rate"] for cause in "12"] == pytest.approx([0.1, 0.2])


def test_a_unit_censored_at_time_0_says_nothing():
    fit = cr.fit(cr.Data([0, *TIMES], ["censored", *"abababab"]), "weibull")
    assert fit.params["a"] == weibull_estimate(TIMES, np.arange(8) % 2 == 0)


def test_a_failure_at_time_0():
    data = cr.Data([*TIMES, 0.0], list("ababababa"))
    with pytest.raises(cr.InputError, match=r"Row 9 .*time 0.*small positive time"):
        cr.fit(data, "weibull")
    rates = np.array([5, 4]) / TIMES.sum()
    assert cr.fit(data, "exponential").loglik == pytest.approx(np.log(rates) @ [5, 4] - 9)
    fit = cr.fit(data, "gompertz")
    reference = scipy_reference.Reference({"a": "gompertz", "b": "gompertz"}, data.time, data.cause)
    peak = reference.best_peak(reference.random_starts(5, np.random.default_rng(0)))
    assert fit.loglik == pytest.approx(peak.loglik, abs=1e-6)


def test_a_rate_that_underflows_points_to_the_other_weibull():
    data = cr.Data(1e9 * (1 + TIMES / 50), list("abababab"))
    fit = fit_with_warning("Use the family 'weibull'", data, COMMON_SHAPE)
    assert fit.estimate(cr.relative_risk("a")) == pytest.approx(0.5)
    assert fit.params["a"]["shape"] == pytest.approx(
        weibull_estimate(data.time, np.ones(8)).expected["shape"]
    )

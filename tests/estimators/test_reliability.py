"""A small run of benchmarks/reliability.py, and checks of its judge."""

import numpy as np
import pytest
from benchmark_modules import reliability, scipy_reference

import jaxcr as cr

pytestmark = [pytest.mark.slow, pytest.mark.optimised]


@pytest.mark.parametrize("name", ["weibull + rayleigh", "weibull", "lognormal"])
@pytest.mark.parametrize(
    "design", [{"n": 17, "censoring": cr.TypeII(censored=0.5), "masking": 0.2}, {"n": 30, "masking": 0.7}]
)
def test_no_fit_is_below_scipys_best(name, design):
    case = reliability.CASES[name]
    flags, _ = reliability.compare(case, reliability.simulate(case, design, 20))
    assert flags["interior"].sum() >= 10
    assert (flags["solved"] == flags["interior"]).all()
    assert not flags["unconfirmed"].any()


def test_a_plateau_at_the_end_of_a_ridge_is_no_maximum_and_no_crest():
    case = reliability.CASES["exp_weibull"]
    batch = reliability.simulate(case, reliability.DESIGNS["ordinary"], 30, seed=5)
    with pytest.warns(cr.FitWarning):
        assert {cr.fit(data, "exp_weibull").status for data in batch} == {"converged", "no_maximum"}


def test_early_masked_failures_may_belong_to_either_cause():
    time = [3.32, 4.19, 143, 237, 250, 252, 290, 302, 323, 362, 466, 522, 564, 716, 845, 1020, 1170]
    time, cause = np.array(time) / 1000, list("??baaa?aabaaaabb?")
    reference = scipy_reference.Reference({"a": "weibull", "b": "weibull"}, time, cause)
    starts = [[[0.8, 1], [2, 1]], [[2, 1], [0.5, 2]]]
    lower, higher = sorted(reference.best_peak([reference.pack(start)]).loglik for start in starts)
    assert higher > lower + 0.1
    assert cr.fit(cr.Data(time, cause), "weibull").loglik == pytest.approx(higher, abs=1e-6)


def test_ordinary_sets_seldom_need_a_second_start():
    case = reliability.CASES["weibull + rayleigh"]
    batch = reliability.simulate(case, reliability.DESIGNS["ordinary"] | {"n": 25}, 2000)
    assert reliability.fit_counting_ascents(batch, case.model)[1] < 1.4 * len(batch)


@pytest.mark.parametrize(("stop", "height"), [(600, -176.8611), (700, None)])
def test_the_judge_tells_a_flat_maximum_from_a_ridge(stop, height):
    data = cr.datasets.mice(stop=stop, as_fitted=True)
    families = dict.fromkeys(data.causes, "exp_weibull")
    reference = scipy_reference.Reference(families, data.time / 700, data.cause, count=data.count)
    peak = reference.best_peak([reference.pack([[8, 1.5, 0.17], [7, 1.2, 0.8]])])
    assert (peak and peak.loglik - 21 * np.log(700)) == pytest.approx(height, abs=1e-4)

"""The nonparametric estimate from inspections, against closed forms, SciPy's optimiser and R."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize

import jaxcr as cr

# Ten units: two fail by 1, four more by 2, and one at 2.5 exactly.
SEEN = cr.Data(
    [1, 2, 2, 2.5, 3], ["a", "a", "b", "b", "censored"], after=[0, 1, 1, None, None], count=[2, 1, 3, 1, 3]
)


def inspected(seed, masking, late, n=150):
    """Units with schedules of their own on the whole times up to 5: after, time, entry, candidates, count."""
    random, rows = np.random.default_rng(seed), []
    while len(rows) < n:
        lives, entry = random.weibull([1.0, 2.0, 1.5]) * [9, 5, 7], random.integers(3) * late
        visits = np.union1d(entry, random.integers(entry + 1, 6, 3))
        found = np.searchsorted(visits, lives.min())
        candidates = (np.arange(3) == lives.argmin()) | (random.random(3) < masking)
        if found == len(visits):
            rows.append((np.nan, visits[-1], entry, np.zeros(3, bool), random.integers(1, 4)))
        elif found:
            rows.append((visits[found - 1], visits[found], entry, candidates, random.integers(1, 4)))
    return [np.array(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize(("masking", "late"), [(0, False), (0.2, False), (0, True), (0.2, True)])
def test_the_masses_are_those_that_scipy_finds(masking, late):
    after, time, entry, candidates, count = inspected(3, masking, late)
    end, cause = np.append(np.repeat(np.arange(1, 6), 3), 6), np.append(np.tile(np.arange(3), 5), 0)
    failed = (end > after[:, None]) & (end <= time[:, None]) & candidates[:, cause]
    held = np.where(candidates.any(axis=1, keepdims=True), failed, end > time[:, None])
    best = optimize.minimize(
        lambda mass: -count @ np.log(held @ mass / ((end > entry[:, None]) @ mass)) / count.sum(),
        np.full(16, 1 / 16),
        method="SLSQP",
        bounds=[(1e-12, 1)] * 16,
        constraints={"type": "eq", "fun": lambda mass: mass.sum() - 1},
        tol=1e-14,
    )
    labels = ["|".join(np.array(list("abc"))[row]) or "censored" for row in candidates]
    curves = cr.nonparametric(cr.Data(time, labels, after=after, entry=entry, count=count))
    found = np.array([curves.incidence(name, np.arange(1, 6)).estimate for name in "abc"]).T
    assert_allclose(found, best.x[:-1].reshape(5, 3).cumsum(axis=0), atol=1e-5)
    assert_allclose(curves.survival(np.arange(1, 6)).estimate, 1 - found.sum(axis=1))


def test_units_seen_once_give_the_isotonic_regression():
    random = np.random.default_rng(0)
    time = np.sort(random.uniform(0, 2, 500))
    failed = random.weibull(1.5, 500) < time
    data = cr.Data(time, np.where(failed, "a", "censored"), after=np.where(failed, 0, np.nan))
    shares = optimize.isotonic_regression(1.0 * failed).x
    assert_allclose(1 - cr.nonparametric(data).survival(time).estimate, shares, atol=1e-7)


def test_overlapping_intervals_match_r():
    after, time = [0, 0, 1, 2, 2, 3, 4, 5, 2, 6], [2, 3, 4, 4, 2, 6, 7, 5, 2, 6]
    data = cr.Data(time, ["a"] * 8 + ["censored"] * 2, after=after, count=[2, 1, 3, 2, 1, 2, 1, 1, 3, 4])
    # survfit(Surv(left, right, type = "interval2") ~ 1) of survival 3.5.3, whose EM stops early.
    assert_allclose(cr.nonparametric(data).survival([2, 4, 5]).estimate, [0.732, 0.410, 0.297], atol=2e-3)


def test_common_inspections_give_the_life_table_and_its_errors():
    time, cause, count = [1, 1, 1, 2, 2, 2, 3, 3, 3], ["a", "b", "censored"] * 3, [4, 2, 5, 3, 6, 2, 1, 4, 9]
    exact = cr.nonparametric(cr.Data(time, cause, count=count))
    curves = cr.nonparametric(cr.Data(time, cause, count=count, after=np.subtract(time, 1)))
    assert_allclose(curves.survival([1, 2, 3]), exact.survival([1, 2, 3]), rtol=1e-6)
    assert_allclose(curves.incidence("b", [1, 2, 3]), exact.incidence("b", [1, 2, 3]), rtol=1e-6)
    assert_allclose(curves.at_risk[1:], [36, 25, 14])
    assert_allclose(curves.survival(2, cause="a").estimate, (30 / 36) ** (4 / 6) * (16 / 25) ** (3 / 9))


def test_a_curve_is_open_inside_an_interval():
    curves = cr.nonparametric(SEEN)
    survival = curves.survival([1, 1.5, 2, 2.4, 2.5, 4])
    assert_allclose(survival.estimate, [0.8, np.nan, 0.4, 0.4, 0.3, np.nan])
    assert (survival.lower[1], survival.upper[1]) == (survival.lower[2], survival.upper[0])
    assert_allclose(cr.nonparametric(SEEN, interpolate=True).incidence("b", 1.5).estimate, 0.15)


@pytest.mark.parametrize("entry", [0, 1])
def test_limits_in_the_first_interval_run_from_the_start(entry):
    data = cr.Data([4, 4], ["a", "censored"], after=[entry, None], entry=[entry] * 2, count=[5, 95])
    curve = cr.nonparametric(data).incidence("a", [entry, 2, 4])
    assert_allclose([curve.lower[:2], curve.upper[:2]], [[0, 0], [0, curve.upper[2]]])


def test_masked_failures_are_shared_or_kept_apart():
    data = cr.Data([1] * 4, ["a", "b", "?", "censored"], after=[0, 0, 0, None], count=[1, 3, 2, 4])
    assert_allclose(cr.nonparametric(data).incidence("a", 1).estimate, 0.15)
    assert_allclose(cr.nonparametric(data, masked="apart").incidence("?", 1).estimate, 0.2)


def test_it_warns_if_all_failed_before_others_entered():
    data = cr.Data([1, 4, 5], ["a", "a", "censored"], after=[0, 3, None], entry=[0, 2, 2])
    with pytest.warns(UserWarning, match="before others entered"):
        assert cr.nonparametric(data).survival(1).estimate == 0


def test_plots_slope_across_intervals_and_mark_the_inspections():
    ax = cr.plot.survival(SEEN, ax=Figure().add_subplot())
    (line,) = (line for line in ax.lines if line.get_gid() == "nonparametric")
    assert line.get_drawstyle() == "default"
    assert_allclose(np.interp([0.5, 1.5, 2.49, 2.51], *line.get_xydata().T), [0.9, 0.6, 0.4, 0.3])
    ax = cr.plot.probability(SEEN, cause="a", ax=Figure().add_subplot())
    (points,) = (line for line in ax.lines if line.get_gid() == "failures")
    assert_allclose(points.get_xydata(), [[1, 0.2], [2, 1 - 0.8 * 0.5**0.25]])


def test_the_kolmogorov_smirnov_test_refuses_inspections():
    with pytest.raises(cr.InputError, match=r"cannot take inspections.*cr\.lr_test"):
        cr.ks_test(cr.fit(SEEN, "exponential"))

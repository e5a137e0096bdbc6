"""Forecasts for the running units."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxcr as cr
from jaxcr._intervals import prediction

TIME = np.array([1.0, 2, 3, 4.5, 5, 6, 6.5, 2.5, 7, 9])
CAUSE = np.array([*"ababab?", *["censored"] * 3])
COUNT = np.array([1] * 7 + [20, 5, 12])


@pytest.fixture(scope="module")
def fit():
    return cr.fit(cr.Data(TIME, CAUSE, count=COUNT), "weibull")


def fleet(ages, count=None, **columns):
    return cr.Data(ages, ["censored"] * len(ages), count=count, **columns)


def by_quadrature(params, age, horizon):
    """The chance of failing of any cause, then of each."""

    def gained(t):
        return sum((t / p["scale"]) ** p["shape"] - (age / p["scale"]) ** p["shape"] for p in params.values())

    def density(t, shape, scale):
        return shape / t * (t / scale) ** shape * np.exp(-gained(t))

    ends = age + horizon * np.append(0, np.geomspace(1e-6, 1, 7))
    parts = [
        sum(integrate.quad(density, *pair, (p["shape"], p["scale"]))[0] for pair in pairwise(ends))
        for p in params.values()
    ]
    return np.array([-np.expm1(-gained(age + horizon)), *parts])


def test_expected_failures_are_those_of_a_quadrature(fit):
    table = fit.forecast([2, 30])
    assert list(table) == ["horizon", "cause", "expected", "lower", "upper"]
    assert (table["horizon"].tolist(), table["cause"].isna().tolist()) == ([2] * 3 + [30] * 3, [1, 0, 0] * 2)
    expected = [
        sum(n * by_quadrature(fit.params, age, horizon) for age, n in zip(TIME[7:], COUNT[7:], strict=True))
        for horizon in (2, 30)
    ]
    np.testing.assert_allclose(table["expected"], np.ravel(expected), rtol=1e-7)
    assert (table["lower"] <= table["expected"]).all()
    assert ((table["expected"] <= table["upper"]) & (table["upper"] <= 37)).all()
    assert "every censored unit (37 in all) as still running" in repr(table)
    assert "A horizon of 30 takes units far beyond the data" in table.attrs["notes"][1]


@pytest.mark.parametrize(("age", "horizon"), [(0, 1e-9), (0, 40), (1e-3, 1e4), (5, 1e-5), (3000, 50)])
def test_new_and_ancient_units_and_any_horizon(fit, age, horizon):
    found = fit.forecast(horizon, running=fleet([age]))["expected"]
    np.testing.assert_allclose(found, by_quadrature(fit.params, age, horizon), rtol=1e-5)


def test_a_fleet_of_many_ages_is_the_sum_of_its_units(fit):
    ages = np.append(0, np.random.default_rng(0).lognormal(0, 2, 20_000))
    gained = sum(
        ((ages + 2) ** p["shape"] - ages ** p["shape"]) / p["scale"] ** p["shape"]
        for p in fit.params.values()
    )
    table = fit.forecast(2, running=fleet(ages))
    assert table["expected"][0] == pytest.approx(-np.expm1(-gained).sum(), rel=1e-7)
    assert table.attrs["running"] == 20_001


def test_running_chooses_rows(fit):
    chosen = fit.forecast(3, running=(CAUSE == "censored") & (TIME > 5))
    assert chosen.equals(fit.forecast(3, running=fleet([9, 7], [12, 5])))
    refusals = {
        r"Row 7 .* have failed": {"running": TIME > 6},
        "True or False for each": {"running": [7, 8]},
        "No unit is still running": {"running": TIME < 0},
        "level must lie": {"level": 90},
    }
    for message, options in refusals.items():
        with pytest.raises(cr.InputError, match=message):
            fit.forecast(3, **options)
    for horizon in (0, -1, np.inf, [], "soon", None):
        with pytest.raises(cr.InputError, match="positive, finite time"):
            fit.forecast(horizon)


def test_groups_and_late_entry_and_limits_near_the_exact_ones():
    data = cr.Data(
        [4, 10, 6, 20],
        ["a", "censored"] * 2,
        count=[10, 4000, 30, 500],
        entry=[0, 2, 1, 0],
        group=[1, 1, 2, 2],
    )
    fit, exposure = cr.fit(data, "exponential"), np.array([40 + 32_000, 150 + 10_000])
    each = np.array([4000, 500]) * -np.expm1(-40 * np.array([10, 30]) / exposure)
    assert fit.forecast(40)["expected"].tolist() == pytest.approx([each.sum()] * 2)
    first = fit.group(1).forecast(40).iloc[0]
    assert first["expected"] == pytest.approx(each[0])
    # With r failures in an exposure E, the count in a further exposure F is negative binomial.
    exact = stats.nbinom([10, 11], exposure[0] / (exposure[0] + 40 * 4000)).ppf([0.05, 0.95])
    np.testing.assert_allclose([first["lower"], first["upper"]], exact, rtol=0.1)
    assert first["upper"] > stats.binom(4000, each[0] / 4000).ppf(0.95) + 20
    assert fit.forecast(40, running=fleet([0], [500], group=[2]))["expected"][0] == pytest.approx(each[1])
    with pytest.raises(cr.InputError, match="running units have none"):
        fit.forecast(40, running=fleet([0]))


def test_with_no_failures_a_known_shape_bounds_the_count():
    with pytest.warns(cr.FitWarning, match="No unit failed"):
        fit = cr.fit(fleet([100], [50_000]), cr.Model("weibull", fixed={"shape": 2}))
    # Doubling the age adds three times the exposure, so the count is geometric with chance 1/4.
    assert fit.forecast(100).iloc[0].tolist()[2:] == [0, 0, stats.nbinom(1, 1 / 4).ppf(0.95)]


def test_a_cause_that_is_absent_or_has_no_estimate_gets_no_confident_number():
    with pytest.warns(cr.FitWarning, match="absent_cause"):
        absent = cr.fit(
            cr.Data(TIME, np.where(CAUSE == "censored", CAUSE, "a"), count=COUNT, causes=["a", "b"]),
            "weibull",
        )
    table = absent.forecast(2)
    assert table.iloc[2].tolist()[1:] == ["b", 0, 0, 37]
    assert table["expected"][0] == pytest.approx(table["expected"][1])
    assert "no sign of 'b'" in table.attrs["notes"][1]
    with pytest.warns(cr.FitWarning, match="no_maximum"):
        unsolved = cr.fit(
            cr.Data([1, 2, 3, 4, 6], [*"aaa", "censored", "b"], count=[1, 1, 1, 2, 1]), "weibull"
        )
    with pytest.warns(cr.FitWarning, match="do not determine"):
        assert unsolved.forecast(2)[["expected", "lower", "upper"]].isna().all(axis=None)


@given(st.integers(0, 2**32), st.floats(0, 1))
def test_the_limits_are_the_quantiles_of_a_literal_simulation(seed, error):
    rng = np.random.default_rng(seed)
    coordinate, count = rng.uniform(-5, 1, 4), rng.integers(1, 60, 4)
    shift = error * rng.standard_t(10, (20_000, 1))
    drawn = rng.binomial(count, -np.expm1(-np.exp(coordinate + shift))).sum(axis=1)
    lower, upper = prediction.count_limits(
        coordinate, 1.0 * count, prediction.student_factors(error, 10), 0.05
    )
    assert max((drawn < lower).mean(), (drawn > upper).mean()) < 0.065
    assert min((drawn <= lower).mean(), (drawn >= upper).mean()) > 0.035

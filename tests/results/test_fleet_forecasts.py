"""Forecasts for large and uneven fleets, and the tables that hold limits."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import jaxcr as cr

pytestmark = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")


def fleet(age, count=None, **columns):
    return cr.Data(age, ["censored"] * len(age), count=count, **columns)


@pytest.fixture(scope="module")
def regression():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"load": rng.uniform(0, 1, 40), "oiled": np.arange(40) % 2, "lower": 0.0})
    data = cr.Data(rng.weibull(2, 40), ["a"] * 40, covariates=frame[["load", "oiled"]])
    return cr.fit(data, cr.Model("weibull", life="load", effects={"shape": "oiled"})), frame


@pytest.mark.slow
def test_a_forecast_across_a_step_is_the_sum_of_its_units():
    stress = cr.Steps(at=[4], values=[0, 1])
    time, cause = [1, 2, 3, 3.5, 4.01, 4.02, 4.03, 4.05, 4.06], [*"abab", *"aabab"]
    data = cr.Data([*time, 4], [*cause, "censored"], count=[1] * 9 + [90], covariates={"stress": stress})
    fit = cr.fit(data, cr.Model("exponential", hazard="stress"))
    before = np.array([fit.params[cause]["rate"] for cause in "ab"])
    after = before * np.exp([fit.params[cause]["hazard:stress"] for cause in "ab"])
    age = np.append(0, np.random.default_rng(0).uniform(0, 4.01, 20_000))
    early = np.clip(4 - age, 0, 0.02)
    first = -np.expm1(-before.sum() * early)
    second = (1 - first) * -np.expm1(-after.sum() * (0.02 - early))
    by_cause = first.sum() * before / before.sum() + second.sum() * after / after.sum()
    table = fit.forecast(0.02, running=fleet(age, covariates={"stress": stress}))
    np.testing.assert_allclose(table["expected"], [by_cause.sum(), *by_cause], rtol=1e-8)


@pytest.mark.slow
def test_a_forecast_across_a_threshold_is_the_sum_of_its_units():
    model = cr.Model({"a": "weibull3", "b": "exponential"}, fixed={"a": {"shape": 1.2, "threshold": 50}})
    fit = cr.fit(cr.Data([20, 52, 55, 61, 70], [*"baaaa"]), model)
    scale, rate = fit.params["a"]["scale"], fit.params["b"]["rate"]
    age = np.random.default_rng(0).uniform(0, 49.5, 6000)

    def density(past):
        return 1.2 / scale * (past / scale) ** 0.2 * np.exp(-((past / scale) ** 1.2) - rate * past)

    of_a = sum(np.exp(-rate * (50 - own)) * integrate.quad(density, 0, own - 49)[0] for own in age[age > 49])
    assert fit.forecast(1, running=fleet(age))["expected"][1] == pytest.approx(of_a, rel=1e-5)


def test_well_known_units_do_not_lower_the_limit_of_doubtful_ones():
    fit = cr.fit(cr.Data([3, 5, 6, 8, 9], [*"aaaa", "censored"], count=[1, 1, 1, 1, 900]), "weibull")
    old, both = (fit.forecast(1, running=fleet([60, 5][:n], [300, 30_000][:n])) for n in (1, 2))
    assert both["upper"][0] >= old["upper"][0]


def test_merging_like_units_changes_no_limit(regression):
    load = np.random.default_rng(0).uniform(0, 1, 1500)
    few, many = (
        regression[0].forecast(0.1, running=fleet(0.5 + 0 * own, count, covariates={"load": own, "oiled": 1}))
        for own, count in ((load, np.full(1500, 2)), (np.append(load, load + 1e-9), None))
    )
    np.testing.assert_allclose(many[["lower", "upper"]], few[["lower", "upper"]], atol=1)


def test_a_table_of_limits_states_its_level(regression):
    fit, frame = regression
    running = fleet([0.5], covariates={"load": [0], "oiled": [1]})
    for table in (
        fit.summary(level=0.8),
        fit.predict(frame, level=0.8),
        fit.forecast(1, level=0.8, running=running),
    ):
        assert table.attrs["level"] == 0.8
        assert "With 80% " in repr(table) and "With 80% " in table._repr_html_()


def test_predictions_keep_a_column_that_is_named_as_their_own(regression):
    fit, frame = regression
    table = fit.predict(frame, cr.quantile(0.1))
    assert (table["lower_given"] == 0).all() and (table["lower"] > 0).all()
    remaining = fit.predict(frame[:2], cr.mean_life(age=[0.2, 0.7]))
    assert remaining["at"].tolist() == [0.2, 0.7] * 2


def test_a_parameter_needs_only_the_covariates_that_it_depends_on(regression):
    fit, p = regression[0], regression[0].params["a"]
    shape = fit.estimate(cr.parameter("a", "shape", given={"oiled": 1}))
    assert shape == pytest.approx(p["shape"] * np.exp(p["shape:oiled"]))
    scale = fit.estimate(cr.parameter("a", "scale", given={"load": 2}))
    assert scale == pytest.approx(p["scale"] * np.exp(2 * p["life:load"]))
    with pytest.raises(cr.InputError, match="depends on 'load'"):
        fit.estimate(cr.parameter("a", "scale", given={"oiled": 1}))


@pytest.mark.slow
def test_a_stress_that_no_unit_lived_to_see_was_not_tested():
    stress = cr.Steps(at=[2, 90], values=[1, 2, 6])
    data = cr.Data([0.5, 1.5, 2.2, 2.4, 3], ["a"] * 5, covariates={"stress": stress})
    fit = cr.fit(data, cr.Model("exponential", life="stress"))
    notes = {value: str(fit.interval(cr.mean_life(given={"stress": value})).notes) for value in (2, 5)}
    assert "outside" in notes[5] and "outside" not in notes[2]


def test_inversion_names_the_shock_that_it_cannot_take():
    data = cr.Data([1, 2, 3, 4], ["a", "b", "a&b", "a"])
    fit = cr.fit(data, cr.Model("exponential", dependence=cr.CommonShock()))
    with pytest.raises(cr.InputError, match="rests on the common shock 'a&b'"):
        fit.interval(cr.hazard(1, cause="b"), method="inversion")

"""Temperatures on the wrong scale, and a column that is crossed with itself."""

import warnings

import numpy as np
import pytest

import jaxcr as cr


def notes_on(formula, name, values):
    data = cr.Data([9.0, 7, 4, 5, 1, 2], ["a"] * 6, covariates={name: np.repeat(values, 2)})
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        fit = cr.fit(data, cr.Model("exponential", life=formula))
    assert [str(warning.message) for warning in seen] == list(fit.notes)
    return " ".join(fit.notes)


@pytest.mark.parametrize(
    ("formula", "name", "values", "advice"),
    [
        ("arrhenius(t)", "t", [333, 353, 373], "write arrhenius_kelvin(t)"),
        ("arrhenius(t)", "t", [823, 873, 923], "write arrhenius_kelvin(t)"),
        ("arrhenius(`T (K)`)", "T (K)", [77, 150, 220], "write arrhenius_kelvin(`T (K)`)"),
        ("arrhenius(ovenF)", "ovenF", [150, 200, 250], "(ovenF - 32) / 1.8"),
        ("arrhenius(t + 273.15)", "t", [60, 80, 100], "twice"),
        ("arrhenius_kelvin(t)", "t", [60, 80, 100], "write arrhenius(t)"),
        ("arrhenius(t)", "t", [190, 220, 260], None),
        ("arrhenius(t)", "t", [600, 650, 700], None),
        ("arrhenius(temp_c)", "temp_c", [300, 325, 350], None),
        ("arrhenius(kelvin - 273.15)", "kelvin", [600, 650, 700], None),
        ("arrhenius_kelvin(t)", "t", [333, 353, 373], None),
    ],
)
@pytest.mark.slow
def test_a_temperature_on_another_scale_is_noted(formula, name, values, advice):
    notes = notes_on(formula, name, values)
    assert advice in notes if advice else not notes


def test_transforms_have_their_values():
    def b50(formula, x):
        model, params = (
            cr.Model("exponential", life=formula),
            {"a": {"rate": np.log(2), f"life:{formula}": 0.1}},
        )
        return cr.value_at(cr.quantile(0.5, given={"x": x}), model, params)

    assert b50("arrhenius_kelvin(x)", 400) == pytest.approx(np.exp(0.1 / (8.617333e-5 * 400)))
    assert b50("square(x)", -3) == pytest.approx(np.exp(0.9))
    with pytest.raises(cr.InputError, match="in kelvins, and above absolute zero"):
        b50("arrhenius_kelvin(x)", -5)


def test_a_column_crossed_with_itself_is_not_reduced_in_silence():
    for formula in ("age + age:age", "age * age", "age:dose:age"):
        with pytest.raises(cr.InputError, match=r"square\(age\)"):
            cr.Model("weibull", life=formula)
    with pytest.warns(cr.FitWarning, match=r"square\(age\)"):
        cr.Model("weibull", life="(age + dose) * (age + dose)")

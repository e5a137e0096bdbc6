"""Cautions on sound fits that rest on little."""

import pytest

import jaxcr as cr

DATA = cr.Data([1, 2, 3, 4.5, 5, 7], [*"ababa", "censored"])


def test_a_cause_with_fewer_than_three_failures_is_named():
    assert "Fewer than three failures are known to be of 'b'." in repr(cr.fit(DATA, "weibull"))
    assert "Fewer" not in repr(cr.fit(cr.datasets.appliances(), "weibull"))


def test_a_quantity_far_from_the_data_has_a_note():
    fit = cr.fit(DATA, "weibull")
    assert fit.interval(cr.survival(14)).notes == fit.interval(cr.quantile(0.1)).notes == ()
    assert "twice the longest time seen" in fit.interval(cr.quantile(0.999, cause="b")).notes[0]
    assert "(1 of 2 cases)" in fit.interval(cr.survival([14, 14.1])).notes[0]
    assert "So small a share" in fit.interval(cr.quantile(0.001)).notes[0]


def test_a_ranking_that_turns_on_absent_causes_says_so():
    time, cause = [2, 3, 4.5, 6, 9, 1.2], ["a"] * 6
    alone = cr.compare(cr.Data(time, cause), ["weibull", "exponential"])
    assert (alone.index[0], 0 < alone["delta"].iloc[1] < 2) == ("weibull", True)
    with pytest.warns(cr.FitWarning, match="exponential is ahead of weibull only because"):
        ranking = cr.compare(cr.Data(time, cause, causes=["a", "b"]), ["weibull", "exponential"])
    assert "absent causes" in ranking["note"]["exponential"]


def test_a_note_that_names_an_option_is_plain_text():
    data = cr.Data([1, 2, 3, 4.5, 5, 7], ["a"] * 6, covariates={"x": [0, 1] * 3})
    with pytest.warns(cr.FitWarning, match="constant in hazard=, so"):
        fit = cr.fit(data, cr.Model("loglogistic", hazard="x", fixed={"shape": 2}))
    assert b"constant in hazard=, so" in repr(fit).encode()

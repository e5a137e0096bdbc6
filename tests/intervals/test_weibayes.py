"""Bounds from a known shape, with few failures or none."""

import numpy as np
import pytest
from scipy import special, stats

import jaxcr as cr

KNOWN = cr.Model("weibull", fixed={"shape": 2})
LOWER = {"method": "weibayes", "side": "lower", "level": 0.9}


def unfailed(model=KNOWN, unit=1.0, **columns):
    data = cr.Data(unit * np.array([100, 200]), ["censored"] * 2, count=[3, 4], **columns)
    with pytest.warns(cr.FitWarning, match="No unit failed.*weibayes"):
        return cr.fit(data, model)


@pytest.mark.parametrize("unit", [1.0, 1e200])
def test_no_failures_bound_every_life_target(unit):
    fit, scale = unfailed(unit=unit), unit * np.sqrt(190_000 / np.log(10))
    life = stats.weibull_min(2, scale=scale)
    expected = {
        cr.parameter("failure", "scale"): scale,
        cr.quantile(0.1): life.ppf(0.1),
        cr.survival([0, 150 * unit]): [1, life.sf(150 * unit)],
        cr.mean_life(): scale * special.gamma(1.5),
    }
    for target, bound in expected.items():
        np.testing.assert_allclose(fit.interval(target, **LOWER).lower, bound, rtol=1e-9)
    both = fit.interval(cr.quantile(0.1), method="weibayes", level=0.8)
    assert (both.lower, both.upper, both.upper_open) == (pytest.approx(life.ppf(0.1)), np.inf, True)


def test_the_likelihood_bound_is_the_less_cautious():
    found = unfailed().interval(cr.parameter("failure", "scale"), method="profile", side="lower", level=0.9)
    assert "too optimistic" in found.notes[0]
    assert found.lower == pytest.approx(np.sqrt(2 * 190_000 / stats.chi2.ppf(0.8, 1)), rel=1e-4)


def test_a_free_shape_is_refused_with_the_way_to_bounds():
    with pytest.raises(cr.InputError, match=r'no failures.*fixed=\{"shape": 2\}.*method="weibayes"'):
        cr.fit(cr.Data([1, 2], ["censored"] * 2), "weibull")


def test_failures_masking_and_late_entry():
    time, entry, count = np.array([3.0, 4, 5, 6, 9]), np.array([0, 1, 0, 2, 4.0]), np.array([2, 1, 1, 1, 7])
    fit = cr.fit(cr.Data(time, ["a", "b", "?", "b", "censored"], entry=entry, count=count), KNOWN)
    exposure = count @ (time**2 - entry**2)
    found = fit.interval(cr.parameter("a", "scale"), method="weibayes", level=0.9)
    expected = np.sqrt(2 * exposure / stats.chi2.ppf([0.95, 0.05], [2 * 3 + 2, 2 * 2]))
    np.testing.assert_allclose([found.lower, found.upper], expected, rtol=1e-9)
    system = np.exp(-16 * stats.chi2.ppf(0.9, 2 * 5 + 2) / (2 * exposure))
    assert fit.interval(cr.survival(4), **LOWER).lower == pytest.approx(system)
    for target in (cr.relative_risk("a"), cr.parameter("a", "shape"), lambda p: p["a"]["scale"]):
        with pytest.raises(cr.InputError, match="weibayes method is for"):
            fit.interval(target, **LOWER)


def test_causes_of_different_shapes_take_the_worst_case():
    fit = unfailed(cr.Model("weibull", fixed={"a": {"shape": 1}, "b": {"shape": 2}}), causes=["a", "b"])
    worst = np.log(10) * np.array([50 / 1100, 400**2 / 190_000])
    np.testing.assert_allclose(fit.interval(cr.survival([50, 400]), **LOWER).lower, np.exp(-worst))
    with pytest.raises(cr.InputError, match="one shape"):
        fit.interval(cr.mean_life(), **LOWER)


def test_a_free_shape_has_no_weibayes_limits():
    with pytest.raises(cr.InputError, match=r"needs 'mode9' to be a Weibull with a known shape"):
        cr.fit(cr.datasets.appliances(), "weibull").interval(cr.quantile(0.1), **LOWER)

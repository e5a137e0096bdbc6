import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcr as cr
from jaxcr._model.model import layout_of
from jaxcr._model.nesting import degrees_of_freedom

APPLIANCES, MICE = cr.datasets.appliances(), cr.datasets.mice(stop=700, as_fitted=True)
COMMON = cr.Model("weibull", shared=["shape"])
EQUAL_RATES = cr.Model("exponential", shared=["rate"])
IMPOSTOR = cr.Family("exponential", params=["rate"], cumulative_hazard=lambda t, rate: jnp.log1p(rate * t))


def quiet_fit(data, model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.FitWarning)
        return cr.fit(data, model)


def df(null, larger, groups=()):
    models = (own if isinstance(own, cr.Model) else cr.Model(own) for own in (null, larger))
    return degrees_of_freedom(*(layout_of(model, ("a", "b"), groups) for model in models))


def counted(a, b):
    return cr.Data([1.0, 2.0], ["a", "b"], count=[a, b])


def binomial_statistic(a, b):
    return 2 * (stats.binom.logpmf(a, a + b, a / (a + b)) - stats.binom.logpmf(a, a + b, 0.5))


def test_nelsons_groups_match_an_independent_fitter(public):
    table = cr.group_tests(cr.read(public / "nelson_appliances_mode11.csv"))
    expected = {
        "one shape for all groups": (18.9377352, 2, 7.72187998e-05),
        "all groups alike": (28.3784494, 6, 7.97292295e-05),
        "all groups and causes alike": (32.7393998, 7, 2.96056645e-05),
        "every shape is 1": (19.055669, 3, 0.000266247525),
    }
    assert table.index.tolist() == list(expected)
    np.testing.assert_allclose(table[["statistic", "df", "pvalue"]], list(expected.values()), rtol=1e-6)
    np.testing.assert_allclose(table["full_loglik"], -589.033653, atol=1e-6)
    assert set(table["status"]) == {"converged"}


def test_exponential_groups_match_the_poisson_deviance():
    data = cr.Data([1, 2, 3, 5], [*"abab"], count=[7, 3, 4, 9], group=[*"xxyy"])
    failures, exposure = np.array([[7, 3], [4, 9]]), np.array([[13], [57]])
    rates = [failures.sum(axis=0) / exposure.sum(), failures.mean(axis=1).sum() / exposure.sum()]
    deviances = [2 * (failures * np.log(failures / (exposure * rate))).sum() for rate in rates]
    table = cr.group_tests(data, "exponential")
    assert table["df"].to_dict() == {"all groups alike": 2, "all groups and causes alike": 3}
    assert table["statistic"].tolist() == pytest.approx(deviances)

    ungrouped = cr.fit(cr.Data(data.time, data.cause, count=data.count), "exponential")
    test = cr.lr_test(ungrouped, cr.fit(data, "exponential"), resamples=400)
    assert (test.statistic, test.df) == pytest.approx((deviances[0], 2))
    assert test.simulated.mean() == pytest.approx(2, abs=0.5)


@given(st.integers(1, 500), st.integers(1, 500))
def test_equal_rates_give_the_binomial_statistic(a, b):
    test = cr.lr_test(cr.fit(counted(a, b), EQUAL_RATES), cr.fit(counted(a, b), "exponential"))
    assert (test.statistic, test.df) == pytest.approx((binomial_statistic(a, b), 1), abs=1e-8)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))


def test_the_bootstrap_gives_the_exact_binomial_p_value_where_chi_squared_does_not():
    fits = cr.fit(counted(1, 6), EQUAL_RATES), cr.fit(counted(1, 6), "exponential")
    test = cr.lr_test(*fits, resamples=4000, seed=1)
    assert test.pvalue == pytest.approx(stats.binomtest(1, 7).pvalue, abs=0.02)
    assert cr.lr_test(*fits).pvalue < 0.05 < test.pvalue
    assert (test.resamples, test.usable) == (4000, 4000)
    assert "4,000 of 4,000" in repr(test)
    assert cr.lr_test(*fits, resamples=4000, seed=1).pvalue == test.pvalue
    assert cr.lr_test(*fits, resamples=4000, seed=2).pvalue != test.pvalue


def test_the_bootstrap_follows_a_given_design():
    fits = cr.fit(counted(1, 6), EQUAL_RATES), cr.fit(counted(1, 6), "exponential")
    test = cr.lr_test(*fits, resamples=200, design=cr.TypeII(failures=2))
    assert np.unique(test.simulated.round(6)) == pytest.approx([0, 4 * np.log(2)])
    assert test.pvalue == 1 / 201


def test_the_order_of_rows_and_causes_and_the_counts_do_not_matter():
    units = cr.Data([2.0] * 6 + [1.0], [*"bbbbbba"], causes=["b", "a"])
    test = cr.lr_test(cr.fit(counted(1, 6), EQUAL_RATES), cr.fit(units, "exponential"))
    assert test.statistic == pytest.approx(binomial_statistic(1, 6))


@pytest.mark.parametrize(
    ("null", "larger", "groups", "expected"),
    [
        ("exponential", "exp_weibull", (), 4),
        ("rayleigh", "exp_weibull", (), 4),
        ("weibull", "exp_weibull", (), 2),
        ("weibull_rate", "exp_weibull", (), 2),
        ("gen_exponential", "exp_weibull", (), 2),
        ("exponential", "gamma", (), 2),
        ("exponential", COMMON, (), 1),
        ("rayleigh", cr.Model("weibull_rate", shared=["shape"]), (), 1),
        ({"a": "exponential", "b": "rayleigh"}, "weibull", (), 2),
        (cr.Model("exp_weibull", fixed={"power": 1, "shape": 3}), COMMON, (), 1),
        (cr.Model("lognormal", pooled=["sigma"]), "lognormal", ("I", "II", "III"), 4),
        (cr.Model(IMPOSTOR, fixed={"a": {"rate": 2}}), IMPOSTOR, (), 1),
    ],
)
def test_degrees_of_freedom(null, larger, groups, expected):
    assert df(null, larger, groups) == expected


@pytest.mark.parametrize(
    ("null", "larger", "message"),
    [
        ("weibull", "exponential", "smaller model, first"),
        ("weibull", "weibull_rate", "are the same"),
        ("lognormal", "exp_weibull", "no special case.*cr.compare"),
        ("rayleigh", "gen_exponential", "no special case"),
        ("exponential", "gompertz", "only the limit"),
        ({"a": "exponential", "b": "rayleigh"}, COMMON, "ties 'shape'"),
        (EQUAL_RATES, cr.Model("weibull", fixed={"shape": 2}), "fixes 'shape'"),
        (IMPOSTOR, "weibull", "family of your own"),
    ],
)
def test_models_that_are_not_nested_are_refused(null, larger, message):
    with pytest.raises(cr.InputError, match=message):
        df(null, larger)


def test_bad_requests_are_refused():
    null, full = cr.fit(counted(1, 6), EQUAL_RATES), cr.fit(counted(1, 6), "exponential")
    later = cr.Data([1.0, 2.5], ["a", "b"], count=[1, 6])
    one_group = cr.fit(cr.Data([1, 2, 3, 4], [*"abab"], group=[*"xxyy"]), "exponential").group("x")
    for call, message in (
        (lambda: cr.lr_test(null, one_group), "all the groups"),
        (lambda: cr.lr_test(null, cr.fit(counted(2, 6), "exponential")), "different data"),
        (lambda: cr.lr_test(null, cr.fit(later, "exponential")), "different data"),
        (lambda: cr.lr_test(EQUAL_RATES, full), "two results of cr.fit"),
        (lambda: cr.lr_test(null, full, design=cr.TypeI(1.0)), "resamples="),
        (lambda: cr.lr_test(null, full, resamples=0), "1 or more"),
        (lambda: cr.lr_test(null, full, resamples=10**9), "past the limit"),
        (lambda: cr.group_tests(APPLIANCES), "two or more groups"),
        (lambda: cr.group_tests("field.csv"), "cr.Data"),
    ):
        with pytest.raises(cr.InputError, match=message):
            call()


def test_a_larger_model_that_fits_worse_is_refused():
    null, full = cr.fit(APPLIANCES, "exponential"), cr.fit(APPLIANCES, "weibull")
    full._solution.objective_value[0] = null.loglik - 0.01
    with pytest.raises(cr.InputError, match="fits worse"):
        cr.lr_test(null, full)


def test_an_absent_cause_warns_and_the_bootstrap_serves():
    fits = cr.fit(counted(0, 6), EQUAL_RATES), quiet_fit(counted(0, 6), "exponential")
    with pytest.warns(cr.FitWarning, match="absent_cause. Pass resamples="):
        assert cr.lr_test(*fits).statistic == pytest.approx(12 * np.log(2))
    assert cr.lr_test(*fits, resamples=4000).pvalue == pytest.approx(2 / 64, abs=0.01)


def test_a_supremum_is_tested_with_a_warning():
    with pytest.warns(cr.FitWarning, match="larger model's status is no_maximum"):
        test = cr.lr_test(cr.fit(MICE, "weibull"), quiet_fit(MICE, "exp_weibull"))
    assert (test.statistic, test.df) == pytest.approx((2 * (201.956264 - 201.4208), 2), abs=0.04)


@pytest.mark.parametrize("stop", [600, 700])
@pytest.mark.parametrize("null", ["exponential", "weibull", "gen_exponential"])
def test_the_exponentiated_weibull_is_above_every_model_nested_in_it(null, stop):
    data = cr.datasets.mice(stop=stop, as_fitted=True)
    assert quiet_fit(data, "exp_weibull").loglik > cr.fit(data, null).loglik


def test_a_likelihood_without_a_bound_gives_no_test():
    tied = cr.Data([2.0] * 4, [*"abab"])
    with pytest.warns(cr.FitWarning, match="no test"):
        test = cr.lr_test(cr.fit(tied, "exponential"), quiet_fit(tied, "weibull"))
    assert np.isnan([test.statistic, test.pvalue]).all()

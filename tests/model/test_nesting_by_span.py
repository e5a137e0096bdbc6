"""Likelihood-ratio tests between regressions that have no term in common."""

import numpy as np
import pytest
from scipy import stats

import jaxcr as cr

LOAD = np.repeat([2.0, 3.0, 5.0, 9.0], 6)
LEVEL = np.repeat(list("pqrs"), 6)
TIMES = np.random.default_rng(11).exponential(100 / LOAD)


def fitted(order=slice(None), *, model, **covariates):
    columns = {name: column[order] for name, column in covariates.items()}
    return cr.fit(cr.Data(TIMES[order], ["a"] * 24, covariates=columns), cr.Model("exponential", **model))


def cell_loglik(labels):
    """Of one exponential life for each label."""
    return sum(-(labels == one).sum() * (1 + np.log(TIMES[labels == one].mean())) for one in set(labels))


@pytest.fixture(scope="module")
def free():
    return fitted(model={"life": "level"}, load=LOAD, level=LEVEL)


def test_a_law_is_nested_in_a_free_life_at_each_level(free):
    law = fitted(model={"life": "log(load)"}, load=LOAD, level=LEVEL)
    test = cr.lr_test(law, free)
    assert test.df == 2
    assert test.statistic == pytest.approx(2 * (cell_loglik(LEVEL) - law.loglik))
    with pytest.raises(cr.InputError, match="Put the null"):
        cr.lr_test(free, law)


def test_the_data_may_list_other_covariates_in_another_order(free):
    halves = np.where(LOAD < 4, "p", "q")
    merged = fitted(np.random.default_rng(0).permutation(24), model={"life": "level"}, level=halves)
    test = cr.lr_test(merged, free)
    assert (test.df, test.statistic) == (2, pytest.approx(2 * (cell_loglik(LEVEL) - cell_loglik(halves))))
    with pytest.raises(cr.InputError, match="different names"):
        cr.lr_test(merged, free, resamples=9)


def test_an_unrelated_column_is_not_nested_even_under_the_same_name(free):
    with pytest.raises(cr.InputError, match="not nested"):
        cr.lr_test(fitted(model={"life": "level"}, level=np.tile(["p", "q"], 12)), free)
    with pytest.raises(cr.InputError, match="not nested"):
        cr.lr_test(fitted(model={"life": "log(dose)"}, dose=LOAD + 1e-3 * np.arange(24)), free)


@pytest.mark.slow
def test_a_span_crosses_roles_and_respects_fixed_values(free):
    assert cr.lr_test(fitted(model={"hazard": "load"}, load=LOAD), free).df == 2
    pinned = fitted(model={"life": "level", "fixed": {"rate": 0.02}}, load=LOAD, level=LEVEL)
    with pytest.raises(cr.InputError, match="fixes 'rate'"):
        cr.lr_test(fitted(model={"life": "log(load)", "fixed": {"rate": 0.02}}, load=LOAD), pinned)
    assert (
        cr.lr_test(fitted(model={"life": "log(load / 2)", "fixed": {"rate": 0.02}}, load=LOAD), pinned).df
        == 2
    )


@pytest.mark.slow
def test_the_bootstrap_of_a_lack_of_fit_test_is_near_its_chi_squared_law(free):
    law = fitted(slice(None, None, -1), model={"life": "log(load)"}, load=LOAD)
    test = cr.lr_test(law, free, resamples=400)
    assert test.usable == 400
    assert test.simulated.mean() == pytest.approx(2, abs=0.35)


@pytest.mark.slow
def test_masking_chances_nest_only_where_both_likelihoods_count_them():
    first = ["a"] * 6 + ["b"] * 8 + ["?"] * 10
    data = cr.Data(TIMES, first[:14] + ["a"] * 8 + ["b"] * 2, reported=first)
    plain, known, equal, own = (
        cr.fit(data, cr.Model("exponential", masking=masking))
        for masking in (None, cr.Masking({"a": 0.5, "b": 0.2}), "equal", "estimated")
    )
    # Every masked failure is resolved, so the test is that of independence in a table of two by two.
    table = stats.chi2_contingency([[6, 8], [8, 2]], correction=False, lambda_="log-likelihood")
    assert cr.lr_test(equal, own).pvalue == pytest.approx(table.pvalue)
    assert cr.lr_test(known, own).df == 2
    with pytest.raises(cr.InputError, match="ties the masking chances"):
        cr.lr_test(known, equal)
    with pytest.raises(cr.InputError, match='masking="equal"'):
        cr.lr_test(plain, own)

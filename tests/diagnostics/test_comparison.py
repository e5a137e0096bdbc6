import itertools

import numpy as np
import pytest

import jaxcr as cr

FAMILIES = ["exponential", "weibull"]
APPLIANCES, MICE = cr.datasets.appliances(), cr.datasets.mice(stop=700, as_fitted=True)


def test_rows_are_the_fits_in_order_of_aic():
    table = cr.compare(APPLIANCES, FAMILIES)
    assert table.index.tolist() == ["weibull", "exponential"]
    assert table["rank"].tolist() == [1, 2]
    for row in table.itertuples():
        fit = cr.fit(APPLIANCES, row.model)
        assert (row.n_params, row.status) == (fit.n_params, "converged")
        assert (row.loglik, row.aic, row.bic) == pytest.approx((fit.loglik, fit.aic, fit.bic))
        assert row.delta == pytest.approx(fit.aic - table["aic"].min())


def test_bic_can_choose_another_model():
    models = {"own": "weibull", "mixed": cr.Model({"other": "exponential", "sarcoma": "weibull"})}
    assert cr.compare(MICE, models).index[0] == "own"
    by_bic = cr.compare(MICE, models, criterion="bic")
    assert by_bic.index[0] == "mixed"
    assert by_bic["delta"].tolist() == pytest.approx((by_bic["bic"] - by_bic["bic"].min()).tolist())


def test_a_fit_without_a_maximum_is_shown_but_not_ranked():
    table = cr.compare(MICE, ["exp_weibull", "exponential"])
    assert table.loc["exp_weibull", "aic"] < table.loc["exponential", "aic"]
    assert table["status"].to_dict() == {"exponential": "converged", "exp_weibull": "no_maximum"}
    assert table["rank"].isna().tolist() == table["delta"].isna().tolist() == [False, True]
    with pytest.warns(cr.FitWarning, match="none is ranked"):
        cr.compare(MICE, "exp_weibull")


@pytest.mark.parametrize("by_cause", [False, True])
def test_a_model_that_refuses_the_data_is_listed_with_the_reason(by_cause):
    data = cr.Data([0, 1, 2, 3, 5], ["a", "b", "a", "b", "a"])
    table = cr.compare(data, FAMILIES[::-1], by_cause=by_cause)
    assert table["status"].tolist()[:2] == ["converged", "refused"]
    assert "time 0" in table["note"].iloc[1]
    assert table["loglik"].iloc[0] == pytest.approx(3 * np.log(3 / 11) + 2 * np.log(2 / 11) - 5)
    with pytest.raises(cr.InputError, match="time 0"):
        cr.compare(data, ["weibull"], by_cause=by_cause)


@pytest.mark.parametrize("data", [MICE, APPLIANCES], ids=["unmasked", "masked"])
def test_families_by_cause_agree_with_trying_every_combination(data):
    table = cr.compare(data, FAMILIES, by_cause=True, criterion="bic")
    models = (
        cr.Model(dict(zip(data.causes, pair, strict=True))) for pair in itertools.product(FAMILIES, repeat=2)
    )
    bic = {model: cr.fit(data, model).bic for model in models}
    assert table["model"].iloc[0] == min(bic, key=bic.get)
    assert table["bic"].tolist() == pytest.approx([bic[model] for model in table["model"]])
    assert table.index.names == ["cause", "family"]


def test_a_cause_outside_every_candidate_set_is_fitted_apart():
    cause = np.where(APPLIANCES.cause == "?", "mode9|other", APPLIANCES.cause)
    cause[np.flatnonzero(cause == "other")[::3]] = "a"
    data = cr.Data(APPLIANCES.time, cause)
    best = cr.compare(data, FAMILIES, by_cause=True).iloc[0]
    assert best["loglik"] == pytest.approx(cr.fit(data, best["model"]).loglik)


def test_bad_requests_are_refused_before_any_fit():
    linked = cr.Data(np.arange(1, 8), [*"abcdef", "?"], causes=list("abcdef"))
    for call, message in (
        (lambda: cr.compare(linked, by_cause=True), "past the limit"),
        (lambda: cr.compare(MICE, [cr.Model("weibull", shared=["shape"])], by_cause=True), "only families"),
        (lambda: cr.compare(MICE, ["weibul"]), "Did you mean"),
        (lambda: cr.compare(MICE, []), "empty"),
        (lambda: cr.compare(MICE, criterion="dic"), "criterion"),
        (lambda: cr.compare("field.csv"), "cr.read"),
        (lambda: cr.compare(cr.Data([1], ["censored"])), "no failures"),
    ):
        with pytest.raises(cr.InputError, match=message):
            call()

"""Published data sets, against the figures of an independent SciPy fitter."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcr as cr

pytestmark = pytest.mark.slow

ENTRIES = json.loads(Path(__file__).parent.with_name("reference_fits.json").read_text())["fits"]


def load(entry, request):
    if entry["file"] == "appliances.csv":
        return cr.datasets.appliances()
    if "stop" in entry:
        return cr.datasets.mice(stop=entry["stop"], as_fitted="as_fitted" in entry["file"])
    frame = pd.read_csv(request.getfixturevalue("public") / entry["file"])
    frame = frame[frame.group == entry["group"]] if "group" in entry else frame
    return cr.Data(frame.time, frame.cause, count=frame.get("count"), entry=frame.get("entry"))


def name(entry):
    parts = [
        entry["file"][:-4],
        entry.get("stop"),
        entry.get("group"),
        *dict.fromkeys(entry["families"].values()),
    ]
    return "-".join(map(str, filter(None, parts)))


@pytest.mark.parametrize("entry", ENTRIES, ids=name)
def test_a_reference_fit(entry, request):
    fit = cr.fit(load(entry, request), cr.Model(entry["families"], shared=entry["shared"]))
    assert fit.status == "converged"
    # The figures are stored to nine digits, which past 1000 is coarser than their accuracy.
    assert fit.loglik == pytest.approx(entry["loglik"], abs=1e-6 if entry["loglik"] > -1000 else 5e-6)
    for cause in entry["families"]:
        assert fit.params[cause] == pytest.approx(entry["params"][cause], rel=1e-5, abs=0)
        assert fit.se[cause] == pytest.approx(entry["se"][cause], rel=1e-3, abs=0)
        assert fit.estimate(cr.relative_risk(cause)) == pytest.approx(entry["relative_risk"][cause], abs=1e-6)


def test_information_criteria_count_censored_units():
    fit = cr.fit(cr.datasets.mice(stop=700), "weibull")
    assert fit.aic == pytest.approx(8 + 2 * 201.842712, abs=1e-5)
    assert fit.bic == pytest.approx(4 * np.log(77) + 2 * 201.842712, abs=1e-5)


@pytest.mark.parametrize(("as_fitted", "supremum"), [(True, -201.4208), (False, -201.2775)])
def test_a_ridge_is_no_maximum(as_fitted, supremum):
    with pytest.warns(cr.FitWarning, match="no_maximum"):
        fit = cr.fit(cr.datasets.mice(stop=700, as_fitted=as_fitted), "exp_weibull")
    assert fit.status == "no_maximum"
    assert fit.loglik == pytest.approx(supremum, abs=1e-4)
    assert fit.summary().estimate.isna().all()


def test_a_very_flat_maximum_is_found():
    fit = cr.fit(cr.datasets.mice(stop=600, as_fitted=True), "exp_weibull")
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(-176.8611, abs=1e-4)
    assert sorted(own["shape"] for own in fit.params.values()) == pytest.approx([6.9, 7.9], abs=0.1)


@pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")
@pytest.mark.parametrize("as_fitted", [False, True])
@pytest.mark.parametrize("stop", [600, 700, None])
def test_a_model_is_never_below_one_nested_in_it(stop, as_fitted):
    data = cr.datasets.mice(stop=stop, as_fitted=as_fitted)
    least, weibull, generalized, most = (
        cr.fit(data, family).loglik for family in ("exponential", "weibull", "gen_exponential", "exp_weibull")
    )
    assert least <= min(weibull, generalized)
    assert max(weibull, generalized) <= most


@pytest.mark.parametrize("shared", [[], ["shape"]])
def test_ten_causes_in_three_groups(public, shared):
    frame = pd.read_csv(public / "nelson_appliances.csv", dtype={"cause": str})
    with pytest.warns(cr.FitWarning):
        fit = cr.fit(cr.Data(frame.time, frame.cause, group=frame.group), cr.Model("weibull", shared=shared))
    assert fit.n_params == 3 * (11 if shared else 20)
    for group, rows in frame.groupby("group"):
        time = rows.time.to_numpy(float)
        for cause, found in fit.params[group].items():
            own = (rows.cause == cause).to_numpy()
            if not own.any():
                assert found["scale"] == np.inf
            elif not shared and time[own].min() == time.max():
                assert np.isnan(found["shape"])
            else:  # the Weibull's likelihood equations
                powers, informative = time ** found["shape"], rows.cause != "censored" if shared else own
                assert (powers / found["scale"] ** found["shape"]).sum() == pytest.approx(own.sum())
                gap = np.average(np.log(time), weights=powers) - np.log(time[informative]).mean()
                assert found["shape"] * gap == pytest.approx(1)

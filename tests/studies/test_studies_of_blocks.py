"""Studies and fits with masking chances, and with right truncation."""

import numpy as np
import pytest

import jaxcr as cr

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")]

RATES = {"a": {"rate": 1.0}, "b": {"rate": 2.0}}
ESTIMATED = cr.Model("exponential", masking="estimated")
UNEQUAL = cr.Masking({"a": 0.5, "b": 0.05}, resolved=0.4)


def test_a_study_of_estimated_chances_matches_their_closed_form():
    design = {"n": 60, "replicates": 40, "masking": UNEQUAL}
    study, batch = (
        cr.study(ESTIMATED, RATES, targets={}, **design),
        cr.simulate("exponential", RATES, **design),
    )
    assert study.table["truth"].tolist() == pytest.approx([1, 2, 0.5, 0.05])
    masked = batch.reported == "?"
    found = np.array([(masked & (batch.cause == cause)).sum(axis=1) for cause in "ab"])
    hidden = masked.sum(axis=1) * found / found.sum(axis=0)
    known = np.array([(batch.reported == cause).sum(axis=1) for cause in "ab"])
    estimates = study.estimates()
    assert estimates.iloc[:, 2:4].to_numpy() == pytest.approx((hidden / (hidden + known)).T, abs=1e-6)
    assert list(estimates["status"] == "boundary") == list((found == 0).any(axis=0))
    assert 0 < (found == 0).any(axis=0).sum() < 40


@pytest.mark.parametrize("share", [0.03, 0.3, 0.9])
def test_without_a_second_stage_proportional_hazards_leave_the_chances_unidentified(share):
    batch = cr.simulate("exponential", RATES, n=200, replicates=5, masking=share)
    fits = cr.fit_many(batch, ESTIMATED)
    assert set(fits.status) == {"unidentified"}
    assert fits.estimate(cr.mean_life()) == pytest.approx(batch.time.mean(axis=1))
    assert any("second stage" in note for note in fits[0].notes)


def test_a_study_under_right_truncation_names_what_it_leaves_out(tmp_path):
    truth, design = {"a": {"rate": 0.5}}, {"n": 20, "replicates": 100, "until": 1.0}
    study = cr.study("exponential", truth, checkpoint=tmp_path, **design)
    batch = cr.simulate("exponential", truth, **design)
    # A truncated exponential has a maximum only if the mean time is in the first half.
    lost = batch.time.mean(axis=1) >= 0.5
    assert list(study.estimates()["status"] == "no_maximum") == list(lost)
    assert study.cautions["replicates"][0] == lost.sum()
    notes = " ".join(cr.fit(batch[int(lost.argmax())], "exponential").notes)
    assert "'a.rate' runs to 0" in notes and "right truncation" in notes
    with pytest.raises(cr.InputError, match="another study"):
        cr.study("exponential", truth, checkpoint=tmp_path, **design | {"until": 2.0})


@pytest.mark.parametrize("method", ["em", "fixed-point"])
def test_the_classical_algorithms_refuse_right_truncation(method):
    with pytest.raises(cr.InputError, match="right truncation"):
        cr.fit(cr.Data([1.0, 2.0, 3.0], list("aba"), until=9), "exponential", method=method)

"""What a study says of the replicates that it leaves out, and of the few that rule an MSE."""

import io

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcr as cr

RARE = {"a": {"rate": 1.0}, "b": {"rate": 0.15}}
DESIGN = {"n": 12, "replicates": 200, "seed": 5}
TARGETS = {"life": cr.mean_life(cause="b")}


@pytest.fixture(scope="module")
def unseen():
    """How many replicates have no failure of b."""
    return int((cr.simulate("exponential", RARE, **DESIGN).cause != "b").all(axis=1).sum())


@pytest.fixture(scope="module")
def study(unseen):
    with pytest.warns(
        cr.FitWarning, match=f"estimates of 'life' left out {unseen} of the 200 .*{unseen} absent_cause"
    ):
        return cr.study("exponential", RARE, targets=TARGETS, **DESIGN)


def test_each_measure_that_lacks_replicates_is_listed(study, unseen):
    found = study.cautions.query("kind == 'left_out'")[["target", "measure", "replicates"]]
    # A rate of 0 is an estimate, but has no standard error.
    assert found.to_numpy().tolist() == [["b.rate", "mean_se", unseen], ["life", "", unseen]]
    assert "caution" not in study.table


def test_printed_and_exported_tables_carry_the_mark(study, unseen, tmp_path):
    study.save(tmp_path / "result.npz")
    for result in (study, cr.Study.load(tmp_path / "result.npz")):
        assert f"{unseen} left out" in repr(result) and f"{unseen} left out" in result._repr_html_()
        marks = pd.read_csv(io.StringIO(result.to_csv()), index_col="target")["caution"]
        assert pd.isna(marks["a.rate"]) and marks["life"].startswith(f"{unseen} left out")
        for text, mark in (
            (result.to_markdown(measures=["bias"]), "†"),
            (result.to_latex(measures=["bias"]), r"\dag"),
        ):
            marked = [line for line in text.splitlines() if mark in line]
            assert len(marked) == 2 and "life" in marked[0] and "left out" in marked[1]


def test_a_sound_study_has_no_caution():
    study = cr.study(
        "exponential", {"a": {"rate": 1.0}, "b": {"rate": 1.0}}, n=16, replicates=200, targets={}
    )
    assert study.cautions.empty and not study.notes
    assert "caution" not in repr(study) + study.to_csv() and "†" not in study.to_markdown()


def test_the_replicates_that_make_most_of_an_mse_are_named():
    truth, design = {"a": {"rate": 1.0}}, {"n": 12, "replicates": 300}
    totals = cr.simulate("exponential", truth, **design).time.sum(axis=1)
    shortest = np.argsort(totals)[:3]
    cut = totals[shortest[1:]].mean()

    def wild(rows):
        total = rows.count @ rows.time
        return {"a": {"rate": jnp.where(total < cut, 1000.0, 12) / total}}

    with pytest.warns(
        cr.FitWarning, match=rf"mse of 'a.rate' comes from 1 of the 300 .*number {shortest[0]}\)"
    ):
        study = cr.study(
            "exponential", truth, targets={}, estimators={"mle": cr.MLE(), "wild": wild}, **design
        )
    assert study.cautions[["estimator", "kind"]].to_numpy().tolist() == [["wild", "few_dominate"]]
    assert ["‡" in line for line in study.to_markdown(measures=["mse"]).splitlines()[2:4]] == [False, True]


@pytest.mark.slow
def test_bayes_estimates_that_do_not_exist_are_counted(unseen):
    # With no failure the posterior of b's rate is an exponential, under which its inverse has no mean.
    estimators = {"bayes": cr.Bayes({"rate": cr.prior.gamma(1, 1)})}
    with pytest.warns(
        cr.FitWarning, match=r"estimates of 'life' left out \d+ of the 200 replicates \(\d+ undefined"
    ):
        study = cr.study("exponential", RARE, targets=TARGETS, estimators=estimators, **DESIGN)
    assert study.cautions.query("target == 'life' and kind == 'left_out'")["replicates"].max() >= 0.8 * unseen


@pytest.mark.slow
def test_maxima_beside_a_spike_are_counted_alike_in_a_study_and_a_batch(tmp_path):
    truth = {"a": {"shape": 1.2, "scale": 1.0}, "b": {"shape": 1.5, "scale": 3.0}}
    design = {"n": 30, "replicates": 300, "masking": 0.6}
    with pytest.warns(cr.FitWarning) as caught:
        fits = cr.fit_many(cr.simulate("weibull", truth, **design), "weibull")
    steep = np.flatnonzero(fits.params["b"]["shape"] > 40)
    assert len(steep) and all(any("last few failures" in note for note in fits[int(i)].notes) for i in steep)
    count = sum(
        any("last few failures" in note for note in fit.notes) for fit in map(fits.__getitem__, range(300))
    )
    assert count < 60 and any("last few failures" in str(own.message) for own in caught)
    for _ in ("computed", "resumed"):
        with pytest.warns(
            cr.FitWarning, match=f"in {count} of the 300 replicates the maximum rests on the last few"
        ):
            cr.study("weibull", truth, targets={}, checkpoint=tmp_path, **design)


def test_subscripts_and_a_minus_sign_are_typeset():
    label = "\N{GREEK SMALL LETTER LAMDA}₁₂ = \N{MINUS SIGN}1, x⁻²"
    study = cr.study("exponential", [(label, {"a": {"rate": 1.0}})], n=12, replicates=10, targets={})
    assert r"$\lambda$$_{12}$ = $-$1, x$^{-2}$" in study.to_latex()
    assert study.to_latex().isascii()


@pytest.mark.slow
def test_levels_in_kelvins_are_doubted():
    model = cr.Model("exponential", life="arrhenius(oven)")
    truth = {"a": {"rate": 1.0, "life:arrhenius(oven)": 0.1}}
    with pytest.warns(cr.FitWarning, match="kelvins"):
        cr.study(model, truth, n=10, replicates=3, levels={"oven": [353.15, 398.15]})

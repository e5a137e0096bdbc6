"""The product of spacings, and estimators side by side in a study."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import jaxcr
from matplotlib.figure import Figure
from scipy import optimize, stats
from stored_studies import closed_form, with_estimators

import jaxcr as cr
from jaxcr._studies import specification

TRUTH = {"a": {"rate": 1.0}, "b": {"rate": 2.0}}
STUDY_FILE = """
version = 1
model = "exponential"
n = [20, 30]
replicates = 40
intervals = ["wald", "equal-tailed"]
prior = {rate = "gamma:1,0.5"}
settings.only = {a = {rate = 1}, b = {rate = 2}}
schemes.hybrid = {kind = "hybrid", time = 0.5, censored = 0.2, at_least = 12}
targets.life = {kind = "mean_life"}
estimators.mle = {kind = "mle"}
estimators.mps = {kind = "mps"}
estimators.bayes = {kind = "bayes"}
estimators.linex = {kind = "bayes", loss = "linex:2", prior = {a.rate = "gamma:1,0.5", b.rate = "gamma:1,0.5"}}
"""


@pytest.fixture(scope="module")
def study():
    return with_estimators()


def test_spacings_solve_a_threshold_weibull_whose_likelihood_has_no_maximum():
    times = np.sort(stats.weibull_min(0.7, 500, 2000).rvs(30, random_state=1))
    found = cr.fit(cr.Data(times, ["a"] * 30), "weibull3", estimator=cr.MPS())
    shape, scale, threshold = found.params["a"].values()

    def loss(x):
        law = stats.weibull_min(np.exp(x[0]), times[0] - np.exp(x[2]), np.exp(x[1]))
        return -np.log(np.diff([0, *law.cdf(times), 1])).sum()

    best = optimize.minimize(loss, [0, 7, 2], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    assert found.converged and shape < 1
    assert [shape, scale, times[0] - threshold] == pytest.approx(np.exp(best.x), rel=1e-4)


def test_spacings_take_censoring_masking_and_ties():
    data = cr.Data([4.0, 1, 2, 2, 3, 6, 7], ["a", "a", "b", "?", "censored", "b", "censored"])
    fit, rate = cr.fit(data, "exponential", estimator=cr.MPS()), cr.parameter("a", "rate")

    def loss(x):
        a, b = np.exp(x)
        spacings = -np.diff([1, *np.exp(-(a + b) * np.array([1, 2, 4, 6])), 0])
        tie, shares = (a + b) * np.exp(-2 * (a + b)), (a * b / (a + b) ** 2) ** 2
        return -np.log(spacings.prod() * tie * shares) + (a + b) * (3 + 7)

    best = optimize.minimize(loss, [-2, -2], tol=1e-10).x
    steps = 1e-3 * np.eye(2)
    curvature = [
        [sum(i * j * loss(best + i * u + j * v) for i in (1, -1) for j in (1, -1)) for u in steps]
        for v in steps
    ]
    error = np.exp(best[0]) * np.linalg.inv(np.array(curvature) / 4e-6)[0, 0] ** 0.5
    assert (fit.estimate(rate), fit.se["a"]["rate"]) == pytest.approx((np.exp(best[0]), error), rel=1e-4)
    for needs_likelihood in (lambda: fit.aic, lambda: fit.interval(rate, method="profile")):
        with pytest.raises(cr.InputError, match="likelihood"):
            needs_likelihood()
    with pytest.raises(cr.InputError, match="late entry"):
        cr.fit(cr.Data([1.0, 2], ["a", "a"], entry=[0.5, 0]), "exponential", estimator=cr.MPS())


def test_a_bootstrap_of_spacings_refits_by_spacings():
    data = cr.simulate("exponential", TRUTH, n=30)[0]
    rate = cr.parameter("a", "rate")
    found = cr.fit(data, "exponential", estimator=cr.MPS()).interval(rate, method="boot-p", resamples=99)
    again = cr.fit_many(found.bootstrap.fits.batch, "exponential", estimator=cr.MPS())
    assert found.resampling == "parametric" and found.lower < found.estimate < found.upper
    assert found.bootstrap.estimate(rate) == pytest.approx(again.estimate(rate))


def test_each_estimator_sees_the_same_replicates(study):
    sets = [study.replicate(index, n=20) for index in range(40)]
    own, failures, total = np.array(
        [
            [one.count @ (one.cause == "a"), one.count @ (one.cause != "censored"), one.count @ one.time]
            for one in sets
        ]
    ).T
    found = {name: study.estimates(n=20, estimator=name) for name in ("mle", "mps", "bayes", "linex", "mine")}
    spacings = cr.fit_many(sets, "exponential", estimator=cr.MPS()).params["a"]["rate"]
    for name, expected in (("mle", own / total), ("mine", own / total), ("mps", spacings)):
        np.testing.assert_allclose(found[name]["a.rate"], expected, rtol=1e-6)
    np.testing.assert_allclose(found["bayes"]["a.rate"], (own + 1) / (total + 0.5), rtol=0.01)
    np.testing.assert_allclose(
        found["linex"]["a.rate"], (own + 1) * np.log1p(2 / (total + 0.5)) / 2, rtol=0.01
    )
    # The life at the posterior means would have failures + 2 below.
    np.testing.assert_allclose(found["bayes"]["life"], (total + 0.5) / (failures + 1), rtol=0.005)

    cell = "n == 20 and target == 'a.rate' and estimator == 'bayes'"
    row, excess = (
        study.table.query(cell).iloc[0],
        (found["bayes"]["a.rate"] - 1) ** 2 - (own / total - 1) ** 2,
    )
    assert row[["mse_difference", "mse_difference_mcse", "usable_pairs"]].tolist() == pytest.approx(
        [excess.mean(), stats.sem(excess), 40]
    )
    lower, upper = stats.gamma(own + 1, scale=1 / (total + 0.5)).interval(0.95)
    assert study.coverage.query(cell)["length"].item() == pytest.approx((upper - lower).mean(), rel=0.005)


def test_intervals_and_tests_go_to_the_estimators_that_they_suit(study):
    pairs = set(zip(study.coverage["estimator"], study.coverage["method"], strict=True))
    assert pairs == {("mle", "wald"), ("mps", "wald"), ("bayes", "equal-tailed"), ("linex", "equal-tailed")}
    assert set(study.tests["estimator"]) == {"mle"}
    scheme = study.replicate(0, n=20).design.censoring
    plain = cr.study(
        "exponential", TRUTH, n=[20, 30], replicates=40, censoring=scheme, targets={"life": cr.mean_life()}
    )
    assert "estimator" not in plain.table
    own = study.table.query("estimator == 'mle'").reset_index()
    pd.testing.assert_frame_equal(own[plain.table.columns], plain.table, rtol=1e-6)


def test_tables_and_plots_compare_the_estimators(study):
    rows = [line.split(" & ") for line in study.to_latex(measures="mse").splitlines()[4:9]]
    assert [row[2] for row in rows] == ["mle", "mps", "bayes", "linex", "mine"]
    assert "mse_difference" in repr(study) and "mse\\_difference" in study.to_latex()
    ax = cr.plot.mse(study, target="life", estimator=["mle", "bayes"], ax=Figure().add_subplot())
    drawn = [line.get_ydata().tolist() for line in ax.lines if line.get_gid() == "mse"]
    assert drawn == [
        study.table.query(f"target == 'life' and estimator == '{name}'")["mse"].tolist()
        for name in ("mle", "bayes")
    ]
    with pytest.raises(cr.InputError, match="estimator="):
        study.estimates(n=20)


def test_a_checkpoint_extends_and_estimators_with_one_prior_share_a_posterior(study, tmp_path, monkeypatch):
    calls, sample = [], specification.sample
    monkeypatch.setattr(specification, "sample", lambda *a, **k: calls.append(k) or sample(*a, **k))
    with_estimators(replicates=25, checkpoint=tmp_path)
    assert len(calls) == 2
    pd.testing.assert_frame_equal(with_estimators(checkpoint=tmp_path).table, study.table)
    other = {"mle": cr.MLE(), "bayes": cr.Bayes({"rate": cr.prior.gamma(1, 0.6)})}
    with pytest.raises(cr.InputError, match="differs in its estimators"):
        with_estimators(checkpoint=tmp_path, estimators=other)


def test_a_study_file_names_estimators_and_priors(study, tmp_path):
    (path := tmp_path / "study.toml").write_text(STUDY_FILE)
    found = pd.DataFrame(jaxcr("study", path, "--json").json["table"])
    expected = study.table.query("estimator != 'mine'")
    assert found["estimator"].tolist() == expected["estimator"].tolist()
    np.testing.assert_allclose(found["mse"], expected["mse"], rtol=1e-6)
    assert "linex" in jaxcr("study", path).out
    for old, new, message in (
        ('{rate = "gamma:1,0.5"}', '{rate = "gama:1,0.5"}', "prior.rate: Unknown prior 'gama'"),
        ('prior = {rate = "gamma:1,0.5"}', "", "estimators.bayes.prior is missing"),
        ('estimators.bayes = {kind = "bayes"}', "", "No estimator uses the prior"),
        ("linex:2", "linex", "estimators.linex: The loss 'linex' must have the form linex:C"),
    ):
        path.write_text(STUDY_FILE.replace(old, new))
        assert message in jaxcr("study", path).err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": [cr.MLE()]}, "a label"),
        ({"estimators": {"mine": closed_form}, "intervals": ["wald"]}, "suits no estimator"),
        ({"intervals": ["hpd"]}, "needs a posterior"),
        ({"estimators": {"b": cr.Bayes({})}}, "'b': There is no prior"),
        ({"estimators": {"mine": lambda rows: {"a": {"rate": 1.0}}}}, "'b.rate'"),
        ({"estimators": {"mine": lambda rows: rows.time[rows.time > 1]}}, "jnp.where"),
    ],
)
def test_a_faulty_choice_of_estimators_is_named(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.study("exponential", TRUTH, n=20, replicates=40, **options)


def test_files_of_version_2_still_open(study, tmp_path, monkeypatch):
    stored = Path(__file__).parent.with_name("stored")
    old = cr.Study.load(stored / "result-2.npz")
    pd.testing.assert_frame_equal(*(one.estimates(n=30, estimator="mps") for one in (old, study)), rtol=1e-5)
    np.testing.assert_allclose(old.table["mse"], study.table["mse"], rtol=0.01)
    monkeypatch.setattr(
        specification.Specification, "run", lambda *_: pytest.fail("a block was computed again")
    )
    resumed = with_estimators(checkpoint=shutil.copytree(stored / "checkpoint-2", tmp_path / "run"))
    pd.testing.assert_frame_equal(resumed.table[old.table.columns], old.table)

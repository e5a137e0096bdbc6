"""Masking that depends on the cause: simulated, known, estimated, and resolved by a second stage."""

import jax
import numpy as np
import pandas as pd
import pytest
from command_line import jaxcr, written
from scipy import optimize, stats

import jaxcr as cr

pytestmark = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")

RATES = {"a": {"rate": 1.0}, "b": {"rate": 2.0}}
MASKING = cr.Masking({"a": 0.4, "b": 0.1}, resolved=0.3)
ESTIMATED = cr.Model("exponential", masking="estimated")
# Known at once; reported as "?" and then found; left masked; running.
TWO_STAGES = cr.Data(
    [1.0, 2, 3, 4, 5, 6],
    ["a", "b", "a", "b", "?", "censored"],
    reported=["a", "b", "?", "?", "?", "censored"],
    count=[20, 45, 8, 2, 15, 10],
)


@pytest.fixture(scope="module")
def fit():
    return cr.fit(TWO_STAGES, ESTIMATED)


def test_a_simulation_hides_and_resolves_with_the_stated_chances():
    masking = cr.Masking({"a": 0.3, "b": 0.1, "c": 0.0}, sets={"a|b": {"a": 0.2, "b": 0.5}}, resolved=0.4)
    truth = RATES | {"c": {"rate": 1.0}}
    batch = cr.simulate("exponential", truth, n=200, replicates=100, masking=masking)
    found = pd.Series(zip(batch.reported.ravel(), batch.cause.ravel(), strict=True)).value_counts()
    shares = {"a": 0.25, "b": 0.5, "c": 0.25}
    expected = {("a", "a"): 0.125, ("b", "b"): 0.2, ("c", "c"): 0.25}
    for name, chances in {"?": {"a": 0.3, "b": 0.1}, "a|b": masking.sets["a|b"]}.items():
        expected |= {(name, cause): 0.4 * shares[cause] * chance for cause, chance in chances.items()}
        expected[name, name] = 0.6 * sum(shares[cause] * chance for cause, chance in chances.items())
    assert set(found.index) == set(expected)
    assert stats.chisquare(found[list(expected)], 20_000 * np.array(list(expected.values()))).pvalue > 0.01


def test_equal_chances_by_cause_give_the_same_tests_as_one_share():
    one, by_cause = (
        cr.simulate("exponential", RATES, n=200, masking=masking).cause
        for masking in (0.25, cr.Masking({"a": 0.25, "b": 0.25}))
    )
    assert (one == by_cause).all()


def test_a_second_stage_gives_the_closed_form(fit):
    failures = {"a": 20 + 25 * 8 / 10, "b": 45 + 25 * 2 / 10}
    exposure = TWO_STAGES.count @ TWO_STAGES.time
    assert fit.converged and fit.n_params == 4
    for cause, found in (("a", 8), ("b", 2)):
        assert fit.params[cause]["rate"] == pytest.approx(failures[cause] / exposure)
        chance = 25 * found / (10 * failures[cause])
        assert fit.masking["?"][cause] == pytest.approx(chance)
        assert fit.estimate(cr.masking_chance(cause, "?")) == pytest.approx(chance)
    assert fit.cause_probabilities()["a"].tolist() == pytest.approx([0.8])


def test_proportional_hazards_cannot_tell_the_chances_without_a_second_stage():
    data = cr.Data(TWO_STAGES.time, TWO_STAGES.reported, count=TWO_STAGES.count)
    fit = cr.fit(data, ESTIMATED)
    assert (
        fit.status == "unidentified" and np.isnan(fit.masking["?"]["a"]) and np.isnan(fit.params["a"]["rate"])
    )
    assert fit.estimate(cr.mean_life()) == pytest.approx(data.count @ data.time / 90)


def test_a_cause_that_the_second_stage_never_finds_has_its_chance_on_the_boundary():
    fit = cr.fit(
        cr.Data(
            TWO_STAGES.time, TWO_STAGES.cause, reported=TWO_STAGES.reported, count=[20, 45, 8, 0, 15, 10]
        ),
        ESTIMATED,
    )
    assert fit.status == "boundary"
    assert fit.masking["?"] == pytest.approx({"a": 23 / 43, "b": 0.0})


def test_a_sensitivity_analysis_follows_the_ratio_of_known_chances():
    data = cr.Data([1.0, 2, 3], ["a", "b", "?"], count=[20, 45, 25])
    ordinary = cr.fit(data, "exponential")
    table = cr.sensitivity(ordinary, cr.relative_risk("a"), masking={"a": [0.5, 1, 4]})
    assert list(table) == ["ratio", "estimate", "lower", "upper"]
    for ratio, estimate in zip(table["ratio"], table["estimate"], strict=True):

        def score(risk, ratio=ratio):
            return 20 / risk - 45 / (1 - risk) + 25 * (ratio - 1) / (ratio * risk + 1 - risk)

        assert estimate == pytest.approx(optimize.brentq(score, 0.01, 0.99))
    limits = ordinary.interval(cr.relative_risk("a"))
    assert table.loc[1, ["lower", "upper"]].tolist() == pytest.approx([limits.lower, limits.upper])
    assert "masked" in cr.plot.sensitivity(table).get_xlabel()
    for wrong, message in [
        ({"a": [0]}, "positive"),
        ({"c": [1]}, "cause"),
        ({"a": [1], "b": [1]}, "one cause"),
    ]:
        with pytest.raises(cr.InputError, match=message):
            cr.sensitivity(ordinary, cr.relative_risk("a"), masking=wrong)


@pytest.mark.slow
def test_equal_chances_are_the_null_of_a_test_and_the_ordinary_fit_is_none(fit):
    equal, ordinary = (
        cr.fit(TWO_STAGES, cr.Model("exponential", masking="equal")),
        cr.fit(TWO_STAGES, "exponential"),
    )
    assert equal.params["a"] == pytest.approx(ordinary.params["a"])
    assert equal.loglik == pytest.approx(ordinary.loglik + 25 * np.log(25 / 90) + 65 * np.log(65 / 90))
    test = cr.lr_test(equal, fit)
    # Whether the second stage's causes are in the proportions of those known at once.
    table = stats.chi2_contingency([[20, 45], [8, 2]], correction=False, lambda_="log-likelihood")
    assert (test.statistic, test.df, test.pvalue) == pytest.approx((table.statistic, 1, table.pvalue))
    for call in (
        lambda: cr.lr_test(ordinary, fit),
        lambda: cr.compare(TWO_STAGES, ["exponential", ESTIMATED]),
    ):
        with pytest.raises(cr.InputError, match="masking"):
            call()


@pytest.mark.slow
def test_a_batch_a_study_and_the_pure_functions_agree():
    design = {"n": 300, "replicates": 200, "masking": MASKING, "censoring": cr.TypeI(0.6)}
    batch = cr.simulate("exponential", RATES, **design)
    fits, chance = cr.fit_many(batch, ESTIMATED), cr.masking_chance("a", "?")
    result = cr.study(ESTIMATED, RATES, targets={"chance": chance}, intervals=["wald"], **design)
    np.testing.assert_allclose(result.estimates()["chance"], fits.masking["?"]["a"], rtol=1e-6)
    assert result.table.query("target == 'chance'")["truth"].item() == pytest.approx(0.4)
    assert result.coverage.query("target == 'a.rate'")["coverage"].item() > 0.9

    functions = cr.pure(ESTIMATED, causes=["a", "b"])
    assert functions.fit(functions.rows(batch[0])).loglik == pytest.approx(fits.loglik[0])
    with jax.enable_x64(True):
        x = functions.pack(RATES | {"masking": {"?": MASKING.share}})

        def score(key):
            return functions.score(x, functions.simulate(key, x, n=50, masking=cr.Masking(resolved=0.3)))

        scores = np.array(jax.jit(jax.vmap(score))(jax.random.split(jax.random.key(0), 400)))
    assert (np.abs(scores.mean(axis=0)) < 4 * stats.sem(scores)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "profile"},
        {"information": "expected"},
        {"method": "boot-p", "resamples": 999, "resampling": "units"},
        {"method": "boot-t", "resamples": 999, "resampling": "parametric"},
    ],
    ids=str,
)
def test_with_many_failures_the_interval_methods_agree(options):
    fit = cr.fit(
        cr.simulate("exponential", RATES, n=500, masking=MASKING, censoring=cr.TypeI(0.6))[0], ESTIMATED
    )
    for target in (cr.parameter("a", "rate"), cr.masking_chance("a", "?")):
        wald, found = fit.interval(target), fit.interval(target, **options)
        assert (found.lower, found.upper) == pytest.approx(
            (wald.lower, wald.upper), abs=0.15 * (wald.upper - wald.lower)
        )


def test_what_cannot_take_such_masking_refuses_by_name(fit):
    for call in (
        lambda: cr.fit(TWO_STAGES, ESTIMATED, estimator=cr.MPS()),
        lambda: cr.fit(TWO_STAGES, ESTIMATED, method="em"),
        lambda: cr.ks_test(fit),
        lambda: fit.interval(cr.mean_life(cause="a"), method="weibayes", side="lower"),
        lambda: fit.interval(cr.parameter("a", "rate"), method="inversion"),
    ):
        with pytest.raises(cr.InputError, match="masking by cause"):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cr.Data([1, 2], ["a", "b"], reported=["b", "b"]), "Row 1.*not among those first reported"),
        (lambda: cr.Data([1, 2], ["a", "censored"], reported=["a", "?"]), "Row 2.*censored"),
        (lambda: cr.Data([1, 2], ["a", "b"], reported=["a", "unknown"]), "Row 2.*in reported"),
        (lambda: cr.Masking({"a": 1.2}), "'a'"),
        (lambda: cr.Masking({"a": 0.2}, exact=True), "exact"),
        (lambda: cr.Model("weibull", masking=0.1), "estimated"),
        (lambda: cr.simulate("exponential", RATES, n=5, masking=cr.Masking({"a": 0.2})), "Give one for each"),
        (lambda: cr.simulate(ESTIMATED, RATES, n=5), "does not say what they truly are"),
        (lambda: cr.fit(cr.Data([1, 2], ["a", "a"]), ESTIMATED), "two or more causes"),
        (
            lambda: cr.fit(TWO_STAGES, cr.Model("exponential", masking=cr.Masking({"a": 0.4, "b": 0}))),
            "Row 4.*no chance",
        ),
        (
            lambda: cr.fit(TWO_STAGES, cr.Model("exponential", masking=cr.Masking({"a": 1, "b": 0.1}))),
            "Row 1.*no chance",
        ),
    ],
)
def test_what_contradicts_itself_is_refused(call, message):
    with pytest.raises(cr.InputError, match=message):
        call()


def test_first_reports_survive_frames_and_are_read_from_files(tmp_path):
    assert cr.read(TWO_STAGES.to_frame()).reported.tolist() == TWO_STAGES.reported.tolist()
    path = written(
        tmp_path, "Hours,Mode,In the field / 5,Wear,unknown / 6,Seal,seal|wear / 7,Wear, / 9,Running,"
    )
    assert cr.read(path, reported="In the field").reported.tolist() == ["?", "Seal|Wear", "Wear", "censored"]


@pytest.mark.slow
def test_the_command_line_estimates_the_chances_or_takes_them(tmp_path, fit):
    TWO_STAGES.to_frame().to_csv(path := tmp_path / "returns.csv", index=False)
    found = jaxcr("fit -m exponential --json --masking estimated", path).json
    assert found["loglik"] == pytest.approx(fit.loglik) and found["masking"]["?"]["a"] == pytest.approx(0.5)
    assert jaxcr("fit -m exponential --json --masking a=0.5,b=0.1", path).json["loglik"] == pytest.approx(
        fit.loglik
    )
    assert "--masking takes" in jaxcr("fit --masking often", path).err


@pytest.mark.slow
def test_the_report_shows_how_far_each_modes_life_rests_on_equal_masking(tmp_path):
    path = written(tmp_path, "Hours,Mode,Count / 1,a,20 / 2,b,45 / 3,?,25")
    found = jaxcr("fit -m exponential --json --sensitivity --report", tmp_path / "page.html", path).json
    table = pd.DataFrame(found["masking_sensitivity"]).query("cause == 'a'").set_index("ratio")["estimate"]
    assert table.is_monotonic_decreasing
    assert table[1] == pytest.approx(-np.log(0.9) * 185 / (90 * 20 / 65))
    assert "If masking depends on the mode" in (tmp_path / "page.html").read_text(encoding="utf-8")

"""A study's measures against exact values, and against the same replicates handled one by one."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcr as cr
from jaxcr._engine import programs
from jaxcr._studies.measures.running import RunningCovariance, RunningMedian, RunningMoments
from jaxcr._text import for_latex

pytestmark = pytest.mark.optimised

TRUTH = {"a": {"rate": 1.0}, "b": {"rate": 0.4}}
MEANS = {"first": lambda p: 1 / p["a"]["rate"], "second": lambda p: 1 / p["b"]["rate"]}
ONE_MASKED = cr.Masking(0.1, exact=True)


def row(frame, **labels):
    (found,) = frame[(frame[list(labels)] == pd.Series(labels)).all(axis=1)].to_dict("records")
    return found


@pytest.fixture(scope="module")
def small():
    """Ten units, so that the second cause is absent from one sample in twenty."""
    return cr.study("exponential", TRUTH, n=10, replicates=150_000, masking=ONE_MASKED, targets=MEANS)


def test_biases_agree_with_the_exact_ones(small):
    first, second = (row(small.table, target=name) for name in MEANS)
    assert first["bias"] == pytest.approx(0.0572, abs=3.5 * first["bias_mcse"])
    exact = cr.MeanLifeDistribution([2.5, 1.0], n=10, masked=1)
    assert second["bias"] == pytest.approx(exact.bias, abs=3.5 * second["bias_mcse"])
    assert second["variance"] == pytest.approx(exact.variance, abs=3.5 * second["variance_mcse"])
    assert exact.cdf(second["median"]) == pytest.approx(0.5, abs=0.005)


def test_a_replicate_counts_wherever_its_estimate_exists(small):
    first, second = (row(small.table, target=name) for name in MEANS)
    assert first["usable"] > 149_980
    assert second["absent_cause"] / 150_000 == pytest.approx((1 / 1.4) ** 9, abs=0.002)
    assert second["usable"] + second["absent_cause"] == 150_000


def test_the_measures_are_those_of_the_raw_estimates(small):
    raw, found = small.estimates(), row(small.table, target="second")
    values = raw["second"].dropna().to_numpy()
    squares = (values - 2.5) ** 2
    expected = {
        "mean": values.mean(),
        "bias_mcse": stats.sem(values),
        "mae": np.abs(values - 2.5).mean(),
        "variance": values.var(ddof=1),
        "mse": squares.mean(),
        "mse_mcse": stats.sem(squares),
        "at_mean": 1 / raw["b.rate"].mean(),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9)
    assert found["median"] == pytest.approx(np.median(values), abs=found["median_mcse"] / 10)
    assert small.covariance().to_numpy() == pytest.approx(raw[["a.rate", "b.rate"]].cov().to_numpy())


@given(st.integers(0, 10_000), st.integers(1, 7), st.floats(-1e6, 1e6))
def test_running_summaries_do_not_depend_on_the_blocks(seed, pieces, shift):
    values = np.random.default_rng(seed).gamma(2, size=(200, 2)) + shift
    moments, covariance, median = RunningMoments(2), RunningCovariance(2), RunningMedian()
    for piece in np.array_split(values, pieces):
        moments.add(piece), covariance.add(piece), median.add(piece[:, 0])
    centred = values - values.mean(axis=0)[None]
    assert moments.variance()[0] == pytest.approx(values.var(axis=0, ddof=1))
    assert covariance.matrix()[0] == pytest.approx(np.cov(values.T), abs=1e-8)
    assert covariance.matrix()[1, 0, 1] == pytest.approx(centred.prod(axis=1).std() / np.sqrt(200))
    assert median.value()[0] == pytest.approx(np.median(values[:, 0]))


def test_a_replicate_is_the_same_in_any_grid_and_can_be_replayed(small):
    other = {"a": {"rate": 3.0}, "b": {"rate": 3.0}}
    before = programs.compiled.cache_info().misses
    grid = cr.study(
        "exponential", [other, ("ours", TRUTH)], n=[14, 10], replicates=50, targets=MEANS,
        censoring={"short": cr.TypeII(censored=0.3), "full": None}, masking=ONE_MASKED,
    )  # fmt: skip
    # A new kernel is only needed for the short tests, which have too few failures to mask one.
    assert programs.compiled.cache_info().misses <= before + 1
    assert len(grid.table) == 2 * 2 * 2 * 4
    pd.testing.assert_frame_equal(grid.estimates(setting="ours", n=10, scheme="full"), small.estimates()[:50])
    data = grid.replicate(7, setting="ours", n=10, scheme="full")
    same = cr.simulate("exponential", TRUTH, n=10, replicates=8, masking=ONE_MASKED)[7]
    assert data.time.tolist() == same.time.tolist()
    with pytest.raises(cr.InputError, match="n=, one of 14, 10"):
        grid.estimates(setting=0)


def test_coverage_agrees_with_the_exact_law():
    # With 8 failures of one cause, the true rate over the estimate is a gamma variable over 8.
    plain = {"method": "wald", "scale": "plain"}
    intervals = {"wald": {}, "plain": plain, "profile": {}, "boot-t": {"resamples": 39}, "inversion": {}}
    result = cr.study("exponential", {"a": {"rate": 2.0}}, n=8, replicates=6000, intervals=intervals)
    z, law = 1.959964 / np.sqrt(8), stats.gamma(8, scale=1 / 8)
    for method, (low, high) in {
        "wald": np.exp([-z, z]),
        "plain": (1 - z, 1 + z),
        "inversion": law.ppf([0.025, 0.975]),
    }.items():
        found = row(result.coverage, method=method)
        assert found["miss_above"] == pytest.approx(law.cdf(low), abs=4 * found["miss_above_mcse"] + 3e-4)
        assert found["miss_below"] == pytest.approx(law.sf(high), abs=4 * found["miss_below_mcse"])
        assert found["length"] == pytest.approx((high - low) * 2 * 8 / 7, abs=4 * found["length_mcse"])
    found = row(result.coverage, method="profile")
    assert found["coverage"] == pytest.approx(0.9476, abs=4 * found["coverage_mcse"])
    assert found["coverage"] + found["miss_above"] + found["miss_below"] == pytest.approx(1)


def test_nested_bootstraps_cover_and_do_not_depend_on_the_number_of_replicates():
    def run(replicates):
        return cr.study(
            "exponential", {"a": {"rate": 2.0}}, n=12, replicates=replicates, intervals=["boot-t"], resamples=39,
            censoring=cr.Progressive("even", censored=0.5),
        ).coverage.iloc[0]  # fmt: skip

    # The pivot's law is free of the parameter, so even 39 parametric resamples give the exact level.
    assert run(5000)["coverage"] == pytest.approx(0.95, abs=0.011)
    batch = cr.simulate(
        "exponential", {"a": {"rate": 2.0}}, n=12, censoring=cr.Progressive("even", censored=0.5)
    )
    alone = cr.fit(batch[0], "exponential").interval(cr.parameter("a", "rate"), method="boot-t", resamples=39)
    assert run(1)["length"] == pytest.approx(alone.upper - alone.lower)


def test_size_power_and_a_fitted_model_that_is_not_the_true_one():
    equal = {"a": {"rate": 1.0}, "b": {"rate": 1.0}}
    alike = cr.Model("exponential", shared=["rate"])
    result = cr.study(
        "exponential", [equal, TRUTH], n=30, replicates=8000, tests={"alike": alike}, targets={}
    )
    # The statistic depends only on the binomial count of the first cause.
    counts = np.arange(31)
    statistic = 2 * (stats.binom.logpmf(counts, 30, counts / 30) - stats.binom.logpmf(counts, 30, 0.5))
    for setting, share in enumerate([0.5, 1 / 1.4]):
        found = row(result.tests, setting=setting)
        exact = stats.binom.pmf(counts, 30, share)[statistic > 3.841459].sum()
        assert (found["df"], found["rejected"]) == pytest.approx((1, exact), abs=3.5 * found["rejected_mcse"])

    wrong = cr.study(
        "exponential", [equal, TRUTH], n=30, replicates=100, fitted=alike, targets={"S": cr.survival([1, 2])}
    )
    assert wrong.table["truth"].tolist() == pytest.approx(
        [1, np.exp(-2), np.exp(-4), np.nan, np.exp(-1.4), np.exp(-2.8)], nan_ok=True
    )
    assert wrong.table["target"].tolist()[:3] == ["rate", "S[1]", "S[2]"]


def test_the_first_weibull_rayleigh_setting():
    model = cr.Model({"1": "weibull_rate", "2": "rayleigh"})
    truth = {"1": {"shape": 1.75, "rate": 1.25}, "2": {"sigma": 0.65}}
    table = cr.study(model, truth, n=25, replicates=10_000, censoring=cr.TypeII(censored=0.2)).table
    # The reference means have a Monte Carlo error of the same size.
    assert (np.abs(table["mean"][:3] - [1.969, 1.572, 0.661]) < 4.5 * table["mean_mcse"][:3] + 5e-4).all()
    assert row(table, target="1.relative_risk")["truth"] == pytest.approx(0.529187, abs=1e-6)


def test_exports_lay_sizes_down_and_keep_labels_as_text(tmp_path, capfd):
    result = cr.study(
        "exponential", [("50%_$x", TRUTH), ("<b>", TRUTH)], n=[10, 12], replicates=20, masking=ONE_MASKED,
        targets={"=1+1": MEANS["first"]}, intervals={"w": {"targets": "=1+1"}},
    )  # fmt: skip
    assert capfd.readouterr() == ("", "")
    back = pd.read_csv(io.StringIO(result.to_csv()))
    assert back["bias"].tolist() == pytest.approx(result.table["bias"].tolist())
    assert "'=1+1" in back["target"].tolist()
    latex = result.to_latex(tmp_path / "t.tex", table="coverage", measures=["coverage"]).splitlines()
    assert latex[2] == r"n & target & method & measure & 50\%\_\$x & \textless{}b\textgreater{} \\"
    assert [line.split(" & ")[0] for line in latex[4:-2]] == ["10", r"\addlinespace", "12"]
    assert (tmp_path / "t.tex").read_text().splitlines() == latex
    assert r"\<b\>" in result.to_markdown().splitlines()[0]
    assert "<b>" not in result._repr_html_()
    with pytest.raises(cr.InputError, match="tests="):
        result.to_csv(table="tests")


def test_greek_letters_are_spelt_for_pdflatex():
    assert for_latex("λ≥Ω") == r"$\lambda$$\geq$$\Omega$"


def test_a_bar_is_shown_on_request(capsys):
    cr.study("exponential", TRUTH, n=[10, 11], replicates=5, masking=ONE_MASKED, targets={}, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"censoring": cr.TypeII(failures=11), "n": [20, 10]}, "11 failures among 10"),
        ({"n": [10, 10]}, "twice"),
        ({"n": []}, "empty"),
        ({"truth": [TRUTH, {"a": {"rate": -1}, "b": {"rate": 1}}]}, "Setting 1"),
        ({"intervals": ["walt"]}, "wald"),
        ({"intervals": {"x": {"metod": "wald"}}}, "method"),
        ({"intervals": ["inversion"], "fitted": "weibull"}, "profile"),
        ({"targets": {"a.rate": cr.mean_life()}}, "taken"),
        ({"tests": {"x": "weibull"}}, "nested"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(change, words, tmp_path):
    with pytest.raises(cr.InputError, match=words):
        cr.study("exponential", **{"truth": TRUTH, "n": 10, "checkpoint": tmp_path / "run"} | change)
    assert not (tmp_path / "run").exists()


def test_a_functions_truth_is_not_read_from_a_parameter_that_only_shares_its_name():
    targets = {"function": lambda p: p["a"]["rate"], "median": cr.quantile(0.5)}
    truth = {"a": {"shape": 3, "rate": 2}}
    table = cr.study("weibull_rate", truth, n=30, replicates=5, fitted="exponential", targets=targets).table
    assert table["truth"].tolist() == pytest.approx([np.nan, np.nan, (np.log(2) / 2) ** (1 / 3)], nan_ok=True)


def test_the_mean_standard_error_comes_with_its_own_count():
    truth, design = {"a": {"rate": 1.0}, "b": {"rate": 0.05}}, {"n": 30, "replicates": 300}
    result = cr.study("exponential", truth, targets={}, **design)
    with pytest.warns(cr.FitWarning):
        errors = cr.fit_many(cr.simulate("exponential", truth, **design), "exponential").se["b"]["rate"]
    row = result.table.iloc[1]
    assert row["usable"] == 300 > row["usable_se"] == np.isfinite(errors).sum()
    assert row["mean_se"] == pytest.approx(np.nanmean(errors))
    assert result.devices == "2 CPU devices" and result.devices in str(result)


def test_a_test_on_an_unidentified_fit_is_not_usable():
    truth, alike = {"a": {"rate": 1.0}, "b": {"rate": 2.0}}, cr.Model("exponential", shared=["rate"])
    result = cr.study(
        "exponential", truth, n=30, replicates=5, masking=1.0, targets={}, tests={"alike": alike}
    )
    assert result.tests[["usable", "no_statistic"]].to_numpy().tolist() == [[0, 5]]


def test_a_csv_keeps_no_control_characters(tmp_path):
    result = cr.study(
        "exponential", [("one\x1b[2J", {"a\x07": {"rate": 1.0}})], n=30, replicates=5, targets={}
    )
    result.to_csv(tmp_path / "table.csv")
    text = (tmp_path / "table.csv").read_text()
    assert "one" in text and text.replace("\n", "").isprintable()

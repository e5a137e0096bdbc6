"""Units that are in the data only because they failed by some time."""

import numpy as np
import pandas as pd
import pytest
from command_line import jaxcr, written
from scipy import optimize, stats

import jaxcr as cr

pytestmark = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")

TRUTH = {"a": {"shape": 2.0, "scale": 1.0}, "b": {"shape": 1.0, "scale": 2.0}}
UNTIL = 1.5


def survival(t):
    return np.exp(-(t**2) - t / 2)


@pytest.fixture(scope="module")
def batch():
    return cr.simulate("weibull", TRUTH, n=300, replicates=40, until=UNTIL, masking=0.1, seed=2)


@pytest.fixture(scope="module")
def fit(batch):
    return cr.fit(batch[0], "weibull")


def scipy_fit(data):
    suspects = np.stack([np.isin(data.cause, [cause, "?"]) for cause in "ab"], axis=1)

    def loss(x):
        shape, scale = np.exp(x[::2]), np.exp(x[1::2])
        cumulative = (data.time[:, None] / scale) ** shape
        rates = (suspects * shape * cumulative).sum(axis=1) / data.time
        seen = -np.expm1(-((UNTIL / scale) ** shape).sum())
        return -(np.log(rates / seen) - cumulative.sum(axis=1)).sum()

    return optimize.minimize(loss, np.log([2, 1, 1, 2]), method="BFGS", options={"gtol": 1e-7})


def test_simulated_times_have_the_truncated_law(batch):
    assert (batch.until == UNTIL).all() and (batch.cause != "censored").all()
    assert stats.kstest(batch.time.ravel(), lambda t: (1 - survival(t)) / (1 - survival(UNTIL))).pvalue > 0.01


def test_a_fit_is_scipys_and_not_the_untruncated_one(fit):
    best = scipy_fit(fit.data)
    assert fit.converged and fit.loglik == pytest.approx(-best.fun, abs=1e-7)
    assert [value for own in fit.params.values() for value in own.values()] == pytest.approx(
        np.exp(best.x), rel=1e-4
    )
    assert cr.fit(cr.Data(fit.data.time, fit.data.cause), "weibull").params["a"]["scale"] < 0.97 * np.exp(
        best.x[1]
    )


def test_times_that_only_grow_denser_have_no_maximum():
    """The density of a truncated exponential falls, and is flat only in the limit of no hazard."""
    fit = cr.fit(cr.Data([5.0, 7, 8, 9, 9.5], ["a"] * 5, until=10), "exponential")
    assert fit.status == "no_maximum" and fit.loglik == pytest.approx(-5 * np.log(10), abs=1e-4)


@pytest.mark.slow
def test_a_batch_a_study_and_the_pure_functions_agree(batch, fit):
    fits = cr.fit_many(batch, "weibull")
    assert fits.loglik[:5] == pytest.approx([-scipy_fit(one).fun for one in batch[:5]], abs=1e-6)
    result = cr.study("weibull", TRUTH, n=300, replicates=40, until=UNTIL, masking=0.1, seed=2, targets={})
    np.testing.assert_allclose(result.estimates()["a.scale"], fits.params["a"]["scale"], rtol=1e-6)
    functions = cr.pure("weibull", causes=["a", "b"])
    rows = functions.rows(fit.data)
    assert functions.fit(rows).loglik == pytest.approx(fit.loglik)
    assert np.isnan(functions.loglik(np.zeros(4), rows._replace(until=rows.time / 2)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "profile"},
        {"information": "expected"},
        {"method": "boot-t", "resamples": 499},
        {"method": "bca", "resamples": 499, "resampling": "parametric"},
    ],
    ids=str,
)
def test_with_300_failures_the_interval_methods_agree(fit, options):
    target = cr.parameter("a", "shape")
    wald, found = fit.interval(target), fit.interval(target, **options)
    assert (found.lower, found.upper) == pytest.approx(
        (wald.lower, wald.upper), abs=0.15 * (wald.upper - wald.lower)
    )


@pytest.mark.slow
def test_a_parametric_resample_keeps_each_units_window():
    generator = np.random.default_rng(0)
    entry, until = generator.uniform(0, 0.5, 60), generator.uniform(2, 4, 60)
    time = entry + stats.truncexpon.rvs(until - entry, random_state=generator)
    fit = cr.fit(cr.Data(time, ["a"] * 60, entry=entry, until=until), "exponential")
    rate = fit.params["a"]["rate"]
    resamples = fit.interval(
        cr.mean_life(), method="boot-p", resampling="parametric", resamples=99
    ).bootstrap.fits.batch
    assert (resamples.until == until).all()
    shares = np.expm1(-rate * (resamples.time - entry)) / np.expm1(-rate * (until - entry))
    assert stats.kstest(shares.ravel(), "uniform").pvalue > 0.01


def test_what_cannot_take_truncation_refuses_by_name(fit):
    one_cause = cr.fit(cr.Data([1.0, 2, 4], ["a"] * 3, until=20), "exponential")
    for call in (
        lambda: cr.fit(fit.data, "weibull", estimator=cr.MPS()),
        lambda: cr.fit(fit.data, "weibull", method="em"),
        lambda: cr.nonparametric(fit.data),
        lambda: cr.ks_test(fit),
        lambda: cr.plot.probability(fit),
        lambda: cr.plot.residuals(fit),
        lambda: one_cause.interval(cr.mean_life(), method="weibayes", side="lower"),
        lambda: one_cause.interval(cr.parameter("a", "rate"), method="inversion"),
        lambda: cr.fit(cr.Data([1.0, 2], ["a"] * 2), "exponential").interval(
            cr.mean_life(), method="boot-p", design=cr.Design(until=3)
        ),
        lambda: cr.simulate("weibull", TRUTH, n=9, until=1, censoring=cr.TypeI(0.5)),
    ):
        with pytest.raises(cr.InputError, match="right truncation"):
            call()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"cause": ["a", "censored"], "until": 5}, "Row 2.*censored"),
        ({"until": [5, 1.5]}, "Row 2.*after until"),
        ({"until": [0, 5], "time": [0, 2]}, "Row 1.*no time to fail"),
        ({"until": [5, 2], "entry": [0, 2]}, "Row 2.*no time to fail"),
        ({"until": [5, "soon"]}, "Row 2.*not a number"),
        ({"until": [5, -1]}, "Row 2.*negative"),
        ({"until": [5, 6, 7]}, "shape"),
    ],
)
def test_an_impossible_until_is_refused(columns, message):
    with pytest.raises(cr.InputError, match=message):
        cr.Data(**{"time": [1.0, 2.0], "cause": ["a", "a"]} | columns)


def test_until_survives_frames_files_and_batches(tmp_path):
    data = cr.Data([1.0, 2, 3], ["a", "b", "censored"], until=[4, 2, np.nan])
    data.to_frame().to_csv(tmp_path / "saved.csv", index=False)
    for again in (cr.read(data.to_frame()), cr.read(tmp_path / "saved.csv")):
        assert again.until.tolist() == [4, 2, np.inf]
    assert cr.Batch([[1.0, 2]], [["a", "a"]], until=3)[0].until.tolist() == [3, 3]
    assert cr.Data([1.0], ["a"], until=np.inf).until is None


@pytest.mark.parametrize(
    ("text", "options", "entry", "until"),
    [
        ("Hours,Mode / 5,a / 7,b", {"until": 9}, None, [9, 9]),
        ("Hours,Mode,Cutoff / 5,a,8 / 7,b,", {"until": "cutoff"}, None, [8, np.inf]),
        ("Hours;Mode;Right truncation time / 5;a;8,5 / 7;b;9", {}, None, [8.5, 9]),
        ("hours,count,truntime,truntype / 5,2,100,Right / 7,1,100,Right", {}, None, [100, 100]),
        (
            "Hours,Status,Truncation Indicator,Truncation Hours / 5,F,Right,9 / 7,F,Left,2",
            {},
            [0, 2],
            [9, np.inf],
        ),
        (
            "Hours,Status,Truncation Indicator,Truncation Hours / 5,F,Right,9 / 7,F,Left,2",
            {"until": False},
            [0, 2],
            None,
        ),
    ],
)
def test_the_reader_finds_right_truncation(tmp_path, text, options, entry, until):
    data = cr.read(written(tmp_path, text), **options)
    assert [None if column is None else column.tolist() for column in (data.entry, data.until)] == [
        entry,
        until,
    ]


def test_the_reader_asks_for_a_truncation_time_that_it_cannot_find():
    with pytest.raises(cr.InputError, match=r"right-truncated.*until="):
        cr.read(pd.DataFrame({"Hours": [5, 7], "Right truncated": ["yes", "no"]}))


@pytest.mark.slow
def test_the_command_line_takes_one_age_for_all(tmp_path, fit):
    fit.data.to_frame().drop(columns="until").to_csv(tmp_path / "returns.csv", index=False)
    found = jaxcr("fit --json --until 1.5 --report", tmp_path / "page.html", tmp_path / "returns.csv").json
    assert found["loglik"] == pytest.approx(fit.loglik)
    assert "no plot can check the fit" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_meekers_circuits(public):
    fit = cr.fit(cr.read(public / "circuits_right_truncated.csv"), "weibull")
    assert fit.loglik == pytest.approx(-95.15, abs=0.005)  # as the R package SMRD prints it

"""`jaxcr fit` and `jaxcr compare`."""

import dataclasses
import errno
import inspect
import io
import os
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from command_line import AWKWARD_LABELS, jaxcr, written
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import jaxcr as cr
from jaxcr._choices import FAMILY_NAMES, INTERVAL_METHODS
from jaxcr._cli import fitting, options
from jaxcr._cli.hints import as_flag
from jaxcr._cli.models import Constraints, build
from jaxcr._errors import Message, hint
from jaxcr._families.builtin import FAMILIES
from jaxcr._intervals.methods import METHODS

pytestmark = pytest.mark.core

APPLIANCES = Path(cr.datasets.__file__).with_name("appliances.csv")
PLAIN = "time,cause / 1,a / 2,b / 3,a / 4.5,b / 5,a / 7,censored"
NO_MAXIMUM = "time,cause / 1,a / 2,a / 3,a / 4,censored / 6,b"


def estimates(content):
    return {(own["quantity"], own["cause"]): own for own in content["estimates"]}


@pytest.fixture
def parameters_only(monkeypatch):
    """Each other kind of target would cost a compilation for each interval method."""
    interval = cr.Fit.interval

    def of_parameters(fit, target, **options):
        if not repr(target).startswith("parameter"):
            raise cr.InputError("Left out.")
        return interval(fit, target, **options)

    monkeypatch.setattr(cr.Fit, "interval", of_parameters)


def test_json_matches_scipy_and_closed_forms(tmp_path):
    outcome = jaxcr("fit", written(tmp_path, PLAIN), "--json --at 2.5 --level 0.9")
    content, time, loglik, survival = outcome.json, np.array([1, 2, 3, 4.5, 5, 7]), 0.0, 1.0
    assert (outcome.code, content["status"], content["version"]) == (0, "converged", 1)
    found = estimates(content)
    for cause, rows in {"a": [0, 2, 4], "b": [1, 3]}.items():
        others = np.delete(time, rows)
        shape, _, scale = stats.weibull_min.fit(stats.CensoredData(time[rows], right=others), floc=0)
        life = stats.weibull_min(shape, scale=scale)
        loglik += life.logpdf(time[rows]).sum() + life.logsf(others).sum()
        survival *= life.sf(2.5)
        assert content["params"][cause] == pytest.approx({"shape": shape, "scale": scale}, rel=1e-3)
        assert found["b10", cause]["estimate"] == pytest.approx(life.ppf(0.1), rel=1e-3)
        assert found["mean_life", cause]["estimate"] == pytest.approx(
            scale * special.gamma(1 + 1 / shape), rel=1e-3
        )
        spread = stats.norm.ppf(0.95) * content["se"][cause]["shape"] / shape
        assert found["shape", cause]["upper"] == pytest.approx(shape * np.exp(spread), rel=1e-3)
    assert content["loglik"] == pytest.approx(loglik, abs=1e-6)
    assert (found["survival", None]["time"], found["survival", None]["estimate"]) == pytest.approx(
        (2.5, survival), rel=1e-3
    )
    assert found["relative_risk", "a"]["estimate"] + found["relative_risk", "b"]["estimate"] == pytest.approx(
        1
    )
    assert (content["data"]["failed"], content["data"]["censored"]) == ({"a": 3, "b": 2}, 1)


def test_b_lives_removals_ages_and_forecasts_match_scipy(tmp_path):
    flags = "--json --b-life 1 --without a --age 2 --at 4 --forecast 3"
    content = jaxcr("fit", written(tmp_path, PLAIN), flags).json
    a, b = (stats.weibull_min(own["shape"], scale=own["scale"]) for own in content["params"].values())
    b1 = estimates(content)["b1", None]["estimate"]
    assert a.sf(b1) * b.sf(b1) == pytest.approx(0.99)
    found = {
        (own["without"] and own["without"][0], own["age"]): estimates(own) for own in content["scenarios"]
    }
    assert list(found) == [("a", None), (None, 2), ("a", 2)]
    assert found["a", None]["b10", None]["estimate"] == pytest.approx(b.ppf(0.1))
    assert found["a", 2]["b1", None]["estimate"] == pytest.approx(b.isf(0.99 * b.sf(2)))
    assert found[None, 2]["survival", None]["estimate"] == pytest.approx(
        a.sf(4) * b.sf(4) / (a.sf(2) * b.sf(2))
    )
    whole = content["forecast"][0]
    assert (whole["cause"], whole["running"]) == (None, 1)
    assert whole["expected"] == pytest.approx(1 - a.sf(10) * b.sf(10) / (a.sf(7) * b.sf(7)))


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("Days,Status,Qty / 10,Failed,1 / 5,Removed,2 / 30,Running,1", ""),
        ("Days,Mode,Qty / 10,Seal,1 / 5,Scrapped,2 / 30,Running,1", "--censored Scrapped"),
        (
            "Installed,Failed on,Date scrapped,Qty / 2024-01-01,2024-01-11,,1 / 2024-01-01,,2024-01-06,2"
            " / 2024-01-01,,,1",
            "--as-of 2024-01-31",
        ),
    ],
)
def test_units_that_left_service_can_be_left_out_of_a_forecast(tmp_path, text, flags):
    command = "fit", written(tmp_path, text), f"--json --model exponential --forecast 20 {flags}"
    every, chosen = jaxcr(*command).json, jaxcr(*command, "--in-service").json
    chance = -np.expm1(-20 / 50)  # one failure in 50 days
    assert [own["forecast"][0]["expected"] for own in (every, chosen)] == pytest.approx([3 * chance, chance])
    assert ["--in-service" in " ".join(own["warnings"]) for own in (every, chosen)] == [True, False]


def test_dates_give_ages_and_no_failures_give_bounds(tmp_path):
    path = written(tmp_path, "Installed,Failed on / 01/02/2024, / 01/03/2024,")
    flags = '--start-date Installed --end-date "Failed on" --as-of 2024-12-31'
    assert "--day-first" in jaxcr("fit", path, flags).err
    refused = jaxcr("fit", path, flags, "--day-first")
    cure = re.findall(r"--\w+ [\w=]+", refused.err)
    assert (refused.code, cure) == (2, ["--fixed shape=2", "--interval weibayes", "--side lower"])
    outcome = jaxcr("fit", path, flags, "--day-first", *cure)
    bound = stats.weibull_min.ppf(0.1, 2, scale=np.sqrt((334**2 + 305**2) / np.log(20)))
    assert f"B10 life: at least {bound:.3g} days" in outcome.out


def test_the_tables_say_what_the_json_says_and_progress_stays_apart():
    outcome, content = jaxcr("fit", APPLIANCES), jaxcr("fit", APPLIANCES, "--json").json
    assert "Columns used: --time time, --cause cause." in outcome.out
    assert re.search(r"masked +3\n", outcome.out)
    assert f"{content['loglik']:.4f}" in outcome.out
    row = re.search(r"system +B10 +(.*)", outcome.out)[1].split()
    b10 = estimates(content)["b10", None]
    assert list(map(float, row)) == pytest.approx([b10["estimate"], b10["lower"], b10["upper"]], rel=1e-4)
    assert "Fitting weibull" in outcome.err
    assert "Fitting" not in outcome.out
    assert jaxcr("fit", APPLIANCES, "-q").err == ""


def test_interval_options_reach_the_bootstrap(parameters_only):
    flags = (
        "--json --interval boot-p --resamples 99 --seed 3 --level 0.9 --side lower --resampling stratified"
    )
    content = jaxcr("fit", APPLIANCES, flags).json
    fit = cr.fit(cr.datasets.appliances(), "weibull")
    assert content["interval"] == {
        "method": "boot-p", "level": 0.9, "side": "lower", "resamples": 99, "seed": 3, "resampling": "stratified",
    }  # fmt: skip
    shape, expected = estimates(content)["shape", "mode9"], cr.parameter("mode9", "shape")
    assert (shape["lower"], shape["upper"]) == (fit.interval(expected, **content["interval"]).lower, None)


def test_a_method_that_suits_only_some_targets_leaves_the_others_their_estimates():
    outcome = jaxcr("fit", APPLIANCES, "--json --model exponential --interval inversion")
    found = estimates(outcome.json)
    limits = sorted(
        (found["mean_life", cause]["lower"], found["mean_life", cause]["upper"])
        for cause in ("mode9", "other")
    )
    np.testing.assert_allclose(limits, [(3475.68, 8934.92), (3642.68, 9657.95)], rtol=1e-5)
    assert found["relative_risk", "mode9"]["lower"] is None
    assert found["relative_risk", "mode9"]["estimate"] == pytest.approx(17 / 33)
    assert "have no interval" in outcome.err
    refused = jaxcr("fit", APPLIANCES, "--interval inversion")
    assert refused.code == 2
    assert "as in --fixed shape=2" in refused.err


def test_no_maximum_has_its_own_exit_code_and_strict_json(tmp_path):
    outcome = jaxcr("fit", written(tmp_path, NO_MAXIMUM), "--json")
    assert (outcome.code, outcome.json["status"], outcome.json["loglik"]) == (3, "no_maximum", None)
    assert outcome.json["params"]["b"] == {"shape": None, "scale": None}
    assert f"warning: {outcome.json['warnings'][0]}" in outcome.err
    assert "nan" not in jaxcr("fit", tmp_path / "data.csv").out


def test_an_absent_cause_only_warns(tmp_path, parameters_only):
    path = written(tmp_path, "time,cause / 1,a / 2,a / 4,a / 5,censored")
    outcome = jaxcr("fit", path, "--json --model exponential --causes a,b")
    assert (outcome.code, outcome.json["status"]) == (0, "absent_cause")
    assert "warning: Status absent_cause for 'b'" in outcome.err
    # With no failure in an exposure of 12, the limit is where that had a chance of 2.5%.
    assert estimates(outcome.json)["rate", "b"]["upper"] == pytest.approx(
        stats.expon.ppf(0.975) / 12, rel=1e-4
    )


@pytest.mark.parametrize(
    "name", ["ApplianceB.csv", "DeviceG.csv", "ShockAbsorber.csv", "VoltageEndurance.txt"]
)
def test_published_files_fit_with_no_options(public, name):
    outcome = jaxcr("fit", public / "raw" / name, "--json")
    assert (outcome.code, outcome.json["status"], outcome.json["warnings"]) == (0, "converged", [])
    assert ('--group "Data Source"' in str(outcome.json["data"]["notes"])) == (name == "ApplianceB.csv")


@pytest.mark.parametrize("labels", [AWKWARD_LABELS[:2], AWKWARD_LABELS[2:4], AWKWARD_LABELS[4:]])
def test_labels_stay_text(tmp_path, labels):
    path = written(tmp_path, PLAIN.replace(",a", f",{labels[0]}").replace(",b", f",{labels[1]}"))
    flags = [f"--model {shlex.quote(label + '=weibull')}" for label in labels]
    assert set(jaxcr("fit", path, "--json", *flags).json["params"]) == set(labels)
    text = jaxcr("fit", path).out
    assert all(f"  {label} alone" in text for label in labels)


def test_control_characters_never_reach_the_terminal(tmp_path):
    path = written(
        tmp_path,
        NO_MAXIMUM.replace(",b", ",b\x1b[2Jc"),
        name="\x1b[2J.csv" if os.name == "posix" else "a.csv",
    )
    outcome = jaxcr("fit", path)
    assert r"b\x1b[2Jc alone" in outcome.out
    assert "\x1b" not in outcome.out + outcome.err


@pytest.mark.parametrize(
    ("text", "cure", "failed"),
    [
        ("time,cause / 1,0 / 2,1 / 3,2 / 4,1 / 5,2 / 6,0", "--censored 0", {"1": 2, "2": 2}),
        ("time,cause / 1,0 / 2,1 / 3,0 / 4,1 / 6,censored", "--zero-is-cause", {"0": 2, "1": 2}),
        (PLAIN + " / 8,", '--censored ""', {"a": 3, "b": 2}),
        ("time,cause,n / 1,a,2 / 2,b,3 / 3,a,1 / 4,b,1 / 5,censored,4", "--count n", {"a": 3, "b": 4}),
        (
            "time,cause,n / 1,a,2 / 2,b,3 / 3,a,1 / 4,b,1 / 5,censored,4",
            "--no-column count",
            {"a": 2, "b": 2},
        ),
        ("Hours,Cycles $,cause / 1,2,a / 2,3,b / 3,4,a / 5,6,b", "--time 'Cycles $'", {"a": 2, "b": 2}),
        ("time;cause / 1,234;a / 2,345;b / 3,456;a / 4,567;b", '--decimal ","', {"a": 2, "b": 2}),
    ],
)
def test_a_cure_can_be_typed_as_shown(tmp_path, text, cure, failed):
    path = written(tmp_path, text)
    refused = jaxcr("fit", path, "--json")
    assert (refused.code, refused.out) == (2, "")
    assert cure in refused.err
    assert not re.search(r"\w=", refused.err)
    assert jaxcr("fit", path, "--json", cure).json["data"]["failed"] == failed


def test_a_name_that_a_message_cuts_short_still_chooses_its_column(tmp_path):
    path = written(tmp_path, f"Hours,Cycles {'x' * 70},cause / 1,2,a / 2,3,b / 3,4,a / 5,6,b")
    cure = re.search(r'--time "Cycles x+\.\.\."', jaxcr("fit", path).err)[0]
    assert cure in jaxcr("fit", path, cure).out


def as_flags(message):
    return Message(message).spelt(as_flag)


@given(st.text(st.characters(categories=["L", "N", "P", "S"]) | st.sampled_from(" '\"\\$=`"), max_size=30))
def test_any_value_in_a_hint_survives_the_shell(value):
    assert shlex.split(as_flags(hint("group", value))) == ["--group", value]


def test_the_users_own_text_is_not_taken_for_a_hint():
    message = """The model's column "time=3" and the cause 'n=2' clash. Pass """
    assert as_flags(cr.InputError(message + hint("causes"))) == message + "--causes"


def test_a_cure_that_no_flag_gives_is_not_offered():
    with pytest.warns(cr.FitWarning, match="masked=") as caught:
        cr.nonparametric(cr.Data([1, 2], ["?", "?"], causes=["a", "b"]))
    assert "--masked" not in as_flags(str(caught[0].message))


def test_sheets_by_name_or_position(tmp_path):
    book = openpyxl.Workbook()
    for sheet, extra in ((book.active, 0), (book.create_sheet("2024"), 1)):
        for row in [("time", "cause"), (1, "a"), (2, "b"), (3, "a"), (4, "b"), *[(5, "censored")] * extra]:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert "--sheet Sheet" in jaxcr("fit", path).err
    units = [
        jaxcr("fit", path, "--json --sheet", sheet).json["data"]["units"] for sheet in ("0", "1", "2024")
    ]
    assert units == [4, 5, 5]


def test_progressive_flags():
    content = jaxcr(
        "fit", APPLIANCES.with_name("mice_progressive_as_fitted.csv"), "--json --n 77 --stop 600"
    ).json
    assert (content["data"]["units"], content["loglik"]) == pytest.approx((77, -176.9186), abs=1e-4)


def test_the_flags_keep_up_with_the_library():
    flags = {field.name for field in dataclasses.fields(options.Reading)}
    assert flags - {"no_column", "zero_is_cause"} == set(inspect.signature(cr.read).parameters) - {"source"}
    assert (tuple(FAMILIES), tuple(METHODS)) == (FAMILY_NAMES, INTERVAL_METHODS)


@pytest.mark.parametrize(
    ("families", "constraints", "expected"),
    [
        ([], ([], [], []), cr.Model("weibull")),
        (["gamma", "x,y=rayleigh"], ([], [], []), cr.Model({"a.1": "gamma", "x,y": "rayleigh"})),
        (["x,y=gamma, a.1=weibull_rate"], ([], [], []), cr.Model({"a.1": "weibull_rate", "x,y": "gamma"})),
        (
            [],
            (["shape"], ["shape,scale"], []),
            cr.Model("weibull", shared=["shape"], pooled=["shape", "scale"]),
        ),
        ([], (['shape=a.1,"x,y"'], [], []), cr.Model("weibull", shared={"shape": ["a.1", "x,y"]})),
        (
            [],
            ([], [], ["shape=2", "a.1.scale=1e3"]),
            cr.Model("weibull", fixed={"shape": 2.0, "a.1": {"scale": 1e3}}),
        ),
    ],
)
def test_model_flags(families, constraints, expected):
    assert build(families, Constraints.parse(*constraints), ["a.1", "x,y"]) == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model weibul", "Did you mean 'weibull'?"),
        ("--model weibull --model c=gamma", "Unknown cause 'c'"),
        ("--model a=gamma", "no family for 'b'"),
        ("--model weibull,gamma", "jaxcr compare"),
        ("--shared shap", "Did you mean 'shape'?"),
        ("--shared shape=a,c", "Unknown cause 'c'"),
        ("--pooled shape", "--shared"),
        ("--fixed shape", "as in shape=2"),
        ("--fixed shape=-1", "'shape'"),
        ("--fixed shape=1 --fixed shape=2", "clashes"),
        ("--level 95", "0.95 for 95%"),
        ("--at nan", "finite time"),
        ("--b-life 100", "between 0 and 100"),
        ("--without c", "Unknown mode 'c'"),
        ("--without a --without b", "removes every mode"),
        ("--forecast 0", "positive, finite time"),
        ("--age 3 --at 2", "give --at 5"),
        ("--resampling units", "Choose one with --interval"),
        ("--time Days", "--time Days names no column"),
        ("--cause cause --no-column cause", "contradict"),
        ("--censored 0 --zero-is-cause", "contradict"),
        ("--stop 3", "--removed"),
        ("--interval bayes", "bayes"),
        ("--modle weibull", "modle"),
    ],
)
def test_bad_options(tmp_path, flags, message):
    outcome = jaxcr("fit", written(tmp_path, PLAIN), "--json", flags)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_bad_files_are_named_by_line(tmp_path):
    assert "Cannot open" in jaxcr("fit", tmp_path / "missing.csv").err
    assert "error: Line 3:" in jaxcr("fit", written(tmp_path, "time,cause / 1,a / -2,b")).err
    for header, extra in (("", ""), (",removed", ",1")):
        path = written(tmp_path, f"Pumps /  / time,cause{header} / 0,a{extra} / 1,b{extra} / 2,a{extra}")
        assert "error: Line 4: a failure at time 0" in jaxcr("fit", path, "--json").err


def test_a_report_that_cannot_be_written_is_refused_before_the_fit(tmp_path):
    path = written(tmp_path, PLAIN, name="data.html")
    before = path.read_bytes()
    os.link(path, tmp_path / "twin.html")
    refusals = {
        path: "overwrite the input",
        tmp_path / "twin.html": "overwrite the input",
        tmp_path: "is a folder",
        tmp_path / "missing" / "out.html": "Make its folder",
        path / "out.html": "Cannot write",
        tmp_path / "other.csv": "must end in .html",
    }
    for report, message in refusals.items():
        outcome = jaxcr("fit", path, "--report", report)
        assert outcome.code == 2
        assert message in outcome.err
        assert "Fitting" not in outcome.err
    assert path.read_bytes() == before
    assert sorted(own.name for own in tmp_path.iterdir()) == ["data.html", "twin.html"]


def test_a_full_disk_and_an_interrupt_end_quietly(monkeypatch):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(errno.ENOSPC, "No space left on device")

    def interrupted(*_):
        raise KeyboardInterrupt

    assert jaxcr("fit", APPLIANCES, out=Full())[::2] == (
        2,
        "error: Cannot write to standard output: No space left on device.\n",
    )
    monkeypatch.setattr(fitting, "fit", interrupted)
    assert jaxcr("fit", APPLIANCES, "-q")[::2] == (130, "Interrupted.\n")


def test_compare_ranks_by_the_criterion(tmp_path):
    path = written(tmp_path, PLAIN)
    content = jaxcr("compare", path, "--model weibull,exponential --criterion bic --json").json
    rows = {row["name"]: row for row in content["models"]}
    loglik = sum(failures * (np.log(failures / 22.5) - 1) for failures in (3, 2))
    assert rows["exponential"]["bic"] == pytest.approx(2 * np.log(6) - 2 * loglik)
    assert (content["best"], rows["exponential"]["rank"], rows["weibull"]["rank"]) == ("exponential", 1, 2)
    text = jaxcr("compare", path, "-m weibull -m exponential").out
    assert re.search(rf"1 +exponential +2 +{loglik:.4f}", text)
    assert "Best  --model exponential" in text


def test_compare_by_cause_ends_with_the_flags_of_the_best_model(tmp_path):
    path = written(tmp_path, "time,cause / 0.1,a / 1,a / 2,a / 3,a / 4,censored / 4.9,b / 5,b / 5.2,b")
    text = jaxcr("compare", path, "-m weibull -m exponential --by-cause").out
    assert "Families for a, by AIC" in text
    assert text.endswith("Best  --model a=exponential --model b=weibull\n")


def test_compare_without_a_proper_fit(tmp_path):
    outcome = jaxcr("compare", written(tmp_path, NO_MAXIMUM), "-m weibull --json")
    assert (outcome.code, outcome.json["best"], outcome.json["models"][0]["rank"]) == (3, None, None)
    assert re.search(r"- +weibull +4 +- ", jaxcr("compare", tmp_path / "data.csv", "-m weibull").out)
    assert jaxcr("compare", tmp_path / "data.csv", "--shared shape").code == 2

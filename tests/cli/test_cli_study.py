"""`jaxcr study`, its file, and the plots of a study."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import jaxcr
from matplotlib.figure import Figure

import jaxcr as cr
from jaxcr._io import study_file

ROOT = Path(__file__).parents[2]
STUDY = """
version = 1
model = "weibull"
n = [36, 48]
replicates = 50
seed = 4
masking = { share = 0.1 }

[settings."=1+1"]
a = { shape = 2, scale = 1 }
b = { shape = 1, scale = 2 }

[schemes._x]
kind = "type_ii"
censored = 0.2

[targets."50%_$x"]
kind = "parameter"
cause = "a"
name = "shape"

[intervals."$a$"]
method = "wald"
level = 0.8
"""


def saved(folder, text):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


@pytest.fixture(scope="module")
def study():
    """What STUDY describes."""
    return cr.study(
        "weibull",
        [("=1+1", {"a": {"shape": 2, "scale": 1}, "b": {"shape": 1, "scale": 2}})],
        n=[36, 48],
        replicates=50,
        seed=4,
        masking=0.1,
        censoring={"_x": cr.TypeII(censored=0.2)},
        targets={"50%_$x": cr.parameter("a", "shape")},
        intervals={"$a$": {"method": "wald", "level": 0.8}},
    )


def test_a_file_gives_the_study_of_the_same_call_in_every_format(tmp_path, study):
    outputs = [part for kind in ("csv", "md", "tex") for part in ("--out", tmp_path / f"r.{kind}")]
    outcome = jaxcr("study", saved(tmp_path, STUDY), *outputs)
    assert outcome.code == 0
    assert all(f"{bias:#.5g}" in outcome.out for bias in study.table["bias"])
    assert all(label in outcome.out for label in ("50%_$x", "$a$"))
    table, coverage = pd.read_csv(tmp_path / "r.csv"), pd.read_csv(tmp_path / "r-coverage.csv")
    np.testing.assert_allclose(table["bias"], study.table["bias"])
    np.testing.assert_allclose(coverage["coverage"], study.coverage["coverage"])
    assert set(table["setting"]) == {"'=1+1"}
    assert r"50\%\_\$x" in (tmp_path / "r.tex").read_text(encoding="utf-8")
    assert r"\$a\$" in (tmp_path / "r-coverage.md").read_text(encoding="utf-8")
    assert not list(tmp_path.glob("*tests*"))


def test_json_and_a_checkpoint_beside_the_file(tmp_path, study):
    path = saved(tmp_path, 'checkpoint = "runs/a"' + STUDY)
    first = jaxcr("study", path, "--json -q")
    assert [row["mean"] for row in first.json["table"]] == pytest.approx(study.table["mean"].tolist())
    assert any((tmp_path / "runs" / "a").iterdir())
    assert jaxcr("study", path, "--json -q") == first
    fewer = jaxcr("study", path, "--json --replicates 7 --checkpoint", tmp_path / "other")
    assert max(row["usable"] for row in fewer.json["table"]) == 7
    blocked = jaxcr("study", path, "--checkpoint", path / "inside")
    assert (blocked.code, "checkpoint" in blocked.err) == (2, True)


def test_every_part_of_the_format(tmp_path):
    text = """
        version = 1
        n = [10, { I = 10, II = 20 }]
        replicates = 5
        model = { family = { a = "weibull", b = "rayleigh" }, pooled = ["shape"] }
        fitted = "weibull"
        masking = [0.1, { sets = { "a|b" = 0.2 } }]
        intervals = "bca"
        settings.s.I = { a = { shape = 2, scale = 1 }, b = { sigma = 1 } }
        settings.s.II = { a = { shape = 2, scale = 3 }, b = { sigma = 1 } }
        tests.t = { family = "weibull", shared = { shape = ["a", "b"] }, fixed = { b = { scale = 2 } } }
        tests.u = "exponential"
        targets.t = { kind = "survival", time = 2, without = ["b"], group = "I" }
        [schemes]
        0 = { kind = "none" }
        1 = { kind = "type_i", time = 2 }
        2 = { kind = "hybrid", time = 2, failures = 5, type = 2 }
        3 = { kind = "progressive", removals = [4, 4] }
        4 = { kind = "progressive_hybrid", removals = "even", censored = 0.5, time = 1 }
        5 = { kind = "adaptive_progressive", removals = "first", failures = 5, time = 1 }
        6 = { kind = "random", family = "exponential", params = { rate = 1 } }
    """
    (path := tmp_path / "study.toml").write_text(text, encoding="utf-8-sig")
    given = study_file.load(str(path))
    assert list(given["censoring"].values()) == [
        None,
        cr.TypeI(2),
        cr.Hybrid(time=2, failures=5, type=2),
        cr.Progressive([4, 4]),
        cr.ProgressiveHybrid("even", censored=0.5, time=1),
        cr.AdaptiveProgressive("first", failures=5, time=1),
        cr.RandomCensoring("exponential", {"rate": 1}),
    ]
    assert given["model"] == cr.Model({"a": "weibull", "b": "rayleigh"}, pooled=["shape"])
    assert given["tests"] == {
        "t": cr.Model("weibull", shared={"shape": ["a", "b"]}, fixed={"b": {"scale": 2}}),
        "u": cr.Model("exponential"),
    }
    assert (given["masking"], given["intervals"]) == ([0.1, cr.Masking(sets={"a|b": 0.2})], ["bca"])
    assert repr(given["targets"]["t"]) == "survival(2.0, without=['b'], group='I')"


def test_the_example_and_the_manuals_file_load(tmp_path):
    manual = re.search(
        r"```toml\n(.*?)```", (ROOT / "docs" / "cli.md").read_text(encoding="utf-8"), re.DOTALL
    )[1]
    assert set(study_file.load(str(saved(tmp_path, manual)))["tests"]) == {"one_shape"}
    assert set(dict(study_file.load(str(ROOT / "examples" / "study.toml"))["truth"])) == {
        "even",
        "early_wear",
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates", "replicate", "Unknown key replicate. Did you mean replicates?"),
        ("version", "verison", "Unknown key verison. Did you mean version?"),
        ("share", "shar", "Unknown key masking.shar. Did you mean share?"),
        ("censored", "censord", "Unknown key schemes._x.censord. Did you mean censored?"),
        ("censored = 0.2", "time = 2", "Unknown key schemes._x.time."),
        ('kind = "type_ii"', 'knid = "type_ii"', "Unknown key schemes._x.knid. Did you mean kind?"),
        ("cause", "caus", 'Unknown key targets."50%_$x".caus. Did you mean cause?'),
        ("level", "levle", 'Unknown key intervals."$a$".levle. Did you mean level?'),
        (
            '"weibull"',
            '{ family = "weibull", shard = ["shape"] }',
            "Unknown key model.shard. Did you mean shared?",
        ),
        (
            "seed = 4",
            'tests.t = { family = "weibull", fixed = { shap = 1 } }',
            "tests.t: Unknown parameter 'shap'",
        ),
        (
            "shape = 2",
            "shap = 2",
            """settings."=1+1": Unknown parameter of cause 'a': 'shap'. Did you mean""",
        ),
        ("type_ii", "typeii", "schemes._x: Unknown kind 'typeii'. Did you mean 'type_ii'?"),
        ('name = "shape"', "", 'The key targets."50%_$x".name is missing'),
        ("version = 1", "", "The key version is missing"),
        ("version = 1", "version = 2\nnovel = 1", "this jaxcr reads version = 1"),
        ("n = [36, 48]", 'n = "36"', "n must be a whole number"),
        ("censored = 0.2", "censored = 20", "schemes._x: censored must be a share"),
        ("seed = 4", "seed =", "line 6"),
        ('"wald"', '"walt"', "Did you mean 'wald'?"),
        ('cause = "a"', 'cause = "c"', "Unknown cause 'c'"),
    ],
)
def test_a_fault_is_named_by_its_key(tmp_path, old, new, message):
    outcome = jaxcr("study", saved(tmp_path, STUDY.replace(old, new)))
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize("wrong", ["true", "2024-01-01", "[[1]]", "{ x = [] }", "nan", "-1"])
def test_no_wrong_value_gives_a_traceback(tmp_path, wrong):
    values = list(
        re.finditer(r'(?<= = )(\[.*\]|\{.*\}|"[^"]*"|[\d.]+)|(?<=shape = )\d|(?<=share = )0.1', STUDY)
    )
    assert len(values) > 12
    for value in values:
        text = STUDY[: value.start()] + wrong + STUDY[value.end() :]
        assert jaxcr("study", saved(tmp_path, text)).code == 2, text


def test_outputs_are_checked_before_the_study_runs(tmp_path):
    (path := tmp_path / "r-coverage.csv").write_text(STUDY, encoding="utf-8")
    for output, message in {
        "r.csv": "overwrite the input",
        "r.xlsx": "must end in",
        "no/r.csv": "folder",
    }.items():
        outcome = jaxcr("study", path, "--out", tmp_path / output)
        assert (outcome.code, "Running" in outcome.err) == (2, False)
        assert message in outcome.err
    assert path.read_text(encoding="utf-8") == STUDY


@pytest.mark.parametrize("measure", ["bias", "mse", "coverage"])
def test_plots_of_a_study(study, measure):
    ax = getattr(cr.plot, measure)(study, target="50%_$x", ax=Figure().add_subplot())
    table = study.coverage if measure == "coverage" else study.table
    n, value, error = table[table["target"] == "50%_$x"][["n", measure, f"{measure}_mcse"]].to_numpy(float).T
    (line,) = [line for line in ax.lines if line.get_gid() == measure]
    np.testing.assert_allclose(line.get_xydata().T, [n, value])
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(bars.T, [value - 1.96 * error, value + 1.96 * error])
    assert ax.get_ylim()[0] < bars.min() < bars.max() < ax.get_ylim()[1]
    assert ax.get_xlim()[0] < 36 < 48 < ax.get_xlim()[1]
    assert ax.get_legend().get_texts()[0].get_text().startswith(r"50%_\$x")
    assert [own.get_ydata()[0] for own in ax.lines if own.get_gid() == "nominal"] == [0.8] * (
        measure == "coverage"
    )
    with pytest.raises(cr.InputError, match="Unknown target"):
        getattr(cr.plot, measure)(study, target="risk", ax=ax)

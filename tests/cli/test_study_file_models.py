"""Covariates, inspections and dependence in study files."""

import re
from pathlib import Path

import jax
import pytest
from command_line import jaxcr
from scipy import stats

import jaxcr as cr
from jaxcr._io import study_file

STEPPED = """
version = 1
n = 30
replicates = 20
model = { family = "exponential", life = "stress" }
covariates.stress = { at = [1], values = [0, 1] }
settings.s.a = { rate = 0.5, "life:stress" = -1 }
targets.mean = { kind = "mean_life", given = { stress = 0 } }
targets.factor = { kind = "acceleration_factor", use = { stress = 0 }, test = { stress = 1 } }
"""
STEPS = "covariates.stress = { at = [1], values = [0, 1] }"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.toml"


@pytest.fixture
def load(path):
    def loaded(text):
        path.write_text(text, encoding="utf-8")
        return study_file.load(str(path))

    return loaded


def test_a_step_stress_file_gives_the_study_of_the_same_call(path):
    path.write_text(STEPPED, encoding="utf-8")
    rows = {row["target"]: row for row in jaxcr("study", path, "--json -q").json["table"]}
    study = cr.study(
        cr.Model("exponential", life="stress"),
        {"a": {"rate": 0.5, "life:stress": -1}},
        n=30,
        replicates=20,
        covariates={"stress": cr.Steps(at=[1], values=[0, 1])},
        targets={
            "mean": cr.mean_life(given={"stress": 0}),
            "factor": cr.acceleration_factor({"stress": 0}, {"stress": 1}),
        },
    )
    assert [row["mean"] for row in rows.values()] == pytest.approx(study.table["mean"].tolist())
    assert (rows["mean"]["truth"], rows["factor"]["truth"]) == pytest.approx((2, 2.718281828))


def test_the_manuals_accelerated_test(load):
    manual = (Path(__file__).parents[2] / "docs" / "cli.md").read_text(encoding="utf-8")
    (text,) = (block for block in re.findall(r"```toml\n(.*?)```", manual, re.DOTALL) if "levels" in block)
    given, life = load(text), "arrhenius(celsius)"
    assert given["model"] == cr.Model("weibull", life=life, dependence=cr.Copula("clayton", tau=0.3))
    assert (given["fitted"], given["levels"]) == (
        cr.Model("weibull", life=life),
        {"celsius": [100, 125, 150]},
    )
    assert given["censoring"] == {"weekly": cr.Inspection(range(168, 1009, 168))}


def test_formulas_by_cause_categories_and_each_dependence(load):
    given = load("""
        version = 1
        n = 10
        replicates = 5
        model = { family = "exponential", hazard = { a = "maker" }, dependence = "common_shock" }
        fitted = { family = "weibull", effects = { b = { shape = "volts" } }, dependence = "frank" }
        levels = { maker = ["A", "B"], volts = [1, { at = 2, values = [1, 3] }] }
        settings.s = { a = { rate = 1, "hazard:maker[B]" = 0.5 }, b = { rate = 1 }, "a&b" = { rate = 1 } }
        targets.tau = { kind = "kendall_tau" }
        schemes.0 = { kind = "inspection", times = [1, 2], withdraw = [0.1] }
        schemes.1 = { kind = "inspection", times = [1, 2], once = true }
    """)
    assert given["model"] == cr.Model("exponential", hazard={"a": "maker"}, dependence=cr.CommonShock())
    assert given["fitted"] == cr.Model(
        "weibull", effects={"b": {"shape": "volts"}}, dependence=cr.Copula("frank")
    )
    assert given["levels"] == {"maker": ["A", "B"], "volts": [1, cr.Steps(at=[2], values=[1, 3])]}
    assert [*given["censoring"].values()] == [
        cr.Inspection([1, 2], withdraw=[0.1]),
        cr.Inspection([1, 2], once=True),
    ]


def test_drawn_covariates_have_their_laws_and_are_independent(load):
    drawn = """covariates.stress = { kind = "normal", mean = 5, sd = 2 }
        covariates.age = { kind = "uniform", low = 1, high = 4 }
        covariates.sex = { kind = "bernoulli", chance = 0.3 }"""
    columns = load(STEPPED.replace(STEPS, drawn))["covariates"](jax.random.key(0), 2000)
    assert stats.kstest(columns["stress"], stats.norm(5, 2).cdf).pvalue > 0.01
    assert stats.kstest(columns["age"], stats.uniform(1, 3).cdf).pvalue > 0.01
    assert stats.binomtest(int(columns["sex"].sum()), 2000, 0.3).pvalue > 0.01
    assert stats.spearmanr(columns["stress"], columns["age"]).pvalue > 0.01


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("values", "value", "Unknown key covariates.stress.value. Did you mean values?"),
        ("[0, 1]", "[0]", "covariates.stress: With 1 times"),
        (STEPS, "covariates.stress = [0, 1]", "covariates: "),
        (STEPS, "covariates.strain = 1", "needs the covariate 'stress'"),
        (STEPS, "levels = { stress = [0, 1], volts = [1] }", "levels: "),
        (STEPS, f"levels.volts = [1]\n{STEPS}", "Give only one"),
        (STEPS, 'levels.stress = { kind = "bernoulli", chance = 0.5 }', "Put it under covariates"),
        (STEPS, 'covariates.stress = { kind = "normal", mean = 0, sd = 0 }', "covariates.stress: sd"),
        (
            STEPS,
            'covariates.stress = { kind = "uniform", low = 0, high = nan }',
            "stress.high must be a finite",
        ),
        ('life = "stress"', 'life = "__import__(stress)"', "model: "),
        ('life = "stress"', 'dependence = "claytn"', "model.dependence: Unknown kind 'claytn'"),
        ('life = "stress"', 'dependence = { kind = "gumbel", tau = 1 }', "model.dependence: The tau"),
        ('life = "stress"', 'dependence = { kind = "common_shock", tau = 0.1 }', "key model.dependence.tau"),
        (
            "given = { stress = 0 }",
            "given = { stress = [0, 1] }",
            "targets.mean.given.stress must be a number",
        ),
    ],
)
def test_faults_are_named_by_their_keys(load, old, new, message):
    with pytest.raises(cr.InputError, match=re.escape(message)):
        load(STEPPED.replace(old, new))

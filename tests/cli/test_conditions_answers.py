"""The command line, report, plots and forecasts with covariates and with dependent causes.

Exponential lives at two voltages have closed forms: a rate is the failures over the time on test.
"""

import numpy as np
import pandas as pd
import pytest
from command_line import jaxcr, written
from matplotlib.figure import Figure
from report_page import Page
from scipy import integrate

import jaxcr as cr

pytestmark = pytest.mark.slow

TIME = np.array([4.0, 9, 13, 17, 22, 26, 28, 30, 1, 2, 2.5, 3, 4, 6, 7, 8])
CAUSE = np.array([*"aaabbbb", "censored", *"aaaaabb", "censored"])
COUNT = np.array([1] * 7 + [5] + [1] * 7 + [2])
VOLTS = np.repeat([10.0, 20.0], 8)
MODEL = "--model exponential --life log(volts)"
B10 = -np.log(0.9)


def rates(volts):
    """Of each cause, along the power law through the two levels."""
    low, high = (
        np.array([(CAUSE[at] == cause).sum() for cause in "ab"]) / (TIME @ (COUNT * at))
        for at in (VOLTS == 10, VOLTS == 20)
    )
    return low * (high / low) ** np.log2(volts / 10)


def drawn(ax, kind):
    return [np.transpose(line.get_xydata()) for line in ax.lines if line.get_gid() == kind]


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    rows = map("{},{},{},{}".format, TIME, CAUSE, COUNT, VOLTS)
    return written(tmp_path_factory.mktemp("volts"), " / ".join(["hours,cause,count,volts", *rows]))


@pytest.fixture(scope="module")
def fit(path):
    return cr.fit(cr.read(path, covariates=["volts"]), cr.Model("exponential", life="log(volts)"))


def test_the_answers_are_at_the_given_condition_and_the_forecast_at_each_units_own(path, tmp_path):
    outcome = jaxcr("fit", path, MODEL, "--given volts=5 --forecast 3 --json --report", tmp_path / "out.html")
    found, page = outcome.json, Page(tmp_path / "out.html")
    estimates = {(own["quantity"], own["cause"]): own["estimate"] for own in found["estimates"]}
    assert (outcome.code, found["given"]) == (0, {"volts": 5})
    assert estimates["b10", None] == pytest.approx(B10 / rates(5).sum())
    assert estimates["relative_risk", "b"] == pytest.approx(rates(5)[1] / rates(5).sum())
    factors = [own["acceleration_factor"]["estimate"] for own in found["conditions"]]
    assert factors == pytest.approx([rates(volts).sum() / rates(5).sum() for volts in (10, 20)])
    due = sum(
        units * -np.expm1(-3 * own.sum()) * np.append(1, own / own.sum())
        for units, own in ((5, rates(10)), (2, rates(20)))
    )
    assert [own["expected"] for own in found["forecast"]] == pytest.approx(due)

    assert page.after("Top mode") == "mode b"  # though "a" has more failures in the test
    assert page.after("Cautions").startswith("volts = 5 lies outside the data, which run from 10 to 20.")
    _, life_stress, *papers, residuals = map(set, page.plot_texts())
    assert {"Life (hours)", "volts = 5"} <= life_stress
    assert [{"volts = 5", "volts = 10", "volts = 20"} <= paper for paper in papers] == [True, True]
    assert {"Cox-Snell residual", "volts = 20"} <= residuals


def test_a_condition_that_was_not_given_is_named_and_lies_within_the_data(path):
    found = jaxcr("fit", path, MODEL, "--json").json
    assert found["given"] == {"volts": 10}
    assert [caution for caution in found["cautions"] if "outside" in caution] == []
    assert any("add --given volts=VALUE" in caution for caution in found["cautions"])


def test_compare_gives_every_model_the_formula(path):
    (model,) = jaxcr("compare", path, MODEL, "--json").json["models"]
    own = np.array([rates(volts) for volts in VOLTS])
    loglik = np.log(own[CAUSE[:, None] == np.array([["a", "b"]])]).sum() - (COUNT * TIME) @ own.sum(axis=1)
    assert model["loglik"] == pytest.approx(loglik)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("fit --given volts=5", "Add --life or --hazard"),
        ("fit --life volts --given amps=5", "'amps'"),
        ("fit --life volts --given volts=low", "must be a number, not 'low'"),
        ("fit --life volts --given volts=5,volts=6", "twice"),
        ("fit --life log(volts) --given volts=0", "log(volts)"),
        ("fit --hazard c=volts", "'c'"),
        ("fit --life open(volts)", "--life"),
        ("fit --tau 0.3", "--dependence clayton"),
        ("fit --dependence gauss", "'gauss'"),
        ("fit --dependence common-shock --sensitivity", "common shock rules out"),
        ("fit --prior rate=log_flat --sensitivity", "--sensitivity is for a maximum-likelihood fit"),
        ("compare --by-cause --dependence frank", "--by-cause ranks plain, independent families"),
    ],
)
def test_flags_that_cannot_be_met_are_refused_by_name(path, flags, message):
    command, _, rest = flags.partition(" ")
    outcome = jaxcr(command, path, rest)
    assert outcome.code == 2
    assert message in outcome.err


def test_the_life_stress_plot_reaches_the_condition_of_use(fit, ax):
    cr.plot.life_stress(fit, given={"volts": 5}, probability=0.1, ax=ax)
    ((volts, life),), ((_, failed),) = drawn(ax, "fitted"), drawn(ax, "failed")
    assert volts[[0, -1]] == pytest.approx([5, 20])
    assert life == pytest.approx([B10 / rates(own).sum() for own in volts])
    assert sorted(failed) == sorted(TIME[CAUSE != "censored"])


def test_residuals_are_each_units_own_cumulative_hazard(fit, ax):
    cr.plot.residuals(fit, by="volts", ax=ax)
    for volts, (residual, _) in zip((10, 20), drawn(ax, "failures"), strict=True):
        assert residual == pytest.approx(TIME[(volts == VOLTS) & (CAUSE != "censored")] * rates(volts).sum())


def test_probability_paper_has_each_levels_own_failures_and_line(fit, ax):
    cr.plot.probability(fit, cause="a", ax=ax)
    for volts, (failed, _), (time, share) in zip(
        (10, 20), drawn(ax, "failures"), drawn(ax, "fitted"), strict=True
    ):
        assert failed.tolist() == TIME[(volts == VOLTS) & (CAUSE == "a")].tolist()
        assert share == pytest.approx(-np.expm1(-time * rates(volts)[0]))


def test_other_running_units_need_their_covariates(fit):
    with pytest.raises(cr.InputError, match="each unit's 'volts'"):
        fit.forecast(3, running=cr.Data([0], ["censored"]))


def test_sensitivity_follows_gumbels_closed_form(path, ax, tmp_path):
    """A cause's rate alone is the system's times its share of the failures to the power 1 - tau."""
    flags = "--model exponential --dependence gumbel --tau 0.5 --sensitivity --json --report"
    found, page = jaxcr("fit", path, flags, tmp_path / "out.html").json, Page(tmp_path / "out.html")
    table = pd.DataFrame(found["sensitivity"])
    life = B10 / (14 / (TIME @ COUNT) * (6 / 14) ** (1 - table["tau"].to_numpy()))
    assert (table["without"].tolist(), set(table["copula"])) == ([["a"]] * 5, {"gumbel"})
    ((tau, estimate),) = drawn(cr.plot.sensitivity(table[::-1], ax=ax), "estimate")
    assert (tau.tolist(), estimate) == ([0, 0.1, 0.25, 0.5, 0.75], pytest.approx(life))
    assert page.after("If the modes are dependent") == f"{life[-1]:#.3g} to {life[0]:#.3g} hours"
    assert "B10 without mode a, by dependence" in page.texts
    assert "Gumbel copula" in page.plot_texts()[1]


def test_a_forecast_follows_the_joint_law_and_no_plot_shows_a_latent_life_as_seen(ax):
    fit = cr.fit(
        cr.Data(TIME, CAUSE, count=COUNT), cr.Model("exponential", dependence=cr.Copula("clayton", tau=0.5))
    )
    rate = np.array([own["rate"] for own in fit.params.values()])

    def total(time):
        return np.exp(2 * rate * time).sum() - 1

    def density(time):
        return rate * np.exp(2 * rate * time) * total(time) ** -1.5

    due = sum(
        units * integrate.quad_vec(density, age, age + 15)[0] * total(age) ** 0.5
        for units, age in ((5, 30), (2, 8))
    )
    assert fit.forecast(15)["expected"].tolist() == pytest.approx([due.sum(), *due])
    with pytest.raises(cr.InputError, match="Under dependence"):
        cr.plot.probability(fit, cause="a", ax=ax)

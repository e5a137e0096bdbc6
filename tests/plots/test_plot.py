"""What the plots draw, against SciPy and closed forms."""

import io
import runpy
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from command_line import AWKWARD_LABELS
from matplotlib.figure import Figure
from scipy import integrate, optimize, stats

import jaxcr as cr

pytestmark = pytest.mark.core

TIME = np.array([1.0, 2.0, 3.0, 4.5, 5.0, 6.0, 7.0, 9.0])
CAUSE = np.array(["a", "b", "a", "b", "censored", "a", "b", "censored"])
OF_A_FIT = ["survival", "incidence", "probability", "density", "distribution", "hazard"]


@pytest.fixture(scope="module")
def fit():
    return cr.fit(cr.Data(TIME, CAUSE), "weibull")


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def lines(ax, kind):
    return [line.get_xydata().T for line in ax.lines if line.get_gid() == kind]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rendered(ax):
    """The texts in the picture itself."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.BytesIO(), format="svg")
    return [
        own.text.lstrip("\u200b") for own in ElementTree.fromstring(svg.getvalue()).iterfind(".//{*}text")
    ]


def lives(params):
    return [stats.weibull_min(own["shape"], scale=own["scale"]) for own in params.values()]


def kaplan_meier(failed):
    return stats.ecdf(stats.CensoredData(TIME[failed], right=TIME[~failed])).sf


def test_survival(fit, ax):
    assert cr.plot.survival(fit, level=0.9, ax=ax) is ax
    ((time, fitted),), ((steps, observed),) = lines(ax, "fitted"), lines(ax, "nonparametric")
    np.testing.assert_allclose(fitted, np.prod([life.sf(time) for life in lives(fit.params)], axis=0))
    np.testing.assert_allclose(observed, kaplan_meier(CAUSE != "censored").evaluate(steps))
    band, last = ax.collections[0].get_paths()[0].vertices, fit.interval(cr.survival(9), level=0.9)
    assert np.unique(band[band[:, 0] == 9, 1]) == pytest.approx([last.lower, last.upper])
    assert len(lines(ax, "limit")) == 2
    assert "90% band, fitted" in legend(ax)


def test_incidence(fit, ax):
    cr.plot.incidence(fit, ax=ax)
    a, b = lives(fit.params)
    assert lines(ax, "fitted")[0][1, -1] == pytest.approx(
        integrate.quad(lambda t: a.pdf(t) * b.sf(t), 0, 9)[0]
    )
    # After the unit censored at 5, each of the three left carries a third of the remaining half.
    assert [steps[1, -1] for steps in lines(ax, "nonparametric")] == pytest.approx([2 / 8 + 1 / 6] * 2)


def test_weibull_paper_makes_a_line_whose_slope_is_the_shape(fit, ax):
    cr.plot.probability(fit, cause="a", ax=ax)
    ((time, chance),), ((failures, positions),) = lines(ax, "fitted"), lines(ax, "failures")
    height = ax.yaxis.get_transform().transform(chance)
    np.testing.assert_allclose(np.diff(height) / np.diff(np.log(time)), fit.params["a"]["shape"], rtol=1e-8)
    survival = kaplan_meier(CAUSE == "a").evaluate
    assert failures.tolist() == [1, 3, 6]
    np.testing.assert_allclose(positions, 1 - (survival(failures) + survival(failures - 1e-6)) / 2)
    assert ax.get_ylim()[0] < positions.min() < positions.max() < ax.get_ylim()[1]


def test_masked_failures_are_hollow(ax):
    cr.plot.probability(cr.Data([1, 2, 3, 4, 5], ["a", "b", "?", "a", "b"]), cause="a", ax=ax)
    assert [lines(ax, kind)[0][0].tolist() for kind in ("failures", "masked")] == [[1, 4], [3]]


@pytest.mark.parametrize("name", ["density", "distribution", "hazard"])
def test_lives_of_a_fit_and_of_given_parameters(fit, ax, name):
    params = {"a": {"shape": 0.5, "scale": 3.0}, "b": {"shape": 4.0, "scale": 2.0}}
    getattr(cr.plot, name)(fit, ax=ax)
    getattr(cr.plot, name)("weibull", params, ax=ax)
    for (time, drawn), life in zip(lines(ax, "fitted"), lives(fit.params) + lives(params), strict=True):
        values = {
            "density": life.pdf,
            "distribution": life.cdf,
            "hazard": lambda t, w=life: w.pdf(t) / w.sf(t),
        }
        np.testing.assert_allclose(drawn, values[name](time), rtol=1e-8, atol=1e-14)
    assert np.prod([life.sf(time[-1]) for life in lives(params)]) == pytest.approx(0.001)
    assert len({line.get_color() for line in ax.lines if line.get_gid() == "fitted"}) == 4


def test_profile(fit, ax):
    def loglik_of_a(shape):
        own = TIME[CAUSE == "a"]
        return 3 * np.log(3 * shape / (TIME**shape).sum()) + (shape - 1) * np.log(own).sum() - 3

    cr.plot.profile(fit, cr.parameter("a", "shape"), level=0.9, ax=ax)
    ((shapes, drawn),), top = (
        lines(ax, "profile"),
        -optimize.minimize_scalar(lambda s: -loglik_of_a(s), (0.5, 2)).fun,
    )
    np.testing.assert_allclose(fit.loglik - drawn, [top - loglik_of_a(shape) for shape in shapes], atol=1e-5)
    cut = lines(ax, "cut")[0][1, 0]
    assert cut == pytest.approx(fit.loglik - stats.chi2.ppf(0.9, 1) / 2)
    assert max(drawn[0], drawn[-1]) < cut


@pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")
def test_bootstrap_accounts_for_every_resample(ax):
    rare = cr.fit(cr.Data(np.arange(1.0, 37.0), ["a", "b", *["a"] * 10, "b", *["a"] * 23]), "weibull")
    target = cr.parameter("b", "scale")
    cr.plot.bootstrap(rare, target, resamples=200, seed=1, ax=ax)
    interval = rare.interval(target, method="boot-p", resamples=200, seed=1)
    left_out = [int(text.split()[0]) for text in legend(ax) if text.endswith(("no estimate", "off the axis"))]
    assert left_out[0] == np.isnan(interval.bootstrap.estimate(target)).sum() > 0
    assert ax.patches[0].get_data().values.sum() + sum(left_out) == 200
    assert [mark[0, 0] for mark in lines(ax, "mark")] == [interval.estimate, interval.lower, interval.upper]


def test_groups(fit, ax):
    data = cr.Data([*TIME, *(3 * TIME)], [*CAUSE, *CAUSE], group=["I"] * 8 + ["II"] * 8)
    grouped = cr.fit(data, "weibull")
    cr.plot.survival(grouped, ax=ax)
    assert legend(ax)[:2] == ["group I", "group II"]
    for kind in ("fitted", "nonparametric"):
        one, other = lines(ax, kind)
        np.testing.assert_allclose(other, one * [[3], [1]], rtol=1e-6)
    ax.clear()
    assert legend(cr.plot.incidence(grouped.group("II"), cause="b", ax=ax))[0] == "b, group II"
    assert len(lines(ax, "fitted")) == 1


def test_late_entry_keeps_the_curves_comparable(ax):
    life = 10 * np.random.default_rng(0).weibull([2, 3], (1000, 2))
    life = life[life.min(axis=1) > 6]
    data = cr.Data(life.min(axis=1), np.array(["a", "b"])[life.argmin(axis=1)], entry=np.full(len(life), 6.0))
    late = cr.fit(data, "weibull")
    cr.plot.survival(late, ax=ax)
    cr.plot.incidence(late, ax=ax)
    for fitted, (time, observed) in zip(lines(ax, "fitted"), lines(ax, "nonparametric"), strict=True):
        assert np.abs(np.interp(time, *fitted) - observed).max() < 0.03
    assert lines(ax, "nonparametric")[0][1, 0] < 0.8
    assert cr.plot.survival(data, ax=ax).get_ylabel() == "Survival from the first entry"


@pytest.mark.parametrize("name", OF_A_FIT)
@pytest.mark.parametrize(("last", "remark"), [("a", "b (absent)"), ("b", "b (no estimate)")])
def test_causes_without_a_curve_are_named(ax, name, last, remark):
    with pytest.warns(cr.FitWarning):
        fit = cr.fit(
            cr.Data([1, 2, 3, 4, 6], ["a", "a", "a", "censored", last], causes=["a", "b"]), "weibull"
        )
    assert remark in legend(getattr(cr.plot, name)(fit, cause=["a", "b"], ax=ax))


def test_nothing_to_draw_is_said(ax):
    with pytest.warns(cr.FitWarning):
        fit = cr.fit(cr.Data([1, 2, 3, 6], ["a", "a", "a", "b"]), "weibull")
    cr.plot.profile(fit, cr.parameter("b", "shape"), ax=ax)
    assert "No profile: the fit's status is no_maximum" in rendered(ax)


@pytest.mark.parametrize("plot", [cr.plot.incidence, cr.plot.probability])
def test_a_large_data_set_with_many_awkward_causes(ax, plot):
    labels, rng = [*AWKWARD_LABELS, r"\$b\$", *"cdefg"], np.random.default_rng(0)
    time = rng.exponential(size=30_000)
    plot(cr.Data(time, rng.choice(labels, len(time))), ax=ax)
    assert max(len(line.get_xdata()) for line in ax.lines) <= 2001
    looks = {
        (own.get_color(), own.get_linestyle(), own.get_marker())
        for own in ax.lines
        if own.get_gid() == "series"
    }
    assert len(looks) == len(labels)
    for steps, heights in lines(ax, "nonparametric"):
        np.testing.assert_allclose(heights, -np.expm1(-steps) / len(labels), atol=0.008)
    ax.legend()
    assert set(labels) <= set(rendered(ax))


def test_a_new_figure_is_made_without_axes(fit):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    one, other = cr.plot.hazard(fit), cr.plot.hazard(fit)
    assert one.figure is not other.figure
    pyplot.close("all")


def test_bad_arguments(fit, ax):
    other = cr.fit(cr.Data(2 * TIME, CAUSE), "weibull")
    calls = {
        "Unknown cause 'c'": lambda: cr.plot.incidence(fit, cause="c", ax=ax),
        "There are no groups": lambda: cr.plot.survival(fit, group="I", ax=ax),
        "different data": lambda: cr.plot.survival({"one": fit, "other": other}, ax=ax),
        "Cannot plot a str": lambda: cr.plot.probability("weibull", ax=ax),
        "with its parameters": lambda: cr.plot.hazard("weibull", ax=ax),
        "Drop level=": lambda: cr.plot.hazard("weibull", fit.params, level=0.9, ax=ax),
        "several values": lambda: cr.plot.profile(fit, cr.survival([1, 2]), ax=ax),
        "one matplotlib Axes": lambda: cr.plot.survival(fit, ax=np.array([ax])),
        "result of cr.study": lambda: cr.plot.bias(fit, ax=ax),
    }
    for message, call in calls.items():
        with pytest.raises(cr.InputError, match=message):
            call()


def test_the_example_redraws_the_papers_figures(tmp_path, monkeypatch):
    figures = {}
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **_: figures.update({path.stem: figure}))
    monkeypatch.setattr(sys, "argv", ["figures.py", str(tmp_path)])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "figures.py"), run_name="__main__")
    assert len(figures) == 12
    (time, weibull), (_, rayleigh) = lines(figures["weibull_rayleigh_1"].axes[2], "fitted")
    np.testing.assert_allclose([weibull, rayleigh], [1.75 * 1.25 * time**0.75, time / 0.65**2])
    assert legend(figures["several_groups_6"].axes[0]) == ["weibull", "exponential", "nonparametric"]

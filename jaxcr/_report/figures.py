"""The report's plots, as SVG."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .._data.data import unit_tally
from .._diagnostics.cautions import FAR, longest_times
from .._errors import InputError
from .._io.read import time_unit_of
from .._plots import canvas, checks, lives, paper, sensitivity
from .._plots.rulings import standard_paper
from .._results.fits import Fit, solution_of
from .._targets import constructors
from .findings import Findings, MaskingSensitivity, Sensitivity
from .further_tables import masking_title, sensitivity_title
from .modes import MOST_MODES
from .summary import failures_by_mode, mode_name, seen_modes

# The browser draws the text, so labels in any script come out right.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "jaxcr", "font.size": 11, "axes.spines.top": False}
_WIDTH, _HEIGHT, _LEGEND_LINE = 5.4, 3.6, 0.19  # inches
_MOST_BARS, _MOST_STACKED = 8, 6
SHORT_LABEL = 31
_GREY = "0.7"


class Picture(NamedTuple):
    caption: str
    svg_base64: str


def picture(
    findings: Findings, plot: Callable[..., object], caption: str, *, height: float = _HEIGHT
) -> Picture:
    """`plot(ax=)` in the report's style, with the unit of time named and the legend below the axes."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from")
        # A figure of our own needs no display, and pyplot never hears of it.
        figure, svg = Figure(figsize=(_WIDTH, height), layout="constrained"), io.BytesIO()
        plot(ax=(ax := figure.add_subplot()))
        ax.spines["right"].set_visible(False)
        if ax.get_xlabel() == "Time":
            ax.set_xlabel(with_unit(findings, "Time"))
        if legend := ax.get_legend():
            labels = [text.get_text() for text in legend.get_texts()]
            columns = 2 if max(len(line) for label in labels for line in label.split("\n")) > 16 else 3
            figure.legend(
                list(filter(None, legend.legend_handles)),
                labels,
                loc="outside lower center",
                ncols=columns,
                frameon=False,
                fontsize=9.5,
            )
            legend.remove()
            lines = sum(label.count("\n") + 1 for label in labels)
            figure.set_figheight(height + _LEGEND_LINE * -(-lines // columns))
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Picture(caption, base64.b64encode(svg.getvalue()).decode())


def pareto(findings: Findings) -> list[Picture]:
    """The modes by their failures, with the groups stacked. One mode needs no chart."""
    data, ranked = findings.fit.data, [cause for cause, count in failures_by_mode(findings).items() if count]
    if len(ranked) < 2:
        return []
    shown = ranked if len(ranked) <= _MOST_BARS else ranked[: _MOST_BARS - 1]
    stacked = 1 < len(data.groups) <= _MOST_STACKED
    tallies = [unit_tally(data, group) for group in (range(len(data.groups)) if stacked else [None])]
    bars = [(mode_name(cause), [known[cause] for known, _, _ in tallies]) for cause in shown]
    if rest := ranked[len(shown) :]:
        bars.append(
            (f"{len(rest)} rarer modes", [sum(map(known.__getitem__, rest)) for known, _, _ in tallies])
        )
    if any(masked := [count for _, count, _ in tallies]):
        bars.append(("unknown mode", masked))
    counts, places = np.array([own for _, own in bars]), np.arange(len(bars))

    def plot(ax: Axes) -> None:
        colors = [*_colors(findings, shown), *[_GREY] * (len(bars) - len(shown))]
        for index, left in enumerate((counts.cumsum(axis=1) - counts).T):
            look: dict[str, Any] = {"color": colors}
            if stacked:
                shade = matplotlib.colormaps["Blues_r"](0.1 + 0.65 * index / (len(tallies) - 1))
                look = {"color": shade, "label": canvas.literal(f"group {data.groups[index]}", width=32)}
            ax.barh(places, counts[:, index], 0.65, left, **look)
        totals = counts.sum(axis=1)
        ax.plot(totals.cumsum(), places, "o-", color=canvas.KEY_COLOR, markersize=4, label="running total")
        ax.set_yticks(places, [f"{canvas.literal(name, width=20)} ({sum(own):,})" for name, own in bars])
        ax.set(xlabel="Failures", xlim=(0, 1.08 * totals.sum()), ylim=(len(bars) - 0.5, -0.5))
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        total = totals.sum()
        shares = ax.secondary_xaxis("top", functions=(lambda n: n / total, lambda share: share * total))
        shares.set_ticks(np.linspace(0, 1, 6))
        shares.xaxis.set_major_formatter(PercentFormatter(1))
        ax.legend()

    lines = max(canvas.literal(name, width=20).count("\n") + 1 for name, _ in bars)
    height = 1.3 + len(bars) * max(0.3, 0.2 * lines)
    return [picture(findings, plot, "Pareto chart: the modes, ranked by their failures.", height=height)]


def probability_plots(findings: Findings, group: str | None) -> list[Picture]:
    """The top modes with the system. Those that have no paper in common are also drawn each on its own."""
    fit, causes, level = (
        fit_of_group(findings, group),
        top_causes(findings, group),
        findings.interval["level"],
    )
    if not causes:
        return _bound(findings, group)
    if findings.is_dependent:
        caption = "Probability plot of the system. Its failures lie near the line if the model suits them."
        return [picture(findings, partial(paper.probability, fit, level=level), caption)]
    layout = solution_of(fit).layout
    papers = {standard_paper(layout.structure.families[layout.cause_index(cause)]) for cause in causes}
    plot = partial(paper.probability, level=level, parameters=True)
    several = len(seen_modes(findings, group)) > 1
    caption = (
        "Probability plot. The points are the failures, and lie near their line if the family suits them."
    )
    if fit.data.after is not None:
        caption = "Probability plot. The points are the shares failed by each inspection."
        caption += " They lie near their line if the family suits them."
    if several:
        caption += " A coloured line is one mode alone, and the black line is the system."
    together = partial(plot, system=several)
    pictures = [_of_modes(findings, group, together, causes, caption + _left_out(findings, group))]
    if len(causes) > 1 and (len(papers) > 1 or None in papers):
        pictures += [
            _of_modes(findings, group, plot, [cause], f"Only {mode_name(cause)}, on its own family's paper.")
            for cause in causes
        ]
    return pictures


def sensitivity_plot(findings: Findings, own: Sensitivity) -> Picture:
    def plot(ax: Axes) -> None:
        sensitivity.sensitivity(own.table, ax=ax).set_ylabel(with_unit(findings, "B10 life"))

    caption = f"{sensitivity_title(findings, own)}, against the dependence that is assumed between the modes."
    return picture(findings, plot, caption)


def masking_plot(findings: Findings, own: MaskingSensitivity) -> Picture:
    def plot(ax: Axes) -> None:
        sensitivity.sensitivity(own.table, ax=ax).set_ylabel(with_unit(findings, "B10 life"))

    return picture(findings, plot, f"{masking_title(findings, own)}, against its chance of being masked.")


def hazard_plots(findings: Findings, group: str | None) -> list[Picture]:
    causes = top_causes(findings, group)
    if not causes or findings.given:
        return []
    caption = "Each mode's fitted rate of failure. It rises with wear, and falls after early failures."
    return [_of_modes(findings, group, lives.hazard, causes, caption + _left_out(findings, group))]


def with_unit(findings: Findings, quantity: str) -> str:
    unit = time_unit_of(findings.fit.data)
    return f"{quantity} ({unit})" if unit else quantity


def survival_plot(findings: Findings) -> Picture:
    caption = "Survival of the system. A model that suits the data keeps near the thin line, which assumes no family."
    return picture(
        findings, partial(checks.survival, findings.fit, level=findings.interval["level"]), caption
    )


def mode_plots(findings: Findings, group: str | None) -> list[Picture]:
    causes, pictures = top_causes(findings, group), []
    if len(causes) > 1:
        caption = (
            "The share of the units that has failed of each mode: fitted, and in thin lines from the data."
        )
        incidence = partial(checks.incidence, level=findings.interval["level"])
        pictures.append(_of_modes(findings, group, incidence, causes, caption + _left_out(findings, group)))
    return [*pictures, *hazard_plots(findings, group)]


def _bound(findings: Findings, group: str | None) -> list[Picture]:
    """All that there is to draw if nothing failed."""
    solution = solution_of(findings.fit)
    time = np.linspace(0, FAR * longest_times(solution)[0, solution.layout.group_index(group)], 33)
    options: dict[str, Any] = findings.interval | {"side": "lower"}
    if not solution.layout.structure.has_known_shapes or findings.interval["level"] <= 0.5:
        return []
    try:
        lower = findings.fit.interval(constructors.survival(time, group=group), **options).lower
    except InputError:  # the tables have said why
        return []

    def plot(ax: Axes) -> None:
        ax.plot(time, lower, **canvas.new_series(ax, f"{canvas.percent(options['level'])} lower bound"))
        ax.axvline(time[-1] / FAR, color=canvas.KEY_COLOR, linestyle=":")
        canvas.explain(ax, "longest time seen", linestyle=":")
        canvas.start_at_zero(ax, 1.0)
        canvas.finish(ax, "Time", "Survival")

    return [
        picture(
            findings, plot, "No unit failed. The survival is above this line, if the assumed shape is right."
        )
    ]


def fit_of_group(findings: Findings, group: str | None) -> Fit:
    return findings.fit if group is None else findings.fit.group(group)


def top_causes(findings: Findings, group: str | None) -> list[str]:
    return [mode.cause for mode in seen_modes(findings, group)[:MOST_MODES]]


def _left_out(findings: Findings, group: str | None) -> str:
    count = len(seen_modes(findings, group))
    return f" The top {MOST_MODES} of the {count} modes are drawn." if count > MOST_MODES else ""


def _colors(findings: Findings, causes: Sequence[str]) -> list[str]:
    """A mode keeps its colour from plot to plot, unless there are too many for that."""
    ranks = [list(failures_by_mode(findings)).index(cause) for cause in causes]
    return [f"C{rank}" for rank in (ranks if max(ranks) < 10 else range(len(causes)))]


def _of_modes(
    findings: Findings, group: str | None, plot: Callable[..., object], causes: list[str], caption: str
) -> Picture:
    def coloured(ax: Axes) -> None:
        ax.set_prop_cycle(color=[matplotlib.colors.to_hex(color) for color in _colors(findings, causes)])
        plot(fit_of_group(findings, group), cause=causes, ax=ax)
        # The heading above names the group.
        for text in legend.get_texts() if group is not None and (legend := ax.get_legend()) else ():
            short = text.get_text().replace(canvas.literal(f", group {group}"), "")
            text.set_text(short.replace("\n", ": ") if len(short) <= SHORT_LABEL else short)

    return picture(findings, coloured, caption)

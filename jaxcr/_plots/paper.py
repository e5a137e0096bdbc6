"""The probability plot."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from .._data.covariate_columns import CovariateTable
from .._data.data import flat_rows
from .._data.labels import Labels
from .._errors import InputError, check_choice, check_level
from .._results.fits import Fit, solution_of
from .._targets import constructors
from . import canvas
from .checks import MOST_BANDS, Observed
from .rulings import RULINGS, Ruling, rule, ruling_for
from .series import (
    POINTS,
    FitsOrData,
    Plotted,
    Series,
    chosen,
    complement,
    fitted,
    thinned,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_MOST_POINTS = 400
MARKERS = "os^vD<>pP"  # nine, so that they fall out of step with the ten colours
_LABEL_WIDTH = 34
_REACH = 0.1
_SYSTEM_COLOR = "0.1"
# A smaller share of a masked failure gets no point, which would lie far below the rest.
_LEAST_SHARE = 0.05


def probability(
    source: FitsOrData,
    *,
    cause: Labels | None = None,
    group: Labels | None = None,
    given: CovariateTable | None = None,
    level: float = 0.95,
    bands: str = "auto",
    paper: str = "auto",
    system: bool = False,
    parameters: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Each cause's failures on probability paper, where a life of the paper's family is a straight line.

    A point is the middle of a step of the Kaplan-Meier estimate that takes the other causes as censoring. A
    masked failure is shared among its candidates, and is drawn hollow. With dependent causes that estimate is of no
    cause's life, so the system's failures are drawn instead.

    Args:
        source: A fit, a dict of fits of the same data by title, or the data alone.
        cause: One or more causes. By default, all.
        group: One or more groups. By default, all.
        given: For a model with covariates, their values by name. Lists give a curve for each condition. By
            default, the stress levels of the data.
        level: The confidence level of the fitted pointwise bands.
        bands: "fitted" or "none". "auto" draws them if there are few curves.
        paper: "weibull", "lognormal" or "loglogistic". "auto" is the fitted family's own: for any other family it
            is ruled by the fitted quantiles, if there is one curve. Otherwise it is Weibull paper.
        system: Also draw the fitted line of the system, with all its causes.
        parameters: Give each cause's estimates in the legend.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the source or a choice among its parts cannot be used.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.probability(fit, ax=Figure().add_subplot())
    """
    shown, level = Plotted(source, group, given), check_level(level)
    if cause is not None:
        shown.check_latent_lives()
    every = shown.series([None] if shown.is_dependent else chosen(cause, shown.causes, "cause"))
    system &= len(shown.causes) > 1 and not shown.is_dependent
    few = len(every) * len(shown.fits) <= MOST_BANDS - system
    check_choice(bands, ("auto", "fitted", "none"), "bands=")
    banded = set(every if bands == "fitted" or (bands == "auto" and few) else ())
    ruling = ruling_for(shown, every, check_choice(paper, ("auto", *RULINGS), "paper="))
    observed, ax = Observed(shown, level), canvas.axes(ax)
    points = [failure_points(observed, series) for series in every]
    times = np.concatenate([[], *(time for time, _, _ in points)])
    # The line of a condition under which nothing failed would be off the paper.
    unseen = {
        series: shown.estimate(series, constructors.quantile(_REACH, cause=series.cause, group=series.group))
        for series, (time, _, _) in zip(every, points, strict=True)
        if series.condition and not len(time)
    }
    lives = [life for life in unseen.values() if 0 < life < np.inf]
    if not (len(times) or lives):
        canvas.say(ax, "No failure can be assigned to a cause")
        return canvas.finish(ax, "Time", "Share failed")

    first, last = (
        min([*times, *(life / 3 for life in lives)]),
        max([*map(shown.last_time, every), *(2 * life for life in lives)]),
    )
    grid = np.geomspace(first / 1.3, last * 1.3, POINTS)
    extrapolated = [series for series in unseen if not shown.rows(series).any()] or list(unseen)
    if bands == "auto" and 0 < len(extrapolated) <= MOST_BANDS // 2:
        banded = set(extrapolated)
    for index, (series, (time, chance, sure)) in enumerate(zip(every, points, strict=True)):
        marks: canvas.Look = {"marker": MARKERS[index % len(MARKERS)], "markersize": 4}
        color = _draw_fits(ax, shown, series, grid, level if series in banded else None, marks, parameters)
        marks |= {"linestyle": "none", "color": color}
        ax.plot(time[sure], chance[sure], gid="failures", **marks)
        ax.plot(time[~sure], chance[~sure], gid="masked", markerfacecolor="none", **marks)
        if not sure.all():
            canvas.explain(ax, "masked", marker="o", markersize=4, markerfacecolor="none", linestyle="none")
    if system:
        _draw_systems(ax, shown, grid, None if bands == "none" else level)
    if ax.collections and (banded or system):
        canvas.explain_band(ax, f"{canvas.percent(level)} band, fitted")
    _rule_paper(ax, ruling, [_REACH / 10, 2 * _REACH] * bool(lives))
    alone = ", each cause alone" if len(shown.causes) > 1 and not (system or shown.is_dependent) else ""
    canvas.finish(ax, "Time", "")
    ax.set_ylabel(canvas.literal(f"Share failed{alone} ({ruling.name} paper)", width=_LABEL_WIDTH))
    return ax


def failure_points(observed: Observed, series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The failure times, their plotting positions, and whether each is surely the cause's."""
    if not observed.has(series):
        return np.zeros(0), np.zeros(0), np.zeros(0, bool)
    curves, data = observed.by_units[series.units], observed.source.data
    time = curves.time
    after = observed.survival(series, time).estimate
    # With late entry the first time is an entry, where nothing has failed yet.
    start = after[0] if observed.source.first_entry(series) else 1.0
    chance = 1 - (np.append(start, after[:-1]) + after) / 2
    if curves.inspected:  # an inspection shows the share failed by then, and nothing of the times before it
        chance = 1 - after
    kept = np.flatnonzero(
        (curves.failures(series.cause) > _LEAST_SHARE) & (time > 0) & (chance > 0) & (chance < 1)
    )
    # The paper spreads out the first failures, so those are all kept.
    half = _MOST_POINTS // 2
    kept = kept[np.union1d(thinned(len(kept), half, np.geomspace), thinned(len(kept), half))]
    if series.cause is None:
        return time[kept], chance[kept], np.ones(len(kept), bool)
    failed = observed.source.rows(series) & (
        flat_rows(data)[0].candidates == 1 << curves.causes.index(series.cause)
    )
    return time[kept], chance[kept], np.isin(time[kept], data.time[failed])


def _draw_fits(
    ax: Axes,
    source: Plotted,
    series: Series,
    grid: np.ndarray,
    level: float | None,
    marks: canvas.Look,
    parameters: bool,
) -> ColorType:
    """Draw the fitted lines of one series, and give the colour of its points."""
    if not source.fits:
        unjoined: canvas.Look = {**marks, "linestyle": "none"}
        return canvas.new_series(ax, series.name(), **unjoined)["color"]
    colors = []
    for title, fit in source.fits.items():
        target = constructors.survival(grid, cause=series.cause, group=series.group)
        curve = complement(fitted(fit, series, target, level))
        name = (f"{title}: " if len(source.fits) > 1 else "") + _name(source, series) + curve.remark
        remark = _parameters(fit, series) if parameters and series.cause and not curve.remark else ""
        look = canvas.new_series(ax, name, remark=remark, **marks)
        colors.append(look["color"])
        if not curve.remark:
            ax.plot(grid, curve.estimate, gid="fitted", **look)
        if curve.limits:
            ax.fill_between(grid, *curve.limits, color=look["color"], **canvas.BAND)
    return colors[0]


def _name(source: Plotted, series: Series) -> str:
    return (series.units if series.condition and len(source.causes) == 1 else series).name()


def _parameters(fit: Fit, series: Series) -> str:
    assert series.cause is not None
    layout = solution_of(fit).layout
    family = layout.structure.families[layout.cause_index(series.cause)]
    own = {
        name: constructors.parameter(series.cause, name, group=series.group)
        for name in family.baseline.params
    }
    try:
        params = {name: fit.estimate(series.under(target, layout)) for name, target in own.items()}
    except InputError:  # under this condition the life is not of the family
        return ""
    return ", ".join(f"{name} {float(f'{value:.3g}'):,g}" for name, value in params.items())


def _draw_systems(ax: Axes, source: Plotted, grid: np.ndarray, level: float | None) -> None:
    lines = [(title, series) for title in source.fits for series in source.series([None])]
    for (title, series), dashes in zip(lines, itertools.cycle(canvas.DASHES)):
        target = constructors.survival(grid, group=series.group)
        curve = complement(fitted(source.fits[title], series, target, level if len(lines) == 1 else None))
        name = (
            (f"{title}: " if len(source.fits) > 1 else "")
            + "system"
            + (f", {series.name()}" if len(lines) > len(source.fits) else "")
        )
        look: canvas.Look = {"color": _SYSTEM_COLOR, "linewidth": 2, "linestyle": dashes}
        ax.plot(grid, curve.estimate, gid="system", label=canvas.literal(name + curve.remark), **look)
        if curve.limits:
            ax.fill_between(grid, *curve.limits, color=_SYSTEM_COLOR, alpha=0.1, linewidth=0)


def _rule_paper(ax: Axes, ruling: Ruling, shares: list[float]) -> None:
    """Frame these shares, all the points on the axes, and the system's line above them."""

    def drawn(*kinds: str) -> list[np.ndarray]:
        return [np.reshape(line.get_xydata(), (-1, 2)) for line in ax.lines if line.get_gid() in kinds]

    time, chance = np.concatenate(drawn("failures", "masked")).T
    ends = np.concatenate([time / 1.3, time * 1.3, *(line[:, 0] for line in drawn("fitted"))])
    canvas.log_x(ax, ends.min(), ends.max())
    ax.set_xlim(ends.min(), ends.max())
    above = [min(np.interp(time.max(), *line.T), 0.999) for line in drawn("system") if len(time)]
    rule(ax, ruling, min([*chance, *shares]), np.nanmax([*chance, *shares, *above]))

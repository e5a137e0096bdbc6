"""The Weibull probability plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.data import flat_rows
from .._errors import check_choice, check_level
from .._targets import targets
from . import canvas
from .checks import MOST_BANDS, Observed
from .series import POINTS, Series, Source, chosen, complement, each_series, fitted, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 400
_MARKERS = "os^vD<>pP"  # nine, so that they fall out of step with the ten colours
_EDGE = 1e-15
# A smaller share of a masked failure gets no point, which would lie far below the rest.
_LEAST_SHARE = 0.05


def probability(
    source: Any,
    *,
    cause: Any = None,
    group: Any = None,
    level: float = 0.95,
    bands: str = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Each cause's failures on Weibull paper, where a Weibull life is a straight line.

    A point is the middle of a step of the Kaplan-Meier estimate that takes the other causes as censoring. A
    masked failure is shared among its candidates, and is drawn hollow.

    Args:
        source: A fit, a dict of fits of the same data by title, or the data alone.
        cause: One or more causes. By default, all.
        group: One or more groups. By default, all.
        level: The confidence level of the fitted pointwise bands.
        bands: "fitted" or "none". "auto" draws them if there are few curves.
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
    shown, level = Source(source, group), check_level(level)
    every = list(each_series(chosen(cause, shown.causes, "cause"), shown.groups))
    few = len(every) * len(shown.fits) <= MOST_BANDS
    banded = {"auto": few, "fitted": True, "none": False}[
        check_choice(bands, ("auto", "fitted", "none"), "bands=")
    ]
    observed, ax = Observed(shown, level), canvas.axes(ax)
    points = [_points(observed, series) for series in every]
    times = np.concatenate([[], *(time for time, _, _ in points)])
    if not len(times):
        canvas.say(ax, "No failure can be assigned to a cause")
        return canvas.finish(ax, "Time", "Share failed")

    transform = times.min() / 1.3, max(shown.last_time(series.group) for series in every) * 1.3
    grid = np.geomspace(*transform, POINTS)
    for index, (series, (time, chance, sure)) in enumerate(zip(every, points, strict=True)):
        marks: dict[str, Any] = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}
        color = _draw_fits(ax, shown, series, grid, level if banded else None, marks)
        marks |= {"linestyle": "none", "color": color}
        ax.plot(time[sure], chance[sure], gid="failures", **marks)
        ax.plot(time[~sure], chance[~sure], gid="masked", markerfacecolor="none", **marks)
        if not sure.all():
            canvas.explain(ax, "masked", marker="o", markersize=4, markerfacecolor="none", linestyle="none")
    if banded and ax.collections:
        canvas.explain_band(ax, f"{canvas.percent(level)} band, fitted")
    _rule_paper(ax)
    return canvas.finish(ax, "Time", "Share failed, each cause alone")


def _points(observed: Observed, series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The failure times, their plotting positions, and whether each is surely the cause's."""
    if not observed.has(series):
        return np.zeros(0), np.zeros(0), np.zeros(0, bool)
    curves, data = observed.by_group[series.group], observed.source.data
    time = curves.time
    after = observed.survival(series, time).estimate
    # With late entry the first time is an entry, where nothing has failed yet.
    start = after[0] if observed.source.first_entry(series.group) else 1.0
    chance = 1 - (np.append(start, after[:-1]) + after) / 2
    if curves.inspected:  # an inspection shows the share failed by then, and nothing of the times before it
        chance = 1 - after
    kept = np.flatnonzero(
        (curves.failures(series.cause) > _LEAST_SHARE) & (time > 0) & (chance > 0) & (chance < 1)
    )
    # The paper spreads out the first failures, so those are all kept.
    half = _MOST_POINTS // 2
    kept = kept[np.union1d(thinned(len(kept), half, np.geomspace), thinned(len(kept), half))]
    failed = observed.source.rows(series.group) & (
        flat_rows(data)[0].candidates == 1 << curves.causes.index(series.cause or "")
    )
    return time[kept], chance[kept], np.isin(time[kept], data.time[failed])


def _draw_fits(
    ax: Axes, source: Source, series: Series, grid: np.ndarray, level: float | None, marks: dict[str, Any]
) -> Any:
    """Draw the fitted lines of one series, and give the colour of its points."""
    if not source.fits:
        return canvas.new_series(ax, series.name(), linestyle="none", **marks)["color"]
    colors = []
    for title, fit in source.fits.items():
        target = targets.survival(grid, cause=series.cause, group=series.group)
        curve = complement(fitted(fit, series, target, level))
        name = f"{title}: " * (len(source.fits) > 1) + series.name() + curve.remark
        look = canvas.new_series(ax, name, **marks)
        colors.append(look["color"])
        if not curve.remark:
            ax.plot(grid, curve.estimate, gid="fitted", **look)
        if curve.limits:
            ax.fill_between(grid, *curve.limits, color=look["color"], **canvas.BAND)
    return colors[0]


def _height(chance: Any) -> Any:
    return np.log(-np.log1p(-np.clip(chance, _EDGE, 1 - _EDGE)))


def _chance(height: Any) -> Any:
    return -np.expm1(-np.exp(np.minimum(height, 10.0)))


def _rule_paper(ax: Axes) -> None:
    """Frame all the points on the axes. The fitted lines run far past them."""
    from matplotlib import ticker

    drawn = [np.asarray(line.get_xydata()) for line in ax.lines if line.get_gid() in ("failures", "masked")]
    lines = [np.asarray(line.get_xdata()) for line in ax.lines if line.get_gid() == "fitted"]
    time, chance = np.concatenate(drawn).T
    transform = time.min() / 1.3, max([time.max() * 1.3, *(line.max() for line in lines)])
    canvas.log_x(ax, *transform)
    ax.set_xlim(*transform)
    low, high = _height(chance.min()) - 0.7, _height(chance.max()) + 0.7
    ax.set_yscale("function", functions=(_height, _chance))
    ax.set_ylim(_chance(low), min(_chance(high), max(0.9999, (1 + chance.max()) / 2)))
    steps = (1, 2, 5) if high - low < 10 else (1,)
    ticks = [step * 10.0**power for power in range(-14, 0) for step in steps]
    ticks = sorted({*ticks, 0.5, 0.9, 0.999, *((0.75, 0.99) if high - low < 7 else ())})
    ax.yaxis.set_major_locator(ticker.FixedLocator(ticks))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda p, _: canvas.literal(canvas.percent(p))))

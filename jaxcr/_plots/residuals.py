"""The residual plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._data.data import Data, flat_rows
from .._data.distinct_conditions import condition_in_words, rows_under, stress_levels, value_in_words
from .._data.labels import CENSORED, ONLY_CAUSE
from .._errors import InputError, check_choice
from .._likelihood.features import RESIDUALS
from .._results.fits import Fit
from . import canvas
from .checks import Observed
from .paper import MARKERS, failure_points
from .rulings import RULINGS, rule
from .series import POINTS, Plotted, Series
from .unit_hazards import cumulative_hazards, one_group

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Turnbull's estimate slows with the number of distinct ends, so those of many intervals are rounded to this grid.
_MOST_ENDS = 200


def residuals(
    fit: Fit, *, by: str | None = None, group: str | int | None = None, ax: Axes | None = None
) -> Axes:
    """The Cox-Snell residuals on Weibull paper. They lie along the line if the model suits the data.

    A unit's residual is the system's fitted cumulative hazard at its time, under its own conditions. These are
    censored as the times are, and are exponential with mean 1 whatever the covariates and the dependence.

    Args:
        fit: A fit.
        by: A covariate, in the model or not, whose levels are drawn apart. One with many values is cut into thirds.
            Levels that part company show a wrong formula.
        group: Which group, if there are several.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If there is no such covariate, or there are groups and none is chosen.

    >>> import jaxcr as cr
    >>> fit = cr.fit(cr.datasets.appliances(), "exponential")
    >>> from matplotlib.figure import Figure
    >>> ax = cr.plot.residuals(fit, ax=Figure().add_subplot())
    """
    layout, group, rows = one_group(fit, group)
    RESIDUALS.require(layout.structure, flat_rows(fit.data)[0])
    parts = {"residuals": np.ones(len(rows), bool)} if by is None else _parts(fit.data, rows, by)
    flat, ax = flat_rows(fit.data)[0].take(rows), canvas.axes(ax)
    time, entry, after = (
        None if own is None else cumulative_hazards(fit, rows, own, group=group)
        for own in (flat.time, flat.entry, flat.after)
    )
    assert time is not None
    if np.isnan(time).any() or not flat.candidates.any():
        canvas.say(ax, f"No residuals: the fit's status is {fit.status}")
        return canvas.finish(ax, "Cox-Snell residual", "Share failed")
    if after is not None and len(np.unique([after, time])) > _MOST_ENDS:
        time, entry, after = _coarsened(time, entry, after)
    watched = time > (0 if entry is None else entry)
    drawn: list[tuple[float, float]] = []
    for index, (name, part) in enumerate(parts.items()):
        kept = part & watched
        marks: canvas.Look = {
            "marker": MARKERS[index % len(MARKERS)],
            "markersize": 4,
            "linestyle": "none",
        }
        if not flat.candidates[kept].any():
            if part.any():
                canvas.new_series(ax, f"{name} (no failures)", **marks)
            continue
        sample = Data(
            time[kept],
            np.where(flat.candidates[kept] != 0, ONLY_CAUSE, CENSORED),
            count=flat.count[kept],
            entry=None if entry is None else entry[kept],
            after=None if after is None else np.where(flat.candidates != 0, after, np.nan)[kept],
        )
        residual, chance, _ = failure_points(Observed(Plotted(sample, None), 0.95), Series(None, None))
        # With late entry the data show only what follows the first entry, and the line supplies the rest.
        chance = chance - (1 - chance) * np.expm1(-(0.0 if entry is None else entry[kept].min()))
        ax.plot(
            residual, chance, gid="failures", color=canvas.new_series(ax, name, **marks)["color"], **marks
        )
        drawn += zip(residual, chance, strict=True)
    if drawn:
        _draw_paper(ax, *np.transpose(drawn))
    return canvas.finish(ax, "Cox-Snell residual", "Share failed (Weibull paper)")


def _parts(data: Data, rows: np.ndarray, by: str) -> dict[str, np.ndarray]:
    if not (columns := data.covariates):
        raise InputError(f"The data have no covariates, so by={by!r} means nothing. Drop it.")
    values = columns[check_choice(by, columns, "covariate")][rows]
    if levels := stress_levels(data, [by]):
        return {condition_in_words(level): rows_under({by: values}, level) for level in levels}
    if values.dtype == object:
        raise InputError(f"{by!r} has too many categories or profiles to draw apart. Drop by=.")
    cuts = np.unique(np.quantile(values, [1 / 3, 2 / 3], method="lower"))
    thirds = (np.searchsorted(cuts, values) == third for third in range(3))
    return {
        f"{by} = {value_in_words(values[part].min())} to {value_in_words(values[part].max())}": part
        for part in thirds
        if part.any()
    }


def _coarsened(
    time: np.ndarray, entry: np.ndarray | None, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Each time moved up to a point of the grid, and each earlier end down, so that no interval closes."""
    ends = np.unique([after, time])
    grid = np.append(
        0.0, ends[np.unique(np.rint(np.linspace(0, 1, _MOST_ENDS) ** 2 * (len(ends) - 1)).astype(int))]
    )

    def down(values: np.ndarray) -> np.ndarray:
        return grid[np.searchsorted(grid, values, side="right") - 1]

    moved = grid[np.searchsorted(grid, time)]
    return moved, None if entry is None else down(entry), np.where(after < time, down(after), moved)


def _draw_paper(ax: Axes, residual: np.ndarray, chance: np.ndarray) -> None:
    grid = np.geomspace(residual.min() / 1.5, residual.max() * 1.5, POINTS)
    ax.plot(grid, -np.expm1(-grid), color=canvas.KEY_COLOR, gid="fitted")
    canvas.explain(ax, "a perfect fit")
    canvas.log_x(ax, grid[0], grid[-1])
    ax.set_xlim(grid[0], grid[-1])
    rule(ax, RULINGS["weibull"], chance.min(), chance.max())

"""The curves that a plot is asked for, and their fitted values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._data.data import Data, flat_rows
from .._data.labels import as_labels
from .._errors import InputError, check_choice
from .._estimators.points import Points
from .._results.fits import Fit, group_of, solution_of
from .._targets.evaluation import evaluate
from .._targets.targets import Target, resolve

POINTS = 200


class Series(NamedTuple):
    """A cause, or the system (None), in a group."""

    group: str | None
    cause: str | None

    def name(self, *, alone: str = "system") -> str:
        if self.group is None:
            return alone if self.cause is None else self.cause
        return f"group {self.group}" if self.cause is None else f"{self.cause}, group {self.group}"


class Fitted(NamedTuple):
    estimate: np.ndarray
    limits: tuple[np.ndarray, np.ndarray] | None
    remark: str  # for the legend, if there is no proper curve


def chosen(given: Any, choices: Sequence[str], what: str) -> list[str]:
    """The labels asked for, as one or a list. None asks for all."""
    if given is None:
        return list(choices)
    if not choices:
        raise InputError(f"There are no {what}s, so {what}={given!r} means nothing. Drop it.")
    if not (labels := as_labels(given)):
        raise InputError(f"{what}= is empty. Name one or more, or leave it out.")
    return [check_choice(name, choices, what) for name in labels]


def each_series(causes: Sequence[str | None], groups: Sequence[str | None]) -> Iterator[Series]:
    return (Series(group, cause) for group in groups or [None] for cause in causes)


class Source:
    """Data, with none, one or several fits of them."""

    def __init__(self, source: Any, group: Any) -> None:
        self.fits: dict[str, Fit] = {}
        if isinstance(source, Fit):
            self.fits = {"fitted": source}
        elif isinstance(source, Mapping) and source and all(isinstance(f, Fit) for f in source.values()):
            self.fits = {str(title): fit for title, fit in source.items()}
        elif not isinstance(source, Data):
            raise InputError(
                f"Cannot plot a {type(source).__name__}. Give a fit, a dict of fits by title, or a cr.Data."
            )
        self.first = next(iter(self.fits.values()), None)
        self.data: Data = source if self.first is None else self.first.data
        if not all(_same_rows(fit.data, self.data) for fit in self.fits.values()):
            raise InputError("The fits are of different data. Plot each in its own call, with the same ax=.")
        self.causes = self.data.causes if self.first is None else self.first.causes
        view = None if self.first is None else group_of(self.first)
        self.groups = chosen(view if group is None else group, self.data.groups, "group")

    def rows(self, group: str | None) -> np.ndarray:
        """Which rows hold the units of a group."""
        index = 0 if group is None else self.data.groups.index(group)
        return (flat_rows(self.data)[1] == index) & (self.data.count > 0)

    def last_time(self, group: str | None) -> float:
        return float(self.data.time[self.rows(group)].max(initial=0.0))

    def first_entry(self, group: str | None) -> float:
        rows = self.rows(group)
        return 0.0 if self.data.entry is None or not rows.any() else float(self.data.entry[rows].min())


def _same_rows(one: Data, other: Data) -> bool:
    (rows, groups), (other_rows, other_groups) = flat_rows(one), flat_rows(other)
    ours, theirs = (jax.tree.leaves(columns._replace(covariates=None)) for columns in (rows, other_rows))
    return len(ours) == len(theirs) and all(map(np.array_equal, (*ours, groups), (*theirs, other_groups)))


def time_grid(end: float) -> np.ndarray:
    """From 0 to the end, closer near 0, where a curve with a small shape is steep."""
    return end * np.linspace(0, 1, POINTS) ** 2


def estimated(points: Points, series: Series, target: Target) -> Fitted:
    """A target along a curve, at fitted or given parameters."""
    layout = points.layout
    estimate = evaluate(points, resolve(target, layout)).value[0]
    absent = points.absent[0, layout.group_index(series.group)]
    if absent.all() if series.cause is None else absent[layout.cause_index(series.cause)]:
        return Fitted(estimate, None, " (absent)")
    if np.isnan(estimate[-1]):
        return Fitted(estimate * np.nan, None, " (no estimate)")
    return Fitted(estimate, None, "")


def fitted(fit: Fit, series: Series, target: Target, level: float | None) -> Fitted:
    """The same with pointwise Wald limits, if a level is given and the curve has any."""
    curve = estimated(solution_of(fit), series, target)
    if level is None or curve.remark:
        return curve
    interval = fit.interval(target, level=level)
    return curve._replace(limits=(interval.lower, interval.upper))


def complement(curve: Fitted) -> Fitted:
    limits = None if curve.limits is None else (1 - curve.limits[1], 1 - curve.limits[0])
    return Fitted(1 - curve.estimate, limits, curve.remark)


def thinned(count: int, most: int, spacing: Callable[..., np.ndarray] = np.linspace) -> np.ndarray:
    """At most about `most` of so many positions, the first and last among them."""
    if count <= most:
        return np.arange(count)
    return np.unique(np.rint(spacing(1, count, most)).astype(int)) - 1

"""The curves that a plot is asked for, and their fitted values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax
import numpy as np

from .._data.covariate_columns import CovariateTable, columns_by_name
from .._data.data import Data, data_from_rows, flat_rows
from .._data.distinct_conditions import Condition, condition_in_words, rows_under, stress_levels
from .._data.labels import Labels, as_labels
from .._errors import InputError, check_choice, listed
from .._estimators.points import Points
from .._model.layout import Layout
from .._results.fits import Fit, group_of, solution_of
from .._targets.constructors import quantile
from .._targets.evaluation import evaluate
from .._targets.given import Given
from .._targets.targets import Target, resolve, under
from .._text import is_number, label

FitsOrData: TypeAlias = Fit | Mapping[str, Fit] | Data

POINTS = 200


class Series(NamedTuple):
    """A cause, or the system (None), in a group and under a condition."""

    group: str | None
    cause: str | None
    condition: Condition = ()

    def name(self, *, alone: str = "system") -> str:
        parts = [self.cause, self.group and f"group {self.group}", condition_in_words(self.condition)]
        return ", ".join(filter(None, parts)) or alone

    @property
    def units(self) -> Series:
        """What chooses its rows of the data."""
        return self._replace(cause=None)

    def under(self, target: Target, layout: Layout) -> Target:
        """The target at its condition, as far as this model knows the covariates."""
        given = {name: value for name, value in self.condition if name in dict(layout.structure.levels)}
        return under(target, given) if given else target


class Fitted(NamedTuple):
    estimate: np.ndarray
    limits: tuple[np.ndarray, np.ndarray] | None
    remark: str  # for the legend, if there is no proper curve


def chosen(given: Labels | None, choices: Sequence[str], what: str) -> list[str]:
    """The labels asked for, as one or a list. None asks for all."""
    if given is None:
        return list(choices)
    if not choices:
        raise InputError(f"There are no {what}s, so {what}={given!r} means nothing. Drop it.")
    if not (labels := as_labels(given)):
        raise InputError(f"{what}= is empty. Name one or more, or leave it out.")
    return [check_choice(name, choices, what) for name in labels]


def each_series(
    causes: Sequence[str | None], groups: Sequence[str | None], conditions: Sequence[Condition] = ((),)
) -> Iterator[Series]:
    return (Series(group, cause, own) for group in groups or [None] for cause in causes for own in conditions)


def conditions_asked(
    given: CovariateTable | None, layouts: Sequence[Layout], data: Data | None
) -> list[Condition]:
    """Those of `given`, or else the stress levels of the data. Models without covariates have one, which is empty."""
    levels = {name: categories for layout in layouts for name, categories in layout.structure.levels}
    if given is None:
        if not levels:
            return [()]
        found = data and stress_levels(data, list(levels))
        if not found:
            raise InputError(
                f"The curves depend on {listed(levels)}. Say at what values, as in "
                f"given={{{next(iter(levels))!r}: ...}}"
                + (", or check the fit with cr.plot.residuals" if data else "")
                + "."
            )
        return found
    if not levels:
        raise InputError("There is no model with covariates, so given= means nothing. Drop it.")
    columns, size = columns_by_name(given, "given"), Given(given).shape or (1,)
    for name in columns if isinstance(given, Mapping) else ():
        check_choice(name, levels, "covariate in given=:")

    def as_in_data(name: str, value: str | float) -> str | float:
        return label(value) if levels[name] else float(value) if is_number(value) else value

    table = {
        name: np.broadcast_to(np.asarray(columns[name], object), size) for name in levels if name in columns
    }
    rows = [
        tuple((name, as_in_data(name, own[row])) for name, own in table.items()) for row in range(size[0])
    ]
    return list(dict.fromkeys(rows))


class Plotted:
    """Data, with none, one or several fits of them."""

    def __init__(self, source: FitsOrData, group: Labels | None, given: CovariateTable | None = None) -> None:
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
        self.data: Data = source if isinstance(source, Data) else next(iter(self.fits.values())).data
        if not all(_same_rows(fit.data, self.data) for fit in self.fits.values()):
            raise InputError("The fits are of different data. Plot each in its own call, with the same ax=.")
        self.causes = self.data.causes if self.first is None else self.first.causes
        view = None if self.first is None else group_of(self.first)
        self.groups = chosen(view if group is None else group, self.data.groups, "group")
        self.layouts = [solution_of(fit).layout for fit in self.fits.values()]
        self.conditions = conditions_asked(given, self.layouts, self.data)
        self._covariates = self.data.covariates if any(self.conditions) else {}
        self._is_given = given is not None

    @property
    def is_dependent(self) -> bool:
        return any(layout.shocks or not layout.structure.dependence.is_independent for layout in self.layouts)

    def check_latent_lives(self) -> None:
        if self.is_dependent:
            raise InputError(
                "Under dependence the data show no cause's life alone, so there is nothing to draw it against. Drop "
                "cause=, and check each cause with cr.plot.incidence or draw its fitted life with cr.plot.distribution."
            )

    def series(self, causes: Sequence[str | None]) -> list[Series]:
        """Unless conditions were given, a group has only its own."""
        every = each_series(causes, self.groups, self.conditions)
        return [own for own in every if self._is_given or not own.condition or self.rows(own).any()]

    def rows(self, series: Series) -> np.ndarray:
        """Which rows hold the units of its group and condition."""
        index = 0 if series.group is None else self.data.groups.index(series.group)
        return (
            (flat_rows(self.data)[1] == index)
            & (self.data.count > 0)
            & rows_under(self._covariates, series.condition)
        )

    def data_of(self, series: Series) -> Data:
        return data_from_rows(
            flat_rows(self.data)[0].take((None, self.rows(series))), self.data.causes, (), None
        )

    def last_time(self, series: Series) -> float:
        """Of its units. Under a condition that none had, the fitted median life."""
        if (rows := self.rows(series)).any() or not series.condition:
            return float(self.data.time[rows].max(initial=0.0))
        median = self.estimate(series, quantile(0.5, group=series.group))
        return median if np.isfinite(median) else self.last_time(series._replace(condition=()))

    def first_entry(self, series: Series) -> float:
        rows = self.rows(series)
        return 0.0 if self.data.entry is None or not rows.any() else float(self.data.entry[rows].min())

    def estimate(self, series: Series, target: Target) -> float:
        """By the first fit."""
        return self.first.estimate(series.under(target, self.layouts[0])) if self.first else np.nan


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
    estimate = evaluate(points, resolve(series.under(target, layout), layout)).value[0]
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
    interval = fit.interval(series.under(target, solution_of(fit).layout), level=level)
    return curve._replace(limits=(interval.lower, interval.upper))


def complement(curve: Fitted) -> Fitted:
    limits = None if curve.limits is None else (1 - curve.limits[1], 1 - curve.limits[0])
    return Fitted(1 - curve.estimate, limits, curve.remark)


def thinned(count: int, most: int, spacing: Callable[..., np.ndarray] = np.linspace) -> np.ndarray:
    """At most about `most` of so many positions, the first and last among them."""
    if count <= most:
        return np.arange(count)
    return np.unique(np.rint(spacing(1, count, most)).astype(int)) - 1

"""The failures to expect among running units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._diagnostics.cautions import FAR, failures_by_cell, few_failures, lies_outside, longest_times
from .._errors import InputError, check_level, listed, warn
from .._estimators.estimator import Solution
from .._estimators.points import AGREEMENT, Points
from .._estimators.status import CONVERGED
from .._intervals import prediction
from .._intervals.weibayes import rate_of
from .._targets.horizons import NEVER, failure_chances
from .fleet import Fleet


class Count(NamedTuple):
    """The failures within a horizon, of one cause or (None) of any."""

    horizon: float
    cause: str | None
    expected: float
    lower: float
    upper: float


class Forecast(NamedTuple):
    counts: list[Count]
    running: int
    level: float
    notes: tuple[str, ...]
    unseen: tuple[str, ...]  # the causes that are absent wherever units are running


def check_horizons(horizons: Any) -> np.ndarray:
    given = np.atleast_1d(np.asarray(horizons, object))
    try:
        values = given.astype(float)
    except (TypeError, ValueError):
        values = np.full(1, np.nan)
    if values.ndim != 1 or not values.size or not ((values > 0) & (values < np.inf)).all():
        raise InputError(
            f"A forecast's horizon is a positive, finite time in the data's unit, or a list of them, not {horizons!r}."
        )
    return values


def forecast(solution: Solution, fleet: Fleet, horizons: Any, level: float) -> Forecast:
    horizons, tail = check_horizons(horizons), (1 - check_level(level)) / 2
    if not solution.estimator.has_errors:
        raise InputError(
            f"A forecast's limits need standard errors, which {solution.estimator.objective.title} lacks. Fit "
            "again without estimator=."
        )
    causes, groups = solution.layout.causes, np.unique(fleet.units.group)
    coordinate, gradient = _coordinates(solution, fleet, horizons)
    unseen = solution.absent[0, groups].all(axis=0)
    bounds = _unseen_bounds(solution, fleet, horizons, np.flatnonzero(unseen), tail)
    failures = failures_by_cell(solution)[1][groups].sum(axis=0).tolist()
    rows = solution.rows.take((0, groups))
    failures.append(rows.unit_counts()[rows.candidates != 0].sum())

    def count(place: int, index: int) -> tuple[float, float, float]:
        if unseen.all() or (index < len(causes) and unseen[index]):
            return 0.0, 0.0, bounds[place, index] if index < len(causes) else bounds[place].max()
        chance = np.where(
            coordinate[place, :, index] < NEVER, 0.0, prediction.chances(coordinate[place, :, index])
        )
        # Among rivals a cause's chance levels off, and its slope then hides the doubt about the cause's own hazard.
        rivalled = index < len(causes) and (~unseen).sum() > 1
        found = [
            limits(coordinate[place, :, entry], gradient[place, :, entry], chance, failures[index])
            for entry in [index, *[len(causes) + 1 + index] * int(rivalled)]
        ]
        return np.clip(fleet.weight @ chance, 0, fleet.size), np.min(found), np.max(found)

    def limits(own: np.ndarray, slopes: np.ndarray, chance: np.ndarray, seen: int) -> tuple[float, float]:
        most = np.minimum(chance / prediction.chances(own), 1.0)
        error = prediction.factor_error(own, slopes, fleet.weight, solution.cov[0])
        if np.isnan(error + most.sum()):
            return np.nan, np.nan
        return prediction.count_limits(own, fleet.weight, prediction.student_factors(error, seen), tail, most)

    counts = [
        Count(horizon, cause, *map(float, count(place, index)))
        for place, horizon in enumerate(horizons.tolist())
        for index, cause in [(len(causes), None), *enumerate(causes)]
    ]
    names = tuple(cause for cause, absent in zip(causes, unseen, strict=True) if absent)
    notes = [fleet.note, *_cautions(solution, fleet, horizons, names)]
    if np.isnan([row.upper for row in counts]).any():
        notes.append("The data do not determine some of the forecast's numbers: see the fit's status.")
        warn(notes[-1])
    return Forecast(counts, fleet.size, float(level), tuple(notes), names)


def _coordinates(solution: Solution, fleet: Fleet, horizons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`failure_chances`, with NaN where the fit does not determine them."""
    coordinate, gradient = failure_chances(solution, fleet.units, horizons)
    acting = ~solution.absent[0, fleet.units.group]
    of_any = acting.shape[1]
    # The only cause that acts has the system's chance, which keeps its digits near 1.
    unit, cause = np.nonzero(acting & (acting.sum(axis=1, keepdims=True) == 1))
    coordinate[:, unit, cause], gradient[:, unit, cause] = (
        coordinate[:, unit, of_any],
        gradient[:, unit, of_any],
    )
    coordinate[:, ~np.column_stack([acting, acting.any(axis=1), acting])] = NEVER - 1
    if solution.has_rival[0]:
        other, _ = failure_chances(replace(solution, x=solution.alternative), fleet.units, horizons)
        coordinate[(np.abs(other - coordinate) > AGREEMENT) & (coordinate > NEVER)] = np.nan
    coordinate[:, solution.unsolved[0, fleet.units.group].any(axis=1)] = np.nan
    idle = solution.held[0] | solution.lost[0, : gradient.shape[-1]]
    return coordinate, np.where(idle | (coordinate < NEVER)[..., None], 0.0, gradient)


def _unseen_bounds(
    solution: Solution, fleet: Fleet, horizons: np.ndarray, unseen: np.ndarray, tail: float
) -> np.ndarray:
    """Upper limits (horizons, causes). With a free shape, an unseen cause could yet end every unit."""
    layout, groups = solution.layout, np.unique(fleet.units.group)
    bounds = np.full((len(horizons), len(layout.causes)), float(fleet.size))
    for cause in unseen:
        rates = [rate_of(layout, group, cause) for group in groups]
        x, status = solution.x.copy(), solution.cell_status.copy()
        for rate in filter(None, rates):
            x[:, rate.slot], status[:, rate.cells] = rate.coordinate(solution, 1.0), CONVERGED
        if all(rates) and np.isfinite(x).all():
            due = failure_chances(Points.at(layout, x, status), fleet.units, horizons)[0][..., cause]
            factors = prediction.weibayes_factors()
            bounds[:, cause] = [prediction.count_limits(own, fleet.weight, factors, tail)[1] for own in due]
    return bounds


def _cautions(
    solution: Solution, fleet: Fleet, horizons: np.ndarray, unseen: tuple[str, ...]
) -> Iterator[str]:
    layout, groups = solution.layout, np.unique(fleet.units.group)
    longest = longest_times(solution)[0, fleet.units.group]
    if far := [f"{h:.10g}" for h in horizons if (fleet.units.age + h > FAR * longest).any()]:
        yield (
            f"A horizon of {listed(far, quote=False)} takes units far beyond the data, past twice the longest "
            "time seen, so that forecast rests on the family chosen."
        )
    if (
        fleet.units.conditions
        and lies_outside(solution, fleet.units.conditions, range(len(layout.causes))).any()
    ):
        yield "Some units run under conditions outside those at which any failed: their forecast rests on the formula."
    if unseen and len(unseen) < len(layout.causes):
        yield (
            f"The data give no sign of {listed(unseen)}, so the forecast for any cause leaves out such failures. "
            "Only a known Weibull shape can bound their number."
        )
    if solution.held.any():
        yield "A parameter on its boundary is taken as known, so the limits may be too close."
    yield from few_failures(
        solution, layout.groups[groups[0]] if layout.groups and len(groups) == 1 else None
    )

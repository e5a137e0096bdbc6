"""The failures to expect among running units, with the cautions that go with them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._diagnostics.cautions import FAR, few_failures, lies_outside, longest_times
from .._errors import InputError, check_level, listed, warn
from .._estimators.estimator import Solution
from .._intervals.fleet_counts import FleetCounts, fleet_counts
from .fleet import Fleet

_MOST_GROUPS_NAMED = 3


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


def check_horizons(horizons: object) -> np.ndarray:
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


def forecast(solution: Solution, fleet: Fleet, horizons: object, level: float) -> Forecast:
    times, tail = check_horizons(horizons), (1 - check_level(level)) / 2
    if not solution.estimator.has_errors:
        raise InputError(
            f"A forecast's limits need standard errors, which {solution.estimator.objective.title} lacks. Fit "
            "again without estimator=."
        )
    with np.errstate(all="ignore"):
        found = fleet_counts(solution, fleet.units, fleet.weight, times, tail)
    causes = solution.layout.causes
    counts = [
        Count(
            horizon, cause, *(float(own[place, index]) for own in (found.expected, found.lower, found.upper))
        )
        for place, horizon in enumerate(times.tolist())
        for index, cause in [(len(causes), None), *enumerate(causes)]
    ]
    notes = [fleet.note, *_cautions(solution, fleet, times, found)]
    if np.isnan(found.upper).any():
        notes.append("The data do not determine some of the forecast's numbers: see the fit's status.")
        warn(notes[-1])
    unseen = tuple(causes[cause] for cause in np.flatnonzero(found.unseen.all(axis=0)))
    return Forecast(counts, fleet.size, float(level), tuple(notes), unseen)


def _cautions(solution: Solution, fleet: Fleet, horizons: np.ndarray, found: FleetCounts) -> Iterator[str]:
    layout, groups = solution.layout, np.unique(fleet.units.group)
    longest = longest_times(solution)[0, fleet.units.group]
    if far := [f"{h:.10g}" for h in horizons if (fleet.units.age + h > FAR * longest).any()]:
        yield (
            f"A horizon of {listed(far, quote=False)} takes units far beyond the data, past twice the longest "
            "time seen, so that forecast rests on the family chosen."
        )
    conditions = fleet.units.conditions
    if conditions and lies_outside(solution, conditions, range(len(layout.causes))).any():
        yield "Some units run under conditions outside those at which any failed: their forecast rests on the formula."
    if found.unseen.any():
        yield _unseen_note(solution, fleet, found)
    if solution.held.any():
        yield "A parameter is on its boundary. The limits allow for its other values, but only roughly."
    yield from few_failures(
        solution, layout.groups[groups[0]] if layout.groups and len(groups) == 1 else None
    )


def _unseen_note(solution: Solution, fleet: Fleet, found: FleetCounts) -> str:
    layout, everywhere = solution.layout, np.asarray(found.unseen.all(axis=0))

    def named(causes: np.ndarray) -> str:
        return listed(layout.causes[cause] for cause in np.flatnonzero(causes))

    places = [named(everywhere)] if everywhere.any() else []
    for group in np.unique(fleet.units.group):
        own = found.unseen[fleet.units.group == group] & ~everywhere
        if own.any():
            in_group = f" in group {layout.groups[group]!r}" if layout.groups else ""
            some = "" if (own.any(axis=0) == own.all(axis=0)).all() else " under some units' conditions"
            places.append(named(own.any(axis=0)) + in_group + some)
    if len(places) > _MOST_GROUPS_NAMED:
        places[_MOST_GROUPS_NAMED:] = [f"some causes in {len(places) - _MOST_GROUPS_NAMED} more groups"]
    sentences = [
        f"The data give no sign of {', nor of '.join(places)}. No such failure is expected, but the upper limits "
        "allow for as many as the data cannot rule out."
    ]
    if found.unbounded:
        sentences.append("Without a known or shared shape, that can be every unit.")
    if not found.unseen.all() and (found.upper_if_none < found.upper)[:, -1].any():
        limits = ", then ".join(f"{limit:,.0f}" for limit in found.upper_if_none[:, -1])
        sentences.append(f"If none occurs, the upper limit for any cause is {limits}.")
    return " ".join(sentences)

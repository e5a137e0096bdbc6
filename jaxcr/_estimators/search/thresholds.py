"""Ascents for models in which a parameter is an end of a cause's support.

Between failure times the likelihood is smooth in such a threshold. Where the density density_jumps at it, as a Pareto's
does, the maximum has it at a failure time. Elsewhere it lies in a gap between two, or at 0.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._engine.newton import Stop
from ..._families.support import ZERO_THRESHOLD, Threshold
from ..._numerics.arrays import put, take
from ..._numerics.transforms import Transform
from ..problem import Problem
from ..records import HostResults

# With more combinations of the thresholds' places than this, they are varied one at a time.
_MAX_COMBINATIONS, _MAX_SWEEPS = 256, 4
# How far inside its range, in logs, a held threshold is moved to see that the likelihood decreases.
_INWARDS, _ABOVE_ZERO = 1e-8, -14.0
_LEAST_GAIN, _ROUNDING = 1e-9, 1e-10
# Where free thresholds start, in log time: an upper one so far past the last time; a lower one before the first
# failure by these shares of the failures' spread, or before a later failure by these shares of the gap.
_PAST_LAST, _BEFORE_FIRST, _BEFORE_FIRST_IF_JUMP, _INTO_GAP = (
    (0.003, 0.05, 0.7),
    (0.3, 0.03, 1.5),
    (0.1,),
    (0.1, 0.7),
)


class Placement(NamedTuple):
    """Where an ascent has one threshold."""

    coordinate: float
    # A point just inside the range, if the threshold is held and does not merely start here.
    inwards: float = math.nan


def threshold_results(problem: Problem, sets: np.ndarray, active: np.ndarray) -> HostResults:
    """For each set, the best maximum and the highest attempt of all: (sets, 2, ...)."""
    places = [_places_of_set(problem, *job) for job in zip(sets, active, strict=True)]
    many = [math.prod(map(len, options)) > _MAX_COMBINATIONS for options in places]
    trials = [
        _sweep(options, tuple(each[0] for each in options)) if large else list(itertools.product(*options))
        for options, large in zip(places, many, strict=True)
    ]
    results, best = _best_results(problem, sets, active, trials)
    moving = np.flatnonzero(many)
    for _ in range(_MAX_SWEEPS if len(problem.structure.thresholds) > 1 else 0):
        if not len(moving):
            break
        trials = [_sweep(places[index], best[index]) for index in moving]
        found, chosen = _best_results(problem, sets[moving], active[moving], trials)
        better = (
            _value_if_maximum(take(found, (slice(None), 0)))
            > _value_if_maximum(take(results, (moving, 0))) + _LEAST_GAIN
        )
        put(results, (moving[better], 0), take(found, (better, 0)))
        for index in np.flatnonzero(better):
            best[moving[index]] = chosen[index]
        moving = moving[better]
    return results


def _sweep(places: list[list[Placement]], base: tuple[Placement, ...]) -> list[tuple[Placement, ...]]:
    """Every placement of each threshold in turn, with the others as in `base`."""
    return [
        (*base[:index], attempt, *base[index + 1 :]) for index, each in enumerate(places) for attempt in each
    ]


def _value_if_maximum(results: HostResults) -> np.ndarray:
    return np.where(results.interior, results.objective_value, -np.inf)


def _best_results(
    problem: Problem, sets: np.ndarray, active: np.ndarray, trials: list[list[tuple[Placement, ...]]]
) -> tuple[HostResults, list[tuple[Placement, ...]]]:
    """Ascend from each set's trials. Gives its best maximum and its highest attempt, and the first one's trial."""
    every = [option for each in trials for option in each]
    owner, slots = (
        np.repeat(np.arange(len(sets)), list(map(len, trials))),
        [threshold.position for threshold in problem.structure.thresholds],
    )
    start, inwards = np.full((2, len(every), problem.structure.n_free), np.nan)
    start[:, slots], inwards[:, slots] = np.moveaxis(np.array(every), -1, 0)
    held = ~np.isnan(inwards)
    results = problem.ascend(sets[owner], active[owner], start=start, held=held)

    # A held threshold is at a maximum only if the likelihood decreases as it moves inwards.
    job, slot = np.nonzero(held & results.interior[:, None])
    refuted = held.any(axis=1) & ~results.interior
    if len(job):
        moved = results.x[job]
        moved[np.arange(len(job)), slot] = inwards[job, slot]
        value = problem.evaluate(sets[owner[job]], active[owner[job]], moved).objective_value
        rising = job[value > results.objective_value[job] + _ROUNDING]
        refuted[rising], results.interior[rising], results.stop[rising] = True, False, Stop.STUCK
    value = np.where(
        np.isfinite(results.objective_value) & ~(refuted & (results.stop == Stop.STUCK)),
        results.objective_value,
        -np.inf,
    )
    maxima, highest = (
        np.lexsort((-score, owner))[np.searchsorted(owner, np.arange(len(sets)))]
        for score in (_value_if_maximum(results), value)
    )
    maxima = np.where(results.interior[maxima], maxima, highest)
    return take(results, np.column_stack([maxima, highest])), [every[index] for index in maxima]


def _places_of_set(problem: Problem, index: int, active: np.ndarray) -> list[list[Placement]]:
    """For each threshold, the placements that are worth trying in one set."""
    structure, rows = problem.structure, problem.rows.take(index)
    cells = structure.cells(active)
    candidates = structure.cells(rows.counted_candidates() & active[:, None].astype(rows.candidates.dtype))
    places = []
    for threshold, density_jumps in zip(structure.thresholds, problem.density_jumps, strict=True):
        sharing_cells = structure.uses_slot[..., threshold.position] & cells
        possible, others = (
            (candidates & chosen[:, None]).any(axis=-1) for chosen in (sharing_cells, ~sharing_cells)
        )
        with np.errstate(all="ignore"):
            log_time = np.log(np.where(rows.has_units(), rows.time, 0.0))
            if not possible.any():
                ends = []
            elif threshold.side > 0:
                last = log_time[sharing_cells.any(axis=1)].max()
                ends = [(last, last + _INWARDS)] if density_jumps else []
                ends += [(last + gap, math.nan) for gap in _PAST_LAST]
            else:
                first_sure = log_time[possible & ~others].min(initial=np.inf)
                times = np.unique(log_time[possible & (log_time <= first_sure)])
                ends = _lower_ends(times, np.median(log_time[possible]), density_jumps)
            found = _as_places(threshold, structure.transforms[threshold.position], ends)
        places.append(found or [Placement(math.nan)])
    return places


def _lower_ends(times: np.ndarray, middle: float, density_jumps: bool) -> list[tuple[float, float]]:
    """The logs of the end and, if it is held, of a point inside. The failures at `times` could be the first."""
    spread = np.clip(middle - times[0], 1e-6, 1.0)
    ends = [
        (times[0] - share * spread, math.nan)
        for share in (_BEFORE_FIRST_IF_JUMP if density_jumps else _BEFORE_FIRST)
    ]
    if density_jumps:
        ends = [(time, time - _INWARDS) for time in times] + ends
    else:
        ends += [
            (time - share * gap, math.nan)
            for time, gap in zip(times[1:], np.diff(times), strict=True)
            for share in _INTO_GAP
        ]
    return [*ends, (-math.inf, times[0] + _ABOVE_ZERO)]


def _as_places(
    threshold: Threshold, transform: Transform, ends: list[tuple[float, float]]
) -> list[Placement]:
    places = []
    for log_end, inwards in ends:
        coordinate = float(threshold.coordinate(transform, np.float64(log_end)))
        if log_end == -math.inf:
            coordinate = ZERO_THRESHOLD if coordinate == -math.inf else math.nan
        if math.isfinite(coordinate):
            places.append(Placement(coordinate, threshold.coordinate(transform, np.float64(inwards))))
    return places

"""Ascents for models in which a parameter is an end of a cause's support.

Between failure times the likelihood is smooth in such a threshold. Where the density jumps at it, as a Pareto's
does, the maximum has it at a failure time. Elsewhere it lies in a gap between two, or at 0.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._engine.newton import Stop
from .._families.support import ZERO_THRESHOLD, Threshold
from .._numerics.arrays import put, take
from .._numerics.transforms import Transform
from .ascent import OptimiserResult
from .problem import Problem

# With more combinations of the thresholds' places than this, they are varied one at a time.
_MAX_COMBINATIONS, _MAX_SWEEPS = 256, 4
# How far inside its range, in logs, a held threshold is moved to see that the likelihood falls.
_INWARDS, _ABOVE_ZERO = 1e-8, -14.0


class Place(NamedTuple):
    """Where an ascent has one threshold."""

    coordinate: float
    inwards: float = (
        math.nan
    )  # a point just inside the range, if the threshold is held and does not merely start here


def threshold_results(problem: Problem, sets: np.ndarray, active: np.ndarray) -> OptimiserResult:
    """For each set, the best maximum and the highest end of all: (sets, 2, ...)."""
    places = [_places_of_set(problem, *job) for job in zip(sets, active, strict=True)]
    many = [math.prod(map(len, options)) > _MAX_COMBINATIONS for options in places]
    tries = [
        _sweep(options, tuple(each[0] for each in options)) if large else list(itertools.product(*options))
        for options, large in zip(places, many, strict=True)
    ]
    ends, best = _best_results(problem, sets, active, tries)
    moving = np.flatnonzero(many)
    for _ in range(_MAX_SWEEPS if len(problem.structure.thresholds) > 1 else 0):
        if not len(moving):
            break
        tries = [_sweep(places[index], best[index]) for index in moving]
        found, chosen = _best_results(problem, sets[moving], active[moving], tries)
        better = _merit(take(found, (slice(None), 0))) > _merit(take(ends, (moving, 0))) + 1e-9
        put(ends, (moving[better], 0), take(found, (better, 0)))
        for index in np.flatnonzero(better):
            best[moving[index]] = chosen[index]
        moving = moving[better]
    return ends


def _sweep(places: list[list[Place]], base: tuple[Place, ...]) -> list[tuple[Place, ...]]:
    return [
        (*base[:index], attempt, *base[index + 1 :]) for index, each in enumerate(places) for attempt in each
    ]


def _merit(ends: OptimiserResult) -> np.ndarray:
    return np.where(ends.interior, ends.height, -np.inf)


def _best_results(
    problem: Problem, sets: np.ndarray, active: np.ndarray, tries: list[list[tuple[Place, ...]]]
) -> tuple[OptimiserResult, list[tuple[Place, ...]]]:
    every = [option for each in tries for option in each]
    owner, slots = (
        np.repeat(np.arange(len(sets)), list(map(len, tries))),
        [threshold.position for threshold in problem.structure.thresholds],
    )
    start, inwards = np.full((2, len(every), problem.structure.n_free), np.nan)
    start[:, slots], inwards[:, slots] = np.moveaxis(np.array(every), -1, 0)
    held = ~np.isnan(inwards)
    ends = problem.ascend(sets[owner], active[owner], start=start, held=held)

    job, slot = np.nonzero(held & ends.interior[:, None])
    refuted = held.any(axis=1) & ~ends.interior
    if len(job):
        moved = ends.x[job]
        moved[np.arange(len(job)), slot] = inwards[job, slot]
        height = problem.evaluate(sets[owner[job]], active[owner[job]], moved).height
        rising = job[height > ends.height[job] + 1e-10]
        refuted[rising], ends.interior[rising], ends.stop[rising] = True, False, Stop.STUCK
    height = np.where(np.isfinite(ends.height) & ~(refuted & (ends.stop == Stop.STUCK)), ends.height, -np.inf)
    peaks, tops = (
        np.lexsort((-merit, owner))[np.searchsorted(owner, np.arange(len(sets)))]
        for merit in (_merit(ends), height)
    )
    peaks = np.where(ends.interior[peaks], peaks, tops)
    return take(ends, np.column_stack([peaks, tops])), [every[index] for index in peaks]


def _places_of_set(problem: Problem, index: int, active: np.ndarray) -> list[list[Place]]:
    structure, rows = problem.structure, problem.rows.take(index)
    cells = structure.cells(active)
    candidates = structure.cells(rows.counted_candidates() & active[:, None].astype(rows.candidates.dtype))
    places = []
    for threshold, jumps in zip(structure.thresholds, problem.jumps, strict=True):
        users = structure.users[..., threshold.position] & cells
        possible, others = ((candidates & chosen[:, None]).any(axis=-1) for chosen in (users, ~users))
        with np.errstate(all="ignore"):
            log_time = np.log(np.where(rows.has_units(), rows.time, 0.0))
            if not possible.any():
                ends = []
            elif threshold.side > 0:
                last = log_time[users.any(axis=1)].max()
                ends = [(last, last + _INWARDS)] * jumps + [
                    (last + gap, math.nan) for gap in (0.003, 0.05, 0.7)
                ]
            else:
                first_sure = log_time[possible & ~others].min(initial=np.inf)
                times = np.unique(log_time[possible & (log_time <= first_sure)])
                ends = _lower_ends(times, np.median(log_time[possible]), jumps)
            found = _as_places(threshold, structure.transforms[threshold.position], ends)
        places.append(found or [Place(math.nan)])
    return places


def _lower_ends(times: np.ndarray, middle: float, jumps: bool) -> list[tuple[float, float]]:
    """The logs of the end and, if it is held, of a point inside. The failures at `times` could be the first."""
    spread = np.clip(middle - times[0], 1e-6, 1.0)
    ends = [(times[0] - share * spread, math.nan) for share in ((0.1,) if jumps else (0.3, 0.03, 1.5))]
    if jumps:
        ends = [(time, time - _INWARDS) for time in times] + ends
    else:
        ends += [
            (time - share * gap, math.nan)
            for time, gap in zip(times[1:], np.diff(times), strict=True)
            for share in (0.1, 0.7)
        ]
    return [*ends, (-math.inf, times[0] + _ABOVE_ZERO)]


def _as_places(threshold: Threshold, transform: Transform, ends: list[tuple[float, float]]) -> list[Place]:
    places = []
    for log_end, inwards in ends:
        coordinate = threshold.coordinate(transform, np.float64(log_end))
        if log_end == -math.inf:
            coordinate = ZERO_THRESHOLD if coordinate == -math.inf else math.nan
        if math.isfinite(coordinate):
            places.append(Place(coordinate, threshold.coordinate(transform, np.float64(inwards))))
    return places

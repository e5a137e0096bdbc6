"""Where further ascents start.

Starts are arrays (sets, attempts, free) in the user's unit. One that is all NaN is not worth trying.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._likelihood.frames import Frame
from .._model.terms import conditions_of
from .._numerics.arrays import put, take
from .._numerics.bits import is_masked
from .._numerics.transforms import REAL
from .ascent import OptimiserResult
from .problem import Problem
from .second_opinion import N_OUTWARD, STRETCHES, STRIDE, rank_at

_CROSSED = 6
# A coordinate has run off if it has moved the first distance, or the second and this share of the furthest one's.
_SURELY_FAR, _FAR, _SHARE_OF_FURTHEST = 6.0, 1.0, 0.4


def nudges(size: int, count: int) -> np.ndarray:
    """Fixed shoves in opposite pairs, so that a fit depends on its data alone."""
    half = np.random.default_rng(0).normal(size=(count // 2, size))
    return np.concatenate([half, -half])


def from_user(
    problem: Problem, sets: np.ndarray, active: np.ndarray, results: OptimiserResult
) -> OptimiserResult:
    """The better of these ends and those from the user's start, if there is one."""
    if problem.start is not None:
        others = problem.ascend(sets, active, start=problem.start[sets])
        merits = [np.nan_to_num(result.height, nan=-np.inf) for result in (results, others)]
        peak, other_peak = results.interior, others.interior
        better = np.where(peak == other_peak, merits[1] > merits[0] + 1e-9, other_peak)
        put(results, better, take(others, better))
    return results


def turned_back(problem: Problem, sets: np.ndarray, active: np.ndarray, first: OptimiserResult) -> np.ndarray:
    """Each cause in turn, and then all, sent the other way from the computed start than the first ascent ran.

    A likelihood that rises towards one end of a valley may have a peak near its other end.
    """
    structure = problem.structure
    if first.interior.all():
        return np.empty((len(sets), 0, structure.n_free))
    computed = problem.starts(sets, active).x
    frame, n_free = _frame(problem, sets), structure.n_free
    origin, end = (_convert(problem, frame.to_solver, x[:, None]) for x in (computed, first.x))
    constants, origin, end = origin[..., n_free:], origin[..., :n_free], end[..., :n_free]
    by_cause = structure.users[..., : structure.n_free].max(axis=0)[None]
    with np.errstate(all="ignore"):
        ways = np.where(by_cause, end - origin, 0.0)
        lengths = np.abs(ways).max(axis=2, keepdims=True)
        ran = by_cause & (lengths > 1.0)
        back = np.where(ran, -STRIDE * ways / lengths, 0.0)
        together = origin + back.sum(axis=1, keepdims=True) / by_cause.sum(axis=1, keepdims=True)
        starts = np.concatenate([np.where(ran, origin + back, end), together], axis=1)
    some = ran.any(axis=2)
    useful = np.column_stack([some, some.sum(axis=1) > 1]) & ~first.interior[:, None]
    return np.where(
        useful[..., None], _convert(problem, frame.to_user, starts, constants)[..., :n_free], np.nan
    )


def runaway_directions(problem: Problem, sets: np.ndarray, active: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For ascents that found no maximum and stopped at x: -1 or 1 for each coordinate that ran off, and otherwise 0.

    It must have moved far both in the user's frame and in the solver's, since either alone can make a coordinate
    move with another.
    """
    structure, frame = problem.structure, _frame(problem, sets)
    computed = problem.starts(sets, active).x
    origin, end = (_convert(problem, frame.to_solver, point[:, None])[:, 0] for point in (computed, x))
    with np.errstate(all="ignore"):
        distance = np.abs(end - origin)[:, : structure.n_free]
        # A real parameter's size in the user's frame depends on a unit, so that frame says nothing of it.
        is_real = np.array([transform == REAL for transform in structure.transforms[: structure.n_free]])
        distance = np.nan_to_num(np.where(is_real, distance, np.minimum(distance, np.abs(x - computed))))
    distance[:, [threshold.position for threshold in structure.thresholds]] = 0.0
    furthest = distance.max(axis=1, keepdims=True, initial=0.0)
    ran_off = distance > np.clip(_SHARE_OF_FURTHEST * furthest, _FAR, _SURELY_FAR)
    return np.where(ran_off, np.where(x > computed, 1, -1), 0).astype(np.int8)


def crossed(problem: Problem, results: OptimiserResult) -> np.ndarray:
    """Where no ascent found a peak: the highest end, with each cause in turn as one of the next highest left it."""
    height = np.nan_to_num(results.height, nan=-1e300, neginf=-1e300).round(3)
    height[np.tril(height[:, :, None] == height[:, None], -1).any(axis=-1)] = -np.inf
    best = np.take_along_axis(results.x, np.argsort(-height, axis=1)[:, : _CROSSED + 1, None], axis=1)
    by_cause = problem.structure.users[..., : problem.structure.n_free].max(axis=0)
    starts = np.where(by_cause[:, None, None], best[:, 1:], best[:, :1]).swapaxes(0, 1)
    return np.where(
        results.interior.any(axis=1)[:, None, None], np.nan, starts.reshape(len(best), -1, best.shape[-1])
    )


def numbered(problem: Problem, sets: np.ndarray, active: np.ndarray, first: OptimiserResult) -> np.ndarray:
    """Which restarts of second_opinion.py are worth making: (sets, restarts)."""
    bits = problem.rows.take(sets).counted_candidates() & active[..., None]
    suspects = problem.structure.cells(bits * is_masked(bits)).sum(axis=2)
    ranks = rank_at(STRETCHES[:, None, None], np.maximum(suspects - 1, 0)[:, None, ..., None])
    # With few masked failures, many stretches come to the same.
    alike = (ranks[:, :, None] == ranks[:, None]).all(axis=(3, 5))
    repeated = (alike & np.tri(len(STRETCHES), k=-1, dtype=bool)[..., None]).any(axis=2)
    in_doubt = suspects.any(axis=1) & (first.leaning | ~first.interior)[:, None]
    return np.column_stack(
        [*[first.interior] * N_OUTWARD, (in_doubt[:, None] & ~repeated).reshape(len(sets), -1)]
    )


def _frame(problem: Problem, sets: np.ndarray) -> Frame:
    """One that follows each set's own, so that a straight line in it is the same in all users' units."""
    rows, terms = problem.rows.take(sets), problem.structure.terms
    log_unit = np.log(np.maximum(rows.time.max(axis=(1, 2)), 1e-300))
    with np.errstate(all="ignore"):
        conditions = conditions_of(terms, rows.covariates) if terms and rows.covariates else None
        return take(
            Frame.of(problem.structure, log_unit, rows.unit_counts(), conditions, np), (slice(None), None)
        )


def _convert(
    problem: Problem, change: Callable[..., Any], x: np.ndarray, fixed: np.ndarray | None = None
) -> np.ndarray:
    """All the coordinates (sets, attempts, slots) of these free ones, in another frame."""
    fixed = np.broadcast_to(problem.fixed if fixed is None else fixed, (*x.shape[:2], len(problem.fixed)))
    theta = np.moveaxis(np.concatenate([x, fixed], axis=-1), -1, 0)
    with np.errstate(all="ignore"):
        return np.moveaxis(change(problem.structure, theta, np), 0, -1)

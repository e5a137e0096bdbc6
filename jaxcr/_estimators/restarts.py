"""Where further ascents start.

Starts are arrays (sets, attempts, free) in the user's unit. One that is all NaN is not worth trying.
"""

import numpy as np

from .._numerics.arrays import put, take
from .._numerics.bits import is_masked
from .ascent import OptimiserResult
from .problem import Problem
from .second_opinion import N_OUTWARD, STRETCHES, STRIDE, rank_at

_CROSSED = 6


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
    structure, log_unit = problem.structure, _log_unit(problem, sets)
    if first.interior.all():
        return np.empty((len(sets), 0, structure.n_free))
    computed = problem.starts(sets, active).x
    origin, end = (_convert(problem, x[:, None], -log_unit) for x in (computed, first.x))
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
    return np.where(useful[..., None], _convert(problem, starts, log_unit), np.nan)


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


def _log_unit(problem: Problem, sets: np.ndarray) -> np.ndarray:
    """A unit that follows each set's own, so that a straight line in it is the same in all users' units."""
    return np.log(np.maximum(problem.rows.time[sets].max(axis=(1, 2)), 1e-300))[:, None]


def _convert(problem: Problem, x: np.ndarray, log_c: np.ndarray) -> np.ndarray:
    """Points (sets, attempts, free) once each set's times are multiplied by its c."""
    fixed = np.broadcast_to(problem.fixed, (*x.shape[:2], len(problem.fixed)))
    theta = np.moveaxis(np.concatenate([x, fixed], axis=-1), -1, 0)
    with np.errstate(all="ignore"):
        return np.moveaxis(problem.structure.convert(theta, log_c, np)[: x.shape[-1]], 0, -1)

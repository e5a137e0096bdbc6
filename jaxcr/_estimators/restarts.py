"""Where further ascents start.

Starts are arrays (sets, attempts, free) in the user's unit. One that is all NaN is not worth trying.
"""

import numpy as np

from .._data.rows import Rows
from .._numerics.arrays import put, take
from .ascent import OptimiserResult
from .problem import Problem

# Stretches of a cause's masked failures, in order of time, that a start assigns to it: from, to.
FIRST_STRETCHES = np.array([(0.0, 1.0), (0.9, 1.0)])
MORE_STRETCHES = np.array([(0.5, 1.0), (0.0, 0.0), (0.0, 0.25), (0.3, 0.7), (0.7, 1.0)])
_STRIDE, _CROSSED = 2.5, 6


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


def outward(problem: Problem, sets: np.ndarray, first: OptimiserResult) -> np.ndarray:
    """Both ways along the least determined direction: a ridge that looks like a peak goes on rising."""
    log_unit, step = _log_unit(problem, sets), 1e-5 * np.eye(problem.structure.n_free)[None]
    above, below = (_convert(problem, first.x[:, None] + offset, -log_unit) for offset in (step, -step))
    with np.errstate(all="ignore"):
        slopes = (above - below) / 2e-5
        cov = slopes.mT @ first.cov @ slopes
    usable = first.interior & np.isfinite(cov).all(axis=(1, 2))
    variances, directions = np.linalg.eigh(np.where(usable[:, None, None], cov, 0.0))
    stride = directions[..., -1] * np.minimum(_STRIDE, 3 * np.sqrt(np.abs(variances[:, -1:])))
    starts = _convert(problem, first.x[:, None], -log_unit) + np.stack([stride, -stride], axis=1)
    return np.where(usable[:, None, None], _convert(problem, starts, log_unit), np.nan)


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
        back = np.where(ran, -_STRIDE * ways / lengths, 0.0)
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


def from_assignments(
    problem: Problem, sets: np.ndarray, active: np.ndarray, first: OptimiserResult, stretches: np.ndarray
) -> np.ndarray:
    """The computed starts of data in which some masked failures are assigned to one cause, and the rest not.

    The likelihood is a sum over all the ways to assign them, and its maxima lie near the likeliest of them.
    """
    structure = problem.structure
    shape = (len(sets), len(structure.families), len(stretches))
    in_doubt = first.leaning | ~first.interior
    has_suspects = (first.failures > first.known).any(axis=1) & in_doubt[:, None]
    job, cause, stretch = np.nonzero(np.broadcast_to(has_suspects[..., None], shape))

    def assign(rows: Rows, part: slice) -> Rows:
        bits = rows.counted_candidates() & active[job[part], :, None].astype(rows.candidates.dtype)
        bit = (1 << cause[part]).astype(bits.dtype)[:, None, None]
        suspect = (bits & bit != 0) & (bits != bit)
        times = np.sort(np.where(suspect, rows.time, np.inf), axis=-1)
        last = np.maximum(suspect.sum(axis=-1, keepdims=True) - 1, 0)
        low, high = (
            np.take_along_axis(times, (last * share[stretch[part], None, None] + 0.51).astype(int), -1)
            for share in stretches.T
        )
        assigned = np.where((rows.time >= low) & (rows.time <= high), bit, bits & ~bit)
        return rows._replace(candidates=np.where(suspect, assigned, bits))

    starts: np.ndarray = np.full((*shape, structure.n_free), np.nan)
    if len(job):
        starts[job, cause, stretch] = problem.starts(sets[job], active[job], edit=assign).x
    starts = starts.reshape(len(sets), -1, structure.n_free)
    # With few masked failures, many stretches come to the same.
    starts[np.tril((starts[:, :, None] == starts[:, None]).all(axis=-1), -1).any(axis=-1)] = np.nan
    return starts


def _log_unit(problem: Problem, sets: np.ndarray) -> np.ndarray:
    """A unit that follows each set's own, so that a straight line in it is the same in all users' units."""
    return np.log(np.maximum(problem.rows.time[sets].max(axis=(1, 2)), 1e-300))[:, None]


def _convert(problem: Problem, x: np.ndarray, log_c: np.ndarray) -> np.ndarray:
    """Points (sets, attempts, free) once each set's times are multiplied by its c."""
    fixed = np.broadcast_to(problem.fixed, (*x.shape[:2], len(problem.fixed)))
    theta = np.moveaxis(np.concatenate([x, fixed], axis=-1), -1, 0)
    with np.errstate(all="ignore"):
        return np.moveaxis(problem.structure.convert(theta, log_c, np)[: x.shape[-1]], 0, -1)

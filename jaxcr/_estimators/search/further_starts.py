"""Starts that are worked out from where earlier ascents stopped.

They are arrays (sets, attempts, free) in the user's frame. One that is all NaN is not worth trying.
"""

import numpy as np

from ..._likelihood.frames import Frame
from ..._model.regressions.terms import conditions_of
from ..._numerics.arrays import put, take
from ..._numerics.bits import is_masked
from ..._numerics.transforms import REAL
from ..problem import Problem
from ..records import HostResults
from ..restarts import MAX_DISTANCE, N_OUTWARD, STRETCHES, rank_at

# The user's start wins only if it does better by more than rounding.
_ROUNDING = 1e-9
# The best attempt is crossed with so many of the next best. Values that agree to so many decimals count once.
_N_CROSSED, _DECIMALS = 6, 3
# A coordinate has run off if it has moved the first distance, or the second and this share of the furthest one's.
_SURELY_FAR, _FAR, _SHARE_OF_FURTHEST = 6.0, 1.0, 0.4


def with_users_start(
    problem: Problem, sets: np.ndarray, active: np.ndarray, results: HostResults
) -> HostResults:
    """The better of these results and those from the user's start, if there is one. A maximum beats all else."""
    if problem.start is not None:
        others = problem.ascend(sets, active, start=problem.start[sets])
        value, other_value = (np.nan_to_num(own.objective_value, nan=-np.inf) for own in (results, others))
        better = np.where(
            results.interior == others.interior, other_value > value + _ROUNDING, others.interior
        )
        put(results, better, take(others, better))
    return results


def opposite_starts(problem: Problem, sets: np.ndarray, active: np.ndarray, first: HostResults) -> np.ndarray:
    """Where the first ascent ran off: each cause in turn, and then all, sent the opposite way from the computed start.

    An objective that rises towards one end of a ridge may have a maximum near its other end.
    """
    structure, n_free = problem.structure, problem.structure.n_free
    if first.interior.all():
        return np.empty((len(sets), 0, n_free))
    frame = _frame(problem, sets)
    origin, stopped = (
        _to_frame(problem, frame, x[:, None]) for x in (problem.starts(sets, active).x, first.x)
    )
    constants, origin, stopped = origin[..., n_free:], origin[..., :n_free], stopped[..., :n_free]
    by_cause = _slots_by_cause(problem)[None]
    with np.errstate(all="ignore"):
        moves = np.where(by_cause, stopped - origin, 0.0)
        lengths = np.abs(moves).max(axis=2, keepdims=True)
        ran = by_cause & (lengths > _FAR)
        back = np.where(ran, -MAX_DISTANCE * moves / lengths, 0.0)
        together = origin + back.sum(axis=1, keepdims=True) / by_cause.sum(axis=1, keepdims=True)
        starts = np.concatenate([np.where(ran, origin + back, stopped), together], axis=1)
        theta = np.concatenate([starts, constants.repeat(starts.shape[1], axis=1)], axis=-1)
        starts = np.moveaxis(frame.to_user(structure, np.moveaxis(theta, -1, 0), np), 0, -1)[..., :n_free]
    causes_ran = ran.any(axis=2)
    useful = np.column_stack([causes_ran, causes_ran.sum(axis=1) > 1]) & ~first.interior[:, None]
    return np.where(useful[..., None], starts, np.nan)


def crossed_starts(problem: Problem, results: HostResults) -> np.ndarray:
    """Where no ascent found a maximum: the best point, with each cause in turn taken from one of the next best."""
    value = np.nan_to_num(results.objective_value, nan=-1e300, neginf=-1e300).round(_DECIMALS)
    repeated = np.tril(value[:, :, None] == value[:, None], -1).any(axis=-1)
    ranked = np.argsort(-np.where(repeated, -np.inf, value), axis=1)[:, : _N_CROSSED + 1]
    best = np.take_along_axis(results.x, ranked[..., None], axis=1)
    starts = np.where(_slots_by_cause(problem)[:, None, None], best[:, 1:], best[:, :1]).swapaxes(0, 1)
    starts = starts.reshape(len(best), -1, best.shape[-1])
    return np.where(results.interior.max(axis=1)[:, None, None], np.nan, starts)


def useful_restarts(problem: Problem, sets: np.ndarray, active: np.ndarray, first: HostResults) -> np.ndarray:
    """Which of the numbered restarts of restarts.py are worth making: (sets, restarts)."""
    bits = problem.rows.take(sets).counted_candidates() & active[..., None]
    n_masked = problem.structure.cells(np.where(is_masked(bits), bits, 0)).sum(axis=2)
    # Axes: sets, stretches, groups, causes, and the two ends of a stretch.
    ranks = rank_at(STRETCHES[:, None, None], np.maximum(n_masked - 1, 0)[:, None, ..., None])
    # With few masked failures, many stretches come to the same.
    alike = (ranks[:, :, None] == ranks[:, None]).all(axis=(3, 5))
    repeated = (alike & np.tri(len(STRETCHES), k=-1, dtype=bool)[..., None]).any(axis=2)
    in_doubt = n_masked.any(axis=1) & (first.few_known | ~first.interior)[:, None]
    outward = first.interior[:, None].repeat(N_OUTWARD, axis=1)
    return np.column_stack([outward, (in_doubt[:, None] & ~repeated).reshape(len(sets), -1)])


def runaway_directions(problem: Problem, sets: np.ndarray, active: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For ascents that found no maximum and stopped at x: -1 or 1 for each coordinate that ran off, and otherwise 0.

    It must have moved far both in the user's frame and in the solver's, since either alone can make a coordinate
    move with another.
    """
    structure, frame = problem.structure, _frame(problem, sets)
    computed = problem.starts(sets, active).x
    origin, stopped = (_to_frame(problem, frame, point[:, None])[:, 0] for point in (computed, x))
    with np.errstate(all="ignore"):
        distance = np.abs(stopped - origin)[:, : structure.n_free]
        # A real parameter's size in the user's frame depends on a unit, so that frame says nothing of it.
        is_real = np.array(
            [transform == REAL for transform in structure.transforms[: structure.n_free]], bool
        )
        distance = np.nan_to_num(np.where(is_real, distance, np.minimum(distance, np.abs(x - computed))))
    distance[:, [threshold.position for threshold in structure.thresholds]] = 0.0
    furthest = distance.max(axis=1, keepdims=True, initial=0.0)
    ran_off = distance > np.clip(_SHARE_OF_FURTHEST * furthest, _FAR, _SURELY_FAR)
    return np.where(ran_off, np.where(x > computed, 1, -1), 0).astype(np.int8)


def _slots_by_cause(problem: Problem) -> np.ndarray:
    """Whether each cause, in any group, uses each free slot: (causes, free)."""
    return problem.structure.uses_slot[..., : problem.structure.n_free].max(axis=0)


def _frame(problem: Problem, sets: np.ndarray) -> Frame:
    """A frame (sets, 1) that follows each set's own times, so that a straight line in it is one in every unit."""
    rows, terms = problem.rows.take(sets), problem.structure.terms
    log_unit = np.log(np.maximum(rows.time.max(axis=(1, 2)), 1e-300))
    with np.errstate(all="ignore"):
        conditions = conditions_of(terms, rows.covariates) if terms and rows.covariates else None
        frame = Frame.of(problem.structure, log_unit, rows.unit_counts(), conditions, np)
    return take(frame, (slice(None), None))


def _to_frame(problem: Problem, frame: Frame, x: np.ndarray) -> np.ndarray:
    """All the coordinates (sets, attempts, slots) in that frame, from the free ones in the user's."""
    fixed = np.broadcast_to(problem.fixed, (*x.shape[:2], len(problem.fixed)))
    theta = np.moveaxis(np.concatenate([x, fixed], axis=-1), -1, 0)
    with np.errstate(all="ignore"):
        return np.moveaxis(frame.to_solver(problem.structure, theta, np), 0, -1)

"""Ascents for a copula whose tau is free. The likelihood may have several peaks in it, or be highest at 0."""

import numpy as np

from .._engine.newton import Stop
from .._families.support import ZERO_THRESHOLD
from .._numerics.arrays import joined, take
from .ascent import OptimiserResult
from .boundaries import Hold
from .problem import Problem
from .trust import TIE

_SHARES = np.array([0.03, 0.25, 0.55, 0.8])  # of the way across tau's range
_JUST_INSIDE = -9.0


def tau_results(problem: Problem, sets: np.ndarray, active: np.ndarray) -> OptimiserResult:
    """The ends (sets, attempts) of ascents from the best points at some taus, and of one with tau held at 0."""
    structure = problem.structure
    (slot,) = structure.free_joint_slots
    has_edge = structure.transforms[slot].lower == 0
    places = [*np.log(_SHARES / (1 - _SHARES)), *[_JUST_INSIDE, ZERO_THRESHOLD] * has_edge]
    job, attempt = np.indices((len(sets), len(places))).reshape(2, -1)
    start = np.full((len(job), structure.n_free), np.nan)
    start[:, slot] = np.array(places)[attempt]
    held = problem.ascend(sets[job], active[job], start=start, held=~np.isnan(start))
    inner = attempt < len(_SHARES)
    freed = problem.ascend(sets[job[inner]], active[job[inner]], start=held.x[inner])
    found = take(freed, np.arange(inner.sum()).reshape(len(sets), -1))
    if not has_edge:
        return found
    inside, edge = (take(held, np.flatnonzero(attempt == len(places) - back)[:, None]) for back in (2, 1))
    refuted = ~edge.interior | (inside.height > edge.height + 1e-10)
    edge.interior[refuted], edge.stop[refuted], edge.height[refuted] = False, Stop.STUCK, -np.inf
    edge = edge._replace(held=np.where(edge.held, Hold.AT_LOWER_END, Hold.FREE).astype(np.int8))
    return joined([found, edge], axis=1)


def drop_level_edges(results: OptimiserResult, flat: np.ndarray) -> None:
    """An edge that is no higher than a level crest is only that crest's end."""
    crest = np.where(flat, results.height, -np.inf).max(axis=1, keepdims=True)
    level = results.held.any(axis=2) & (results.height < crest + TIE)
    results.interior[level], results.stop[level], results.height[level] = False, Stop.STUCK, -np.inf

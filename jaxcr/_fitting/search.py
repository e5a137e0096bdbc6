"""The search for the best interior maximum from several starts, and the verdict when there is none."""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._engine.newton import Stop
from .._model.structure import as_bits
from .kernel import Ends
from .problem import Problem, put, take
from .restarts import (
    FIRST_STRETCHES,
    MORE_STRETCHES,
    from_blaming,
    from_user,
    is_concave,
    is_interior,
    is_intricate,
    is_leaning,
    is_trusted,
    nudges,
    outward,
    turned_back,
)
from .status import BOUNDARY, CONVERGED, NO_MAXIMUM, NOT_CONVERGED, UNIDENTIFIED, Obstacle
from .thresholds import threshold_ends

# Log-likelihoods this close are equal.
_TIE = 1e-6
# An ascent that would gain less than this from another step is near the likelihood's supremum.
_LEVELLED = 0.05
# Distances from the computed start, where 1 is a factor of e: one that has run off, and one that has not.
_FAR, _NEAR = 3.0, 8.0
# A crest that comes this close to the computed start is no plateau at the end of a ridge.
_BESIDE = 1.0
# Bounds the memory that the ends of all attempts take, in entries of their covariance matrices.
_ENTRIES_AT_ONCE = 2**22
_N_NUDGES, _N_REMATCHED = 6, 18
# Curvature past this, for each failure, is that of a spike.
_SHARP = 1e7


class Outcome(NamedTuple):
    """One entry for each set, or part of a set, that was searched."""

    x: Any
    cov: Any
    loglik: Any  # the supremum if there is no maximum, and NaN if there is no supremum either
    status: Any
    active: Any
    twin: Any  # another point that fits as well, if the status is unidentified; otherwise x
    surpassed: Any  # whether the likelihood is higher at an edge than at the reported maximum
    drifted: Any  # whether the best ascent levelled off, rather than ran out of steps or digits
    held: Any  # the coordinates that are on a boundary
    obstacle: Any


def search(problem: Problem, sets: np.ndarray, active: np.ndarray, first: Ends) -> Outcome:
    """Fit the `active` causes of these sets as thoroughly as each needs, after an ascent from the computed start."""
    outcome = _search_as_given(problem, sets, active, first)
    unsolved = np.flatnonzero(outcome.status >= NO_MAXIMUM)
    current = active[unsolved]
    # With no interior maximum, a cause seen only in candidate sets has hazard 0. Drop one at a time.
    while len(unsolved):
        parent, fewer = _without_one_cause(problem, sets[unsolved], current)
        if not len(parent):
            break
        owner = sets[unsolved][parent]
        tried = _search_as_given(
            problem, owner, fewer, from_user(problem, owner, fewer, problem.ascend(owner, fewer))
        )
        solved = tried.status < NO_MAXIMUM
        order = np.lexsort((-np.nan_to_num(tried.loglik, nan=-np.inf), ~solved, parent))
        best = order[np.diff(parent[order], prepend=-1) > 0]
        put(outcome, unsolved[parent[best[solved[best]]]], take(tried, best[solved[best]]))
        unsolved, current = unsolved[parent[best[~solved[best]]]], fewer[best[~solved[best]]]
    return outcome


def _search_as_given(problem: Problem, sets: np.ndarray, active: np.ndarray, first: Ends) -> Outcome:
    outcome = _judge(take(first, (slice(None), None)), active)
    settled = is_trusted(problem, first) | (
        is_concave(problem, first) & _has_run_off(first) & ~_is_flat(first)
    )
    doubtful = np.flatnonzero(~settled)
    n_causes, n_free = len(problem.structure.families), problem.structure.n_free
    at_once = max(1, _ENTRIES_AT_ONCE // (8 * (n_causes + 1) * (n_free + 4) ** 2))
    for begin in range(0, len(doubtful) if n_free else 0, at_once):
        some = doubtful[begin : begin + at_once]
        put(outcome, some, _search_widely(problem, sets[some], active[some], take(first, some)))
    # A spike can rise so slowly that it passes for a ridge with a supremum.
    rising = np.flatnonzero((outcome.status == NO_MAXIMUM) & ~outcome.drifted)
    outcome.loglik[rising[_may_spike(problem, sets[rising], active[rising])]] = np.nan
    return outcome


def _search_widely(problem: Problem, sets: np.ndarray, active: np.ndarray, first: Ends) -> Outcome:
    """A few more starts for all; many more where those do not lead back to the first ascent's peak."""
    starts = [outward(problem, sets, first), from_blaming(problem, sets, active, first, FIRST_STRETCHES)]
    ends = _attempts(problem, sets, active, first, starts)
    ends = _side_by_side(take(first, (slice(None), None)), ends)
    outcome = _judge(ends, active)
    peaks = is_interior(ends)
    with np.errstate(invalid="ignore"):
        returned = peaks & (np.abs(ends.loglik - first.loglik[:, None]) < _TIE)
    harmless = ~peaks & ~is_leaning(problem, first)[:, None]  # a probe that ran off to an edge
    unsure = np.flatnonzero(~(returned[:, 0] & (returned | harmless).all(axis=1)) | is_intricate(problem))
    if len(unsure):
        put(outcome, unsure, _search_everywhere(problem, sets[unsure], active[unsure], take(ends, unsure)))
    return outcome


def _search_everywhere(problem: Problem, sets: np.ndarray, active: np.ndarray, ends: Ends) -> Outcome:
    first, size = take(ends, (slice(None), 0)), problem.structure.n_free
    starts = [
        turned_back(problem, sets, active, first),
        from_blaming(problem, sets, active, first, MORE_STRETCHES),
    ]
    shoves = nudges(size, _N_NUDGES)
    ends = _side_by_side(ends, _attempts(problem, sets, active, first, starts, shoves))
    if not all(family._is_builtin for family in problem.structure.families):
        ends = _side_by_side(ends, _rematched(problem, sets, active))
    if problem.structure.thresholds:
        ends = _side_by_side(ends, threshold_ends(problem, sets, active))
    outcome = _judge(ends, active)
    lost = np.flatnonzero(outcome.status == NOT_CONVERGED)
    if len(lost):
        shoves = np.concatenate([np.zeros((1, size)), 3 * shoves])
        second = _attempts(
            problem.using(by_lbfgs=True), sets[lost], active[lost], take(first, lost), [], shoves
        )
        put(outcome, lost, _judge(_side_by_side(take(ends, lost), second), active[lost]))
    return outcome


def _attempts(
    problem: Problem,
    sets: np.ndarray,
    active: np.ndarray,
    first: Ends,
    starts: list[np.ndarray],
    shoves: np.ndarray | None = None,
) -> Ends:
    """The ends (sets, attempts, ...) of ascents from these starts, then from the computed one plus each shove.

    `first` stands in where there is no start.
    """
    shoves = np.zeros((0, problem.structure.n_free)) if shoves is None else shoves
    start = np.concatenate([*starts, np.full((len(sets), *shoves.shape), np.nan)], axis=1)
    given = start.shape[1] - len(shoves)
    ends = take(first, np.indices(start.shape[:2])[0])
    job, attempt = np.nonzero(np.isfinite(start).all(axis=2) | (np.arange(start.shape[1]) >= given))
    if len(job):
        nudge = np.concatenate([np.zeros((given, shoves.shape[1])), shoves])[attempt]
        found = problem.ascend(sets[job], active[job], start=start[job, attempt], nudge=nudge)
        put(ends, (job, attempt), found)
    return ends


def _rematched(problem: Problem, sets: np.ndarray, active: np.ndarray) -> Ends:
    """Ascents from other ways to imitate the pilot. A mere nudge can send a family without a scale far off the data."""
    count = _N_REMATCHED if is_intricate(problem) else _N_NUDGES
    job, attempt = np.indices((len(sets), count)).reshape(2, -1)
    variant = np.column_stack([np.resize([0.0, 0.7, -0.7], count), np.ones(count)])
    shoves = 2 * nudges(problem.structure.n_free, count)
    ends = problem.ascend(sets[job], active[job], nudge=shoves[attempt], variant=variant[attempt])
    return take(ends, np.arange(len(job)).reshape(-1, count))


def _side_by_side(some: Ends, others: Ends) -> Ends:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), some, others)


def _has_run_off(ends: Ends) -> np.ndarray:
    """Whether the ascent gives evidence of a ridge or an unbounded rise, and did not merely fail.

    One that was cut short must have come far, and be levelling off with a long way to go, or be rising steadily.
    From a poor start, or where a formula overflows, there is more to gain in one step than any failure adds.
    """
    failures = ends.failures.sum(axis=(-2, -1))
    steady = ends.gain < 4 * failures
    levelling = (ends.gain < _LEVELLED) & (ends.reach > 0.01)
    cut_short = (ends.travel > _FAR) & (levelling | (steady & (ends.stop == Stop.RUNNING)))
    ended = np.isin(ends.stop, (Stop.DRIFT, Stop.FLAT, Stop.MAXIMUM))
    return np.isfinite(ends.loglik) & (ended | cut_short | _is_spike(ends))


def _is_spike(ends: Ends) -> np.ndarray:
    failures = ends.failures.sum(axis=(-2, -1))
    sharp = (ends.most_curvature > _SHARP * failures) & (ends.gain > 1e-3) & (ends.gain < 4 * failures)
    return (ends.stop == Stop.SPIKE) | (sharp & (ends.stop != Stop.MAXIMUM))


def _is_flat(ends: Ends) -> np.ndarray:
    """Whether the ascent ended on a level crest in the interior, and not where some hazard has died away."""
    return (ends.stop == Stop.FLAT) & (ends.least_curvature > 1e-5)


def _judge(ends: Ends, active: np.ndarray) -> Outcome:
    """The verdict on each set from the ends (sets, attempts) of its ascents."""
    each = np.arange(len(active))
    height = np.where(np.isfinite(ends.loglik), ends.loglik, -np.inf)

    def highest(eligible: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best eligible height, and which attempts tie with it."""
        top = np.where(eligible, height, -np.inf).max(axis=1)
        return top, eligible & (height >= top[:, None] - _TIE / 10)

    top, peaks = highest(is_interior(ends))
    # Far out, rounding can make a spike look flat, so those ends count only if too few are near.
    near = _is_flat(ends) & (ends.travel < _NEAR)
    crest, flats = highest(np.where(near.sum(axis=1, keepdims=True) > 1, near, _is_flat(ends)))
    # Of the points on a crest, take the two farthest apart. A symmetric one could hide a difference.
    from_first = np.where(flats, np.abs(ends.x - ends.x[each, flats.argmax(axis=1), None]).sum(axis=2), -1.0)
    one = from_first.argmax(axis=1)
    from_one = np.where(flats, np.abs(ends.x - ends.x[each, one, None]).sum(axis=2), -1.0)
    other = from_one.argmax(axis=1)

    # A ridge can level off so fast that it is flat to the last digit. A true crest lies between causes that
    # are never told apart, or else runs through the middle of the parameter space.
    confounded = ((ends.known == 0) & (ends.failures > 0))[:, 0].sum(axis=(1, 2)) > 1
    is_crest = np.isfinite(crest) & (confounded | (flats & (ends.travel < _BESIDE)).any(axis=1))
    converged = np.isfinite(top)
    unidentified = ~converged & is_crest & (from_one[each, other] > 1e-3)
    # An ascent that failed above all those that ran off may have been on its way to a maximum.
    summit, runaways = highest(_has_run_off(ends))
    ran_off = np.isfinite(summit) & (summit > height.max(axis=1) - _LEVELLED)
    choices = [peaks.argmax(axis=1), one, runaways.argmax(axis=1)]
    best = take(ends, (each, np.select([converged, unidentified, ran_off], choices, height.argmax(axis=1))))
    status = np.select(
        [converged & best.held.any(axis=1), converged, unidentified, ran_off],
        [BOUNDARY, CONVERGED, UNIDENTIFIED, NO_MAXIMUM],
        NOT_CONVERGED,
    )
    obstacle = np.select(
        [status != NOT_CONVERGED, ~np.isfinite(best.loglik), best.stop == Stop.RUNNING],
        [Obstacle.NONE, Obstacle.NO_START, Obstacle.SLOW],
        Obstacle.ROUGH,
    )
    proper = status < NO_MAXIMUM
    x = np.nan_to_num(best.x, posinf=0.0, neginf=0.0)
    return Outcome(
        x=x,
        cov=np.where(proper[:, None, None], best.cov, 0.0),
        loglik=np.where(proper | (ran_off & (best.gain < _LEVELLED) & ~_is_spike(best)), best.loglik, np.nan),
        status=status,
        active=active.copy(),
        twin=np.where(unidentified[:, None], ends.x[each, other], x),
        surpassed=proper & (height.max(axis=1) > best.loglik + _TIE),
        drifted=best.stop == Stop.DRIFT,
        held=best.held & converged[:, None],
        obstacle=obstacle,
    )


def _may_spike(problem: Problem, sets: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Whether a cause with a free shape could have failures at the largest time, and need have no others."""
    structure, rows = problem.structure, problem.rows.take(sets)
    bits = rows.counted_candidates() & active[..., None]
    time = rows.time if rows.count is None else np.where(rows.count > 0, rows.time, 0.0)
    last = time == time.max(axis=-1, keepdims=True)
    at_end = np.bitwise_or.reduce(np.where(last, bits, 0), axis=-1)
    earlier = np.bitwise_or.reduce(np.where(~last & (bits & (bits - 1) == 0), bits, 0), axis=-1)
    return (structure.cells(at_end & ~earlier) & structure.can_spike).any(axis=(1, 2))


def _without_one_cause(
    problem: Problem, sets: np.ndarray, active: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Every way to drop a cell that no failure needs: the position of its set, and the bits that remain."""
    structure = problem.structure
    bits = problem.rows.take(sets).counted_candidates() & active[..., None]
    needed = np.bitwise_or.reduce(np.where(bits & (bits - 1) == 0, bits, 0), axis=-1)
    parent, group, cause = np.nonzero(structure.cells(active & ~needed))
    fewer = structure.cells(active[parent])
    option = np.arange(len(parent))
    fewer[option, group, cause] = False
    possible = structure.vanishing_column(fewer)[option, group, cause] >= 0
    return parent[possible], as_bits(fewer[possible]).astype(active.dtype)

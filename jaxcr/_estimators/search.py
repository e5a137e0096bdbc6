"""The search for the best interior maximum from several starts, and the verdict when there is none."""

from typing import Any, NamedTuple

import numpy as np

from .._engine.newton import Stop
from .._numerics.arrays import joined, put, take
from .._numerics.bits import as_bits, is_masked, union
from .ascent import OptimiserResult
from .boundaries import Hold, boundary_maxima, is_on_flat_ridge, sides_of
from .collinearity import has_redundant_terms
from .problem import Problem
from .range_ends import range_ends
from .restarts import crossed, from_user, nudges, numbered, runaway_directions, turned_back
from .second_opinion import CONFIRM
from .spikes import may_spike
from .status import BOUNDARY, CONVERGED, NO_MAXIMUM, NOT_CONVERGED, UNIDENTIFIED, Obstacle
from .taus import drop_level_edges, tau_results
from .thresholds import threshold_results
from .trust import RIDGE_VARIANCE, TIE, is_intricate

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
# Between the two values at which an inert parameter is reported. It is small, since a coefficient's unit is any.
_INERT_OFFSET = 1e-3


class Outcome(NamedTuple):
    """One entry for each set, or part of a set, that was searched."""

    x: Any
    cov: Any
    height: Any  # the supremum if there is no maximum, and NaN if there is no supremum either
    status: Any
    active: Any
    alternative: Any  # another point that fits as well, if the status is unidentified; otherwise x
    surpassed: Any  # whether the likelihood is higher at an edge than at the reported maximum
    drifted: Any  # whether the best ascent levelled off, rather than ran out of steps or digits
    held: Any  # the coordinates that are on a boundary
    obstacle: Any
    runs_to: Any


def search(problem: Problem, sets: np.ndarray, active: np.ndarray, first: OptimiserResult) -> Outcome:
    """Fit the `active` causes of these sets as thoroughly as each needs, after an ascent from the computed start."""
    outcome = _search_as_given(problem, sets, active, first)
    unsolved = np.flatnonzero((outcome.status >= NO_MAXIMUM) & problem.shortcuts.drop_absent_causes)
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
        order = np.lexsort((-np.nan_to_num(tried.height, nan=-np.inf), ~solved, parent))
        best = order[np.diff(parent[order], prepend=-1) > 0]
        put(outcome, unsolved[parent[best[solved[best]]]], take(tried, best[solved[best]]))
        unsolved, current = unsolved[parent[best[~solved[best]]]], fewer[best[~solved[best]]]
    if len(runaway := np.flatnonzero(outcome.status == NO_MAXIMUM)):
        outcome.runs_to[runaway] = runaway_directions(
            problem, sets[runaway], active[runaway], outcome.x[runaway]
        )
    return outcome


def _search_as_given(
    problem: Problem, sets: np.ndarray, active: np.ndarray, first: OptimiserResult
) -> Outcome:
    # A few restarts for all that are in doubt; many more where those do not lead back to the first ascent's peak.
    peaks = np.flatnonzero(first.interior & ~first.trusted & ~first.restarted)
    if len(peaks) and not is_intricate(problem.structure):
        second = problem.ascend(sets[peaks], active[peaks], start=first.x[peaks], restart=CONFIRM)
        first.trusted[peaks], first.surpassed[peaks] = second.trusted, second.surpassed
    outcome = _judge(take(first, (slice(None), None)), active)
    settled = first.trusted | (first.concave & ~first.interior & _has_run_off(first) & ~_is_flat(first))
    doubtful = np.flatnonzero(~settled | may_be_higher_on_boundary(problem, first))
    n_causes, n_free = len(problem.structure.families), problem.structure.n_free
    at_once = max(1, _ENTRIES_AT_ONCE // (8 * (n_causes + 2) * (n_free + 4) ** 2))
    for begin in range(0, len(doubtful) if n_free else 0, at_once):
        some = doubtful[begin : begin + at_once]
        put(outcome, some, _search_widely(problem, sets[some], active[some], take(first, some)))
    # A spike can rise so slowly that it passes for a ridge with a supremum.
    rising = np.flatnonzero((outcome.status == NO_MAXIMUM) & ~outcome.drifted)
    outcome.height[rising[may_spike(problem.structure, problem.rows.take(sets[rising]), active[rising])]] = (
        np.nan
    )
    return outcome


def may_be_higher_on_boundary(problem: Problem, results: OptimiserResult) -> np.ndarray:
    """Whether a restart rose above the maximum, in a model that can have one at an end of a range."""
    return results.surpassed & bool(results.surpassed.any() and range_ends(problem.structure))


def _with_boundary_maxima(
    problem: Problem, sets: np.ndarray, active: np.ndarray, results: OptimiserResult
) -> OptimiserResult:
    """These attempts, and the maxima on the boundary that they lead to."""
    flat = _is_flat(results)
    best = np.where(results.interior, results.height, -np.inf).max(axis=1, keepdims=True)
    promising = ~results.interior & ~flat & ~_is_spike(results) & (results.height > best + TIE / 10)
    further = boundary_maxima(problem, sets, active, results, promising)
    if further is None:
        return results
    # An end of a range that is no higher than a level ridge is only where that ridge ends.
    ridge = np.where(flat, results.height, -np.inf).max(axis=1, keepdims=True)
    level = np.abs(further.height - np.where(np.isfinite(ridge), ridge, np.inf)) < TIE
    further.interior[level], further.stop[level], further.height[level] = False, Stop.STUCK, -np.inf
    return joined([results, further], axis=1)


def _search_widely(problem: Problem, sets: np.ndarray, active: np.ndarray, first: OptimiserResult) -> Outcome:
    size = problem.structure.n_free
    starts, shoves = [turned_back(problem, sets, active, first)], nudges(size, _N_NUDGES)
    results = _attempts(problem, sets, active, first, starts, shoves, numbered(problem, sets, active, first))
    results = joined([take(first, (slice(None), None)), results], axis=1)
    if not all(family.is_builtin or family.power_law for family in problem.structure.families):
        results = joined([results, _rematched(problem, sets, active)], axis=1)
    if problem.structure.thresholds:
        results = joined([results, threshold_results(problem, sets, active)], axis=1)
    if is_intricate(problem.structure) and len(problem.structure.families) > 1:
        results = joined(
            [results, _attempts(problem, sets, active, first, [crossed(problem, results)])], axis=1
        )
    if problem.structure.free_joint_slots:
        results = joined([results, tau_results(problem, sets, active)], axis=1)
        drop_level_edges(results, _is_flat(results))
    results = _with_boundary_maxima(problem, sets, active, results)
    if problem.structure.terms:
        outcome = _judge(results, active, has_redundant_terms(problem.structure, problem.rows.take(sets)))
        _keep_ridges(outcome, results)
    else:
        outcome = _judge(results, active)
    lost = np.flatnonzero(outcome.status == NOT_CONVERGED)
    if len(lost):
        shoves = np.concatenate([np.zeros((1, size)), 3 * shoves])
        second = _attempts(
            problem.using(by_lbfgs=True), sets[lost], active[lost], take(first, lost), [], shoves
        )
        second = _with_boundary_maxima(problem, sets[lost], active[lost], second)
        put(outcome, lost, _judge(joined([take(results, lost), second], axis=1), active[lost]))
    return outcome


def _keep_ridges(outcome: Outcome, results: OptimiserResult) -> None:
    """Where coefficients run off, as for a category with no failure, keep two far-apart ends at the supremum."""
    level = np.isin(results.stop, (Stop.DRIFT, Stop.FLAT)) & (
        np.abs(results.height - outcome.height[:, None]) < TIE
    )
    sets = np.flatnonzero((outcome.status == NO_MAXIMUM) & (level.sum(axis=1) > 2))
    x, level, each = results.x[sets], level[sets], np.arange(len(sets))
    one = np.where(level, results.height[sets], -np.inf).argmax(axis=1)
    # Of those that differ in the most coordinates, so that none agrees by chance.
    gaps = np.abs(x - x[each, one, None])
    other = np.where(level, np.log(gaps + 1e-9 * np.abs(x) + 1e-300).sum(axis=2), -np.inf).argmax(axis=1)
    outcome.x[sets], outcome.alternative[sets] = x[each, one], np.nextafter(x[each, other], np.inf)
    outcome.cov[sets] = results.cov[sets, one]


def _attempts(
    problem: Problem,
    sets: np.ndarray,
    active: np.ndarray,
    first: OptimiserResult,
    starts: list[np.ndarray],
    shoves: np.ndarray | None = None,
    restarts: np.ndarray | None = None,
) -> OptimiserResult:
    """The ends (sets, attempts, ...) of the numbered restarts that are wanted, of ascents from these starts, and of
    ascents from the computed one plus each shove. `first` stands in where there is no start."""
    shoves = np.zeros((0, problem.structure.n_free)) if shoves is None else shoves
    restarts = np.zeros((len(sets), 0), bool) if restarts is None else restarts
    peak = np.where(first.interior[:, None], first.x, np.nan)[:, None].repeat(restarts.shape[1], axis=1)
    start = np.concatenate([peak, *starts, np.full((len(sets), *shoves.shape), np.nan)], axis=1)
    given = start.shape[1] - len(shoves)
    wanted = np.isfinite(start).all(axis=2) | (np.arange(start.shape[1]) >= given)
    wanted[:, : restarts.shape[1]] = restarts
    results = take(first, np.indices(start.shape[:2])[0])
    job, attempt = np.nonzero(wanted)
    if len(job):
        nudge = np.concatenate([np.zeros((given, shoves.shape[1])), shoves])[attempt]
        restart = np.where(attempt < restarts.shape[1], attempt + 1, 0)
        found = problem.ascend(
            sets[job], active[job], start=start[job, attempt], nudge=nudge, restart=restart
        )
        put(results, (job, attempt), found)
    return results


def _rematched(problem: Problem, sets: np.ndarray, active: np.ndarray) -> OptimiserResult:
    """Ascents from other ways to imitate the pilot. A mere nudge can send a family without a scale far off the data."""
    count = _N_REMATCHED if is_intricate(problem.structure) else _N_NUDGES
    job, attempt = np.indices((len(sets), count)).reshape(2, -1)
    variant = np.column_stack([np.resize([0.0, 0.7, -0.7], count), np.ones(count)])
    shoves = 2 * nudges(problem.structure.n_free, count)
    results = problem.ascend(sets[job], active[job], nudge=shoves[attempt], variant=variant[attempt])
    return take(results, np.arange(len(job)).reshape(-1, count))


def _has_run_off(results: OptimiserResult) -> np.ndarray:
    """Whether the ascent gives evidence of a ridge or an unbounded rise, and did not merely fail.

    One that was cut short must have come far, and be levelling off with a long way to go, or be rising steadily.
    From a poor start, or where a formula overflows, there is more to gain in one step than any failure adds.
    """
    failures = results.failures.sum(axis=(-2, -1))
    steady = results.gain < 4 * failures
    levelling = (results.gain < _LEVELLED) & (results.reach > 0.01)
    cut_short = (results.distance_from_start > _FAR) & (levelling | (steady & (results.stop == Stop.RUNNING)))
    ended = np.isin(results.stop, (Stop.DRIFT, Stop.FLAT, Stop.MAXIMUM))
    return np.isfinite(results.height) & (ended | cut_short | _is_spike(results))


def _is_spike(results: OptimiserResult) -> np.ndarray:
    failures = results.failures.sum(axis=(-2, -1))
    sharp = (
        (results.most_curvature > _SHARP * failures) & (results.gain > 1e-3) & (results.gain < 4 * failures)
    )
    return (results.stop == Stop.SPIKE) | (sharp & (results.stop != Stop.MAXIMUM))


def _is_flat(results: OptimiserResult) -> np.ndarray:
    """Whether the ascent ended on a level crest in the interior, and not where some hazard has died away."""
    return is_on_flat_ridge(results)


def _judge(results: OptimiserResult, active: np.ndarray, redundant: Any = False) -> Outcome:
    """The verdict on each set from the ends (sets, attempts) of its ascents, and whether its terms are redundant."""
    each, redundant = np.arange(len(active)), np.broadcast_to(redundant, len(active))
    height = np.where(np.isfinite(results.height), results.height, -np.inf)

    def highest(eligible: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best eligible height, and which attempts tie with it."""
        top = np.where(eligible, height, -np.inf).max(axis=1)
        return top, eligible & (height >= top[:, None] - TIE / 10)

    top, peaks = highest(results.interior)
    # Far out, rounding can make a spike look flat, so those ends count only if too few are near.
    level = _is_flat(results) | (results.stop == Stop.FLAT) & redundant[:, None]
    near = level & (results.distance_from_start < _NEAR)
    crest, flats = highest(np.where(near.sum(axis=1, keepdims=True) > 1, near, level))
    # Of the points on a crest, take the two farthest apart. A symmetric one could hide a difference.
    from_first = np.where(
        flats, np.abs(results.x - results.x[each, flats.argmax(axis=1), None]).sum(axis=2), -1.0
    )
    one = from_first.argmax(axis=1)
    from_one = np.where(flats, np.abs(results.x - results.x[each, one, None]).sum(axis=2), -1.0)
    other = from_one.argmax(axis=1)

    # A ridge can level off so fast that it is flat to the last digit. A true crest lies between causes that
    # are never told apart or terms that are redundant, or else runs through the middle of the parameter space.
    confounded = ((results.known == 0) & (results.failures > 0))[:, 0].sum(axis=(1, 2)) > 1
    is_crest = np.isfinite(crest) & (
        confounded | redundant | (flats & (results.distance_from_start < _BESIDE)).any(axis=1)
    )
    is_crest &= from_one[each, other] > 1e-3
    # Rounding can make one point of a level ridge look like a maximum with a huge variance.
    vague = results.cov[each, peaks.argmax(axis=1)].max(axis=(1, 2), initial=0.0) > RIDGE_VARIANCE
    converged = np.isfinite(top) & ~(is_crest & vague & (crest > top - TIE))
    unidentified = ~converged & is_crest
    # An ascent that failed above all those that ran off may have been on its way to a maximum.
    summit, runaways = highest(_has_run_off(results))
    ran_off = np.isfinite(summit) & (summit > height.max(axis=1) - _LEVELLED)
    choices = [peaks.argmax(axis=1), one, runaways.argmax(axis=1)]
    best = take(
        results, (each, np.select([converged, unidentified, ran_off], choices, height.argmax(axis=1)))
    )
    status = np.select(
        [converged & best.held.any(axis=1), converged, unidentified, ran_off],
        [BOUNDARY, CONVERGED, UNIDENTIFIED, NO_MAXIMUM],
        NOT_CONVERGED,
    )
    obstacle = np.select(
        [status != NOT_CONVERGED, ~np.isfinite(best.height), best.stop == Stop.RUNNING],
        [Obstacle.NONE, Obstacle.NO_START, Obstacle.SLOW],
        Obstacle.ROUGH,
    )
    proper = status < NO_MAXIMUM
    x = np.nan_to_num(best.x, posinf=0.0, neginf=0.0)
    rival = take(results, (each, other))
    agreed = unidentified[:, None] & (best.held == rival.held) & (best.held > Hold.GIVEN)
    holds = np.where(converged[:, None] | agreed, best.held, Hold.FREE)
    alternative = np.where(unidentified[:, None] & ~agreed, rival.x, x)
    return Outcome(
        x=x,
        cov=np.where(proper[:, None, None], best.cov, 0.0),
        height=np.where(proper | (ran_off & (best.gain < _LEVELLED) & ~_is_spike(best)), best.height, np.nan),
        status=status,
        active=active.copy(),
        alternative=np.where(holds == Hold.INERT, x + _INERT_OFFSET, alternative),
        surpassed=proper & ((height.max(axis=1) > best.height + TIE) | best.surpassed),
        drifted=best.stop == Stop.DRIFT,
        held=holds != Hold.FREE,
        obstacle=obstacle,
        runs_to=sides_of(holds),
    )


def _without_one_cause(
    problem: Problem, sets: np.ndarray, active: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Every way to drop a cell that no failure needs: the position of its set, and the bits that remain."""
    structure = problem.structure
    bits = problem.rows.take(sets).counted_candidates() & active[..., None]
    needed = union(bits, ~is_masked(bits))
    parent, group, cause = np.nonzero(structure.cells(active & ~needed))
    fewer = structure.cells(active[parent])
    option = np.arange(len(parent))
    fewer[option, group, cause] = False
    possible = structure.vanishing_column(fewer)[option, group, cause] >= 0
    return parent[possible], as_bits(fewer[possible]).astype(active.dtype)

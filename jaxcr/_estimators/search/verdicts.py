"""The verdict on each set, from the results (sets, attempts) of its ascents. The first of these that holds is given:

1. `converged` or `boundary`: some ascent found a local maximum. The highest is the estimate.
2. `unidentified`: two ascents ended at different points of one level ridge.
3. `no_maximum`: the highest ascent ran off towards an edge of the parameter space, or up a spike.
4. `not_converged`.
"""

from typing import NamedTuple

import numpy as np

from ..._engine.newton import Stop
from ..._numerics.arrays import take
from ..estimator import Outcome
from ..problem import Problem
from ..records import HostResults
from ..spikes import may_spike
from ..status import ABSENT_CAUSE, BOUNDARY, CONVERGED, NO_MAXIMUM, NOT_CONVERGED, UNIDENTIFIED, Obstacle
from ..trust import RIDGE_VARIANCE, TIE
from .boundaries import Hold, sides_of
from .collinearity import has_redundant_terms
from .endings import LEVELLED_OFF, has_run_off, is_on_flat_ridge, is_on_spike

# Distances from the computed start, in the solver's frame: within the first is the middle of the parameter space,
# and beyond the second rounding can make a spike look level.
_MIDDLE, _NOT_FAR = 1.0, 8.0
# Points whose coordinates differ by more than this in all are different points.
_APART = 1e-3
# The two values of an inert parameter differ by the first. A coefficient's differ by the second, since its term may
# be of any size, and must not bring another parameter back from the end of its range.
_INERT_GAP, _INERT_COEFFICIENT_GAP = 1.0, 1e-9


class _Best(NamedTuple):
    """The highest of some kind of attempt in each set."""

    value: np.ndarray  # minus infinity if there is none of that kind
    ties: np.ndarray  # (sets, attempts): those that reach it

    @classmethod
    def among(cls, results: HostResults, eligible: np.ndarray) -> "_Best":
        values = np.where(eligible & np.isfinite(results.objective_value), results.objective_value, -np.inf)
        top = values.max(axis=1)
        return cls(top, eligible & (values >= top[:, None] - TIE / 10))

    @property
    def attempt(self) -> np.ndarray:
        return self.ties.argmax(axis=1)


class _Ridge(NamedTuple):
    """The highest level ridge in each set."""

    exists: np.ndarray
    value: np.ndarray
    one: np.ndarray  # the two attempts that ended furthest apart on it
    other: np.ndarray


def judge(
    problem: Problem, sets: np.ndarray, active: np.ndarray, results: HostResults, *, searched: bool = False
) -> Outcome:
    """If the sets have been `searched` from many starts, ridges along which coefficients move are looked for too."""
    structure, each = problem.structure, np.arange(len(sets))
    with_terms = searched and bool(structure.terms)
    redundant = (
        has_redundant_terms(structure, problem.rows.take(sets)) if with_terms else np.zeros(len(sets), bool)
    )
    maximum, runaway = _Best.among(results, results.interior), _Best.among(results, has_run_off(results))
    highest = _Best.among(results, np.ones_like(results.interior))
    ridge = _level_ridge(problem, results, redundant)

    # Rounding can make one point of a level ridge look like a maximum with a huge variance.
    vague = results.cov[each, maximum.attempt].max(axis=(1, 2), initial=0.0) > RIDGE_VARIANCE
    converged = np.isfinite(maximum.value) & ~(ridge.exists & vague & (ridge.value > maximum.value - TIE))
    unidentified = ~converged & ridge.exists
    # An ascent that failed above all those that ran off may have been on its way to a maximum.
    ran_off = np.isfinite(runaway.value) & (runaway.value > highest.value - LEVELLED_OFF)
    kinds = [converged, unidentified, ran_off]
    status = np.select(kinds, [CONVERGED, UNIDENTIFIED, NO_MAXIMUM], NOT_CONVERGED)
    best = take(
        results, (each, np.select(kinds, [maximum.attempt, ridge.one, runaway.attempt], highest.attempt))
    )

    x, rival = np.nan_to_num(best.x, posinf=0.0, neginf=0.0), take(results, (each, ridge.other))
    held_alike = unidentified[:, None] & (best.held == rival.held) & (best.held > Hold.GIVEN)
    holds = np.where(converged[:, None] | held_alike, best.held, Hold.FREE)
    alternative = np.where(unidentified[:, None] & ~held_alike, rival.x, x)
    is_coefficient = np.isin(np.arange(structure.n_free), structure.coefficient_slots)
    inert_gap = np.where(is_coefficient, _INERT_COEFFICIENT_GAP, _INERT_GAP)
    estimated = converged | unidentified
    levelled = ran_off & (best.gain < LEVELLED_OFF) & ~is_on_spike(best)
    outcome = Outcome(
        layout=problem.layout,
        x=x,
        cell_status=_cell_statuses(problem, active, status, holds != Hold.FREE),
        alternative=np.where(holds == Hold.INERT, x + inert_gap, alternative),
        held=holds != Hold.FREE,
        runs_to=sides_of(holds),
        cov=np.where(estimated[:, None, None], best.cov, 0.0),
        objective_value=np.where(estimated | levelled, best.objective_value, np.nan),
        surpassed=estimated & ((highest.value > best.objective_value + TIE) | best.surpassed),
        obstacle=_obstacles(status, best),
        may_be_near_spike=estimated,
    )
    if with_terms:
        _keep_two_points_of_ridges(outcome, results, status == NO_MAXIMUM)
    # A spike can rise so slowly that it passes for a ridge with a supremum.
    rising = np.flatnonzero((status == NO_MAXIMUM) & (best.stop != Stop.DRIFT))
    outcome.objective_value[rising[may_spike(structure, problem.rows.take(sets[rising]), active[rising])]] = (
        np.nan
    )
    return outcome


def _level_ridge(problem: Problem, results: HostResults, redundant: np.ndarray) -> _Ridge:
    level = is_on_flat_ridge(results) | ((results.stop == Stop.FLAT) & redundant[:, None])
    near = level & (results.distance_from_start < _NOT_FAR)
    top = _Best.among(results, np.where(near.sum(axis=1, keepdims=True) > 1, near, level))

    def distances_from(attempt: np.ndarray) -> np.ndarray:
        origin = results.x[np.arange(len(attempt)), attempt, None]
        return np.where(top.ties, np.abs(results.x - origin).sum(axis=2), -1.0)

    # The two points are the furthest apart, since a pair of symmetric ones could hide a difference.
    one = distances_from(top.attempt).argmax(axis=1)
    distances = distances_from(one)
    # A ridge that rises to an edge can level off so fast that it is flat to the last digit. A truly level one lies
    # between causes that are never told apart, redundant terms, or hazards and the chances that they are masked. Or
    # else it runs through the middle of the parameter space.
    only_masked = ((results.known == 0) & (results.failures > 0))[:, 0].sum(axis=(1, 2))
    free_chances = any(slot < problem.structure.n_free for slot in problem.structure.masking_slots)
    in_middle = (top.ties & (results.distance_from_start < _MIDDLE)).any(axis=1)
    explained = (only_masked > 1) | redundant | free_chances | in_middle
    exists = np.isfinite(top.value) & explained & (distances.max(axis=1) > _APART)
    return _Ridge(exists, top.value, one, distances.argmax(axis=1))


def _cell_statuses(problem: Problem, active: np.ndarray, status: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Each active cell has its set's status, but at a maximum those with a held parameter are on the boundary."""
    structure, of_set = problem.structure, status[:, None, None]
    on_boundary = (structure.uses_slot[None, ..., : structure.n_free] & held[:, None, None]).any(axis=-1)
    own = np.where((of_set == CONVERGED) & on_boundary, BOUNDARY, of_set)
    return np.where(structure.cells(active), own, ABSENT_CAUSE).astype(np.int8)


def _obstacles(status: np.ndarray, best: HostResults) -> np.ndarray:
    return np.select(
        [status != NOT_CONVERGED, ~np.isfinite(best.objective_value), best.stop == Stop.RUNNING],
        [Obstacle.NONE, Obstacle.NO_START, Obstacle.SLOW],
        Obstacle.ROUGH,
    ).astype(np.int8)


def _keep_two_points_of_ridges(outcome: Outcome, results: HostResults, ran_off: np.ndarray) -> None:
    """Where coefficients run off, as for a category with no failure, keep two far-apart points at the supremum.

    What they agree on is constant along the ridge, and is reported.
    """
    at_supremum = np.abs(results.objective_value - outcome.objective_value[:, None]) < TIE
    level = np.isin(results.stop, (Stop.DRIFT, Stop.FLAT)) & at_supremum
    sets = np.flatnonzero(ran_off & (level.sum(axis=1) > 2))
    x, level, each = results.x[sets], level[sets], np.arange(len(sets))
    one = np.where(level, results.objective_value[sets], -np.inf).argmax(axis=1)
    # The sum of logs is largest for the point that differs in the most coordinates, so none agrees by chance.
    log_gaps = np.log(np.abs(x - x[each, one, None]) + 1e-9 * np.abs(x) + 1e-300)
    other = np.where(level, log_gaps.sum(axis=2), -np.inf).argmax(axis=1)
    # `Points.on_ridge` knows these sets by their two points, which therefore differ in every last digit.
    outcome.x[sets], outcome.alternative[sets] = x[each, one], np.nextafter(x[each, other], np.inf)
    outcome.cov[sets] = results.cov[sets, one]

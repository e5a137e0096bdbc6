"""Maxima at which some parameters are at an end of their range, such as a Gompertz growth of 0.

Coordinates are unbounded, so an ascent never reaches such an end: it levels off on the way. This file takes over from
there with an active-set method. It holds the parameters that are heading for an end, maximises over the rest, and
accepts the point if the objective decreases as each held parameter moves back into its range (the Kuhn-Tucker
conditions). `range_ends.py` says which ends give a distribution at all.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._engine.newton import Settings, Stop
from ..._numerics.arrays import joined, put, take
from ..problem import Problem
from ..records import HostResults
from ..trust import TIE
from .endings import discard, is_on_flat_ridge, is_on_spike
from .range_ends import range_ends

# How many ascents of different values of each kind are continued in a set, and how often the holds may change.
_MAX_CANDIDATES, _MAX_ROUNDS = 3, 6
# Ascents whose values are closer than this were heading for the same point.
_SAME_VALUE = 1e-4
# An ascent that was cut short may need the other parameters to adapt before an end is as good as where it stopped.
_MAX_FIRST_LOSS = 1.0
# Where a held parameter is tried inside its range: distances from its computed start towards the end, outermost first.
_INSIDE = np.array([150.0, 80, 50, 36, 28, 23, 19, 16, 13, 11, 9, 7, 5, 3, 1, -1, -3])
# A change in the objective counts if it is past the first, and past the second times the objective's size.
_LEAST_CHANGE, _RELATIVE_ROUNDING = 1e-7, 1e-12
# How far a coordinate is moved to see whether it matters, or to find a second point that fits as well.
_TRIAL_OFFSET = 0.5
_ONE_EVALUATION = Settings(max_steps=1)


class Hold(IntEnum):
    """Why a coordinate is held. The results of this file have these in `held`, where others have False and True."""

    FREE = 0
    GIVEN = 1  # the ascent began so, as with a threshold at a failure time
    AT_LOWER_END = 2
    AT_UPPER_END = 3
    INERT = 4  # it has dropped out of the formula, as c does from b t^c when b is 0


def sides_of(holds: np.ndarray) -> np.ndarray:
    """-1 at a lower end, 1 at an upper end, and 0 elsewhere."""
    return (holds == Hold.AT_UPPER_END).astype(np.int8) - (holds == Hold.AT_LOWER_END)


class _Candidates(NamedTuple):
    """The ascents that are being continued, one entry each."""

    sets: np.ndarray
    active: np.ndarray
    result: HostResults  # the latest
    holds: np.ndarray  # (candidates, free)
    released: (
        np.ndarray
    )  # (candidates, free): the objective rises inwards from this end, so it is not tried again


def with_boundary_maxima(
    problem: Problem,
    sets: np.ndarray,
    active: np.ndarray,
    results: HostResults,
    seeds: HostResults | None = None,
) -> HostResults:
    """These attempts (sets, attempts), and the maxima on the boundary that they, or further `seeds`, lead to."""
    tried = results if seeds is None else joined([results, seeds], axis=1)
    best = np.where(results.interior, results.objective_value, -np.inf).max(axis=1, keepdims=True)
    unfinished = ~tried.interior & ~is_on_flat_ridge(tried) & ~is_on_spike(tried)
    further = _continued(problem, sets, active, tried, unfinished & (tried.objective_value > best + TIE / 10))
    ridge = np.where(is_on_flat_ridge(results), results.objective_value, -np.inf).max(axis=1, keepdims=True)
    # A point on the boundary that is no higher than a level ridge is only where that ridge ends.
    if problem.structure.free_joint_slots:
        discard(results, results.held.any(axis=2) & (results.objective_value < ridge + TIE))
    if further is None:
        return results
    discard(further, further.held.any(axis=2) & (further.objective_value < ridge + TIE))
    return joined([results, further], axis=1)


def _continued(
    problem: Problem, sets: np.ndarray, active: np.ndarray, results: HostResults, promising: np.ndarray
) -> HostResults | None:
    """Continue the best of the `promising` attempts onto the boundary.

    Gives further attempts, with a value of minus infinity where nothing was found, or None if nothing was at all.
    """
    if not promising.any() or not range_ends(problem.structure):
        return None
    # Ascents that were cut short on a slow spike all differ in value, and must not crowd out those that levelled off.
    levelled = np.isin(results.stop, (Stop.DRIFT, Stop.FLAT))
    chosen = [
        _best_distinct(np.where(promising & kind, results.objective_value, -np.inf))
        for kind in (levelled, ~levelled)
    ]
    attempts, distinct = joined(chosen, axis=1)
    owner, place = np.nonzero(distinct)
    begun = take(results, (owner, attempts[owner, place]))
    candidates = _Candidates(
        sets=sets[owner],
        active=active[owner],
        result=take(begun, np.arange(len(owner))),
        holds=begun.held.astype(np.int8),
        released=np.zeros(begun.x.shape, bool),
    )
    found = _active_set_method(problem, candidates) & (
        candidates.result.objective_value > begun.objective_value - TIE
    )
    if not found.any():
        return None

    owner, place, candidates = owner[found], place[found], take(candidates, found)
    width = place.max() + 1
    further = take(results, (slice(None), np.zeros(2 * width, int)))
    further = further._replace(held=further.held.astype(np.int8))
    discard(further, slice(None))
    put(further, (owner, place), _with_holds(candidates.result, candidates.holds))
    # Where the other parameters are unidentified, the verdict needs a second point that fits as well.
    if len(level := np.flatnonzero(~candidates.result.interior)):
        some = take(candidates, level)
        offset = np.where(
            some.holds == Hold.FREE, _TRIAL_OFFSET * np.cos(np.arange(some.holds.shape[1])), 0.0
        )
        second = problem.ascend(
            some.sets, some.active, start=some.result.x, offset=offset, held=some.holds != Hold.FREE
        )
        put(further, (owner[level], width + place[level]), _with_holds(second, some.holds))
    return further


def _best_distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The attempts (sets, few) with the highest different values, and which of those entries are real."""
    values, chosen, real = values.copy(), [], []
    for _ in range(_MAX_CANDIDATES):
        best = values.max(axis=1, keepdims=True)
        chosen.append(values.argmax(axis=1))
        real.append(np.isfinite(best[:, 0]))
        values[values > best - _SAME_VALUE] = -np.inf
    return np.column_stack(chosen), np.column_stack(real)


def _with_holds(result: HostResults, holds: np.ndarray) -> HostResults:
    """A held coordinate has no variance, though a change of unit may have lent it another's."""
    free = holds <= Hold.GIVEN
    return result._replace(held=holds, cov=np.where(free[:, :, None] & free[:, None], result.cov, 0.0))


def _active_set_method(problem: Problem, candidates: _Candidates) -> np.ndarray:
    """Update the candidates in place, and say which of them ended at a maximum."""
    found, pending = np.zeros(len(candidates.sets), bool), np.arange(len(candidates.sets))
    for round_ in range(_MAX_ROUNDS):
        some = take(candidates, pending)
        changed = _hold_more(problem, some, _MAX_FIRST_LOSS if round_ == 0 else TIE)
        stationary = some.result.interior | is_on_flat_ridge(some.result)
        refuted = _release_rising(problem, some, stationary)
        put(candidates, pending, some)
        inert_alone = (some.holds == Hold.INERT).any(axis=1) & ~sides_of(some.holds).any(axis=1)
        found[pending] = stationary & ~refuted & ~inert_alone
        pending = pending[refuted | (changed & ~stationary)]
        if not len(pending):
            break
    return found


def _hold_more(problem: Problem, candidates: _Candidates, max_loss: float) -> np.ndarray:
    """In the candidates that are at no maximum, hold what is heading for an end or has become inert, and ascend.

    Returns which of them changed.
    """
    result, holds = candidates.result, candidates.holds
    unfinished = ~result.interior & ~is_on_flat_ridge(result) & np.isfinite(result.objective_value)
    in_use = problem.structure.slots_of(problem.structure.cells(candidates.active))[:, : holds.shape[1]]
    free = unfinished[:, None] & in_use & (holds == Hold.FREE)
    inert = _inert(problem, candidates, free & sides_of(holds).any(axis=1, keepdims=True))
    offset = _offsets_to_ends(problem, candidates, free & ~inert & ~candidates.released, max_loss)
    holds[inert], holds[offset < 0], holds[offset > 0] = Hold.INERT, Hold.AT_LOWER_END, Hold.AT_UPPER_END
    # An inert coefficient is put at 0, so that no covariate can bring its parameter back from the end.
    coefficient = np.isin(np.arange(holds.shape[1]), problem.structure.coefficient_slots)
    start = np.where(offset != 0, np.nan, np.where(inert & coefficient, 0.0, result.x))
    offset, start = _again_to_ends(problem, holds, offset, start, (inert & coefficient).any(axis=1))
    changed = (inert | (offset != 0)).any(axis=1)
    _ascend(problem, candidates, changed, start, offset)
    return changed


def _again_to_ends(
    problem: Problem, holds: np.ndarray, offset: np.ndarray, start: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In the chosen candidates, place every parameter that is held at an end anew."""
    for slot, side, distance in range_ends(problem.structure):
        again = chosen & (sides_of(holds[:, slot]) == side)
        offset[again, slot], start[again, slot] = side * distance, np.nan
    return offset, start


def _ascend(
    problem: Problem, candidates: _Candidates, chosen: np.ndarray, start: np.ndarray, offset: np.ndarray
) -> None:
    if chosen.any():
        found = problem.ascend(
            candidates.sets[chosen],
            candidates.active[chosen],
            start=start[chosen],
            offset=offset[chosen],
            held=candidates.holds[chosen] != Hold.FREE,
        )
        put(candidates.result, chosen, found)


def _changes(
    problem: Problem,
    candidates: _Candidates,
    job: np.ndarray,
    slot: np.ndarray,
    offset: np.ndarray,
    *,
    anew: bool,
) -> np.ndarray:
    """How the objective changes when one slot of each of these candidates is moved by an offset.

    The offset is from where the slot is or, if `anew`, from its computed start.
    """
    if not len(job):
        return np.empty(0)
    moved = slot[:, None] == np.arange(candidates.holds.shape[1])
    start = np.where(moved & anew, np.nan, candidates.result.x[job])
    # With every coordinate held, a derivative that overflows cannot spoil the value.
    there = problem.ascend(
        candidates.sets[job],
        candidates.active[job],
        _ONE_EVALUATION,
        start=start,
        offset=np.where(moved, offset[:, None], 0.0),
        held=True,
    )
    return np.nan_to_num(
        there.objective_value - candidates.result.objective_value[job], nan=-np.inf, neginf=-np.inf
    )


def _least_change(candidates: _Candidates, job: np.ndarray) -> np.ndarray:
    return np.maximum(_LEAST_CHANGE, _RELATIVE_ROUNDING * np.abs(candidates.result.objective_value[job]))


def _inert(problem: Problem, candidates: _Candidates, suspects: np.ndarray) -> np.ndarray:
    """Which of these slots (candidates, free) the objective does not depend on at all."""
    job, slot = np.nonzero(suspects & (candidates.result.stop == Stop.FLAT)[:, None])
    moved = _changes(problem, candidates, job, slot, np.full(len(job), _TRIAL_OFFSET), anew=False)
    # One that has merely run far off matters again at its computed start.
    returned = _changes(problem, candidates, job, slot, np.zeros(len(job)), anew=True)
    inert = np.zeros_like(suspects)
    inert[job, slot] = np.maximum(np.abs(moved), np.abs(returned)) < _least_change(candidates, job)
    return inert


def _offsets_to_ends(
    problem: Problem, candidates: _Candidates, free: np.ndarray, max_loss: float
) -> np.ndarray:
    """For the `free` slots that do as well at an end of their range, the offset that takes them there; otherwise 0.

    If none does as well, the one that loses least is taken, provided that it loses under `max_loss`.
    """
    slots, sides, distances = map(np.array, zip(*range_ends(problem.structure), strict=True))
    job, end = np.nonzero(free[:, slots])
    gain = np.full((len(free), len(slots)), -np.inf)
    gain[job, end] = _changes(problem, candidates, job, slots[end], (sides * distances)[end], anew=True)
    best = gain.max(axis=1, keepdims=True)
    job, end = np.nonzero((gain > -TIE) | ((gain == best) & (gain > -max_loss)))
    worst_first = np.argsort(
        gain[job, end], kind="stable"
    )  # of a slot's two ends, the better is written last
    job, end = job[worst_first], end[worst_first]
    offset = np.zeros(free.shape)
    offset[job, slots[end]] = (sides * distances)[end]
    return offset


def _release_rising(problem: Problem, candidates: _Candidates, chosen: np.ndarray) -> np.ndarray:
    """Check the Kuhn-Tucker conditions in the chosen candidates, and say which of them fail.

    At an end the slope in a coordinate is 0, so the sign of the first visible change on the way inwards stands for
    it. Where the objective rises, the parameter is freed at the best point tried, and the ascent goes on. Where
    it never changes, the parameter is inert, and goes back to its computed start.
    """
    holds = candidates.holds
    job, slot = np.nonzero(np.where(chosen[:, None], sides_of(holds), 0))
    offsets = sides_of(holds[job, slot])[:, None] * _INSIDE
    pair = np.repeat(np.arange(len(job)), len(_INSIDE))
    changes = _changes(problem, candidates, job[pair], slot[pair], offsets.ravel(), anew=True)
    changes = changes.reshape(offsets.shape)
    visible = np.isfinite(changes) & (np.abs(changes) > _least_change(candidates, job)[:, None])
    each = np.arange(len(job))
    rising = visible.any(axis=1) & (changes[each, visible.argmax(axis=1)] > 0)
    level = ~visible.any(axis=1)
    holds[job[level], slot[level]] = Hold.INERT

    freed = job[rising], slot[rising]
    holds[freed], candidates.released[freed] = Hold.FREE, True
    start, offset = candidates.result.x.copy(), np.zeros(holds.shape)
    start[freed], offset[freed] = np.nan, offsets[each, changes.argmax(axis=1)][rising] if len(job) else 0.0
    start[job[level], slot[level]] = np.nan
    # Once a parameter has left its end, those that were inert may matter again.
    holds[np.isin(np.arange(len(holds)), freed[0])[:, None] & (holds == Hold.INERT)] = Hold.FREE
    refuted = np.isin(np.arange(len(holds)), job[rising | level])
    _ascend(problem, candidates, refuted, start, offset)
    return refuted

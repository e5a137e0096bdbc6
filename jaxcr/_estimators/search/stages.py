"""The stages of the search for a set's best maximum, each for the sets that the one before leaves in doubt.

1. The first restarts, on the device, may confirm the first ascent.
2. Otherwise ascents are made from many more starts, and those that level off are continued onto the boundary.
3. If none of them ends in a verdict, L-BFGS tries.
4. If there is still no maximum, causes that are seen only in candidate sets are dropped, one at a time.

The functions of this folder take `sets`, which index the problem's rows and may repeat, and `active`, the bits
(sets, groups) of the causes to fit in each. `verdicts.py` turns a set's attempts into its outcome.
"""

import numpy as np

from ..._numerics.arrays import joined, put, take
from ..._numerics.bits import as_bits, is_masked, union
from ..estimator import Outcome
from ..problem import Problem
from ..records import HostResults
from ..restarts import CONFIRM, start_offsets
from ..status import NO_MAXIMUM, NOT_CONVERGED
from ..trust import may_be_multimodal
from .blocks import block_results, near_block_ends
from .boundaries import with_boundary_maxima
from .endings import has_run_off, is_on_flat_ridge
from .further_starts import (
    crossed_starts,
    opposite_starts,
    runaway_directions,
    useful_restarts,
    with_users_start,
)
from .range_ends import range_ends
from .thresholds import threshold_results
from .verdicts import judge

# Bounds the memory that the results of all attempts take, in entries of their covariance matrices.
_ENTRIES_AT_ONCE = 2**22
# How many starts are offsets from the computed one, and how many are matched anew in a multimodal model.
_N_OFFSETS, _N_REMATCHED = 6, 18
# The offsets for matching anew, and those for L-BFGS, are so many times larger.
_REMATCHING_SPREAD, _LBFGS_SPREAD = 2, 3
# What is added to the log of the pilot's shape, in turn, for matching anew.
_LOG_SHAPE_OFFSETS = (0.0, 0.7, -0.7)


def search(problem: Problem, sets: np.ndarray, active: np.ndarray, first: HostResults) -> Outcome:
    """Fit these sets as thoroughly as each needs, after an ascent from the computed start.

    Cells that are not `active` have the status absent_cause.
    """
    outcome = _search_as_given(problem, sets, active, first)
    if problem.shortcuts.drop_absent_causes:
        _drop_masked_causes(problem, sets, active, outcome)
    if len(runaway := np.flatnonzero(_worst_status(outcome) == NO_MAXIMUM)):
        outcome.runs_to[runaway] = runaway_directions(
            problem, sets[runaway], active[runaway], outcome.x[runaway]
        )
    return outcome


def may_be_higher_on_boundary(problem: Problem, results: HostResults) -> np.ndarray:
    """Whether a restart rose above the maximum, in a model that can have one at an end of a range."""
    return results.surpassed & bool(results.surpassed.any() and range_ends(problem.structure))


def _worst_status(outcome: Outcome) -> np.ndarray:
    """`Outcome.status`, which is cached and so does not follow the changes made here."""
    return outcome.cell_status.max(axis=(1, 2))


def _search_as_given(problem: Problem, sets: np.ndarray, active: np.ndarray, first: HostResults) -> Outcome:
    """Stages 1 to 3."""
    unconfirmed = np.flatnonzero(first.interior & ~first.trusted & ~first.restarted)
    if len(unconfirmed) and not may_be_multimodal(problem.structure):
        again = problem.ascend(
            sets[unconfirmed], active[unconfirmed], start=first.x[unconfirmed], restart=CONFIRM
        )
        first.trusted[unconfirmed], first.surpassed[unconfirmed] = again.trusted, again.surpassed
    outcome = judge(problem, sets, active, _as_attempts(first))
    # If a concave objective rises towards an edge, it has no maximum elsewhere.
    surely_none = first.concave & ~first.interior & has_run_off(first) & ~is_on_flat_ridge(first)
    doubtful = np.flatnonzero(~(first.trusted | surely_none) | may_be_higher_on_boundary(problem, first))
    n_causes, n_free = len(problem.structure.families), problem.structure.n_free
    entries_of_a_set = 8 * (n_causes + 2) * (n_free + 4) ** 2  # roughly its attempts, times the size of each
    at_once = max(1, _ENTRIES_AT_ONCE // entries_of_a_set)
    for begin in range(0, len(doubtful) if n_free else 0, at_once):
        some = doubtful[begin : begin + at_once]
        put(outcome, some, _search_widely(problem, sets[some], active[some], take(first, some)))
    return outcome


def _search_widely(problem: Problem, sets: np.ndarray, active: np.ndarray, first: HostResults) -> Outcome:
    """Stages 2 and 3."""
    offsets = start_offsets(problem.structure.n_free, _N_OFFSETS)
    results = _from_many_starts(problem, sets, active, first, offsets)
    results = with_boundary_maxima(problem, sets, active, results, near_block_ends(problem, sets, active))
    outcome = judge(problem, sets, active, results, searched=True)
    if len(lost := np.flatnonzero(_worst_status(outcome) == NOT_CONVERGED)):
        sets, active, by_lbfgs = sets[lost], active[lost], problem.using(by_lbfgs=True)
        offsets = np.concatenate([np.zeros_like(offsets[:1]), _LBFGS_SPREAD * offsets])
        further = _attempts(by_lbfgs, sets, active, take(first, lost), offsets=offsets)
        further = with_boundary_maxima(problem, sets, active, further)
        put(outcome, lost, judge(problem, sets, active, joined([take(results, lost), further], axis=1)))
    return outcome


def _from_many_starts(
    problem: Problem, sets: np.ndarray, active: np.ndarray, first: HostResults, offsets: np.ndarray
) -> HostResults:
    """The results (sets, attempts) of the first ascent, and of those from every kind of start that suits the model."""
    structure = problem.structure
    starts, restarts = (
        opposite_starts(problem, sets, active, first),
        useful_restarts(problem, sets, active, first),
    )
    found = [_as_attempts(first), _attempts(problem, sets, active, first, starts, offsets, restarts)]
    if any(family.traits.needs_start_search and not family.power_law for family in structure.families):
        found.append(_rematched(problem, sets, active))
    if structure.thresholds:
        found.append(threshold_results(problem, sets, active))
    if may_be_multimodal(structure) and len(structure.families) > 1:
        found.append(_attempts(problem, sets, active, first, crossed_starts(problem, joined(found, axis=1))))
    return joined([*found, *block_results(problem, sets, active)], axis=1)


def _as_attempts(results: HostResults) -> HostResults:
    return take(results, (slice(None), None))


def _attempts(
    problem: Problem,
    sets: np.ndarray,
    active: np.ndarray,
    first: HostResults,
    starts: np.ndarray | None = None,
    offsets: np.ndarray | None = None,
    restarts: np.ndarray | None = None,
) -> HostResults:
    """The results (sets, attempts) of three kinds of ascent, all made in one call, in this order:

    - the numbered restarts that are wanted in `restarts` (sets, restarts);
    - one from each of `starts` (sets, starts, free) that has no NaN;
    - one from the computed start plus each of `offsets` (offsets, free).

    `first` stands in for those that are not made.
    """
    n_sets, n_free = first.x.shape
    restarts = np.zeros((n_sets, 0), bool) if restarts is None else restarts
    starts = np.zeros((n_sets, 0, n_free)) if starts is None else starts
    offsets = np.zeros((0, n_free)) if offsets is None else offsets
    n_restarts, n_given = restarts.shape[1], restarts.shape[1] + starts.shape[1]

    # A numbered restart repeats the first ascent before it begins, which is quickest from that one's maximum.
    at_maximum = np.where(first.interior[:, None], first.x, np.nan)[:, None].repeat(n_restarts, axis=1)
    start = np.concatenate([at_maximum, starts, np.full((n_sets, *offsets.shape), np.nan)], axis=1)
    offset = np.concatenate([np.zeros((n_given, n_free)), offsets])
    wanted = np.column_stack(
        [restarts, np.isfinite(starts).all(axis=2), np.ones((n_sets, len(offsets)), bool)]
    )
    results = take(first, np.indices(wanted.shape)[0])
    job, attempt = np.nonzero(wanted)
    if len(job):
        number = np.where(attempt < n_restarts, attempt + 1, 0)
        found = problem.ascend(
            sets[job], active[job], start=start[job, attempt], offset=offset[attempt], restart=number
        )
        put(results, (job, attempt), found)
    return results


def _rematched(problem: Problem, sets: np.ndarray, active: np.ndarray) -> HostResults:
    """Ascents from other matches of the family to the pilot.

    A plain offset can move a family that has no scale parameter far from the data. Matching brings it back.
    """
    count = _N_REMATCHED if may_be_multimodal(problem.structure) else _N_OFFSETS
    job, attempt = np.indices((len(sets), count)).reshape(2, -1)
    results = problem.ascend(
        sets[job],
        active[job],
        offset=_REMATCHING_SPREAD * start_offsets(problem.structure.n_free, count)[attempt],
        log_shape_offset=np.resize(_LOG_SHAPE_OFFSETS, count)[attempt],
        offset_before_matching=True,
    )
    return take(results, np.arange(len(job)).reshape(-1, count))


def _drop_masked_causes(problem: Problem, sets: np.ndarray, active: np.ndarray, outcome: Outcome) -> None:
    """Stage 4, which updates the outcome in place. The best way to drop one more cause is followed until it solves."""
    unsolved = np.flatnonzero(_worst_status(outcome) >= NO_MAXIMUM)
    current = active[unsolved]
    while len(unsolved):
        parent, fewer = _without_one_cause(problem, sets[unsolved], current)
        if not len(parent):
            break
        owner = sets[unsolved][parent]
        first = with_users_start(problem, owner, fewer, problem.ascend(owner, fewer))
        tried = _search_as_given(problem, owner, fewer, first)
        solved = _worst_status(tried) < NO_MAXIMUM
        order = np.lexsort((-np.nan_to_num(tried.objective_value, nan=-np.inf), ~solved, parent))
        best = order[np.diff(parent[order], prepend=-1) > 0]  # the first option of each set in that order
        done, going_on = best[solved[best]], best[~solved[best]]
        put(outcome, unsolved[parent[done]], take(tried, done))
        unsolved, current = unsolved[parent[going_on]], fewer[going_on]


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

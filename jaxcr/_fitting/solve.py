"""Fit a batch: one ascent for every set, then more care for the few that need it."""

import numpy as np

from .._engine.newton import Settings, Stop
from .._model.layout import Layout
from .._model.rows import Rows
from .._model.structure import Structure, as_bits
from .kernel import Ends
from .problem import PATIENT, Problem, put, take
from .restarts import from_user, is_trusted
from .search import search
from .solution import Estimates, Solution
from .status import ABSENT_CAUSE, BOUNDARY, CONVERGED

PRECISIONS = ("float64", "float32")
# float32 rounds the score at about 1e-7 of the information, so its error grows with the variances.
_SINGLE = Settings(max_steps=20, tolerance=3e-4, noise=1e-5)
_MAX_SINGLE_VARIANCE = 2.0
_WORTH_LEAVING = 64  # a smaller chunk waits for its slowest set, which costs less than another call


def solve(
    layout: Layout,
    rows: Rows,
    *,
    alone: bool = False,
    precision: str = "float64",
    start: np.ndarray | None = None,
) -> Solution:
    """The best interior maximum of each set. `alone` lays the work out for one set rather than for many."""
    structure = layout.structure
    start = None if start is None else np.broadcast_to(start, (len(rows.time), structure.n_free))
    if structure.n_groups == 1 or structure.pools:
        estimates = _solve(Problem.of(structure, layout.fixed, rows, alone=alone, start=start), precision)
    else:
        estimates = _solve_groups_apart(layout, rows, alone, precision, start)
    return Solution(layout, rows, estimates, alone, start)


def _solve_groups_apart(
    layout: Layout, rows: Rows, alone: bool, precision: str, start: np.ndarray | None
) -> Estimates:
    """Groups that have no parameter in common are so many more sets."""
    structure, (n_sets, n_groups, _) = layout.structure, rows.time.shape
    one, slots = structure.of_group(0)
    apart = Rows(*(None if column is None else column.reshape(n_sets * n_groups, 1, -1) for column in rows))
    fixed = layout.fixed[slots[one.n_free :] - structure.n_free]
    free = np.array([structure.of_group(group)[1][: one.n_free] for group in range(n_groups)])
    start = None if start is None else start[:, free].reshape(n_sets * n_groups, -1)
    each = _solve(Problem.of(one, fixed, apart, alone=alone, start=start), precision)
    each = Estimates(*(part.reshape(n_sets, n_groups, *part.shape[1:]) for part in each))

    x, twin = np.zeros((2, n_sets, structure.n_free))
    cov, held = np.zeros((n_sets, structure.n_free, structure.n_free)), np.zeros(x.shape, bool)
    x[:, free], twin[:, free], cov[:, free[:, :, None], free[:, None]] = each.x, each.twin, each.cov
    held[:, free] = each.held
    return Estimates(
        x, cov, each.loglik.sum(axis=1), each.cell_status[:, :, 0], twin, each.surpassed.any(axis=1), held,
        each.obstacle.max(axis=1),
    )  # fmt: skip


def _solve(problem: Problem, precision: str) -> Estimates:
    structure = problem.structure
    seen = structure.cells(np.bitwise_or.reduce(problem.rows.counted_candidates(), axis=-1))
    cells = seen if seen.all() else seen | (structure.vanishing_column(seen) < 0)
    active = as_bits(cells)
    ends = from_user(problem, np.arange(len(active)), active, _first_ascent(problem, active, precision))
    cell_status = np.where(cells, np.int8(CONVERGED), np.int8(ABSENT_CAUSE))
    estimates = Estimates.of(ends.x, ends.cov, ends.loglik, cell_status)
    doubtful = np.flatnonzero(~is_trusted(problem, ends))
    if len(doubtful):
        _settle(problem, estimates, doubtful, cells[doubtful], ends)
    return estimates


def _first_ascent(problem: Problem, active: np.ndarray, precision: str) -> Ends:
    """One ascent from the computed start. A set that its chunk leaves behind starts again, and so ends the same."""
    chunk = problem.geometry.chunk
    stragglers = chunk // 16 if chunk >= _WORTH_LEAVING else 0
    if precision == "float32":
        ends = problem.using(precision=precision).ascend(
            None, active, _SINGLE._replace(stragglers=stragglers)
        )
        again = np.flatnonzero(~is_trusted(problem, ends) | (ends.vagueness > _MAX_SINGLE_VARIANCE))
    else:
        ends = problem.ascend(None, active, PATIENT._replace(stragglers=stragglers))
        again = np.flatnonzero((ends.stop == Stop.RUNNING) & (stragglers > 0))
    if len(again):
        put(ends, again, problem.ascend(again, active[again]))
    return ends


def _settle(problem: Problem, estimates: Estimates, sets: np.ndarray, cells: np.ndarray, ends: Ends) -> None:
    """Search these sets part by part, so that a cause without a maximum does not take the others with it."""
    structure = problem.structure
    position, part = independent_parts(structure, problem.rows.take(sets), cells)
    owner = sets[position]
    first, active = take(ends, owner), as_bits(part)
    split = np.flatnonzero((part != cells[position]).any(axis=(1, 2)))
    if len(split):
        jobs = owner[split], active[split]
        put(first, split, from_user(problem, *jobs, problem.ascend(*jobs)))
    outcome = search(problem, owner, active, first)

    estimates.cov[sets], estimates.loglik[sets] = 0.0, 0.0
    np.add.at(estimates.cov, owner, outcome.cov)
    np.add.at(estimates.loglik, owner, outcome.loglik)
    np.logical_or.at(estimates.surpassed, owner, outcome.surpassed)
    np.logical_or.at(estimates.held, owner, outcome.held)
    np.maximum.at(estimates.obstacle, owner, outcome.obstacle)
    job, slot = np.nonzero(structure.slots_of(part)[:, : structure.n_free])
    estimates.x[owner[job], slot], estimates.twin[owner[job], slot] = (
        outcome.x[job, slot],
        outcome.twin[job, slot],
    )
    job, group, cause = np.nonzero(part)
    kept = structure.cells(outcome.active)[job, group, cause]
    inside = ~(structure.users[group, cause, : structure.n_free] & outcome.held[job]).any(axis=1)
    status = np.where((outcome.status[job] == BOUNDARY) & inside, CONVERGED, outcome.status[job])
    estimates.cell_status[owner[job], group, cause] = np.where(kept, status, ABSENT_CAUSE)


def independent_parts(structure: Structure, rows: Rows, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split each set's cells into parts that no parameter and no masked failure links.

    Returns each part's set and its cells (parts, groups, causes). The parts' log-likelihoods add up.
    """
    n_sets, n_groups, n_causes = cells.shape
    users = structure.users[..., : structure.n_free].reshape(n_groups * n_causes, -1).astype(np.float32)
    linked = np.tile((users @ users.T > 0) | np.eye(len(users), dtype=bool), (n_sets, 1, 1))
    bits = rows.counted_candidates()
    by_group = linked.reshape(n_sets, n_groups, n_causes, n_groups, n_causes)
    for cause in range(n_causes):
        rivals = structure.cells(np.bitwise_or.reduce(bits * (bits >> cause & 1), axis=-1))
        for group in range(n_groups):
            by_group[:, group, cause, group] |= rivals[:, group]
    live = cells.reshape(n_sets, -1)
    linked &= live[:, :, None] & live[:, None]
    for _ in range((len(users) - 1).bit_length()):  # each squaring doubles the length of the paths followed
        linked = linked.astype(np.float32) @ linked.astype(np.float32) > 0
    position, leader = np.nonzero(live & (linked.argmax(axis=2) == np.arange(len(users))))
    return position, linked[position, leader].reshape(-1, n_groups, n_causes)

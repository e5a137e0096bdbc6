"""Fit a batch: one ascent for every set, then more care for the few that need it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._data.rows import Rows
from .._data.tables import tabulated
from .._engine.newton import Stop
from .._likelihood.likelihood import LogLikelihood
from .._likelihood.objective import Objective
from .._model.layout import Layout
from .._model.structure import Structure
from .._numerics.arrays import put, take
from .._numerics.bits import as_bits, union
from .ascent import OptimiserResult
from .estimator import Estimator, Solution
from .problem import Problem
from .restarts import from_user
from .search import may_be_higher_on_boundary, search
from .second_opinion import CONFIRM_IF_LINKED
from .status import ABSENT_CAUSE, BOUNDARY, CONVERGED
from .trust import is_intricate


class _Estimates(NamedTuple):
    """The arrays of a `Solution`, in its order."""

    x: Any
    cell_status: Any
    alternative: Any
    held: Any
    runs_to: Any
    cov: Any
    height: Any
    surpassed: Any
    obstacle: Any
    may_be_near_spike: Any


@dataclass(frozen=True)
class Maximiser(Estimator):
    """The best interior maximum of an objective."""

    name = "newton"
    objective: Objective

    def estimate(
        self,
        layout: Layout,
        rows: Rows,
        *,
        precision: str = "float64",
        start: np.ndarray | None = None,
        like: Problem | None = None,
    ) -> Solution:
        """The rows may be a few out of a problem that they are `like`, whose programs then serve."""
        structure = layout.structure
        self.objective.check(structure, rows)
        start = None if start is None else np.broadcast_to(start, (len(rows.time), structure.n_free))
        table = rows if rows.after is None or like else tabulated(rows)
        if (
            structure.n_groups > 1
            and not structure.pools
            and self.objective.shortcuts(structure, rows).separate_groups
        ):
            estimates = _solve_groups_apart(self.objective, layout, table, precision, start)
        else:
            problem = replace(like, rows=rows) if like else Problem.of(self.objective, layout, table, start)
            estimates = _solve(problem, precision)
        return Solution(layout, *estimates, rows, start, self)


MAXIMUM_LIKELIHOOD = Maximiser(LogLikelihood())


def _solve_groups_apart(
    objective: Objective, layout: Layout, rows: Rows, precision: str, start: np.ndarray | None
) -> _Estimates:
    """Groups that have no parameter in common are so many more sets."""
    n_free, (n_sets, n_groups, _) = layout.structure.n_free, rows.time.shape
    apart = rows.map(lambda column: column.reshape(n_sets * n_groups, 1, -1))
    free = np.array([layout.of_group(group)[1] for group in range(n_groups)])
    start = None if start is None else start[:, free].reshape(n_sets * n_groups, -1)
    each = _solve(Problem.of(objective, layout.of_group(0)[0], apart, start, n_sets), precision)
    each = _Estimates(*(part.reshape(n_sets, n_groups, *part.shape[1:]) for part in each))
    cov, order = np.zeros((n_sets, n_free, n_free)), np.argsort(free.ravel())
    cov[:, free[:, :, None], free[:, None]] = each.cov
    x, alternative, held, runs_to = (
        part.reshape(n_sets, -1)[:, order] for part in (each.x, each.alternative, each.held, each.runs_to)
    )
    return _Estimates(
        x, each.cell_status[:, :, 0], alternative, held, runs_to, cov, each.height.sum(axis=1),
        each.surpassed.any(axis=1), each.obstacle.max(axis=1), each.may_be_near_spike.any(axis=1),
    )  # fmt: skip


def _solve(problem: Problem, precision: str) -> _Estimates:
    structure = problem.structure
    seen = structure.cells(union(problem.rows.counted_candidates())) | (
        not problem.shortcuts.drop_absent_causes
    )
    cells = seen if seen.all() else seen | (structure.vanishing_column(seen) < 0)
    active = as_bits(cells)
    first = from_user(problem, np.arange(len(active)), active, _first_ascent(problem, active, precision))
    cell_status = np.where(cells, np.int8(CONVERGED), np.int8(ABSENT_CAUSE))
    estimates = _Estimates(
        first.x, cell_status, first.x.copy(), first.held, np.zeros(first.x.shape, np.int8), first.cov,
        first.height, first.surpassed, np.zeros(len(active), np.int8), first.may_be_near_spike | ~first.trusted,
    )  # fmt: skip
    doubtful = np.flatnonzero(~first.trusted | may_be_higher_on_boundary(problem, first))
    if len(doubtful):
        _settle(problem, estimates, doubtful, cells[doubtful], first)
    return estimates


def _first_ascent(problem: Problem, active: np.ndarray, precision: str) -> OptimiserResult:
    """One ascent from the computed start, and the first restarts for the sets that those alone can settle."""
    quick, settings = problem.first_stage(precision)
    results = quick.ascend(None, active, settings)
    unfinished = (results.stop == Stop.RUNNING) & (settings.stragglers > 0) | (precision == "float32")
    confirming = problem.start is None and not is_intricate(problem.structure)
    again = np.flatnonzero(~results.trusted & (unfinished | results.interior & confirming))
    if len(again):
        put(results, again, problem.ascend(again, active[again], restart=CONFIRM_IF_LINKED * confirming))
    return results


def _settle(
    problem: Problem, estimates: _Estimates, sets: np.ndarray, cells: np.ndarray, results: OptimiserResult
) -> None:
    """Search these sets part by part, so that a cause without a maximum does not take the others with it."""
    structure = problem.structure
    position, part = np.arange(len(sets)), cells
    if problem.shortcuts.separate_causes:
        position, part = _independent_parts(structure, problem.rows.take(sets), cells)
    owner = sets[position]
    first, active = take(results, owner), as_bits(part)
    split = np.flatnonzero((part != cells[position]).any(axis=(1, 2)))
    if len(split):
        jobs = owner[split], active[split]
        put(first, split, from_user(problem, *jobs, problem.ascend(*jobs)))
    outcome = search(problem, owner, active, first)

    estimates.cov[sets], estimates.height[sets], estimates.surpassed[sets] = 0.0, 0.0, False
    np.add.at(estimates.cov, owner, outcome.cov)
    np.add.at(estimates.height, owner, outcome.height)
    np.logical_or.at(estimates.surpassed, owner, outcome.surpassed)
    np.logical_or.at(estimates.held, owner, outcome.held)
    np.add.at(estimates.runs_to, owner, outcome.runs_to)
    np.maximum.at(estimates.obstacle, owner, outcome.obstacle)
    job, slot = np.nonzero(structure.slots_of(part)[:, : structure.n_free])
    estimates.x[owner[job], slot], estimates.alternative[owner[job], slot] = (
        outcome.x[job, slot],
        outcome.alternative[job, slot],
    )
    job, group, cause = np.nonzero(part)
    kept = structure.cells(outcome.active)[job, group, cause]
    inside = ~(structure.users[group, cause, : structure.n_free] & outcome.held[job]).any(axis=1)
    status = np.where((outcome.status[job] == BOUNDARY) & inside, CONVERGED, outcome.status[job])
    estimates.cell_status[owner[job], group, cause] = np.where(kept, status, ABSENT_CAUSE)


def _independent_parts(structure: Structure, rows: Rows, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split each set's cells into parts that no parameter and no masked failure links.

    Returns each part's set and its cells (parts, groups, causes). The parts' log-likelihoods add up.
    """
    n_sets, n_groups, n_causes = cells.shape
    users = structure.users[..., : structure.n_free].reshape(n_groups * n_causes, -1).astype(np.float32)
    linked = np.tile((users @ users.T > 0) | np.eye(len(users), dtype=bool), (n_sets, 1, 1))
    bits = rows.counted_candidates()
    by_group = linked.reshape(n_sets, n_groups, n_causes, n_groups, n_causes)
    for cause in range(n_causes):
        rivals = structure.cells(union(bits * (bits >> cause & 1)))
        for group in range(n_groups):
            by_group[:, group, cause, group] |= rivals[:, group]
    live = cells.reshape(n_sets, -1)
    linked &= live[:, :, None] & live[:, None]
    for _ in range((len(users) - 1).bit_length()):  # each squaring doubles the length of the paths followed
        linked = linked.astype(np.float32) @ linked.astype(np.float32) > 0
    position, leader = np.nonzero(live & (linked.argmax(axis=2) == np.arange(len(users))))
    return position, linked[position, leader].reshape(-1, n_groups, n_causes)

"""Fit a batch: one ascent for every set, then a search for the few that need it.

Where the objective is a sum over groups, or over causes that nothing links, those are solved apart. That is cheaper,
and a cause without a maximum does not take the others with it.
"""

from dataclasses import dataclass, replace

import jax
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
from .estimator import Estimator, Outcome, Solution
from .problem import Problem
from .records import HostResults
from .restarts import CONFIRM_IF_LINKED
from .search.further_starts import with_users_start
from .search.stages import may_be_higher_on_boundary, search
from .status import ABSENT_CAUSE, CONVERGED
from .trust import may_be_multimodal


@dataclass(frozen=True)
class Maximiser(Estimator):
    """The best local maximum of an objective, in the interior or on the boundary."""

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
        """The rows may be a few out of a problem that they are `like`, whose compiled programs then serve."""
        structure = layout.structure
        self.objective.check(structure, rows)
        start = None if start is None else np.broadcast_to(start, (len(rows.time), structure.n_free))
        table = rows if rows.after is None or like else tabulated(rows)
        if (
            structure.n_groups > 1
            and not structure.pools
            and self.objective.shortcuts(structure, rows).separate_groups
        ):
            outcome = _solve_groups_apart(self.objective, layout, table, precision, start)
        else:
            problem = replace(like, rows=rows) if like else Problem.of(self.objective, layout, table, start)
            outcome = _solve(problem, precision)
        return Solution.of(outcome, rows, start, self)


MAXIMUM_LIKELIHOOD = Maximiser(LogLikelihood())


def _solve_groups_apart(
    objective: Objective, layout: Layout, rows: Rows, precision: str, start: np.ndarray | None
) -> Outcome:
    """Groups that have no parameter in common are solved as so many more sets."""
    n_free, (n_sets, n_groups, _) = layout.structure.n_free, rows.time.shape
    apart = rows.map(lambda column: column.reshape(n_sets * n_groups, 1, -1))
    slots = np.array([layout.of_group(group)[1] for group in range(n_groups)])
    start = None if start is None else start[:, slots].reshape(n_sets * n_groups, -1)
    solved = _solve(Problem.of(objective, layout.of_group(0)[0], apart, start, n_sets), precision)
    by_group = jax.tree.map(lambda array: array.reshape(n_sets, n_groups, *array.shape[1:]), solved)

    def by_slot(array: np.ndarray) -> np.ndarray:
        return array.reshape(n_sets, -1)[:, np.argsort(slots.ravel())]

    cov = np.zeros((n_sets, n_free, n_free))
    cov[:, slots[:, :, None], slots[:, None]] = by_group.cov
    return Outcome(
        layout=layout,
        x=by_slot(by_group.x),
        cell_status=by_group.cell_status[:, :, 0],
        alternative=by_slot(by_group.alternative),
        held=by_slot(by_group.held),
        runs_to=by_slot(by_group.runs_to),
        cov=cov,
        objective_value=by_group.objective_value.sum(axis=1),
        surpassed=by_group.surpassed.any(axis=1),
        obstacle=by_group.obstacle.max(axis=1),
        may_be_near_spike=by_group.may_be_near_spike.any(axis=1),
    )


def _solve(problem: Problem, precision: str) -> Outcome:
    cells = _cells_with_a_hazard(problem)
    active = as_bits(cells)
    first = with_users_start(
        problem, np.arange(len(active)), active, _first_ascent(problem, active, precision)
    )
    outcome = Outcome(
        layout=problem.layout,
        x=first.x,
        cell_status=np.where(cells, np.int8(CONVERGED), np.int8(ABSENT_CAUSE)),
        alternative=first.x.copy(),
        held=first.held,
        runs_to=np.zeros(first.x.shape, np.int8),
        cov=first.cov,
        objective_value=first.objective_value,
        surpassed=first.surpassed,
        obstacle=np.zeros(len(active), np.int8),
        may_be_near_spike=first.may_be_near_spike | ~first.trusted,
    )
    doubtful = np.flatnonzero(~first.trusted | may_be_higher_on_boundary(problem, first))
    if len(doubtful):
        _search_part_by_part(problem, outcome, doubtful, cells[doubtful], first)
    return outcome


def _cells_with_a_hazard(problem: Problem) -> np.ndarray:
    """All cells (sets, groups, causes) but those that no failure could be of, and whose hazard can be made 0."""
    structure = problem.structure
    seen = structure.cells(union(problem.rows.counted_candidates()))
    if seen.all() or not problem.shortcuts.drop_absent_causes:
        return np.ones_like(seen)
    return seen | (structure.vanishing_column(seen) < 0)


def _first_ascent(problem: Problem, active: np.ndarray, precision: str) -> HostResults:
    """One ascent from the computed start, and the first restarts for the sets that those alone can settle."""
    quick, settings = problem.first_stage(precision)
    results = quick.ascend(None, active, settings)
    unfinished = ((results.stop == Stop.RUNNING) & (settings.stragglers > 0)) | (precision == "float32")
    confirming = problem.start is None and not may_be_multimodal(problem.structure)
    again = np.flatnonzero(~results.trusted & (unfinished | (results.interior & confirming)))
    if len(again):
        put(
            results,
            again,
            problem.ascend(again, active[again], restart=CONFIRM_IF_LINKED if confirming else 0),
        )
    return results


def _search_part_by_part(
    problem: Problem, outcome: Outcome, sets: np.ndarray, cells: np.ndarray, results: HostResults
) -> None:
    """Search each independent part of these sets, and write what is found into their entries of `outcome`."""
    position, part_cells = np.arange(len(sets)), cells
    if problem.shortcuts.separate_causes:
        position, part_cells = _independent_parts(problem.structure, problem.rows.take(sets), cells)
    owner, active = sets[position], as_bits(part_cells)
    first = take(results, owner)
    # A part that is less than its whole set needs a first ascent of its own.
    if len(split := np.flatnonzero((part_cells != cells[position]).any(axis=(1, 2)))):
        own = problem.ascend(owner[split], active[split])
        put(first, split, with_users_start(problem, owner[split], active[split], own))
    parts = search(problem, owner, active, first)

    # Each part's arrays are 0 outside its own slots, so most are simply added up.
    outcome.cov[sets], outcome.objective_value[sets], outcome.surpassed[sets] = 0.0, 0.0, False
    np.add.at(outcome.cov, owner, parts.cov)
    np.add.at(outcome.objective_value, owner, parts.objective_value)
    np.logical_or.at(outcome.surpassed, owner, parts.surpassed)
    np.logical_or.at(outcome.held, owner, parts.held)
    np.maximum.at(outcome.obstacle, owner, parts.obstacle)
    part, slot = np.nonzero(problem.structure.slots_of(part_cells)[:, : problem.structure.n_free])
    outcome.x[owner[part], slot] = parts.x[part, slot]
    outcome.alternative[owner[part], slot] = parts.alternative[part, slot]
    outcome.runs_to[owner[part], slot] = parts.runs_to[part, slot]
    part, group, cause = np.nonzero(part_cells)
    outcome.cell_status[owner[part], group, cause] = parts.cell_status[part, group, cause]


def _independent_parts(structure: Structure, rows: Rows, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split each set's cells into the connected components of the graph whose edges are ties and masked failures.

    Returns each part's set and its cells (parts, groups, causes). The parts' log-likelihoods add up.
    """
    n_sets, n_groups, n_causes = cells.shape
    n_cells = n_groups * n_causes
    uses_slot = structure.uses_slot[..., : structure.n_free].reshape(n_cells, -1).astype(np.float32)
    linked = np.tile((uses_slot @ uses_slot.T > 0) | np.eye(n_cells, dtype=bool), (n_sets, 1, 1))
    bits = rows.counted_candidates()
    by_group = linked.reshape(n_sets, n_groups, n_causes, n_groups, n_causes)
    for cause in range(n_causes):
        rivals = structure.cells(union(bits, bits >> cause & 1 == 1))
        for group in range(n_groups):
            by_group[:, group, cause, group] |= rivals[:, group]
    live = cells.reshape(n_sets, -1)
    linked &= live[:, :, None] & live[:, None]
    for _ in range((n_cells - 1).bit_length()):  # each squaring doubles the length of the paths followed
        linked = linked.astype(np.float32) @ linked.astype(np.float32) > 0
    position, first_cell = np.nonzero(live & (linked.argmax(axis=2) == np.arange(n_cells)))
    return position, linked[position, first_cell].reshape(-1, n_groups, n_causes)

"""The profile likelihood of any target.

A quadratic penalty draws the target towards a value while the solver climbs. Wherever the climb ends, the target has
some value there and the likelihood is the highest that this value allows: a point of the profile, whose slope
is the penalty's. So no target has to be solved for a parameter.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._engine.newton import Settings
from .._estimators.ascent import QuadraticPenalty
from .._estimators.estimator import Solution
from .._estimators.problem import Problem
from .._numerics.arrays import take
from .._numerics.bits import as_bits, is_masked
from .._numerics.transforms import REAL
from .._targets import functionals
from .._targets.evaluation import TargetEstimates, arguments_by_set
from .._targets.functionals import Functional
from .._targets.targets import ResolvedTarget

# Beside the likelihood's own curvature. A stiffer penalty makes a narrow, bent valley of a nonlinear target.
STIFFNESS = 20.0
# A climb that expects to gain less than this has found the profile.
_SETTLED = 1e-5
_FEW_CAUSES = 3  # with more, a program for one cause alone is worth its compilation
_CLIMB = Settings(max_steps=80, least_gain=1e-9)


class Point(NamedTuple):
    """Points of the profile. Positions and slopes are per `PenalisedProfile.unit`, from `PenalisedProfile.origin`."""

    position: np.ndarray
    drop: np.ndarray  # of the log-likelihood, from its maximum
    slope: np.ndarray  # of the drop
    settled: np.ndarray
    x: np.ndarray


class PenalisedProfile:
    """Chosen entries of a target in chosen sets, ready to be profiled. The other arrays have one entry each."""

    def __init__(
        self, solution: Solution, estimates: TargetEstimates, sets: np.ndarray, entries: np.ndarray
    ) -> None:
        solution.loglik("A profile")
        layout, resolved, objective = solution.layout, estimates.target, solution.estimator.objective
        structure, rows, functional = layout.structure, solution.rows, resolved.functional
        arguments = take(arguments_by_set(solution, resolved), (sets, entries))
        coordinate, on_edge = estimates.coordinate[sets, entries], estimates.on_edge[sets, entries]
        # Without an estimate, the cells that lack one are climbed too, from their computed starts.
        self.adrift = on_edge | np.isnan(coordinate)
        before = ~solution.absent[sets] & (~solution.unsolved[sets] | (self.adrift & ~on_edge)[:, None, None])
        after = before | (_absent_cells(solution, estimates, sets) & on_edge[:, None, None])
        x, lost = solution.x[sets], solution.lost[sets, : structure.n_free]
        start = np.where(lost & self.adrift[:, None], np.nan, x)
        self._held, shapes = solution.held[sets], _absent_shapes(solution, after & ~before)
        for slot in structure.free_joint_slots:  # unlike a threshold, tau is free to leave its edge
            start[self._held[:, slot], slot], self._held[:, slot] = structure.dependence.start, False
        if resolved.is_users:
            arguments = arguments._replace(lost=arguments.lost & ~structure.slots_of(after))
        elif part := _part_that_matters(solution, resolved):  # the rest adds only a constant
            group, causes = part
            layout, slots = layout.of_cells(group, causes)
            structure, free = layout.structure, slots[: layout.structure.n_free]
            rows, kept = rows.take((slice(None), [group])), arguments.kept
            if len(causes) == 1:
                rows, kept = (
                    rows._replace(candidates=(rows.candidates >> causes[0] & 1).astype(np.int8)),
                    0 * kept + 1,
                )
            x, start, self._held, shapes = (by_slot[:, free] for by_slot in (x, start, self._held, shapes))
            before, after = (cells[:, [group]][..., causes] for cells in (before, after))
            index = (
                np.searchsorted(slots, arguments.index) if functional.quantity is None else arguments.index
            )
            arguments = arguments._replace(group=0 * arguments.group, kept=kept, index=index)
            assert isinstance(functional, Functional)
            functional = replace(functional, structure=structure)
        problem = Problem.of(objective, layout, rows)
        for attempt in (problem, problem.using(in_logs=True)):
            self._top = attempt.evaluate(sets, as_bits(before), x).height
            if np.isfinite(self._top).all():
                break
        self._problem, self._sets, self._arguments = attempt.using(target=functional), sets, arguments
        self._active, self.start, self.origin = as_bits(after), start, coordinate
        self._given, self.shapes, self.may_slide = start, shapes, True
        error = estimates.error(solution.cov)[sets, entries]
        if self.adrift.any():
            self._compute_starts(np.zeros(len(sets)))
            error = np.where(
                self.adrift, np.abs(self.origin) + 1e-300 if resolved.transform == REAL else 1.0, error
            )
        self.unit = error if resolved.transform == REAL else np.minimum(error, 10.0)

    def with_shapes_held(self, jobs: np.ndarray, steepness: np.ndarray, stiffen: bool) -> "PenalisedProfile":
        """These entries, which may repeat, with their absent causes' shapes held at that log steepness."""
        held = copy.copy(self)
        for name in ("_sets", "_active", "_arguments", "_given", "_top", "adrift", "origin", "unit"):
            setattr(held, name, take(getattr(self, name), jobs))
        held.may_slide = False
        held._held = self._held[jobs] | self.shapes[jobs]
        held._compute_starts(steepness)
        if stiffen:  # the steeper the wall, the stiffer the penalty
            held.unit *= np.exp(-np.maximum(steepness, 0.0))
        return held

    def _compute_starts(self, steepness: np.ndarray) -> None:
        slack = np.zeros(len(self._sets))
        first = self._problem.starts(
            self._sets, self._active, start=self._given,
            variant=np.column_stack([steepness, slack]), penalty=QuadraticPenalty(self._arguments, slack, slack),
        )  # fmt: skip
        self.start, self.origin = first.x, np.where(self.adrift, first.target_value, self.origin)

    def point_at(self, jobs: np.ndarray, centre: np.ndarray, start: np.ndarray, stiffness: float) -> Point:
        origin, unit = self.origin[jobs], self.unit[jobs]
        penalty = QuadraticPenalty(take(self._arguments, jobs), origin + centre * unit, stiffness / unit**2)
        results = self._problem.ascend(
            self._sets[jobs], self._active[jobs], _CLIMB, start=start, held=self._held[jobs], penalty=penalty
        )
        position, drop = (results.target_value - origin) / unit, self._top[jobs] - results.height
        settled = np.isfinite(drop + position) & (results.gain < _SETTLED)
        return Point(position, drop, stiffness * (centre - position), settled, results.x)


def _part_that_matters(solution: Solution, target: ResolvedTarget) -> tuple[int, list[int]] | None:
    """The target's group and causes, if no parameter or masked failure links them to the others."""
    structure, group = solution.layout.structure, int(target.arguments.group[0])
    shortcuts = solution.estimator.objective.shortcuts(structure, solution.rows)
    causes = range(len(structure.families))
    if structure.n_groups > 1 and (structure.pools or not shortcuts.separate_groups):
        return None
    kept = [cause for cause in causes if target.arguments.kept[0] >> cause & 1]
    alone = len(kept) == 1 and target.functional.quantity is not functionals.incidence
    if (
        alone
        and len(causes) > _FEW_CAUSES
        and shortcuts.separate_causes
        and stands_apart(solution, group, kept[0])
    ):
        return group, kept
    return (group, list(causes)) if structure.n_groups > 1 else None


def stands_apart(solution: Solution, group: int, cause: int) -> bool:
    users = solution.layout.structure.users
    return (
        solution.rows.after is None
        and bool((users.sum(axis=(0, 1))[users[group, cause]] == 1).all())
        and not is_masked(solution.rows.candidates[:, group]).any()
    )


def _absent_cells(solution: Solution, estimates: TargetEstimates, sets: np.ndarray) -> np.ndarray:
    """The absent cells (sets, groups, causes) that hold the target at its edge."""
    absent, (_, functional, arguments, *_) = solution.absent[sets], estimates.target
    if estimates.target.is_users:
        return absent
    group, cause = arguments.group[0], arguments.index[0]
    concerned = np.zeros_like(absent)
    concerned[:, group] = solution.layout.structure.cells(arguments.kept[:1])
    if functional.quantity is functionals.incidence:
        concerned[absent[:, group, cause], group] = np.arange(absent.shape[-1]) == cause
    return absent & concerned


def _absent_shapes(solution: Solution, revived: np.ndarray) -> np.ndarray:
    """The free slots (sets, free) of these cells alone, other than the one by which each hazard vanishes."""
    structure = solution.layout.structure
    slots = structure.slots_of(revived) & ~structure.slots_of(~revived)
    columns = structure.vanishing_column(~revived)
    job, group, cause = np.nonzero(revived & (columns >= 0))
    slots[job, structure.slot_table[group, columns[job, group, cause]]] = False
    return slots[:, : structure.n_free]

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
from .._estimators.estimator import Solution
from .._estimators.problem import Problem
from .._estimators.records import QuadraticPenalty
from .._likelihood.features import SEPARATE_CAUSES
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
_LARGEST_UNIT = 10.0  # of a target that is a log or a logit
_FEW_CAUSES = 3  # with more, a program for one cause alone is worth its compilation
# The log odds of the share of the longest time at which an absent cause's threshold first starts.
_NEAR_ZERO = -12.0
# How far an absent cause's coordinate is moved towards more hazard for a start that is of no use, and how often.
_RAISE, _MAX_RAISES = 1.5, 8
_CLIMB = Settings(max_steps=80, least_gain=1e-9)


class ProfilePoint(NamedTuple):
    """Points of the profile. Positions and slopes are per `PenalisedProfile.unit`, from `PenalisedProfile.origin`."""

    position: np.ndarray
    drop: np.ndarray  # of the log-likelihood, from its maximum
    slope: np.ndarray  # of the drop
    settled: np.ndarray  # whether the climb reached the profile
    x: np.ndarray


class OtherStart(NamedTuple):
    """Where searches begin in place of the estimate, with one entry a search."""

    x: np.ndarray
    held: np.ndarray  # the slots that stay there
    error: np.ndarray  # the target's standard error there


class PenalisedProfile:
    """Chosen entries of a target in chosen sets, ready to be profiled. Each pair of them is a *job*.

    These arrays have one entry a job:

    - `start`: the parameters that it climbs from, among the `slots` that matter to the target;
    - `origin` and `unit`: the target's coordinate there, and about its standard error;
    - `off_estimate`: whether that start is not the estimate, so that the profile need not peak there;
    - `on_ridge`: whether the start is far out on a ridge, where the profile is level;
    - `was_raised`: whether the target was infinite at the first start that was tried;
    - `shapes`: the slots that belong to an absent cause, other than the one that makes its hazard vanish.
    """

    def __init__(
        self,
        solution: Solution,
        estimates: TargetEstimates,
        sets: np.ndarray,
        entries: np.ndarray,
        other_start: OtherStart | None = None,
    ) -> None:
        solution.loglik("A profile")
        layout, target, rows = solution.layout, estimates.target, solution.rows
        functional, arguments = target.functional, take(arguments_by_set(solution, target), (sets, entries))
        coordinate, on_edge = estimates.coordinate[sets, entries], estimates.on_edge[sets, entries]
        unestimated = on_edge | np.isnan(coordinate)
        # The cells that have a hazard at the maximum, and along the profile. For a target without an estimate, the
        # cells that lack one are climbed too, from their computed starts.
        at_top = ~solution.absent[sets] & (~solution.unsolved[sets] | (unestimated & ~on_edge)[:, None, None])
        acting = at_top | (_absent_cells(solution, estimates, sets) & on_edge[:, None, None])
        x, (shapes, more_hazard) = solution.x[sets], _absent_slots(solution, acting & ~at_top)
        start = np.where(solution.lost[sets, : x.shape[1]] & unestimated[:, None], np.nan, x)
        held, error = solution.held[sets], estimates.error(solution.cov)[sets, entries]
        if other_start:
            start, held, error = other_start

        self.slots = np.arange(x.shape[1])
        if target.is_users:
            lost = solution.lost[sets]
            arguments = arguments._replace(lost=lost & ~layout.structure.slots_of(acting))
        elif part := _part_that_matters(solution, target):  # the rest adds only a constant
            group, causes = part
            layout, slots = layout.of_cells(group, causes)
            self.slots = slots[: layout.structure.n_free]
            rows, kept = rows.take((slice(None), [group])), arguments.kept
            if len(causes) == 1:
                rows = rows._replace(candidates=(rows.candidates >> causes[0] & 1).astype(np.int8))
                kept = np.ones_like(kept)
            at_top, acting = (cells[:, [group]][..., causes] for cells in (at_top, acting))
            index = np.searchsorted(slots, arguments.index) if target.is_parameter else arguments.index
            arguments = arguments._replace(group=np.zeros_like(arguments.group), kept=kept, index=index)
            assert isinstance(functional, Functional)
            functional = replace(functional, structure=layout.structure)
        x, start, held, shapes = (by_slot[:, self.slots] for by_slot in (x, start, held, shapes))

        problem = Problem.of(solution.estimator.objective, layout, rows)
        for attempt in (problem, problem.using(in_logs=True)):
            self._top = attempt.evaluate(sets, as_bits(at_top), x).objective_value
            if np.isfinite(self._top).all():
                break
        self._problem, self._sets, self._arguments = attempt.using(target=functional), sets, arguments
        self._more_hazard = more_hazard[:, self.slots]
        self._active, self._held, self._given = as_bits(acting), held, start
        self.start, self.origin, self.shapes, self.has_free_shapes = start, coordinate, shapes, True
        self.off_estimate, self.on_ridge = unestimated | bool(other_start), estimates.on_ridge[sets, entries]
        self.is_unbounded = target.transform == REAL
        self.was_raised = np.zeros(len(sets), bool)
        if self.off_estimate.any():
            self._compute_starts(np.zeros(len(sets)), np.full(len(sets), _NEAR_ZERO))
        error = np.where(unestimated, np.abs(self.origin) + 1e-300 if self.is_unbounded else 1.0, error)
        self.unit = error if self.is_unbounded else np.minimum(error, _LARGEST_UNIT)

    def with_shapes_held(self, jobs: np.ndarray, steepness: np.ndarray, stiffen: bool) -> "PenalisedProfile":
        """These jobs, which may repeat, with their absent causes' shapes held at that log steepness."""
        held = copy.copy(self)
        by_job = (
            "_sets",
            "_active",
            "_arguments",
            "_given",
            "_top",
            "off_estimate",
            "on_ridge",
            "origin",
            "unit",
        )
        for name in by_job:
            setattr(held, name, take(getattr(self, name), jobs))
        held.has_free_shapes = False
        held._held = self._held[jobs] | self.shapes[jobs]
        held._more_hazard = self._more_hazard[jobs]
        held._compute_starts(steepness, 2 * steepness - 3)  # a late threshold is as abrupt as a steep shape
        if stiffen:  # a steeper hazard needs a stiffer penalty
            held.unit *= np.exp(-np.maximum(steepness, 0.0))
        return held

    def _compute_starts(self, steepness: np.ndarray, threshold_odds: np.ndarray) -> None:
        """Fill in the starts that are not given, and find the target's value there.

        An absent cause's threshold starts at a share of the longest time, which has the log odds `threshold_odds`.
        """
        structure, given, zeros = self._problem.structure, self._given.copy(), np.zeros(len(self._sets))
        for threshold in structure.thresholds:
            slot, rows = threshold.position, self._problem.rows
            if threshold.side < 0 and (missing := np.isnan(given[:, slot])).any():
                in_groups = rows.has_units() & structure.uses_slot[..., slot].any(axis=1, keepdims=True)
                longest = rows.time.max(axis=(1, 2), where=in_groups, initial=0.0)[self._sets]
                log_end = np.log(longest) - np.logaddexp(0.0, -threshold_odds)
                given[missing, slot] = threshold.coordinate(structure.transforms[slot], log_end)[missing]
        penalty = QuadraticPenalty(self._arguments, zeros, zeros)
        self.was_raised = np.zeros(len(given), bool)
        for _ in range(_MAX_RAISES):
            first = self._problem.starts(
                self._sets, self._active, start=given, log_shape_offset=steepness, penalty=penalty
            )
            # The hazard may be too low for the target to be finite, as for a share of units that never fail.
            assert first.target_value is not None
            too_low = np.isinf(first.target_value) & self._more_hazard.any(axis=1)
            if not too_low.any():
                break
            self.was_raised |= too_low
            given[too_low] = (first.x + _RAISE * self._more_hazard)[too_low]
        self.start, self.origin = first.x, np.where(self.off_estimate, first.target_value, self.origin)

    def point_at(
        self, jobs: np.ndarray, centre: np.ndarray, start: np.ndarray, stiffness: float
    ) -> ProfilePoint:
        """Climb from `start` with the penalty at `centre`, which like the result is in units from the origin."""
        origin, unit = self.origin[jobs], self.unit[jobs]
        penalty = QuadraticPenalty(take(self._arguments, jobs), origin + centre * unit, stiffness / unit**2)
        results = self._problem.ascend(
            self._sets[jobs], self._active[jobs], _CLIMB, start=start, held=self._held[jobs], penalty=penalty
        )
        position, drop = (results.target_value - origin) / unit, self._top[jobs] - results.objective_value
        settled = np.isfinite(drop + position) & (results.gain < _SETTLED)
        return ProfilePoint(position, drop, stiffness * (centre - position), settled, results.x)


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
    """Whether the cell has a likelihood of its own: no parameter, masked failure or kind of row links it to another."""
    users = solution.layout.structure.uses_slot
    return (
        SEPARATE_CAUSES.covers(solution.layout.structure, solution.rows)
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
    # A cell whose hazard vanishes by the same parameter, as a pooled scale, comes back with them.
    structure = solution.layout.structure
    columns = structure.vanishing_column(~absent)
    slots = np.where(columns >= 0, structure.slot_table[np.arange(structure.n_groups)[:, None], columns], -1)
    job, *cell = np.nonzero(absent & concerned & (slots >= 0))
    revived = np.zeros((len(sets), len(structure.transforms)), bool)
    revived[job, slots[job, *cell]] = True
    return absent & (concerned | (revived[np.arange(len(sets))[:, None, None], slots] & (slots >= 0)))


def _absent_slots(solution: Solution, revived: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two arrays (sets, free) for absent cells that are given a hazard again.

    The first marks their shapes: the slots of these cells alone, other than the one by which each hazard vanishes.
    The second is -1 or 1 in that slot, for the direction in which the hazard rises.
    """
    structure = solution.layout.structure
    shapes = structure.slots_of(revived) & ~structure.slots_of(~revived)
    columns, more_hazard = structure.vanishing_column(~revived), np.zeros(shapes.shape)
    limits = np.array([f.vanishing.get(i, np.nan) for f in structure.families for i in range(len(f.params))])
    job, group, cause = np.nonzero(revived & (columns >= 0))
    column = columns[job, group, cause]
    slot = structure.slot_table[group, column]
    shapes[job, slot], more_hazard[job, slot] = False, -np.sign(limits[column])
    return shapes[:, : structure.n_free], more_hazard[:, : structure.n_free]

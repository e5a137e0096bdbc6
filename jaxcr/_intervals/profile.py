"""The profile likelihood of any target.

A quadratic penalty draws the target towards a value while the solver climbs. Wherever the climb ends, the target has
some value there and the likelihood is the highest that this value allows: a point of the profile, whose slope
is the penalty's. So no target has to be solved for a parameter.
"""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._engine.newton import Settings
from .._estimators.ascent import QuadraticPenalty
from .._estimators.estimator import Solution
from .._estimators.problem import Problem
from .._numerics.arrays import put, take
from .._numerics.bits import as_bits, is_masked
from .._numerics.transforms import REAL
from .._targets import functionals, targets
from .._targets.evaluation import TargetEstimates, arguments_by_set, evaluate
from .._targets.functionals import Functional
from .._targets.targets import ResolvedTarget
from .context import InferenceContext, Limits, Options

# Beside the likelihood's own curvature. A stiffer penalty makes a narrow, bent valley of a nonlinear target.
_STIFFNESS = 20.0
_MAX_ROUNDS, _MAX_RECHECKS = 80, 4
# A limit further off than this is open: in logs, and in standard errors for a target without bounds.
_LOG_REACH, _PLAIN_REACH = 250.0, 1e7
# A climb that expects to gain less than this has found the profile.
_SETTLED = 1e-5
# From this near the limit, Newton's last step has an error of about a millionth of a standard error.
_NEAR_ROOT = 2e-3
_FEW_CAUSES = 3  # with more, a program for one cause alone is worth its compilation
_CLIMB = Settings(max_steps=80, least_gain=1e-9)
# The logs of the shapes, relative to the data's own, at which an absent cause is tried.
_STEEPNESS, _HALVINGS = np.arange(-4.4, 6.2, 1.5), 7


class Point(NamedTuple):
    """Points of the profile. Positions and slopes are per `PenalisedProfile.unit`, from `PenalisedProfile.origin`."""

    position: np.ndarray
    drop: np.ndarray  # of the log-likelihood, from its maximum
    slope: np.ndarray  # of the drop
    settled: np.ndarray
    x: np.ndarray


class Crossing(NamedTuple):
    """Where the profile reaches its limit."""

    coordinate: np.ndarray
    never: np.ndarray  # whether the likelihood does not fall that far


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
    shortcuts, causes = (
        solution.estimator.objective.shortcuts(structure, solution.rows),
        range(len(structure.families)),
    )
    if structure.n_groups > 1 and (structure.pools or not shortcuts.separate_groups):
        return None
    kept = [cause for cause in causes if target.arguments.kept[0] >> cause & 1]
    if (
        len(causes) > _FEW_CAUSES
        and len(kept) == 1
        and target.functional.quantity is not functionals.incidence
    ):
        if shortcuts.separate_causes and _stands_apart(solution, group, kept[0]):
            return group, kept
    return (group, list(causes)) if structure.n_groups > 1 else None


def _stands_apart(solution: Solution, group: int, cause: int) -> bool:
    users = solution.layout.structure.users
    return (
        bool((users.sum(axis=(0, 1))[users[group, cause]] == 1).all())
        and not is_masked(solution.rows.candidates[:, group]).any()
    )


def _likeness(solution: Solution, target: ResolvedTarget) -> tuple[Any, ...] | None:
    """All that the bound depends on, if it is an absent cause's, and that of any other absent cause would be the same."""
    structure, (groups, kept, index, at, *_) = solution.layout.structure, target.arguments
    group, quantity, alone = int(groups[0]), target.functional.quantity, int(kept[0]).bit_count() == 1
    if target.is_users or len(solution) > 1 or not structure.dependence.is_independent:
        return None
    if not alone and (quantity is not functionals.incidence or kept[0] != (1 << len(structure.families)) - 1):
        return None
    cause = int(kept[0]).bit_length() - 1 if alone else int(index[0])
    slots = structure.slot_table[group, structure.columns[cause]].tolist()
    if not (
        solution.absent[0, group, cause]
        and max(slots) < structure.n_free
        and _stands_apart(solution, group, cause)
    ):
        return None
    return group, structure.families[cause], quantity or slots.index(index[0]), alone, at.tolist()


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


def _is_idle_when_absent(solution: Solution, estimates: TargetEstimates) -> bool:
    """Whether the target is a parameter, and another can send its cause's hazard to 0 whatever its value."""
    structure, arguments = solution.layout.structure, estimates.target.arguments
    if not estimates.target.is_parameter:
        return False
    cause = int(arguments.kept[0]).bit_length() - 1
    slots = structure.slot_table[arguments.group[0], structure.columns[cause]]
    vanishing = slots[list(structure.families[cause].vanishing)]
    unshared = structure.users.sum(axis=(0, 1))[vanishing] == 1
    return bool((unshared & (vanishing != arguments.index[0]) & (vanishing < structure.n_free)).any())


def profile_limits(
    context: InferenceContext, estimates: TargetEstimates, options: Options, wanted: np.ndarray | None = None
) -> Limits:
    """Where the profile falls z^2 / 2 below its maximum, for the `wanted` entries or all that have a variance."""
    if wanted is None:
        wanted = estimates.error(context.solution.cov) > 0
    if wanted.any() and (likeness := _likeness(context.solution, estimates.target)):
        key = (*likeness, wanted.tolist(), options.side, options.tail)
        return context.remembered(key, lambda: _limits(context, estimates, options, wanted))
    return _limits(context, estimates, options, wanted)


def _limits(
    context: InferenceContext, estimates: TargetEstimates, options: Options, wanted: np.ndarray
) -> Limits:
    transform = estimates.target.transform
    limits = np.full((2, *wanted.shape), np.nan)
    is_open = np.zeros(limits.shape, bool)
    if wanted.any():
        sets, entries = np.nonzero(wanted)
        profile = PenalisedProfile(context.solution, estimates, sets, entries)
        free = estimates.on_edge[sets, entries] & _is_idle_when_absent(context.solution, estimates)
        for end, (name, side) in enumerate([("lower", -1), ("upper", 1)]):
            if options.side in ("both", name):
                # An estimate at the end of its range is its own limit on that side.
                jobs = np.flatnonzero((estimates.coordinate[sets, entries] != side * np.inf) & ~free)
                found, never = np.full(len(sets), side * np.inf), np.isnan(estimates.value[sets, entries])
                wall = _behind_wall(context, estimates, options) if side > 0 and len(jobs) else None
                found[jobs], never[jobs] = _furthest_crossings(
                    profile, jobs, side, options.z, transform == REAL, wall
                )
                limits[end, sets, entries], is_open[end, sets, entries] = transform.value(found), never
    return Limits(*limits, *is_open)


def _behind_wall(context: InferenceContext, estimates: TargetEstimates, options: Options) -> Crossing | None:
    """At no cost, an absent Weibull can end every unit that outlives the data. Its risk is then their survival."""
    solution, target = context.solution, estimates.target
    if not _likeness(solution, target) or target.functional.quantity is not functionals.incidence:
        return None
    family, (group,) = (
        solution.layout.structure.families[target.arguments.index[0]],
        target.arguments.group[:1],
    )
    if not (
        family.power_law and family.power_law.shape is not None and target.arguments.at.tolist() == [np.inf]
    ):
        return None
    rows, groups = solution.rows.take((0, group)), solution.layout.groups
    last = targets.survival(rows.time[rows.unit_counts() > 0].max(), group=groups[group] if groups else None)
    survival = evaluate(solution, targets.resolve(last, solution.layout))
    upper = profile_limits(context, survival, replace(options, side="upper", level=1 - options.tail)).upper[0]
    return Crossing(target.transform.coordinate(upper), np.zeros(1, bool)) if 0 < upper[0] < 1 else None


def _furthest_crossings(
    profile: PenalisedProfile, jobs: np.ndarray, side: int, z: float, plain: bool, wall: Crossing | None
) -> Crossing:
    """The data say nothing of an absent cause's shape, so a climb can slide to one that is far from the worst.

    Any point that the likelihood allows is inside the interval. So the limit is the furthest of several searches.
    If the limit for the steepest shapes is known, as `wall`, only the others are searched.
    """
    found = wall or _crossings(profile, jobs, side, z, plain)
    grid = _STEEPNESS[_STEEPNESS < 2] if wall else _STEEPNESS
    places = np.flatnonzero(profile.shapes[jobs].any(axis=1) & (found.coordinate != side * np.inf))
    if not len(places):
        return found

    def reached(steepness: np.ndarray) -> np.ndarray:
        """How far the limit lies (places, trials) at each steepness."""
        held = profile.with_shapes_held(
            np.repeat(jobs[places], steepness.shape[1]), steepness.ravel(), not wall
        )
        beaten = wall.coordinate[0] - 1.0 if wall else -np.inf
        far = side * _crossings(held, np.arange(steepness.size), side, z, plain, beaten).coordinate
        # These searches end short of their wall if it is very steep, or if they start far from the data.
        short = np.isinf(far) & ((steepness.ravel() > 2) | (side * held.origin < -_LOG_REACH / 2))
        return np.where(np.isnan(far) | short, -np.inf, far).reshape(steepness.shape)

    far = reached(np.tile(grid, (len(places), 1)))
    with np.errstate(invalid="ignore"):  # it gains speed as the shape flattens
        endless = (far.argmax(axis=1) == 0) & (far[:, 0] - far[:, 1] > far[:, 1] - far[:, 2] + 1e-3)
    best, furthest, step = grid[far.argmax(axis=1)], far.max(axis=1), _STEEPNESS[1] - _STEEPNESS[0]
    # There is nothing to refine if the limit that was found lies far beyond these, or on from the steepest.
    refined = endless | (furthest <= side * found.coordinate[places] - np.where(best == grid[-1], 0.0, 1.0))
    for halving in range(1, 0 if refined.all() else _HALVINGS + 1):
        trials = best[:, None] + np.array([0, -step, step]) / 2**halving
        far = np.column_stack([furthest, reached(trials[:, 1:])])
        best, furthest = trials[np.arange(len(places)), far.argmax(axis=1)], far.max(axis=1)
    furthest[endless] = np.inf
    further = ~(furthest <= side * found.coordinate[places]) & (furthest > -np.inf)
    put(found, places[further], Crossing(side * furthest[further], furthest[further] == np.inf))
    return found


def _crossings(
    profile: PenalisedProfile, jobs: np.ndarray, side: int, z: float, plain: bool, beaten: float = -np.inf
) -> Crossing:
    """Newton's method on the root of twice the drop, which is nearly straight, inside a bracket of centres.

    A search for an upper limit ends as soon as that is seen to lie below `beaten`.
    """
    unit, start = profile.unit[jobs], profile.start[jobs]
    reach = np.full(len(jobs), _PLAIN_REACH) if plain else np.maximum(_LOG_REACH / unit, 30.0)
    inner, outer = np.where(profile.adrift[jobs], -np.inf, 0.0), np.full(len(jobs), np.inf)
    centre, rechecks = np.full(len(jobs), z * (1 + 1 / _STIFFNESS)), np.zeros(len(jobs), int)
    found, never, live = np.full(len(jobs), np.nan), np.zeros(len(jobs), bool), np.arange(len(jobs))
    for step in range(_MAX_ROUNDS):
        if not len(live):
            break
        here = centre[live]
        point = _best_point(profile, jobs[live], side * here, start[live], z)
        position, slope = side * point.position, side * point.slope
        root = np.sqrt(2 * np.maximum(point.drop, 0))
        inside = (root < z) & np.isfinite(point.position + point.drop)
        low = inner[live] = np.where(inside, here, inner[live])
        high = outer[live] = np.where(inside, outer[live], here)
        nearby = inside | (point.settled & (root < z + 0.5) & ~profile.adrift[jobs[live]])
        start[live[nearby]] = point.x[nearby]

        crossing = position + (z - root) * root / slope
        met = (
            point.settled
            & (np.abs(root - z) < np.where(profile.adrift[jobs[live]], 1e-4, _NEAR_ROOT))
            & (slope > 0)
        )
        jumps = inside & (high - low < 1e-4) & (root < z - 1e-2) & (rechecks[live] >= _MAX_RECHECKS)
        # Beside a spike the likelihood has no bound, so it bounds nothing.
        spike = inside & ~point.settled & (point.drop < -1)
        lost = inside & (here > reach[live])
        # A target with no stated bounds may have some all the same, and then stays behind the penalty's centre.
        bounded = lost & plain & (position < here / 1e3)
        jumps |= point.settled & ~inside & (profile.origin[jobs[live]] + position * unit[live] < beaten)
        found[live] = np.select(
            [met, spike, jumps | bounded, lost], [crossing, np.inf, position, np.inf], np.nan
        )
        never[live] = (lost | spike) & ~met

        newton, stride = crossing + slope * z / root / _STIFFNESS, 2 * np.abs(here) + 2
        usable = point.settled & (newton > low) & (newton < high) & (step % 6 != 5)
        centre[live] = np.clip(np.where(usable, newton, (low + high) / 2), here - stride, here + stride)
        # A cliff may only mean that a long step landed on a lower branch, so try it again from close by.
        cliff = (
            inside
            & (high - low < np.minimum(0.1, (z - root) / 4))
            & (root < z - 1e-2)
            & (rechecks[live] < _MAX_RECHECKS)
        )
        centre[live[cliff]], outer[live[cliff]] = high[cliff], np.inf
        rechecks[live[cliff]] += 1
        live = live[~(met | jumps | lost | spike | (here < -reach[live]))]
    return Crossing(profile.origin[jobs] + side * found * unit, never)


def _best_point(
    profile: PenalisedProfile, jobs: np.ndarray, centre: np.ndarray, start: np.ndarray, z: float
) -> Point:
    """Climb from the last point inside the interval and, where that is in doubt, from the first one too."""

    def cost(point: Point) -> np.ndarray:
        return np.nan_to_num(point.drop + point.slope**2 / (2 * _STIFFNESS), nan=np.inf)

    point = profile.point_at(jobs, centre, start, _STIFFNESS)
    falls_short = ~(point.drop < z * z / 2 - 1e-3) | (np.abs(point.slope) > _STIFFNESS)
    doubtful = ((profile.adrift[jobs] & profile.may_slide) | ~point.settled) & falls_short
    again = np.flatnonzero(doubtful & (start != profile.start[jobs]).any(axis=1))
    if len(again):
        other = profile.point_at(jobs[again], centre[again], profile.start[jobs[again]], _STIFFNESS)
        better = cost(other) < cost(take(point, again))
        put(point, again[better], take(other, better))
    return point


def profile_curve(
    solution: Solution, estimates: TargetEstimates, coordinates: np.ndarray | None, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One fit's profile log-likelihood at these coordinates, or on a grid that reaches past those of `limits`."""
    profile = PenalisedProfile(solution, estimates, np.zeros(1, int), np.zeros(1, int))
    origin, unit = profile.origin[0], profile.unit[0]
    if coordinates is None:
        results = np.where(np.isfinite(limits), (limits - origin) / unit, [-3.0, 3.0])
        results += np.array([-0.15, 0.15]) * np.ptp(results)
        goal = np.unique(np.concatenate([np.linspace(results[0], 0, 31), np.linspace(0, results[1], 31)]))
        coordinates = origin + goal * unit
    goal, stiffness = (coordinates - origin) / unit, _STIFFNESS
    jobs, centre = np.zeros(len(goal), int), goal
    start = profile.start[jobs]
    for _ in range(8):  # the method of multipliers
        point = profile.point_at(jobs, centre, start, stiffness)
        if not (np.abs(goal - point.position) > 1e-5).any():
            break
        stiffness *= 4
        centre, start = goal + point.slope / stiffness, point.x
    drop = point.drop + point.slope * (goal - point.position)
    reached = point.settled & (np.abs(goal - point.position) < 1e-3)
    return coordinates, np.where(reached, solution.height[0] - drop, np.nan)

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
from .._numerics.arrays import put, take
from .._numerics.bits import as_bits
from .._numerics.transforms import REAL
from .._targets import functionals
from .._targets.evaluation import TargetEstimates, arguments_by_set
from .._targets.functionals import Functional
from .context import InferenceContext, Limits, Options

# Beside the likelihood's own curvature. A stiffer penalty makes a narrow, bent valley of a nonlinear target.
_STIFFNESS = 20.0
_MAX_ROUNDS, _MAX_RECHECKS = 80, 4
# A limit further off than this is open: in logs, and in standard errors for a target without bounds.
_LOG_REACH, _PLAIN_REACH = 250.0, 1e7
# A climb that expects to gain less than this has found the profile.
_SETTLED = 1e-5
_CLIMB = Settings(max_steps=80)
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
        elif (
            structure.n_groups > 1
            and not structure.pools
            and objective.shortcuts(structure, rows).separate_groups
        ):  # the other groups add only a constant
            group = int(resolved.arguments.group[0])
            (layout, free), (structure, slots) = layout.of_group(group), structure.of_group(group)
            rows, x, start = rows.take((slice(None), [group])), x[:, free], start[:, free]
            before, after, self._held, shapes = (
                before[:, [group]],
                after[:, [group]],
                self._held[:, free],
                shapes[:, free],
            )
            index = (
                np.searchsorted(slots, arguments.index) if functional.quantity is None else arguments.index
            )
            arguments = arguments._replace(group=0 * arguments.group, index=index)
            assert isinstance(functional, Functional)
            functional = replace(functional, structure=structure)
        problem = Problem.of(objective, layout, rows)
        for attempt in (problem, problem.using(in_logs=True)):
            self._top = attempt.evaluate(sets, as_bits(before), x).height
            if np.isfinite(self._top).all():
                break
        self._problem, self._sets, self._arguments = problem.using(target=functional), sets, arguments
        self._active, self.start, self.origin = as_bits(after), start, coordinate
        self._given, self.shapes = start, shapes
        error = estimates.error(solution.cov)[sets, entries]
        if self.adrift.any():
            self._compute_starts(np.zeros(len(sets)))
            error = np.where(
                self.adrift, np.abs(self.origin) + 1e-300 if resolved.transform == REAL else 1.0, error
            )
        self.unit = error if resolved.transform == REAL else np.minimum(error, 10.0)

    def with_shapes_held(self, jobs: np.ndarray, steepness: np.ndarray) -> "PenalisedProfile":
        """These entries, which may repeat, with their absent causes' shapes held at that log steepness."""
        held = copy.copy(self)
        for name in ("_sets", "_active", "_arguments", "_given", "_top", "adrift", "origin", "unit"):
            setattr(held, name, take(getattr(self, name), jobs))
        held._held = self._held[jobs] | self.shapes[jobs]
        held._compute_starts(steepness)
        held.unit *= np.exp(-np.maximum(steepness, 0.0))  # the steeper the wall, the stiffer the penalty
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
    transform = estimates.target.transform
    if wanted is None:
        wanted = estimates.error(context.solution.cov) > 0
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
                found[jobs], never[jobs] = _furthest_crossings(
                    profile, jobs, side, options.z, transform == REAL
                )
                limits[end, sets, entries], is_open[end, sets, entries] = transform.value(found), never
    return Limits(*limits, *is_open)


def _furthest_crossings(
    profile: PenalisedProfile, jobs: np.ndarray, side: int, z: float, plain: bool
) -> Crossing:
    """The data say nothing of an absent cause's shape, so a climb can slide to one that is far from the worst.

    Any point that the likelihood allows is inside the interval. So the limit is the furthest of several searches.
    """
    found = _crossings(profile, jobs, side, z, plain)
    places = np.flatnonzero(profile.shapes[jobs].any(axis=1) & (found.coordinate != side * np.inf))
    if not len(places):
        return found

    def reached(steepness: np.ndarray) -> np.ndarray:
        """How far the limit lies (places, trials) at each steepness."""
        held = profile.with_shapes_held(np.repeat(jobs[places], steepness.shape[1]), steepness.ravel())
        far = side * _crossings(held, np.arange(steepness.size), side, z, plain).coordinate
        # These searches end short of their wall if it is very steep, or if they start far from the data.
        short = np.isinf(far) & ((steepness.ravel() > 2) | (side * held.origin < -_LOG_REACH / 2))
        return np.where(np.isnan(far) | short, -np.inf, far).reshape(steepness.shape)

    far = reached(np.tile(_STEEPNESS, (len(places), 1)))
    with np.errstate(invalid="ignore"):  # it gains speed as the shape flattens
        endless = (far.argmax(axis=1) == 0) & (far[:, 0] - far[:, 1] > far[:, 1] - far[:, 2] + 1e-3)
    best, furthest, step = _STEEPNESS[far.argmax(axis=1)], far.max(axis=1), _STEEPNESS[1] - _STEEPNESS[0]
    for halving in range(1, _HALVINGS + 1):
        trials = best[:, None] + np.array([0, -step, step]) / 2**halving
        far = np.column_stack([furthest, reached(trials[:, 1:])])
        best, furthest = trials[np.arange(len(places)), far.argmax(axis=1)], far.max(axis=1)
    furthest[endless] = np.inf
    further = ~(furthest <= side * found.coordinate[places]) & (furthest > -np.inf)
    put(found, places[further], Crossing(side * furthest[further], furthest[further] == np.inf))
    return found


def _crossings(profile: PenalisedProfile, jobs: np.ndarray, side: int, z: float, plain: bool) -> Crossing:
    """Newton's method on the root of twice the drop, which is nearly straight, inside a bracket of centres."""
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
        start[live[inside]] = point.x[inside]

        crossing = position + (z - root) * root / slope
        met = point.settled & (np.abs(root - z) < 1e-4) & (slope > 0)
        jumps = inside & (high - low < 1e-4) & (root < z - 1e-2) & (rechecks[live] >= _MAX_RECHECKS)
        # Beside a spike the likelihood has no bound, so it bounds nothing.
        spike = inside & ~point.settled & (point.drop < -1)
        lost = inside & (here > reach[live])
        # A target with no stated bounds may have some all the same, and then stays behind the penalty's centre.
        bounded = lost & plain & (position < here / 1e3)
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
    doubtful = (profile.adrift[jobs] | ~point.settled) & falls_short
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

"""Profile limits and curves, and the bounds of absent causes."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._estimators.estimator import Solution
from .._numerics.arrays import put
from .._numerics.transforms import REAL
from .._targets import constructors, functionals, targets
from .._targets.evaluation import TargetEstimates, evaluate
from .._targets.targets import ResolvedTarget
from .context import InferenceContext, Limits, Options
from .crossings import LOG_REACH, Crossing, crossings
from .penalised_profile import STIFFNESS, PenalisedProfile, stands_apart

# The logs of the shapes, relative to the data's own, at which an absent cause is tried.
_STEEPNESS, _HALVINGS = np.arange(-4.4, 6.2, 1.5), 7


def _likeness(solution: Solution, target: ResolvedTarget) -> tuple[Any, ...] | None:
    """All that an absent cause's bound depends on, if any other absent cause's would be the same."""
    structure, (groups, kept, index, *_) = solution.layout.structure, target.arguments
    group, quantity, alone = int(groups[0]), target.functional.quantity, int(kept[0]).bit_count() == 1
    if target.is_users or len(solution) > 1 or structure.terms or not structure.dependence.is_independent:
        return None
    if not alone and (quantity is not functionals.incidence or kept[0] != (1 << len(structure.families)) - 1):
        return None
    cause = int(kept[0]).bit_length() - 1 if alone else int(index[0])
    slots = structure.slot_table[group, structure.columns[cause]].tolist()
    if not (
        solution.absent[0, group, cause]
        and max(slots) < structure.n_free
        and stands_apart(solution, group, cause)
    ):
        return None
    return (
        group,
        structure.families[cause],
        quantity or slots.index(index[0]),
        alone,
        target.arguments._replace(kept=None, index=None).key,
    )


def _is_idle_when_absent(solution: Solution, estimates: TargetEstimates) -> bool:
    """Whether the target is a parameter, and another can send its cause's hazard to 0 whatever its value."""
    structure, arguments = solution.layout.structure, estimates.target.arguments
    if not estimates.target.is_parameter:
        return False
    if arguments.index[0] in structure.joint_slots:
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
    among_all = target.arguments.kept[0] == (1 << len(solution.layout.causes)) - 1
    if target.arguments.age is not None or not (
        _likeness(solution, target) and among_all and target.functional.quantity is functionals.incidence
    ):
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
    last = constructors.survival(rows.time[rows.has_units()].max(), group=groups[group] if groups else None)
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
    found = wall or crossings(profile, jobs, side, z, plain)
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
        far = side * crossings(held, np.arange(steepness.size), side, z, plain, beaten).coordinate
        # These searches end short of their wall if it is very steep, or if they start far from the data.
        short = np.isinf(far) & ((steepness.ravel() > 2) | (side * held.origin < -LOG_REACH / 2))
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
    goal, stiffness = (coordinates - origin) / unit, STIFFNESS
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

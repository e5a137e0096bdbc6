"""Profile limits and curves: for regular targets, and for those whose own method gave way."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._estimators.estimator import Solution
from .._numerics.arrays import take
from .._targets import constructors, functionals, targets
from .._targets.evaluation import TargetEstimates, evaluate
from .._targets.targets import ResolvedTarget
from .context import InferenceContext, Limits, Options
from .crossings import crossings
from .irregular import is_flat
from .penalised_profile import STIFFNESS, OtherStart, PenalisedProfile, stands_apart
from .region import NearbyPoints, as_points, is_at_failure, stays_held, wald_points
from .unseen import furthest_crossings

_SIDES = {"lower": -1, "upper": 1}
# A curve has this many points on each side of its origin. It reaches this share past the limits, or this many units.
_CURVE_POINTS, _CURVE_MARGIN, _CURVE_REACH = 31, 0.15, 3.0
_MULTIPLIER_ROUNDS = 8


class _Furthest(NamedTuple):
    """What some nearby points show of one side of a target, with one entry a job."""

    attained: np.ndarray  # the furthest that the target lies at any of them, times the side
    promised: np.ndarray  # the furthest of their Wald limits, among those at which it has a slope
    start: OtherStart  # the point that has that limit


def profile_limits(context: InferenceContext, estimates: TargetEstimates, options: Options) -> Limits:
    """Where the profile falls z^2 / 2 below its maximum, for all the entries that have a variance."""
    wanted = estimates.error(context.solution.cov) > 0
    return _as_limits(estimates, *_from_estimate(context, estimates, options, wanted, options.z))


def likelihood_limits(
    context: InferenceContext, estimates: TargetEstimates, options: Options, wanted: np.ndarray, z: float
) -> Limits:
    """Where the profile falls z^2 / 2, for `wanted` entries that may have no estimate, slope or variance."""
    solution = context.solution
    unseen = estimates.on_edge | estimates.on_ridge
    searched = wanted & (unseen | (estimates.error(solution.cov) > 0))

    def search() -> tuple[np.ndarray, np.ndarray]:
        return _from_estimate(context, estimates, options, searched, z)

    if likeness := _likeness(solution, estimates.target):
        key = (*likeness, searched.tolist(), options.side, options.tail, z)
        ends, is_open = (found.copy() for found in context.remembered(key, search))
    else:
        ends, is_open = search()
    ends[:, wanted & ~searched] = estimates.coordinate[wanted & ~searched]
    sets, entries = np.nonzero(wanted & ~unseen)
    for end, (name, side) in enumerate(_SIDES.items()):
        if len(sets) and options.side in ("both", name):
            far, never = _from_other_starts(context, estimates, sets, entries, side, z)
            further = ~(far <= side * ends[end, sets, entries]) & (far > -np.inf)
            place = (end, sets[further], entries[further])
            ends[place], is_open[place] = side * far[further], never[further]
    limits = _as_limits(estimates, ends, is_open)
    # An infinite estimate, such as the mean of a heavy tail, leaves its own side open.
    endless = np.isinf(estimates.value) & (limits.lower < limits.upper)
    return limits._replace(upper_open=limits.upper_open | (endless & np.isinf(limits.upper)))


def rough_limits(
    context: InferenceContext, estimates: TargetEstimates, options: Options, wanted: np.ndarray
) -> Limits:
    """For a flat target of an estimator without a profile: its range over points near the estimate."""
    solution, (sets, entries) = context.solution, np.nonzero(wanted)
    ends = np.stack([estimates.coordinate] * 2)
    for points in (context.region(options.z).points(sets), _all_wald_points(solution, sets, options.z)):
        for end, side in enumerate(_SIDES.values()):
            best = _best(solution, estimates.target, points, sets, entries, side, options.z)
            ends[end, sets, entries] = side * np.max([side * ends[end, sets, entries], *best[:2]], axis=0)
    lower, upper = estimates.target.transform.value(ends)
    return Limits(lower, upper, np.isinf(lower) & (lower < upper), np.isinf(upper) & (lower < upper))


def lowest_points(solution: Solution, target: ResolvedTarget, z: float) -> np.ndarray:
    """One fit's parameters (entries, free) at the lower limit of each entry, or NaN where that is open."""
    estimates, entries = evaluate(solution, target), np.arange(len(target.arguments.index))
    profile = PenalisedProfile(solution, estimates, np.zeros_like(entries), entries)
    with np.errstate(all="ignore"):
        found = furthest_crossings(profile, entries, -1, z)
    x = solution.x.repeat(len(entries), axis=0)
    x[:, profile.slots] = found.x
    return np.where(np.isfinite(found.coordinate)[:, None], x, np.nan)


def _as_limits(estimates: TargetEstimates, ends: np.ndarray, is_open: np.ndarray) -> Limits:
    return Limits(*estimates.target.transform.value(ends), *is_open)


def _from_estimate(
    context: InferenceContext, estimates: TargetEstimates, options: Options, wanted: np.ndarray, z: float
) -> tuple[np.ndarray, np.ndarray]:
    """The limits' coordinates (2, sets, entries), and whether each is open. Parameters on a boundary stay there."""
    ends = np.full((2, *wanted.shape), np.nan)
    is_open = np.zeros(ends.shape, bool)
    if not wanted.any():
        return ends, is_open
    sets, entries = np.nonzero(wanted)
    profile = PenalisedProfile(context.solution, estimates, sets, entries)
    unbounded = estimates.on_edge[sets, entries] & _is_free_when_absent(context.solution, estimates.target)
    for end, (name, side) in enumerate(_SIDES.items()):
        if options.side in ("both", name):
            # An estimate at the end of its range is its own limit on that side.
            jobs = np.flatnonzero((estimates.coordinate[sets, entries] != side * np.inf) & ~unbounded)
            found, never = np.full(len(sets), side * np.inf), np.isnan(estimates.value[sets, entries])
            steepest = (
                _risk_of_steepest(context, estimates.target, options, z) if side > 0 and len(jobs) else None
            )
            found[jobs], never[jobs], _ = furthest_crossings(profile, jobs, side, z, steepest)
            ends[end, sets, entries], is_open[end, sets, entries] = found, never
    return ends, is_open


def _from_other_starts(
    context: InferenceContext,
    estimates: TargetEstimates,
    sets: np.ndarray,
    entries: np.ndarray,
    side: int,
    z: float,
) -> tuple[np.ndarray, np.ndarray]:
    """How far out, times the side, searches from other points take each limit, and whether it is open."""
    solution, own = context.solution, side * estimates.coordinate[sets, entries]
    error = np.nan_to_num(estimates.error(solution.cov)[sets, entries])
    best = _best(solution, estimates.target, context.region(z).points(sets), sets, entries, side, z)
    flat = np.flatnonzero(is_flat(solution, estimates)[sets, entries] & (best.promised == -np.inf))
    if len(flat):  # it may have a slope where some other parameter is at a Wald limit
        points = _all_wald_points(solution, sets[flat], z)
        other = _best(solution, estimates.target, points, sets[flat], entries[flat], side, z)
        # Those points may lie outside the region, so they count only for a target that has no slope anywhere.
        attained = np.where(other.promised > -np.inf, -np.inf, other.attained)
        best.attained[flat], best.promised[flat] = np.maximum(best.attained[flat], attained), other.promised
        for values, others in zip(best.start, other.start, strict=True):
            values[flat] = others

    far, never = best.attained, np.zeros(len(sets), bool)
    # A search is futile if it would only run back to a flat estimate, or into a failure time.
    futile = (best.promised <= own + z * error) & ((error == 0) | is_at_failure(solution)[sets].any(axis=1))
    jobs = np.flatnonzero((best.promised > -np.inf) & (far < np.inf) & ~futile)
    if len(jobs):
        profile = PenalisedProfile(solution, estimates, sets[jobs], entries[jobs], take(best.start, jobs))
        found = crossings(profile, np.arange(len(jobs)), side, z)
        far[jobs], never[jobs] = np.fmax(far[jobs], side * found.coordinate), found.never
    return far, never


def _all_wald_points(solution: Solution, sets: np.ndarray, z: float) -> NearbyPoints:
    return wald_points(solution, np.unique(sets), np.arange(solution.x.shape[1]), z)


def _best(
    solution: Solution,
    target: ResolvedTarget,
    points: NearbyPoints,
    sets: np.ndarray,
    entries: np.ndarray,
    side: int,
    z: float,
) -> _Furthest:
    there = evaluate(as_points(solution, points.sets, points.x), target)
    far, error = (
        np.where(np.isnan(there.coordinate), -np.inf, side * there.coordinate),
        there.error(points.cov),
    )
    limit = np.where((there.gradient != 0).any(axis=-1), far + z * points.spare[:, None] * error, np.nan)
    limit = np.where(np.isfinite(limit), limit, -np.inf)
    attained, promised = np.full((2, len(solution), far.shape[1]), -np.inf)
    np.maximum.at(attained, points.sets, far)
    np.maximum.at(promised, points.sets, limit)
    point, entry = np.nonzero((limit == promised[points.sets]) & (limit > -np.inf))
    chosen = np.full(promised.shape, -1)
    chosen[points.sets[point], entry] = point

    start = OtherStart(solution.x[sets], stays_held(solution)[sets], np.ones(len(sets)))
    jobs = np.flatnonzero(chosen[sets, entries] >= 0)
    point, entry = chosen[sets[jobs], entries[jobs]], entries[jobs]
    start.x[jobs], start.held[jobs, points.slot[point]] = points.x[point], False
    # The error there leaves out that of the parameter that was moved, which its slope stands in for.
    moved = np.abs(there.gradient[point, entry, points.slot[point]])
    start.error[jobs] = np.where(error[point, entry] > 0, error[point, entry], moved / z)
    return _Furthest(attained[sets, entries], promised[sets, entries], start)


def _likeness(solution: Solution, target: ResolvedTarget) -> tuple[object, ...] | None:
    """All that an absent cause's bound depends on, if any other absent cause's would be the same."""
    structure, arguments, quantity = solution.layout.structure, target.arguments, target.functional.quantity
    if target.is_users or len(solution) > 1 or structure.terms or not structure.dependence.is_independent:
        return None
    group, kept, index = (int(values[0]) for values in (arguments.group, arguments.kept, arguments.index))
    alone = kept.bit_count() == 1
    if not alone and (quantity is not functionals.incidence or kept != (1 << len(structure.families)) - 1):
        return None
    cause = kept.bit_length() - 1 if alone else index
    slots = structure.slot_table[group, structure.columns[cause]].tolist()
    if not solution.absent[0, group, cause] or max(slots) >= structure.n_free:
        return None
    if not stands_apart(solution, group, cause) or (target.is_parameter and index not in slots):
        return None
    question = arguments._replace(kept=0 * arguments.kept, index=0 * arguments.index).key
    return group, structure.families[cause], quantity or slots.index(index), alone, question


def _is_free_when_absent(solution: Solution, target: ResolvedTarget) -> bool:
    """Whether the target is a parameter, and another can send its cause's hazard to 0 whatever its value."""
    structure, arguments = solution.layout.structure, target.arguments
    if not target.is_parameter or arguments.index[0] in structure.joint_slots:
        return False
    cause = int(arguments.kept[0]).bit_length() - 1
    slots = structure.slot_table[arguments.group[0], structure.columns[cause]]
    vanishing = slots[list(structure.families[cause].vanishing)]
    unshared = structure.uses_slot.sum(axis=(0, 1))[vanishing] == 1
    return bool((unshared & (vanishing != arguments.index[0]) & (vanishing < structure.n_free)).any())


def _risk_of_steepest(
    context: InferenceContext, target: ResolvedTarget, options: Options, z: float
) -> float | None:
    """The upper limit's coordinate for the relative risk of an absent Weibull of very steep shape.

    At no cost in likelihood it can end every unit that outlives the data. Its risk is then their survival.
    """
    solution, arguments = context.solution, target.arguments
    among_all = arguments.kept[0] == (1 << len(solution.layout.causes)) - 1
    is_risk = target.functional.quantity is functionals.incidence and arguments.at.tolist() == [np.inf]
    if not (is_risk and among_all and arguments.age is None and _likeness(solution, target)):
        return None
    law, group = solution.layout.structure.families[arguments.index[0]].power_law, arguments.group[0]
    if law is None or law.shape is None:
        return None
    rows, groups = solution.rows.take((0, group)), solution.layout.groups
    last = constructors.survival(rows.time[rows.has_units()].max(), group=groups[group] if groups else None)
    survival = evaluate(solution, targets.resolve(last, solution.layout))
    wanted = survival.error(solution.cov) > 0
    upper = likelihood_limits(context, survival, replace(options, side="upper"), wanted, z).upper
    return float(target.transform.coordinate(upper.item())) if 0 < upper.item() < 1 else None


def profile_curve(
    context: InferenceContext,
    estimates: TargetEstimates,
    coordinates: np.ndarray | None,
    limits: np.ndarray,
    z: float,
) -> tuple[np.ndarray, np.ndarray]:
    """One fit's profile log-likelihood at these coordinates, or on a grid that reaches past those of `limits`."""
    solution, first = context.solution, np.zeros(1, int)
    has_no_slope = (is_flat(solution, estimates) | estimates.on_boundary).item()
    profiles = [] if has_no_slope else [PenalisedProfile(solution, estimates, first, first)]
    if (has_no_slope or solution.held.any()) and not np.isnan(estimates.coordinate).item():
        # The profile may have several branches, so it is climbed from each nearby point at which there is a slope.
        for points in (context.region(z).points(first), _all_wald_points(solution, first, z)):
            each = [take(points, [place]) for place in range(len(points.sets))]
            tried = [_best(solution, estimates.target, one, first, first, 1, z) for one in each]
            if starts := [best.start for best in tried if best.promised[0] > -np.inf]:
                profiles += [
                    PenalisedProfile(solution, estimates, first, first, start) for start in starts[::2]
                ]
                break
    if not profiles:
        raise InputError(
            "The target does not change with the parameters near the estimate, so it has no profile."
        )
    if coordinates is None:
        origin, unit = profiles[0].origin[0], profiles[0].unit[0]
        ends = np.where(np.isfinite(limits), (limits - origin) / unit, [-_CURVE_REACH, _CURVE_REACH])
        ends += np.array([-_CURVE_MARGIN, _CURVE_MARGIN]) * np.ptp(ends)
        halves = [np.linspace(ends[0], 0, _CURVE_POINTS), np.linspace(0, ends[1], _CURVE_POINTS)]
        coordinates = origin + np.unique(np.concatenate(halves)) * unit
    return coordinates, solution.objective_value[0] - np.fmin.reduce(
        [_drops(own, coordinates) for own in profiles]
    )


def _drops(profile: PenalisedProfile, coordinates: np.ndarray) -> np.ndarray:
    """The first job's drop at each coordinate, by the method of multipliers. NaN where it was not reached."""
    goal, stiffness = (coordinates - profile.origin[0]) / profile.unit[0], STIFFNESS
    jobs, centre = np.zeros(len(goal), int), goal
    start = profile.start[jobs]
    for _ in range(_MULTIPLIER_ROUNDS):
        point = profile.point_at(jobs, centre, start, stiffness)
        if not (np.abs(goal - point.position) > 1e-5).any():
            break
        stiffness *= 4
        centre, start = goal + point.slope / stiffness, point.x
    reached = point.settled & (np.abs(goal - point.position) < 1e-3)
    return np.where(reached, point.drop + point.slope * (goal - point.position), np.nan)

"""Where an interval method cannot hold, so that its limits give way to the likelihood's."""

from enum import IntEnum

import numpy as np

from .._estimators.estimator import Solution
from .._families.support import Threshold
from .._model.regressions.regression import HAZARD
from .._targets.evaluation import TargetEstimates, evaluate
from .context import InferenceContext, Limits, Options
from .region import as_points, is_at_failure, is_impossible, is_threshold, wald_points

# A target whose correlation with a threshold is above this is little more than that threshold.
_LIKE_A_THRESHOLD = 0.99
# A target does not depend on a parameter that moves it by less than this many standard errors.
_UNMOVED = 1e-3
# How far inside a failure time a threshold's limit is put, in logs, so that rounding cannot take it past.
_JUST_INSIDE = 1e-13


class Irregularity(IntEnum):
    """Why a method's own limits do not hold for an entry of a target."""

    NONE = 0
    ABSENT = 1  # it rests on a cause that was not seen
    RIDGE = 2  # it runs off with a coefficient, as for a category with no failure
    BOUNDARY = 3  # it is a parameter on its boundary, or moves when one leaves it
    FLAT = 4  # it has no slope at the estimate
    THRESHOLD = 5  # a threshold that the data allow could pass it, or its Wald limit is impossible


def irregularities(
    context: InferenceContext, estimates: TargetEstimates, options: Options, *, resamples: bool
) -> np.ndarray:
    """For each set and entry. A method that `resamples` sees for itself how far the parameters can move."""
    found = np.zeros(estimates.coordinate.shape, np.int8)
    found[is_flat(context.solution, estimates)] = Irregularity.FLAT
    found[estimates.on_boundary] = Irregularity.BOUNDARY
    found[estimates.on_edge] = Irregularity.ABSENT
    found[estimates.on_ridge] = Irregularity.RIDGE
    if resamples or not (context.solution.held.any() or context.solution.layout.structure.thresholds):
        return found
    error = estimates.error(context.solution.cov)
    regular = (found == Irregularity.NONE) & (error > 0)
    hidden = _hidden_slots(context.solution, estimates) & regular[..., None]
    if context.solution.layout.structure.thresholds and regular.any():
        near = _turns_flat(context.solution, estimates, options.z) | _is_past_failure(
            context.solution, estimates, regular, options.z
        )
        found[regular & near] = Irregularity.THRESHOLD
    if hidden.any():
        points = context.region(options.z).points(np.flatnonzero(hidden.any(axis=(1, 2))))
        there, each = (
            evaluate(as_points(context.solution, points.sets, points.x), estimates.target),
            points.sets,
        )
        matters = hidden[each, :, points.slot]
        held = context.solution.held[each, points.slot][:, None]
        moves = ~(np.abs(there.coordinate - estimates.coordinate[each]) <= _UNMOVED * error[each])
        has_slope = there.gradient[np.arange(len(each)), :, points.slot] != 0
        for reason, cases in (
            (Irregularity.THRESHOLD, ~held & has_slope),
            (Irregularity.BOUNDARY, held & moves),
        ):
            point, entry = np.nonzero(matters & cases)
            found[each[point], entry] = reason
    return found


def is_flat(solution: Solution, estimates: TargetEstimates) -> np.ndarray:
    """The entries that have no slope at the estimate, though other values of the parameters might move them."""
    no_slope = (estimates.error(solution.cov) == 0) | (np.isinf(estimates.coordinate) & ~estimates.on_edge)
    return no_slope & ~estimates.target.is_constant(solution.layout.structure.n_free)


def rests_on_no_failure(solution: Solution, estimates: TargetEstimates, reasons: np.ndarray) -> np.ndarray:
    """The entries that are bounded only by the failures that did not happen.

    Among them is a threshold that is estimated as the first failure, since none came before it.
    """
    at_failure = estimates.on_boundary & is_at_failure(solution).any(axis=1, keepdims=True)
    return np.isin(reasons, (Irregularity.ABSENT, Irregularity.RIDGE)) | at_failure


def short_of_failures(solution: Solution, estimates: TargetEstimates, limits: Limits) -> Limits:
    """The limits, with those of a target that depends on one threshold alone kept where the likelihood is not 0."""
    target, n_slopes = estimates.target, (estimates.gradient != 0).sum(axis=-1)
    for threshold in solution.layout.structure.thresholds:
        slot = threshold.position
        alone = (estimates.gradient[..., slot] != 0) & (n_slopes == 1)
        if target.is_parameter:
            alone |= target.arguments.index == slot
        x = solution.x.copy()
        x[:, slot] = _last_possible(solution, threshold)
        sets = np.flatnonzero(alone.any(axis=1) & np.isfinite(x[:, slot]) & ~is_at_failure(solution)[:, slot])
        end = np.full(alone.shape, np.nan)
        end[sets] = evaluate(as_points(solution, sets, x[sets]), target).value
        above = alone & (estimates.value < end) & (end < limits.upper)
        below = alone & (estimates.value > end) & (end > limits.lower)
        limits = limits._replace(
            lower=np.where(below, end, limits.lower),
            upper=np.where(above, end, limits.upper),
            lower_open=limits.lower_open & ~below,
            upper_open=limits.upper_open & ~above,
        )
    return limits


def _hidden_slots(solution: Solution, estimates: TargetEstimates) -> np.ndarray:
    """The slots (sets, entries, free) whose uncertainty is missing from the target's standard error."""
    below_threshold = is_threshold(solution) & (estimates.gradient == 0) & (not estimates.target.is_parameter)
    return solution.held[:, None] | below_threshold


def _turns_flat(solution: Solution, estimates: TargetEstimates, z: float) -> np.ndarray:
    """Whether the target loses its slope in a threshold within that threshold's Wald limits."""
    found = np.zeros(estimates.coordinate.shape, bool)
    if estimates.target.is_parameter:
        return found
    points = wald_points(solution, np.arange(len(solution)), np.flatnonzero(is_threshold(solution)), z)
    there = evaluate(as_points(solution, points.sets, points.x), estimates.target)
    flat = np.isinf(there.coordinate) | (there.gradient[np.arange(len(points.sets)), :, points.slot] == 0)
    np.logical_or.at(found, points.sets, flat & (estimates.gradient[points.sets, :, points.slot] != 0))
    return found


def _is_past_failure(
    solution: Solution, estimates: TargetEstimates, wanted: np.ndarray, z: float
) -> np.ndarray:
    """For a target that is much like a threshold: whether the likelihood is 0 at one of its Wald limits."""
    slots, target = np.flatnonzero(is_threshold(solution)), estimates.target
    step = estimates.gradient @ solution.cov / estimates.error(solution.cov)[..., None]
    if target.is_parameter or target.is_users:
        concerned = estimates.gradient[..., slots] != 0
    else:
        correlation = step[..., slots] / np.sqrt(solution.cov[:, slots, slots])[:, None]
        concerned = np.abs(correlation) > _LIKE_A_THRESHOLD
    found = np.zeros(wanted.shape, bool)
    sets, entries = np.nonzero(wanted & concerned.any(axis=-1))
    for side in (-1, 1) if len(sets) else ():
        found[sets, entries] |= is_impossible(
            solution, sets, solution.x[sets] + side * z * step[sets, entries]
        )
    return found


def _last_possible(solution: Solution, threshold: Threshold) -> np.ndarray:
    """The coordinate in each set past which the threshold makes some row impossible. NaN if covariates move it."""
    structure, rows = solution.layout.structure, solution.rows
    users = structure.uses_slot[..., threshold.position]
    roles = {
        role for j in np.flatnonzero(users.any(axis=0)) for role, _ in structure.families[j].coefficients
    }
    if roles - {HAZARD}:
        return np.full(len(solution), np.nan)
    if threshold.side < 0:  # the first failure that no other cause could explain
        candidates = structure.cells(rows.counted_candidates()) & ~solution.absent[:, :, None]
        own = candidates.any(axis=-1) & ~(candidates & ~users[:, None]).any(axis=-1)
        time = rows.time.min(axis=(1, 2), where=own, initial=np.inf)
    else:  # the last time at which a unit was seen running
        running = rows.time if rows.after is None else np.fmin(rows.after, rows.time)
        time = running.max(
            axis=(1, 2), where=rows.has_units() & users.any(axis=1, keepdims=True), initial=0.0
        )
    log_end = np.log(time) + threshold.side * _JUST_INSIDE
    return threshold.coordinate(structure.transforms[threshold.position], log_end)

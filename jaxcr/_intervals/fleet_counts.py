"""The failures to expect in a fleet, with prediction limits that hold at thresholds, boundaries and unseen causes.

Arrays of counts have a last axis with one entry for each cause, and then one for any cause.
"""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import jax
import numpy as np

from .._estimators.estimator import Solution
from .._estimators.points import AGREEMENT, Points
from .._estimators.status import CONVERGED
from .._numerics.arrays import take
from .._targets import functionals
from .._targets.evaluation import has_runaway_coefficient
from .._targets.functionals import Arguments, Functional
from .._targets.horizons import NEVER, FailureChances, RunningUnits, failure_chances
from .._targets.targets import SURVIVAL, ResolvedTarget
from . import prediction
from .profile import lowest_points
from .region import LikelihoodRegion, as_points, is_at_failure, is_threshold

# On a ridge, a cause's hazard is on its way to 0 if its integral is below the first of these at one of the two
# points, and below the second at both. They are logs.
_VANISHING, _SMALL = math.log(1e-5), math.log(1e-2)
# An unseen cause's worst case is found for units at these quantiles of age, and serves those between them.
_AGES_TRIED = np.linspace(0.0, 1.0, 4)
# A worst case serves a unit if it raises the unit's log hazard by this much over the estimate's.
_RAISED = 5.0


class FleetCounts(NamedTuple):
    """Arrays (horizons, causes + 1)."""

    expected: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    upper_if_none: np.ndarray  # the upper limit if the causes that were not seen never occur
    unseen: np.ndarray  # (units, causes): whether the data give no sign of the cause for such a unit
    unbounded: bool  # whether some such cause could end all the units that it threatens


class _Case(NamedTuple):
    """Values of the parameters under which the limits are found."""

    x: np.ndarray
    cov: np.ndarray
    tail: float  # what is left of the chance of a miss
    groups: np.ndarray  # whether each group's forecast differs from that at the estimate


def fleet_counts(
    solution: Solution, units: RunningUnits, weight: np.ndarray, horizons: np.ndarray, tail: float
) -> FleetCounts:
    """For one fit, and `weight` units of each kind. Each limit misses with a chance of about `tail`."""
    n_causes, groups = len(solution.layout.causes), np.unique(units.group)
    # The whole fleet comes first. Its groups are forecast too, so that it is never less than one of them.
    parts = [np.ones(len(weight), bool), *(units.group == group for group in groups if len(groups) > 1)]
    at_estimate, unseen = _determined_chances(solution, units, horizons)
    chance = _as_chances(at_estimate.coordinate[..., : n_causes + 1])
    expected = np.stack([np.clip(weight[part] @ chance[:, part], 0, weight[part].sum()) for part in parts])

    lower, upper = np.full(expected.shape, np.inf), np.zeros(expected.shape)
    for case in _cases(solution, groups, tail):
        there = at_estimate
        if (case.x != solution.x[0]).any():
            found = failure_chances(as_points(solution, np.zeros(1, int), case.x[None]), units, horizons)
            there = _cleaned(solution, found, unseen, np.isnan(at_estimate.coordinate))
        for place, part in enumerate(parts):
            if case.groups[units.group[part]].any():
                own = take(there, (slice(None), part))
                limits = _seen_limits(solution, own, units.group[part], weight[part], unseen[:, part], case)
                lower[place], upper[place] = (
                    np.minimum(lower[place], limits[0]),
                    np.maximum(upper[place], limits[1]),
                )

    with_unseen, worst = upper.copy(), _unseen_chances(solution, units, horizons, unseen, tail)
    for place, part in enumerate(parts if unseen.any() else ()):
        more = _unseen_limits(worst[:, part], weight[part], tail)
        # The two counts are independent, so their distances from what is expected add in squares.
        together = np.ceil(expected[place] + np.hypot(upper[place] - expected[place], more) - 1e-9)
        with_unseen[place] = np.where(more > 0, np.minimum(together, round(weight[part].sum())), upper[place])
    lower, upper, with_unseen = map(_at_least_its_parts, (lower, upper, with_unseen))
    unbounded = bool((worst == np.inf).any())
    return FleetCounts(expected[0], lower, with_unseen, upper, np.max(unseen, axis=0), unbounded)


def _at_least_its_parts(limits: np.ndarray) -> np.ndarray:
    """The whole fleet's limits, from (parts, horizons, causes + 1). One that is not determined remains NaN."""
    whole = np.where(np.isnan(limits[0]), np.nan, np.fmax.reduce(limits))
    whole[:, -1] = np.where(np.isnan(whole[:, -1]), np.nan, np.fmax.reduce(whole, axis=1))
    return whole


def _as_chances(coordinate: np.ndarray) -> np.ndarray:
    return np.where(coordinate < NEVER, 0.0, prediction.chances(coordinate))


def _determined_chances(
    solution: Solution, units: RunningUnits, horizons: np.ndarray
) -> tuple[FailureChances, np.ndarray]:
    """The chances, with NaN where the fit does not determine them, and the causes that it estimates as absent.

    The second is (horizons, units, causes).
    """
    found, n_causes = failure_chances(solution, units, horizons), len(solution.layout.causes)
    unseen = np.tile(solution.absent[0, units.group], (len(horizons), 1, 1))
    unknown = np.zeros(found.coordinate.shape, bool)
    if solution.has_rival[0]:
        rival = as_points(solution, np.zeros(1, int), solution.alternative)
        other = failure_chances(rival, units, horizons).coordinate
        unknown = (np.abs(other - found.coordinate) > AGREEMENT) & (found.coordinate > NEVER)
        if has_runaway_coefficient(solution)[0]:
            least, most = np.sort([own[..., n_causes + 1 :] for own in (found.coordinate, other)], axis=0)
            running_off = (unknown[..., n_causes + 1 :] | (least < NEVER)) & solution.on_ridge[0, units.group]
            vanishes = running_off & (least < _VANISHING) & (most < _SMALL)
            unknown[..., n_causes] &= ~vanishes.any(axis=-1) | (unknown[..., :n_causes] & ~vanishes).any(
                axis=-1
            )
            unseen |= vanishes
    unknown[:, solution.unsolved[0, units.group].any(axis=1)] = True
    return _cleaned(solution, found, unseen, unknown), unseen


def _cleaned(
    solution: Solution, found: FailureChances, unseen: np.ndarray, unknown: np.ndarray
) -> FailureChances:
    """With a chance of 0 for a cause that was not seen, and NaN for a chance that is unknown."""
    (coordinate, gradient), of_any, acting = found, unseen.shape[-1], ~unseen
    # The only cause that acts has the system's chance, which keeps its digits near 1.
    horizon, unit, cause = np.nonzero(acting & (acting.sum(axis=-1, keepdims=True) == 1))
    for values in (coordinate, gradient):
        values[horizon, unit, cause] = values[horizon, unit, of_any]
    coordinate[unknown] = np.nan
    coordinate[np.concatenate([unseen, unseen.all(axis=-1, keepdims=True), unseen], axis=-1)] = NEVER - 1
    idle = solution.lost[0, : gradient.shape[-1]] | (solution.held[0] & ~solution.inert[0])
    return FailureChances(coordinate, np.where(idle | (coordinate < NEVER)[..., None], 0.0, gradient))


def _cases(solution: Solution, groups: np.ndarray, tail: float) -> Iterator[_Case]:
    """The estimate, and the points of the likelihood region along each threshold or parameter on a boundary.

    Standard errors say nothing useful of those parameters, so each case takes its own as known. It has used up some
    of the drop that the level allows, and its limits get only the rest.
    """
    structure, cov = solution.layout.structure, solution.cov[0]
    for slot in np.flatnonzero(is_threshold(solution)):
        if cov[slot, slot] > 0:
            cov = cov - np.outer(cov[slot], cov[slot]) / cov[slot, slot]
    yield _Case(solution.x[0], cov, tail, np.ones(structure.n_groups, bool))
    z = -NormalDist().inv_cdf(tail)
    # A threshold at the first failure is bounded only by there being none before it.
    reach = math.sqrt(-2 * math.log(tail)) if is_at_failure(solution).any() else z
    points = LikelihoodRegion(solution, reach).points(np.zeros(1, int))
    for slot, x, own_cov, spare in zip(points.slot, points.x, points.cov, points.spare, strict=True):
        if (moved := structure.uses_slot[..., slot].max(axis=1))[groups].any():
            yield _Case(x, own_cov, NormalDist().cdf(-z * spare), moved)


def _seen_limits(
    solution: Solution,
    found: FailureChances,
    groups: np.ndarray,
    weight: np.ndarray,
    unseen: np.ndarray,
    case: _Case,
) -> np.ndarray:
    """The lower and upper limits (2, horizons, causes + 1) for the failures of the causes that were seen."""
    rows, n_causes = solution.rows.take((0, np.unique(groups))), unseen.shape[-1]
    counts, candidates = rows.unit_counts(), solution.layout.structure.cells(rows.counted_candidates())
    failures = [*(counts[..., None] * candidates).sum(axis=(0, 1)), counts[candidates.any(axis=-1)].sum()]
    limits = np.zeros((2, len(unseen), n_causes + 1))
    for horizon, (coordinate, gradient) in enumerate(zip(*found, strict=True)):
        seen = np.flatnonzero(~unseen[horizon].all(axis=0)).tolist()
        for index in [*seen, n_causes] if len(seen) > 1 else seen:
            # Among rivals a cause's chance levels off, and its slope then hides the doubt about its own hazard.
            entries = [index, n_causes + 1 + index] if len(seen) > 1 and index < n_causes else [index]
            chance, each = _as_chances(coordinate[:, index]), []
            for entry in entries:
                most = np.minimum(chance / prediction.chances(coordinate[:, entry]), 1.0)
                fleet = prediction.UnitChances(coordinate[:, entry], gradient[:, entry], weight, most)
                each.append(prediction.prediction_limits(fleet, case.cov, failures[index], case.tail))
            limits[:, horizon, index] = np.min(each), np.max(each)
        if len(seen) == 1:
            limits[:, horizon, n_causes] = limits[:, horizon, seen[0]]
    return limits


def _unseen_limits(worst: np.ndarray, weight: np.ndarray, tail: float) -> np.ndarray:
    """The upper limits (horizons, causes + 1) for the failures of the causes that were not seen.

    Seeing none bounds the sum of those causes, so for any cause each unit takes the worst of them.
    """
    worst = np.concatenate([worst, worst.max(axis=-1, keepdims=True)], axis=-1)
    limits = np.zeros((len(worst), worst.shape[-1]))
    for horizon, index in np.ndindex(limits.shape):
        own = worst[horizon, :, index]
        bounded = np.isfinite(own)
        limits[horizon, index] = round(weight[own == np.inf].sum())
        limits[horizon, index] += prediction.unseen_limit(own[bounded], weight[bounded], tail)
    return limits


def _unseen_chances(
    solution: Solution,
    units: RunningUnits,
    horizons: np.ndarray,
    unseen: np.ndarray,
    tail: float,
) -> np.ndarray:
    """The largest coordinates (horizons, units, causes) under which seeing no failure had a chance of `tail`.

    They are minus infinity for a cause that was seen, and infinity where the data set no bound.
    """
    worst, z = np.full(unseen.shape, -np.inf), math.sqrt(-2 * math.log(tail))
    for group in np.unique(units.group[unseen.any(axis=(0, 2))]):
        threatened = unseen & (units.group == group)[:, None]
        for place, cause in np.argwhere(threatened.any(axis=1)):
            some = threatened[place, :, cause]
            worst[place, some, cause] = _worst_case(solution, take(units, some), cause, horizons[place], z)
    return worst


def _worst_case(solution: Solution, units: RunningUnits, cause: int, horizon: float, z: float) -> np.ndarray:
    """`_unseen_chances` for one cause and horizon, and units of one group."""
    group, horizons = units.group[0], np.array([horizon])
    unbounded = np.full(len(units.age), np.inf)
    if not solution.estimator.objective.is_likelihood or _may_jump(solution, units, cause, horizon):
        return unbounded
    status = as_points(solution, np.zeros(1, int), solution.x).cell_status
    status[0, group, cause] = CONVERGED
    floor = failure_chances(solution, units, horizons).coordinate[0, :, cause] + _RAISED
    worst, waiting = np.full(len(units.age), -np.inf), np.arange(len(units.age))
    # One round is enough unless several categories had no failure: a worst case for one leaves the others at 0.
    while len(waiting):
        tried = waiting[_representatives(take(units, waiting))]
        x = lowest_points(solution, _survival(solution, take(units, tried), cause, horizon), z)
        if np.isnan(x).any():
            return unbounded
        for point in x:
            found = failure_chances(Points.at(solution.layout, point[None], status), units, horizons)
            worst = np.fmax(worst, found.coordinate[0, :, cause])
        waiting = np.setdiff1d(waiting[worst[waiting] < floor[waiting]], tried)
        if solution.absent[0, group, cause]:
            break
    return np.where(worst == -np.inf, np.inf, worst)


def _may_jump(solution: Solution, units: RunningUnits, cause: int, horizon: float) -> bool:
    """Whether a cause of unknown shape could strike all at once, at an age that no unit in the data reached."""
    structure, group = solution.layout.structure, units.group[0]
    own = structure.columns[cause][: len(structure.families[cause].baseline.params)]
    rows = solution.rows.take((0, group))
    longest = rows.time.max(where=rows.has_units(), initial=0.0)
    return (
        solution.lost[0, structure.slot_table[group, own]].sum() > 1 and units.age.max() + horizon > longest
    )


def _representatives(units: RunningUnits) -> np.ndarray:
    """The positions of a few units that span the ages, and the range of each term."""
    by_age = np.argsort(units.age)[np.round(_AGES_TRIED * (len(units.age) - 1)).astype(int)]
    extremes = [
        end for values in jax.tree.leaves(units.conditions) for end in (values.argmin(), values.argmax())
    ]
    return np.unique([*by_age, *extremes])


def _survival(solution: Solution, units: RunningUnits, cause: int, horizon: float) -> ResolvedTarget:
    """Each unit's chance of outliving the horizon, if only this cause acts."""
    group = units.group.astype(np.int64)
    kept, index = np.full_like(group, 1 << int(cause)), np.zeros_like(group)
    arguments = Arguments(group, kept, index, units.age + horizon, age=units.age, given=units.conditions)
    functional = Functional(solution.layout.structure, functionals.survival)
    return ResolvedTarget("survival", functional, arguments, group.shape, SURVIVAL)

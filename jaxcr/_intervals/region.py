"""Points of the likelihood region that a search from the estimate would not find.

Standard errors and a search from the estimate see only the slope there. That hides a threshold from any target that
lies below it, and hides a parameter that is held on its boundary from every target. So each such parameter is moved
away from its estimate, as far as the likelihood allows, and the others are fitted again along the way.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._engine.newton import Settings
from .._estimators.estimator import Solution
from .._estimators.points import Points
from .._estimators.problem import Problem
from .._estimators.status import ABSENT_CAUSE, CONVERGED, NO_MAXIMUM
from .._families.support import ZERO_THRESHOLD
from .._numerics.arrays import joined, take
from .._numerics.transforms import REAL

# The region's edge is found by bisection of the log of its distance from the estimate, between these two.
_NEAREST, _FURTHEST, _BISECTIONS = -18.0, 7.5, 20
# The points lie at these shares of the way to that edge.
_SHARES = np.array([0.02, 0.1, 0.25, 0.45, 0.65, 0.8, 0.92, 1.0])
# A point that is higher than the maximum by more than this lies on a spike, where the likelihood bounds nothing.
_ABOVE_THE_MAXIMUM = 1e-6
_REFIT = Settings(max_steps=40, least_gain=1e-9)


class NearbyPoints(NamedTuple):
    """Points near the estimates, with one entry a point."""

    sets: np.ndarray  # whose estimate it is near
    slot: np.ndarray  # the parameter that was moved
    x: np.ndarray
    cov: np.ndarray  # of x, with that parameter taken as known
    spare: np.ndarray  # the share of z that is left for the others: sqrt(1 - 2 drop / z^2)


class _Part(NamedTuple):
    """Groups that are fitted together: all of them, or one that shares no parameter with the rest."""

    problem: Problem
    groups: slice
    slots: np.ndarray  # its free slots among those of the whole model


class LikelihoodRegion:
    """Where the log-likelihood is within z^2 / 2 of its maximum. Each set's points are found when first asked for."""

    def __init__(self, solution: Solution, z: float) -> None:
        self._solution, self._z = solution, z
        self._known = np.zeros(len(solution), bool)
        n_free, none = solution.x.shape[1], np.empty(0, int)
        self._points = NearbyPoints(
            none, none, np.empty((0, n_free)), np.empty((0, n_free, n_free)), np.empty(0)
        )

    def points(self, sets: np.ndarray) -> NearbyPoints:
        """Those of these sets. A set without thresholds or parameters on a boundary has none."""
        solution, new = self._solution, np.unique(sets[~self._known[sets]])
        self._known[new] = True
        directions = _directions(solution)[new]
        if directions.any():
            found = [self._points]
            for part in _parts(solution):
                place, slot, upwards = np.nonzero(directions[:, part.slots])
                if len(place):
                    found.append(self._along(part, new[place], slot, 2 * upwards - 1))
            self._points = joined(found)
        return take(self._points, np.isin(self._points.sets, sets))

    def _along(self, part: _Part, sets: np.ndarray, slot: np.ndarray, direction: np.ndarray) -> NearbyPoints:
        """The points on paths that each move one slot of the part, in one set and one direction."""
        solution, paths, most_drop = self._solution, np.arange(len(sets)), self._z**2 / 2
        estimate, active = solution.x[sets][:, part.slots], solution.active[sets, part.groups]
        top, origin = part.problem.evaluate(sets, active, estimate).objective_value, estimate[paths, slot]
        held = stays_held(solution)[sets][:, part.slots]
        held[paths, slot] = True

        def refit(which: np.ndarray, start: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, ...]:
            start = start.copy()
            start[np.arange(len(which)), slot[which]] = value
            end = part.problem.ascend(sets[which], active[which], _REFIT, start=start, held=held[which])
            drop = top[which] - end.objective_value
            return end.x, end.cov, drop, (drop > -_ABOVE_THE_MAXIMUM) & (drop <= most_drop)

        is_real = np.array([transform == REAL for transform in part.problem.structure.transforms])[slot]
        stride = direction * np.where(is_real, np.maximum(np.abs(origin), 1.0), 1.0)
        near, far, edge = np.full(len(sets), _NEAREST), np.full(len(sets), _FURTHEST), estimate.copy()
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            x, _, _, inside = refit(paths, estimate, origin + stride * np.exp(middle))
            near, far = np.where(inside, middle, near), np.where(inside, far, middle)
            edge[inside] = x[inside]

        which = np.repeat(paths[near > _NEAREST], len(_SHARES))
        if not len(which):
            return take(self._points, slice(0))
        shares = np.resize(_SHARES, len(which))
        from_above = (solution.at_range_end[sets, part.slots[slot]] > 0)[which]
        values = _between(origin[which], edge[which, slot[which]], shares, is_real[which], from_above)
        x, cov, drop, inside = refit(
            which, np.where((shares > 0.5)[:, None], edge[which], estimate[which]), values
        )
        whole_x, whole_cov = solution.x[sets[which]], solution.cov[sets[which]]
        whole_x[:, part.slots], whole_cov[:, part.slots[:, None], part.slots] = x, cov
        spare = np.sqrt(np.clip(1 - drop / most_drop, 0.0, 1.0))
        return take(NearbyPoints(sets[which], part.slots[slot[which]], whole_x, whole_cov, spare), inside)


def wald_points(solution: Solution, sets: np.ndarray, slots: np.ndarray, z: float) -> NearbyPoints:
    """Each of these slots at its two Wald limits, with the others where the covariance expects them."""
    sets, slot, side = (axis.ravel() for axis in np.meshgrid(sets, slots, [-1, 1], indexing="ij"))
    with np.errstate(all="ignore"):
        steps = solution.cov[sets, slot] / np.sqrt(solution.cov[sets, slot, slot])[:, None]
    x = solution.x[sets] + z * side[:, None] * np.nan_to_num(steps, posinf=0.0, neginf=0.0)
    return NearbyPoints(sets, slot, x, solution.cov[sets], np.zeros(len(sets)))


def as_points(solution: Solution, sets: np.ndarray, x: np.ndarray) -> Points:
    """Other values of the parameters in these sets. Causes that are absent or have no estimate remain so."""
    status = np.select(
        [solution.absent[sets], solution.unsolved[sets]], [ABSENT_CAUSE, NO_MAXIMUM], CONVERGED
    )
    return Points.at(solution.layout, x, status.astype(np.int8))


def is_impossible(solution: Solution, sets: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Whether the likelihood is 0 at each of these points, as it is with a threshold past a failure."""
    heights = [
        part.problem.evaluate(sets, solution.active[sets, part.groups], x[:, part.slots]).objective_value
        for part in _parts(solution)
    ]
    return ~np.isfinite(np.sum(heights, axis=0))


def stays_held(solution: Solution) -> np.ndarray:
    """The slots (sets, free) that stay on their boundary while another leaves its own.

    A parameter that dropped out of the formula is back in it then, so it is free.
    """
    return solution.held & ~solution.inert


def is_at_failure(solution: Solution) -> np.ndarray:
    """The thresholds (sets, free) whose estimate is a failure time, past which the likelihood is 0."""
    return (
        solution.held & is_threshold(solution) & (solution.x > ZERO_THRESHOLD) & (solution.at_range_end == 0)
    )


def is_threshold(solution: Solution) -> np.ndarray:
    """Which free slots are an end of a support."""
    positions = [threshold.position for threshold in solution.layout.structure.thresholds]
    return np.isin(np.arange(solution.x.shape[1]), positions)


def _directions(solution: Solution) -> np.ndarray:
    """Whether each free slot is to be moved down and up: (sets, free, 2)."""
    moved = (stays_held(solution) | is_threshold(solution)) & ~solution.lost[:, : solution.x.shape[1]]
    at_zero = solution.held & is_threshold(solution) & (solution.x <= ZERO_THRESHOLD)
    end = np.where(at_zero, -1, solution.at_range_end)
    return np.stack([moved & (end >= 0), moved & (end <= 0)], axis=-1)


def _parts(solution: Solution) -> Iterator[_Part]:
    layout, rows, objective = solution.layout, solution.rows, solution.estimator.objective
    structure = layout.structure
    if structure.n_groups == 1 or structure.pools or not objective.shortcuts(structure, rows).separate_groups:
        yield _Part(Problem.of(objective, layout, rows), slice(None), np.arange(structure.n_free))
        return
    for group in range(structure.n_groups):
        own, slots = layout.of_group(group)
        groups = slice(group, group + 1)
        yield _Part(Problem.of(objective, own, rows.take((slice(None), groups))), groups, slots)


def _between(
    start: np.ndarray, end: np.ndarray, share: np.ndarray, is_real: np.ndarray, from_above: np.ndarray
) -> np.ndarray:
    """The coordinate a share of the way from one to another, evenly in the parameter's distance from its bound."""
    sign = np.where(from_above, -1.0, 1.0)
    with np.errstate(divide="ignore"):
        bounded = sign * np.logaddexp(np.log1p(-share) + sign * start, np.log(share) + sign * end)
    return np.where(is_real, start + share * (end - start), bounded)

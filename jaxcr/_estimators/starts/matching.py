"""Starting values: each cell's family is matched to that cell's pilot.

A power of time is matched in closed form, and so is a family whose traits say how. Every other is matched by a few
Gauss-Newton steps on the value and the slope of log H, so it needs to give nothing but its hazards.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._engine.newton import Settings, ascend
from ..._families.distribution import Distribution
from ..._families.probing import trial_points
from ..._families.support import Threshold
from ..._families.units import NO_UNIT
from ..._model.structure import Structure
from ..._numerics.elementary import log
from ..._numerics.transforms import REAL
from .pilot import Pilot

_MATCHING = Settings(max_steps=8, tolerance=1e-2)
_PATIENT_MATCHING = Settings(max_steps=40, tolerance=1e-2)
_DAMPING = 0.005
# A miss in the log of the slope counts for this share of one in the log of H.
_SLOPE_WEIGHT = 0.5
# How far outside the times a threshold starts: a share of their spread below, and a distance in logs above.
_LOWER_MARGIN, _UPPER_MARGIN = 0.1, 0.05
# What a unit of distance from the reference costs a trial point: for a family with units, and for one without.
_NEAR_COST, _FAR_COST = 5.0, 0.3
# A start is drawn back if the last row's H, or minus the first failure's log hazard, is past this.
_EXTREME = 100.0
# How far from the reference parameters the matching may begin: for a family with units, and for one tied to a unit.
_NEAR, _FAR = (
    np.repeat([0.0, 2, 4, 8], [1, 5, 5, 5]),
    np.repeat([0.0, 2, 4, 8, 16, 32, 64], [1, 9, 14, 14, 14, 14, 14]),
)


class _PilotValues(NamedTuple):
    """What the cells of one family are matched to: some of their `Pilot`."""

    anchor: Array
    log_cumulative: Array
    log_shape: Array
    first: Array
    last: Array


def starting_values(
    structure: Structure, pilot: Pilot, given: Array, log_unit: Array, offset: Array
) -> Array:
    """The free coordinates (free, sets), in the solver's unit.

    `given` (slots, sets) has the fixed ones, and any thresholds that are not to be computed. The matching begins
    `offset` (free, sets) moved from where it would, which gives another start if the family matches in several ways.
    """
    n_free = structure.n_free
    theta = jnp.concatenate([jnp.zeros_like(offset), given[n_free:]])
    for threshold in structure.thresholds:
        slot = threshold.position
        computed = _threshold_start(structure, threshold, pilot, log_unit)
        theta = theta.at[slot].set(jnp.where(jnp.isnan(given[slot]), computed, given[slot]))
    offset = jnp.concatenate([offset, jnp.zeros_like(given[n_free:])])
    held = (structure.slot_table >= n_free) | np.isin(
        structure.slot_table, [threshold.position for threshold in structure.thresholds]
    )
    tied = np.bincount(structure.slot_table.ravel())[structure.slot_table] > 1
    x = _match_cells(structure, pilot, theta, held, log_unit, offset)
    if (tied & ~held).any():  # the other parameters adapt to the compromise on the tied ones
        x = jnp.where(
            np.isin(np.arange(n_free), structure.slot_table[tied])[:, None],
            x,
            _match_cells(
                structure, pilot, jnp.concatenate([x, given[n_free:]]), held | tied, log_unit, offset
            ),
        )
    return x


def _threshold_start(structure: Structure, threshold: Threshold, pilot: Pilot, log_unit: Array) -> Array:
    """A coordinate that puts the end of the support just outside the times of the cells that share it."""
    slot = threshold.position
    sharing_cells = structure.uses_slot[..., slot].T[:, None]
    if threshold.side < 0:
        before_first = pilot.first - _LOWER_MARGIN * jnp.clip(pilot.anchor - pilot.first, 1e-6, 1.0)
        log_end = jnp.where(sharing_cells, before_first, jnp.inf).min(axis=(0, 2))
    else:
        log_end = jnp.where(sharing_cells, pilot.last, -jnp.inf).max(axis=(0, 2)) + _UPPER_MARGIN
    shift = log_unit if structure.units and structure.units[slot] != NO_UNIT else 0.0
    return jnp.nan_to_num(threshold.coordinate(structure.transforms[slot], log_end - shift, jnp))


def _match_cells(
    structure: Structure, pilot: Pilot, theta: Array, held: np.ndarray, log_unit: Array, offset: Array
) -> Array:
    """Match every cell to its pilot, keeping `held` columns as in `theta`, and average over tied cells."""
    by_column: dict[int, Array] = {}
    weights: dict[int, Array] = {}
    patterns = [
        (family, tuple(held[0, columns]))
        for family, columns in zip(structure.families, structure.columns, strict=True)
    ]
    for family, pattern in dict.fromkeys(patterns):
        causes = [cause for cause, other in enumerate(patterns) if other == (family, pattern)]
        whole = (pilot.anchor, pilot.log_cumulative, pilot.log_shape, pilot.first, pilot.last)
        goal = _PilotValues(
            *(a if len(causes) == len(a) else jnp.stack([a[cause] for cause in causes]) for a in whole)
        )
        if family.units:
            goal = goal._replace(
                **{
                    name: getattr(goal, name) - log_unit[None, :, None]
                    for name in ("anchor", "first", "last")
                }
            )
        given = [
            u if keep else None
            for u, keep in zip(structure.coordinates_of(theta, causes), pattern, strict=True)
        ]
        offsets, count = structure.coordinates_of(offset, causes), len(family.baseline.params)
        slopes = [moved if u is None else u for u, moved in zip(given[count:], offsets[count:], strict=True)]
        matched = [*_match(family.baseline, given[:count], goal, offsets), *slopes]
        for position, cause in enumerate(causes):
            for column, u in zip(structure.columns[cause], matched, strict=True):
                by_column[column], weights[column] = u[position], pilot.failures[cause] + 1e-9
    for column, slot in enumerate(structure.joint_slots, len(by_column)):
        by_column[column] = (structure.joint_starts[slot] + offset[slot])[:, None] + 0 * by_column[0]
        weights[column] = jnp.ones_like(weights[0])
    values, weight = (
        jnp.stack([found[column] for column in sorted(found)]) for found in (by_column, weights)
    )
    if structure.slots == (tuple(range(structure.n_free)),):
        return values[..., 0]
    ties = structure.ties
    return jnp.einsum("gap,asg->ps", ties, weight * values) / jnp.einsum("gap,asg->ps", ties, weight)


def _match(
    family: Distribution, held: Sequence[Array | None], goal: _PilotValues, offset: Sequence[Array]
) -> list[Array]:
    """Coordinates at which log H has the pilot's value and slope at the anchor, or as near as they come."""
    law, shape = family.power_law, goal.anchor.shape
    if law and held[law.level] is None and all(u is None for u in held[2:]):
        point = [jnp.zeros(shape) if u is None else u for u in held]
        if law.shape is not None and held[law.shape] is None:
            point[law.shape] = goal.log_shape
        power = law.shape_at(point)
        point[law.level] = law.level_coordinate(goal.log_cumulative - power * goal.anchor, power)
        return point
    free = [index for index, u in enumerate(held) if u is None]
    if not free:
        return list(held)  # type: ignore[arg-type]
    if family.traits.start and len(free) == len(held):
        return family.traits.start(goal.anchor, goal.log_cumulative, goal.log_shape, goal.last)
    flat = [None if u is None else u.ravel() for u in held]
    found = _least_misfit(
        family,
        flat,
        _PilotValues(*(part.ravel() for part in goal)),
        jnp.stack([offset[i].ravel() for i in free]),
    )
    return [u.reshape(shape) for u in found]


def _least_misfit(
    family: Distribution, held: Sequence[Array | None], goal: _PilotValues, offset: Array
) -> list[Array]:
    """`_match` by Gauss-Newton steps, for flat arrays of cells."""
    free = [index for index, u in enumerate(held) if u is None]
    # A real parameter with no known unit may be of any size.
    of_any_size = [family.transforms[index] == REAL and not family.units for index in range(len(held))]
    reference = np.array(
        [np.arcsinh(family.reference[i]) if of_any_size[i] else family.reference[i] for i in free]
    )

    def place(v: Array) -> list[Array]:
        """`v` holds the free coordinates in the unit of time that puts the anchor at 1."""
        varied = {index: jnp.sinh(u) if of_any_size[index] else u for index, u in zip(free, v, strict=True)}
        point = [varied.get(index, u) for index, u in enumerate(held)]
        if family.units is None:
            return point  # type: ignore[return-value]
        moved = [
            unit.convert(u, point[unit.source], goal.anchor)
            for unit, u in zip(family.units, point, strict=True)
        ]
        return [converted if u is None else u for converted, u in zip(moved, held, strict=True)]

    support, searches = family.support, family.traits.needs_start_search
    # A masked failure may precede this cause's support, and then the matching is done later, inside it.
    if support and (support.thresholds or support.fixed_ends[0]):
        low = support.log_ends(place(reference[:, None] + 0 * offset))[0]
        anchor = jnp.maximum(goal.anchor, (low + goal.last) / 2)
        goal = goal._replace(anchor=anchor, first=jnp.maximum(goal.first, 0.9 * low + 0.1 * anchor))

    def misfit(v: Array) -> Array:
        times = jnp.stack([goal.anchor, goal.first, goal.last]) if searches else goal.anchor[None]
        log_rate, cumulative = family.hazards(times, [u[None] for u in place(v)])
        log_cumulative = log(cumulative[0])
        misses = [
            log_cumulative - goal.log_cumulative,
            _SLOPE_WEIGHT * (log_rate[0] - log_cumulative - goal.log_shape),
        ]
        if searches:
            misses += [log(jnp.maximum(size / _EXTREME, 1.0)) for size in (-log_rate[1], cumulative[2])]
        return jnp.stack(misses)

    def gauss_newton(v: Array) -> tuple[Array, Array, Array]:
        directions = jnp.eye(len(v))[:, :, None] + jnp.zeros_like(v)[None]
        miss, slopes = jax.vmap(lambda d: jax.jvp(misfit, (v,), (d,)), out_axes=(None, 0))(directions)
        curvature = (slopes[:, None] * slopes[None]).sum(axis=2) + _DAMPING * jnp.eye(len(v))[:, :, None]
        return -0.5 * (miss * miss).sum(axis=0), -(slopes * miss[None]).sum(axis=1), curvature

    start = reference[:, None] + offset
    if searches:
        # The reference may be far from the data, so the steps begin from the best of many trial points.
        radii = _NEAR if family.units else _FAR
        offsets = (trial_points([0.0] * len(free), len(radii)) * radii).T
        cost = jax.vmap(lambda trial: jnp.square(misfit(start + trial[:, None])).sum(axis=0))(offsets)
        cost = (
            jnp.log1p(cost)
            + (_NEAR_COST if family.units else _FAR_COST) * np.abs(offsets).max(axis=1)[:, None]
        )
        start += jnp.asarray(offsets)[jnp.argmin(jnp.nan_to_num(cost, nan=jnp.inf), axis=0)].T
    settings = _PATIENT_MATCHING if searches or support else _MATCHING
    return place(ascend(gauss_newton, start, jnp.zeros(start.shape, bool), settings).x)

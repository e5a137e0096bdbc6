"""The log-likelihood.

A row adds weight * (the log of its candidates' hazards - all cumulative hazards since entry).
"""

import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .elementary import log
from .rows import LogRows
from .structure import Structure


def log_likelihood(structure: Structure, table: Array, rows: LogRows, active: Array) -> Array:
    """Each set's log-likelihood as a density of log time, at coordinates (slots, sets).

    That form does not depend on the unit of time. Add `log_time_jacobian` for the density of time itself.
    """
    stacks = structure.stacks(by_family=True)
    parts = [stack_terms(structure, table, rows, active, causes) for causes in stacks]
    log_rates, exposures, _ = zip(*(terms(*coordinates) for terms, coordinates in parts), strict=True)
    log_total, _ = mixture(log_rates, [has_bits(rows.candidates, causes) for causes in stacks])
    return (rows.weight * log_total[0] - sum(stack.sum(axis=0) for stack in exposures)).sum(axis=(1, 2))


def stack_terms(
    structure: Structure, table: Array, rows: LogRows, active: Array, causes: Sequence[int]
) -> tuple[Callable[..., tuple[Array, Array, Array]], list[Array]]:
    """A function of the coordinates of some causes of one family, and those coordinates.

    It gives each row's log(t h), its weighted cumulative hazard since entry and its H, as arrays
    (causes, sets, groups, rows).
    """
    family, live = structure.families[causes[0]], has_bits(active[..., None], causes)
    # An absent cause is evaluated somewhere harmless, since an overflow times a weight of 0 would be NaN.
    coordinates = [
        jnp.where(live, u[..., None], idle)
        for u, idle in zip(structure.stack_coordinates(table, causes), family._reference, strict=True)
    ]
    # A family that is tied to the user's unit of time is evaluated in it.
    shift = rows.log_unit if family._units is None and rows.log_unit is not None else 0.0

    def log_times(column: Array) -> Array:
        return jnp.where(live, (column + shift)[None], family._idle_log_time)

    log_time, weight = log_times(rows.log_time), jnp.where(live, rows.weight[None], 0.0)

    def terms(*point: Array) -> tuple[Array, Array, Array]:
        log_rate, cumulative = family._evaluate(log_time, point)
        exposure = weight * cumulative
        if rows.log_entry is not None and rows.entry_weight is not None:
            before = family._evaluate(log_times(rows.log_entry), point)[1]
            exposure -= jnp.where(live, rows.entry_weight[None], 0.0) * before
        return log_rate, exposure, cumulative

    return terms, coordinates


def log_time_jacobian(rows: LogRows) -> Array:
    return -jnp.where(rows.candidates != 0, rows.weight * rows.log_time, 0.0).sum(axis=(1, 2))


def has_bits(bits: Array, causes: Sequence[int]) -> Array:
    """Whether each cause's bit is set, along a new first axis."""
    masks = (1 << np.array(causes, np.int64)).astype(bits.dtype)
    return bits[None] & masks.reshape((-1,) + (1,) * bits.ndim) != 0


def mixture(log_rates: Sequence[Array], candidate: Sequence[Array]) -> tuple[Array, list[Array]]:
    """The log of the sum of a row's candidate rates, and each cause's share of it. Both are 0 if it has none.

    Each entry of the lists is a stack of causes along its first axis, which the sum keeps with length 1.
    """
    top, total, shares = scaled_mixture(log_rates, candidate)
    return top + log(total), shares


def scaled_mixture(
    log_rates: Sequence[Array], candidate: Sequence[Array]
) -> tuple[Array, Array, list[Array]]:
    """`mixture`, with the sum given as the log of its largest rate and its ratio to that rate."""
    masked = [jnp.where(c, log_rate, -jnp.inf) for log_rate, c in zip(log_rates, candidate, strict=True)]
    # If no candidate has a hazard, the largest is minus infinity, and so is the row's log-likelihood.
    least = jnp.finfo(masked[0].dtype).min
    failed = functools.reduce(jnp.logical_or, [_over_causes(jnp.any, c) for c in candidate])
    if [len(stack) for stack in masked] == [1, 1]:  # the larger of two terms needs no exponential
        first_leads = masked[0] > masked[1]
        top = jnp.where(first_leads, masked[0], masked[1])
        ratio = jnp.exp(jnp.where(first_leads, masked[1], masked[0]) - jnp.maximum(top, least))
        terms = [jnp.where(first_leads, 1.0, ratio), jnp.where(first_leads, ratio, 1.0)]
        total = 1.0 + ratio
    else:
        highest = functools.reduce(jnp.maximum, [_over_causes(jnp.max, stack) for stack in masked])
        top = lax.stop_gradient(highest)
        terms = [jnp.exp(stack - jnp.maximum(top, least)) for stack in masked]
        total = functools.reduce(jnp.add, [_over_causes(jnp.sum, stack) for stack in terms])
        total = jnp.where(total == 0, 1.0, total)
    scale = jnp.where(failed, 1.0 / total, 0.0)
    return jnp.where(failed, top, 0.0), jnp.where(failed, total, 1.0), [stack * scale for stack in terms]


def _over_causes(reduction: Callable[..., Array], stack: Array) -> Array:
    return stack if len(stack) == 1 else reduction(stack, axis=0, keepdims=True)

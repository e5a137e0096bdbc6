"""A rough Weibull for each cell, in closed form, which the cell's family is then matched to."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._data.rows import LogRows
from ..._numerics.bits import has_bits
from ..._numerics.elementary import log
from ..._numerics.sums import sum_each


class Pilot(NamedTuple):
    """A Weibull for each cell, as arrays (causes, sets, groups).

    It is pinned at `anchor`, the log time at which the estimate of H least depends on the shape.
    """

    anchor: Array
    log_cumulative: Array
    log_shape: Array
    failures: Array  # with each masked failure split evenly among its candidates
    known: Array
    first: Array  # the log time of the first failure that could be the cell's, or else `last`
    last: Array  # the log of the group's longest time
    relative_depth: (
        Array  # how far its failures precede the longest time, in logs, over the same for all failures
    )
    centre: Array  # (sets): the log of a unit of time in the midst of the data


def fit_pilot(rows: LogRows, n_causes: int) -> Pilot:
    """Solve each cell's Weibull profile equation in closed form, after two passes over the rows.

    The equation is 1/k = m(k) - (mean log failure time), where m(k) is the mean log time weighted by t^k. One
    pass gives m and its slope at a first guess of k. A hyperbola through those that tends to the largest log
    time, as m does, makes the equation a quadratic.

    Log times are measured back from the largest, as *depths*. The hyperbola gives m(k) the depth
    numerator / (pole + k - guess). The small constants only keep degenerate samples finite.
    """
    assert rows.log_longest is not None
    longest = rows.log_longest[..., 0]
    below = rows.log_time - longest[..., None]
    n_candidates = lax.population_count(rows.candidates).astype(below.dtype)
    even = jnp.where(n_candidates > 1, 0.5, 1.0) if n_causes <= 2 else 1 / jnp.maximum(n_candidates, 1)
    shares = jnp.where(has_bits(rows.candidates, range(n_causes)), (rows.weight * even)[None], 0)
    failures, depth, known, units = sum_each(
        [shares, -shares * below[None], jnp.where(n_candidates[None] == 1, shares, 0), rows.weight[None]]
    )
    all_failures = failures.sum(axis=0)
    all_depth = jnp.where(all_failures > 0, jnp.maximum(depth.sum(axis=0) / all_failures, 1e-6), 1.0)
    # Shape times mean depth is 1 under heavy censoring, and about 2 under none.
    guess = (1 + 0.9 * (all_failures / jnp.maximum(units[0], 1e-6)) ** 3) / all_depth

    tilted = rows.weight * jnp.exp(guess[..., None] * below)
    moments = [tilted, -tilted * below, tilted * below * below]
    if rows.log_entry is not None and rows.entry_weight is not None:
        moments.append(rows.entry_weight * jnp.exp(guess[..., None] * (rows.log_entry - longest[..., None])))
    mass, first, second, *unseen = sum_each(moments)
    mass = jnp.maximum(mass, 1e-6)
    gap = jnp.maximum(first / mass, 1e-6 / guess)
    pole = jnp.minimum(gap / jnp.maximum(second / mass - gap * gap, 1e-30), 100 * guess)
    exposure = jnp.maximum(mass - unseen[0], 1e-3 * mass) if unseen else mass

    guess, pole, numerator, exposure = (a[None] for a in (guess, pole, gap * pole, exposure))
    depth = jnp.maximum(
        jnp.where(failures > 0, depth / jnp.maximum(failures, 1e-6), all_depth[None]), 0.02 / guess
    )
    middle = depth * (pole - guess) - numerator - 1
    shape = (jnp.sqrt(jnp.maximum(middle * middle + 4 * depth * (pole - guess), 0)) - middle) / (2 * depth)
    shape = jnp.maximum(shape, 0.02 * guess)
    distance = jnp.maximum(pole + shape - guess, 0.02 * pole)
    log_cumulative = log(jnp.maximum(failures, 0.1) / exposure) + numerator * (
        log(distance / pole) - shape / distance
    )
    centre = ((longest - gap) * (all_failures + 1e-9)).sum(axis=-1) / (all_failures + 1e-9).sum(axis=-1)
    first_failure = longest[None] + jnp.where(shares > 0, below[None], 0.0).min(axis=-1)
    return Pilot(
        anchor=longest[None] - numerator / distance,
        log_cumulative=log_cumulative,
        log_shape=log(shape),
        failures=failures,
        known=known,
        first=first_failure,
        last=jnp.broadcast_to(longest[None], failures.shape),
        relative_depth=depth / all_depth[None],
        centre=centre,
    )

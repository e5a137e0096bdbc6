"""Sums of rates that are given as logs."""

import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax

from .elementary import log


def mixture(log_rates: Sequence[Array], candidate: Sequence[Array]) -> tuple[Array, list[Array]]:
    """The log of the sum of a row's candidate rates, and each cause's share of it. Both are 0 if it has none.

    Each entry of the lists has some causes along its first axis, which the sum keeps with length 1.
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
    if [len(by_cause) for by_cause in masked] == [1, 1]:  # the larger of two terms needs no exponential
        first_leads = masked[0] > masked[1]
        top = jnp.where(first_leads, masked[0], masked[1])
        ratio = jnp.exp(jnp.where(first_leads, masked[1], masked[0]) - jnp.maximum(top, least))
        terms = [jnp.where(first_leads, 1.0, ratio), jnp.where(first_leads, ratio, 1.0)]
        total = 1.0 + ratio
    else:
        highest = functools.reduce(jnp.maximum, [_over_causes(jnp.max, by_cause) for by_cause in masked])
        top = lax.stop_gradient(highest)
        terms = [jnp.exp(by_cause - jnp.maximum(top, least)) for by_cause in masked]
        total = functools.reduce(jnp.add, [_over_causes(jnp.sum, by_cause) for by_cause in terms])
        total = jnp.where(total == 0, 1.0, total)
    scale = jnp.where(failed, 1.0 / total, 0.0)
    return (
        jnp.where(failed, top, 0.0),
        jnp.where(failed, total, 1.0),
        [by_cause * scale for by_cause in terms],
    )


def _over_causes(reduction: Callable[..., Array], by_cause: Array) -> Array:
    return by_cause if len(by_cause) == 1 else reduction(by_cause, axis=0, keepdims=True)

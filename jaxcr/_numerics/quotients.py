"""Quotients that are 1 at 0, with derivatives that pass smoothly through it.

Each ends in its division, whose result XLA stores. It would otherwise repeat the series in every loop that uses it.
"""

import math

import jax.numpy as jnp
from jax import Array

from .elementary import log, polynomial
from .tails import by_chain_rule


@by_chain_rule
def mean_decay(x: Array) -> Array:
    """(1 - e^-x) / x, for x of either sign."""
    near = jnp.abs(x) < 0.25
    series = polynomial(jnp.where(near, -x, 0.0), [1 / math.factorial(k) for k in range(1, 15)])
    far = jnp.where(near, 1.0, x)
    return jnp.where(near, series, 1.0 - jnp.exp(-far)) / far


@by_chain_rule
def log1p_ratio(x: Array) -> Array:
    """log(1 + x) / x, for x above -1."""
    near = jnp.abs(x) < 0.05
    series = polynomial(jnp.where(near, -x, 0.0), [1 / k for k in range(1, 15)])
    far = jnp.where(near, 1.0, x)
    return jnp.where(near, series, log(1.0 + far)) / far


@by_chain_rule
def log_mean_decay(x: Array) -> Array:
    return log(mean_decay.__wrapped__(x))  # type: ignore[attr-defined]

"""Sums over many things, taken a few at a time so that memory stays bounded."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._numerics.sharding import varying_alike


def sum_in_blocks(function: Callable[[Array, Array], Array], count: int, most: int, theta: Array) -> Array:
    """The sum of function(numbers, is_real) over blocks of at `most` so many of the numbers below `count`.

    Repeats, which are not real, pad the last block. The function depends on `theta`.
    """
    n_blocks = math.ceil(count / max(most, 1))
    if n_blocks == 1:
        return function(jnp.arange(count), jnp.ones(count, bool))
    size = math.ceil(count / n_blocks)

    @jax.jit
    def of_block(block: Array) -> Array:
        numbers = block * size + jnp.arange(size)
        return function(jnp.minimum(numbers, count - 1), numbers < count)

    blocks = jnp.arange(n_blocks)
    zeros = varying_alike(jnp.zeros(jax.eval_shape(of_block, blocks[0]).shape), theta)
    # A reverse pass computes each block again, in place of keeping them all.
    return lax.scan(lambda total, block: (total + jax.checkpoint(of_block)(block), None), zeros, blocks)[0]

"""Sums over many rows, taken in blocks that stay in the cache."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._numerics.elementary import log
from .._numerics.sharding import varying_alike
from .._numerics.sums import MAX_FACTORS, sum_each, sum_each_with_logs

# Longer sets are summed in blocks of this many rows.
ROW_BLOCK = 4096
# Shorter blocks than this would not fill the vectors.
LEAST_BLOCK = 8
_Columns = TypeVar("_Columns")
_Sums = TypeVar("_Sums")


def sums_with_logs(terms: list[Array], factors: Array, weight: Array | None) -> list[Array]:
    """The sums of the terms, with that of the factors' weighted logs added to the first."""
    if weight is None and factors.dtype == jnp.float64 and factors.shape[-1] <= MAX_FACTORS:
        return sum_each_with_logs(terms, factors)
    logs = log(factors)
    return sum_each([terms[0] + (logs if weight is None else weight * logs), *terms[1:]])


def over_blocks(
    function: Callable[[_Columns], _Sums], rows: _Columns, theta: Array, size: int = ROW_BLOCK
) -> _Sums:
    """A function's sums over the rows, in the precision of `theta`, on which it depends. `size` is a power of 2."""
    width = max(column.shape[-1] for column in jax.tree.leaves(rows))

    def of_block(block: _Columns) -> _Sums:
        return jax.tree.map(lambda total: total.astype(theta.dtype), function(block))

    # Short blocks are for rows that take much memory, and so are worth making shorter still.
    length = math.gcd(width, size)
    if width <= size or length < (size if size == ROW_BLOCK else LEAST_BLOCK):
        return of_block(rows)

    @jax.jit
    def at(index: Array | int) -> _Sums:
        def cut(column: Array) -> Array:
            is_by_row = column.shape[-1] > 1
            return lax.dynamic_slice_in_dim(column, index * length, length, -1) if is_by_row else column

        return of_block(jax.tree.map(cut, rows))

    zeros = jax.tree.map(lambda total: jnp.zeros(total.shape, total.dtype), jax.eval_shape(at, 0))
    return lax.fori_loop(
        0,
        width // length,
        lambda index, totals: jax.tree.map(jnp.add, totals, at(index)),
        varying_alike(zeros, theta),
    )

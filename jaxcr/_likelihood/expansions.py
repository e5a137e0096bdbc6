"""What the likelihood's fast paths share: derivatives of elementwise functions, and sums over many rows."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._model.structure import Structure
from .._numerics.elementary import log
from .._numerics.sharding import varying_alike
from .._numerics.sums import MAX_FACTORS, sum_each, sum_each_with_logs
from .objective import Derivatives

# Longer sets are summed in blocks of this many rows, which stay in the cache.
ROW_BLOCK = 4096


class Expansion(NamedTuple):
    value: Array
    first: list[Array]
    second: dict[tuple[int, int], Array]  # the lower triangle


def expand(function: Callable[..., Any], point: list[Array]) -> list[Expansion]:
    """Each output of an elementwise function, with its first and second derivatives by forward mode."""

    def along(inner: Callable[..., Any], index: int) -> Callable[..., Any]:
        def with_derivative(*at: Array) -> Any:
            moved = lambda u: inner(*at[:index], u, *at[index + 1 :])  # noqa: E731
            return jax.jvp(moved, (at[index],), (jnp.ones_like(at[index]),))

        return with_derivative

    first: dict[int, Any] = {}
    second: dict[tuple[int, int], Any] = {}
    for b, a in itertools.combinations_with_replacement(range(len(point)), 2):
        (value, slope), (_, second[a, b]) = along(along(function, a), b)(*point)
        first.setdefault(a, slope)
    return [
        Expansion(
            output,
            [first[a][i] for a in sorted(first)],
            {pair: outputs[i] for pair, outputs in second.items()},
        )
        for i, output in enumerate(value)
    ]


def assemble(columns: list[tuple[int, int]], sums: dict[Any, Array]) -> Derivatives:
    """From sums keyed by kind and by columns, each of which is a cause and one of its parameters."""
    value = sums["value", 0]

    def entry(one: tuple[int, int], other: tuple[int, int]) -> Array:
        later, earlier = max(one, other), min(one, other)
        key = ("within", *later, earlier[1]) if one[0] == other[0] else ("between", later, earlier)
        return sums[key] if key in sums else jnp.zeros_like(value)

    information = jnp.concatenate([entry(one, other) for one in columns for other in columns])
    score = jnp.concatenate([sums["score", *column] for column in columns])
    return value[0], score, information.reshape(len(columns), *score.shape)


def by_slot(structure: Structure, by_column: Derivatives) -> Derivatives:
    """From the three as if no parameter were tied or fixed, with trailing axes (sets, groups)."""
    value, score, information = by_column
    if len(score) == structure.n_free and [row[: len(score)] for row in structure.slots] == [
        tuple(range(len(score)))
    ]:
        return value[:, 0], score[..., 0], information[..., 0]
    ties = structure.ties[:, : len(score)].astype(value.dtype)
    return (
        value.sum(axis=1),
        jnp.einsum("gap,asg->ps", ties, score),
        jnp.einsum("gap,gaqs->pqs", ties, jnp.einsum("gbq,absg->gaqs", ties, information)),
    )


def sums_with_logs(terms: list[Array], factors: Array, weight: Array | None) -> list[Array]:
    """The sums of the terms, with that of the factors' weighted logs added to the first."""
    if weight is None and factors.dtype == jnp.float64 and factors.shape[-1] <= MAX_FACTORS:
        return sum_each_with_logs(terms, factors)
    logs = log(factors)
    return sum_each([terms[0] + (logs if weight is None else weight * logs), *terms[1:]])


def over_blocks(function: Callable[[Any], Any], rows: Any, theta: Array, size: int = ROW_BLOCK) -> Any:
    """A function's sums over the rows, in the precision of `theta`, on which it depends."""
    width = max(column.shape[-1] for column in jax.tree.leaves(rows))

    def of_block(block: Any) -> Any:
        return jax.tree.map(lambda total: total.astype(theta.dtype), function(block))

    if width <= size or width % size:
        return of_block(rows)

    @jax.jit
    def at(index: Any) -> Any:
        def cut(column: Array) -> Array:
            return (
                lax.dynamic_slice_in_dim(column, index * size, size, -1) if column.shape[-1] > 1 else column
            )

        return of_block(jax.tree.map(cut, rows))

    zeros = jax.tree.map(lambda total: jnp.zeros(total.shape, total.dtype), jax.eval_shape(at, 0))
    return lax.fori_loop(
        0,
        width // size,
        lambda index, totals: jax.tree.map(jnp.add, totals, at(index)),
        varying_alike(zeros, theta),
    )

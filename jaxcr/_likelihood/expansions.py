"""Second-order expansions: a value with its first and second derivatives, for every row at once.

An `Expansion` is of something that depends on one cause alone, and comes from autodiff. A `RowExpansion` is of
something that depends on all the causes. Its matrix of second derivatives is never formed for a row: it is a block for
each cause, and between different causes a sum of a few outer products. So memory follows the rows times the causes.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.elementary import log

# Causes of one family are evaluated together, as a `CausesOfFamily`. A key starts with the number of that, and goes on
# with the numbers of one or two of its variables. An array is (causes, sets, groups, rows).
Slopes = dict[tuple[int, int], Array]
Curvatures = dict[tuple[int, int, int], Array]
# Up to this many nodes are added one by one, since XLA then vectorises along the rows: five times as fast.
FEW_NODES = 16


class Expansion(NamedTuple):
    value: Array
    first: list[Array]  # by variable
    second: dict[tuple[int, int], Array]  # the lower triangle


def lower_triangle(count: int) -> Iterator[tuple[int, int]]:
    return ((a, b) for b, a in itertools.combinations_with_replacement(range(count), 2))


def expand(
    function: Callable[..., Sequence[Array]], point: Sequence[Array], *, at_once: bool = False
) -> list[Expansion]:
    """Each output of a function that works entry by entry, with its derivatives in each argument.

    It is all in forward mode, since a NaN in the unused side of a user's `where` would poison a reverse pass. Each pair
    of arguments is traced apart, which spares the arithmetic on zeros. `at_once` traces once, and so compiles sooner.
    """
    if at_once:
        return _expand_at_once(function, point)

    def along(inner: Callable[..., object], index: int) -> Callable[..., tuple]:
        def with_derivative(*at: Array) -> tuple:
            def of_one(moved: Array) -> object:
                return inner(*at[:index], moved, *at[index + 1 :])

            return jax.jvp(of_one, (at[index],), (jnp.ones_like(at[index]),))

        return with_derivative

    first: dict[int, Sequence[Array]] = {}
    second: dict[tuple[int, int], Sequence[Array]] = {}
    for a, b in lower_triangle(len(point)):
        (values, slopes), (_, second[a, b]) = along(along(function, a), b)(*point)
        first.setdefault(a, slopes)
    return [
        Expansion(value, [first[a][i] for a in sorted(first)], {pair: own[i] for pair, own in second.items()})
        for i, value in enumerate(values)
    ]


def _expand_at_once(function: Callable[..., Sequence[Array]], point: Sequence[Array]) -> list[Expansion]:
    def with_slopes(inner: Callable[..., object]) -> Callable[..., tuple]:
        def along(direction: Array, *at: Array) -> tuple:
            return jax.jvp(inner, at, tuple(jnp.full_like(u, direction[a]) for a, u in enumerate(at)))

        axes = (0, *[None] * len(point))
        return lambda *at: jax.vmap(along, axes, (None, 0))(jnp.eye(len(point)), *at)

    (values, slopes), (_, curvatures) = with_slopes(with_slopes(function))(*point)
    return [
        Expansion(value, list(first), {(a, b): second[a, b] for a, b in lower_triangle(len(point))})
        for value, first, second in zip(values, slopes, curvatures, strict=True)
    ]


class OuterProducts(NamedTuple):
    """The second derivative in variables p and q of different causes is `scale` times the sum of u[p] v[q].

    The sum is over the `factors` (u, v), and over the nodes of a quadrature if their arrays have those as a first axis.
    """

    scale: Array  # (1, sets, groups, rows)
    factors: list[tuple[Slopes, Slopes]]

    def entry(self, p: tuple[int, int], q: tuple[int, int]) -> Array:
        products = reduce(jnp.add, [u[p] * v[q] for u, v in self.factors])
        return self.scale * (sum_over_nodes(products) if products.ndim > self.scale.ndim else products)


def sum_over_nodes(values: Array) -> Array:
    return values.sum(axis=0) if len(values) > FEW_NODES else reduce(jnp.add, list(values))


class RowExpansion(NamedTuple):
    value: Array  # (1, sets, groups, rows)
    slopes: Slopes
    within: Curvatures  # the second derivatives in two variables of the same cause
    between: list[OuterProducts]
    # If there is one, its log is part of the value. A product over the rows can then save a log in each.
    factor: Array | None = None

    @property
    def whole_value(self) -> Array:
        return self.value if self.factor is None else self.value + log(self.factor)

    def scaled(self, weight: Array) -> "RowExpansion":
        return RowExpansion(
            weight * self.whole_value,
            {key: weight * slope for key, slope in self.slopes.items()},
            {key: weight * curvature for key, curvature in self.within.items()},
            [products._replace(scale=weight * products.scale) for products in self.between],
        )

    def only_in(self, rows: Array) -> "RowExpansion":
        """With 0 in all the other rows, where it may have been NaN."""
        kept = self._replace(value=self.whole_value, factor=None)
        return jax.tree.map(lambda part: jnp.where(rows[(None,) * (part.ndim - rows.ndim)], part, 0.0), kept)

    def plus(self, other: "RowExpansion") -> "RowExpansion":
        """The sum, which keeps this one's `factor` apart."""
        return RowExpansion(
            self.value + other.whole_value,
            jax.tree.map(jnp.add, self.slopes, other.slopes),
            jax.tree.map(jnp.add, self.within, other.within),
            self.between + other.between,
            self.factor,
        )


def composed(outer: Expansion, inner: Sequence[RowExpansion]) -> RowExpansion:
    """The chain rule for g(y_1, y_2, ...), given g's expansion in the y and each y's in the causes' variables.

    g' = sum_u g_u y_u',    g'' = sum_u g_u y_u'' + sum_u y_u' (sum_v g_uv y_v')^T
    """

    def combination(sizes: Sequence[Array], parts: Sequence[Array]) -> Array:
        return reduce(jnp.add, [size * part for size, part in zip(sizes, parts, strict=True)])

    first_order = reduce(
        RowExpansion.plus, [y.scaled(slope) for y, slope in zip(inner, outer.first, strict=True)]
    )
    within, factors = dict(first_order.within), []
    for u, y in enumerate(inner):
        curvatures = [outer.second[max(u, v), min(u, v)] for v in range(len(inner))]
        partner = {key: combination(curvatures, [other.slopes[key] for other in inner]) for key in y.slopes}
        factors.append((y.slopes, partner))
        for family, a, b in within:
            within[family, a, b] += y.slopes[family, a] * partner[family, b]
    between = [*first_order.between, OuterProducts(jnp.ones_like(outer.value), factors)]
    return RowExpansion(outer.value, first_order.slopes, within, between)

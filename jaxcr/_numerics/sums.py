"""Several sums in one pass."""

import math
import operator
from collections.abc import Callable, Sequence
from contextvars import ContextVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .elementary import exponent_and_mantissa, log

# A product of this many mantissas can neither overflow nor underflow.
MAX_FACTORS = 2000
# Whether the compiler at hand vectorises one reduction of several arrays. If not, a loop for each is faster.
reduces_together = ContextVar("reduces_together", default=False)
_ALONE: dict[Callable[..., Array], Callable[..., Array]] = {
    operator.add: jnp.sum,
    operator.mul: jnp.prod,
    lax.max: jnp.max,
}


def sum_each(terms: Sequence[Array]) -> list[Array]:
    """Sum every array over its last axis."""
    return _sum_each(list(jnp.broadcast_arrays(*terms)))


def sum_each_with_logs(terms: Sequence[Array], factors: Array) -> list[Array]:
    """`sum_each`, with log(factors) added to the first term. A product needs only one log. It has no derivative."""
    exponent, mantissa = exponent_and_mantissa(factors)
    first = terms[0] + exponent * math.log(2)
    operands = jnp.broadcast_arrays(jnp.where(factors > 0, mantissa, 0.0), first, *terms[1:])
    product, first, *rest = _reduce(operands, [(operator.mul, 1)] + [(operator.add, 0)] * len(terms))
    return [first + log(product), *rest]


def largest_each(terms: Sequence[Array]) -> list[Array]:
    """The same for maxima, of float64 values that are not negative. Compared as integers, they vectorise."""
    bits = [lax.bitcast_convert_type(term, jnp.int64) for term in terms]
    return [lax.bitcast_convert_type(top, jnp.float64) for top in _reduce(bits, [(lax.max, 0)] * len(bits))]


def _reduce(operands: Sequence[Array], rules: Sequence[tuple[Callable[..., Array], int]]) -> list[Array]:
    """Reduce each operand's last axis by its own operation, from that operation's identity."""
    if not reduces_together.get():
        return [_ALONE[operation](a, axis=-1) for a, (operation, _) in zip(operands, rules, strict=True)]

    def combine(some: Sequence[Array], others: Sequence[Array]) -> tuple[Array, ...]:
        return tuple(operation(a, b) for (operation, _), a, b in zip(rules, some, others, strict=True))

    identities = tuple(np.array(start, a.dtype) for a, (_, start) in zip(operands, rules, strict=True))
    return list(lax.reduce(tuple(operands), identities, combine, [operands[0].ndim - 1]))


@jax.custom_jvp
def _sum_each(terms: list[Array]) -> list[Array]:
    return _reduce(terms, [(operator.add, 0)] * len(terms))


_sum_each.defjvp(lambda primals, tangents: (_sum_each(*primals), [t.sum(axis=-1) for t in tangents[0]]))

"""Arithmetic that keeps its digits where a formula as printed would overflow, underflow or round to 1.

A quantity knows the log of its size, which is a quantity too. So exp(-u) keeps u, 1 - exp(-u) keeps log u when u
is tiny, and its log keeps exp(-u) when u is huge. Nothing is computed until it is asked for.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import elementary, tails
from .._numerics.arrays import Numeric

_LOG_TWO = math.log(2)
# A truth value, which may be known before tracing.
Flag = Array | np.bool_


def largest_log(x: Numeric) -> float:
    """A size of e to this power stands for infinity. Its square, as in a second derivative, is still finite."""
    return 40.0 if jnp.result_type(x) == jnp.float32 else 300.0


class Quantity:
    """One real number.

    Args:
        value: Computes it.
        sign: 1 or -1 if it is known never to have the other sign, and otherwise 0.
        log: Computes the log of its size, where the formula gives that better than the value does.
        negative: Computes whether it is below 0, where the value might underflow.
    """

    constant: float | None = None
    reciprocal: Quantity | None = None  # if it was made as 1 over that

    def __init__(
        self,
        value: Callable[[], Any],
        sign: int = 0,
        log: Callable[[], Quantity] | None = None,
        negative: Callable[[], Flag] | None = None,
    ) -> None:
        self._value, self.sign, self._log, self._negative = value, sign, log, negative
        self.has_log = log is not None
        # Whether products may take it by its log, which would not be smooth where it passes through 0.
        self.multiplies_by_log = self.has_log and sign != 0
        self.summands: tuple[tuple[int, Quantity], ...] = ((1, self),)

    @cached_property
    def value(self) -> Any:
        return self._value()

    @cached_property
    def log(self) -> Quantity:
        return self._log() if self._log else Quantity(lambda: _log_size(self.value))

    @cached_property
    def negative(self) -> Flag:
        if self.sign:
            return np.bool_(self.sign < 0)
        return self._negative() if self._negative else self.value < 0


def constant(number: float) -> Quantity:
    def log() -> Quantity:
        return constant(math.log(abs(number)) if number else -math.inf)

    result = Quantity(lambda: number, -1 if number < 0 else 1, log)
    result.constant = number
    result.summands = ((result.sign, result),) if number else ()
    return result


def negate(a: Quantity) -> Quantity:
    if a.constant is not None:
        return constant(-a.constant)
    if len(a.summands) == 1 and a.summands[0][0] < 0:
        return a.summands[0][1]
    result = Quantity(
        lambda: -a.value, -a.sign, (lambda: a.log) if a.has_log else None, lambda: _not(a.negative)
    )
    result.multiplies_by_log = a.multiplies_by_log
    result.summands = tuple((-sign, term) for sign, term in a.summands)
    return result


def exp(a: Quantity) -> Quantity:
    if a.constant is not None and a.constant < 700:
        return constant(math.exp(a.constant))
    return Quantity(lambda: _capped_exp(a.value), 1, lambda: a)


def multiply(a: Quantity, b: Quantity) -> Quantity:
    if b.constant is not None:
        a, b = b, a
    if a.constant is not None and b.constant is not None:
        return constant(a.constant * b.constant)
    if a.constant in (0, 1, -1):
        return {0: a, 1: b, -1: negate(b)}[int(a.constant)]
    for top, bottom in ((a, b.reciprocal), (b, a.reciprocal)):
        # (c + d) / c is 1 + d / c, which a later term may cancel, as in a truncated distribution.
        if bottom and len((rest := add(top, negate(bottom))).summands) == len(top.summands) - len(
            bottom.summands
        ):
            return add(constant(1.0), multiply(rest, integer_power(bottom, -1)))
    has_log = any(operand.has_log and operand.constant is None for operand in (a, b))
    return _product(
        lambda: a.value * b.value,
        a.sign * b.sign,
        (lambda: add(a.log, b.log)) if has_log else None,
        lambda: jnp.logical_xor(a.negative, b.negative),
        by_log=a.multiplies_by_log and b.multiplies_by_log,
    )


def integer_power(a: Quantity, power: int) -> Quantity:
    if a.constant:
        return constant(a.constant**power)
    result = _product(
        lambda: a.value**power,
        a.sign if power % 2 else 1,
        (lambda: multiply(constant(power), a.log)) if a.has_log else None,
        lambda: a.negative,
        by_log=a.multiplies_by_log,
    )
    result.reciprocal = a if power == -1 else None
    return result


def chance_and_complement(cumulatives: Callable[[int], tuple[Array, Array]]) -> Quantity:
    """A chance, from minus its log (with that one's log) at 0, and the same of its complement at 1."""

    def chance(which: int) -> Quantity:
        logs = Quantity(lambda: cumulatives(which))
        return exp(negate(Quantity(lambda: logs.value[0], 1, lambda: Quantity(lambda: logs.value[1]))))

    result = chance(0)
    result.summands = ((1, constant(1.0)), (-1, chance(1)))
    return result


def _product(
    direct: Callable[[], Numeric],
    sign: int,
    log: Callable[[], Quantity] | None,
    negative: Callable[[], Flag],
    *,
    by_log: bool,
) -> Quantity:
    def from_log() -> Array:
        size = _capped_exp(result.log.value)
        return sign * size if sign else jnp.where(result.negative, -size, size)

    result = Quantity(from_log if by_log else direct, sign, log, negative)
    result.multiplies_by_log = by_log
    return result


def select(condition: Callable[[], Flag], a: Quantity, b: Quantity) -> Quantity:
    """`a` where the condition holds, and `b` elsewhere."""

    def value() -> Array:
        dtype = jnp.result_type(a.value, b.value)
        huge = math.exp(largest_log(np.zeros((), dtype)))
        chosen, other = (
            operand.value if operand.constant is None else np.clip(operand.value, -huge, huge).item()
            for operand in (a, b)
        )
        return jnp.where(condition(), chosen, other)

    signs = {branch.sign for branch in (a, b) if branch.constant != 0}
    varying = [branch for branch in (a, b) if branch.constant is None]
    result = Quantity(
        value,
        signs.pop() if len(signs) == 1 else 0,
        (lambda: select(condition, a.log, b.log)) if any(branch.has_log for branch in varying) else None,
        lambda: jnp.where(condition(), a.negative, b.negative),
    )
    result.multiplies_by_log = result.has_log and all(
        branch.multiplies_by_log or branch.sign for branch in varying
    )
    return result


def add(a: Quantity, b: Quantity, *, a_is_moderate: bool = False) -> Quantity:
    """Terms that cancel are dropped, as in 1 - (1 - S). A moderate `a`, such as a parameter, is factored out."""
    if not a.summands or not b.summands:
        return a if a.summands else b
    terms = list(a.summands)
    for sign, term in b.summands:
        opposite = next(
            (i for i, other in enumerate(terms) if other[0] == -sign and _same(other[1], term)), None
        )
        if opposite is None:
            terms.append((sign, term))
        else:
            del terms[opposite]
    if len(terms) < len(a.summands) + len(b.summands):
        rest = reduce(add, (_signed(*summand) for summand in terms), constant(0.0))
        if a.constant == 1 and b.sign < 0 and b.has_log and len(terms) > 1:
            # One less a sum of chances: the cancelled form keeps the right tail, and the plain one the left.
            rest = select(lambda: b.value > -0.5, _one_plus(b), rest)
        return rest
    if a.constant is not None and b.constant is not None:
        return constant(a.constant + b.constant)
    result = (
        _sum(b, a, True) if b.constant is not None else _sum(a, b, a_is_moderate or a.constant is not None)
    )
    result.summands = tuple(terms)
    return result


def _same(a: Quantity, b: Quantity) -> bool:
    return a is b or (
        a.constant is not None and b.constant is not None and abs(a.constant) == abs(b.constant)
    )


def _signed(sign: int, term: Quantity) -> Quantity:
    if term.constant is not None:
        return constant(sign * abs(term.constant))
    return term if sign > 0 else negate(term)


def _sum(a: Quantity, b: Quantity, a_is_moderate: bool) -> Quantity:
    if a.constant in (1, -1):
        unit = _one_plus(b if a.constant > 0 else negate(b))
        return unit if a.constant > 0 else negate(unit)
    if not (a.sign and b.sign and (a.has_log or b.has_log)):
        return Quantity(lambda: a.value + b.value, a.sign if a.sign == b.sign else 0)
    log_ratio = add(b.log, negate(a.log))
    if a.sign == b.sign and a_is_moderate:
        return Quantity(lambda: a.value + b.value, a.sign, lambda: add(a.log, _softplus(log_ratio)))

    def a_leads() -> Flag:
        return log_ratio.negative

    larger = select(a_leads, a.log, b.log)
    smaller_share = Quantity(
        lambda: jnp.where(a_leads(), log_ratio.value, -log_ratio.value),
        -1,
        (lambda: log_ratio.log) if log_ratio.has_log else None,
    )
    if a.sign == b.sign:
        return Quantity(lambda: a.value + b.value, a.sign, lambda: add(larger, _softplus(smaller_share)))
    # Two numbers that may both be near 1, such as two values of a cdf, differ only in their logs.
    near_one = all(operand.log.has_log and operand.constant is None for operand in (a, b))
    return _product(
        lambda: a.value + b.value,
        0,
        lambda: add(larger, _log_one_minus_exp(smaller_share)),
        lambda: a_leads() if a.sign < 0 else _not(a_leads()),
        by_log=near_one,
    )


def _one_plus(a: Quantity) -> Quantity:
    if a.has_log and a.sign > 0:
        return Quantity(lambda: 1.0 + a.value, 1, lambda: _softplus(a.log))
    if a.has_log and a.sign < 0:
        exponent = a.log
        return Quantity(
            lambda: -jnp.expm1(_capped(exponent.value)),
            -exponent.sign,
            lambda: _log_one_minus_exp(exponent),
            lambda: exponent.value > 0,
        )

    def log_value() -> Array:
        above = a.value > -0.5
        return jnp.where(above, elementary.log1p(jnp.where(above, a.value, 0.0)), _log_size(1.0 + a.value))

    def log_log() -> Quantity:
        tiny = _is_tiny(a)
        return Quantity(lambda: jnp.where(tiny, a.log.value - a.value / 2, _log_size(log.value)))

    log = Quantity(log_value, max(a.sign, 0), log_log if a.has_log else None)
    return Quantity(lambda: 1.0 + a.value, max(a.sign, 0), lambda: log)


def _softplus(a: Quantity) -> Quantity:
    """log(1 + e^a)."""
    return Quantity(lambda: tails.softplus(a.value), 1, lambda: Quantity(lambda: tails.log_softplus(a.value)))


def _log_one_minus_exp(a: Quantity) -> Quantity:
    """log |1 - e^a|."""
    if a.sign and a.has_log:
        z = Quantity(lambda: _capped(a.log.value))
        if a.sign > 0:
            return Quantity(lambda: z.value + tails.log_mean_growth(jnp.exp(z.value)))
        logs = Quantity(lambda: tails.exponential_cdf_logs(z.value))
        return Quantity(
            lambda: -logs.value[0], -1, lambda: Quantity(lambda: logs.value[1] - jnp.exp(z.value))
        )

    logs = Quantity(lambda: _log_size_of_expm1(a.value))

    def value() -> Array:
        return (
            jnp.where(_is_tiny(a), a.log.value + a.value / 2, logs.value[0]) if a.has_log else logs.value[0]
        )

    return Quantity(
        value, min(a.sign, 0), lambda: Quantity(lambda: logs.value[1]), lambda: a.value < _LOG_TWO
    )


def _is_tiny(a: Quantity) -> Array:
    return jnp.abs(a.value) < 1e-9


def _not(flag: Flag) -> Array:
    return jnp.logical_not(flag)


@jax.custom_jvp
def _capped(x: Array) -> Array:
    """An exponent that does not overflow, since a slope of 0 times infinity would be NaN."""
    return jnp.minimum(x, 85.0 if jnp.result_type(x) == jnp.float32 else 705.0)


def _capped_exp(x: Array) -> Array:
    return jnp.exp(_capped(x))


@jax.custom_jvp
def _log_size(x: Array) -> Array:
    """log |x|. That of 0 is the most negative size there is, and has no slope."""
    return jnp.maximum(elementary.log(jnp.abs(x)), -math.exp(largest_log(x)))


@jax.custom_jvp
def _reciprocal(x: Array) -> Array:
    return jnp.where(x == 0, 0.0, 1.0 / x)


@tails.by_chain_rule
def _log_size_of_expm1(a: Array) -> tuple[Array, Array]:
    """log |e^a - 1|, and the log of that one's size."""
    size = jnp.where(a < 0, -a, a)
    near, decay = size < _LOG_TWO, jnp.exp(-size)
    log = jnp.where(near, _log_size(jnp.expm1(-size)), elementary.log1p(-jnp.where(near, 0.0, decay)))
    log += jnp.where(a < 0, 0.0, a)
    return log, jnp.where(a < -20, a + decay / 2, _log_size(jnp.where(a < -20, 1.0, log)))


# Past the cap nothing is exact, so its slope need not be.
_capped.defjvps(lambda tangent, _, __: tangent)
_log_size.defjvps(lambda tangent, _, x: tangent * _reciprocal(x))
_reciprocal.defjvps(lambda tangent, value, _: -tangent * value * value)

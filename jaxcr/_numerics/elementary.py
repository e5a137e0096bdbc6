"""Logarithms that vectorise.

On a CPU, XLA calls the C library once an element for a float64 `log`, which keeps the whole loop around it
scalar. These use only arithmetic, are five times faster, and agree with it to two units in the last place.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS, _BIAS = 52, 1023
# From here on a float's low bits count whole numbers. Without AVX-512, no cast to or from int64 vectorises.
_WHOLE, _WHOLE_BITS = 2.0**_MANTISSA_BITS, (_BIAS + _MANTISSA_BITS) << _MANTISSA_BITS
# log 2 in two parts, the first so short that its whole multiples are exact.
_LOG_TWO_HEAD, _LOG_TWO_TAIL = 0.693145751953125, 1.4286068203094173e-06
_SMALLEST_NORMAL = 2.2250738585072014e-308


def polynomial(x: Array, coefficients: list[float]) -> Array:
    """The constant term comes first. Estrin's scheme, whose steps wait less for each other than Horner's."""
    terms: list[float | Array] = [*coefficients[1:]]
    power = x
    while len(terms) > 1:
        pairs = [low + power * high for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, power = pairs + terms[2 * len(pairs) :], power * power
    return coefficients[0] + x * terms[0]


def exponent_and_mantissa(x: Array) -> tuple[Array, Array]:
    """e and m of a positive float64 x = 2^e m, with m within a factor of sqrt(2) of 1."""
    bits = lax.bitcast_convert_type(x, jnp.uint64) + ((_BIAS << _MANTISSA_BITS) - _SQRT_HALF_BITS)
    exponent = lax.bitcast_convert_type(bits >> _MANTISSA_BITS | _WHOLE_BITS, jnp.float64) - (_WHOLE + _BIAS)
    fraction = bits & (2**_MANTISSA_BITS - 1)
    return exponent, lax.bitcast_convert_type(fraction + _SQRT_HALF_BITS, jnp.float64)


def _log(x: Array, less_one: Array | None) -> Array:
    """log x, from its exponent and the series of log m = 2 atanh((m - 1) / (m + 1))."""
    exponent, mantissa = exponent_and_mantissa(x)
    excess = mantissa - 1.0
    if less_one is not None:
        excess = jnp.where(exponent == 0, less_one, excess)
    # XLA gives a quotient that is used twice a loop of its own, and then runs the next one in place, unvectorised.
    ratio = excess * (1.0 / (excess + 2.0))
    series = polynomial(ratio * ratio, [2 / odd for odd in range(1, 21, 2)])
    return exponent * math.log(2) + ratio * series


def _with_edges(x: Array, value: Array) -> Array:
    edge = jnp.where(x == jnp.inf, x, jnp.where(x >= 0, -jnp.inf, jnp.nan))
    return jnp.where((x >= _SMALLEST_NORMAL) & (x < jnp.inf), value, edge)


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    return _with_edges(x, _log(x, None)) if x.dtype == jnp.float64 else jnp.log(x)


@jax.custom_jvp
@jax.jit
def log1p(x: Array) -> Array:
    return _with_edges(1.0 + x, _log(1.0 + x, x)) if x.dtype == jnp.float64 else jnp.log1p(x)


@jax.custom_jvp
def finite_log(x: Array) -> Array:
    """For data, which are float64, finite and not negative. The log of 0 is that of the smallest number."""
    return _log(jnp.where(x > _SMALLEST_NORMAL, x, _SMALLEST_NORMAL), None)


@jax.custom_jvp
def _reciprocal(x: Array) -> Array:
    return 1.0 / x


def moderate_exp(x: Array) -> tuple[Array, Array]:
    """e^x and e^x - 1 with no division, for x that is held within 700 of 0. It is not for differentiating."""
    if x.dtype != jnp.float64:
        return jnp.exp(x), jnp.expm1(x)
    x = lax.clamp(-700.0, x, 700.0)
    twos = lax.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - twos * _LOG_TWO_HEAD - twos * _LOG_TWO_TAIL
    biased = lax.bitcast_convert_type(twos + (_WHOLE + _BIAS), jnp.uint64)
    power = lax.bitcast_convert_type(biased << _MANTISSA_BITS, jnp.float64)
    growth = power * rest * polynomial(rest, [1 / math.factorial(k) for k in range(1, 14)])
    return power + growth, (power - 1.0) + growth


# All orders of derivative in all directions then share one division.
_reciprocal.defjvps(lambda tangent, value, _: -tangent * value * value)
log.defjvps(lambda tangent, _, x: tangent * _reciprocal(x))
finite_log.defjvps(
    lambda tangent, _, x: tangent * jnp.where(x > 0, _reciprocal(jnp.where(x > 0, x, 1.0)), 0.0)
)
log1p.defjvps(lambda tangent, _, x: tangent * _reciprocal(1.0 + x))

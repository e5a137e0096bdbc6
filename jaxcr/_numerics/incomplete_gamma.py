"""The gamma distribution's hazards, with exact derivatives of any order in its shape.

JAX's `gammaincc` has no second derivative in the shape and underflows in the tail. Substituting t = y e^s,
either tail of the distribution is y^a e^-y / Gamma(a) times the integral of exp(a s - y (e^s - 1)) over a
half-line. That integrand falls from about 1, so one fixed Gauss rule serves every shape, and derivatives
are its moments.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .elementary import log, log1p, moderate_exp
from .sums import sum_each

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# The integral is cut where its integrand has fallen to e^-40.
_DEPTH = 40.0
# The lower tail is integrated at a shape larger by this much, where it decays fast, and stepped back.
_SHIFT = 4

Moments = dict[tuple[int, int], Array]


def gamma_hazards(log_y: Array, shape: Array) -> tuple[Array, Array]:
    """log(y h(y)) and H(y) for the gamma distribution of rate 1."""
    return _hazards(log_y, shape)[:2]


def gamma_cumulative_logs(log_y: Array, shape: Array) -> tuple[Array, Array]:
    """H(y), and its log, which does not underflow."""
    _, cumulative, log_chance = _hazards(log_y, shape)
    tiny = cumulative < 1e-20
    return cumulative, jnp.where(tiny, log_chance, log(jnp.where(tiny, 1.0, cumulative)))


@jax.jit
def _hazards(log_y: Array, shape: Array) -> tuple[Array, Array, Array]:
    """With the log of the cdf, which holds in the lower tail."""
    y = jnp.exp(log_y)
    upper = y > shape + 1.0
    a = jnp.where(upper, shape, shape + _SHIFT)
    integral = _moments(0, a, y, lax.stop_gradient(jnp.where(upper, 1.0, -1.0).astype(y.dtype)))[0, 0]
    log_front = shape * log_y - y - lax.lgamma(shape)

    lower, lower_y = integral, jnp.where(upper, 0.0, y)
    for step in reversed(range(_SHIFT)):
        lower = (1.0 + lower_y * lower) * (1.0 / (shape + step))
    lower_cumulative = -log1p(-jnp.where(upper, 0.0, jnp.exp(log_front) * lower))
    log_integral = log(integral)
    return (
        jnp.where(upper, -log_integral, log_front + lower_cumulative),
        jnp.where(upper, -log_front - log_integral, lower_cumulative),
        log_front + log(lower),
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moments(order: int, a: Array, y: Array, side: Array) -> Moments:
    """The integrals of s^i (e^s - 1)^j exp(a s - y (e^s - 1)), for i + j up to `order`, on one side of 0."""
    end = _end(a, y, side)[..., None]
    s = end * jnp.asarray((_NODES + 1) / 2, y.dtype).reshape((1,) * y.ndim + (-1,))
    growth = moderate_exp(s)[1]
    weights = jnp.asarray(_WEIGHTS / 2, y.dtype).reshape((1,) * y.ndim + (-1,))
    mass = jnp.abs(end) * weights * moderate_exp(a[..., None] * s - y[..., None] * growth)[0]
    powers = [(i, j) for i in range(order + 1) for j in range(order + 1 - i)]
    return dict(zip(powers, sum_each([mass * s**i * growth**j for i, j in powers]), strict=True))


@_moments.defjvp
def _moments_jvp(
    order: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Moments, Moments]:
    higher = _moments(order + 1, *primals)
    value = {power: moment for power, moment in higher.items() if sum(power) <= order}
    return value, {(i, j): higher[i + 1, j] * tangents[0] - higher[i, j + 1] * tangents[1] for i, j in value}


def _end(a: Array, y: Array, side: Array) -> Array:
    """A point at or just past which y (e^s - 1) - a s reaches the depth."""
    gap = jnp.abs(y - a)
    quadratic = 2 * _DEPTH / (gap + jnp.sqrt(gap * gap + 2 * _DEPTH * y))
    s = side * jnp.where(side > 0, jnp.minimum(quadratic, 4.0), quadratic)
    for _ in range(2):  # the function is convex, so Newton's steps land past the root
        growth = moderate_exp(s)[1]
        s -= (y * growth - a * s - _DEPTH) / (y * growth + y - a)
    return s

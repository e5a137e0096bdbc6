"""Kendall's tau of Frank's copula, 1 - 4 (1 - D_1(theta)) / theta with Debye's D_1, and its inverse."""

import math
from fractions import Fraction

import jax
import jax.numpy as jnp
from jax import Array, lax

from .elementary import polynomial

_TERMS = 18


def _series() -> list[float]:
    """The coefficients of tau / theta in theta^2, from those of t / (e^t - 1)."""
    bernoulli = [Fraction(1)]
    for n in range(1, 2 * _TERMS + 1):
        bernoulli.append(-sum((b / math.factorial(n + 1 - k) for k, b in enumerate(bernoulli)), Fraction(0)))
    return [float(4 * bernoulli[n] / (n + 1)) for n in range(2, 2 * _TERMS + 1, 2)]


def frank_tau(theta: Array) -> Array:
    near = jnp.abs(theta) < 2
    small, large = jnp.where(near, theta, 0.0), jnp.where(near, 2.0, jnp.abs(theta))
    first, second = (
        polynomial(jnp.exp(-large), [0.0] + [k**-power for k in range(1, _TERMS + 1)]) for power in (1.0, 2.0)
    )
    integral = math.pi**2 / 6 - large * first - second
    far = jnp.sign(theta) * (1 - 4 / large * (1 - integral / large))
    return jnp.where(near, small * polynomial(small * small, _series()), far)


def _tau_and_slope(theta: Array) -> tuple[Array, Array]:
    return jax.jvp(frank_tau, (theta,), (jnp.ones_like(theta),))


@jax.custom_jvp
@jax.jit
def frank_theta(tau: Array) -> Array:
    def newton(_: int, theta: Array) -> Array:
        value, slope = _tau_and_slope(theta)
        return theta - (value - tau) / slope

    # The start is right at 0 and as tau nears 1 or -1, and within 3% between.
    return lax.fori_loop(0, 4, newton, tau * (9 - tau * tau) / (1 - tau * tau))


frank_theta.defjvps(lambda tangent, theta, _: tangent / _tau_and_slope(theta)[1])

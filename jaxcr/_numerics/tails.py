"""Building blocks of distributions that keep their value and two derivatives far into both tails.

Each branch gets an input that is safe for it, since a NaN in the unused side of a `where` poisons gradients.
"""

import math
from collections.abc import Callable
from functools import partial, wraps

import jax
import jax.numpy as jnp
from jax import Array, lax

from .arrays import Tree
from .elementary import log, log1p, polynomial

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# XLA may work out z afresh for each use, with other rounding. At a fitted median, where z is 0 but for rounding, the
# uses would then take different branches, and halve the slope. So the branches meet where no one asks.
_SPLIT = 0.0137


def by_chain_rule(function: Callable[[Array], Tree]) -> Callable[[Array], Tree]:
    """Have autodiff go through an elementwise function once for each order, and not for each direction."""

    @partial(jax.jit, static_argnums=0)
    def derivatives(order: int, z: Array) -> list[Tree]:
        if not order:
            return [function(z)]
        lower, slopes = jax.jvp(partial(derivatives, order - 1), (z,), (jnp.ones_like(z),))
        return [*lower, slopes[-1]]

    up_to = jax.custom_jvp(lambda order, z: derivatives(order, z), nondiff_argnums=(0,))

    @up_to.defjvp
    def _(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[list[Tree], list[Tree]]:
        higher = up_to(order + 1, *primals)
        return higher[:-1], jax.tree.map(lambda slope: slope * tangents[0], higher[1:])

    return wraps(function)(lambda z: up_to(0, z)[0])


@jax.custom_jvp
def softplus(z: Array) -> Array:
    """log(1 + e^z)."""
    return jnp.maximum(z, 0.0) + log1p(jnp.exp(-jnp.abs(z)))


@jax.custom_jvp
def sigmoid(z: Array) -> Array:
    small = jnp.exp(-jnp.abs(z))
    return jnp.where(z > 0, 1.0, small) / (1.0 + small)


softplus.defjvps(lambda tangent, _, z: tangent * sigmoid(z))
sigmoid.defjvps(lambda tangent, value, z: tangent * value * sigmoid(-z))


@by_chain_rule
def log_softplus(z: Array) -> Array:
    far = z < -20
    return jnp.where(far, z - jnp.exp(jnp.where(far, z, 0.0)) / 2, log(softplus(jnp.where(far, 0.0, z))))


def _log_mean_decay(y: Array) -> Array:
    """log((1 - e^-y) / y) for y below 1/4, by its series."""
    return polynomial(y * y, [0.0, 1 / 24, -1 / 2880, 1 / 181440, -1 / 9676800, 1 / 479001600]) - y / 2


@by_chain_rule
def exponential_cdf_logs(z: Array) -> tuple[Array, Array, Array]:
    """With y = e^z and a = -log(1 - e^-y): a, then log(a) + y, then a + z, each without cancellation."""
    y = jnp.exp(z)
    near = y < 0.25
    near_sum = -_log_mean_decay(jnp.where(near, y, 0.0))
    survival = jnp.exp(-jnp.where(near, 1.0, y))
    a = jnp.where(near, near_sum - z, -log1p(-survival))
    far = y > 6.0
    far_log = polynomial(survival, [0.0, 1 / 2, 5 / 24, 1 / 8, 251 / 2880, 19 / 288, 19087 / 362880])
    return a, jnp.where(far, far_log, log(jnp.where(far, 1.0, a)) + y), jnp.where(near, near_sum, a + z)


@by_chain_rule
def log_mean_growth(y: Array) -> Array:
    """log((e^y - 1) / y) for positive y."""
    near = y < 0.25
    far_y = jnp.where(near, 1.0, y)
    return y + jnp.where(near, _log_mean_decay(jnp.where(near, y, 0.0)), log(-jnp.expm1(-far_y) / far_y))


@by_chain_rule
def normal_hazards(z: Array) -> tuple[Array, Array]:
    """The log hazard and the cumulative hazard of the standard normal distribution."""
    far = z > (12.0 if z.dtype == jnp.float64 else 6.0)
    near_z, far_z = jnp.where(far, 0.0, z), jnp.where(far, z, 12.0)
    upper = near_z > _SPLIT
    tail = 0.5 * lax.erfc(jnp.where(upper, near_z, -near_z) * math.sqrt(0.5))
    near_cumulative = -jnp.where(upper, log(jnp.where(upper, tail, 1.0)), log1p(-jnp.where(upper, 0.0, tail)))
    # The asymptotic series of Mills' ratio, less its first term.
    series = [0.0] + [(-1.0) ** k * math.prod(range(1, 2 * k, 2)) for k in range(1, 15)]
    far_log_hazard = log(far_z) - log1p(polynomial(1.0 / (far_z * far_z), series))
    log_density = -0.5 * z * z - _LOG_ROOT_TWO_PI
    return (
        jnp.where(far, far_log_hazard, log_density + near_cumulative),
        jnp.where(far, far_log_hazard - log_density, near_cumulative),
    )


@by_chain_rule
def normal_cumulative_logs(z: Array) -> tuple[Array, Array]:
    """The cumulative hazard of the standard normal distribution, and its log, which does not underflow."""
    below = z < _SPLIT
    upper = normal_hazards.__wrapped__(jnp.where(below, -z, z))[1]  # type: ignore[attr-defined]
    cumulative = jnp.where(below, -log1p(-jnp.exp(-upper)), upper)
    far = z < -6
    return cumulative, jnp.where(far, jnp.exp(-upper) / 2 - upper, log(jnp.where(far, 1.0, cumulative)))

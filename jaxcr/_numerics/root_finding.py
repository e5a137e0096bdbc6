"""The time at which a cumulative hazard reaches a level: quantiles, sampling and quadrature all need it."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from .elementary import log
from .sharding import varying_alike

# log t -> log(t h(t)), H(t)
Hazards = Callable[[Array], tuple[Array, Array]]

LOG_TIME_LIMIT = 700.0
_MAX_STEPS = 100


def log_time_at(
    hazards: Hazards, log_level: Array, tolerance: float = 1e-7, first: tuple[Array, Array] | None = None
) -> Array:
    """Solve log H = `log_level` for log t, entry by entry, by Newton's method inside a shrinking bracket.

    The last step is taken from a point within `tolerance`, so the error is near its square. The result has
    no derivative: follow it with `newton_step` for that. `first` gives starts, and which are roots already.
    """

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, done, steps = state
        miss, step = _miss_and_step(hazards, x, log_level)
        # A formula that overflows to NaN does so far to the right.
        low, high = jnp.where(miss < 0, x, low), jnp.where(miss < 0, high, x)
        close = jnp.abs(miss) < tolerance
        newton = x - step
        # Every eighth step bisects, so that Newton's cannot circle or creep.
        trusted = (newton > low) & (newton < high) & (steps % 8 != 7)
        moved = jnp.where(trusted | (close & jnp.isfinite(step)), newton, (low + high) / 2)
        # Where H is too steep to resolve, as just past a threshold, the time at least reaches the level.
        closed = (high - low < 1e-12) & ~close
        return jnp.where(done, x, jnp.where(closed, high, moved)), low, high, done | close | closed, steps + 1

    limit = jnp.full_like(log_level, LOG_TIME_LIMIT)
    start, done = first or (jnp.zeros_like(log_level), jnp.zeros(log_level.shape, bool))
    state: tuple[Array, ...] = (jnp.clip(start, -limit, limit), -limit, limit, done, jnp.int32(0))
    state = varying_alike(state, log_level)
    return lax.while_loop(lambda s: ~jnp.all(s[3]) & (s[4] < _MAX_STEPS), improve, state)[0]


def newton_step(hazards: Hazards, x: Array, log_level: Array) -> Array:
    """One more step. Two of them from a root give it exact first and second derivatives."""
    return x - _miss_and_step(hazards, x, log_level)[1]


def _miss_and_step(hazards: Hazards, x: Array, log_level: Array) -> tuple[Array, Array]:
    log_rate, cumulative = hazards(x)
    log_cumulative = log(cumulative)
    miss = log_cumulative - log_level
    return miss, miss * jnp.exp(log_cumulative - log_rate)

"""Which of two Weibull causes strikes first, by one short rule for both."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# The trapezium rule, at distances from the end of life that spread out as the integrands flatten.
_STEPS = np.arange(40)
_DISTANCES = 0.36 * _STEPS + np.exp(0.2 * _STEPS - 3.6)
_WEIGHTS = 0.36 + 0.2 * np.exp(0.2 * _STEPS - 3.6)
# The log of the H past which nothing survives.
_LOG_LAST = 3.8
# Below this H, 1 - exp(-H) is summed as a series, which is faster than expm1.
_SMALL = 1e-3


def relative_risks(log_levels: Array, shapes: Array) -> Array:
    """For H = level * t^shape. A risk above 1e-20 has nine digits.

    In y, the log H of the steeper cause, its density is exp(y - e^y), and the other's H is c e^(r y) with r <= 1.
    """
    swap = shapes[1] > shapes[0]
    (steep, flat), (log_steep, log_flat) = (
        jnp.where(swap, pair[::-1], pair) for pair in (shapes, log_levels)
    )
    ratio = flat / steep
    log_c = log_flat - ratio * log_steep
    y = lax.stop_gradient(jnp.clip((_LOG_LAST + 0.3 - log_c) / ratio, -600.0, _LOG_LAST)) - _DISTANCES
    density = _WEIGHTS * jnp.exp(y - jnp.exp(y))
    other = jnp.exp(jnp.minimum(log_c + ratio * y, 700.0))
    outlived, small = jnp.exp(-other), jnp.minimum(other, _SMALL)
    failed = jnp.where(
        other < _SMALL, small * (1 - small / 2 * (1 - small / 3 * (1 - small / 4))), 1 - outlived
    )
    first, second = (density * outlived).sum(), (density * failed).sum()
    # The smaller risk keeps its digits, and the larger is the rest.
    risks = jnp.where(first < 0.5, jnp.stack([first, 1 - first]), jnp.stack([1 - second, second]))
    return jnp.where(swap, risks[::-1], risks)

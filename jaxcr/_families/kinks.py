"""The times at which a user's formula changes from one branch to another, as at a change point.

The hazard may jump there, so an integral over the life must end a panel at each. A branch is chosen by comparing two
values. Where their difference is a straight line in t or in log t, or their ratio is a power of t, the time at which
they cross has a closed form. Any other comparison is passed over.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.tracing import run_once
from .._numerics.transforms import Transform
from .probing import Probe
from .rewriting import Comparison
from .support import NO_END

# A crossing is checked this far to either side in log time, at the family's trial parameters.
_MARGIN = 1e-9

# From the two compared values as a function of t, to the log time at which they cross.
Crossing = Callable[[Callable[[Array], tuple[Array, Array]]], Array]


def _linear_in_time(sides: Callable[[Array], tuple[Array, Array]]) -> Array:
    gap, slope = jax.jvp(lambda t: jnp.subtract(*sides(t)), (0.0,), (1.0,))
    is_ahead = gap * slope < 0
    return jnp.where(
        is_ahead, jnp.log(jnp.where(is_ahead, -gap, 1.0) / jnp.where(is_ahead, slope, 1.0)), -NO_END
    )


def _linear_in_log_time(sides: Callable[[Array], tuple[Array, Array]]) -> Array:
    gap, slope = jax.jvp(lambda t: jnp.subtract(*sides(t)), (1.0,), (1.0,))
    return -gap / slope


def _power_of_time(sides: Callable[[Array], tuple[Array, Array]]) -> Array:
    gap, slope = jax.jvp(lambda t: jnp.log(jnp.divide(*sides(t))), (1.0,), (1.0,))
    return -gap / slope


_CROSSINGS: tuple[Crossing, ...] = (_linear_in_time, _linear_in_log_time, _power_of_time)


@dataclass(frozen=True)
class Kinks:
    """Called with the coordinates, it gives each kink's log time along a new last axis."""

    found: tuple[tuple[Comparison, Crossing], ...]
    transforms: tuple[Transform, ...]

    def __call__(self, coordinates: Sequence[Array]) -> Array:
        def at_one_point(*values: Array) -> Array:
            return jnp.stack([crossing(partial(comparison, values)) for comparison, crossing in self.found])

        values = [transform.value(u, jnp) for transform, u in zip(self.transforms, coordinates, strict=True)]
        signature = ",".join(["()"] * len(values)) + "->(kinks)"
        log_times = jnp.vectorize(at_one_point, signature=signature)(*jnp.broadcast_arrays(*values))
        return jnp.where(jnp.isfinite(log_times), log_times, -NO_END)


def find_kinks(comparisons: Sequence[Comparison], probe: Probe) -> Kinks | None:
    """The distinct crossings that lie inside the support, or None if there are none."""
    if not comparisons:
        return None
    candidates = [(comparison, crossing) for comparison in comparisons for crossing in _CROSSINGS]

    def checked(*values: Array) -> Array:
        """Each candidate's log time, or NaN unless the two values do cross there."""
        log_times = []
        for comparison, crossing in candidates:
            x = crossing(partial(comparison, values))
            before, after = (jnp.subtract(*comparison(values, jnp.exp(x + way * _MARGIN))) for way in (-1, 1))
            log_times.append(jnp.where((jnp.sign(before) * jnp.sign(after) < 0) | (x == -NO_END), x, jnp.nan))
        return jnp.stack(log_times)

    values = [transform.value(u) for transform, u in zip(probe.transforms, probe.points, strict=True)]
    log_times = run_once(jax.vmap(checked), *values).T
    low, high = (np.ravel(end) for end in probe.log_ends())
    kept: list[int] = []
    for index, x in enumerate(log_times):
        is_inside = ((x > low + _MARGIN) & (x < high - _MARGIN)).any()
        if is_inside and np.isfinite(x).all() and not any(np.allclose(x, log_times[other]) for other in kept):
            kept.append(index)
    return Kinks(tuple(candidates[index] for index in kept), tuple(probe.transforms)) if kept else None

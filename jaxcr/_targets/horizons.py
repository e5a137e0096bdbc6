"""The chance that a running unit fails within a horizon, of each cause and of any, from the system's joint law."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._engine.batching import map_sets
from .._engine.chunks import chunking
from .._estimators.points import Points
from .._model.lifetime import SystemLifetime, subdivided
from .._model.structure import Structure
from .._model.terms import Conditions
from .._numerics.arrays import take
from .._numerics.root_finding import LOG_TIME_LIMIT

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
# More panels end at these shares of the horizon, for a unit so old that its life ends early in it.
_SHARES = 4.0 ** -np.arange(7.0)
_TINY, _HUGE = 1e-290, 1e100
# The coordinate of a chance that is 0.
NEVER = float(np.log(_TINY)) + 1


class Units(NamedTuple):
    """All that a running unit's chances depend on, as arrays with one entry a unit."""

    age: Any
    group: Any
    conditions: Conditions | None = None


def failure_coordinates(points: Points, units: Units, horizons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log(-log(1 - chance)) at one point, as (horizons, units, entries), and its gradient in the free slots.

    The entries are for each cause, and then for any. The log of each cause's integrated hazard follows them.
    """
    structure, shape = points.layout.structure, (len(horizons), len(units.age))
    theta, active = points.theta(), points.active

    def fetch(part: slice) -> tuple[np.ndarray, np.ndarray, Units, np.ndarray]:
        horizon, unit = np.divmod(np.arange(part.start, part.stop), shape[1])
        return theta[0 * unit], active[0 * unit], take(units, unit), horizons[horizon]

    # One layout for fleets of every size, so that it compiles once.
    chunks = chunking(128 * len(structure.families) ** 2).for_points(1)
    value, gradient = map_sets(HorizonKernel(structure), None, fetch, shape[0] * shape[1], chunks)
    gradient = gradient.reshape(*shape, value.shape[-1], -1)[..., : structure.n_free]
    return value.reshape(*shape, -1), gradient


@dataclass(frozen=True)
class HorizonKernel:
    structure: Structure
    is_small = True

    def __call__(self, _: None, sets: tuple[Array, Array, Units, Array]) -> tuple[Array, Array]:
        gradient, value = jax.vmap(jax.jacrev(self._twice, has_aux=True))(*sets)
        return value, gradient.reshape(len(value), -1)

    def _twice(self, theta: Array, active: Array, unit: Units, horizon: Array) -> tuple[Array, Array]:
        acting = active[unit.group].astype(jnp.int64)
        lifetime = SystemLifetime(self.structure, theta, unit.group, acting, None, unit.conditions)
        parts, gained, integrated = _within(
            lifetime, unit.age, horizon, self.structure.dependence.is_independent
        )
        rest = jnp.where(jnp.eye(len(parts), dtype=bool), 0.0, parts[None]).sum(axis=1) + jnp.exp(-gained)
        small = parts < 0.5
        hazards = jnp.where(
            small, -jnp.log1p(-jnp.where(small, parts, 0.0)), -jnp.log(jnp.maximum(rest, _TINY))
        )
        value = jnp.log(jnp.maximum(jnp.concatenate([hazards, gained[None], integrated]), _TINY))
        return value, value


def _within(
    lifetime: SystemLifetime, age: Array, horizon: Array, independent: bool
) -> tuple[Array, Array, Array]:
    """Each cause's chance of ending the unit in the horizon, the system's gain in H, and each one's part of that.

    A panel's mass is exact, and the quadrature only divides it among the causes.
    """
    start, ends = jnp.maximum(jnp.log(age), -LOG_TIME_LIMIT), jnp.log(age + horizon * _SHARES)
    cuts = lifetime.cuts(ends[0])
    # A new unit's panels start where the life's own do.
    first = jnp.where(age > 0, start, jnp.minimum(cuts[0], ends[-1]))
    cuts = jnp.concatenate([first[None], jnp.clip(cuts, first, ends[0]), ends])
    cuts = lifetime.within_support(cuts[jnp.argsort(lax.stop_gradient(cuts))])
    cuts = cuts if independent else subdivided(cuts)
    half = jnp.diff(cuts)[:, None] / 2
    x = (cuts[:-1, None] + half * (_NODES[None] + 1)).ravel()
    log_rate, cumulative, stacks = lifetime.evaluate(jnp.concatenate([x, cuts]))
    shares, cumulative = lifetime.by_cause(stacks), jnp.minimum(cumulative, _HUGE)
    gained = cumulative[len(x) :] - jnp.where(age > 0, cumulative[len(x)], 0.0)

    def divided(first: Array, masses: Array, log_density: Array) -> Array:
        log_density = log_density[: len(x)].reshape(-1, len(_NODES))
        top = lax.stop_gradient(jnp.maximum(log_density.max(axis=1, keepdims=True), -1e300))
        weight = jnp.exp(log_density - top) * _WEIGHTS[None]
        total = weight.sum(axis=1)
        weight *= (masses / jnp.where(total > 0, total, 1.0))[:, None]
        return (shares[:, : len(x) + 1] * jnp.append(weight.ravel(), first)[None]).sum(axis=1)

    masses = jnp.exp(-gained[:-1]) * -jnp.expm1(-jnp.diff(gained))
    parts = divided(-jnp.expm1(-gained[0]), masses, log_rate - cumulative)
    # Whatever outlives the last panel fails there, if that is where a cause's support ends.
    bounded = cuts[-1] < ends[0]
    parts += jnp.where(bounded, jnp.exp(-gained[-1]) * shares[:, -1], 0.0)
    return parts, jnp.where(bounded, _HUGE, gained[-1]), divided(gained[0], jnp.diff(gained), log_rate)

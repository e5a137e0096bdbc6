"""How a test with inspections keeps its units: the chance of being watched at each visit, and of leaving at it."""

from dataclasses import dataclass, field
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._censoring.inspection import Inspection, schedule_of
from .._censoring.schemes import share_of
from .._numerics.arrays import AnyArray
from .._numerics.sharding import varying_alike

# Up to this many units, the whole law of the number of survivors is followed. Past it, only their mean is.
_MOST_UNITS_FOLLOWED = 256
_FEWEST_STATES = 32
# Chances are kept this far from 0 and from 1, where their logs have no slope.
_TINY, _ROUNDING = 1e-150, 1e-15


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Visits:
    """One entry an inspection. So many survivors leave at it, and that share of them, rounded down.

    If units are seen only `once`, `shares` divides all of them among the times.
    """

    times: AnyArray
    removals: AnyArray
    shares: AnyArray
    once: bool = field(metadata={"static": True})
    # No fewer than the units, or 0 to take the removals out of the expected survivors.
    most_survivors: int = field(metadata={"static": True})

    @classmethod
    def of(cls, scheme: Inspection, n: int) -> Self:
        times, removals, shares = schedule_of(scheme, n)
        if scheme.once:
            shares = -np.diff(-np.arange(len(times) + 1) * n // len(times)) / n
        follows = n <= _MOST_UNITS_FOLLOWED and not scheme.once and (removals.any() or shares[:-1].any())
        most_survivors = max(_FEWEST_STATES, 1 << (n - 1).bit_length()) if follows else 0
        return cls(times, removals, shares, scheme.once, most_survivors)

    @property
    def previous_times(self) -> Array:
        """When a unit that is found to have failed at each visit was last seen running."""
        return jnp.zeros(len(self.times)) if self.once else jnp.append(0.0, self.times[:-1])

    def chances(self, n: Array, survival: Array) -> tuple[Array, Array]:
        """For a unit that has not failed: the chance that each visit sees it, and that it is the last to.

        `survival` is the mean over the n units of S at each visit.
        """
        if self.once:
            return jnp.asarray(self.shares), jnp.asarray(self.shares)
        survival = jnp.maximum(survival, _TINY)
        lasting = jnp.clip(survival / jnp.append(1.0, survival[:-1]), _TINY, 1 - _ROUNDING)
        leaving = (self._leaving_by_law if self.most_survivors else self._leaving_by_mean)(n, lasting)
        watched = jnp.cumprod(jnp.append(1.0, 1 - leaving[:-1]))
        return watched, watched * leaving.at[-1].set(1.0)

    def _leaving_by_mean(self, n: Array, lasting: Array) -> Array:
        """The share of the survivors that leaves at each visit, given the chance of `lasting` from the one before."""

        def visit(running: Array, rules: tuple[Array, AnyArray, AnyArray]) -> tuple[Array, Array]:
            chance, removals, share = rules
            survivors = jnp.maximum(running * chance, _TINY)
            leaving = jnp.minimum(1.0, share + removals / survivors)
            return survivors * (1 - leaving), leaving

        return lax.scan(visit, varying_alike(n, lasting), (lasting, self.removals, self.shares))[1]

    def _leaving_by_law(self, n: Array, lasting: Array) -> Array:
        """The same, allowing for rounding down and for tests that have fewer survivors than they would remove."""
        number = np.arange(self.most_survivors + 1)
        failures = np.maximum(number[:, None] - number, 0)
        log_factorials = np.log(np.maximum(number, 1)).cumsum()
        log_ways = log_factorials[:, None] - log_factorials - log_factorials[failures]
        log_ways = np.where(number[:, None] >= number, log_ways, -np.inf)

        def visit(running: Array, rules: tuple[Array, AnyArray, AnyArray]) -> tuple[Array, Array]:
            chance, removals, share = rules
            binomials = jnp.exp(log_ways + number[None] * jnp.log(chance) + failures * jnp.log1p(-chance))
            survivors = jnp.matmul(running, binomials, precision="highest")
            removed = jnp.minimum(number, removals + share_of(lax.stop_gradient(share), number)).astype(int)
            leaving = (survivors * removed).sum() / jnp.maximum((survivors * number).sum(), _TINY)
            return jnp.zeros_like(survivors).at[number - removed].add(survivors), leaving

        at_start = varying_alike((number == n).astype(float), lasting)
        return lax.scan(visit, at_start, (lasting, self.removals, self.shares))[1]

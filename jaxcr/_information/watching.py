"""How long a test with exact times watches its units.

All that the information needs of a scheme is w(t), the chance that a unit which has not failed by t is still watched.
Of n such units, n S(t) w(t) are then expected to be at risk. Each class here is a record of arrays, which may be
traced. Times are logs.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._families.distribution import Distribution
from .._numerics.arrays import AnyArray, Numeric
from .._numerics.elementary import log
from .._numerics.root_finding import LOG_TIME_LIMIT, Hazards, log_time_at
from .birth_chain import WatchedTable

# Panels end where the log H of the censoring times passes these. A steep life draws on their far tail.
_CENSORING_LEVELS = np.concatenate([[-21, -14.5, -9.5, -6, -3.5, -1.8, -0.6, 0.4], np.linspace(1.1, 5.6, 11)])
# A panel's end need only be this near its level, unless the chance drops within less.
_LEVEL_TOLERANCE = 1e-3
# Panels end where these shares of the simulated censoring times have passed.
_CENSORED_SHARES = np.concatenate([(np.arange(28) + 0.5) / 28, 1 - 4.0 ** -np.arange(4, 8)])
# Wider than all log times together.
_KIND_SPACING = 4 * LOG_TIME_LIMIT


class Watching(ABC):
    @abstractmethod
    def chance(self, log_times: Array, cumulative: Array, kind: Array) -> Array:
        """w at times where the system's H is `cumulative`, for a unit of the test's `kind`-th conditions."""

    @abstractmethod
    def panel_ends(self, system: Hazards) -> tuple[Numeric, AnyArray | None]:
        """The time past which w is 0, and any times that a quadrature needs in order to follow its fall."""

    @property
    def jumps(self) -> tuple[Numeric, ...]:
        """The set times at which w jumps. They are among the panels' ends, which must move with them."""
        return ()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ToSetTime(Watching):
    """Every unit is watched to one time, which may be infinite."""

    log_end: Numeric

    def chance(self, log_times: Array, cumulative: Array, kind: Array) -> Array:
        return jnp.ones_like(log_times)

    def panel_ends(self, system: Hazards) -> tuple[Numeric, None]:
        return self.log_end, None

    @property
    def jumps(self) -> tuple[Numeric, ...]:
        return (self.log_end,)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ToRandomTimes(Watching):
    """Each unit has its own censoring time, so w is the survival of that time."""

    family: Distribution = field(metadata={"static": True})
    coordinates: AnyArray

    def _hazards(self, log_times: Array) -> tuple[Array, Array]:
        return self.family.hazards(log_times, list(jnp.asarray(self.coordinates)[:, None]))

    def chance(self, log_times: Array, cumulative: Array, kind: Array) -> Array:
        # A formula that overflows to NaN does so far to the right.
        return jnp.nan_to_num(jnp.exp(-self._hazards(log_times)[1]))

    def panel_ends(self, system: Hazards) -> tuple[Array, Array]:
        ends = log_time_at(self._hazards, jnp.asarray(_CENSORING_LEVELS), _LEVEL_TOLERANCE)
        return ends[-1], ends[:-1]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ByFailureCount(Watching):
    """Units that are alike leave at set failures. The table's second phase runs from `log_switch` to `log_end`."""

    table: WatchedTable
    log_switch: Numeric
    log_end: Numeric

    def chance(self, log_times: Array, cumulative: Array, kind: Array) -> Array:
        knots, chances, slopes, _ = map(jnp.asarray, self.table)
        level = jnp.minimum(log(jnp.maximum(cumulative, jnp.exp(knots[0]))), knots[-1])
        left = jnp.clip(jnp.searchsorted(knots, lax.stop_gradient(level)) - 1, 0, len(knots) - 2)
        phase, width = (log_times >= self.log_switch).astype(int), knots[left + 1] - knots[left]
        # A cubic between two knots, so that the slope in the parameters is continuous too.
        place, start = (level - knots[left]) / width, chances[phase, left]
        rise = chances[phase, left + 1] - start
        bend = (1 - place) * (width * slopes[phase, left] - rise) - place * (
            width * slopes[phase, left + 1] - rise
        )
        return start + place * (rise + (1 - place) * bend)

    def panel_ends(self, system: Hazards) -> tuple[Numeric, Array]:
        ends = log_time_at(system, jnp.asarray(self.table.panel_ends), _LEVEL_TOLERANCE)
        return self.log_end, jnp.append(ends, jnp.where(self.log_switch > -jnp.inf, self.log_switch, ends[0]))

    @property
    def jumps(self) -> tuple[Numeric, ...]:
        return self.log_switch, self.log_end


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AsSimulated(Watching):
    """S w is the share of simulated units that were still at risk. Those numbers have no derivative."""

    # The time at which each unit left, plus its kind times `_KIND_SPACING`. In order, and padded with infinity.
    exits: AnyArray
    log_end: AnyArray
    censoring_quantiles: AnyArray

    @classmethod
    def of(cls, time: np.ndarray, censored: np.ndarray, kind: np.ndarray) -> Self:
        """From arrays (simulations, units), and each unit's `kind`. The result has that first axis too."""
        log_time = np.log(np.maximum(time, np.exp(-LOG_TIME_LIMIT)))
        # Similar sizes share a compilation.
        padding = [(0, 0), (0, (1 << (len(kind) - 1).bit_length()) - len(kind))]
        exits = np.pad(np.sort(log_time + kind * _KIND_SPACING), padding, constant_values=np.inf)
        ranks = (censored.sum(axis=1, keepdims=True) * _CENSORED_SHARES).astype(int)
        quantiles = np.take_along_axis(np.sort(np.where(censored, log_time, np.inf)), ranks, axis=1)
        return cls(exits, log_time.max(axis=1), quantiles)

    def chance(self, log_times: Array, cumulative: Array, kind: Array) -> Array:
        bounds = jnp.array([-_KIND_SPACING, _KIND_SPACING]) / 2
        ranks = jnp.searchsorted(self.exits, jnp.append(bounds, log_times) + kind * _KIND_SPACING)
        first, last, gone = ranks[0], ranks[1], ranks[2:]
        at_risk = (last - gone).astype(float) / jnp.maximum(last - first, 1)
        return at_risk * jnp.exp(jnp.where(at_risk > 0, cumulative, 0.0))

    def panel_ends(self, system: Hazards) -> tuple[AnyArray, AnyArray]:
        return self.log_end, self.censoring_quantiles

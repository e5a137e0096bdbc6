"""The chance that a running unit fails within a horizon, of each cause and of any, from the system's joint law."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.batching import map_sets
from .._engine.chunks import chunking
from .._engine.kernel import Kernel
from .._estimators.points import Points
from .._model import quadrature
from .._model.lifetime import SystemLifetime
from .._model.regressions.terms import Conditions
from .._model.structure import Structure
from .._numerics.arrays import put, take

_TINY = 1e-290
# A coordinate below this stands for a chance of 0.
NEVER = float(np.log(_TINY)) + 1
# With fewer units and horizons than this, a second program would take longer to compile than it saves.
_WORTH_SHORT_PANELS = 4096
# Many units are worth a program that is slower to compile and faster to run.
_MANY_UNITS = 50_000


class RunningUnits(NamedTuple):
    """All that a running unit's chances depend on, as arrays with one entry a unit."""

    age: np.ndarray
    group: np.ndarray
    conditions: Conditions | None = None


class FailureChances(NamedTuple):
    """Chances as coordinates, log(-log(1 - chance)), with axes (horizons, units, entries).

    With K causes, entry j < K is for a failure of cause j, and entry K for a failure of any cause. Entry K + 1 + j is
    the log of the integral of cause j's hazard, which unlike its chance does not level off among rivals.
    """

    coordinate: np.ndarray
    gradient: np.ndarray  # with a last axis for the free slots


def failure_chances(points: Points, units: RunningUnits, horizons: np.ndarray) -> FailureChances:
    """The chances at the first of the points."""
    structure, shape = points.layout.structure, (len(horizons), len(units.age))
    theta, active, count = points.theta(), points.active, shape[0] * shape[1]

    def computed(cases: np.ndarray, *, short: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        def fetch(part: slice) -> tuple[np.ndarray, np.ndarray, RunningUnits, np.ndarray]:
            horizon, unit = np.divmod(cases[part], shape[1])
            return theta[0 * unit], active[0 * unit], take(units, unit), horizons[horizon]

        kernel = HorizonKernel(structure, short)
        chunks = chunking(kernel.cost)
        return map_sets(
            kernel, None, fetch, len(cases), chunks.for_points(1 if len(cases) < _MANY_UNITS else count)
        )

    short = (
        count >= _WORTH_SHORT_PANELS and structure.dependence.is_independent and len(structure.families) > 1
    )
    value, gradient, accurate = computed(np.arange(count), short=short)
    if len(again := np.flatnonzero(~accurate)):
        put((value, gradient, accurate), again, computed(again, short=False))
    gradient = gradient.reshape(*shape, value.shape[-1], -1)[..., : structure.n_free]
    return FailureChances(value.reshape(*shape, -1), gradient)


@dataclass(frozen=True)
class HorizonKernel(Kernel):
    """For each unit and horizon: the coordinates, their gradients in one row, and whether they are accurate."""

    structure: Structure
    short: bool  # whether to try the few panels that are enough for most units
    is_small = True

    @property
    def cost(self) -> int:
        """About the number of values that it holds for one unit."""
        n_causes = len(self.structure.families)
        return 32 * n_causes if self.short or n_causes == 1 else 128 * n_causes**2

    def __call__(self, _: None, sets: tuple[Array, Array, RunningUnits, Array]) -> tuple[Array, Array, Array]:
        def with_value(*unit: Array) -> tuple[Array, tuple[Array, Array]]:
            value, accurate = self._coordinates(*unit)  # type: ignore[arg-type]
            return value, (value, accurate)

        gradient, (value, accurate) = jax.vmap(jax.jacrev(with_value, has_aux=True))(*sets)
        return value, gradient.reshape(len(value), -1), accurate

    def _coordinates(
        self, theta: Array, active: Array, unit: RunningUnits, horizon: Array
    ) -> tuple[Array, Array]:
        acting, age = active[unit.group].astype(jnp.int64), jnp.asarray(unit.age)
        lifetime = SystemLifetime(self.structure, theta, unit.group, acting, None, unit.conditions)
        end, accurate = jnp.log(age + horizon), jnp.asarray(True)
        # A unit that outlives the window's panels fails there, if that is where a cause's support ends.
        support_ends = lifetime.within_support(end) < end
        if len(self.structure.families) == 1:  # there is nothing to divide
            x = lifetime.within_support(jnp.stack([jnp.where(age > 0, jnp.log(age), end), end]))
            before, after = jnp.minimum(lifetime.system(x)[1], quadrature.CERTAIN_FAILURE)
            rise = jnp.where(
                support_ends, quadrature.CERTAIN_FAILURE, after - jnp.where(age > 0, before, 0.0)
            )
            return jnp.full(3, jnp.log(jnp.maximum(rise, _TINY))), accurate
        if self.short:
            ends, accurate = quadrature.short_window_panels(lifetime, age, horizon)
        else:
            ends = quadrature.window_panels(lifetime, age, horizon)
        found = quadrature.integrate(lifetime, ends, from_start=age == 0)
        chances = found.incidences + jnp.where(support_ends, jnp.exp(-found.rise) * found.last_shares, 0.0)
        rise = jnp.where(support_ends, quadrature.CERTAIN_FAILURE, found.rise)
        # -log(1 - chance) keeps its digits near 1 if 1 - chance is summed from all the other outcomes.
        others = jnp.where(jnp.eye(len(chances), dtype=bool), 0.0, chances[None]).sum(axis=1) + jnp.exp(-rise)
        small = chances < 0.5
        by_cause = jnp.where(
            small, -jnp.log1p(-jnp.where(small, chances, 0.0)), -jnp.log(jnp.maximum(others, _TINY))
        )
        return jnp.log(
            jnp.maximum(jnp.concatenate([by_cause, rise[None], found.cause_rises]), _TINY)
        ), accurate

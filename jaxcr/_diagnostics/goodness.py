"""The Kolmogorov-Smirnov distance of fits from the nonparametric estimate."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.batching import map_sets
from .._engine.chunks import chunking
from .._engine.kernel import Kernel
from .._estimators.estimator import Solution
from .._estimators.status import UNIDENTIFIED
from .._model.lifetime import SystemLifetime
from .._model.quadrature import life_rule
from .._model.structure import Structure
from .._numerics.arrays import ratio, take
from .._numerics.root_finding import LOG_TIME_LIMIT
from .risk_sets import RiskSets, before

_GAUSS = np.polynomial.legendre.leggauss(2)[0]
# About the number of quadrature nodes that each cause adds to the observed times.
_NODES_A_CAUSE = 128
# Bounds the memory of the risk sets, in rows of all the resamples that are tabulated together.
TABULATED_AT_ONCE = 2**20


def ks_distances(solution: Solution, group: int, cause: int | None) -> tuple[np.ndarray, RiskSets]:
    """Each set's distance, which is NaN if either curve does not exist, and the risk sets behind it."""
    rows = solution.rows.take((slice(None), [group]))
    table = RiskSets(rows, len(solution.layout.causes), share=True)
    steps = 1 - table.survival if cause is None else table.incidence(table.failures_of(cause)[0])
    # With late entry, both curves are for units that live to the first entry.
    since = before(table.time, 0.0)[
        np.arange(len(solution)), (ratio(table.at_risk, table.time) > 0).argmax(1)
    ]
    fitted = _fitted(solution, group, cause, table.time, since)
    gaps = np.maximum(np.abs(fitted - steps), np.abs(fitted - before(steps, 0.0))).max(axis=1)
    worst = solution.cell_status[:, group].max(axis=1)
    exists = worst <= UNIDENTIFIED if cause is None else worst < UNIDENTIFIED
    return np.where(exists, gaps, np.nan), table


def _fitted(
    solution: Solution, group: int, cause: int | None, time: np.ndarray, since: np.ndarray
) -> np.ndarray:
    structure, slots = solution.layout.structure.of_group(group)
    sets = (solution.theta()[:, slots], solution.active[:, group], time[:, None], since)
    cost = len(structure.families) * (1 if cause is None else 4)
    shape = chunking(max(time.shape[1], _NODES_A_CAUSE), cost=cost, single=len(solution) == 1)
    kernel = FailureKernel(structure, cause is not None)
    return map_sets(kernel, cause or 0, lambda part: take(sets, part), len(time), shape)[:, : time.shape[1]]


@dataclass(frozen=True)
class FailureKernel(Kernel):
    """The chance of failing by each of a set's own times, of any cause or of one, for a unit alive at `since`."""

    structure: Structure
    of_one_cause: bool

    def __call__(self, cause: Array, sets: tuple[Array, ...]) -> Array:
        return jax.vmap(self._one_set, (None, 0, 0, 0, 0))(cause, *sets)

    def _one_set(self, cause: Array, table: Array, active: Array, time: Array, since: Array) -> Array:
        lifetime = SystemLifetime(self.structure, table, 0, active)
        x = jnp.clip(jnp.log(jnp.append(time[0], since)), -LOG_TIME_LIMIT, LOG_TIME_LIMIT)

        def failed_by(x: Array, at_start: Array) -> Array:
            return -jnp.expm1(-jnp.maximum(jnp.nan_to_num(lifetime.system(x)[1]) - at_start, 0.0))

        at_start = jnp.where(since > 0, lifetime.system(x[-1:])[1], 0.0)
        if not self.of_one_cause:
            return failed_by(x[:-1], at_start)
        # One running sum serves all the times: each short step's exact mass, times the cause's share of it.
        nodes, _, cuts = life_rule(lifetime, x.max())
        x = jnp.maximum(x, cuts[0])
        grid = jnp.sort(jnp.concatenate([x, nodes]))
        start = jnp.append(grid[:1], grid[:-1])
        inside = start[None] + (grid - start)[None] * (_GAUSS[:, None] + 1) / 2
        log_rate, cumulative, shares = lifetime.evaluate(inside)
        weight = jnp.nan_to_num(jax.nn.softmax(log_rate - cumulative, axis=0), nan=0.5)
        share = jnp.nan_to_num(weight * lifetime.by_cause(shares)[cause]).sum(axis=0)
        incidence = jnp.cumsum(share * jnp.diff(failed_by(grid, at_start), prepend=0.0))
        return incidence[jnp.searchsorted(grid, x[:-1], side="right") - 1]

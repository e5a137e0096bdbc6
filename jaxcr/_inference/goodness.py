"""The Kolmogorov-Smirnov test of a fit against the nonparametric estimate."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.batching import map_sets
from .._engine.geometry import geometry
from .._errors import InputError, warn
from .._fitting.censoring import Censoring
from .._fitting.design import Design
from .._fitting.problem import take
from .._fitting.solution import Solution
from .._fitting.solve import solve
from .._fitting.status import UNIDENTIFIED
from .._model.inversion import LOG_TIME_LIMIT
from .._model.lives import Lives
from .._model.structure import Structure
from .fit import Fit
from .resampling import simulated_like
from .risk_sets import RiskSets, before, ratio
from .testing import HypothesisTest, bootstrapped, check_can_simulate, check_resamples

_GAUSS = np.polynomial.legendre.leggauss(2)[0]
# About the number of quadrature nodes that each cause adds to the observed times.
_NODES_A_CAUSE = 128
# Bounds the memory of the risk sets, in rows of all the resamples that are tabulated together.
_ROWS_AT_ONCE = 2**20
# Rounded times only make a fit look worse, so a p-value above this needs no warning of them.
_SUSPICIOUS = 0.1


def ks_test(
    fit: Fit,
    *,
    cause: Any = None,
    group: Any = None,
    resamples: int = 1000,
    seed: int = 0,
    design: Design | Censoring | None = None,
) -> HypothesisTest:
    """Test a fit by the largest gap between its survival and the Kaplan-Meier estimate, up to the last time.

    The p-value comes from data simulated from the fit and fitted again, so it allows for both the censoring and
    the estimation.

    Args:
        fit: One fit.
        cause: Compare this cause's cumulative incidence with the Aalen-Johansen estimate instead.
        group: Which group, if there are several.
        resamples: The number of simulated data sets.
        seed: A whole number.
        design: How to censor and mask the simulated data, if not as the data themselves were.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"ks_test takes a result of cr.fit, not a {type(fit).__name__}.")
    count, layout = check_resamples(resamples), fit._solution.layout
    place = layout.group_index(fit._group if group is None else group)
    index = None if cause is None else layout.cause_index(cause)
    check_can_simulate(fit)
    distance, table = _distances(fit._solution, place, index)
    if np.isnan(distance[0]):
        raise InputError(
            f"The data do not tell {cause!r} from the other causes. Drop cause= to test the system."
        )
    simulated = []
    for rows in simulated_like(fit, count, seed, design):
        refits, step = solve(layout, rows), max(1, _ROWS_AT_ONCE // rows.time.shape[-1])
        for first in range(0, len(refits), step):
            simulated.append(_distances(refits.take(slice(first, first + step)), place, index)[0])
    test = HypothesisTest("Kolmogorov-Smirnov test", float(distance[0]), None, np.nan, "")
    test = bootstrapped(test, np.concatenate(simulated), design or fit.data.design)
    if test.pvalue <= _SUSPICIOUS and (table.mass * (table.failures - 1)).max() > test.statistic / 2:
        warn(
            "Tied failure times explain much of the distance, and the resamples have no ties, so the p-value "
            "may be too small. Use less coarsely rounded times, or judge the fit from a plot."
        )
    return test


def _distances(solution: Solution, group: int, cause: int | None) -> tuple[np.ndarray, RiskSets]:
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
    worst = solution.estimates.cell_status[:, group].max(axis=1)
    exists = worst <= UNIDENTIFIED if cause is None else worst < UNIDENTIFIED
    return np.where(exists, gaps, np.nan), table


def _fitted(
    solution: Solution, group: int, cause: int | None, time: np.ndarray, since: np.ndarray
) -> np.ndarray:
    structure, slots = solution.layout.structure.of_group(group)
    sets = (solution.table()[:, slots], solution.active[:, group], time[:, None], since)
    cost = len(structure.families) * (1 if cause is None else 4)
    shape = geometry(max(time.shape[1], _NODES_A_CAUSE), cost=cost, alone=solution.alone)
    kernel = FailureKernel(structure, cause is not None)
    return map_sets(kernel, cause or 0, lambda part: take(sets, part), len(time), shape)[:, : time.shape[1]]


@dataclass(frozen=True)
class FailureKernel:
    """The chance of failing by each of a set's own times, of any cause or of one, for a unit alive at `since`."""

    structure: Structure
    of_one_cause: bool

    def __call__(self, cause: Array, sets: tuple[Array, ...]) -> Array:
        return jax.vmap(self._one_set, (None, 0, 0, 0, 0))(cause, *sets)

    def _one_set(self, cause: Array, table: Array, active: Array, time: Array, since: Array) -> Array:
        lives = Lives(self.structure, table, 0, active)
        x = jnp.clip(jnp.log(jnp.append(time[0], since)), -LOG_TIME_LIMIT, LOG_TIME_LIMIT)

        def failed_by(x: Array, at_start: Array) -> Array:
            return -jnp.expm1(-jnp.maximum(jnp.nan_to_num(lives.system(x)[1]) - at_start, 0.0))

        at_start = jnp.where(since > 0, lives.system(x[-1:])[1], 0.0)
        if not self.of_one_cause:
            return failed_by(x[:-1], at_start)
        # One running sum serves all the times: each short step's exact mass, times the cause's share of it.
        nodes, _, cuts = lives.nodes(x.max())
        x = jnp.maximum(x, cuts[0])
        grid = jnp.sort(jnp.concatenate([x, nodes]))
        start = jnp.append(grid[:1], grid[:-1])
        inside = start[None] + (grid - start)[None] * (_GAUSS[:, None] + 1) / 2
        log_rate, cumulative, shares = lives.evaluate(inside)
        weight = jnp.nan_to_num(jax.nn.softmax(log_rate - cumulative, axis=0), nan=0.5)
        share = jnp.nan_to_num(weight * lives.by_cause(shares)[cause]).sum(axis=0)
        incidence = jnp.cumsum(share * jnp.diff(failed_by(grid, at_start), prepend=0.0))
        return incidence[jnp.searchsorted(grid, x[:-1], side="right") - 1]

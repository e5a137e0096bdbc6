"""The expected information of any model under a stated design.

Failures reported as the candidate set C arrive at the rate y(t) chance(C) h_C(t), where y is the expected number
at risk and h_C the sum of the candidates' hazards. Each brings the square of the gradient of log h_C.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.batching import map_sets
from .._engine.geometry import geometry
from .._errors import InputError
from .._fitting.censoring import Complete, share_of
from .._fitting.design import Design, Masking
from .._fitting.problem import take
from .._fitting.retention import KNOTS, PANEL_ENDS, Retention, retention
from .._fitting.simulate import Sampler, stream_keys
from .._fitting.solution import Solution
from .._fitting.status import UNIDENTIFIED
from .._model.inversion import log_time_at
from .._model.likelihood import has_bits, mixture
from .._model.lives import Lives
from .._model.slopes import log_rates_and_slopes, untied
from .._model.structure import Structure

# Sets the size of a chunk: about the number of quadrature nodes that each cause brings.
_NODES_A_CAUSE = 256
# An eigenvalue this small, once the information has a unit diagonal, is rounding error.
_SINGULAR = 1e-12
# A scheme with no table is simulated for this many units, and this many tests if they fit in memory.
_SIMULATED_UNITS, _SIMULATED_TESTS, _UNITS_AT_ONCE = 2**15, 200, 2**22


class Setting(NamedTuple):
    """What all sets have in common."""

    retention: Retention | None
    set_bits: Any
    set_chances: Any


class Point(NamedTuple):
    """One group of one set."""

    by_column: Any
    active: Any
    exits: Any = None  # if simulated: evenly spaced quantiles of the log time at which a unit leaves
    ends: Any = None  # and of that at which a censored unit does


def expected_covariance(solution: Solution, design: Design, sizes: Sequence[int]) -> np.ndarray:
    """The inverse expected information (sets, free, free) of tests with `sizes` units in each group.

    It is 0 for lost slots. The rest is NaN where the design cannot tell the parameters apart, and where some
    cause has no estimate, since the number at risk depends on every cause.
    """
    if solution.rows.entry is not None and solution.rows.entry.any():
        raise InputError(
            "A design does not say when units enter, so data with late entry have no expected information. "
            "Use the observed information."
        )
    structure = solution.layout.structure
    if structure.thresholds:
        raise InputError(
            "The expected information is infinite or means nothing for a model with a free threshold. Use the "
            "observed information."
        )
    information = np.zeros((len(solution), structure.n_free, structure.n_free))
    solved = ~solution.unsolved.any(axis=(1, 2))
    for group, n in enumerate(sizes):
        sets = np.flatnonzero(solved & (solution.active[:, group] != 0))
        if n and len(sets):
            ties = structure.ties[group]
            information[sets] += n * ties.T @ _of_one_unit(solution, sets, group, design, sizes) @ ties

    kept = ~solution.lost[:, : structure.n_free]
    pairs = kept[:, :, None] & kept[:, None]
    finite = np.asarray(np.isfinite(information).all(axis=(1, 2)))
    cov, rank = _generalised_inverse(np.where(pairs & finite[:, None, None], information, 0.0))
    # An unidentified fit reports only what the data determine, and any generalised inverse serves for that.
    determined = (rank == kept.sum(axis=1)) | (solution.status == UNIDENTIFIED)
    return np.where(pairs, np.where((solved & finite & determined)[:, None, None], cov, np.nan), 0.0)


def _generalised_inverse(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the rank. Scaling to a unit diagonal keeps a rate in a large unit of time from looking singular."""
    size = np.sqrt(np.diagonal(information, axis1=1, axis2=2))
    scale = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    values, vectors = np.linalg.eigh(scale[:, :, None] * information * scale[:, None])
    regular = values > _SINGULAR
    root = scale[:, :, None] * vectors * (regular / np.sqrt(np.maximum(values, _SINGULAR)))[:, None]
    return root @ root.mT, regular.sum(axis=1)


def _of_one_unit(
    solution: Solution, sets: np.ndarray, group: int, design: Design, sizes: Sequence[int]
) -> np.ndarray:
    """A group's information (sets, columns, columns), over its number of units."""
    layout, n = solution.layout, int(sizes[group])
    setting = Setting(retention(design.censoring, n), *_reported_sets(design, layout.causes, n))
    points = Point(
        solution.table()[sets][:, layout.structure.slot_table[group]], solution.active[sets, group]
    )
    kernel = InformationKernel(untied(layout.structure.families))
    shape = geometry(_NODES_A_CAUSE * len(layout.causes))
    if solution.alone:
        shape = shape._replace(chunk=1, n_devices=1, brief=True)

    def run(own: Point) -> np.ndarray:
        return map_sets(kernel, setting, lambda part: take(own, part), len(own.active), shape)

    if setting.retention is not None:
        return run(points)
    sampler = Sampler(layout, [int(size) or n for size in sizes], Design(design.censoring))
    tests = max(-(-_SIMULATED_UNITS // n), min(_SIMULATED_TESTS, _UNITS_AT_ONCE // n))
    at_once = max(1, _UNITS_AT_ONCE // (tests * n))
    results = []
    for first in range(0, len(sets), at_once):
        part = slice(first, first + at_once)
        source = Solution.at(
            layout, solution.estimates.x[sets[part]], solution.estimates.cell_status[sets[part]]
        )
        exits, ends = _simulated_exits(sampler, source, group, tests)
        results.append(run(take(points, part)._replace(exits=exits, ends=ends)))
    return np.concatenate(results)


def _reported_sets(design: Design, causes: Sequence[str], n: int) -> tuple[np.ndarray, np.ndarray]:
    masking, plan = design.masking or Masking(), (design.censoring or Complete())._plan(n)
    bits, chances = masking._chances(causes)
    # An exact share rounds down, which is allowed for when the number of failures is fixed.
    if masking.exact and plan and plan.earliest == 0 and plan.latest == np.inf:
        chances = share_of(chances, plan.failures) / plan.failures
    return bits, chances


def _simulated_exits(
    sampler: Sampler, source: Solution, group: int, tests: int
) -> tuple[np.ndarray, np.ndarray]:
    """Every set draws the same random numbers, so its result does not depend on the rest of the batch."""
    keys = stream_keys(0).repeat(len(source), axis=0)
    time, candidates = (
        own.reshape(len(source), -1)
        for own in sampler._draw_group(group, source, keys, np.arange(tests), None)
    )
    failed = candidates != 0

    def quantiles(times: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
        places = (among[:, None] * (np.arange(count) + 0.5) / count).astype(int)
        return np.log(np.maximum(np.take_along_axis(np.sort(times), places, axis=1), 1e-300))

    return (
        quantiles(time, np.full(len(source), time.shape[1]), KNOTS),
        quantiles(np.where(failed, np.inf, time), (~failed).sum(axis=1), PANEL_ENDS),
    )


@dataclass(frozen=True)
class InformationKernel:
    structure: Structure  # untied

    def __call__(self, setting: Setting, points: Point) -> Array:
        return jax.vmap(lambda point: self._information(setting, point))(points)

    def _information(self, setting: Setting, point: Point) -> Array:
        causes, owner = range(len(self.structure.families)), self.structure.column_causes
        x, log_weights = self._quadrature(setting.retention, point)
        log_rates, slopes = log_rates_and_slopes(self.structure, point.by_column, point.active, x)
        live, members = has_bits(point.active, causes), has_bits(setting.set_bits, causes)

        def outer(log_rate: Array, share: Array) -> Array:
            weight = share * jnp.exp((log_weights[None] + log_rate) / 2)
            root = jnp.where(weight > 0, weight * slopes, 0.0)
            return jnp.matmul(root, root.T, precision="highest")

        def of_set(candidate: Array) -> Array:
            log_total, (shares,) = mixture([log_rates], [(candidate & live)[:, None]])
            return outer(log_total, shares[owner])

        known = jnp.maximum(1.0 - (members * setting.set_chances[None]).sum(axis=1), 0.0)
        singly = outer(log_rates[owner], live[owner, None]) * known[owner, None] * (owner[:, None] == owner)
        return singly + (setting.set_chances[:, None, None] * jax.lax.map(of_set, members.T)).sum(axis=0)

    def _quadrature(self, table: Retention | None, point: Point) -> tuple[Array, Array]:
        """Nodes in log time, and the logs of their weights times the share of the units that is at risk."""
        lives = Lives(self.structure, point.by_column, 0, point.active)
        if table is None:
            x, weights, _ = lives.nodes(point.exits[-1], point.ends)
            return x, jnp.log(weights * (1.0 - jnp.searchsorted(point.exits, x) / KNOTS))
        ends = jnp.where(table.by_time, table.ends, log_time_at(lives.system, jnp.minimum(table.ends, 4.0)))
        x, weights, _ = lives.nodes(table.latest, jnp.append(ends, jnp.maximum(table.earliest, ends[0])))
        cumulative = lives.system(x)[1]
        place = jnp.where(table.by_time, x, jnp.log(cumulative))
        early, late = (jnp.interp(place, table.knots, own) for own in (table.early, table.late))
        return x, jnp.log(weights * jnp.where(x < table.earliest, early, late)) - cumulative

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

from .._censoring.censoring_survival import KNOTS, PANEL_ENDS, CensoringSurvival, censoring_survival
from .._censoring.schemes import plan_of, share_of
from .._data.design import Design, Masking, reported_sets
from .._engine.batching import map_sets
from .._engine.chunks import chunking
from .._errors import InputError
from .._estimators.points import Points
from .._estimators.status import UNIDENTIFIED
from .._model.lifetime import SystemLifetime
from .._model.quadrature import life_rule
from .._model.slopes import log_rates_and_slopes, untied
from .._model.structure import Structure
from .._numerics.arrays import take
from .._numerics.bits import has_bits
from .._numerics.mixture import mixture
from .._numerics.root_finding import log_time_at
from .._simulation.samplers import Sampler, stream_keys

# Sets the size of a chunk: about the number of quadrature nodes that each cause brings.
_NODES_A_CAUSE = 256
# An eigenvalue this small, once the information has a unit diagonal, is rounding error.
_SINGULAR = 1e-12
# A scheme with no table is simulated for this many units, and this many tests if they fit in memory.
_SIMULATED_UNITS, _SIMULATED_TESTS, _UNITS_AT_ONCE = 2**15, 200, 2**22


class Setting(NamedTuple):
    """What all sets have in common."""

    censoring: CensoringSurvival | None
    set_bits: Any
    set_chances: Any


class Group(NamedTuple):
    """One group of one set."""

    by_column: Any
    active: Any
    exits: Any = None  # if simulated: evenly spaced quantiles of the log time at which a unit leaves
    ends: Any = None  # and of that at which a censored unit does


def expected_covariance(solution: Points, design: Design, sizes: Sequence[int]) -> np.ndarray:
    """The inverse expected information (sets, free, free) of tests with `sizes` units in each group.

    It is 0 for lost slots. The rest is NaN where the design cannot tell the parameters apart, and where some
    cause has no estimate, since the number at risk depends on every cause.
    """
    structure = solution.layout.structure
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


def check_no_thresholds(structure: Structure) -> None:
    if structure.thresholds:
        raise InputError(
            "The expected information is infinite or means nothing for a model with a free threshold. Use the "
            "observed information."
        )


def _generalised_inverse(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the rank. Scaling to a unit diagonal keeps a rate in a large unit of time from looking singular."""
    size = np.sqrt(np.diagonal(information, axis1=1, axis2=2))
    scale = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    values, vectors = np.linalg.eigh(scale[:, :, None] * information * scale[:, None])
    regular = values > _SINGULAR
    root = scale[:, :, None] * vectors * (regular / np.sqrt(np.maximum(values, _SINGULAR)))[:, None]
    return root @ root.mT, regular.sum(axis=1)


def _of_one_unit(
    solution: Points, sets: np.ndarray, group: int, design: Design, sizes: Sequence[int]
) -> np.ndarray:
    """A group's information (sets, columns, columns), over its number of units."""
    layout, n = solution.layout, int(sizes[group])
    setting = Setting(censoring_survival(design.censoring, n), *_reported_sets(design, layout.causes, n))
    points = Group(
        solution.theta()[sets][:, layout.structure.slot_table[group]], solution.active[sets, group]
    )
    kernel = InformationKernel(untied(layout.structure, "The expected information"))
    shape = chunking(_NODES_A_CAUSE * len(layout.causes)).for_points(len(solution))

    def run(groups: Group) -> np.ndarray:
        return map_sets(kernel, setting, lambda part: take(groups, part), len(groups.active), shape)

    if setting.censoring is not None:
        return run(points)
    sampler = Sampler(layout, [int(size) or n for size in sizes], Design(design.censoring))
    tests = max(-(-_SIMULATED_UNITS // n), min(_SIMULATED_TESTS, _UNITS_AT_ONCE // n))
    at_once = max(1, _UNITS_AT_ONCE // (tests * n))
    results = []
    for first in range(0, len(sets), at_once):
        part = slice(first, first + at_once)
        exits, ends = _simulated_exits(sampler, solution.take(sets[part]), group, tests)
        results.append(run(take(points, part)._replace(exits=exits, ends=ends)))
    return np.concatenate(results)


def _reported_sets(design: Design, causes: Sequence[str], n: int) -> tuple[np.ndarray, np.ndarray]:
    masking, plan = design.masking or Masking(), plan_of(design.censoring, n)
    bits, chances = reported_sets(masking, causes)
    # An exact share rounds down, which is allowed for when the number of failures is fixed.
    if masking.exact and plan and plan.earliest == 0 and plan.latest == np.inf:
        chances = share_of(chances, plan.failures) / plan.failures
    return bits, chances


def _simulated_exits(
    sampler: Sampler, source: Points, group: int, tests: int
) -> tuple[np.ndarray, np.ndarray]:
    """Every set draws the same random numbers, so its result does not depend on the rest of the batch."""
    keys = stream_keys(0).repeat(len(source), axis=0)
    time, candidates = (
        column.reshape(len(source), -1)
        for column in sampler.draw_group(group, source, keys, np.arange(tests), None)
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

    def __call__(self, setting: Setting, points: Group) -> Array:
        return jax.vmap(lambda point: self._information(setting, point))(points)

    def _information(self, setting: Setting, point: Group) -> Array:
        causes, owner = range(len(self.structure.families)), self.structure.column_causes
        x, log_weights = self._quadrature(setting.censoring, point)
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

    def _quadrature(self, table: CensoringSurvival | None, point: Group) -> tuple[Array, Array]:
        """Nodes in log time, and the logs of their weights times the share of the units that is at risk."""
        lifetime = SystemLifetime(self.structure, point.by_column, 0, point.active)
        if table is None:
            x, weights, _ = life_rule(lifetime, point.exits[-1], point.ends)
            return x, jnp.log(weights * (1.0 - jnp.searchsorted(point.exits, x) / KNOTS))
        ends = jnp.where(
            table.by_time, table.ends, log_time_at(lifetime.system, jnp.minimum(table.ends, 4.0))
        )
        x, weights, _ = life_rule(
            lifetime, table.latest, jnp.append(ends, jnp.maximum(table.earliest, ends[0]))
        )
        cumulative = lifetime.system(x)[1]
        place = jnp.where(table.by_time, x, jnp.log(cumulative))
        early, late = (jnp.interp(place, table.knots, chances) for chances in (table.early, table.late))
        return x, jnp.log(weights * jnp.where(x < table.earliest, early, late)) - cumulative

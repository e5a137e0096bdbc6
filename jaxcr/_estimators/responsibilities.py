"""Each cause's probability for a masked failure: its share of the candidates' hazards at that time."""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.rows import Rows, log_rows
from .._engine.batching import map_sets
from .._engine.chunks import chunking
from .._engine.kernel import Kernel
from .._model.slopes import log_rates_and_slopes, untied
from .._model.structure import Structure
from .._numerics.arrays import ArrayT, take
from .._numerics.bits import candidate_dtype, has_bits
from .._numerics.mixture import mixture


class Responsibilities(NamedTuple, Generic[ArrayT]):
    shares: ArrayT  # (groups, causes, rows)
    slopes: ArrayT  # (groups, columns, rows): of each cause's log hazard, and 0 where it has no share


def responsibilities(
    structure: Structure, theta: np.ndarray, active: np.ndarray, rows: Rows
) -> Responsibilities[np.ndarray]:
    """At one set's coordinates (slots), with its `active` bits (groups) and its rows (groups, rows)."""
    dtype, n_rows = candidate_dtype(len(structure.families)), rows.time.shape[-1]
    by_group = Rows(time=rows.time[:, None], candidates=rows.candidates[:, None].astype(dtype))
    groups = (theta[structure.slot_table], active.astype(dtype), by_group)
    kernel, shape = (
        ResponsibilityKernel(untied(structure, "A table of cause probabilities")),
        chunking(n_rows, single=True),
    )
    found = map_sets(kernel, None, lambda part: take(groups, part), structure.n_groups, shape)
    return take(found, (..., slice(n_rows)))


@dataclass(frozen=True)
class ResponsibilityKernel(Kernel):
    structure: Structure  # untied

    def __call__(self, _: None, groups: tuple[Array, Array, Rows]) -> Responsibilities[Array]:
        by_column, active, rows = groups
        logs = log_rows(rows, active[:, None])
        return jax.vmap(self._one_group)(by_column, active, logs.log_time[:, 0], logs.candidates[:, 0])

    def _one_group(
        self, by_column: Array, active: Array, log_time: Array, candidates: Array
    ) -> Responsibilities[Array]:
        log_rates, slopes = log_rates_and_slopes(self.structure, by_column, active, log_time)
        _, (shares,) = mixture([log_rates], [has_bits(candidates, range(len(log_rates)))])
        return Responsibilities(shares, jnp.where(shares[self.structure.column_causes] > 0, slopes, 0.0))


def gather(rows: Rows, chosen: np.ndarray) -> Rows:
    """The `chosen` of one set's rows (groups, rows), in order, padded with zeros."""
    order = np.argsort(~chosen, axis=1, kind="stable")[:, : max(1, chosen.sum(axis=1).max())]
    return rows.map(lambda column: np.take_along_axis(column * chosen, order, axis=1))

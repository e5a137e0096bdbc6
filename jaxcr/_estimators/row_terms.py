"""What one unit of each row adds to the log-likelihood: the log of its chance, or of its density of log time."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.rows import Rows
from .._engine.batching import map_sets
from .._engine.chunks import chunking
from .._engine.kernel import Kernel
from .._likelihood.likelihood import LogLikelihood
from .._likelihood.objective import Sample
from .._likelihood.row_likelihood import RowLikelihood
from .._model.structure import Structure
from .._numerics.arrays import take
from .._numerics.bits import candidate_dtype

_WIDTH = 64


def row_terms(structure: Structure, theta: np.ndarray, active: np.ndarray, rows: Rows) -> np.ndarray:
    """For rows (groups, rows), at one set's coordinates (slots) and `active` bits (groups)."""
    n_groups, n_rows = rows.time.shape
    dtype, padding = candidate_dtype(len(structure.families)), [(0, 0), (0, -n_rows % _WIDTH)]
    rows = rows._replace(count=None, candidates=rows.candidates.astype(dtype))
    pieces = rows.map(lambda column: np.pad(column, padding).reshape(n_groups, -1, _WIDTH).swapaxes(0, 1))
    count, cost = len(pieces.time), n_groups * LogLikelihood().row_cost(structure, rows)
    sets = (np.tile(theta, (count, 1)), np.tile(active.astype(dtype), (count, 1)), pieces)
    shape = chunking(_WIDTH, cost=cost).for_points(count)
    found = map_sets(RowTermKernel(structure), None, lambda part: take(sets, part), count, shape)
    return found[..., :_WIDTH].swapaxes(0, 1).reshape(n_groups, -1)[:, :n_rows]


@dataclass(frozen=True)
class RowTermKernel(Kernel):
    structure: Structure

    def __call__(self, _: None, sets: tuple[Array, Array, Rows]) -> Array:
        theta, active, rows = sets
        sample = Sample.of(self.structure, rows, active)
        logs, terms = sample.logs, RowLikelihood(sample, theta.T).values()
        return jnp.where((rows.candidates != 0) & (logs.candidates == 0), -jnp.inf, terms)

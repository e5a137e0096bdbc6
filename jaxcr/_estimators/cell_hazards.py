"""One cause's fitted hazards under each row's own conditions, for checks that few fits need."""

from collections.abc import Callable
from functools import lru_cache

import jax
import numpy as np
from jax import Array

from .._data.rows import Rows
from .._engine.tracing import lightly_compiled
from .._families.distribution import Distribution
from .._model.regressions.terms import Conditions, conditions_of
from .._model.structure import Structure

# Entries are evaluated so many at a time, so that one small program serves every call.
_ENTRIES_AT_ONCE = 4096


def cell_hazards(
    structure: Structure, cause: int, theta: np.ndarray, rows: Rows, log_time: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log(t h) and H at log times (sets, groups, rows), from the coordinates (sets, slots)."""
    by_parameter = np.moveaxis(theta[:, structure.slot_table[:, structure.columns[cause]], None], 2, 0)
    conditions = None
    if structure.terms:
        assert rows.covariates is not None
        with np.errstate(all="ignore"):
            conditions = conditions_of(structure.terms, rows.covariates)
    columns = jax.tree.map(
        lambda column: np.broadcast_to(column, log_time.shape).ravel().astype(float),
        (log_time, list(by_parameter), conditions),
    )
    evaluate, found = _compiled(structure.families[cause]), np.empty((2, log_time.size))
    for first in range(0, log_time.size, _ENTRIES_AT_ONCE):
        part = np.arange(first, first + _ENTRIES_AT_ONCE).clip(max=log_time.size - 1)
        found[:, part] = evaluate(*jax.tree.map(lambda column, part=part: column[part], columns))
    return found[0].reshape(log_time.shape), found[1].reshape(log_time.shape)


@lru_cache(maxsize=64)
def _compiled(family: Distribution) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    def hazards(
        log_time: Array, coordinates: list[Array], conditions: Conditions | None
    ) -> tuple[Array, Array]:
        log_steps = conditions.log_steps if conditions else ()
        return family.hazards_under(log_time, family.predictors(coordinates, conditions), log_steps)

    return lightly_compiled(hazards)

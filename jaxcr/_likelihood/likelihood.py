"""The log-likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from .._data.rows import LogRows, Rows
from .._model.structure import Structure
from .derivatives import derivatives
from .hazards import SystemHazards
from .many_points import at_many_points
from .objective import Arithmetic, Derivatives, Objective, Sample, Shortcuts
from .row_kinds import kinds_in


@dataclass(frozen=True)
class LogLikelihood(Objective):
    is_likelihood = True
    title = "the likelihood"

    def value(self, sample: Sample, theta: Array) -> Array:
        structure, rows, logs, active = sample
        hazards = SystemHazards(structure, theta, logs, active)
        return sum(
            (kind.log_term(hazards, logs).sum(axis=(1, 2)) for kind in kinds_in(rows)), _log_jacobian(logs)
        )

    def at_points(self, sample: Sample, theta: Array) -> Array:
        """`value` (points, sets) at coordinates (slots, points, sets), with every cause acting."""
        structure, rows, logs, _ = sample
        if structure.coefficient_slots or not self.shortcuts(structure, rows).separate_causes:
            return jax.vmap(partial(self.value, sample), 1)(theta)
        each = jax.vmap(partial(at_many_points, structure), (0, 2), 1)
        return each(logs._replace(log_unit=None), theta) + _log_jacobian(logs)[None]

    def row_cost(self, structure: Structure, rows: Rows) -> int:
        """About the number of times at which a row needs the hazards."""
        return 1

    def shortcuts(self, structure: Structure, rows: Rows) -> Shortcuts:
        splits = structure.dependence.is_independent and all(kind.splits_by_cause for kind in kinds_in(rows))
        return Shortcuts(
            separate_groups=True, separate_causes=splits, drop_absent_causes=True, concave_for_weibulls=splits
        )

    def for_solver(
        self, sample: Sample, log_unit: Array, arithmetic: Arithmetic
    ) -> tuple[Callable[[Array], Derivatives], Array | float]:
        structure, rows, logs, active = sample
        if not self.shortcuts(structure, rows).separate_causes:
            return super().for_solver(sample, log_unit, arithmetic)
        scaled = logs.in_unit(log_unit).astype(arithmetic.precision)
        return derivatives(structure, scaled, active, arithmetic, rows.count is not None), _log_jacobian(logs)


def _log_jacobian(rows: LogRows) -> Array:
    """What turns a density of log time, which does not depend on the unit, into one of time."""
    return -jnp.where(rows.candidates != 0, rows.weight * rows.log_time, 0.0).sum(axis=(1, 2))

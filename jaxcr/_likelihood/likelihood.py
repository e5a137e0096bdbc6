"""The log-likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from .._data.rows import LogRows, Rows
from .._model.structure import Structure
from .._numerics.bits import has_bits
from .._numerics.mixture import mixture
from .derivatives import derivatives
from .hazards import stack_hazards
from .objective import Arithmetic, Derivatives, Objective, Sample, Shortcuts
from .row_kinds import kinds_in


@dataclass(frozen=True)
class LogLikelihood(Objective):
    is_likelihood = True

    def value(self, sample: Sample, theta: Array) -> Array:
        structure, rows, logs, active = sample
        stacks = structure.stacks(by_family=True)
        parts = [stack_hazards(structure, theta, logs, active, causes) for causes in stacks]

        def hazards(log_time: Array) -> tuple[Array, Array]:
            latent = [function(log_time, point) for function, point, _ in parts]
            log_rates, cumulative = structure.dependence(latent, [acts for *_, acts in parts])
            return mixture(log_rates, [has_bits(logs.candidates, causes) for causes in stacks])[0][
                0
            ], cumulative

        return sum(
            (kind.log_term(hazards, logs).sum(axis=(1, 2)) for kind in kinds_in(rows)), _log_jacobian(logs)
        )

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

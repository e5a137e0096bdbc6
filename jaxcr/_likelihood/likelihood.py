"""The log-likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import Array

from .._data.rows import LogRows, Rows
from .._model.structure import Structure
from .coupled import coupled_derivatives, is_rough, suits
from .derivatives import derivatives
from .expansions import ROW_BLOCK, over_blocks
from .frames import Frame
from .hazards import SystemHazards
from .inspections import n_nodes, needs_quadrature
from .many_points import at_many_points
from .objective import Arithmetic, Derivatives, Objective, Sample, Shortcuts, by_autodiff
from .row_kinds import kinds_in

_NODE_COUNTS, _FEW_PARAMETERS = (12, 40), 5


@dataclass(frozen=True)
class LogLikelihood(Objective):
    is_likelihood = True
    title = "the likelihood"

    def value(self, sample: Sample, theta: Array) -> Array:
        return _in_log_time(sample, theta) + _log_jacobian(sample.logs)

    def at_points(self, sample: Sample, theta: Array) -> Array:
        """`value` (points, sets) at coordinates (slots, points, sets), with every cause acting."""
        structure, rows, logs, _ = sample
        if structure.terms or not self.shortcuts(structure, rows).separate_causes:
            return jax.vmap(partial(self.value, sample), 1)(theta)
        each = jax.vmap(partial(at_many_points, structure), (0, 2), 1)
        return each(logs._replace(log_unit=None), theta) + _log_jacobian(logs)[None]

    def row_cost(self, structure: Structure, rows: Rows) -> int:
        return 1 if rows.after is None else n_nodes(structure) // 4

    def node_counts(self, structure: Structure, rows: Rows) -> tuple[int, ...]:
        steps = rows.covariates is not None and rows.covariates.steps
        # With few parameters and no causes to tell apart, the exact chance of an interval is cheaper.
        slow = needs_quadrature(structure) or structure.n_free > _FEW_PARAMETERS
        return _NODE_COUNTS if rows.after is not None and slow and not steps and suits(structure) else ()

    def is_rough(self, sample: Sample, frame: Frame, nodes: int, theta: Array) -> Array:
        return is_rough(sample.structure, theta, frame.rows(sample.logs), sample.active, nodes)

    def shortcuts(self, structure: Structure, rows: Rows) -> Shortcuts:
        splits = structure.dependence.is_independent and all(kind.splits_by_cause for kind in kinds_in(rows))
        return Shortcuts(
            separate_groups=True, separate_causes=splits, drop_absent_causes=True, concave_for_weibulls=splits
        )

    def for_solver(
        self, sample: Sample, frame: Frame, arithmetic: Arithmetic
    ) -> tuple[Callable[[Array], Derivatives], Array | float]:
        structure, rows, logs, active = sample
        scaled, offset = frame.rows(logs), _log_jacobian(logs)
        steps = scaled.conditions and scaled.conditions.log_steps
        if self.shortcuts(structure, rows).separate_causes and not steps:
            rounded = scaled.astype(arithmetic.precision)
            return derivatives(structure, rounded, active, arithmetic, rows.count is not None), offset

        if arithmetic.nodes or (rows.after is None and not steps and suits(structure)):
            return coupled_derivatives(structure, scaled, active, arithmetic), offset

        def of_block(theta: Array, block: LogRows) -> Derivatives:
            return by_autodiff(partial(_in_log_time, sample._replace(logs=block)), structure.n_free)(theta)

        size = ROW_BLOCK >> min(6, self.row_cost(structure, rows).bit_length() - 1)
        return lambda theta: over_blocks(partial(of_block, theta), scaled, theta, size), offset


def _in_log_time(sample: Sample, theta: Array) -> Array:
    """With densities of log time, which do not depend on the unit."""
    structure, rows, logs, active = sample
    hazards = SystemHazards(structure, theta, logs, active)
    return reduce(jnp.add, [kind.log_term(hazards, logs).sum(axis=(1, 2)) for kind in kinds_in(rows)])


def _log_jacobian(rows: LogRows) -> Array:
    """What turns those into densities of time."""
    exact = rows.candidates != 0 if rows.spans is None else (rows.candidates != 0) & ~rows.spans.inspected
    return -jnp.where(exact, rows.weight * rows.log_time, 0.0).sum(axis=(1, 2))

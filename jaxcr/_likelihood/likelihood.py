"""The log-likelihood: the sum of the observation terms that a model and its rows use.

`value` is the plain sum, for any of JAX's transformations. `for_solver` gives the same with its score and information:
by the chain rule, or by a shortcut where `features.py` allows one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from .._data.rows import LogRows, Rows
from .._model.structure import Structure
from . import features
from .column_sums import by_slot, has_few_columns
from .frames import Frame
from .objective import Arithmetic, Derivatives, Objective, Sample, Shortcuts
from .observations.inspection_rules import needs_panels, sure_node_count
from .observations.inspections import is_too_coarse, rule_errors, takes_autodiff
from .row_blocks import LEAST_BLOCK, ROW_BLOCK, over_blocks
from .row_likelihood import RowLikelihood
from .shortcuts.many_points import at_many_points
from .shortcuts.weibull_moments import WeibullDerivatives
from .shortcuts.weibull_polynomials import are_weibulls

# The plain rules that are tried between inspections, in order.
_NODE_COUNTS = (12, 40)
# With no more parameters than this, and no causes to tell apart, the exact chance of an interval is the cheaper.
_FEW_PARAMETERS = 5
# The most nodes times causes times rows in a block, which bounds the memory of a set that was inspected.
_MAX_BLOCK_ENTRIES = 2**18


@dataclass(frozen=True)
class LogLikelihood(Objective):
    is_likelihood = True
    title = "the likelihood"

    def value(self, sample: Sample, theta: Array) -> Array:
        return RowLikelihood(sample, theta).values().sum(axis=(1, 2)) + _log_jacobian(sample.logs)

    def at_points(self, sample: Sample, theta: Array) -> Array:
        """`value` (points, sets) at coordinates (slots, points, sets), with every cause acting."""
        structure, rows, logs, _ = sample
        if not features.MANY_POINTS.covers(structure, rows):
            return jax.vmap(partial(self.value, sample), 1)(theta)
        each = jax.vmap(partial(at_many_points, structure), (0, 2), 1)
        return each(logs._replace(log_unit=None), theta) + _log_jacobian(logs)[None]

    def row_cost(self, structure: Structure, rows: Rows) -> int:
        return 1 if rows.after is None else sure_node_count(structure) // 4

    def node_counts(self, structure: Structure, rows: Rows) -> tuple[int, ...]:
        pays = rows.after is not None and (needs_panels(structure) or structure.n_free > _FEW_PARAMETERS)
        return _NODE_COUNTS if pays and features.PLAIN_RULES.covers(structure, rows) else ()

    def is_rough(self, sample: Sample, frame: Frame, nodes: int, theta: Array) -> Array:
        def errors(block: LogRows) -> Array:
            by_row = RowLikelihood(sample._replace(logs=block), theta, Arithmetic(nodes=nodes))
            return rule_errors(block, by_row.system, nodes)

        logs = frame.rows(sample.logs)
        return is_too_coarse(over_blocks(errors, logs, theta, _block_size(sample, nodes)), logs)

    def shortcuts(self, structure: Structure, rows: Rows) -> Shortcuts:
        separate_causes = features.SEPARATE_CAUSES.covers(structure, rows)
        return Shortcuts(
            separate_groups=True,  # every term is a sum over the rows
            separate_causes=separate_causes,
            drop_absent_causes=features.DROP_ABSENT_CAUSES.covers(structure, rows),
            concave_for_weibulls=separate_causes,
        )

    def for_solver(
        self, sample: Sample, frame: Frame, arithmetic: Arithmetic
    ) -> tuple[Callable[[Array], Derivatives], Array | float]:
        structure, rows, logs, active = sample
        scaled, offset = frame.rows(logs), _log_jacobian(logs)
        if features.SINGLE_PRECISION.covers(structure, rows):
            scaled = scaled.astype(arithmetic.precision)

        # That shortcut adds up hazards that are not in logs.
        may_underflow = arithmetic.masked and arithmetic.in_logs
        is_weibull = features.WEIBULL_MOMENTS.covers(structure, rows) and are_weibulls(structure)
        if is_weibull and has_few_columns(structure) and not may_underflow:
            moments = WeibullDerivatives(structure, scaled, active, arithmetic.masked, rows.count is not None)
            return lambda theta: by_slot(structure, moments(theta)), offset

        def of_block(theta: Array, block: LogRows) -> Derivatives:
            rounded = theta.astype(block.log_time.dtype)
            return RowLikelihood(sample._replace(logs=block), rounded, arithmetic).derivatives()

        size = _block_size(sample, arithmetic.nodes)
        return lambda theta: over_blocks(partial(of_block, theta), scaled, theta, size), offset


def _block_size(sample: Sample, nodes: int) -> int:
    if sample.rows.after is None:
        return ROW_BLOCK
    structure = sample.structure
    entries = (nodes or sure_node_count(structure)) * len(structure.families)
    if not nodes and takes_autodiff(structure):  # plain autodiff carries every direction at once
        entries *= structure.n_free
    return max(LEAST_BLOCK, min(ROW_BLOCK >> 3, _MAX_BLOCK_ENTRIES >> entries.bit_length()))


def _log_jacobian(rows: LogRows) -> Array:
    """What turns the terms' densities of log time, which do not depend on the unit, into densities of time."""
    exact = rows.candidates != 0 if rows.spans is None else (rows.candidates != 0) & ~rows.spans.inspected
    return -jnp.where(exact, rows.weight * rows.log_time, 0.0).sum(axis=(1, 2))

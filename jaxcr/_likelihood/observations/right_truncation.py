"""Units that are in the data only because they failed by a time u. Each has its chance divided by S(e) - S(u).

The term for late entry divides by S(e), so this one divides by what is left: 1 - S(u) / S(e).
"""

import jax.numpy as jnp
from jax import Array

from ..._data.rows import LogRows, Rows
from ..._model.structure import Structure
from ..._numerics.elementary import log
from ..hazards import SystemHazards
from ..readings import Survival
from .term import Contribution, ObservationTerm

# By this H every unit has failed, to the last digit, and the truncation leaves none out.
_CERTAIN = 1e30


class RightTruncation(ObservationTerm):
    feature = "right truncation"

    def is_in(self, structure: Structure | None, rows: Rows) -> bool:
        return rows.until is not None

    def contribution(self, rows: LogRows, system: SystemHazards, nodes: int) -> Contribution:
        assert rows.log_until is not None and rows.until_weight is not None
        truncated = (rows.until_weight > 0) & (system.cumulative(rows.log_until) < _CERTAIN)
        readings = [Survival(jnp.where(truncated, rows.log_until, system.finite_log_time(rows)))]
        if rows.log_entry is not None:
            readings.append(Survival(rows.log_entry))

        def log_chance_of_failing(at_until: Array, at_entry: Array | None = None) -> Array:
            if at_entry is not None and rows.entry_weight is not None:
                at_until -= jnp.where(rows.entry_weight > 0, at_entry, 0.0)
            return log(-jnp.expm1(jnp.where(truncated, at_until, -1.0)))

        return Contribution(
            jnp.where(truncated, -rows.until_weight, 0.0), tuple(readings), log_chance_of_failing
        )

"""Units that failed at a known time, or were still running then: log f_C(t), or log S(t)."""

import jax.numpy as jnp

from ..._data.rows import LogRows, Rows
from ..._model.structure import Structure
from ..hazards import SystemHazards
from ..readings import Density
from .term import Contribution, ObservationTerm


class ExactTimes(ObservationTerm):
    feature = "exact times"

    def is_in(self, structure: Structure | None, rows: Rows) -> bool:
        return True

    def contribution(self, rows: LogRows, system: SystemHazards, nodes: int) -> Contribution | None:
        if rows.spans is None:
            return Contribution(rows.weight, (Density(rows.log_time, rows.candidates),))
        if nodes:  # the inspections' plain rule takes these rows along, as intervals of no width
            return None
        inspected = rows.spans.inspected
        density = Density(system.finite_log_time(rows), jnp.where(inspected, 0, rows.candidates))
        return Contribution(jnp.where(inspected, 0.0, rows.weight), (density,))

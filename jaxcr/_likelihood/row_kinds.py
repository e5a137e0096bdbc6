"""The plug-in point for kinds of row: what each thing that was seen of a unit adds to the log-likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._data.rows import LogRows, Rows
from .hazards import SystemHazards
from .inspections import between_inspections, harmless_times


class RowKind(NamedTuple):
    is_in: Callable[[Rows], bool]  # from which columns there are, and never from their values
    log_term: Callable[[SystemHazards, LogRows], Array]
    splits_by_cause: bool = False  # whether `derivatives.py` and the likelihood's other shortcuts cover it


def _failed_or_running(hazards: SystemHazards, rows: LogRows) -> Array:
    log_time, weight = rows.log_time, rows.weight
    if rows.spans:
        log_time, weight = harmless_times(hazards, rows), jnp.where(rows.spans.inspected, 0.0, weight)
    log_rate, cumulative = hazards(log_time)
    return weight * jnp.where(weight > 0, log_rate - cumulative, 0.0)


def _alive_at_entry(hazards: SystemHazards, rows: LogRows) -> Array:
    assert rows.log_entry is not None and rows.entry_weight is not None
    return rows.entry_weight * jnp.where(rows.entry_weight > 0, hazards(rows.log_entry)[1], 0.0)


ROW_KINDS = {
    "exact or running": RowKind(lambda _: True, _failed_or_running, splits_by_cause=True),
    "between inspections": RowKind(lambda rows: rows.after is not None, between_inspections),
    "late entry": RowKind(lambda rows: rows.entry is not None, _alive_at_entry, splits_by_cause=True),
}


def kinds_in(rows: Rows) -> list[RowKind]:
    return [kind for kind in ROW_KINDS.values() if kind.is_in(rows)]

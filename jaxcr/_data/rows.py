"""The rows that every life test becomes."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import check_whole
from .._limits import MAX_BATCH_ROWS
from .._model.covariates import Covariates
from .._numerics import elementary
from .._numerics.sums import largest_each
from .labels import recode

# A failure at time 0 is evaluated this far below the longest log time, where a finite density has its limit.
LOG_TIME_ZERO = -60.0


class Rows(NamedTuple):
    """Arrays of shape (sets, groups, rows). A row censored at time 0 says nothing, so zeros pad them."""

    time: Any
    candidates: Any
    count: Any = None
    entry: Any = None
    after: Any = (
        None  # when the units were last seen running: before `time` if they failed between inspections
    )
    covariates: Covariates | None = None

    def map(self, function: Callable[[Any], Any]) -> "Rows":
        """The same done to every column, so that code elsewhere need not list them."""
        return jax.tree.map(function, self)

    def take(self, sets: Any) -> "Rows":
        return self.map(lambda column: column[sets])

    def by_group(self, group: np.ndarray, n_groups: int) -> "Rows":
        """From columns (sets, rows), given each row's group."""
        position = position_in_group(group)
        shape = (len(self.time), n_groups, int(position.max()) + 1)
        check_whole(
            shape[1] * shape[2], "Groups times the rows of the largest group", most=MAX_BATCH_ROWS // 5
        )

        def spread(column: np.ndarray) -> np.ndarray:
            padded = np.zeros(shape, column.dtype)
            padded[:, group, position] = column
            return padded

        return self.map(spread)

    def recoded(self, old: Sequence[str], new: Sequence[str]) -> "Rows":
        return self._replace(candidates=recode(self.candidates, old, new))

    @property
    def has_late_entry(self) -> bool:
        return self.entry is not None and bool(self.entry.any())

    def public_after(self) -> np.ndarray | None:
        """`after` as users see it: NaN in rows that are exact or censored."""
        return None if self.after is None else np.where(self.after < self.time, self.after, np.nan)

    def unit_counts(self) -> np.ndarray:
        """How many units each row stands for: 0 for padding."""
        counts = (self.time > 0) | (self.candidates != 0) if self.count is None else self.count
        return counts.astype(np.int64)

    def counted_candidates(self) -> np.ndarray:
        """The candidate bits, cleared in rows that stand for no unit."""
        return self.candidates if self.count is None else np.where(self.count > 0, self.candidates, 0)


class LogRows(NamedTuple):
    """Rows as the likelihood reads them. A row of weight 0 has a harmless time and no candidates."""

    log_time: Array
    candidates: Array
    weight: Array
    log_entry: Array | None
    entry_weight: Array | None
    log_longest: Array | None = None  # (sets, groups, 1)
    log_unit: Array | None = None  # (sets, 1, 1): what times have been divided by

    def in_unit(self, log_unit: Array) -> "LogRows":
        """The same rows, with each set's times divided by its own unit."""
        shift = log_unit[:, None, None].astype(self.log_time.dtype)
        log_entry = None if self.log_entry is None else self.log_entry - shift
        return self._replace(
            log_time=self.log_time - shift, log_entry=log_entry, log_longest=None, log_unit=shift
        )

    def astype(self, dtype: Any) -> "LogRows":
        return jax.tree.map(lambda a: a.astype(dtype) if jnp.issubdtype(a.dtype, jnp.floating) else a, self)


def log_rows(rows: Rows, active: Array) -> LogRows:
    """Take logs, and strike out of the candidates every cause whose bit `active` (sets, groups) lacks."""
    live = (rows.time > 0) | (rows.candidates != 0)
    weight, time, candidates = live.astype(rows.time.dtype), rows.time, rows.candidates & active[..., None]
    if rows.count is not None:
        weight = jnp.where(live, rows.count, 0.0)
        live = weight > 0
        time, candidates = jnp.where(live, time, 0.0), jnp.where(live, candidates, 0)
    longest = largest_each([time])[0][..., None]
    longest = jnp.where(longest > 0, longest, 1.0)
    stand_in = jnp.where(live, longest * math.exp(LOG_TIME_ZERO), longest)
    log_time = elementary.finite_log(jnp.where(time > 0, time, stand_in))
    log_longest = jnp.log(longest)  # XLA would repeat the vectorised one in every loop that reads it
    if rows.entry is None:
        return LogRows(log_time, candidates, weight, None, None, log_longest)
    late = (rows.entry > 0) & live
    log_entry = jnp.where(late, elementary.finite_log(jnp.where(late, rows.entry, 1.0)), log_time)
    return LogRows(log_time, candidates, weight, log_entry, jnp.where(late, weight, 0.0), log_longest)


def position_in_group(group: np.ndarray) -> np.ndarray:
    order = np.argsort(group, kind="stable")
    position = np.empty_like(order)
    position[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return position

"""The rows that every life test becomes."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import elementary
from .sums import largest_each

# Every bit set: "?" stands for all causes, however many a model names.
ANY_CAUSE = -1
# A failure at time 0 is evaluated this far below the longest log time, where a finite density has its limit.
LOG_TIME_ZERO = -60.0


def candidate_dtype(n_causes: int) -> type[np.signedinteger]:
    return np.int8 if n_causes < 8 else np.int64


class Rows(NamedTuple):
    """Arrays of shape (sets, groups, rows). A row censored at time 0 says nothing, so zeros pad them."""

    time: Any
    candidates: Any
    count: Any = None
    entry: Any = None

    def take(self, sets: Any) -> "Rows":
        return Rows(*(None if column is None else column[sets] for column in self))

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
    weight = jnp.where(live, jnp.ones_like(rows.time) if rows.count is None else rows.count, 0.0)
    time = jnp.where(weight > 0, rows.time, 0.0)
    longest = largest_each([time])[0][..., None]
    longest = jnp.where(longest > 0, longest, 1.0)
    stand_in = jnp.where(weight > 0, longest * math.exp(LOG_TIME_ZERO), longest)
    log_time = elementary.finite_log(jnp.where(time > 0, time, stand_in))
    log_longest = jnp.log(longest)  # XLA would repeat the vectorised one in every loop that reads it
    candidates = jnp.where(weight > 0, rows.candidates & active[..., None], 0)
    if rows.entry is None:
        return LogRows(log_time, candidates, weight, None, None, log_longest)
    late = (rows.entry > 0) & (weight > 0)
    log_entry = jnp.where(late, elementary.finite_log(rows.entry), log_time)
    return LogRows(log_time, candidates, weight, log_entry, jnp.where(late, weight, 0.0), log_longest)

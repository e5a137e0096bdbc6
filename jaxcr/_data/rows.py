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
from .._model.regressions.covariates import Covariates, Levels
from .._model.regressions.terms import Conditions, Term, conditions_of
from .._numerics import elementary
from .._numerics.arrays import AnyArray, Index
from .._numerics.sums import largest_each
from .labels import recode

# A failure at time 0 is evaluated this far below the longest log time, where a finite density has its limit.
LOG_TIME_ZERO = -60.0


class Rows(NamedTuple):
    """Arrays of shape (sets, groups, rows). A row censored at time 0 says nothing, so zeros pad them.

    They are NumPy's on the host and JAX's in a kernel. A union of the two would need a cast at most uses.
    """

    time: Any
    candidates: Any
    count: Any = None
    entry: Any = None
    # When the units were last seen running: before `time` if they failed between inspections.
    after: Any = None
    covariates: Covariates | None = None
    # The units are in the data only because they failed by then. It is 0 where they are not truncated.
    until: Any = None
    # The candidates before a second stage narrowed them.
    reported: Any = None

    def map(self, function: Callable[[Any], Any]) -> "Rows":
        """The same done to every column, so that code elsewhere need not list them."""
        return jax.tree.map(function, self)

    def take(self, sets: Index) -> "Rows":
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
        reported = None if self.reported is None else recode(self.reported, old, new)
        return self._replace(candidates=recode(self.candidates, old, new), reported=reported)

    def without_idle_columns(self) -> "Rows":
        """Less the optional columns whose values change nothing."""
        return self._replace(
            entry=self.entry if self.has_late_entry else None,
            after=None if self.after is None or (self.after == self.time).all() else self.after,
            until=self.until if self.until is not None and self.until.any() else None,
        )

    @property
    def first_reported(self) -> Any:
        """The candidates that each row had at first."""
        return self.candidates if self.reported is None else self.reported

    @property
    def levels(self) -> Levels:
        return self.covariates.levels if self.covariates else ()

    @property
    def has_late_entry(self) -> bool:
        return self.entry is not None and bool(self.entry.any())

    def public_after(self) -> np.ndarray | None:
        """`after` as users see it: NaN in rows that are exact or censored."""
        return None if self.after is None else np.where(self.after < self.time, self.after, np.nan)

    def public_until(self) -> np.ndarray | None:
        """`until` as users see it: infinite in rows that are not truncated."""
        return None if self.until is None else np.where(self.until > 0, self.until, np.inf)

    def has_units(self) -> np.ndarray:
        """Which rows are not padding."""
        return (self.time > 0) | (self.candidates != 0) if self.count is None else self.count > 0

    def unit_counts(self) -> np.ndarray:
        """How many units each row stands for: 0 for padding."""
        return (self.has_units() if self.count is None else self.count).astype(np.int64)

    def counted_candidates(self) -> np.ndarray:
        """The candidate bits, cleared in rows that stand for no unit."""
        return self.candidates if self.count is None else np.where(self.count > 0, self.candidates, 0)


class Spans(NamedTuple):
    """The rows that failed between inspections. In the others, these are harmless."""

    inspected: Array
    from_new: Array  # whether the interval begins at 0
    log_after: Array  # the row's log time, if it does
    width: Array  # in log time, with all its digits


class LogRows(NamedTuple):
    """Rows as the likelihood reads them. A row of weight 0 has a harmless time and no candidates."""

    log_time: Array
    candidates: Array
    weight: Array
    log_entry: Array | None
    entry_weight: Array | None
    log_longest: Array | None = None  # (sets, groups, 1)
    log_unit: Array | None = None  # (sets, 1, 1): what times have been divided by
    spans: Spans | None = None
    conditions: Conditions | None = None
    log_until: Array | None = None
    until_weight: Array | None = None
    reported: Array | None = None  # the first stage's candidates, with no cause struck out

    def in_unit(self, log_unit: AnyArray) -> "LogRows":
        """The same rows, with each set's times divided by its own unit."""
        shift, spans, conditions = (
            jnp.asarray(log_unit[:, None, None], self.log_time.dtype),
            self.spans,
            self.conditions,
        )
        return self._replace(
            log_time=self.log_time - shift,
            log_entry=None if self.log_entry is None else self.log_entry - shift,
            log_until=None if self.log_until is None else self.log_until - shift,
            log_longest=None,
            log_unit=shift,
            spans=spans and spans._replace(log_after=spans.log_after - shift),
            conditions=conditions
            and conditions._replace(log_steps=tuple(x - shift for x in conditions.log_steps)),
        )

    def at_midpoints(self) -> "LogRows":
        """As if each failure between inspections were halfway, which will do for a start."""
        if self.spans is None:
            return self
        share = jnp.where(self.spans.from_new, 0.0, jnp.exp(-self.spans.width))
        return self._replace(
            log_time=self.log_time + jnp.where(self.spans.inspected, jnp.log((1 + share) / 2), 0.0)
        )

    def astype(self, dtype: str) -> "LogRows":
        return jax.tree.map(lambda a: a.astype(dtype) if jnp.issubdtype(a.dtype, jnp.floating) else a, self)


def log_rows(
    rows: Rows, active: Array, terms: Sequence[Term] = (), *, with_reported: bool = False
) -> LogRows:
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
    logs = LogRows(log_time, candidates, weight, None, None, log_longest)
    if rows.entry is not None:
        late = (rows.entry > 0) & live
        log_entry = jnp.where(late, elementary.finite_log(jnp.where(late, rows.entry, 1.0)), log_time)
        logs = logs._replace(log_entry=log_entry, entry_weight=jnp.where(late, weight, 0.0))
    if rows.until is not None:
        truncated = (rows.until > 0) & live
        log_until = jnp.where(
            truncated, elementary.finite_log(jnp.where(truncated, rows.until, 1.0)), log_time
        )
        logs = logs._replace(log_until=log_until, until_weight=jnp.where(truncated, weight, 0.0))
    if with_reported:
        logs = logs._replace(reported=jnp.where(live, rows.first_reported, 0))
    if rows.after is not None:
        after = rows.after if rows.entry is None else jnp.maximum(rows.after, rows.entry)
        inspected = (candidates != 0) & (after < time)
        bounded = inspected & (after > 0)
        width = jnp.log1p(jnp.where(bounded, time - after, 0.0) / jnp.where(bounded, after, 1.0))
        logs = logs._replace(spans=Spans(inspected, inspected & ~bounded, log_time - width, width))
    if terms:
        assert rows.covariates is not None
        # Padding takes the conditions of its set's first unit, at which nothing overflows.
        first = live.reshape(len(live), -1).argmax(axis=1)[:, None]

        def harmless(column: Array) -> Array:
            return jnp.where(
                live, column, jnp.take_along_axis(column.reshape(len(live), -1), first, 1)[..., None]
            )

        covariates = jax.tree.map(harmless, rows.covariates)
        logs = logs._replace(conditions=conditions_of(terms, covariates, elementary.finite_log, jnp))
    return logs


def position_in_group(group: np.ndarray) -> np.ndarray:
    order = np.argsort(group, kind="stable")
    position = np.empty_like(order)
    position[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return position

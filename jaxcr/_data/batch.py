"""Many life tests with the same causes."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._censoring.schemes import Censoring
from .._errors import InputError, RowError, check_whole
from .._limits import MAX_BATCH_ROWS
from .._text import in_order
from . import columns, labels
from .covariate_columns import CovariateTable, checked_covariates
from .data import Data, data_from_rows, rows_of
from .design import Design, as_design
from .rows import Rows


class Batch:
    """Data sets of one length, as arrays of shape (sets, rows).

    `batch[i]` is a `Data`. A slice, a list of positions or a boolean mask gives a `Batch`.

    Args:
        time: When each row's units failed or were last seen running.
        cause: A cause's label, "censored" (still running), "?" (failed, cause unknown) or "a|b" (failed of a or b).
        count: How many units each row stands for.
        group: One label a column, the same in every set.
        entry: The age at which each row's units came under observation.
        after: For inspections: a failed row's units failed in (after, time]. 0 says only that they failed by then,
            and NaN or the time itself that the time is exact.
        until: For right truncation: the units are in the data only because they failed by this time. One number
            serves all the rows, and NaN or infinity says that a row is not truncated.
        reported: If a second stage found the causes of some masked failures, each row's label before that. `cause` is
            what is known in the end. Only a model with `masking=` needs it.
        covariates: A data frame or a dict of columns by name: numbers, categories or `Steps`. A column has the
            shape of `time`, or is one set's and serves them all.
        censored: One or more other codes for a censored unit. None says that 0 is a cause.
        masked: One or more other codes for "?".
        causes: All the causes, in order, including any that did not occur.
        design: How the test was censored and masked, for parametric bootstraps and expected information.

    Raises:
        InputError: If an entry cannot be used. The message names its set and row.

    >>> batch = Batch(time=[[1.0, 2.0], [3.0, 4.0]], cause=[["a", "b"], ["a", "censored"]])
    >>> batch[1]
    Data(2 units: 1 a, 0 b, 0 masked, 1 censored)
    """

    causes: tuple[str, ...]
    groups: tuple[str, ...]
    design: Design | None
    _table: Rows
    _designs: np.ndarray | None = None  # each set's own, if they differ

    def __init__(
        self,
        time: ArrayLike,
        cause: ArrayLike,
        *,
        count: ArrayLike | None = None,
        group: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        after: ArrayLike | None = None,
        until: ArrayLike | None = None,
        reported: ArrayLike | None = None,
        covariates: CovariateTable | None = None,
        censored: labels.Labels | None = labels.CENSORED,
        masked: labels.Labels | None = None,
        causes: labels.Labels | None = None,
        design: Design | Censoring | None = None,
    ) -> None:
        try:
            shape = np.shape(time)
        except ValueError:
            raise InputError(
                "The sets differ in length. Give cr.fit_many a list of cr.Data instead."
            ) from None
        if len(shape) != 2 or 0 in shape:
            raise InputError(f"time must have shape (sets, rows), with some of each, not {shape}.")
        check_whole(shape[0] * shape[1], "The number of rows in the batch", most=MAX_BATCH_ROWS)
        try:
            times = columns.numbers(time, "time")
            self.causes, rows = columns.checked_rows(
                times,
                cause,
                count=count,
                entry=entry,
                after=after,
                until=until,
                reported=reported,
                censored=censored,
                masked=masked,
                causes=causes,
            )
            rows = rows._replace(covariates=checked_covariates(covariates, shape))
        except RowError as error:
            which, row = divmod(error.rows[0], shape[1])
            raise set_error(which, row, error.problem) from None
        self.design = as_design(design)
        if group is None:
            self.groups, self._table = (), rows.take((slice(None), None))
        else:
            self.groups, index = columns.group_indices(group, shape[1:])
            self._table = rows.by_group(index, len(self.groups))

    @property
    def time(self) -> np.ndarray:
        """Shape (sets, rows). Groups follow each other, each padded to one length with rows censored at 0."""
        times = self._table.time.reshape(self._flat_shape)
        times.flags.writeable = False
        return times

    @property
    def cause(self) -> np.ndarray:
        """The label of each entry of `time`."""
        return labels.decode(self._table.candidates.reshape(self._flat_shape), self.causes)

    @property
    def count(self) -> np.ndarray:
        """How many units each entry of `time` stands for: 0 in padding."""
        return self._table.unit_counts().reshape(self._flat_shape)

    @property
    def after(self) -> np.ndarray | None:
        """As in `Data`, for each entry of `time`."""
        return self._flat_rows.public_after()

    @property
    def until(self) -> np.ndarray | None:
        """As in `Data`, for each entry of `time`."""
        return self._flat_rows.public_until()

    @property
    def reported(self) -> np.ndarray | None:
        """As in `Data`, for each entry of `time`."""
        bits = self._flat_rows.reported
        return None if bits is None else labels.decode(bits, self.causes)

    @property
    def covariates(self) -> dict[str, np.ndarray]:
        """Each covariate by name, for each entry of `time`."""
        found = self._flat_rows.covariates
        return found.decoded() if found else {}

    @property
    def _flat_rows(self) -> Rows:
        return self._table.map(lambda column: column.reshape(self._flat_shape))

    @property
    def _flat_shape(self) -> tuple[int, int]:
        return len(self), math.prod(self._table.time.shape[1:])

    def __len__(self) -> int:
        return len(self._table.time)

    def __iter__(self) -> Iterator[Data]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Data: ...
    @overload
    def __getitem__(self, index: slice | np.ndarray) -> Batch: ...
    def __getitem__(self, index: Any) -> Data | Batch:
        if isinstance(index, slice) or np.ndim(index):
            index = chosen_sets(index, len(self))
            part = batch_from_rows(self._table.take(index), self.causes, self.groups, self.design)
            part._designs = None if self._designs is None else self._designs[index]
            return part
        design = self.design if self._designs is None else self._designs[index]
        return data_from_rows(self._table.take(operator.index(index)), self.causes, self.groups, design)

    def __repr__(self) -> str:
        groups = f", groups={self.groups}" if self.groups else ""
        return f"Batch({len(self):,} sets, causes={self.causes}{groups})"


def design_runs(batch: Batch) -> Iterator[tuple[range, Design | None]]:
    """The sets in order, in runs that have one design."""
    if batch._designs is None:
        yield range(len(batch)), batch.design
        return
    for design, run in itertools.groupby(range(len(batch)), batch._designs.__getitem__):
        members = list(run)
        yield range(members[0], members[-1] + 1), design


def batch_from_rows(rows: Rows, causes: Sequence[str], groups: Sequence[str], design: Design | None) -> Batch:
    batch = object.__new__(Batch)
    batch.causes, batch.groups, batch.design, batch._table = tuple(causes), tuple(groups), design, rows
    return batch


def as_batch(given: Batch | Iterable[Data] | Data) -> tuple[Batch, list[Data] | None]:
    """With the data sets themselves, if it was a list of them."""
    if isinstance(given, Batch):
        return given, None
    sets = list(given) if isinstance(given, Iterable) else [given]
    return stacked_batch(sets), sets


def stacked_batch(sets: Sequence[Data]) -> Batch:
    """Data sets of any lengths, padded to the longest, over all of their causes and groups."""
    if not sets or not all(isinstance(data, Data) for data in sets):
        raise InputError("Give a cr.Batch, or a list of one or more cr.Data.")
    if len({bool(data.groups) for data in sets}) > 1:
        raise InputError("Some of the data sets have groups and some have none. Fit the two kinds apart.")
    causes = labels.check_causes(_union([data.causes for data in sets]))
    groups = _union([data.groups for data in sets])
    each = _with_the_same_columns([rows_of(data, causes, groups) for data in sets])
    shape = (len(sets), len(groups) or 1, max(rows.time.shape[-1] for rows in each))
    check_whole(int(np.prod(shape)), "Sets times the rows of the longest set", most=MAX_BATCH_ROWS)

    def stacked(*parts: np.ndarray) -> np.ndarray:
        padded = np.zeros(shape, parts[0].dtype)
        for index, part in enumerate(parts):
            padded[index, :, : part.shape[-1]] = part[0]
        return padded

    batch = batch_from_rows(jax.tree.map(stacked, *each), causes, groups, sets[0].design)
    if any(data.design != batch.design for data in sets):
        batch.design, batch._designs = None, np.array([data.design for data in sets], object)
    return batch


def _with_the_same_columns(each: list[Rows]) -> list[Rows]:
    """A covariate that some sets lack is left out, and so a model that needs it is refused."""
    if any(rows.entry is not None for rows in each):
        each = [rows._replace(entry=0 * rows.time) if rows.entry is None else rows for rows in each]
    if any(rows.after is not None for rows in each):
        each = [rows._replace(after=rows.time) if rows.after is None else rows for rows in each]
    if any(rows.until is not None for rows in each):
        each = [rows._replace(until=0 * rows.time) if rows.until is None else rows for rows in each]
    if any(rows.reported is not None for rows in each):
        each = [rows._replace(reported=rows.first_reported) for rows in each]
    tables = [rows.covariates for rows in each if rows.covariates]
    kinds = [dict(table.levels) for table in tables]
    names = (
        [name for name in kinds[0] if all(name in kind for kind in kinds)] if len(kinds) == len(each) else []
    )
    if not names:
        return [rows._replace(covariates=None) for rows in each]
    levels = tuple((name, kinds[0][name] and _union([kind[name] or () for kind in kinds])) for name in names)
    tables = [table.coded_as(levels) for table in tables]
    changing = np.any([[len(stretches) > 1 for stretches in table.values] for table in tables], axis=0)
    steps = max(len(table.steps) for table in tables)
    return [
        rows._replace(covariates=table.with_steps(steps, changing))
        for rows, table in zip(each, tables, strict=True)
    ]


def batch_rows(batch: Batch, causes: Sequence[str]) -> Rows:
    return batch._table.recoded(batch.causes, causes)


def chosen_sets(index: Any, count: int) -> np.ndarray:
    """The positions that a slice, a list of positions or a boolean mask chooses."""
    chosen = np.arange(count)[index if isinstance(index, slice) or len(index) else slice(0)]
    if chosen.ndim != 1:
        raise IndexError("Choose sets by a slice, a list of positions or a mask of one entry a set.")
    return chosen


def set_error(index: int, row: int, problem: str) -> InputError:
    return InputError(f"Set {index}, row {row} (both counted from 0): {problem}")


def _union(lists: list[tuple[str, ...]]) -> tuple[str, ...]:
    return lists[0] if len(set(lists)) == 1 else in_order(name for names in lists for name in names)

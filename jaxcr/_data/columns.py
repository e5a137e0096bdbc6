"""Checks of the numeric columns of a life test."""

from typing import Any

import numpy as np

from .._errors import InputError, RowError, listed
from .._limits import MAX_GROUPS
from .._text import in_order, label
from .labels import encode, factorize
from .rows import Rows

_LARGEST_COUNT = 1e15


def refuse_rows(bad: np.ndarray, problem: str) -> None:
    if bad.any():
        raise RowError(np.flatnonzero(bad), problem)


def numbers(values: object, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """A private float64 copy of a column whose entries are finite and not negative."""
    try:
        raw = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers.") from None
    if raw.dtype.kind in "mMc":
        raise InputError(f"{name} holds {raw.dtype} values. Give plain numbers, such as hours in service.")
    if shape is not None:
        check_shape(raw, name, shape)
    try:
        column = raw.astype(np.float64)
    except (TypeError, ValueError):
        unreadable = np.array([not is_numeral(value) for value in raw.flat])
        raise RowError(np.flatnonzero(unreadable), f"the {name} is not a number. Correct it.") from None
    refuse_rows(
        ~np.isfinite(column), f"the {name} is missing (NaN) or infinite. Correct it or remove the row."
    )
    refuse_rows(column < 0, f"the {name} is negative. Correct it or remove the row.")
    return column


def counts(values: object, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    column = numbers(values, name, shape)
    not_whole = (column != np.floor(column)) | (column > _LARGEST_COUNT)
    refuse_rows(not_whole, f"the {name} is not a whole number of units. Correct it.")
    return column.astype(np.int64)


def entries(values: object, time: np.ndarray) -> np.ndarray:
    column = numbers(values, "entry", time.shape)
    refuse_rows(column > time, "the entry is after the time. Measure both from the start of the unit's life.")
    return column


def interval_starts(values: object, rows: Rows) -> np.ndarray | None:
    """When each row's units were last seen running: the time itself, unless they failed between inspections."""
    raw = np.asarray(values, None if hasattr(values, "__array__") else object)
    check_shape(raw, "after", rows.time.shape)
    if raw.dtype.kind in "Of":
        raw = np.where(_is_blank(raw), rows.time, raw)
    column = numbers(raw, "after")
    refuse_rows(
        column > rows.time, "after is later than the time. The units failed in (after, time]: swap the two."
    )
    inspected = (column < rows.time) & (rows.candidates != 0)
    if rows.entry is not None:
        refuse_rows(
            inspected & (rows.entry == rows.time),
            "the units were found failed at their entry, so they were never seen running. Correct the entry.",
        )
        column = np.maximum(column, rows.entry)
    return np.where(inspected, column, rows.time) if inspected.any() else None


def group_indices(values: object, shape: tuple[int, ...]) -> tuple[tuple[str, ...], np.ndarray]:
    """The groups in order, and each row's position among them."""
    labels, positions = factorize(values)
    check_shape(positions, "group", shape)
    if len(set(labels)) > MAX_GROUPS:
        raise InputError(
            f"There are {len(set(labels)):,} different groups ({listed(labels)}), past the limit of "
            f"{MAX_GROUPS}. Check that the group column does not hold serial numbers."
        )
    groups = in_order(labels)
    indices = np.array([groups.index(text) for text in labels], int)[positions]
    if "" in groups:
        refuse_rows(indices == groups.index(""), "the group is empty. Fill it in or remove the row.")
    return groups, indices


def check_shape(column: np.ndarray, name: str, shape: tuple[int, ...]) -> None:
    if column.shape != shape:
        raise InputError(
            f"{name} has shape {column.shape} but time has {shape}. Give one {name} for each time."
        )


def is_numeral(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def truncation_times(values: object, rows: Rows) -> np.ndarray | None:
    """Each row's `until`, with 0 where it has none. One number serves all the rows."""
    raw = np.asarray(values, None if hasattr(values, "__array__") else object)
    raw = np.broadcast_to(raw, rows.time.shape) if raw.shape == () else raw
    check_shape(raw, "until", rows.time.shape)
    truncated = ~_is_blank(raw) & (raw != np.inf) if raw.dtype.kind in "Of" else np.ones(raw.shape, bool)
    column = numbers(np.where(truncated, raw, 0) if raw.dtype.kind in "Of" else raw, "until")
    truncated &= rows.has_units()
    refuse_rows(
        truncated & (rows.candidates == 0),
        "the units are censored, but until says that a unit is in the data only if it failed by then. Leave until "
        "empty (NaN) in such rows. If the test simply ended then, and its survivors are known, drop until.",
    )
    refuse_rows(
        truncated & (column < rows.time),
        "the time is after until, by which the units must have failed. Measure both from the start of the unit's life.",
    )
    refuse_rows(
        truncated & (column <= (0 if rows.entry is None else rows.entry)),
        "until is not after the entry (or 0), which leaves the units no time to fail in. Correct it.",
    )
    return np.where(truncated, column, 0.0) if truncated.any() else None


def _is_blank(raw: np.ndarray) -> np.ndarray:
    return (
        np.isnan(raw) if raw.dtype.kind == "f" else np.vectorize(lambda value: not label(value), [bool])(raw)
    )


def _with_first_reports(
    cause: object, reported: object, shape: tuple[int, ...], **codes: object
) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """The causes that either column names, and the two as bits. An empty report is the same as the cause."""
    final, first = (np.asarray(column, object) for column in (cause, reported))
    check_shape(final, "cause", shape)
    check_shape(first, "reported", shape)
    try:
        causes, (candidates, reports) = encode(
            np.stack([final, np.where(_is_blank(first), final, first)]), **codes
        )
    except RowError as error:
        rows = np.array(error.rows)
        where = "in reported, " if rows[0] >= final.size else ""
        raise RowError(np.unique(rows % final.size), where + error.problem) from None
    every = (1 << len(causes)) - 1
    refuse_rows(
        (candidates == 0) != (reports == 0),
        "one of cause and reported says censored, and the other does not. Correct one.",
    )
    refuse_rows(
        candidates & ~reports & every != 0,
        "the cause is not among those first reported. A second stage can only narrow them: reported has the first "
        "label, and cause what is known in the end.",
    )
    return causes, candidates, reports


def checked_rows(
    time: np.ndarray,
    cause: object,
    *,
    count: object,
    entry: object,
    after: object,
    until: object,
    reported: object,
    **codes: object,
) -> tuple[tuple[str, ...], Rows]:
    """The causes, and columns of the shape of `time`. The `codes` are those of `encode`."""
    reports = None
    if reported is None:
        causes, candidates = encode(cause, **codes)
        check_shape(candidates, "cause", time.shape)
    else:
        causes, candidates, reports = _with_first_reports(cause, reported, time.shape, **codes)
    rows = Rows(
        time=time,
        candidates=candidates,
        count=None if count is None else counts(count, "count", time.shape).astype(np.float64),
        entry=None if entry is None else entries(entry, time),
        reported=reports,
    )
    return causes, rows._replace(
        after=None if after is None else interval_starts(after, rows),
        until=None if until is None else truncation_times(until, rows),
    )

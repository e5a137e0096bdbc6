"""Read a life test from a file or a data frame."""

import os
import re
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .._choices import ROLES
from .._data import columns
from .._data.data import Data, flat_rows, tally_text
from .._data.labels import CENSORED, UNKNOWN, as_labels
from .._errors import InputError, Message, RowError, hint, quoted
from .._limits import MAX_CAUSES, MAX_FILE_BYTES, MAX_GROUPS
from .._text import label
from .delimited import read_text
from .numerals import read_numbers
from .outcomes import Codes, read_outcomes
from .roles import assign
from .sheet_cells import UNSAVED
from .spelling import labels_of, merge, word
from .table import Column, Origin, Table, blanks, from_frame
from .workbook import is_workbook, read_workbook

# Where each data set's rows stand in its source.
_SOURCES: weakref.WeakKeyDictionary[Data, tuple[Origin, np.ndarray]] = weakref.WeakKeyDictionary()
_TOTALS = frozenset(
    {"total", "totals", "grand total", "subtotal", "sum", "average", "mean", "summe", "gesamt"}
)


def read(
    source: Any,
    *,
    time: str | None = None,
    cause: str | Literal[False] | None = None,
    status: str | Literal[False] | None = None,
    count: str | Literal[False] | None = None,
    group: str | Literal[False] | None = None,
    entry: str | Literal[False] | None = None,
    removed: str | Literal[False] | None = None,
    censored: Any = CENSORED,
    masked: Any = None,
    causes: Any = None,
    n: int | None = None,
    stop: float | None = None,
    type: int = 1,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Data:
    """Read a life test. The result's `notes` say how; whatever is ambiguous raises an `InputError`.

    Columns are found by their usual names. To choose one, give its name; to use none for a role, give False.

    Args:
        source: The path of a CSV, TSV, text or Excel file, or a pandas or polars frame.
        time: The column of ages at failure or censoring.
        cause: The column of causes.
        status: The column that tells failed from censored. Without a cause column there is one cause.
        count: The column of numbers of units.
        group: The column of groups.
        entry: The column of ages at which observation began.
        removed: The column of removals, which makes the sample progressive.
        censored: One or more values that mean still running, in the status column or else the cause column.
            None says that 0 is a cause.
        masked: One or more values that mean failed of an unknown cause.
        causes: All the causes, in order, including any that did not occur.
        n: For a progressive sample, as in `Data.progressive`.
        stop: Likewise.
        type: Likewise.
        sheet: A workbook's sheet, by name or by position from 0.
        encoding: A text file's encoding, such as "cp1252".
        delimiter: The character between a text file's cells.
        decimal: The decimal mark, "." or ",".

    Returns:
        A `Data`.

    Raises:
        InputError: If the source cannot be read, or is ambiguous. The message names the lines and the option to
            give.

    >>> import pandas as pd
    >>> read(pd.DataFrame({"Hours": [11, 35, 90], "Failure mode": ["wear", "unknown", "Suspended"]}))
    Data(3 units: 1 wear, 1 masked, 1 censored)
      Columns used: time="Hours", cause="Failure mode".
      Read "Suspended" in the cause column as censored.
      Read "unknown" in the cause column as an unknown cause.
    """
    choices = zip(ROLES, (time, cause, status, count, group, entry, removed), strict=True)
    named = {role: name for role, name in choices if name is not None}
    codes = Codes.of(censored, masked, causes, one_cause=cause is False)
    table = _load(source, named, sheet, encoding, delimiter)
    if not len(table):
        raise InputError("The data have no rows below the header. Give at least one failure.")
    used = assign(table, named)
    carried = _carried_causes(source, used, codes)
    codes = codes._replace(causes=carried or codes.causes)
    try:
        _refuse_totals(table, used, codes)
        _refuse_unsaved(table, used)
        if "removed" in used:
            data = _progressive(table, used, codes, decimal, n=n, stop=stop, type=type)
        elif n is not None or stop is not None or type != 1:
            raise InputError(
                f"{hint('n')}, {hint('stop')} and {hint('type')} describe a progressive sample. Name its "
                f"removals with {hint('removed')}."
            )
        else:
            data = _plain(table, used, codes, decimal, exact_groups=bool(carried))
    except RowError as error:
        raise table.origin.error(table.places[error.rows].tolist(), error.problem) from None
    data.notes = tuple(
        map(Message, (*table.notes, f"Read {data.n:,} units: {tally_text(data)}.", *data.notes))
    )
    # A progressive sample lists only its failures.
    listed = np.cumsum(flat_rows(data)[0].candidates != 0) - 1 if "removed" in used else slice(None)
    _SOURCES[data] = table.origin, table.places[listed]
    return data


def lines_of(data: Data, rows: Sequence[int]) -> str:
    """Such as "lines 3, 7", for data that `read` gave."""
    origin, places = _SOURCES[data]
    return origin.name(places[list(rows)].tolist())


def _load(
    source: Any,
    named: Mapping[str, Any],
    sheet: str | int | None,
    encoding: str | None,
    delimiter: str | None,
) -> Table:
    if isinstance(source, str | os.PathLike):
        content = file_content(os.fsdecode(source))
        if is_workbook(content):
            _refuse_options("a workbook", encoding=encoding, delimiter=delimiter)
            return read_workbook(content, named, sheet)
        _refuse_options("a text file", sheet=sheet)
        return read_text(content, named, encoding, delimiter)
    if not (hasattr(source, "to_numpy") and hasattr(source, "columns")):
        raise InputError(
            f"Cannot read a {type(source).__name__}. Give a file's path or a pandas or polars DataFrame, or "
            "pass arrays to cr.Data."
        )
    _refuse_options("a data frame", sheet=sheet, encoding=encoding, delimiter=delimiter)
    return from_frame(source)


def _refuse_options(kind: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{hint(name, str(value))} does not apply to {kind}. Leave it out.")


def file_content(name: str) -> bytes:
    if re.match(r"[A-Za-z][\w+.-]+://", name):
        raise InputError(f"{name!r} is an address, and only local files are read. Download it first.")
    path = Path(os.path.expanduser(name))
    try:
        size = path.stat().st_size
        if path.is_file() and size <= MAX_FILE_BYTES:
            return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot open {name!r}: {reason}. Check the path.") from None
    if not path.is_file():
        raise InputError(f"{name!r} is a folder, a pipe or a device. Give the path of a file.")
    raise InputError(
        f"{name!r} has {size:,} bytes, past the limit of {MAX_FILE_BYTES:,}. Remove unused columns"
        f"{hint('', text=', or load it as a data frame')}."
    )


def _carried_causes(source: Any, used: Mapping[str, Column], codes: Codes) -> tuple[str, ...] | None:
    """The causes that `Data.to_frame` left on a frame, unless its labels have changed since."""
    attributes = getattr(source, "attrs", {})
    if "causes" not in attributes or "cause" not in used or codes.causes is not None:
        return None
    carried = tuple(as_labels(attributes["causes"]))
    texts = labels_of(used["cause"], "cause", MAX_CAUSES).texts
    seen = {label(part) for text in texts for part in text.split("|")} - {CENSORED, UNKNOWN}
    recoded = any(codes._replace(causes=carried).meaning(cause) for cause in carried)
    return carried if seen <= set(carried) and not recoded else None


def _refuse_totals(table: Table, used: Mapping[str, Column], codes: Codes) -> None:
    """A last row of sums has numbers in all the right places, and would pass for a long-lived unit."""
    for column in table.columns:
        last = label(column.cells[-1])
        if word(last).rstrip(":") not in _TOTALS or last in (codes.causes or ()):
            continue
        if not any(label(cell) == last for cell in column.cells[:-1]):
            keep = f" If it is a cause, name all the causes in {hint('causes')}." * (
                column is used.get("cause")
            )
            raise RowError([len(table) - 1], f"{quoted(last)} marks a row of totals. Remove the row.{keep}")


def _refuse_unsaved(table: Table, used: Mapping[str, Column]) -> None:
    for column in used.values() if table.origin.noun == "row" else ():
        columns.refuse_rows(
            column.cells == UNSAVED,
            f"the formula under {quoted(column.name)} has no saved value. Open the workbook and save it again.",
        )


def _plain(
    table: Table, used: Mapping[str, Column], codes: Codes, decimal: str | None, *, exact_groups: bool
) -> Data:
    numeric = {role: used[role] for role in ("time", "count", "entry") if role in used}
    values: dict[str, Any] = read_numbers(numeric, table, decimal)
    values["cause"] = read_outcomes(used, table, codes)
    if "group" in used:
        groups = labels_of(used["group"], "group", MAX_GROUPS)
        values["group"] = merge(groups, table, preferred=groups.texts if exact_groups else ()).column()
    data = Data(**values, censored=None, causes=codes.causes)
    _note_time_zero(table, data)
    return data


def _note_time_zero(table: Table, data: Data) -> None:
    if (at_zero := (data.time == 0) & (flat_rows(data)[0].counted_candidates() != 0)).any():
        table.notes.append(
            f"Most families cannot fit the failures at time 0 ({table.where(np.flatnonzero(at_zero))})."
        )


def _progressive(
    table: Table, used: Mapping[str, Column], codes: Codes, decimal: str | None, **plan: Any
) -> Data:
    for role in ("count", "group", "entry"):
        if role in used:
            raise InputError(
                f"The column {quoted(used['removed'].name)} makes this a progressive sample, which has no "
                f"{role} column. Pass {hint(role, False)} or {hint('removed', False)}."
            )
    # A test that stopped early may list the removals planned for failures that never came.
    unused = np.all([blanks(column.cells) for role, column in used.items() if role != "removed"], axis=0)
    listed = slice(len(table) - int(unused[::-1].argmin()))
    failures = {role: Column(column.name, column.cells[listed]) for role, column in used.items()}
    values = read_numbers({"time": failures["time"], "removed": used["removed"]}, table, decimal)
    labels = read_outcomes(failures, table.take(listed), codes)
    columns.refuse_rows(
        labels == CENSORED,
        f"the unit is censored, but the column {quoted(used['removed'].name)} makes this a progressive "
        f"sample, which lists failures only. Count survivors in that column, or pass {hint('removed', False)}.",
    )
    listing = Data(values["time"], labels, censored=None, causes=codes.causes)
    _note_time_zero(table, listing)
    return Data.progressive(values["time"], labels, values["removed"], causes=listing.causes, **plan)

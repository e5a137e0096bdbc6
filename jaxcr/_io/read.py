"""Read a life test from a file or a data frame."""

import os
import re
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from .._choices import ROLES
from .._data.columns import is_numeral
from .._data.data import Data, censored_rows, flat_rows, tally_text
from .._data.labels import CENSORED, UNKNOWN, as_labels
from .._errors import InputError, Message, RowError, check_positive, hint, quoted
from .._limits import MAX_CAUSES, MAX_FILE_BYTES
from .._text import label
from . import headers, wide
from .ages import Ages, find_dates, status_from_dates
from .assignment import Assignment
from .conditions import covariate_headers
from .delimited import read_text
from .ends import find_ends
from .outcomes import Codes
from .roles import assign
from .samples import plain_sample, progressive_sample
from .spelling import labels_of, word
from .table import Column, Origin, Table, from_frame
from .time_units import unit_in
from .truncation import settle_truncation
from .workbook import is_workbook, read_workbook


class _Source(NamedTuple):
    origin: Origin
    places: np.ndarray
    """Where each row stands in the source."""
    time_unit: str | None
    withdrawn: np.ndarray
    """The rows that a label or a date shows to have left service, failed or not."""


_SOURCES: weakref.WeakKeyDictionary[Data, _Source] = weakref.WeakKeyDictionary()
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
    after: str | Literal[False] | None = None,
    until: str | float | Literal[False] | None = None,
    reported: str | Literal[False] | None = None,
    covariates: str | Sequence[str] | None = None,
    start_date: str | Literal[False] | None = None,
    end_date: str | Literal[False] | None = None,
    as_of: Any = None,
    day_first: bool | None = None,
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

    Columns are found by their names and values. To choose one, give its name; to use none for a role, give False.

    Args:
        source: The path of a CSV, TSV, text or Excel file, or a pandas or polars frame.
        time: The column of ages at failure or censoring.
        cause: The column of causes.
        status: The column that tells failed from censored. Without a cause column there is one cause.
        count: The column of numbers of units.
        group: The column of groups.
        entry: The column of ages at which observation began.
        removed: The column of removals, which makes the sample progressive. Beside a count of failures, it
            counts the units censored at each time.
        after: The column of ages at the last inspection before failure: the units failed in (after, time].
        until: For right truncation: the column of ages by which the units had to fail to be in the data, empty
            where they did not; or one such age for all.
        reported: The column of causes as first reported, if a second stage then found some of the masked ones.
        covariates: The columns of stresses or other conditions. They keep the names given here. One may also
            be named as `entry` or `start_date`.
        start_date: The column of dates or years at which lives began. Ages are then in days or years.
        end_date: The column of dates or years at which they ended, empty for units still running.
        as_of: The date or year at which the units with no end were last known to be running.
        day_first: Whether 01/02/2024 is 1 February, where no date in the file shows the order.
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
    choices = (
        time,
        cause,
        status,
        count,
        group,
        entry,
        removed,
        after,
        until,
        reported,
        start_date,
        end_date,
    )
    named = {role: name for role, name in zip(ROLES, choices, strict=True) if name is not None}
    if day_first not in (None, True, False):
        raise InputError(f"Pass {hint('day_first', True)} or {hint('day_first', False)}, not {day_first!r}.")
    codes = Codes.of(censored, masked, causes, one_cause=cause is False)
    table = _load(source, named, sheet, encoding, delimiter)
    if not len(table):
        raise InputError("The data have no rows below the header. Give at least one failure.")
    common_until = _common_until(named, table)
    found = Assignment(table, named if common_until is None else named | {"until": False})
    try:
        found.follow_user(covariate_headers(covariates, source, table, named))
        _refuse_totals(found, codes)
        _lay_out(found, codes, wants_dates=as_of is not None)
        found.note_roles()
        carried = _carried_causes(source, found.used, codes)
        codes = codes._replace(causes=carried or codes.causes)
        if common_until is not None:
            found.used["until"] = Column("until", np.full(len(found.table), common_until))
            found.note(f"Only units that failed by {common_until:.10g} were taken to be in the data.")
        ages = Ages(found, as_of, day_first, decimal) if "start_date" in found.used else None
        if "removed" in found.used:
            data, unit = progressive_sample(found, codes, decimal, n=n, stop=stop, type=type), None
            withdrawn = np.zeros(len(data), bool)
        elif n is not None or stop is not None or type != 1:
            raise InputError(
                f"{hint('n')}, {hint('stop')} and {hint('type')} describe a progressive sample. Name its "
                f"removals with {hint('removed')}."
            )
        else:
            running = ages.running if ages else None
            data, unit, withdrawn = plain_sample(found, codes, decimal, running, exact_groups=bool(carried))
    except RowError as error:
        places = dict.fromkeys(found.table.places[error.rows].tolist())
        raise table.origin.error(places, error.problem) from None
    data.notes = tuple(
        map(Message, (*table.notes, f"Read {data.n:,} units: {tally_text(data)}.", *data.notes))
    )
    # A progressive sample lists only its failures.
    listed = np.cumsum(flat_rows(data)[0].candidates != 0) - 1 if "removed" in found.used else slice(None)
    unit = ages.unit if ages else unit or unit_in(found.used["time"].name)
    withdrawn = withdrawn | ages.withdrawn if ages else withdrawn
    _SOURCES[data] = _Source(table.origin, found.table.places[listed], unit, withdrawn)
    return data


def withdrawn_rows(data: Data) -> np.ndarray | None:
    """The censored rows that have left service, if `read` gave the data and their source shows any."""
    if data not in _SOURCES:
        return None
    rows = _SOURCES[data].withdrawn & censored_rows(data)
    return rows if rows.any() else None


def lines_of(data: Data, rows: Sequence[int]) -> str:
    """Such as "lines 3, 7", for data that `read` gave."""
    origin, places, *_ = _SOURCES[data]
    return origin.name(dict.fromkeys(places[list(rows)].tolist()))


def time_unit_of(data: Data) -> str | None:
    """Such as "hours" or "thousands of cycles", if `read` gave the data and their source shows it."""
    return _SOURCES[data].time_unit if data in _SOURCES else None


def _lay_out(found: Assignment, codes: Codes, *, wants_dates: bool) -> None:
    """Give the columns their roles, with one row for each time and outcome."""
    find_dates(found, wanted=wants_dates)
    if "start_date" not in found.used:
        find_ends(found)
        wide.stack_lists(found, codes.causes)
    tallies = [] if found.derived else wide.find_tallies(found, codes.causes)
    assign(found, but=("status", "count", "removed") if tallies else ())
    if tallies:
        wide.unfold_tallies(found, tallies)
    status_from_dates(found)
    settle_truncation(found)
    # As `Data.to_frame` writes it. In other files such a name is more often that of a date.
    if found.is_open("reported") and getattr(found.used.get("cause"), "name", None) == "cause":
        for column in found.spare:
            if column.name == "reported" and {UNKNOWN, "|"} & set("".join(set(column.values))):
                found.claim("reported", column)


def _common_until(named: Mapping[str, object], table: Table) -> float | None:
    """The age that `until` gives for all the rows, unless it names a column."""
    given = named.get("until")
    if isinstance(given, bool) or not is_numeral(given):
        return None
    if isinstance(given, str) and any(headers.same_name(given, column.name) for column in table.columns):
        return None
    return check_positive(float(str(given)), hint("until"))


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


def _refuse_totals(found: Assignment, codes: Codes) -> None:
    """A last row of sums has numbers in all the right places, and would pass for a long-lived unit."""
    for column in found.table.columns:
        last = label(column.cells[-1])
        if word(last).rstrip(":") not in _TOTALS or last in (codes.causes or ()):
            continue
        if not any(label(cell) == last for cell in column.cells[:-1]):
            keep = (
                f" If it is a cause, name all the causes in {hint('causes')}."
                if column is found.used.get("cause")
                or (headers.recognise(column.name) or ("",))[0] == "cause"
                else ""
            )
            raise RowError(
                [len(found.table) - 1], f"{quoted(last)} marks a row of totals. Remove the row.{keep}"
            )

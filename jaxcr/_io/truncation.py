"""The columns that say which units are truncated, on which side and when."""

import re

import numpy as np

from .._errors import InputError, RowError, hint, quoted
from . import headers, kinds
from .assignment import Assignment
from .marks import is_endless, is_gap
from .spelling import labels_of, word
from .table import Column

_RIGHT_TRUNCATION = re.compile(r"\b(right|upper) ?trunc")


def names_truncation(column: Column) -> bool:
    """Such as "Truncation Indicator", "trunc" or "truntype"."""
    return bool(re.search("trun(c|ty|ti)", column.name.casefold()))


def settle_truncation(found: Assignment) -> None:
    """Give the roles of entry and until to the columns that hold them, row by row if a column names the side."""
    if found.is_open("until"):
        _until_by_name(found)
    for column in found.spare:
        if names_truncation(column) and not kinds.is_numeric(column):
            _follow_sides(found, column)


def _until_by_name(found: Assignment) -> None:
    for column in found.spare:
        name = headers.plain_name(column.name)
        is_named = name == "until" or _RIGHT_TRUNCATION.search(name)
        if not is_named or kinds.holds_dates(column) or not kinds.is_numeric(column):
            continue
        # As `Data.to_frame` writes it. Elsewhere "until" may mean anything, and a flag is no time.
        is_ours = column.name == "until" and getattr(found.used.get("time"), "name", None) == "time"
        if is_ours or (name != "until" and set(column.values) - {"0", "1"}):
            found.claim("until", column)
            return
        if name != "until":
            raise _ask_for_until(column)


def _follow_sides(found: Assignment, column: Column) -> None:
    sides = labels_of(column, "entry", kinds.FEW_VALUES)
    both = sides.rows(lambda text: word(text).startswith("interval"))
    late = sides.rows(lambda text: word(text).startswith(("left", "yes", "true")))
    right = sides.rows(lambda text: word(text).startswith("right"))
    if _RIGHT_TRUNCATION.search(headers.plain_name(column.name)):
        late, right = np.zeros_like(late), late | right
    if both.any() and not {"entry", "until"} <= found.named.keys():
        raise RowError(
            np.flatnonzero(both),
            f"{quoted(column.name)} says {quoted(sides.first(both))}. Name the columns of the two ends with "
            f"{hint('entry')} and {hint('until')}.",
        )
    late, right = late | both, right | both

    # One column may hold the times of both sides.
    spare_times = [own for own in found.spare if names_truncation(own) and kinds.is_numeric(own)]
    times = found.used.get("entry") if "entry" not in found.named else None
    times = times or (spare_times[0] if len(spare_times) == 1 else None)
    if right.any() and found.is_open("until"):
        if times is None:
            raise _ask_for_until(column)
        found.set_aside(column, times)
        found.used["until"] = _only_in(right, times, "")
        found.note(
            f"Rows that {quoted(column.name)} marks were read as right-truncated at {quoted(times.name)}."
        )
        if found.used.get("entry") is times:
            del found.used["entry"]
        if late.any() and found.is_open("entry"):
            found.used["entry"] = _only_in(late, times, 0.0)
    elif right.any() and times is not None and times is found.used.get("entry"):
        found.used["entry"] = _only_in(~right, times, 0.0)
    if found.named.get("entry") is False:
        return
    if (entry := found.used.get("entry")) is None and late.any():
        raise InputError(
            f"The column {quoted(column.name)} says that some units entered late. Name their ages at entry with "
            f"{hint('entry')}, or pass {hint('entry', False)}."
        )
    if entry is not None and not late.all():
        found.used["entry"] = _only_in(late | ~_gaps(entry), entry, 0.0)


def _ask_for_until(column: Column) -> InputError:
    return InputError(
        f"The column {quoted(column.name)} says that some units are right-truncated. Give the age by which they had to "
        f"fail, as a column or one number, with {hint('until')}, or pass {hint('until', False)}."
    )


def _gaps(column: Column) -> np.ndarray:
    return np.array([is_gap(str(cell).strip()) for cell in column.cells])


def _only_in(rows: np.ndarray, column: Column, elsewhere: float | str) -> Column:
    return Column(column.name, np.where(rows, column.cells.astype(object), elsewhere))


def until_cells(column: Column) -> tuple[Column, np.ndarray]:
    """The column with 0 in the rows that are not truncated, and which rows those are."""
    is_open = _gaps(column) | np.array([is_endless(str(cell).strip()) for cell in column.cells])
    return _only_in(~is_open, column, 0.0), is_open

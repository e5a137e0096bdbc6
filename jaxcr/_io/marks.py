"""Times that say more than a number: 500+, <20, 100-200, 35 h, and the open ends of intervals."""

import re
from typing import Any, NamedTuple

import numpy as np

from .._errors import RowError, quoted
from .headers import UNITS
from .numerals import looks_numeric
from .table import Column, cell_label
from .time_units import unit_in

_NUMBER = r"([\d.][\d.,' \u00a0\u202f]*?(?:[eE][+-]?\d+)?)"
_LETTERS = r"(?:[SC]|(?i:susp\.?|suspended|censored|run-?out))"
_RUNNING = re.compile(rf"(?:>=?|\u2265)\s*{_NUMBER}|{_NUMBER}\s*(?:[+*]|{_LETTERS}|\({_LETTERS}\))")
_FAILED = re.compile(rf"{_NUMBER}\s*(?:F|\(F\))")
_BEFORE = re.compile(rf"(?:<=?|\u2264)\s*{_NUMBER}")
_BETWEEN = re.compile(rf"{_NUMBER}\s*(?:-|\u2013|to)\s*{_NUMBER}|[(\[]{_NUMBER}[,;]\s*{_NUMBER}[)\]]")
_UNIT = re.compile(r"(.*\d[+*]?)\s*([A-Za-z]+)\.?([+*]?)")
_GAPS = frozenset({"", "na", "n/a", "nan", "null", "none", "-", "--", "\u2013", "\u2014", ".", "#n/a"})
_ENDLESS = re.compile(r"\*|[+-]?(inf|infinity|\u221e)|9{5,}|1(\.0*)?e\+?(1[5-9]|[2-9]\d|\d{3})|\d{16,}")


class Marked(NamedTuple):
    """A column of times, taken apart."""

    times: Column
    lower: Column | None = None
    """Where `bounded`, the start of the interval that ends at the time."""
    bounded: np.ndarray | None = None
    running: np.ndarray | None = None
    unit: str | None = None


def is_gap(text: str) -> bool:
    return text.casefold() in _GAPS


def is_endless(text: str) -> bool:
    """Whether a cell says in so many words that an interval has no end."""
    return bool(_ENDLESS.fullmatch(text.casefold()))


def open_ends(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are empty, and those that are marked as endless."""
    if column.cells.dtype.kind in "iuf":
        return np.isnan(column.cells), np.abs(column.cells) >= 1e15
    cells = column.cells.tolist()
    texts = [cell.strip() if isinstance(cell, str) else cell_label(cell) for cell in cells]
    return np.fromiter(map(is_gap, texts), bool, len(texts)), np.fromiter(
        map(is_endless, texts), bool, len(texts)
    )


def looks_like_time(cell: Any) -> bool:
    if looks_numeric(cell):
        return True
    return isinstance(cell, str) and len(cell) < 60 and _parts(_without_unit(cell.strip())[0]) is not None


def holds_ranges(column: Column) -> bool:
    """Whether it holds classes that adjoin, such as 0-100 and 100-200."""
    ends = [
        parts[:2] for text in set(column.values) if len(text) < 60 and (parts := _parts(text)) and parts[0]
    ]
    return bool({start for start, _ in ends} & {end for _, end in ends})


def read_marks(column: Column) -> Marked:
    if column.cells.dtype.kind not in "OU" or _is_plain(column.cells):
        return Marked(column)
    times, lower = column.cells.astype(object), np.full(len(column.cells), 0.0, object)
    running, bounded = np.zeros((2, len(times)), bool)
    units: dict[str | None, int] = {}
    for row, cell in enumerate(times.tolist()):
        if not isinstance(cell, str) or len(cell) >= 60:
            continue
        text, unit = _without_unit(cell.strip())
        if parts := _parts(text):
            start, times[row], running[row] = parts
            bounded[row], lower[row] = start is not None, start or 0.0
            units.setdefault(unit, row)
    if running.all() and all(str(cell).rstrip()[-1].isalpha() for cell in column.cells):
        return Marked(column)  # after every time, a letter is as likely a unit
    stated = {unit: row for unit, row in units.items() if unit}
    # A bare number is in the header's unit, which must then be known.
    if stated and len({*stated, unit_in(column.name) or (None if None in units else min(stated))}) > 1:
        row = max(stated.values())
        raise RowError(
            [row],
            f"{quoted(column.cells[row])} may be in another unit than the other times. Write all alike.",
        )
    return Marked(
        Column(column.name, times),
        Column(column.name, lower) if bounded.any() else None,
        bounded if bounded.any() else None,
        running if running.any() else None,
        next(iter(stated), None),
    )


def _is_plain(cells: np.ndarray) -> bool:
    text = " ".join(cell for cell in cells.tolist() if isinstance(cell, str))
    return not re.search(r"[^\d\s.,']", re.sub(r"[eE][+-]?\d", "", text))


def _without_unit(text: str) -> tuple[str, str | None]:
    # 500S is likelier a suspension than seconds.
    if (found := _UNIT.fullmatch(text)) and found[2].casefold() in UNITS and found[2] != "S":
        return found[1] + found[3], unit_in(f"({found[2]})")
    return text, None


def _parts(text: str) -> tuple[str | None, str, bool] | None:
    """An interval's start, if it is one; the time; and whether the unit was still running."""
    if looks_numeric(text):
        return None, text, False
    for pattern in (_RUNNING, _FAILED, _BEFORE, _BETWEEN):
        found = pattern.fullmatch(text)
        numbers = [number for number in found.groups() if number] if found else []
        if numbers and all(map(looks_numeric, numbers)) and not re.match(r"0\d", numbers[-1]):
            start = numbers[0] if pattern is _BETWEEN else "" if pattern is _BEFORE else None
            return start, numbers[-1], pattern is _RUNNING
    return None

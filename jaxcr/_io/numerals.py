"""Numbers as people write them: with a decimal point or comma, and with marks between thousands."""

import re
import unicodedata
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from .._errors import InputError, RowError, hint, quoted
from .table import Column, Table, is_blank

_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_SPACERS = " '\u2019"


def _pattern(decimal: str) -> re.Pattern[str]:
    between = f"[{_OTHER_MARK[decimal]}{_SPACERS}]"
    # Groups of two, as in 12,34,567, are the Indian custom.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{between}\d{{3}})+|[1-9]\d?(?:{between}\d\d)+{between}\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMERAL = {mark: _pattern(mark) for mark in _OTHER_MARK}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + _SPACERS) for mark, other in _OTHER_MARK.items()}


def looks_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        text = _tidy(cell)
        return any(pattern.fullmatch(text) for pattern in _NUMERAL.values())
    return isinstance(cell, Number) and not isinstance(cell, bool) and not is_blank(cell)


def rough_numbers(column: Column) -> np.ndarray:
    """The sampled rows as numbers, NaN where they are none: good enough to judge a column by."""
    texts = [_tidy(text) for text in column.texts]
    fits = {mark: [bool(pattern.fullmatch(text)) for text in texts] for mark, pattern in _NUMERAL.items()}
    mark = max(fits, key=lambda each: sum(fits[each]))
    plain = (
        text.translate(_TO_PLAIN[mark]) if fit else "nan" for text, fit in zip(texts, fits[mark], strict=True)
    )
    return np.fromiter(map(float, plain), float, len(texts))


def read_numbers(columns: Mapping[str, Column], table: Table, decimal: str | None) -> dict[str, np.ndarray]:
    """The columns as numbers, all under one decimal mark. A key's first word is the role that messages give."""
    if decimal not in (None, ".", ","):
        raise InputError(f"Pass {hint('decimal', '.')} or {hint('decimal', ',')}, not {decimal!r}.")
    texts = {role: _texts(column) for role, column in columns.items()}
    mark = decimal or _decimal_mark(list(texts.values()), table)
    if mark == ",":
        table.notes.append("Numbers were read with a decimal comma.")
    elif any("," in "".join(column) for column in texts.values()):
        table.notes.append("Commas in numbers were read as marks between thousands.")
    return {role: _convert(role.split()[0], columns[role], texts[role], mark) for role in columns}


def _tidy(text: str) -> str:
    return (text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u2212", "-")).strip()


def _texts(column: Column) -> list[str]:
    """Each cell's text, or "" where the cell is no text."""
    if column.cells.dtype.kind not in "OU":
        return []
    return [_tidy(cell) if isinstance(cell, str) else "" for cell in column.cells.tolist()]


def _decimal_mark(columns: list[list[str]], table: Table) -> str:
    """The mark of the first number that can be read in one way only. Failing that, the file's custom."""
    delimiter = table.origin.delimiter
    doubtful: tuple[int, list[str]] | None = None
    for texts in columns:
        for row, text in enumerate(texts):
            if "." in text or "," in text:
                fits = [mark for mark, pattern in _NUMERAL.items() if pattern.fullmatch(text)]
                if len(fits) == 1:
                    return fits[0]
                if fits and doubtful is None:
                    doubtful = row, texts
    if doubtful is None:
        return "."
    row, texts = doubtful
    mark = "." if "." in texts[row] else ","
    # Beside 950, the likelier reading of 1.234 and 1,234 is a thousand and more.
    whole = [len(text) for text in texts if text.isdigit()]
    if delimiter == "," and (mark == "." or (whole and max(whole) <= 3)):
        return "."
    if mark == "." and delimiter != ";" and not whole:
        table.notes.append(
            f"The point in {texts[row]} was read as a decimal point. If it marks thousands, pass "
            f"{hint('decimal', ',')}."
        )
        return "."
    readings = [
        f"{hint('decimal', each)} if it is {texts[row].translate(_TO_PLAIN[each])}" for each in _OTHER_MARK
    ]
    raise RowError([row], f"{quoted(texts[row])} can be read in two ways. Pass {', or '.join(readings)}.")


def _convert(role: str, column: Column, texts: list[str], mark: str) -> np.ndarray:
    if column.cells.dtype.kind not in "OUb":
        return column.cells
    fits, plain = _NUMERAL[mark].fullmatch, _TO_PLAIN[mark]
    if mark == "." and "_" not in "".join(texts):
        try:
            return np.fromiter(map(float, texts), float, len(column.cells))
        except ValueError:
            pass
    values = np.full(len(column.cells), np.nan)
    for row, cell in enumerate(column.cells.tolist()):
        if isinstance(cell, str):
            if fits(texts[row]):
                values[row] = float(texts[row].translate(plain))
        elif looks_numeric(cell) and not isinstance(cell, complex):
            values[row] = cell
    bad = np.flatnonzero(np.isnan(values))
    if bad.size:
        raise RowError(bad, _problem(role, column.name, column.cells[bad[0]], mark))
    return values


def _problem(role: str, name: str, cell: Any, mark: str) -> str:
    if is_blank(cell):
        keep = (
            " Keep every unit that is still running, with its age in this column." if role == "time" else ""
        )
        return f"the {role} column {quoted(name)} is empty here. Fill it in or remove the row.{keep}"
    start = f"{quoted(cell)} in the {role} column {quoted(name)} is not a number"
    if looks_numeric(cell):
        return (
            f"{start} with a decimal {_MARK_NAMES[mark]}. Write all numbers alike, or pass "
            f"{hint('decimal', _OTHER_MARK[mark])}."
        )
    if role == "covariate":
        return f"{start}, as the others are. Correct it."
    if re.search(r"\d[-/.]\w+[-/.]\d|\d:\d\d", str(cell)):
        return (
            f"{start}. In place of dates and clock times, give each unit's age, or name two columns of dates "
            f"with {hint('start_date')} and {hint('end_date')}."
        )
    return f"{start}. Correct it, or remove the row if it is a total, a remark or a second header."

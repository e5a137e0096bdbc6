"""Text files whose cells are set apart by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from .._errors import InputError, hint
from .._limits import MAX_ROWS
from .decoding import decode
from .grid import HEAD, Grid, Record, find_header
from .table import Origin, Table

_ALIGNED = "  "  # columns two or more spaces apart, whose cells may hold single spaces
# Of two that fit equally well, the earlier is less likely to be part of a cell.
_DELIMITERS = ("\t", ";", ",", "|", _ALIGNED, " ")
_SPELT_OUT = {"tab": "\t", "\\t": "\t", "space": " "}


def read_text(content: bytes, named: Mapping[str, Any], encoding: str | None, delimiter: str | None) -> Table:
    notes: list[str] = []
    text, guessed = decode(content, encoding, notes)
    if text.count("\n") > MAX_ROWS + HEAD:
        raise InputError(f"The file is past the limit of {MAX_ROWS:,} rows. Merge equal rows with a count.")
    lines = text.rstrip("\n").split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE):
        lines[0], delimiter = "", delimiter or declared[1]
    if delimiter is None:
        head = lines[: 10 * HEAD]
        delimiter = max(_DELIMITERS, key=lambda each: _merit(head, each, named))
    else:
        delimiter = _checked(delimiter)
    origin = Origin("line", delimiter, guessed)
    empty: list[int] = []
    joined: list[int] = []
    grid = Grid(_records(lines, delimiter, empty, joined), origin)
    if empty := [place for place in empty if place > 1 or not declared]:
        notes.append(f"Skipped the empty {origin.name(empty)}.")
    if joined:
        notes.append(f"A quoted cell runs on from {origin.name(joined)} to a later line, as one row.")
    return grid.table(named, notes)


def _checked(delimiter: Any) -> str:
    character = _SPELT_OUT.get(delimiter, delimiter) if isinstance(delimiter, str) else ""
    if len(character) != 1 or character in '"\r\n':
        raise InputError(
            f"Give one character, as in {hint('delimiter', ';')} or {hint('delimiter', 'tab')}, not {delimiter!r}."
        )
    return character


def _merit(lines: list[str], delimiter: str, named: Mapping[str, Any]) -> tuple[int, int, float]:
    """Whether the delimiter splits the rows, how well it reveals a header, and how evenly it splits."""
    try:
        rows = [row for _, row in islice(_records(lines, delimiter, [], None), HEAD)]
    except InputError:
        rows = []
    if not rows:
        return False, 0, 0.0
    top, score = find_header(rows, named)
    widths = [len(row) for row in rows[top + 1 :] or rows[top:]]
    if len(rows[top]) < 2 or max(widths) < 2:
        return False, 0, 0.0
    # Mostly even is enough: a faulty row must be reported, and not be cured by another delimiter.
    even = min(0.5, widths.count(len(rows[top])) / len(widths))
    # Spaces split any header of several words, which means little if no row splits likewise.
    return 1 + bool(even or delimiter != " "), score, even


def _records(
    lines: list[str], delimiter: str, empty: list[int], joined: list[int] | None
) -> Iterator[Record]:
    """The rows that hold something. Empty lines, and rows of several lines, are listed on the side."""
    if delimiter == _ALIGNED:
        lines, delimiter = [re.sub(r"\s{2,}", "\t", line.strip()) for line in lines], "\t"
    elif delimiter == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    place = 1
    try:
        for row in reader:
            if joined is not None and (reader.line_num > place or (row and row[-1].endswith("\n"))):
                # A stray quote swallows the rows below it, which only a strict reading notices.
                record = "\n".join(lines[place - 1 : reader.line_num])
                next(csv.reader([record], delimiter=delimiter, skipinitialspace=True, strict=True))
                if any({cell[0], cell[-1]} <= {delimiter, "\n"} for cell in row if "\n" in cell):
                    raise InputError(
                        f"Line {place}: a lone quote, perhaps a ditto mark, joins this row to the next. Write the "
                        "value out."
                    )
                joined.append(place)
            if "".join(row).strip():
                yield place, row
            else:
                empty.append(place)
            place = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"Line {place}: a quote opens and is not closed, or a cell is far too long. Correct the line."
        ) from None

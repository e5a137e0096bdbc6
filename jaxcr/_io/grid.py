"""Find the table among a file's rows: below any title, above any footer."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError, check_whole, hint, quoted
from .._limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS
from .._text import label
from . import headers
from .dates import looks_like_date
from .ends import UPPER, end_of
from .marks import looks_like_time
from .numerals import looks_numeric
from .sheet_cells import Fill
from .table import Column, Origin, Table, blanks, column_name, is_blank

HEAD = 100
"""The header is sought among this many rows."""
FULL_HEADER = 2
"""The score of a row that names both a time and an outcome."""

Record = tuple[int, list[Any]]
"""A row's place in the file, and its cells."""


def find_header(rows: Sequence[list[Any]], named: Mapping[str, Any]) -> tuple[int, int]:
    """The index of the likeliest header, and how many of the time and the outcome it names."""
    numeric = [any(map(_is_datum, row[:MAX_COLUMNS])) for row in rows]
    # In a plain list, a faulty first time would otherwise pass for the header.
    if all(sum(not is_blank(cell) for cell in row[:MAX_COLUMNS]) == 1 for row in rows) and any(numeric):
        for index in reversed(range(numeric.index(True))):
            if any(_role(cell, named) == "time" for cell in rows[index][:MAX_COLUMNS]):
                return index, 0

    def merit(index: int) -> tuple[int, bool, int, int]:
        cells = [cell for cell in rows[index][:MAX_COLUMNS] if not is_blank(cell)]
        roles = {_role(cell, named) for cell in cells if not looks_numeric(cell) or named}
        score = bool(roles & {"time", "end_date"}) + bool(roles & {"cause", "status", "removed"})
        if score < FULL_HEADER and (numeric[index] or len(cells) < 2):
            score = 0
        above_numbers = not numeric[index] and any(numeric[index + 1 : index + 2])
        return score, above_numbers, len(cells) * above_numbers, -index

    best = max(range(len(rows)), key=merit)
    return best, merit(best)[0]


def _role(cell: Any, named: Mapping[str, Any]) -> str | None:
    for role, name in named.items():
        if name is not False and headers.same_name(name, cell):
            return role
    found = headers.recognise(cell)
    is_one_name = re.fullmatch(r"[\w ()\[\]]+", label(cell))
    if found is None and is_one_name and (end := end_of(label(cell))) and end.side == UPPER:
        return "time"
    return found[0] if found else None


def _is_datum(cell: Any) -> bool:
    return looks_like_time(cell) or looks_like_date(cell)


class Grid:
    """Ragged rows in one flat list, which a million rows fill far faster than a list of lists."""

    def __init__(self, records: Iterable[Record], origin: Origin) -> None:
        cells: list[Any] = []
        places, widths = [], []
        for place, row in records:
            cells += row
            places.append(place)
            widths.append(len(row))
            if len(cells) > MAX_CELLS:
                raise InputError(f"The file is past the limit of {MAX_CELLS:,} cells. Remove unused columns.")
        if not cells:
            raise InputError("The file is empty. It needs a header and at least one row.")
        self.origin = origin
        self.cells = np.fromiter([*cells, ""], object, len(cells) + 1)
        self.places, self.widths = np.array(places), np.array(widths)
        self.starts = np.cumsum(self.widths) - self.widths

    def row(self, index: int) -> list[Any]:
        return self.cells[self.starts[index] : self.starts[index] + self.widths[index]].tolist()

    def column(self, index: int, rows: Any) -> np.ndarray:
        return self.cells[np.where(index < self.widths[rows], self.starts[rows] + index, -1)]

    def table(self, named: Mapping[str, Any], notes: list[str], fills: Iterable[Fill] = ()) -> Table:
        """The columns under the header. `notes` learns of every row left out."""
        top, score = find_header([self.row(i) for i in range(min(HEAD, len(self.places)))], named)
        header, first, end = self.row(top), top + 1, len(self.places)
        if not score and any(map(looks_like_time if top else _is_datum, self.row(0))):
            header, top, first = [""] * self.widths[0], 0, 0
            notes.append("The file has no header.")
        if top:
            notes.append(f"Skipped {self._span(0, top)} above the header.")
        if first < end and _holds_units(self.row(first), header):
            notes.append(f"Skipped {self._span(first, first + 1)} as part of the header.")
            first += 1
        if (footer := self._footer(first)) < end:
            notes.append(f"Skipped {self._span(footer, end)} as a footer.")
        check_whole(footer - first, "The number of rows", least=0, most=MAX_ROWS)
        rows = np.arange(first, footer)
        header = self._fitted(header, rows)
        check_whole(len(header), "The number of columns", most=MAX_COLUMNS)
        if len(header) * len(rows) > MAX_CELLS:
            raise InputError(f"The table is past the limit of {MAX_CELLS:,} cells. Remove unused columns.")
        columns = [Column(column_name(name, j), self.column(j, rows)) for j, name in enumerate(header)]
        self._fill(columns, self.places[rows], fills, notes)
        kept = [
            column
            for column, name in zip(columns, header, strict=True)
            if not (is_blank(name) and all(map(is_blank, column.cells)))
        ]
        return Table(kept, self.places[rows], self.origin, notes)

    def _fill(
        self, columns: list[Column], places: np.ndarray, fills: Iterable[Fill], notes: list[str]
    ) -> None:
        merged = []
        for column, first, last, text in fills:
            top, end = places.searchsorted([first, last + 1])
            if column < len(columns) and end > top and places[top] == first:
                cells = columns[column].cells
                cells[top:end] = cells[top] if text is None else text
                merged += [first] * int(end > top + 1)
        if merged:
            notes.append(
                f"Each row got the value of the cells merged down from {self.origin.name(sorted(set(merged)))}."
            )

    def _span(self, start: int, stop: int) -> str:
        text = " ".join(label(cell) for cell in self.row(start) if not is_blank(cell))
        return f"{self.origin.name(self.places[start:stop].tolist())} ({quoted(text)})"

    def _footer(self, first: int) -> int:
        """Where the closing remarks begin: lone pieces of text, set off by a gap or a comment mark."""
        footer = len(self.places)
        for index in range(footer - 1, max(first, footer - HEAD), -1):
            cells = [label(cell) for cell in self.row(index) if not is_blank(cell)]
            if len(cells) != 1 or looks_like_time(cells[0]):
                break
            if self.places[index] > self.places[index - 1] + 1 or cells[0].startswith(("# ", "```")):
                footer = index
        return footer

    def _fitted(self, header: list[Any], rows: np.ndarray) -> list[Any]:
        """The header at the rows' width. In text, a row of another width may have slipped sideways."""
        widths, delimiter = self.widths[rows], self.origin.delimiter
        widest = int(widths.max(initial=0))
        check_whole(widest, "The number of columns", least=0, most=MAX_COLUMNS)
        if delimiter is None:
            return header + [""] * (widest - len(header))
        if delimiter.startswith(" "):
            numbered = (label(cell) == str(i + 1) for i, cell in enumerate(self.column(0, rows)))
            if (widths == len(header) + 1).all() and all(numbered):
                return ["", *header]  # R leaves its row numbers without a name
            misfit = widths != len(header)
            cure = "Put quotes round labels that hold spaces, and fill empty cells."
        else:
            misfit = np.zeros(len(rows), bool)
            for index in range(len(header), widest):
                long = widths > index
                misfit[long] |= ~blanks(self.column(index, rows[long]))
            cure = f"Put quotes round numbers and labels that hold {quoted(delimiter)}, or pass {hint('delimiter')}."
        if misfit.any():
            raise self.origin.error(
                self.places[rows[misfit]].tolist(),
                f"there are {widths[misfit][0]} cells, but the header has {len(header)}. {cure}",
            )
        return header


def _holds_units(row: list[Any], header: list[Any]) -> bool:
    """Whether a row has a unit, such as "h" or "[km]", under a time's name, and no number anywhere."""
    if any(map(_is_datum, row)):
        return False
    if all(re.fullmatch(r"[-=:]*", label(cell)) for cell in row):  # no units at all, or a ruled line
        return True
    return any(
        (re.fullmatch(r"\(.+\)|\[.+\]", label(cell)) or headers.plain_name(cell) in headers.UNITS)
        and _role(name, {}) == "time"
        for cell, name in zip(row, header, strict=False)
    )

"""Named columns that remember where each row came from."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError, RowError, check_whole, listed, quoted
from .._limits import MAX_COLUMNS, MAX_ROWS
from .._text import label

_SAMPLE = 2000
# Such as "1." and "1,0", as some programs write a code.
_PADDED_WHOLE = re.compile(r"(-?\d+)(?:\.|,00?)")


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: np.ndarray
    is_categorical: bool = False
    """Whether a data frame declares it so."""

    def take(self, rows: Any) -> "Column":
        return replace(self, cells=self.cells[rows])

    @property
    def sampled(self) -> slice:
        """Evenly spread rows, enough to judge a column by."""
        return slice(None, None, len(self.cells) // _SAMPLE + 1)

    @cached_property
    def texts(self) -> list[str]:
        """The labels in the sampled rows, "" where they are empty."""
        return [cell_label(cell) for cell in self.cells[self.sampled]]

    @cached_property
    def values(self) -> list[str]:
        """Those that are not empty."""
        return [text for text in self.texts if text]


@dataclass(frozen=True)
class Origin:
    """What is known of a source before its header is found."""

    noun: str = "line"
    """What a row is called in messages: a line of text, a row of a sheet, or "" for a data frame's."""
    delimiter: str | None = None
    guessed_encoding: bool = False

    def name(self, places: Iterable[int]) -> str:
        """Such as "lines 3, 7"."""
        every = list(places)
        if not self.noun:
            return f"position{'s' if len(every) > 1 else ''} {listed(every, quote=False)}"
        return f"{self.noun}{'s' if len(every) > 1 else ''} {listed(every, quote=False)}"

    def error(self, places: Iterable[int], problem: str) -> InputError:
        if not self.noun:
            return RowError(places, problem)
        return InputError(f"{self.name(places).capitalize()}: {problem}")


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    places: np.ndarray
    """Each row's line in the file, or position in the frame."""
    origin: Origin
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.places)

    def take(self, rows: Any) -> "Table":
        return replace(self, columns=[column.take(rows) for column in self.columns], places=self.places[rows])

    def where(self, rows: Any) -> str:
        return self.origin.name(dict.fromkeys(self.places[rows].tolist()))


def from_frame(frame: Any) -> Table:
    """The columns of a pandas or polars frame, less its empty rows."""
    check_whole(len(frame), "The number of rows", least=0, most=MAX_ROWS)
    check_whole(len(frame.columns), "The number of columns", most=MAX_COLUMNS)
    series = frame.get_columns() if hasattr(frame, "get_columns") else [each for _, each in frame.items()]
    columns = [
        Column(
            column_name(each.name, j), each.to_numpy(), str(each.dtype).lower().startswith(("categ", "enum"))
        )
        for j, each in enumerate(series)
    ]
    table = Table(columns, np.arange(len(frame)), Origin(noun=""))
    empty = table.places
    for column in columns:
        empty = empty[blanks(column.cells[empty])]
    if not empty.size:
        return table
    table.notes.append(f"Skipped the empty rows at {table.where(empty)}.")
    return table.take(np.setdiff1d(table.places, empty))


def column_name(header: Any, index: int) -> str:
    return " ".join(label(header).split()) or f"column {index + 1}"


def cell_label(cell: Any) -> str:
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return "" if np.isnat(cell) else str(cell)
    text = label(cell)
    whole = _PADDED_WHOLE.fullmatch(text)
    return whole[1] if whole else text


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return math.isnan(cell) if isinstance(cell, float) else not cell_label(cell)


def blanks(cells: np.ndarray) -> np.ndarray:
    if cells.dtype.kind in "iufb":
        return np.isnan(cells)
    return np.fromiter(map(is_blank, cells), bool, len(cells))


def all_quoted(values: Iterable[Any]) -> str:
    return listed(map(quoted, values), quote=False)

"""Results as text for a terminal, and as strict JSON."""

import json
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping
from importlib import metadata

import numpy as np
from rich.cells import cell_len

from .._report.tables import ReportTable
from .._text import printable

JSON_VERSION = 1
_WIDEST_PARAGRAPH = 110


def paragraph(text: str) -> str:
    """Indented, and wrapped only on a terminal, so that a log keeps each sentence on one line."""
    if not (sys.stdout and sys.stdout.isatty()):
        return f"  {printable(text)}"
    width = max(40, min(_WIDEST_PARAGRAPH, shutil.get_terminal_size().columns - 1))
    return textwrap.fill(
        printable(text),
        width,
        initial_indent="  ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def grid(table: ReportTable) -> list[str]:
    """Aligned columns. No cell is ever cut short or wrapped."""
    cells = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return space + cell if column in table.numbers else cell + space

    return [("  " + "  ".join(padded(*pair) for pair in enumerate(row))).rstrip() for row in cells]


def section(table: ReportTable) -> str:
    return "\n".join([printable(table.title), *grid(table), *map(paragraph, table.footnotes)])


def listing(title: str, sentences: Iterable[str]) -> str:
    return "\n".join([title, *map(paragraph, sentences)])


def pairs(lines: Mapping[str, str]) -> str:
    width = max(map(len, lines))
    return "\n".join(f"{term:{width}}  {printable(text)}" for term, text in lines.items())


def as_json(content: Mapping[str, object]) -> str:
    """JSON has no NaN or infinity, so both become null."""
    versions = {"version": JSON_VERSION, "jaxcr": metadata.version("jaxcr")}
    return json.dumps(_plain(versions | dict(content)), indent=2, allow_nan=False)


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(member) for key, member in value.items()}
    return [_plain(member) for member in value] if isinstance(value, Iterable) else None  # pandas' NA

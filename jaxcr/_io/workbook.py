"""Excel workbooks, .xlsx and .xls."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from .._errors import InputError, hint, quoted
from .._limits import MAX_CELLS, MAX_FILE_BYTES, MAX_SHEET_ROWS
from .grid import HEAD, Grid, Record, find_header
from .headers import same_name
from .sheet_cells import Fill, fills_in, sheet_member
from .table import Origin, Table, all_quoted, is_blank

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = (b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00")


class Sheet(NamedTuple):
    rows: Callable[[], Iterable[Sequence[Any]]]  # from the top
    fills: Callable[[], list[Fill]]


Sheets = dict[str, Sheet]


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, *_OLD_EXCEL))


def read_workbook(content: bytes, named: Mapping[str, Any], sheet: str | int | None) -> Table:
    origin = Origin("row")
    empty: list[int] = []
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which play no part here
            sheets = _xlsx_sheets(content) if content.startswith(_ZIP) else _xls_sheets(content)
            name = _likeliest(sheets, named) if sheet is None else _chosen(list(sheets), sheet)
            grid, fills = Grid(_records(sheets[name].rows(), empty), origin), sheets[name].fills()
    except InputError:
        raise
    except Exception as error:  # the two libraries raise all kinds of errors on damaged files
        raise InputError(
            f"The file cannot be opened as an Excel workbook ({quoted(error)}). It may be damaged, locked "
            "with a password or of another format. Save it again as .xlsx or CSV."
        ) from error
    notes = []
    if others := [other for other in sheets if other != name]:
        notes.append(f"Read the sheet {quoted(name)}, and not {all_quoted(others)}.")
    if empty := [place for place in empty if place < grid.places[-1]]:
        notes.append(f"Skipped the empty {origin.name(empty)}.")
    return grid.table(named, notes, fills)


def _xlsx_sheets(content: bytes) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"The workbook unzips to {size:,} bytes, past the limit of {MAX_FILE_BYTES:,}. Save the sheet "
            "as CSV."
        )
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off

    def fills(sheet: Any) -> list[Fill]:
        # Read row by row, openpyxl shows no merged cells, and no formula beside its value.
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return fills_in(archive.read(sheet_member(archive, sheet.title)))

    return {
        worksheet.title: Sheet(partial(worksheet.iter_rows, values_only=True), partial(fills, worksheet))
        for worksheet in book.worksheets
    }


def _xls_sheets(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )

    def value(cell: Any) -> Any:
        # The format stores dates, truth values and errors as numbers, which must not pass for times.
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    def fills(sheet: Any) -> list[Fill]:
        return [Fill(left, above + 1, bottom) for above, bottom, left, _ in sheet.merged_cells]

    return {sheet.name: Sheet(partial(rows, sheet), partial(fills, sheet)) for sheet in book.sheets()}


def _records(rows: Iterable[Sequence[Any]], empty: list[int]) -> Iterator[Record]:
    visited = 0
    for place, cells in enumerate(rows, start=1):
        visited += len(cells)
        if place > MAX_SHEET_ROWS or visited > MAX_CELLS:
            raise InputError(
                f"The sheet is past the limit of {MAX_SHEET_ROWS:,} rows or {MAX_CELLS:,} cells. Copy the "
                "table to a new workbook."
            )
        row = ["" if cell is None else cell for cell in cells]
        while row and is_blank(row[-1]):
            row.pop()
        if row:
            yield place, row
        else:
            empty.append(place)


def _likeliest(sheets: Sheets, named: Mapping[str, Any]) -> str:
    heads = {
        name: [row for _, row in islice(_records(rows.rows(), []), HEAD)] for name, rows in sheets.items()
    }
    scores = {name: find_header(head, named)[1] for name, head in heads.items() if head}
    best = [name for name, score in scores.items() if score == max(scores.values())] or list(sheets)[:1]
    if len(best) > 1:
        raise InputError(
            f"The sheets {all_quoted(best)} could each hold the data. Choose one, as in "
            f"{hint('sheet', best[0])}."
        )
    return best[0]


def _chosen(names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in names:
        if same_name(name, sheet):
            return name
    if re.fullmatch(r"[0-9]{1,6}", str(sheet)) and int(sheet) < len(names):  # from the command line
        return names[int(sheet)]
    raise InputError(f"{hint('sheet', sheet)} is not in the workbook. Choose from {all_quoted(names)}.")

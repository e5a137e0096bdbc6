"""Cells of a sheet that look empty to the workbook libraries, and are not."""

import posixpath
import re
from typing import NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

UNSAVED = "(a formula with no saved value)"

_MERGED = re.compile(rb'<mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
# A formula whose value is empty text says so with t="str".
_UNSAVED = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"(?: s="\d+")?><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')


class Fill(NamedTuple):
    """Rows `first` to `last` of a column, counted as the sheet does. Without `text`, they repeat the first."""

    column: int  # from 0
    first: int
    last: int
    text: str | None = None


def sheet_member(archive: ZipFile, title: str) -> str:
    """The member of an .xlsx file that holds a sheet, by the relationships that the format defines."""

    def related(member: str) -> list[tuple[dict[str, str], str]]:
        folder, name = posixpath.split(member)
        links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        paths = (posixpath.normpath(posixpath.join(folder, link.attrib["Target"])) for link in links)
        return [(link.attrib, path.lstrip("/")) for link, path in zip(links, paths, strict=True)]

    book = "xl/workbook.xml"
    if book not in archive.namelist():
        book = next(path for link, path in related("") if link["Type"].endswith("/officeDocument"))
    sheets = ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
    wanted = next(value for key, value in sheet.items() if key.endswith("}id"))
    return next(path for link, path in related(book) if link["Id"] == wanted)


def fills_in(xml: bytes) -> list[Fill]:
    """The merged cells and the formulas without a value in a sheet of an .xlsx file."""
    from openpyxl.utils import column_index_from_string

    def column(letters: bytes) -> int:
        return int(column_index_from_string(letters.decode())) - 1

    fills = [Fill(column(letters), int(top), int(bottom)) for letters, top, bottom in _MERGED.findall(xml)]
    unsaved = _UNSAVED.findall(xml) if b"<f" in xml else []
    return fills + [Fill(column(letters), int(row), int(row), UNSAVED) for letters, row in unsaved]

"""The many ways in which one table gets saved."""

import datetime
import gzip
import struct
import subprocess
import sys
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcr as cr
from jaxcr import _limits

pytestmark = pytest.mark.core

CLEAN = "Hours,Failure Mode\n1234.5,Überlast\n20,worn seal\n16000,censored\n"
ROWS = [["Hours", "Failure Mode"], [1234.5, "Überlast"], [20, "worn seal"], [16000, "censored"]]
SEMICOLONS = CLEAN.replace(",", ";")


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        path = tmp_path / "data.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return cr.read(str(path), **options)

    return read_content


def check(data):
    assert [list(row) for row in zip(data.time, data.cause, strict=True)] == ROWS[1:]


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("Ü", "U\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "    "),
    "from R": '"Hours" "Failure Mode"\n"1" 1234.5 "Überlast"\n"2" 20 "worn seal"\n"3" 16000 "censored"\n',
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "decimal comma": SEMICOLONS.replace(".", ","),
    "comma in a name": SEMICOLONS.replace(".", ",").replace("Hours", "Time, hours"),
    "thousands points": SEMICOLONS.replace("1234.5", "1.234,5").replace("16000", "16.000"),
    "thousands spaces": SEMICOLONS.replace("1234.5", "1\u202f234,5").replace("16000", "16\xa0000"),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("16000", '"16,000"'),
    "exponent": CLEAN.replace("16000", "1.6E+04"),
    "title": "Time to failure, by failure mode\nExported,2024-05-01\nUnits,3\n\n" + CLEAN,
    "units": CLEAN.replace("Mode\n", "Mode\n[h],\n"),
    "ruled": CLEAN.replace("Mode\n", "Mode\n-----,------\n"),
    "empty rows and columns": "".join(f",{line},,\n,,,,\n \n" for line in CLEAN.splitlines()),
    "footer": CLEAN + "\nSource: rig 4\nChecked in May\n",
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_text_files(read, form):
    check(read(SAVED[form]))


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("title", "lines 1, 2, 3"),
        ("units", "line 2"),
        ("footer", 'lines 6, 7 ("Source: rig 4")'),
        ("cp1252", "cp1252"),
        ("utf-16", "UTF-16"),
        ("decimal comma", "decimal comma"),
        ("thousands commas", "thousands"),
    ],
)
def test_nothing_is_skipped_or_assumed_in_silence(read, form, note):
    assert note in repr(read(SAVED[form]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        pytest.param(gzip.compress(CLEAN.encode(), mtime=0), "neither text", id="gzip"),
        (b"PK\x03\x04 torn", "cannot be opened"),
        ("time,cause\n1,a\n1,234,a\n", "Line 3: there are 3 cells"),
        ("time cause\n1 a\n2 b\n3 worn seal\n", "Line 4: there are 3 cells"),
        ('time,cause,note\n1,a,"5 inch\n2,b,\n3,a,\n', "Line 2: a quote"),
        ('time,cause,note\n1,a,"two\nlines"\n-2,b,\n', "Line 4: the time is negative"),
        ("time;cause\n1,5;a\n2.5;a\n", 'Line 3: "2.5".*decimal comma'),
        ("time;cause\n1,5;a\n12.34,5;a\n", 'Line 3: "12.34,5"'),
        ("time,cause\n1_0,a\n", 'Line 2: "1_0"'),
        (CLEAN + "Total,\n", 'Line 5: "Total"'),
        ("time,cause\n1,été\n".encode() + b"2,\xe9t\n", "Line 3: the byte 0xe9.*encoding="),
    ],
)
def test_damaged_files(read, content, message):
    with pytest.raises(cr.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("time;cause\n12;a\n1,234;a\n", 1234, 1.234),
        ("time;cause\n12;a\n1.234;a\n", 1.234, 1234),
        ("time\tcause\n12\ta\n1.234\ta\n", 1.234, 1234),
        ('time,cause\n5000,a\n"1,234",a\n', 1234, 1.234),
    ],
)
def test_an_ambiguous_number_is_asked_about(read, text, point, comma):
    with pytest.raises(cr.InputError, match=r'Line 3: "1.234".*decimal="\.".*decimal=","'):
        read(text)
    assert read(text, decimal=".").time[1] == point
    assert read(text, decimal=",").time[1] == comma


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("time,cause\n1.234,a\n12,a\n", [1.234, 12]),
        ('time,cause\n"1,234",a\n12,a\n', [1234, 12]),
        ("time;cause\n1,234;a\n0,500;a\n", [1.234, 0.5]),
        ("time;cause\n1.234;a\n1.000.000;a\n", [1234, 1e6]),
        ("time;cause;entry\n1,234;a;0,5\n", [1.234]),
    ],
)
def test_the_file_can_settle_a_number(read, text, times):
    assert read(text).time.tolist() == times


@given(st.lists(st.integers(0, 10**11), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_grouping_and_decimal_mark(read, cents, marks):
    cells = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in cents]
    data = read("time;cause\n" + "".join(f"{cell};a\n" for cell in cells))
    assert data.time.tolist() == [value / 100 for value in cents]


@pytest.mark.parametrize(("label", "page"), [("износ", "cp1251"), ("zużycie", "cp1250"), ("摩耗", "cp932")])
def test_a_code_page_that_changes_a_label_is_asked_about(read, label, page):
    content = f"time,cause\n1,a\n2,{label}\n".encode(page)
    with pytest.raises(cr.InputError, match=r"Line 3: .*encoding="):
        read(content)
    assert read(content, encoding=page).cause[1] == label
    assert read(f"time,cause,remark\n1,a,{label}\n".encode(page)).causes == ("a",)


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_the_table_is_found_in_a_workbook(tmp_path):
    rows = [["Rig 4"], [], *([None, *row] for row in ROWS)]
    data = cr.read(workbook(tmp_path, Notes=[["Read me"]], Field=rows))
    check(data)
    assert 'sheet "Field"' in repr(data)


def test_two_sheets_of_data_are_asked_about(tmp_path):
    path = workbook(tmp_path, Lab=[*ROWS, [], [datetime.date(2024, 1, 5), "a"]], Field=ROWS)
    check(cr.read(path, sheet="field"))
    check(cr.read(path, sheet=2))
    for sheet, message in [(None, 'sheet="Lab"'), ("Rig", "not in the workbook"), ("Lab", "Row 6: .*dates")]:
        with pytest.raises(cr.InputError, match=message):
            cr.read(path, sheet=sheet)


def test_merged_cells_fill_their_rows_below_the_header(tmp_path):
    rows = [["Hours", "Mode", "Status"], ["h"], [1, "a", "failed"], [2, None, "failed"], [3, None, "failed"]]
    book = openpyxl.load_workbook(path := workbook(tmp_path, Field=rows))
    for cells in ("B1:B2", "B3:B4"):
        book["Field"].merge_cells(cells)
    book.save(path)
    data = cr.read(path)
    assert data.cause.tolist() == ["a", "a", "?"] and "merged down from row 3" in repr(data)


def test_a_formula_without_a_saved_value_is_no_empty_cell(tmp_path):
    rows = [["Hours", "Mode", "Status", "Cost"], [1, "a", "failed", "=A2*2"], [2, "=B2", "failed", 3]]
    with pytest.raises(cr.InputError, match=r'Row 3: the formula under "Mode".*save it again'):
        cr.read(workbook(tmp_path, Field=rows))
    assert cr.read(workbook(tmp_path, Field=rows[:2])).n == 1


def test_an_old_workbook(read):
    def record(kind, body):
        return struct.pack("<HH", kind, len(body)) + body

    def cell(row, column, value):
        place = struct.pack("<HH3x", row, column)
        if isinstance(value, str):
            return record(4, place + bytes([len(value)]) + value.encode("cp1252"))
        return record(3, place + struct.pack("<d", value))

    start = record(9, struct.pack("<HH", 2, 16)) + record(0x42, struct.pack("<H", 1252))
    cells = [cell(i, j, value) for i, row in enumerate(ROWS) for j, value in enumerate(row)]
    check(read(b"".join([start, *cells, record(10, b"")])))


def test_sources_that_are_no_local_files(tmp_path):
    for source, message in [
        (tmp_path / "absent.csv", "Cannot open"),
        (tmp_path, "folder"),
        ((tmp_path / "data.csv").as_uri(), "only local files"),
        ([1, 2], "cr.Data"),
    ]:
        with pytest.raises(cr.InputError, match=message):
            cr.read(source)


def test_limits_on_size(tmp_path, read, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(_limits.MAX_FILE_BYTES + 1)
    with pytest.raises(cr.InputError, match="bytes, past the limit"):
        cr.read(tmp_path / "large.csv")
    with pytest.raises(cr.InputError, match="limit of 10,000,000 rows"):
        read("time,cause\n" + "1\n" * (_limits.MAX_ROWS + 1000))
    with pytest.raises(cr.InputError, match=r"columns is .* past the limit"):
        read("time,cause" + ",x" * _limits.MAX_COLUMNS + "\n1,a\n")

    monkeypatch.setattr("jaxcr._io.workbook.MAX_FILE_BYTES", 100_000)
    path = workbook(tmp_path, Field=ROWS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(100_000))
    with pytest.raises(cr.InputError, match="unzips to"):
        cr.read(path)


def test_text_files_and_the_bundled_data_need_neither_pandas_nor_scipys_functions(tmp_path):
    (tmp_path / "data.csv").write_text(CLEAN, encoding="utf-8")
    code = "import sys, jaxcr as cr; cr.read('data.csv'); cr.datasets.appliances()"
    code += "; cr.fit; print('pandas' in sys.modules or 'scipy.special' in sys.modules)"
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout.strip() == "False"

"""Workbooks: only the filled cells change."""

import datetime
import re
import zipfile
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
SHEET = "xl/worksheets/sheet1.xml"
HEADER = (
    '<row r="1"><c t="inlineStr"><is><t>x</t></is></c><c t="inlineStr"><is><t>y</t></is></c></row>'
)


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def save(rows, edit=lambda content: None, **other_sheets):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for title, others in other_sheets.items():
        sheet = book.create_sheet(title)
        for row in others:
            sheet.append(row)
    book.save("in.xlsx")
    edit(content := parts("in.xlsx"))
    with zipfile.ZipFile("in.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in content.items():
            archive.writestr(name, data)


def values(sheet=0):
    return list(map(list, openpyxl.load_workbook("out.xlsx").worksheets[sheet].values))


@pytest.fixture
def fill_sheet(run):
    def fill_sheet(*flags):
        outcome = run("fill", "in.xlsx", "-o", "out.xlsx", "-m", "mean", *flags)
        assert outcome.status == 0, outcome.err
        return outcome.err

    return fill_sheet


def number(value, address=""):
    return f"<c{f' r={address!r}' * bool(address)}><v>{value}</v></c>".replace("'", '"')


def row(count, *cells):
    return f'<row r="{count}">{"".join(cells)}</row>'


POWER = "<is><r><t>10</t></r><r><rPr><vertAlign val='superscript'/></rPr><t>3</t></r></is>"
LOOKUP = '<c r="B3" t="e"><f>NA()</f><v>#N/A</v></c>'
# In each, «old|new» is what must change.
BODIES = {
    "an absent cell": row(2, number("0.99999999999999989"), number(7))
    + row(3, f"«|{number(2, 'A3')}»", number(8, "B3"))
    + row(4, number(3), f"«|{number(7.5, 'B4')}»").replace("7.5", "8")
    + row(5, number(2), number(9)),
    "a blank cell with a style": row(2, number(1), number(7))
    + row(3, '«<c r="A3" s="1"/>|<c r="A3" s="1"><v>2</v></c>»', number(8))
    + row(4, number(3), number(9)),
    "a level in rich text": row(2, number(1), f'<c t="inlineStr">{POWER}</c>')
    + row(3, number(2), f'«|<c r="B3" t="inlineStr">{POWER}</c>»')
    + row(4, number(3), f'<c t="inlineStr">{POWER}</c>'),
    "a level from a formula": row(2, number(1), '<c t="b"><f>1&lt;2</f><v>1</v></c>')
    + row(3, number(2), '«|<c r="B3" t="b"><v>1</v></c>»')
    + row(4, number(3), '<c t="b"><v>1</v></c>'),
    "a formula that gives a gap": row(2, number(1), number(7))
    + row(3, f"«|{number(2, 'A3')}»", LOOKUP)
    + row(4, number(3), number(9)),
    "the range of an array formula": row(
        2, number(1), '<c><f t="array" ref="B2:B4">A2:A4</f><v>7</v></c>'
    )
    + row(3, f"«|{number(2, 'A3')}»", '<c r="B3" t="e"><v>#N/A</v></c>')
    + row(4, number(3), number(9)),
}


@pytest.mark.parametrize(("prefix", "codec"), [("", "utf-8"), ("x:", "utf-8"), ("", "utf-16")])
@pytest.mark.parametrize("case", BODIES)
def test_every_other_byte_stays(fill_sheet, case, prefix, codec):
    def xml(choice):
        body = re.sub("«(.*?)\\|(.*?)»", choice, HEADER + BODIES[case])
        namespace = f"xmlns{':x' * bool(prefix)}='{MAIN}'"
        text = f"<worksheet {namespace}><sheetData>{body}</sheetData></worksheet>"
        return re.sub("<(/?)", rf"<\1{prefix}", text).encode(codec)

    save([], lambda content: content.update({SHEET: xml(r"\1"), "xl/media/note.bin": b"\0\1"}))
    fill_sheet()
    assert parts("out.xlsx") == parts("in.xlsx") | {SHEET: xml(r"\2")}


def test_absent_rows_of_one_column_are_made(fill_sheet):
    save([["x"], [1], [], [3]])
    fill_sheet()
    assert values() == [["x"], [1], [2], [3]]


def test_gaps_that_cannot_be_written_are_counted(fill_sheet):
    def merge(content):
        ranges = b'<mergeCells><mergeCell ref="A2:A3"/><mergeCell ref="B4:C4"/></mergeCells>'
        content[SHEET] = content[SHEET].replace(b"</sheetData>", b"</sheetData>" + ranges)

    save([["k", "x", "y"], ["a", 1, 5], [None, None, 7], ["b", 3]], merge)
    summary = fill_sheet()
    assert "Filled 1 cell" in summary
    assert "Left 1 gap in formulas or merged cells: C4." in summary


@pytest.mark.parametrize("request_", ['<calcPr calcId="191029"/>', ""])
def test_formulas_are_recalculated_on_opening(fill_sheet, request_):
    def as_excel_saves(content):
        name = "xl/workbook.xml"
        content[name] = re.sub(b"<calcPr[^>]*>", request_.encode(), content[name])

    save([["x", "y"], [1, 5], [None, 7], [3, 9]], as_excel_saves, sums=[["=SUM(Sheet!A:A)"]])
    assert "stored results" in fill_sheet()
    changed = {name for name, data in parts("out.xlsx").items() if data != parts("in.xlsx")[name]}
    assert changed == {SHEET, "xl/workbook.xml"}
    assert parts("out.xlsx")["xl/workbook.xml"].count(b'<calcPr fullCalcOnLoad="1"') == 1


def test_a_new_cell_takes_its_columns_format_and_decimals(fill_sheet):
    book = openpyxl.Workbook()
    for cells in [["x", "y"], [1, 1], [None, 2], [1, 3], [2.25, 4]]:
        book.active.append(cells)
    for address in ("A2", "A4", "A5"):
        book.active[address].number_format = "0.00"
    book.save("in.xlsx")
    fill_sheet()
    cell = openpyxl.load_workbook("out.xlsx").active["A3"]
    assert (cell.value, cell.number_format) == (1.42, "0.00")


@pytest.mark.filterwarnings("ignore:Only")
def test_a_column_of_errors_is_within_the_stated_range(fill_sheet):
    save([["x", "y"], [None, 1], *([k, k % 3] for k in range(9))])
    fill_sheet("--max-error=9")
    result = pd.read_excel("out.xlsx")
    assert (result["estimated_error"] > 0).tolist() == [True] + [False] * 9
    assert openpyxl.load_workbook("out.xlsx", read_only=True).active.max_column == 3


DATA = [["x", "y"], [1, 5], [None, 7], [3, 9], [2, 7]]
NOTES = {
    "a paragraph": [["Exported in May"], ["Ask the lab"]],
    "a codebook": [["name", "unit"], ["x", "kg"], ["y", None], ["z", "m"]],
    "nothing": [],
}


@pytest.mark.parametrize("notes", NOTES)
def test_a_first_sheet_of_notes_is_passed_over(fill_sheet, notes):
    save(NOTES[notes], results=DATA)
    assert "sheet 'results'" in fill_sheet()
    assert values(1)[2] == [2, 7]
    assert parts("out.xlsx")[SHEET] == parts("in.xlsx")[SHEET]


@pytest.mark.parametrize(
    "first", [NOTES["a paragraph"], [["year", 2020], ["a", 1], ["b", 2], ["c"]]]
)
def test_a_choice_of_sheets_is_left_to_the_user(refusal, first):
    save(first, north=DATA, south=DATA)
    assert re.search("'north', 'south'.*--sheet", refusal("fill", "in.xlsx", "-o", "out.xlsx"))


def test_a_workbook_with_macros_becomes_one_that_excel_opens(run):
    def add_macros(content):
        kinds = content["[Content_Types].xml"]
        plain = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main"
        content["[Content_Types].xml"] = kinds.replace(
            plain, b"application/vnd.ms-excel.sheet.macroEnabled.main"
        )
        content["xl/vbaProject.bin"] = b"code"

    save(DATA, add_macros)
    Path("in.xlsx").rename("in.xlsm")
    assert run("fill", "in.xlsm", "-o", "out.xlsx").status == 0
    assert "xl/vbaProject.bin" not in parts("out.xlsx")
    assert b"macroEnabled" not in parts("out.xlsx")["[Content_Types].xml"]


def test_a_new_workbook_rounds_nothing(run):
    cells = {
        "float": (0.1 + 0.2, 0.1 + 0.2),
        "short": (Decimal("1.25"), 1.25),
        "long": (Decimal("0.1234567890123456789"), "0.1234567890123456789"),
        "early": (datetime.date(1850, 1, 2), "1850-01-02"),
        "fine": (datetime.datetime(2020, 1, 2, 3, 4, 5, 678901), "2020-01-02 03:04:05.678901"),
        "list": ([1, 2], "[1, 2]"),
        "bell": ("a\ab", "a_x0007_b"),
    }
    table = pa.table({name: [given] * 2 for name, (given, _) in cells.items()})
    pq.write_table(table, "in.parquet")
    assert run("fill", "in.parquet", "-o", "out.xlsx").status == 0
    assert values()[1] == [expected for _, expected in cells.values()]


def test_a_row_of_formulas_that_sum_their_columns_is_a_footer(fill_sheet):
    def with_result(content):
        content[SHEET] = re.sub(b"</f><v ?/>|</f><v></v>", b"</f><v>2</v>", content[SHEET])

    save([["x", "k"], [1, "a"], [None, "a"], [3, "b"], ["=AVERAGE(A2:A4)"]], with_result)
    assert "Row 5: copied as totals" in fill_sheet()
    assert values()[2:] == [[2, "a"], [3, "b"], ["=AVERAGE(A2:A4)", None]]

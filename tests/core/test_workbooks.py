import io
import zipfile

import pytest
import xlsxwriter

from flexledger.core.errors import InvalidInput
from flexledger.core.tables import sheets

LAYOUT = sheets.Layout(columns=["ref", "size"], required=["ref"], numeric=["size"])
AS_WRITTEN = '<c r="B2"><f>5-5</f><v>0</v></c>'


def workbook(*rows, other=()):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        for lines in (rows, other):
            sheet = book.add_worksheet()
            for number, row in enumerate(lines):
                sheet.write_row(number, 0, row)
    return buffer


def saved(cell, *, asks_to_calculate):
    """With its one formula as another program would save it."""
    copy = io.BytesIO()
    with zipfile.ZipFile(workbook(["ref", "size"], ["a", "=5-5"])) as source, zipfile.ZipFile(copy, "w") as out:
        assert AS_WRITTEN.encode() in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            xml = source.read(name).decode().replace(AS_WRITTEN, cell)
            out.writestr(name, xml if asks_to_calculate else xml.replace(' fullCalcOnLoad="1"', ""))
    return copy


@pytest.mark.parametrize(
    ("cell", "asks_to_calculate"),
    [
        (AS_WRITTEN, True),
        ('<c r="B2"><f>5-5</f><v></v></c>', True),
        ('<c r="B2"><f>5-5</f><v /></c>', False),
        ('<c r="B2" t="n"><f aca="false">5-5</f></c>', False),
        ('<c r="B2" t="str"><f>5-5</f></c>', False),
        ('<c r="B2" t="str"><f>5-5</f><v></v></c>', True),
        ('<c s="0" r="B2">\n <f t="shared" si="0"/>\n <v>0.0</v>\n</c>', True),
        ('<c r="B2"><f t="array" ref="B2">5-5</f><v>0</v></c>', True),
    ],
)
def test_a_formula_that_was_never_calculated_is_refused(cell, asks_to_calculate):
    with pytest.raises(InvalidInput, match=r"cell B2: holds a formula that was never calculated; open .* and save it"):
        sheets.read_sheet(saved(cell, asks_to_calculate=asks_to_calculate), LAYOUT)


@pytest.mark.parametrize(
    ("cell", "asks_to_calculate", "value"),
    [
        (AS_WRITTEN, False, "0"),
        ('<c r="B2" t="n"><f aca="false">5-5</f><v>0</v></c>', False, "0"),
        ('<c r="B2" t="str"><f>IF(1,"",1)</f><v></v></c>', False, ""),
        ('<c r="B2"><f>1/2</f><v>0.5</v></c>', True, "0.5"),
        ('<c r="B2"><v>0</v></c>', True, "0"),
    ],
)
def test_a_calculated_formula_is_read_by_its_value(cell, asks_to_calculate, value):
    assert sheets.read_sheet(saved(cell, asks_to_calculate=asks_to_calculate), LAYOUT).columns["size"] == [value]


def test_a_formula_with_no_value_does_no_harm_where_it_is_not_read():
    book = workbook(["=TODAY()"], ["ref", "size", "twice"], ["a", 7, "=B3*2"], other=[["=1+1"]])
    assert sheets.read_sheet(book, LAYOUT).columns == {"ref": ["a"], "size": ["7"]}


def test_an_error_is_refused_with_its_cell():
    with pytest.raises(InvalidInput, match="cell B2: holds a spreadsheet error"):
        sheets.read_sheet(saved('<c r="B2" t="e"><f>1/0</f><v>#DIV/0!</v></c>', asks_to_calculate=False), LAYOUT)


def test_a_heading_that_was_never_calculated_is_refused():
    with pytest.raises(InvalidInput, match="cell B1: holds a formula"):
        sheets.read_sheet(workbook(["ref", '="si"&"ze"'], ["a", 7]), LAYOUT)


def test_a_number_cell_keeps_its_value_whatever_mark_the_text_beside_it_has():
    book = workbook(["ref", "size"], ["a", 1.125], ["b", "1.250"], ["c", "12,5"])
    with pytest.raises(InvalidInput, match=r"row 3, size: does not show whether '1\.250'"):
        sheets.read_sheet(book, LAYOUT)
    assert sheets.read_sheet(book, LAYOUT, decimal="comma").columns["size"] == ["1.125", "1250", "12.5"]


def test_a_note_beside_a_list_is_said_not_to_be_read():
    sheet = sheets.read_sheet(workbook(["ref", "size"], ["a", 1, "check this"]), LAYOUT)
    assert sheet.cautions == ["the column '(beyond the last heading)' was not stored"]

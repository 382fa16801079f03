"""Meter files as xlsx: cells that have types of their own, and archives that are damaged or too costly to open."""

import io
import struct
import zipfile
from datetime import date, datetime, time
from random import Random

import pytest

from flexledger.core.errors import InvalidInput, Refusal, TooLarge
from flexledger.core.files import MIB
from flexledger.metering.files import reader
from tests.metering.samples import GMT, MPAN, SUMMER, WIDE, expected, kwh, layouts, read, rows, workbook

OWN = [["unit", "start", "kwh"], ["A", "2026-01-13T17:00Z", -1.5], ["A", "2026-01-13T17:30Z", 0.25]]
EXPECTED = [("A", "2026-01-13T17:00:00Z", 30, -3_000), ("A", "2026-01-13T17:30:00Z", 30, 500)]
SHEET, STRINGS = "xl/worksheets/sheet1.xml", "xl/sharedStrings.xml"


def at(*clock):
    return datetime.combine(date(2026, 1, 13), time(*clock))


def edited(content, part, edit):
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name).decode()) if name == part else old.read(name))
    return copy.getvalue()


def with_row(xml):
    return edited(workbook(OWN), SHEET, lambda sheet: sheet.replace("</sheetData>", xml + "</sheetData>"))


@pytest.mark.parametrize("date_1904", [False, True])
@pytest.mark.parametrize(
    "table",
    [
        [["unit", "start", "kwh"], ["A", at(16, 59, 59, 997_000), -1.5], ["A", at(17, 30, 0, 2_000), 0.25]],
        [
            ["unit", "Date", "Start time", "Export kWh"],
            ["A", date(2026, 1, 13), time(17), -1.5],
            ["A", date(2026, 1, 13), time(17, 30), 0.25],
        ],
    ],
)
def test_date_and_time_cells_are_read_to_the_nearest_second(table, date_1904):
    assert rows(read(workbook(table, date_1904=date_1904), timezone=GMT)) == EXPECTED


def test_a_days_labels_may_be_time_cells():
    ends = [time(n // 2 % 24, n % 2 * 30) for n in range(1, 49)]
    table = [["MPAN", "Date", *ends], [int(MPAN), date(2025, 7, 14), *map(kwh, range(1, 49))]]
    assert rows(read(workbook(table), **WIDE)) == expected(MPAN, SUMMER)


def test_binary_noise_does_not_move_a_half_watt():
    table = [OWN[0], ["A", "2026-01-13T17:00Z", 0.0002499999999999999]]
    assert rows(read(workbook(table)))[0][3] == 1


@pytest.mark.parametrize(("cell", "watts"), [(1.234, 2_468), ("1.234", 2_468_000), ("1,234", 2_468)])
def test_a_decimal_comma_applies_to_text_and_never_to_a_number_cell(cell, watts):
    assert rows(read(workbook([OWN[0], ["A", "2026-01-13T17:00Z", cell]]), decimal="comma"))[0][3] == watts


def test_not_available_is_a_gap_and_any_other_error_is_a_bad_row():
    cells = '<c r="A{0}" t="s"><v>3</v></c><c r="B{0}" t="str"><v>2026-01-13T1{0}:00Z</v></c>'
    cells += '<c r="C{0}" t="e"><v>{1}</v></c>'
    errors = {4: "#N/A", 5: "#DIV/0!"}
    found = read(with_row("".join(f'<row r="{n}">{cells.format(n, error)}</row>' for n, error in errors.items())))
    assert (found.readings, found.gaps) == (2, 1)
    assert list(map(str, found.problems)) == ["row 5: the value '#DIV/0!' is not a decimal number"]


def test_the_readings_are_found_among_other_sheets_but_must_be_on_one():
    assert rows(read(workbook([["Notes"], ["Date", "today"]], [[], ["Depot"], *OWN]))) == EXPECTED
    with pytest.raises(InvalidInput, match="several sheets"):
        read(workbook(OWN, OWN))


def test_a_far_cell_that_is_only_formatted_costs_nothing():
    assert rows(read(with_row('<row r="1048576"><c r="XFD1048576" s="0"/></row>'))) == EXPECTED


@pytest.mark.parametrize(
    "xml",
    [
        '<row r="99999"><c r="ZZ99999"><v>1</v></c></row>',
        '<row><c s="0"r="ZZ99999"><v>1</v></c></row>',
        '<row><c r="ZZ99999" x="/>"><v>1</v></c></row>',
        '<row r="99999"/><row>' + "<c><v>1</v></c>" * 200 + "</row>",
    ],
    ids=["plain", "unspaced", "disguised", "unplaced"],
)
def test_a_far_cell_with_a_value_is_refused(xml):
    with pytest.raises(TooLarge, match="spans more than"):
        read(with_row(xml))


def test_an_archive_that_unzips_past_the_limit_is_refused_even_if_it_understates_its_size(monkeypatch):
    monkeypatch.setattr(reader, "MAX_UNZIPPED_BYTES", MIB)
    bomb = with_row(" " * 2 * MIB)
    with pytest.raises(TooLarge, match="unzips to more than the limit of 1 MiB"):
        read(bomb)
    size = zipfile.ZipFile(io.BytesIO(bomb)).getinfo(SHEET).file_size
    with pytest.raises(InvalidInput, match="not an xlsx workbook"):
        read(bomb.replace(struct.pack("<I", size), struct.pack("<I", 100)))


def test_one_long_text_in_many_cells_counts_for_each(monkeypatch):
    monkeypatch.setattr(reader, "MAX_UNZIPPED_BYTES", MIB)
    with pytest.raises(TooLarge, match="unzips to more"):
        read(workbook([["x" * 30_000] * 50]))


def test_a_claim_to_hold_billions_of_texts_is_not_believed():
    claim = edited(workbook(OWN), STRINGS, lambda xml: xml.replace('uniqueCount="', 'uniqueCount="99999999999'))
    assert rows(read(claim)) == EXPECTED


def test_a_directory_that_points_before_the_file_is_refused():
    content = workbook(OWN)
    with pytest.raises(InvalidInput, match="not an xlsx workbook"):
        read(content[:-6] + struct.pack("<I", 2**24) + content[-2:])


def test_a_mangled_workbook_is_read_or_refused():
    table, given, _ = layouts(SUMMER)["total-last"]
    random, content, outcomes = Random(1), workbook(table), set()
    scraps = ["", "<", '"', "-1", "9999999999", "1e308", "<c/>", ' t="e"', ' t="d"', "&#0;"]

    def mangle(xml):
        cut = random.randrange(len(xml))
        return xml[:cut] + random.choice(scraps) + xml[cut + random.randrange(3) :]

    for _ in range(60):
        try:
            outcomes.add(read(edited(content, random.choice([SHEET, STRINGS]), mangle), **given).readings <= 48)
        except Refusal:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}

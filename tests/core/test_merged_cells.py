"""A workbook with merged cells gives what the same sheet gives without them."""

import io
from itertools import groupby

import pytest
import xlsxwriter

from flexledger.core.errors import InvalidInput, TooLarge
from flexledger.core.files import MIB
from flexledger.core.tables import sheets
from flexledger.registry.formats.zones import read_postcodes, read_zones
from tests.metering.samples import ENDS, GMT, MPAN, WIDE, read, rows, workbook

POSTCODES = [
    ["Postcode", "HV CMZ Code", "LV CMZ Code"],
    ["EX1 1AA", "DYN", "LV1"],
    ["EX1 1AB", "DYN", "LV1"],
    ["EX1 1AD", "DYN", ""],
    ["EX2 2BB", "", ""],
    ["EX3 3CC", "SEC", ""],
    ["EX3 3CD", "SEC", "LV2"],
]


def merged(table, *ranges, corner=(0, 0)):
    """Between two other sheets, whose merged cells must not count. A range is (top, left, bottom, right)."""
    buffer, (down, across) = io.BytesIO(), corner
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        before, sheet, after = (book.add_worksheet(name) for name in ("Cover <a>", "List", "Notes"))
        for other in (before, after):
            other.merge_range(down + 1, across, down + 9, across, "Notes")
        for number, row in enumerate(table):
            sheet.write_row(down + number, across, row)
        for top, left, bottom, right in ranges:
            # Without a format, XlsxWriter would leave the values that the merged cell hides.
            edges = (down + top, across + left, down + bottom, across + right)
            sheet.merge_range(*edges, table[top][left], book.add_format())
    return buffer.getvalue()


def alike(table, *columns):
    """A range for each run of equal cells in these columns."""
    for column in columns:
        for cell, run in groupby(range(1, len(table)), key=lambda row, column=column: table[row][column]):
            if cell and len(run := list(run)) > 1:
                yield run[0], column, run[-1], column


def zones_of(content):
    return [(each.postcode, each.hv_zone, each.lv_zone) for each in read_postcodes(io.BytesIO(content))[0]]


@pytest.mark.parametrize("corner", [(0, 0), (3, 27)])
def test_a_merged_zone_is_that_of_every_postcode_beside_it_and_of_no_other(corner):
    found = zones_of(merged(POSTCODES, *alike(POSTCODES, 1, 2), corner=corner))
    assert found == [tuple(cell or None for cell in row) for row in POSTCODES[1:]]


def test_a_merged_heading_or_a_merge_beside_empty_rows_adds_no_record():
    table = [["ref", "type", "Substation"], [], ["A", "lv", "North"], ["", "", "South"], ["B", "lv"]]
    ranges = [(0, 0, 1, 0), (0, 1, 1, 1), (2, 0, 3, 0), (2, 1, 3, 1), (4, 1, 1_000, 1)]
    drafts, _ = read_zones(io.BytesIO(merged(table, *ranges)))
    assert [(each.ref, each.type) for each in drafts] == [("A", "lv"), ("B", "lv")]


def test_a_long_text_merged_down_a_long_list_is_refused_before_it_is_repeated(monkeypatch):
    monkeypatch.setattr(sheets, "MAX_UNZIPPED_BYTES", MIB)
    table = [["ref", "name"], *([f"Z{number}", "x" * 30_000 * (number == 0)] for number in range(40))]
    with pytest.raises(TooLarge, match="merged cells that stand for more than 1 MiB"):
        read_zones(io.BytesIO(merged(table, (1, 1, 40, 1))))


READINGS = [
    ["MPAN", "Date", "Start time", "Import kWh", "Quality"],
    [MPAN, "2026-01-13", "17:00", 1, "Actual"],
    [MPAN, "2026-01-13", "17:30", 0, "Missing"],
    [MPAN, "2026-01-13", "18:00", 0, "Missing"],
    [MPAN, "2026-01-14", "17:00", 3, "Actual"],
    [MPAN, "2026-01-14", "17:30", 3, "Actual"],
]


def test_a_meter_files_merged_meter_date_and_flag_are_for_all_their_rows():
    found = read(merged(READINGS, *alike(READINGS, 0, 1, 4)), timezone=GMT)
    assert rows(found) == rows(read(workbook(READINGS), timezone=GMT))
    assert ([watts for *_, watts in rows(found)], found.gaps) == ([-2_000, -6_000, -6_000], 2)


def test_a_value_that_is_merged_over_several_readings_is_refused():
    with pytest.raises(InvalidInput, match="cell D5: is merged over several readings"):
        read(merged(READINGS, (4, 3, 5, 3)), timezone=GMT)
    day = [["MPAN", "Date", *ENDS], [MPAN, "2026-01-13", "No data", *[1] * 47]]
    with pytest.raises(InvalidInput, match="cell E2: is merged over several readings"):
        read(merged(day, (1, 4, 1, 5)), **WIDE)
    assert read(merged(day, (1, 2, 1, 5)), **WIDE).gaps == 4


def test_a_reading_that_is_two_rows_tall_is_one_reading():
    table = [READINGS[0], READINGS[4], [], READINGS[5], []]
    content = merged(table, *((top, left, top + 1, left) for top in (1, 3) for left in range(5)))
    found = read(content, timezone=GMT)
    assert (found.readings, found.repeats, found.gaps) == (2, 0, 0)

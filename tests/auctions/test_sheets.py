"""Needs and bids as people type them."""

import io
import re
from datetime import date, time
from pathlib import Path

import pytest
import xlsxwriter

from flexledger.auctions.formats.bid_sheets import read_bids_sheet, read_standing_bids_sheet
from flexledger.auctions.formats.needs import read_needs_sheet
from flexledger.core.calendar import format_instant
from flexledger.core.errors import InvalidInput

WINTER, SHORT, SUMMER, LONG = date(2026, 3, 3), date(2026, 3, 29), date(2026, 7, 1), date(2026, 10, 25)


def file(text):
    return io.BytesIO(text.encode())


def utc(minute):
    return format_instant(minute)[5:16]


def needs(text, **options):
    found, _ = read_needs_sheet(file(text), **options)
    return [(need.zone, utc(need.start), utc(need.end), need.power_w, need.ceiling_e4) for need in found]


def offers(bid, write=lambda minute: utc(minute)[6:]):
    return [(write(o.start), write(o.end), [(w / 1_000, p / 10_000) for w, p in o.steps]) for o in bid.offers]


def refusal(read, text, **options):
    with pytest.raises(InvalidInput) as refused:
        read(file(text), **options)
    return str(refused.value).splitlines()


@pytest.mark.parametrize(
    "text",
    [
        "zone,start,end,kw,ceiling\nA,2026-07-01T16:00:00Z,2026-07-01T17:00:00Z,1250,400.5",
        "zone,date,start,end,kw,ceiling\nA,1 Jul 2026,5pm,6pm,1250,400.50",
        'Summer\n\nCMZ,Delivery date,From,To,Need (MW),Max price (£/MWh)\nA,01/07/2026,17.00,1800,1.25,"£400.50"',
        "Zone;Settlement period;Requirement;Ceiling;Notes\nA;35-36;1250,0 kW;400,5;peak",
        "zone,time,kw,ceiling\nA,17:00-18:00,1250,400.5",
        "zone,start,kw,ceiling\nA,2026-07-01 17:00 to 18:00,1250.0001,400.5",
        "zone,period,start,end,kw,ceiling\nA,SP35-SP36,17:00,18:00,1250,400.5",
    ],
)
def test_a_need_reads_the_same_however_it_is_typed(text):
    assert needs(text, day=SUMMER) == [("A", "07-01T16:00", "07-01T17:00", 1_250_000, 400_5000)]


def test_a_workbook_has_its_own_dates_times_and_numbers():
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        sheet, day, clock = book.add_worksheet(), *(book.add_format({"num_format": f}) for f in ("dd/mm/yy", "hh:mm"))
        sheet.write_row(0, 0, ["Zone", "Date", "Start", "End", "kW"])
        for row, (start, end) in enumerate([(time(0), time(0, 30)), (time(23), time(0))], 1):
            sheet.write(row, 0, "A")
            sheet.write_datetime(row, 1, SUMMER, day)
            sheet.write_datetime(row, 2, start, clock)
            sheet.write_datetime(row, 3, end, clock)
            sheet.write(row, 4, 0.1 + 0.2)
    assert [(utc(need.start), utc(need.end), need.power_w) for need in read_needs_sheet(content)[0]] == [
        ("06-30T23:00", "06-30T23:30", 300),
        ("07-01T22:00", "07-01T23:00", 300),
    ]


@pytest.mark.parametrize(
    ("day", "columns", "cells", "start", "end"),
    [
        (SHORT, "start,end", "00:00,24:00", "03-29T00:00", "03-29T23:00"),
        (SHORT, "start,end", "00:30,01:00", "03-29T00:30", "03-29T01:00"),
        (SHORT, "start,end", "00:30,02:00", "03-29T00:30", "03-29T01:00"),
        (SHORT, "period", "3", "03-29T01:00", "03-29T01:30"),
        (SHORT, "period", "46", "03-29T22:30", "03-29T23:00"),
        (LONG, "start,end", "00:00,00:00", "10-24T23:00", "10-26T00:00"),
        (LONG, "start", "01:30 BST", "10-25T00:30", "10-25T01:00"),
        (LONG, "start", "01:30 GMT", "10-25T01:30", "10-25T02:00"),
        (LONG, "period,start,end", "4,01:30,02:00", "10-25T00:30", "10-25T01:00"),
        (LONG, "period,start,end", "6,01:30,02:00", "10-25T01:30", "10-25T02:00"),
        (LONG, "period", "50", "10-25T23:30", "10-26T00:00"),
        (WINTER, "start", "01:00-01:30", "03-03T01:00", "03-03T01:30"),
        (WINTER, "period,end", "48,00:00", "03-03T23:30", "03-04T00:00"),
    ],
)
def test_half_hours_are_elapsed_time_when_the_clocks_change(day, columns, cells, start, end):
    assert needs(f"zone,kw,date,{columns}\nA,1,{day},{cells}") == [("A", start, end, 1_000, None)]


@pytest.mark.parametrize(
    ("day", "columns", "cells", "cause"),
    [
        (SHORT, "start", "01:30", "start: '01:30' does not exist on 29 Mar 2026, when the clocks go from 01:00"),
        (SHORT, "period", "47", "period: '47' is not within the periods of 29 Mar 2026, which are 1 to 46"),
        (WINTER, "period", "0", "which are 1 to 48"),
        (LONG, "start", "01:30", "start: '01:30' falls in a change of the clocks; add GMT or BST"),
        (LONG, "start,end", "00:30,01:00", "end: '01:00' falls in a change of the clocks"),
        (LONG, "period,start", "35,17:00", "start: differs from period 35, which starts at 16:00 GMT"),
        (WINTER, "start,end", "23:00,01:00", "end: must be after the start; cut a time that crosses midnight in two"),
        (WINTER, "date,start", "2026-03-04,2026-03-03 17:00", "start: is not on the row's date, 4 Mar 2026"),
        (WINTER, "start", "2026-03-03", "has no time of day"),
        (WINTER, "start,end", "01:00-01:30,03:00", "has an end, and so has the row"),
        (None, "start", "17:00", "start: '17:00' has no date; add a date column, or name the day"),
        (None, "date,start", "03/04/2026,17:00", "does not show whether 03/04/2026 has the day or the month first"),
        (WINTER, "start,celing", "17:00,5", "the column 'celing' is unknown"),
    ],
)
def test_a_time_that_is_unclear_or_impossible_is_refused_with_its_cause(day, columns, cells, cause):
    [line] = refusal(read_needs_sheet, f"zone,kw,{columns}\nA,1,{cells}", day=day)
    assert cause in line


def test_rows_that_overlap_are_steps_of_one_bid_in_any_order():
    text = (
        "unit,start,end,kw,price,divisible,max_kwh\n"
        "A,17:30,18:30,20,300,,\nB,17:00,,5,90,no,\nA,17:00,18:00,50,200,,75\nA,19:00,,0,,,\nA,19:30,,-,-,,"
    )
    (first, second), _ = read_bids_sheet(file(text), day=WINTER)
    assert (first.units, first.ref, first.max_wh, first.is_divisible) == (["A"], None, 75_000, True)
    assert offers(first) == [
        ("17:00", "17:30", [(50, 200)]),
        ("17:30", "18:00", [(50, 200), (20, 300)]),
        ("18:00", "18:30", [(20, 300)]),
    ]
    assert [offer.place for offer in first.offers] == ["line 4", "line 4 and line 2", "line 2"]
    assert (second.is_divisible, offers(second)) == (False, [("17:00", "17:30", [(5, 90)])])


@pytest.mark.parametrize(
    "steps",
    [
        "kw,price,step_2_kw,step_2_price\n{},50,200,20,300",
        "kW 1,Price 1,kW 2,Price 2 (£/MWh),kW 3,Price 3\n{},50,200,20,£300,,",
        "Step 1 (MW),Step 1 price,MW 2,Price 2\n{},0.05,200,0.02,300",
    ],
)
def test_a_row_may_have_its_steps_side_by_side(steps):
    [bid], uses = read_bids_sheet(file("Bid,Unit 1,Unit 2,SP," + steps.format("peak,B,A,35")), day=WINTER)
    assert (bid.ref, bid.units, offers(bid)) == ("peak", ["A", "B"], [("17:00", "17:30", [(50, 200), (20, 300)])])
    assert all(use.is_read for use in uses)


def test_a_bad_sheet_of_bids_is_refused_row_by_row():
    text = (
        "ref,units,start,kw,price,max_kwh\n"
        "a,A,17:00,50,200,75\na,,17:00,50,200,\na,B,17:30,50,,80\n,,17:00,1,1,\nb,,17:00,-1,1,\nc,C,teatime,,1,"
    )
    assert refusal(read_bids_sheet, text, day=WINTER) == [
        "line 4, price: is missing",
        "line 4, units: differs from line 2; if it is another bid, give it its own ref",
        "line 4, max_kwh: differs from line 2; if it is another bid, give it its own ref",
        "line 5, units: is missing",
        "line 6, kw: must not be negative",
        "line 7, start: 'teatime' is not a date and time, such as 31 Jan 2026 17:00",
        "line 7, kw: is missing",
        "line 6, units: is missing",
        "line 3: offers the same time as line 2 at the same price, 200; make them one step",
    ]


def test_a_ref_that_is_mistyped_or_left_out_does_not_cut_a_bid_in_two():
    text = "ref,unit,start,kw,price,max_kwh\npeak,A,17:00,50,200,25\nPeak,A,17:30,50,200,\n,A,18:00,50,200,"
    assert refusal(read_bids_sheet, text, day=WINTER) == [
        "line 3, ref: 'Peak' is nearly 'peak', which line 2 has for the same units; "
        "make them the same, or more different",
        "line 4, ref: is missing, though line 3 has one for the same units",
    ]


def test_a_standing_bid_goes_by_the_clock_and_the_days_of_the_week():
    [bid], _ = read_standing_bids_sheet(file("unit,days,from,to,kw,price\nA,weekends,22:00,00:00,7.4,150"))
    assert (bid.days, offers(bid, int)) == (["sat", "sun"], [(22 * 60, 24 * 60, [(7.4, 150)])])


def test_the_manuals_sheets_are_read_as_it_says():
    page = (Path(__file__).parents[2] / "docs/formats/auction-sheets.md").read_text()
    wanted, long, wide, standing = re.findall(r"```csv\n(.*?)```", page, re.DOTALL)
    assert [(need[0], *need[3:]) for need in needs(wanted)] == [
        ("HARBOUR", 800_000, None),
        ("HARBOUR", 250_000, 600_0000),
    ]
    [by_row], [side_by_side] = (read_bids_sheet(file(text), day=WINTER)[0] for text in (long, wide))
    ladders = [("17:00", "18:00", [(300, 120), (200, 250)]), ("18:00", "19:00", [(300, 120)])]
    assert offers(by_row) == offers(side_by_side) == ladders
    assert len(read_standing_bids_sheet(file(standing))[0]) == 2

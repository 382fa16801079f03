"""Knowing a meter file's columns by their headings, by their contents or from a person, and accounting for them all."""

import pytest

from flexledger.core.errors import Refusal
from flexledger.core.power import Quantity
from flexledger.metering.files import ColumnsUnclear
from flexledger.metering.files.roles import parse_columns
from tests.metering.samples import (
    ENDS,
    GMT,
    MPAN,
    OTHER_MPAN,
    STARTS,
    SUMMER,
    WIDE,
    expected,
    kwh,
    read,
    rows,
    text,
    workbook,
)

SAID = {"quantity": Quantity.KWH, "positive": "import", "stamp": "start", "timezone": GMT}
TIMES = ["2026-01-13 17:00", "2026-01-13 17:30"]
RIGHT = [(MPAN, "2026-01-13T17:00:00Z", 30, -2_000), (MPAN, "2026-01-13T17:30:00Z", 30, -6_000)]
DAY = [kwh(n) for n in range(1, 49)]


def two_rows(heading, cells, *more):
    return text(
        [["MPAN", "Time", "Value", heading], [MPAN, TIMES[0], 1, cells[0]], [MPAN, TIMES[1], 3, cells[1]], *more]
    )


@pytest.mark.parametrize("heading", ["MPR", "mpxn", "Meter Reference", "Supply No.", "Site Id", "x", ""])
def test_meter_points_are_known_under_any_heading_and_never_merged(heading):
    table = [[heading, "Time", "Value"], [MPAN, TIMES[0], 1], [MPAN, TIMES[1], 3], [OTHER_MPAN, "2026-01-14 17:00", 5]]
    assert rows(read(text(table), unit="A", **SAID)) == [*RIGHT, (OTHER_MPAN, "2026-01-14T17:00:00Z", 30, -10_000)]


@pytest.mark.parametrize("heading", ["Meter", "Serial", "Charger ID", "Site Name", "Thing", "Building"])
def test_a_second_meter_that_comes_only_in_the_last_row_is_noticed(heading):
    lines = [["E12A", f"2026-01-{day:02d} {clock}", 1] for day in range(1, 9) for clock in STARTS]
    content = text([[heading, "Time", "Value"], *lines, ["E13B", TIMES[0], 1]])
    with pytest.raises(ColumnsUnclear, match=f"rows for 'E12A' and 'E13B' under '{heading}'"):
        read(content, unit="A", **SAID)
    assert [unit.ref for unit in read(content, columns=f"{heading}=asset", **SAID).units] == ["E12A", "E13B"]


@pytest.mark.parametrize(("heading", "site"), [("Wotsit", []), ("Wotsit", ["Site"]), ("Inverter", []), ("Source", [])])
@pytest.mark.parametrize("names", [("Kitchen", "Garage"), ("Main incomer", 12), (1, 2)])
def test_names_under_an_unknown_heading_are_asked_about_although_they_share_no_time(names, heading, site):
    lines = [[name, f"2026-01-1{day} {at}", 1, *site] for day, name in enumerate(names) for at in STARTS[:3]]
    content = text([[heading, "Time", "Value", *site], *lines])
    with pytest.raises(ColumnsUnclear, match=f"under '{heading}', which may be different meters"):
        read(content, unit="A", **SAID)
    assert read(content, unit="A", columns=f"{heading}=ignore", **SAID).readings == 6


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Day", ["Mon", "Tue"]),
        ("x", ["Peak", "Off-peak"]),
        ("Samples", [30, 29]),
        ("Tariff", ["E7", "E10"]),
        ("Notes", ["checked twice", "ring Missing Link Farm"]),
        ("Status", ["Charging", "Idle"]),
        ("Cost (p)", [6.5, 7.25]),
        ("Time band", ["Peak", "Off peak"]),
        ("Received", ["2026-01-14 03:00", "2026-01-14 03:05"]),
        ("Temperature", [4, 5]),
        ("Flow temperature", [44, 45]),
        ("Charger Status", ["Charging", "Idle"]),
        ("Session ID", ["s1", "s2"]),
        ("DST Flag", ["N", "Y"]),
        ("Energisation Status", ["E", "E"]),
        ("Notes", ["bad weather", "estimated bill queried, read is actual"]),
    ],
)
def test_a_column_that_says_nothing_of_the_readings_is_listed_as_not_read(heading, cells):
    table = [["Time", "Value", heading], [TIMES[0], 1, cells[0]], [TIMES[1], 3, cells[1]]]
    found = read(text(table, "|"), mpan=MPAN, **SAID)
    assert rows(found) == RIGHT
    assert [(column.heading, column.use) for column in found.columns] == [
        ("Time", "read as the time, in UTC"),
        ("Value", "read as the readings, in kWh, with import positive"),
        (heading, "not read"),
    ]


def test_an_id_that_is_new_in_every_row_is_not_taken_for_a_meters():
    lines = [[f"r{n}", f"2026-01-13 {clock}", 1] for n, clock in enumerate(STARTS)]
    assert read(text([["id", "Time", "Value"], *lines]), unit="A", **SAID).readings == 48


@pytest.mark.parametrize("heading", ["Measurement Type", "MQ", "Channel", "x"])
@pytest.mark.parametrize(
    ("active", "reactive"), [("AI", "RI"), ("kWh", "kVArh"), ("ACTIVE_IMP", "ReactiveImport"), ("Real", "Reactive")]
)
def test_a_reactive_row_is_never_read_as_energy(heading, active, reactive):
    found = read(two_rows(heading, [active] * 2, [MPAN, "2026-01-13 18:00", 9, reactive]), **SAID)
    assert rows(found) == RIGHT
    assert "reactive" in found.notes[0]


@pytest.mark.parametrize("cells", [["1", "2"], ["AI", "X9"], ["Consumption", "Generation"]])
def test_channels_that_are_not_understood_are_asked_about(cells):
    with pytest.raises(ColumnsUnclear, match="under 'Channel', which may be different measures"):
        read(two_rows("Channel", cells), **SAID)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (["rdate", "rtime"], ["13/01/2026", "17:{:02d}"]),
        (["ReadDateUK"], ["13/01/2026 17:{:02d}"]),
        (["When"], ["13 Jan 2026 17:{:02d}"]),
        (["Date", "Time"], ["13/01/2026", "17{:02d}"]),
        (["Day", "Time"], ["2026-01-13", "17:{:02d}"]),
        (["Start Date", "Time"], ["2026-01-13", "17:{:02d}"]),
        (["Local time", "Time (UTC)"], ["2026-01-13 18:{:02d}", "2026-01-13 17:{:02d}"]),
    ],
)
def test_times_are_known_by_their_contents(header, cells):
    lines = [[MPAN, *(cell.format(minute) for cell in cells), value] for minute, value in ((0, 1), (30, 3))]
    assert rows(read(text([["Supply", *header, "Amount"], *lines]), **SAID)) == RIGHT


@pytest.mark.parametrize("heading", ["Sett Period", "SP", "HH No", "Period", "n"])
def test_numbered_half_hours_are_known_by_their_heading_or_by_reaching_46(heading):
    lines = [[MPAN, "14/07/2025", period, kwh(period)] for period in range(1, 49)]
    assert rows(read(text([["MPR", "rdate", heading, "kWh"], *lines]), **WIDE)) == expected(MPAN, SUMMER)


@pytest.mark.parametrize(
    "labels",
    [
        [f"H{end.replace(':', '')}" for end in ENDS],
        [f"hr{start.replace(':', '')}" for start in STARTS],
        [int(end.replace(":", "")) or 2400 for end in ENDS],
        [start.replace(":", ".") for start in STARTS],
        [*ENDS[:-1], "23:59"],
        [f"{start}-{start[:3]}{int(start[3:]) + 29}" for start in STARTS],
        [f"ID{n}" for n in range(1, 49)],
        [f"Period {n} (kWh)" for n in range(1, 49)],
    ],
    ids=lambda labels: str(labels[0]),
)
def test_a_days_columns_may_be_labelled_in_many_ways(labels):
    assert rows(read(text([["MPAN", "rdate", *labels], [MPAN, "14/07/2025", *DAY]]), **WIDE)) == expected(MPAN, SUMMER)


@pytest.mark.parametrize("save", [text, workbook])
def test_a_home_with_two_assets_on_one_meter_point_names_them(save):
    lines = [[MPAN, asset, at, value] for asset, value in (("charger", 1), ("pump", 2)) for at in TIMES]
    found = read(save([["MPAN", "Asset ID", "Time", "Value"], *lines]), **SAID)
    assert [(own.ref, own.is_asset, own.watts.tolist()) for own in found.units] == [
        ("charger", True, [-2_000] * 2),
        ("pump", True, [-4_000] * 2),
    ]
    assert rows(read(two_rows("Asset ID", ["theirs"] * 2), **SAID)) == RIGHT


@pytest.mark.parametrize(
    "header",
    [
        ["Solar", "Import", "Export", "Consumption (kWh)"],
        ["Generation kWh", "From grid", "To grid", "Net import kWh"],
        ["Solar", "Grid In", "Grid Out", "Consumption"],
        ["Usage", "Bought", "Sold", "Solar"],
        ["PV to Home", "Grid to Home", "To grid in kWh", "Solar"],
        ["Import cost (£)", "Imp", "Exp", "Import kVArh"],
        ["Import (kW)", "Import (kWh)", "Export (kWh)", "Export (kW)"],
    ],
)
def test_import_and_export_are_netted_whatever_stands_beside_them(header):
    table = [["MPAN", "Time", *header], [MPAN, TIMES[0], 9, 1.5, 0.5, 9], [MPAN, TIMES[1], 9, 3, 0, 9]]
    found = read(text(table), **{**SAID, "positive": None})
    assert rows(found) == RIGHT
    assert [column.is_read for column in found.columns[2:]] == [False, True, True, False]


def test_import_and_export_rows_are_netted_beside_rows_of_consumption():
    kinds = (("Import", 1.5), ("Export", 0.5), ("Consumption", 9), ("Solar", 8))
    table = [["MPAN", "Time", "Value", "Type"], *([MPAN, TIMES[0], value, kind] for kind, value in kinds)]
    assert rows(read(text(table), **SAID, minutes=30)) == RIGHT[:1]


def test_an_export_column_that_a_meter_never_fills_does_not_void_its_import():
    table = [["MPAN", "Time", "Import", "Export"], [MPAN, TIMES[0], 1, ""], [MPAN, TIMES[1], 3, ""]]
    assert rows(read(text(table), **SAID)) == RIGHT


@pytest.mark.parametrize("save", [text, workbook])
@pytest.mark.parametrize("title", [[], [["Meter export", "January"]]])
def test_a_file_with_no_header_is_read_once_its_columns_are_named(save, title):
    content = save([*title, [MPAN, TIMES[0], 1], [MPAN, TIMES[1], 3]])
    with pytest.raises(ColumnsUnclear, match="has no header; give --columns") as refusal:
        read(content, **SAID)
    assert [(each.key, each.examples[0], each.role) for each in refusal.value.columns] == [
        ("column 1", MPAN, "mpan"),
        ("column 2", TIMES[0], "time"),
        ("column 3", "1", "value"),
    ]
    for named in ("mpan,start,value", "3=value", "column 1=MPAN, column 2=start, column 3=import"):
        assert rows(read(content, columns=named, **SAID)) == RIGHT
    [problem] = read(
        save([*title, [MPAN, TIMES[0], 1], [MPAN, "soon", 3]]), columns="3=value", **SAID, minutes=30
    ).problems
    assert problem.place.endswith(f" {len(title) + 2}")


def test_a_day_in_a_row_needs_only_its_first_half_hour_named():
    content = text([[MPAN, "2025-07-14", *DAY, sum(DAY)]])
    with pytest.raises(ColumnsUnclear, match="has 49 columns of numbers"):
        read(content, columns="3=half-hours", **WIDE)
    assert rows(read(content, columns="3=half-hours, 51=ignore", **WIDE)) == expected(MPAN, SUMMER)


def test_a_person_may_say_which_columns_are_import_and_export_but_not_against_their_headings():
    content = text([["MPAN", "Time", "In, total", "Out"], [MPAN, TIMES[0], 1.5, 0.5], [MPAN, TIMES[1], 3, 0]], ";")
    with pytest.raises(ColumnsUnclear, match="which column holds the readings"):
        read(content, **SAID)
    assert rows(read(content, columns="In, total=import, Out=export", **SAID)) == RIGHT
    with pytest.raises(Refusal, match="says export, but --columns says import"):
        read(content.replace("Out", "Export"), columns="3=export, Export=import", **SAID)
    with pytest.raises(Refusal, match="has no column 'Away'"):
        read(content, columns="Away=value", **SAID)


@pytest.mark.parametrize("named", ["MPR", "MPR=meter", "=mpan", "MPR=mpan, Value", ","])
def test_a_slip_in_naming_columns_is_refused(named):
    with pytest.raises(ValueError, match=r"unknown role|not a list of columns|names no column"):
        parse_columns(named)


@pytest.mark.parametrize(
    "closing",
    [
        ["Total", "", 4],
        ["", "Daily total", 4],
        ["Total for 13/01/2026", "", 4],
        ["", "", 4],
        ["End of report"],
        ["Report generated", "14/01/2026 09:00"],
        ["Rows", 2],
    ],
)
def test_a_total_or_a_closing_line_is_left_out_with_a_note(closing):
    found = read(text([["MPAN", "Time", "Value"], [MPAN, TIMES[0], 1], [MPAN, TIMES[1], 3], closing]), **SAID)
    assert (rows(found), found.notes) == (RIGHT, ["left out 1 line of units, totals or remarks, with no reading (4)"])


@pytest.mark.parametrize(
    ("above", "below"),
    [([], [["", "UTC", "[Wh]"]]), ([["Units:", "Wh"]], []), ([["", "", "Wh"]], []), ([["Half-hourly data (Wh)"]], [])],
)
def test_the_measure_may_be_in_a_row_of_units_or_in_a_title(above, below):
    content = text([*above, ["MPAN", "Time", "Value"], *below, [MPAN, TIMES[0], 1000], [MPAN, TIMES[1], 3000]])
    assert rows(read(content, **{**SAID, "quantity": None})) == RIGHT
    with pytest.raises(Refusal, match="says wh, but --quantity says kwh"):
        read(content, **SAID)


def test_a_row_of_the_wrong_length_says_how_many_values_it_has_and_should_have():
    [problem] = read(text([["MPAN", "Date", *STARTS, "Total"], [MPAN, "2025-07-14", *DAY[:40], 1]]), **WIDE).problems
    assert "40 values, where it should have 48" in problem.cause


@pytest.mark.parametrize("title", ["Meter: {}", "MPAN: {}", "MPAN,{}"])
def test_meters_in_blocks_under_their_own_titles_are_never_merged(title):
    def block(mpan, at):
        return f"{title.format(mpan)}\nTime,Value\n{at},1\n"

    with pytest.raises(Refusal, match=r"line 4: .* may start another meter's readings"):
        read(block(MPAN, TIMES[0]) + block(OTHER_MPAN, TIMES[1]), unit="A", **SAID)


def test_a_title_that_is_repeated_on_each_page_starts_no_other_meter():
    pages = [f"Meter: Main\nTime,Value\n{at},{value}\n" for at, value in zip(TIMES, (1, 3), strict=True)]
    assert rows(read("".join(pages), mpan=MPAN, **SAID)) == RIGHT


@pytest.mark.parametrize(
    ("heading", "inward", "outward"),
    [("Direction", "I", "E"), ("Import/Export Flag", "I", "E"), ("I/E", "i", "e"), ("IsExport", "FALSE", "TRUE")],
)
def test_a_direction_may_be_a_letter_and_is_then_no_flag(heading, inward, outward):
    content = two_rows(heading, [inward] * 2, [MPAN, TIMES[0], 0, outward], [MPAN, TIMES[1], 4, outward])
    assert [row[3] for row in rows(read(content, **SAID))] == [-2_000, 2_000]


@pytest.mark.parametrize("header", [["Consumption (kWh)", "Export"], ["Usage", "Export kWh"], ["Energy", "Discharge"]])
def test_the_other_ways_flow_is_not_dropped_for_having_the_vaguer_heading(header):
    content = text([["MPAN", "Time", *header], [MPAN, TIMES[0], 1.5, 0.5], [MPAN, TIMES[1], 3, 0]])
    with pytest.raises(ColumnsUnclear, match="which column holds the readings"):
        read(content, **SAID)
    assert rows(read(content, columns="3=import, 4=export", **SAID)) == RIGHT


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("Meter Reading (kWh)", [901, 904]), ("Max Demand (kWh)", [7, 9]), ("Currency", ["GBP"] * 2)],
)
def test_a_register_a_peak_or_a_currency_beside_the_consumption_is_not_read(heading, cells):
    assert rows(read(two_rows(heading, cells).replace("Value", "Consumption (kWh)"), **SAID)) == RIGHT


@pytest.mark.parametrize("spelling", ["2025-07-14,{}-{}", "14/07/2025,{} - {}", "x,2025-07-14 {}-{}"])
def test_one_cell_may_give_both_ends_and_its_end_is_no_offset(spelling):
    lines = [[MPAN, spelling.format(start, end), value] for start, end, value in zip(STARTS, ENDS, DAY, strict=True)]
    assert rows(read(text([["MPAN", "Day", "Period", "Value"], *lines]), **WIDE)) == expected(MPAN, SUMMER)


@pytest.mark.parametrize("numbers", [range(48), range(1, 97)])
def test_periods_that_are_numbered_otherwise_refuse_the_file_so_that_skipping_rows_cannot_misplace_the_rest(numbers):
    with pytest.raises(Refusal, match=f"periods numbered from {numbers[0]} to {numbers[-1]}"):
        read(text([["MPAN", "Date", "Period", "kWh"], *([MPAN, "2025-07-14", n, 1] for n in numbers)]), **WIDE)


@pytest.mark.parametrize(
    ("top", "stamps", "given"),
    [
        (",kWh", TIMES, {}),
        ("Period,13/01/2026 to 14/01/2026\nTime,kWh", TIMES, {}),
        ("Time,kWh", ["260113 17:00", "260113 17:30"], {"dates": "year-first"}),
    ],
)
def test_times_are_found_with_no_heading_below_a_span_of_dates_or_in_six_digits(top, stamps, given):
    assert rows(read(f"{top}\n{stamps[0]},1\n{stamps[1]},3\n", mpan=MPAN, **SAID, **given)) == RIGHT


def test_times_that_the_file_calls_bst_are_not_read_as_utc():
    for content in (two_rows("Time zone", ["BST"] * 2), two_rows("x", "yy").replace("Time", "Time (BST)")):
        with pytest.raises(Refusal, match="says BST, but --timezone says UTC"):
            read(content, **SAID)

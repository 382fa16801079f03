"""The layouts that providers hold, with one reading a row or one day a row."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from random import Random

import pytest
from django.core.management import call_command

from flexledger.core.calendar import LONDON, Month
from flexledger.core.errors import Refusal
from flexledger.core.power import Quantity
from flexledger.metering.files import Conventions, read_file
from tests import shared
from tests.metering.samples import (
    AUTUMN,
    GMT,
    MPAN,
    MPRN,
    NOW,
    OTHER_MPAN,
    SPRING,
    SUMMER,
    WINTER,
    expected,
    layouts,
    read,
    rows,
    text,
    workbook,
)

NAMES = list(layouts(SUMMER))
ELEXON = "MPAN,Settlement Date,Settlement Period,kWh\n"
ESB = "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n"


@pytest.mark.parametrize("day", [SUMMER, SPRING, AUTUMN], ids=["summer", "spring", "autumn"])
@pytest.mark.parametrize("name", NAMES)
def test_every_layout_gives_the_same_day_across_both_changes_of_the_clocks(name, day):
    table, given, ref = layouts(day)[name]
    found = read(text(table), **given)
    assert rows(found) == expected(ref, day)
    assert (found.units[0].is_meter_point, found.gaps, found.repeats) == (ref != "A", 0, 0)


@pytest.mark.parametrize(
    "save",
    [workbook, lambda table: text(table, ";").replace(".", ",").upper().encode("utf-16")],
    ids=["xlsx", "continental"],
)
@pytest.mark.parametrize("name", NAMES)
def test_every_layout_may_be_a_workbook_or_saved_another_way(name, save):
    table, given, ref = layouts(AUTUMN)[name]
    assert rows(read(save(table), **given)) == expected(ref, AUTUMN)


@pytest.mark.parametrize("name", NAMES)
def test_a_layout_asks_for_each_convention_that_is_not_published(name):
    table, given, _ = layouts(SUMMER)[name]
    for option in given:
        with pytest.raises(Refusal, match=f"--{option}"):
            read(text(table), **{other: value for other, value in given.items() if other != option})


def test_an_option_overrides_a_published_convention_with_a_note():
    table, given, _ = layouts(WINTER)["octopus"]
    assert "--positive export" in read(text(table), **given).notes[0]
    found = read(text(table), **given, positive="export")
    assert rows(found)[0][3] == 250
    assert "positive import, but the file was read with export" in found.notes[0]


def test_nies_dates_are_day_first_and_its_values_may_be_grouped_and_named():
    header = text(layouts(WINTER)["nie"][0][:1])
    found = read(header + 'x,Z,A,17:00:00 01/02/2026,"+1,000.50 kWh"\n', timezone=GMT, minutes=30)
    assert rows(found) == [("A", "2026-02-01T17:00:00Z", 30, -2_001_000)]


def test_fifty_periods_of_the_autumn_day_total_50_kwh_and_the_fifth_starts_at_one_utc():
    found = rows(read(ELEXON + "".join(f"{MPAN},2025-10-26,{n},1\n" for n in range(1, 51)), positive="export"))
    assert sum(Fraction(watts * minutes, 60_000) for _, _, minutes, watts in found) == 50
    assert found[4][1] == "2025-10-26T01:00:00Z"


@pytest.mark.parametrize(
    ("date", "period", "cause"),
    [
        ("2025-03-30", 47, "period 47 does not exist on '2025-03-30', which has 46 half hours"),
        ("2025-03-31", 49, "which has 48 half hours"),
        ("2025-10-26", 51, "which has 50 half hours"),
        ("2025-03-31", 0, "is not from 1 to 50"),
        ("2025-03-31", "1.5", "is not from 1 to 50"),
        ("2025-02-30", 1, "the date '2025-02-30' does not exist"),
        ("2026-06-02", 1, "is in the future"),
    ],
)
def test_a_period_that_its_day_does_not_have_is_refused_by_line(date, period, cause):
    [problem] = read(f"{ELEXON}{MPAN},2025-03-30,46,1\n{MPAN},{date},{period},1\n", positive="import").problems
    assert problem.place == "line 3"
    assert cause in problem.cause


def test_settlement_periods_are_londons_and_other_periods_are_asked_about():
    with pytest.raises(Refusal, match="says Europe/London, but --timezone says UTC"):
        read(f"{ELEXON}{MPAN},2025-07-14,1,1\n", positive="export", timezone=GMT)
    plain = "unit,Date,Period,Export kWh\nA,2025-07-14,1,1\n"
    with pytest.raises(Refusal, match="give --timezone"):
        read(plain)
    assert rows(read(plain, timezone=GMT))[0][1] == "2025-07-14T00:00:00Z"
    timed = plain.replace("14,", "14 17:00,")
    assert rows(read(timed, timezone=GMT, stamp="start", minutes=30))[0][1] == "2025-07-14T17:00:00Z"


def test_end_stamps_up_to_the_first_midnight_of_february_are_all_januarys():
    ends = [datetime(2026, 1, 31, tzinfo=UTC) + timedelta(minutes=30 * n) for n in range(1, 49)]
    [unit] = read("unit,end,kwh\n" + "".join(f"A,{end.isoformat()},1\n" for end in ends)).units
    assert unit.starts.tolist() == list(range(Month(2026, 1).end - 1_440, Month(2026, 1).end, 30))


def test_50_kwh_in_a_half_hour_is_30_minutes_of_100_kw():
    minutes = "".join(f"A,2026-01-13T17:{minute:02d}:00Z,100\n" for minute in range(30))
    assert [row[2:] for row in rows(read("unit,start,kw\n" + minutes))] == [(1, 100_000)] * 30
    assert [row[2:] for row in rows(read("unit,start,kwh\nA,2026-01-13T17:00:00Z,50\n"))] == [(30, 100_000)]


@pytest.mark.parametrize("quantity", list(Quantity))
@pytest.mark.parametrize("minutes", [1, 30])
def test_values_are_rounded_exactly_and_halves_away_from_zero(quantity, minutes):
    random, each = (
        Random(4),
        {"w": 1, "k": 10**3, "m": 10**6}[quantity[0]] * (60 // minutes if quantity[-1] == "h" else 1),
    )
    halves = [Decimal(random.randrange(-999, 999, 2)) / 2 / each for _ in range(100)]
    texts = [f"{half:.{places}f}" for half in halves for places in (4, 9, 20, 21, 30)]
    texts += [f"{half + nudge:.24f}" for half in halves for nudge in (Decimal("1e-24"), Decimal("-1e-24"))]
    texts += ["0E-20", "+1", ".5", "5.", "-0", "1000.99999999999999999999"]
    first = datetime(2025, 1, 1, tzinfo=UTC)
    lines = [["A", (first + timedelta(minutes=minutes * n)).isoformat(), value] for n, value in enumerate(texts)]
    found = read(text([["unit", "start", f"export {quantity}"], *lines]))
    exact = [Fraction(value) * each for value in texts]
    assert found.units[0].watts.tolist() == [int(x + Fraction(1 if x > 0 else -1, 2)) for x in exact]


def esb(*readings):
    return ESB + "".join(f"{MPRN},1,{kw},Active {way} Interval (kW),13-01-2026 {end}\n" for way, end, kw in readings)


def netted(found):
    return {start[11:16]: watts for _, start, _, watts in rows(found)}


def test_import_and_export_are_netted_by_time_not_by_position():
    imports = [("Import", "18:00", 3), ("Import", "17:30", 2), ("Import", "17:00", 1)]
    exports = [("Export", "17:00", 10), ("Export", "18:00", 30), ("Export", "17:30", 20)]
    assert netted(read(esb(*imports, *exports))) == {"16:30": 9_000, "17:00": 18_000, "17:30": 27_000}


@pytest.mark.parametrize("hole", [[], [("Import", "17:30", "")]])
def test_a_hole_in_one_channel_is_a_gap_and_never_zero(hole):
    exports = [("Export", end, 5) for end in ("17:00", "17:30", "18:00")]
    found = read(esb(("Import", "17:00", 1), *hole, ("Import", "18:00", 2), *exports))
    assert (netted(found), found.gaps) == ({"16:30": 4_000, "17:30": 3_000}, 1)
    assert "only one of import and export" in found.notes[0]


def test_import_stands_alone_before_the_export_channel_starts_but_no_export_says_nothing():
    found = read(esb(("Import", "17:00", 1), ("Import", "17:30", 2), ("Export", "17:30", 5), ("Export", "18:00", 0)))
    assert (netted(found), found.gaps) == ({"16:30": -1_000, "17:00": 3_000}, 1)


@pytest.mark.parametrize("bad", [("Import", "17:30", "x"), ("Import", "17:30", -1), ("Import", "17:61", 1)])
def test_a_bad_row_in_one_channel_takes_the_other_channels_value_with_it(bad):
    found = read(esb(("Import", "17:00", 1), bad, ("Export", "17:00", 5), ("Export", "17:30", 5)))
    assert ([problem.place for problem in found.problems], found.units[0].watts.tolist()) == (["line 3"], [4_000])


@pytest.mark.parametrize(
    "content",
    [
        "unit,end,Import kWh,Export kWh\nA,2026-01-13T17:00Z,1,0.25\nA,2026-01-13T17:30Z,0,2\n",
        "unit,end,kwh,direction\nA,2026-01-13T17:00Z,0.75,Import\nA,2026-01-13T17:30Z,2,Export\n",
        esb(("Import", "17:00", 1.5)) + f"{MPRN},1,2,Active Export Interval (kWh),13-01-2026 17:30\n",
    ],
)
def test_channels_may_be_columns_or_take_turns(content):
    assert netted(read(content)) == {"16:30": -1_500, "17:00": 4_000}


def test_a_row_that_names_no_direction_never_takes_that_of_the_others():
    content = "unit,end,kwh,direction\nA,2026-01-13T17:00Z,1,Consumption\nA,2026-01-13T17:30Z,2,Export\n"
    [problem] = read(content, minutes=30).problems
    assert (problem.place, "give --positive" in problem.cause) == ("line 2", True)
    assert netted(read(content, positive="import")) == {"16:30": -2_000, "17:00": 4_000}


def test_reactive_rows_are_left_out_with_a_note():
    types = {"AI": 3, "AE": 1, "RI": 50, "kVArh": 70}
    lines = "".join(f"{MPAN},{kind},2026-01-13T17:00Z,{value}\n" for kind, value in types.items())
    found = read("MPAN,Data Type,start,kWh\n" + lines, minutes=30)
    assert netted(found) == {"17:00": -4_000}
    assert "reactive" in found.notes[0]


def by_mpan(*cells, heading="MPAN", **given):
    lines = "".join(f"{cell},2026-01-13T17:{30 * n:02d}Z,1\n" for n, cell in enumerate(cells))
    return read(f"{heading},start,export kWh\n{lines}", minutes=30, **given)


@pytest.mark.parametrize(
    "spelling",
    [
        "22 0001 2345 671",
        f"'{MPAN}",
        f'="{MPAN}"',
        f"{MPAN}.0",
        '"2,200,012,345,671"',
        f"S 01 801 100 {MPAN}",
        "2.200012345671E+12",
    ],
)
def test_the_spellings_of_an_mpan_are_one_meter_point(spelling):
    [unit] = by_mpan(MPAN, spelling).units
    assert (unit.ref, len(unit.starts), unit.is_meter_point) == (MPAN, 2, True)


@pytest.mark.parametrize(
    ("cell", "given", "cause"),
    [
        ("2.20001E+12", {}, "shortened by a spreadsheet"),
        ("12345", {}, "is not an MPAN"),
        ("", {"unit": "A"}, "has no MPAN"),
        (OTHER_MPAN, {"mpan": MPAN}, "but --mpan says"),
    ],
)
def test_a_row_whose_meter_point_is_in_doubt_is_bad(cell, given, cause):
    [problem] = by_mpan(MPAN, cell, **given).problems
    assert problem.place == "line 3"
    assert cause in problem.cause


def test_one_homes_file_is_never_taken_for_its_whole_unit():
    for found in (by_mpan(MPAN, unit="A"), by_mpan("x", heading="note", unit="A", mpan=MPAN)):
        assert [(unit.ref, unit.is_meter_point) for unit in found.units] == [(MPAN, True)]
        assert "not the whole of unit 'A'" in found.notes[0]
    assert by_mpan(f"A,{MPAN}", heading="unit,MPAN").units[0].is_meter_point
    assert "check digit is wrong" in by_mpan("2200010000000").notes[0]


def test_check_readings_prints_an_assets_meter_point_as_its_unit(tmp_path, capsys):
    (tmp_path / "esb.csv").write_text(esb(("Import", "17:00", 1), ("Export", "17:00", 3)))
    call_command("check_readings", tmp_path / "esb.csv", "--unit", "A")
    printed = capsys.readouterr()
    assert printed.out == f"unit,start,minutes,watts\n{MPRN},2026-01-13T16:30:00Z,30,2000\n"
    assert "not the whole of unit 'A'" in printed.err


def test_several_sites_are_never_merged_under_one_name():
    with pytest.raises(Refusal, match="has rows for 'S1' and 'S2' under 'Site Id'"):
        by_mpan("S1", "S2", heading="Site Id", unit="A")


def test_a_year_of_national_demand_by_settlement_period_has_no_hole_or_overlap():
    given = Conventions(unit="gb", quantity=Quantity.MW, positive="import")
    [unit] = read_file(shared.data("neso/national_demand_2024.csv"), given, now=NOW).units
    assert unit.starts.tolist() == list(range(Month(2024, 1).start, Month(2024, 12).end, 30))
    assert len(unit.starts) == 17_568


@pytest.mark.parametrize("home", ["05", "14", "15", "17"])
def test_each_london_home_loads_every_row_and_its_total(home):
    path = shared.data(f"london-2013/MAC0000{home}.csv")
    cells = [line.split(",")[2].strip() for line in path.read_text().splitlines()[1:]]
    [unit] = read_file(path, Conventions(positive="import", stamp="end", timezone=GMT), now=NOW).units
    assert unit.watts.tolist() == [-int(Fraction(cell) * 2_000 + Fraction(1, 2)) for cell in cells]


def test_a_wrong_interval_is_named_by_line():
    lines = "".join(f"A,2026-01-13 17:{minute:02d},1\n" for minute in (0, 2, 4, 6))
    with pytest.raises(Refusal, match="line 3: has readings of 'A' 2 minutes apart"):
        read("unit,start,kwh\n" + lines, timezone=LONDON)

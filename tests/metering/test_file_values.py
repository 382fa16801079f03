"""Values that are not what they seem: flagged ones, error codes, running totals, other measures and short intervals."""

from datetime import UTC, datetime, timedelta
from fractions import Fraction
from random import Random

import pytest

from flexledger.core.errors import Refusal
from flexledger.core.power import Quantity
from tests.metering.samples import AUTUMN, GMT, MPAN, STARTS, SUMMER, WIDE, expected, kwh, read, rows, text

SAID = {"unit": "A", "quantity": Quantity.KWH, "positive": "import", "stamp": "start", "timezone": GMT}
FIRST = datetime(2026, 1, 13, tzinfo=UTC)
NUMBERS = range(1, 49)


def series(values, *, heading="Value", minutes=30, beside=None):
    """`beside` is another column: its heading, and then its cells."""
    lines = [[f"{FIRST + timedelta(minutes=minutes * n):%Y-%m-%d %H:%M}", value] for n, value in enumerate(values)]
    table = [["Time", heading], *lines]
    return text([[*row, cell] for row, cell in zip(table, beside, strict=True)] if beside else table)


def by_clock(found):
    return {start[11:16]: watts for _, start, _, watts in rows(found)}


@pytest.mark.parametrize(
    ("heading", "real", "other"),
    [
        ("Status", "Actual", "Missing"),
        ("Quality", "A", "E"),
        ("Flag", "", "Padded"),
        ("Estimated", "FALSE", "TRUE"),
        ("Is Actual", "Y", "N"),
        ("Missing", 0, 1),
        ("Read Type", "Actual", "Estimated reading"),
        ("Notes", "seen on site", "No data"),
        ("x", "A", "E"),
        ("Comment", "", "Padded with zeros"),
        ("Remarks", "bad weather", "comms failure"),
        ("Source", "actual", "infill"),
        ("Status", "Received", "Not received"),
        ("Quality", "Actual", "N/A"),
        ("Flag", "", "*"),
        ("DQ Flag", "Not estimated", "Estimated after a comms fault"),
    ],
)
def test_a_flagged_value_is_a_gap_and_is_counted_in_a_warning(heading, real, other):
    found = read(series([5, 0, 7, 4], beside=[heading, real, other, other, real]), **SAID)
    assert (by_clock(found), found.gaps) == ({"00:00": -10_000, "01:30": -8_000}, 2)
    assert found.warnings[0].startswith("2 values flagged as missing, padded or estimated")


def test_a_flag_that_first_comes_after_many_rows_is_seen():
    found = read(series([1] * 500, beside=["Remark", *[""] * 499, "Estimated"]), **SAID)
    assert (found.readings, found.gaps) == (499, 1)


def test_flags_that_are_not_known_are_asked_about_unless_they_never_change():
    content = series([5, 0, 4], beside=["Quality", 192, 24, 192])
    with pytest.raises(Refusal, match=r"\('192', '24'\); give --actual"):
        read(content, **SAID)
    assert by_clock(read(content, **SAID, actual="192")) == {"00:00": -10_000, "01:00": -8_000}
    assert read(content.replace(",24", ",192"), **SAID).readings == 3


@pytest.mark.parametrize("real", ["A", ""])
@pytest.mark.parametrize("name", ["HH{}", "Flag {}", "HH{}.1", "Status_{}"])
@pytest.mark.parametrize("is_interleaved", [False, True])
def test_each_of_a_days_values_may_have_its_own_flag(name, real, is_interleaved):
    values = [(f"HH{n}", kwh(n)) for n in NUMBERS]
    flags = [(name.format(n), "E" if n == 35 else real) for n in NUMBERS]
    cells = [cell for pair in zip(values, flags, strict=True) for cell in pair] if is_interleaved else values + flags
    found = read(text(zip(("MPAN", MPAN), ("Date", "2025-07-14"), *cells, strict=True)), **WIDE)
    assert (rows(found), found.gaps) == ([row for n, row in enumerate(expected(MPAN, SUMMER), 1) if n != 35], 1)


def test_one_heading_may_span_a_value_and_its_flag():
    header = ["MPAN", "Date", *(cell for start in STARTS for cell in (start, ""))]
    row = [MPAN, "2025-07-14", *(cell for n in NUMBERS for cell in (kwh(n), "E" if n == 48 else "A"))]
    assert rows(read(text([header, row]), **WIDE)) == expected(MPAN, SUMMER)[:47]


def test_a_days_flags_in_one_cell_count_for_its_whole_row():
    days = [[MPAN, f"2025-07-{day}", *map(kwh, NUMBERS), last.rjust(48, "A")] for day, last in ((14, "A"), (15, "E"))]
    assert rows(read(text([["MPAN", "Date", *STARTS, "Flags"], *days]), **WIDE)) == expected(MPAN, SUMMER)


def test_the_autumn_days_last_hour_keeps_its_flags_where_its_row_runs_on():
    header = ["MPAN", "Date", *(cell for start in STARTS for cell in (start, "DQ Flag"))]
    row = [MPAN, "2025-10-26", *(cell for n in range(1, 51) for cell in (kwh(n), "E" if n == 50 else "A"))]
    assert rows(read(text([header, row]), **WIDE)) == expected(MPAN, AUTUMN)[:49]


def test_a_flag_for_a_whole_day_makes_it_all_gaps():
    days = [[MPAN, flag, date, *map(kwh, NUMBERS)] for flag, date in (("A", "2025-07-14"), ("E", "2025-07-15"))]
    found = read(text([["MPAN", "Est", "Date", *STARTS], *days]), **WIDE)
    assert (rows(found), found.gaps) == (expected(MPAN, SUMMER), 48)


@pytest.mark.parametrize(
    "code", ["4294967.295", "2147483.647", "16777.215", "-2147483.647", "4294967295", "16777.2150"]
)
def test_an_error_code_is_a_gap_and_is_named(code):
    found = read(series([0.3, code, 0.4]), **SAID)
    assert (by_clock(found), found.gaps) == ({"00:00": -600, "01:00": -800}, 1)
    assert code in found.warnings[0]


def climbing(level, steps):
    totals = [Fraction(level)]
    for step in steps:
        totals.append(totals[-1] + Fraction(step))
    return [f"{float(total):.4f}" for total in totals]


UNEVEN = [f"{Random(n).randrange(50, 900) / 1000}" for n in range(47)]


@pytest.mark.parametrize(
    "values",
    [
        climbing("1234.5", UNEVEN[:3]),
        climbing("60", UNEVEN[:12]),
        climbing("0", UNEVEN) * 2,
        [*climbing("28489", UNEVEN[:3]), *climbing("0", UNEVEN[:2])],
        climbing("99000000", ["0", "0", "3.5", "3.5", "1", "0"]),
        climbing("5000", ["40", "35", "45", "40"]),
        climbing("12", UNEVEN[:7]),
        climbing("812", ["3.5"] * 4 + ["0"] * 8),
        climbing("0", UNEVEN[:16] + ["0"] * 16),
    ],
    ids=["few", "low", "daily", "reset", "charger", "business", "new", "idle", "solar"],
)
def test_a_running_total_is_refused_whatever_its_heading(values):
    quantity = Quantity.WH if float(values[0]) > 10**6 else Quantity.KWH
    with pytest.raises(Refusal, match="look like a running total"):
        read(series(values, heading="Consumption"), **{**SAID, "quantity": quantity})


@pytest.mark.parametrize(
    "values",
    [
        [500] * 48,
        [0, 0, 1.2, 3.6, 3.6, 1, 0, 0] * 30,
        [0, 0.1, 0.4, 0.9, 1.5, 2.2, 2.6, 2.9, 3, 3.05],
        [2000 + Random(n).randrange(10) / 10 for n in range(48)],
        [0] * 12 + [0.1, 0.3, 0.7, 1.2, 1.9, 2.6, 3.1, 3.5, 3.8, 4, 4.1, 4.15],
        [100, 101, 102, 103, 104, 105],
    ],
    ids=["steady", "charger", "sunrise", "generator", "morning", "ramp"],
)
def test_ordinary_readings_are_not_taken_for_a_running_total(values):
    assert read(series(values), **SAID).readings == len(values)


@pytest.mark.parametrize("heading", ["Meter Reading", "Energy today", "Counter"])
def test_a_heading_that_hints_at_a_total_lets_a_few_low_values_show_one(heading):
    with pytest.raises(Refusal, match="look like a running total"):
        read(series([10, 11.5, 12, 14], heading=heading), **SAID)
    assert read(series([10, 11.5, 12, 14]), **SAID).readings == 4
    assert read(series([10, 14, 11.5, 12], heading=heading), **SAID).readings == 4


def test_among_many_meters_a_few_readings_may_climb_by_chance():
    random = Random(2)
    lines = [
        [f"U{unit}", f"2026-01-13T{at}Z", 900 + random.randrange(9) / 10] for unit in range(200) for at in STARTS[:4]
    ]
    assert read(text([["unit", "start", "kwh"], *lines])).readings == 800


def test_the_uploader_can_say_that_climbing_values_are_each_intervals_own():
    assert read(series([1000, 1000.5, 1001, 1001.2]), **SAID, readings="interval").readings == 4
    with pytest.raises(Refusal, match="is a running total"):
        read(series([1, 2], heading="Cumulative kWh"), **SAID, readings="interval")


def test_a_running_total_is_read_by_differences_with_resets_and_gaps_as_gaps():
    totals = ["98765432.1002", "98765432.5004", "", "98765433.5", "98765434", 0, "98765435", "98765435.25", 0.1, 0.4]
    found = read(series(totals), **{**SAID, "stamp": None}, readings="running-total")
    # 0.4002 kWh is 800.4 W. Rounding each total first would give 801.
    assert (by_clock(found), found.gaps) == ({"00:00": -800, "01:30": -1_000, "03:00": -500, "04:00": -600}, 6)


def test_totals_of_import_and_export_are_netted_after_their_differences_are_taken():
    content = series([100, 101, 101.5], heading="Import register", beside=["Export register", 50, 50, 52])
    found = read(content, **{**SAID, "stamp": "end"}, readings="running-total")
    assert by_clock(found) == {"00:00": -2_000, "00:30": 3_000}


@pytest.mark.parametrize("measure", ["pence", "p", "m3", "m³", "£", "Gas kWh", "therms", "p/kWh", "V", "MJ"])
@pytest.mark.parametrize("given", [{}, {"columns": "2=value"}, {"columns": "2=import"}])
def test_what_is_not_electricity_is_refused_whatever_option_is_given(measure, given):
    for content in (series([1, 2], heading=f"Value ({measure})"), series([1, 2], beside=["uom", measure, measure])):
        with pytest.raises(Refusal, match="only electricity is read") as refusal:
            read(content, **SAID, **given)
        assert "--" not in str(refusal.value)


def test_rows_of_gas_among_those_of_electricity_are_bad():
    found = read(series([1, 2, 3], beside=["Fuel", "Electricity", "Gas", "Electricity"]), **SAID, minutes=30)
    assert ([problem.place for problem in found.problems], found.readings) == (["line 3"], 2)


@pytest.mark.parametrize(
    ("heading", "watts"), [("Wh", 500), ("Power (W)", 250), ("watt hours", 500), ("Gas engine kW", 250_000)]
)
def test_watts_and_watt_hours_are_converted(heading, watts):
    assert by_clock(read(series([250] * 2, heading=heading), **{**SAID, "quantity": None}))["00:00"] == -watts


@pytest.mark.parametrize("given", [{}, {"minutes": 30}])
@pytest.mark.parametrize("quantity", [Quantity.KWH, Quantity.KW, Quantity.MWH])
@pytest.mark.parametrize("minutes", [5, 10, 15])
def test_short_readings_make_half_hours_exactly_where_all_are_present(minutes, quantity, given):
    random, each = Random(minutes), 30 // minutes
    values = [f"{random.randrange(10**5) / 10**5:.5f}" for _ in range(20 * each)]
    totals = [sum(map(Fraction, values[first : first + each])) for first in range(0, len(values), each)]
    scale = {Quantity.KWH: 2_000, Quantity.MWH: 2_000_000, Quantity.KW: Fraction(1_000, each)}[quantity]
    values[1] = ""
    found = read(series(values, minutes=minutes), **{**SAID, "quantity": quantity}, **given)
    assert [row[2:] for row in rows(found)] == [(30, -int(total * scale + Fraction(1, 2))) for total in totals[1:]]
    assert "1 half hour lacked some of those readings" in found.notes[1]


def test_quarter_hours_may_be_a_days_columns_or_give_both_their_ends():
    labels = [f"{n // 4:02d}:{n % 4 * 15:02d}" for n in range(96)]
    table = [["MPAN", "Date", *labels], [MPAN, "2025-07-14", *(kwh(n // 2 + 1) / 2 for n in range(96))]]
    assert rows(read(text(table), **WIDE)) == expected(MPAN, SUMMER)
    ends = "unit,start,end,kwh\nA,2026-01-13T17:00Z,2026-01-13T17:15Z,1\nA,2026-01-13T17:15Z,2026-01-13T17:30Z,2\n"
    assert by_clock(read(ends)) == {"17:00": 6_000}


@pytest.mark.parametrize(("apart", "given"), [(15, 1), (30, 1), (60, 30), (60, None), (1_440, None), (2, None)])
def test_energy_is_never_spread_over_the_wrong_time_and_no_option_is_offered_that_would(apart, given):
    with pytest.raises(Refusal, match=f"{apart:,} minutes apart") as refusal:
        read(series([3, 1, 4, 1, 5], minutes=apart), **SAID, minutes=given)
    assert "give --" not in str(refusal.value)


@pytest.mark.parametrize("apart", [5, 15, 30])
def test_the_mean_power_of_a_longer_time_is_not_read_as_one_minutes(apart):
    with pytest.raises(Refusal, match=f"{apart} minutes apart, but --minutes says 1"):
        read(series([3, 1, 4, 1], minutes=apart), **{**SAID, "quantity": Quantity.KW}, minutes=1)


@pytest.mark.parametrize(("stamp", "bad"), [("start", ["line 6", "line 7"]), ("end", ["line 7", "line 8"])])
def test_a_half_hour_that_is_split_in_two_is_bad_in_both_its_rows(stamp, bad):
    content = series([3, 1, 4, 1, 5]) + "2026-01-13 02:15,1\n2026-01-13 02:30,1\n"
    found = read(content, **{**SAID, "stamp": stamp})
    assert ([problem.place for problem in found.problems], found.readings) == (bad, 5)


def test_a_sensor_that_is_unavailable_gives_a_gap():
    assert by_clock(read(series([1, "unavailable", "unknown", 2]), **SAID)) == {"00:00": -2_000, "01:30": -4_000}


def test_heat_and_a_unit_of_pence_are_not_electricity():
    for content in (series([1, 2], heading="Heat output (kWh)"), series([1, 2], beside=["unit", "p", "p"])):
        with pytest.raises(Refusal, match="only electricity is read"):
            read(content, **SAID)


STEADY = ["3.6", "3.58", "3.61", "3.59"] * 4


@pytest.mark.parametrize(
    ("values", "heading", "stamp"),
    [
        ([10234.5, 10236], "Time", "start"),
        ([10234.5, 10234.5, 10236], "Start", "start"),
        ([812.4, 813], "End", "end"),
        (climbing("0", UNEVEN[:8]), "Time", "start"),
        (climbing("0", UNEVEN[:16]), "Start", "start"),
        (climbing("0", STEADY), "Start", "start"),
        (climbing("0", ["0.4"] * 47), "Time", "end"),
    ],
)
def test_a_total_of_two_rows_or_one_that_starts_from_nothing_is_refused(values, heading, stamp):
    with pytest.raises(Refusal, match="look like a running total"):
        read(series(values).replace("Time", heading), **{**SAID, "stamp": stamp})


@pytest.mark.parametrize("values", [range(1, 49), [1250.5, 1251], [1000, 1001, 0], climbing("0", UNEVEN[:8])])
def test_readings_that_say_when_they_start_may_climb_further(values):
    assert read(series(values).replace("Time", "Start"), **SAID).readings == len(values)


def test_of_a_fleets_two_readings_each_half_will_rise():
    lines = [
        [f"U{unit}", f"2026-01-13T{at}Z", 9_000 + (unit + n) % 2]
        for unit in range(6)
        for n, at in enumerate(STARTS[:2])
    ]
    assert read(text([["unit", "start", "kwh"], *lines])).readings == 12


@pytest.mark.parametrize("heading", ["unit", "Units", "UOM", "Unit of measure"])
@pytest.mark.parametrize("measure", ["V", "A", "kV", "bar", "pence"])
@pytest.mark.parametrize("given", [{}, {"columns": "3=ignore"}, {"columns": "3=measure"}])
def test_a_column_of_another_unit_of_measure_cannot_be_got_round(heading, measure, given):
    with pytest.raises(Refusal, match="only electricity is read"):
        read(series([1, 2], beside=[heading, measure, measure]), **{**SAID, "unit": None}, mpan=MPAN, **given)


@pytest.mark.parametrize("heading", ["Measure", "Sensor unit"])
def test_volts_are_noticed_under_a_heading_that_may_also_be_over_flags(heading):
    with pytest.raises(Refusal, match="only electricity is read"):
        read(series([1, 2], beside=[heading, "V", "V"]), **SAID)
    assert read(series([1, 2], beside=[heading, "A", "A"]), **SAID).readings == 2


def test_a_unit_of_measure_that_is_not_known_is_not_taken_for_electricity():
    found = read(series([1, 2, 3], beside=["UOM", "kWh", "furlongs", "kWh"]), **SAID, minutes=30)
    assert ([problem.place for problem in found.problems], found.readings) == (["line 3"], 2)
    with pytest.raises(Refusal, match="only electricity is read"):
        read(series([1, 2]).replace("Value\n", "Value\n,V\n"), **SAID)


@pytest.mark.parametrize(("heading", "unit"), [("kWh", None), ("Value", "V")])
def test_a_unit_may_have_a_symbol_for_its_ref(heading, unit):
    found = read(series([1, 2], heading=heading, beside=["unit", "V", "V"]), **{**SAID, "unit": unit})
    assert [own.ref for own in found.units] == ["V"]


def test_the_times_that_flags_leave_empty_are_listed_as_the_half_hours_that_would_be_stored():
    found = read(series([1, 2, 1, 3, 0, 0], minutes=15, beside=["Quality", *"AEAAMM"]), **SAID)
    [flagged] = found.flagged
    assert (flagged.ref, flagged.minutes, (flagged.starts % 1_440).tolist()) == ("A", 30, [0, 60])

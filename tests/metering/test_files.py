from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.core.calendar import LONDON, format_instant
from flexledger.core.errors import Refusal, TooLarge
from flexledger.core.power import Quantity
from flexledger.core.tables import columns, delimited
from flexledger.metering.files import Conventions, read_file, reader
from tests import shared
from tests.metering.samples import NOW, read, rows

OWN = "unit,start,kwh\nA,2026-01-13T17:00:00Z,-1.5\nA,2026-01-13T17:30:00Z,0.25\n"
EXPECTED = [("A", "2026-01-13T17:00:00Z", 30, -3_000), ("A", "2026-01-13T17:30:00Z", 30, 500)]
FOREIGN = {"unit": "A", "positive": "export", "stamp": "start", "timezone": ZoneInfo("UTC")}


@pytest.mark.parametrize(
    "content",
    [
        OWN,
        OWN.replace("\n", "\r\n"),
        OWN.replace("\n", "\r"),
        OWN.rstrip(),
        OWN.encode("utf-8-sig"),
        OWN.replace(",", "\t").encode("utf-16"),
        ("Relevé du compteur\n\n" + OWN).encode("cp1252"),
        "Date,13/01/2026\nSite,Depot\n,,\n" + OWN,
        "sep=;\n" + OWN.replace(",", ";").replace(".", ","),
        OWN.replace(",", "|"),
        OWN.replace(",", " , "),
        OWN.replace("\n", ",,\n") + ",,,,\n\n",
        OWN.upper(),
        OWN + "A,2026-01-13T18:00:00Z,\N{MINUS SIGN}\n",
        OWN.replace("\n", ",3" * 16 + "\n").replace(",3" * 16, "".join(f",cell {n}" for n in range(1, 17)), 1),
        OWN + "Total,,-1.25\n",
        OWN.replace("unit,start,kwh", 'unit,"Start\ntime","Export\n(kWh)"'),
        "".join('"' + line.replace(",", '","') + '"\n' for line in OWN.splitlines()),
        OWN.replace("A,", "\N{NO-BREAK SPACE}A\N{ZERO WIDTH SPACE},"),
        OWN.replace("-1.5", "(1.5)"),
        OWN.replace("-1.5", "1.5-"),
        OWN + "\ufeff" + OWN,
        OWN.replace("-1.5", "\N{MINUS SIGN}1.5").replace("0.25", "2.5E-1"),
        '"kWh","Unit","Start","note"\n"0,25","A","2026-01-13T17:30:00Z","a, b\nc"\n"-1,5","A","2026-01-13T17:00Z",""\n',
        "unit,end,kwh\nA,2026-01-13T18:30:00+01:00,-1.5\nA,2026-01-13 18:00:00.000 UTC,0.25\n",
        "unit,start,kw\nA,2026-01-13T17:00:00Z,-3\nA,2026-01-13T17:30:00Z,0.5\n",
    ],
)
def test_a_file_as_people_save_it_reads_as_the_clean_one_does(content):
    assert rows(read(content)) == EXPECTED


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%d-%b-%y %H:%M",
        "%a %d %B %Y %H:%M",
        "%b %d %Y %I:%M:%S %p",
        "%H:%M:%S %d/%m/%Y",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M",
    ],
)
def test_times_may_be_spelt_in_many_ways(spelling):
    first, second = (datetime(2026, 1, 13, 17, minute, tzinfo=UTC).strftime(spelling) for minute in (0, 30))
    assert rows(read(f"timestamp,kWh\n{first},-1.5\n{second},0.25\n", **FOREIGN)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "given"),
    [
        ("Date,Time,Energy (kWh)\n13/01/2026,17:00,-1.5\n13/01/2026,17:30,0.25", FOREIGN),
        ("time,value\n2026-01-13 17:00,-0.003\n2026-01-13 17:30,0.0005", {**FOREIGN, "quantity": Quantity.MW}),
        (
            "timestamp (UTC),importEnergy (kWh)\n2026-01-13 17:30,1.5\n2026-01-13 18:00,-0.25",
            {"unit": "A", "stamp": "end"},
        ),
        ("Date,Start Time,End Time,kWh\n2026-01-13,17:00,17:30,-1.5\n2026-01-13,17:30,18:00,0.25", FOREIGN),
        ("timestamp,value,unit\n2026-01-13 17:00,-1.5,kWh\n2026-01-13 17:30,0.25,kWh", FOREIGN),
        ("time,kwh,kw\n2026-01-13 17:00,9,-3\n2026-01-13 17:30,9,0.5", {**FOREIGN, "column": "kW"}),
        (
            "Consumption (kWh), Unit rate (p/kWh), Start, End\n"
            "1.5, 24, 2026-01-13T17:00:00Z, 2026-01-13T18:30:00+01:00\n-0.25, 24, 2026-01-13T17:30Z, 2026-01-13T18:00Z",
            {"unit": "A", "positive": "import"},
        ),
    ],
)
def test_other_layouts_need_only_what_they_do_not_say(content, given):
    assert rows(read(content, **given)) == EXPECTED


@pytest.mark.parametrize(
    ("heading", "watts"),
    [(h, 2_000) for h in ("KWH/hh (per half hour) ", "energy(kWh/hh)", "Kwh", "energyKWh", "EnergykWh", "total_kwh")]
    + [(h, 1_000) for h in ("KW", "Power [kW]", "avgKw", "kW (half hour mean)")]
    + [("MWH", 2_000_000), ("Output MW", 1_000_000)],
)
def test_the_measure_is_read_from_its_heading_in_any_case(heading, watts):
    assert rows(read(f"time,{heading}\n2026-01-13 17:00,1\n", **FOREIGN, minutes=30))[0][3] == watts


def test_midnight_may_be_24_00_or_a_bare_date():
    found = read("time,kwh\n2026-01-31 23:30,1\n2026-01-31 24:00,2\n2026-02-01,2\n", **{**FOREIGN, "stamp": "end"})
    assert ([row[1] for row in rows(found)], found.repeats) == (["2026-01-31T23:00:00Z", "2026-01-31T23:30:00Z"], 1)


def test_a_file_that_says_nothing_is_refused_naming_every_option():
    with pytest.raises(Refusal) as refusal:
        read("timestamp,value\n01/02/2026 17:00,1\n")
    for option in ("--unit", "--quantity", "--positive", "--stamp", "--timezone", "--dates"):
        assert option in str(refusal.value)
    assert all(problem.place.endswith("meter.csv") for problem in refusal.value.problems)


@pytest.mark.parametrize(
    ("content", "given", "message"),
    [
        ("", {}, "is empty"),
        ("unit,start,kw\n\n", {}, "has a header but no rows"),
        ("A,2026-01-13T17:00:00Z,1\n", {}, "has no header"),
        ("A,2026-01-13T16:30:00Z,1\n" + OWN, {}, "line 1: is a reading, but the header is on line 2"),
        (b"PK\x03\x04", {}, "is not an xlsx workbook"),
        (b"\x01\x02\x00\x03\x04", {}, "is not a text file"),
        (OWN.replace("Z", ""), {}, "give --timezone"),
        (OWN, {"quantity": Quantity.KW}, "'kwh' in the file says kwh, but --quantity says kw"),
        (OWN, {"stamp": "end"}, "says start, but --stamp says end"),
        (
            "time,Power (W)\n2026-01-13 17:00,1\n",
            {**FOREIGN, "quantity": Quantity.KW},
            "says w, but --quantity says kw",
        ),
        ("time,kW/h\n2026-01-13 17:00,1\n", FOREIGN, "give --quantity"),
        ("unit,start,kW (import is negative)\nA,2026-01-13T17:00Z,1\n", {}, "give --positive"),
        ("unit,start,Export (-) kW\nA,2026-01-13T17:00Z,1\n", {}, "give --positive"),
        ("unit,Start (GMT/BST),kw\nA,2026-01-13 17:00,1\n", {}, "give --timezone"),
        ("unit,Start (UTC+01:00),kw\nA,2026-01-13 17:00,1\n", {}, "give --timezone"),
        ('unit,start,kw\nA,2026-01-13T17:00Z,12.345\nA,2026-01-13T17:01Z,"12,5"\n', {}, "give --decimal"),
        ("unit,start,baseline_kw,metered,x\nA,2026-01-13T17:00Z,1,2,3\n", {}, "give --column"),
        ("time,value,Read Type\n2026-01-13 17:00,1,Active Import Interval (kW)\n", FOREIGN, "says import, but"),
        ("time,Cumulative kWh\n2026-01-13 17:00,1\n", FOREIGN, "is a running total"),
        ("time,boiler kwh,lights kwh\n2026-01-13 17:00,1,2\n", FOREIGN, "give --column"),
        ("time,kwh\n2026-01-13 17:00,1\n", FOREIGN, "give --minutes"),
        ("unit,start,kwh\n" + "".join(f"A,2026-01-13T0{h}:00Z,1\n" for h in range(5)), {}, "60 minutes apart"),
        ("time,kwh\n13/01/2026 17:00,1\n01/14/2026 17:00,1\n", FOREIGN, "dates in both orders"),
        ("time,kwh\n13/01/26 17:00,1\n", FOREIGN, "two-digit years"),
        ('unit,start,kw\nA,2026-01-13T17:00Z,"1,234"\n', {}, "give --decimal"),
        ("unit;start;kw\nA;2026-01-13T17:00Z;1.234\n", {}, "give --decimal"),
        ("unit;start;kw\nA;2026-01-13T17:00Z;1,5\nA;2026-01-13T17:01Z;1.5\n", {}, "both decimal marks"),
        ('unit,start,kw,note\nA,2026-01-13T17:00Z,1,"x\nA,2026-01-13T17:01Z,1,y\n', {}, "line 2: is not valid CSV"),
    ],
)
def test_a_file_that_could_be_read_only_by_guessing_is_refused(content, given, message):
    with pytest.raises(Refusal) as refusal:
        read(content, **given)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "decimal", "watts"),
    [
        ("1,234", "comma", 1_234),
        ("1,234", "point", 1_234_000),
        ("1,234.5", None, 1_234_500),
        ("1.234,5", None, 1_234_500),
    ],
)
def test_separators_in_numbers_are_proved_or_given(text, decimal, watts):
    assert rows(read(f"unit;start;kw\nA;2026-01-13T17:00Z;{text}\n", decimal=decimal))[0][3] == watts


def test_bad_rows_are_listed_by_line_and_the_good_ones_are_kept():
    bad = {
        "A,2026-01-13T18:00:00Z,lots": "the value 'lots' is not a decimal number",
        "A,2026-01-13T18:30:00Z,1e30": "is beyond the limit",
        "A,2026-02-30T18:00:00Z,1": "does not exist",
        "A,soon,1": "is not a date and time",
        "A,2026-01-13T19:00:30Z,1": "is not on a whole minute",
        "A,2026-01-13T19:10:00Z,1": "off the half hour",
        "A,2027-01-13T19:00:00Z,1": "is in the future",
        "A,2026-01-13T20:00:00Z": "fewer cells",
        "A,2026-01-13T20:30:00Z,1,5": "more cells",
        "=A,2026-01-13T21:00:00Z,1": "is not a ref",
        "A,2026-01-13T21:30:00Z,1": "has a different value at line 16",
        "A,2026-01-13T21:30:00Z,2": "has a different value at line 15",
    }
    found = read(OWN + "\n" + "\n".join(bad))
    assert [problem.place for problem in found.problems] == [f"line {line}" for line in range(5, 17)]
    for problem, cause in zip(found.problems, bad.values(), strict=True):
        assert cause in problem.cause
    assert (found.readings, found.bad_rows) == (2, 12)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Date,End time,kWh\n2026-01-05,23:30,1\n2026-01-05,00:00,1\n2026-01-06,00:30,1", "write 24:00"),
        ("Date,End time,kWh\n2026-01-05,17:30,1\n2026-01-05,,1\n2026-01-05,18:00,1", "has no time of day"),
        ("end,kwh,flag\n2026-01-05 17:00,1,A\n2026-01-05 17:30,-1,250,\n2026-01-05 18:00,1,A", "more cells"),
        ("end,minutes,kwh\n2026-01-05 17:00,30,1\n2026-01-05 18:00,60,1\n2026-01-05 18:30,30,1", "lasts '60' minutes"),
    ],
)
def test_a_row_that_could_be_misread_is_bad(content, cause):
    [problem] = read(content, **{**FOREIGN, "stamp": "end"}, minutes=30).problems
    assert problem.place == "line 3"
    assert cause in problem.cause


def test_an_end_time_of_midnight_may_share_its_starts_date():
    assert rows(read("Date,Start time,End time,kWh\n2026-01-05,23:30,00:00,1", **FOREIGN)) == [
        ("A", "2026-01-05T23:30:00Z", 30, 2_000)
    ]


def test_a_gap_is_no_reading_and_never_zero():
    gaps = "".join(
        f"A,2026-01-{20 + i * 2 // 3}T0{i}:00:00Z,{gap}\n" for i, gap in enumerate(["", "?", "Null", "NaN", "#N/A"])
    )
    found = read(OWN + gaps)
    assert (rows(found), found.gaps) == (EXPECTED, 5)


def test_one_file_may_hold_minute_and_half_hourly_units():
    found = read(OWN + "0-first,2026-01-13T17:01:00Z,1\n0-first,2026-01-13T17:00:00Z,2\n")
    assert rows(found) == [
        ("0-first", "2026-01-13T17:00:00Z", 1, 120_000),
        ("0-first", "2026-01-13T17:01:00Z", 1, 60_000),
        *EXPECTED,
    ]


@pytest.mark.parametrize("day", [datetime(2025, 10, 25, 22, tzinfo=UTC), datetime(2025, 3, 29, 22, tzinfo=UTC)])
@pytest.mark.parametrize("minutes", [1, 30])
@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("direction", [1, -1])
def test_clock_times_are_placed_across_both_changes_of_the_clocks(day, minutes, stamp, direction):
    step = timedelta(minutes=minutes)
    starts = [day + step * i for i in range(360 // minutes)]
    clock = [(start + step * (stamp == "end")).astimezone(LONDON) for start in starts]
    lines = [f"{unit},{at:%Y-%m-%d %H:%M},{i}" for i, at in enumerate(clock) for unit in "AB"][::direction]
    found = read(f"unit,{stamp},kw\n" + "\n".join(lines), timezone=LONDON)
    assert rows(found) == [
        (u, f"{at:%Y-%m-%dT%H:%M:%SZ}", minutes, i * 1000) for u in "AB" for i, at in enumerate(starts)
    ]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (["03-30 00:30", "03-30 01:00", "03-30 02:00"], "does not exist in Europe/London"),
        (["10-26 00:30", "10-26 01:00", "10-26 02:00"], "came twice"),
        (["10-26 00:30", "10-26 01:00", "10-26 01:00", "10-26 01:30", "10-26 01:30", "10-26 02:00"], "came twice"),
    ],
)
def test_a_clock_time_that_cannot_be_placed_is_a_bad_row(times, cause):
    found = read("unit,start,kwh\n" + "".join(f"A,2025-{at},1\n" for at in times), timezone=LONDON, minutes=30)
    assert (found.problems[0].place, found.readings) == ("line 3", 2)
    assert cause in found.problems[0].cause


@pytest.mark.parametrize("quoted", [False, True])
def test_line_numbers_hold_across_blocks_and_progress_is_reported(tmp_path, monkeypatch, quoted):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 500)
    monkeypatch.setattr(columns, "_MOST_TIMES", 300)
    note = '"two\nlines"' if quoted else "one line"
    lines = [f"A,{format_instant(29_000_000 + i)},{'x' if i == 900 else i},{note}" for i in range(1_000)]
    (tmp_path / "a.csv").write_text("unit,start,kw,note\n" + "\n".join(lines))
    reports = []
    found = read_file(tmp_path / "a.csv", Conventions(), now=NOW, progress=lambda *report: reports.append(report))
    assert (found.readings, found.problems[0].place) == (999, "line 1802" if quoted else "line 902")
    assert (found.units[0].starts - 29_000_000 == found.units[0].watts // 1_000).all()
    assert reports[0][0] < reports[-1][0] == reports[-1][1]


def test_a_stray_quote_in_the_header_never_swallows_readings():
    content = OWN.replace("kwh\n", 'kwh,"note\n').replace("-1.5", '-1.5,x"').replace("0.25", "0.25,y")
    found = read(content)
    assert found.readings + found.bad_rows == 2


def test_a_short_row_and_a_long_one_do_not_cancel_out():
    found = read(OWN + "A,2026-01-13T18:00:00Z\nA,2026-01-13T18:30:00Z,1,5\n")
    assert [problem.place for problem in found.problems] == ["line 4", "line 5"]


def test_messages_use_the_name_that_the_uploader_knows(tmp_path):
    (tmp_path / "tmp1234").write_text("")
    with pytest.raises(Refusal, match=r"^january\.csv: is empty"):
        read_file(tmp_path / "tmp1234", Conventions(), now=NOW, name="january.csv")


def test_too_many_lines_are_refused_before_any_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_ROWS", 100)
    (tmp_path / "a.csv").write_text(OWN * 100)
    with pytest.raises(TooLarge, match="limit of 100 rows"):
        read_file(tmp_path / "a.csv", Conventions(), now=NOW, progress=lambda *_: pytest.fail("rows were parsed"))


def test_a_file_past_a_limit_is_refused(monkeypatch):
    with pytest.raises(TooLarge, match="line longer than"):
        read("x" * 100_000)
    monkeypatch.setattr(reader, "MAX_ROWS", 1)
    with pytest.raises(TooLarge, match="more than the limit of 1 rows"):
        read(OWN)


@given(
    st.lists(
        st.tuples(
            st.integers(0, len(OWN)), st.integers(0, 9), st.text('",;\t\n\r\0 -+.:/0139eTZ\x1f\xa0٣', max_size=4)
        ),
        max_size=4,
    )
)
@settings(max_examples=400)
def test_a_mangled_file_is_read_or_refused_and_every_row_is_accounted_for(edits):
    text = OWN
    for at, removed, inserted in edits:
        text = text[:at] + inserted + text[at + removed :]
    try:
        found = read(text, timezone=LONDON)
    except Refusal:
        return
    assert found.repeats >= 0
    assert 0 < found.readings + found.gaps + found.repeats + found.bad_rows < len(text.splitlines())


@pytest.mark.parametrize(
    ("name", "given", "readings", "repeats", "gaps"),
    [
        ("london-2013/MAC000002.csv", {}, 17_520, 0, 0),
        ("london-2013/UKPN-LCL-smartmeter-sample.csv", {}, 17_445, 12, 1),
        ("london-2013/MAC000005.csv", {}, 17_519, 0, 0),
        ("uci/household_1min_kw_2007-03_to_05.csv", {"unit": "A", "stamp": "start"}, 132_480 - 3_724, 0, 3_724),
    ],
)
def test_real_meter_files_load_with_their_known_counts(name, given, readings, repeats, gaps):
    conventions = Conventions(**{"positive": "import", "stamp": "end", "timezone": ZoneInfo("UTC"), **given})
    found = read_file(shared.data(name), conventions, now=NOW)
    assert (found.readings, found.repeats, found.gaps, found.bad_rows) == (readings, repeats, gaps, 0)
    if "sample" in name:
        assert found.units[0].watts.sum() == -3_645_714 * 2

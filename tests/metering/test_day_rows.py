"""Files with one day a row, above all on the days when the clocks change."""

import pytest

from flexledger.core.errors import Refusal
from tests.metering.samples import (
    AUTUMN,
    ENDS,
    GMT,
    MPAN,
    SPRING,
    STARTS,
    SUMMER,
    WIDE,
    WINTER,
    expected,
    kwh,
    read,
    rows,
    text,
)

V = [kwh(n) for n in range(1, 51)]
DATES = {SUMMER: "2025-07-14", WINTER: "2025-01-14", SPRING: "2025-03-30", AUTUMN: "2025-10-26"}
NUMBERS = list(range(1, 51))
REPEATED_STARTS = [*STARTS[:4], *STARTS[2:]]


def one_day(labels, day, values, **given):
    return read(text([["MPAN", "Date", *labels], [MPAN, DATES[day], *values]]), **{**WIDE, **given})


@pytest.mark.parametrize(
    ("labels", "day", "values"),
    [
        (STARTS, SPRING, [*V[:2], "", "", *V[2:46]]),
        (STARTS, SPRING, [*V[:2], 0, 0, *V[2:46]]),
        (STARTS, SPRING, [*V[:46], "", ""]),
        (ENDS, SPRING, [*V[:2], "", "", *V[2:46]]),
        (ENDS, SPRING, [V[0], 0, 0, *V[1:46]]),
        (REPEATED_STARTS, AUTUMN, V),
        ([*STARTS, "01:00", "01:30"], AUTUMN, [*V[:4], *V[6:], *V[4:6]]),
        ([*ENDS[:3], *ENDS[1:]], AUTUMN, V),
        ([*ENDS[:4], *ENDS[2:]], AUTUMN, V),
        (REPEATED_STARTS, SUMMER, [*V[:4], "", "", *V[4:48]]),
        (REPEATED_STARTS, SUMMER, [*V[:48], "", ""]),
        ([*ENDS[:-1], "24:00"], SUMMER, V[:48]),
        ([f"{a}-{b}" for a, b in zip(STARTS, ENDS, strict=True)], SUMMER, V[:48]),
        ([f"kWh {start}:00" for start in STARTS], SUMMER, V[:48]),
        (NUMBERS, SUMMER, V[:48]),
        (NUMBERS, SPRING, [*V[:46], 0, 0, 0, 0]),
        (NUMBERS[::-1], AUTUMN, V[::-1]),
        ([*NUMBERS, "Total"], SUMMER, [*V[:48], 147]),
        ([c for n in NUMBERS for c in (f"kWh_{n}", f"Status_{n}")], AUTUMN, [c for v in V for c in (v, "A")]),
        ([f"{way} {n}" for way in ("Import", "Export") for n in NUMBERS], AUTUMN, [v + 1 for v in V] + [1] * 50),
    ],
)
def test_a_row_is_placed_by_its_labels_or_by_the_length_of_its_day(labels, day, values):
    found = one_day(labels, day, values)
    assert (rows(found), found.gaps, found.repeats) == (expected(MPAN, day), 0, 0)


@pytest.mark.parametrize("labels", [STARTS, ENDS, NUMBERS[:48]])
def test_a_day_in_utc_always_has_48_half_hours(labels):
    found = rows(one_day(labels, AUTUMN, V[:48], timezone=GMT))
    assert (len(found), found[0][1], found[-1][1]) == (48, "2025-10-26T00:00:00Z", "2025-10-26T23:30:00Z")


@pytest.mark.parametrize(
    ("labels", "day", "values", "columns", "cause"),
    [
        (NUMBERS[:48], SPRING, V[:48], ["47", "48"], "which has 46 half hours"),
        (NUMBERS, SUMMER, [*V[:48], 147, ""], ["49"], "period 49 does not exist"),
        (STARTS, SPRING, V[:48], ["01:00", "01:30"], "does not exist on '2025-03-30' in Europe/London"),
        (STARTS, AUTUMN, V[:48], ["01:00", "01:30"], "came twice"),
        (ENDS, SPRING, [*V[:2], "", *V[2:47]], ["01:00", "02:00"], "has a different value at line 2, column"),
        (ENDS, WINTER, [*V[:47], "lots"], ["00:00"], "'lots' is not a decimal number"),
    ],
)
def test_a_bad_value_is_named_by_line_and_column(labels, day, values, columns, cause):
    found = one_day(labels, day, values)
    assert [problem.place for problem in found.problems] == [f"line 2, column '{column}'" for column in columns]
    assert all(cause in problem.cause for problem in found.problems)


@pytest.mark.parametrize(
    ("labels", "day", "values", "cause"),
    [
        (STARTS, SUMMER, V[:47], "fewer cells"),
        (STARTS, SUMMER, V, "more cells"),
        (NUMBERS, AUTUMN, V[:48], "fewer cells"),
        ([*NUMBERS[:48], "Total"], SUMMER, V[:48], "fewer cells"),
        ([*NUMBERS[:48], "Total"], AUTUMN, V, "more cells"),
        (STARTS, SPRING, [*V[:9], "", *V[10:46], "", ""], "may not follow the labels"),
    ],
)
def test_a_row_that_may_have_slipped_is_bad_as_a_whole_and_listed_once(labels, day, values, cause):
    found = one_day(labels, day, values)
    assert (found.readings, found.bad_rows, [problem.place for problem in found.problems]) == (0, 1, ["line 2"])
    assert cause in found.problems[0].cause


@pytest.mark.parametrize("day", [WINTER, SPRING, AUTUMN])
def test_numbered_half_hours_need_no_time_zone_where_the_file_shows_it_or_it_makes_no_difference(day):
    assert rows(one_day(NUMBERS, day, V[: day[1]], timezone=None)) == expected(MPAN, day)


def test_an_autumn_row_with_no_room_for_its_last_hour_gets_a_note():
    assert "has 50 half hours" in one_day(NUMBERS[:48], AUTUMN, V[:48]).notes[0]


def test_a_blank_in_a_row_is_a_gap():
    found = one_day(NUMBERS, SUMMER, ["?", *V[1:47], "", "", ""])
    assert (rows(found), found.gaps) == (expected(MPAN, SUMMER)[1:47], 2)


@pytest.mark.parametrize(
    ("labels", "given", "message"),
    [
        (NUMBERS[:24], {}, "24 columns numbered from 1 to 24"),
        (list(range(48)), {}, "numbered from 0 to 47"),
        (STARTS[::2], {}, "columns of 60 minutes"),
        ([*STARTS, "24:00"], {}, "both 00:00 and 24:00"),
        ([*STARTS, "17:00"], {}, "more than one column labelled 17:00"),
        (STARTS[::-1], {}, "give --stamp"),
        ([*STARTS[:34], "17;00", *STARTS[35:]], {}, "numbers under '17;00', among a day's readings"),
        (STARTS, {"stamp": "end"}, "says start, but --stamp says end"),
        ([f"{name}{n}" for name in "AB" for n in NUMBERS], {}, "give --column"),
    ],
)
def test_labels_that_could_be_read_only_by_guessing_are_refused(labels, given, message):
    with pytest.raises(Refusal, match=message):
        one_day(labels, SUMMER, [1] * len(labels), **given)

"""A list is read a column at a time where it can be. That must never change what is read, or what is refused."""

import json

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from flexledger.core.calendar import format_instant, from_minute, parse_instant
from flexledger.core.documents import parse_body
from flexledger.metering import posted
from flexledger.metering.posted_columns import ERROR_CODES, instants_of
from flexledger.metering.submission import Screen

START = parse_instant("2023-07-03T16:00:00Z")
GOOD = {"unit": "a", "start": "2023-07-03T16:00:00Z", "kw": "1.5", "minutes": 1}
ODD = {
    "unit": ["", " a ", "A", "a/b", 7, None, ["a"]],
    "start": [
        *("2023-07-03T16:00:01Z", "2023-07-03T16:00:00.001Z", "2023-07-03T16:00:00", "2023-02-30T16:00:00Z"),
        *("1970-12-31T23:59:00-01:00", "2200-01-01T00:30:00+01:00", "2023-07-03T24:00:00Z", "2023-07-03t16:00z"),
        *("2023-07-03T17:00:00.000+01:00", "2023-07-03T16:00Z\n2023-07-03T16:00Z", 5, None),
        *("2023-07-03T16:00:00z", "2023-07-03 16:01:00Z", "0000-07-03T16:00:00Z", "2023-07-03T16:60:00Z"),
    ],
    "kw": ["", "1\n2", "1_0", "NaN", "1e3", " 1", "٣", "100000000.001", "-0.0005", "9" * 30, True, None, 2, 2.5, [1]],
    "minutes": [True, 30, 1.0, "1", 2, None],
    "mw": ["1"],
}


def both_ways(body):
    """By column, which may decline; and by item, with the number that it refuses."""
    items = parse_body(body.encode())
    screen = Screen(len(items), str)
    by_column, (refs, rows) = posted._read_by_column(body.encode()), posted._read_by_item(items, screen)
    return by_column and (by_column[0], by_column[1].tolist(), 0), (refs, rows.tolist(), screen.rejected)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.none() | st.decimals(-(10**6), 10**6, places=5).map(str), min_size=2, max_size=6).filter(any),
    st.sampled_from(["start", "end"]),
    st.sampled_from([{"kw": 0}, {"kwh": 0}, {"kw": 0, "minutes": 30}]),
)
@example(["0.0005", "-0.0005", "0.00049", "2.0025"], "start", {"kw": 0})
def test_usual_readings_are_read_by_column_exactly_as_by_item(values, edge, form):
    items = [
        {"unit": f"u{index % 2}", edge: format_instant(START + 30 * index), **form, next(iter(form)): value}
        for index, value in enumerate(values)
    ]
    assume(not any(str(code) in (value or "").replace(".", "") for value in values for code in ERROR_CODES))
    by_column, by_item = both_ways(json.dumps(items))
    assert by_column == by_item


@pytest.mark.parametrize("name", ODD)
def test_an_odd_value_is_left_to_the_reader_of_items_or_read_the_same(name):
    for value in ODD[name]:
        by_column, by_item = both_ways(json.dumps([GOOD, GOOD | {name: value}]))
        assert by_column in (None, by_item), value


@pytest.mark.parametrize(
    "clock",
    [
        *("2023-02-29T16:00", "2100-02-29T16:00", "2023-04-31T16:00", "2023-07-00T16:00"),
        *("2023-00-03T16:00", "2023-13-03T16:00", "2023-07-03T25:00", "2023-07-03T16:60"),
    ],
)
def test_an_impossible_time_in_a_long_list_is_refused_by_its_place(clock):
    items = [GOOD | {"start": format_instant(START + index)} for index in range(600)]
    items[550]["start"] = f"{clock}:00Z"
    submission = posted.read_body(json.dumps(items).encode(), now=from_minute(START + 600))
    assert (submission.readings, [problem.place for problem in submission.problems]) == (599, ["[550]"])


def test_times_across_the_whole_calendar_are_read_by_column():
    minutes = [*range(parse_instant("1971-01-01T00:00Z"), parse_instant("2199-12-31T23:59Z"), 40_009)]
    minutes += map(parse_instant, ["2000-02-29T23:59Z", "2024-02-29T00:00Z", "2199-12-31T23:59Z"])
    assert instants_of(list(map(format_instant, minutes))).tolist() == minutes


def test_numbers_and_offsets_are_read_by_column():
    item = '{{"unit": "a", "start": "2023-07-03T{}:00.000+01:00", "kw": {}}}'.format
    by_column, by_item = both_ways(f"[{item('17:00', '-1.0005')}, {item('17:01', '20')}, {item('17:02', '0.1')}]")
    assert by_column == by_item == (["a"], [[0] * 3, [START, START + 1, START + 2], [1] * 3, [-1_001, 20_000, 100]], 0)


def test_a_field_that_is_given_twice_or_swapped_for_another_is_still_refused():
    good = json.dumps(GOOD)
    for bad in (good[:-1] + ', "kw": "2"}', good.replace("minutes", "minute"), "[1, 2, 3, 4]"):
        by_column, (_, _, refused) = both_ways(f"[{good}, {bad}]")
        assert (by_column, refused) == (None, 1)

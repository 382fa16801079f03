import json
from fractions import Fraction
from pathlib import Path

import pytest

from flexledger.rules.formats.case import read_case
from flexledger.rules.payments.result import MissingBaseline
from flexledger.rules.payments.settling import settle, settle_many, working
from tests.rules.documents import END, START, case, event, result, run, unit, window

WORKED = [
    pytest.param(item, id=item["title"])
    for path in sorted((Path(__file__).parents[1] / "cases").glob("settle-*.json"))
    for item in json.loads(path.read_text())["cases"]
]

# ENA table 4: the payment percentage for each delivery percentage from 100 down to 50.
# fmt: off
TABLE_4 = dict(zip(range(100, 49, -1), [
    100, 100, 100, 100, 100, 100, 92, 89, 86, 83,
    80, 77, 74, 71, 68, 65, 62, 59, 56, 53,
    50, 47, 44, 41, 38, 35, 32, 29, 26, 23,
    20, 17, 14, 11, 8, 5, 2, 0, 0, 0,
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
    0,
], strict=True))
# fmt: on


@pytest.mark.parametrize("item", WORKED)
def test_a_worked_example_pays_its_published_answer(item):
    paid = result(item["case"])
    assert {name: paid[name] for name in item["expect"]} == item["expect"]


@pytest.mark.parametrize(("delivery", "payment"), TABLE_4.items())
def test_each_row_of_ena_table_4_holds_in_every_scheme(delivery, payment):
    units = [unit(metered=run(f"{delivery}e-2"))]
    assert result(case(scheme="elexon-2026", units=units))["total"] == f"{payment}.00"
    assert result(case(scheme="peak-reduction", units=units))["total"] == f"{payment}.00"
    assert Fraction(result(case(units=units))["total"]) == Fraction(delivery * payment, 100)


def test_one_watt_below_the_knee_is_tapered():
    line = result(case(scheme="elexon-2026", units=[unit(metered=run("0.949999"))]))["lines"][0]
    assert (line["multiplier"], line["amount"], line["exact_amount"]) == ("0.949997", "95.00", "949997/10000")


def test_squares_that_overflow_int64_are_still_exact():
    # 2,000 MW dispatched and 90% delivered: 100 × 2,000 × 0.9 × 0.8.
    document = case(events=[event(dispatched_mw="2000")], units=[unit(metered=run("1800"))])
    assert result(document)["total"] == "144000.00"


def test_the_largest_group_at_the_largest_power_for_the_longest_event_does_not_overflow():
    start, minutes = "2023-06-30T23:00:00Z", 31 * 1440
    document = case(
        parameters={"multiplier": "0.0001", "grace_factor": "0"},
        scheme="elexon-2026",
        events=[event(start=start, end="2023-07-31T23:00:00Z", dispatched_mw="100000", price="1")],
        units=[
            unit(f"u{i}", run("100000", minutes=minutes, start=start), run("-100000", minutes=minutes, start=start))
            for i in range(1000)
        ],
    )
    # Delivery is −2,000, so the multiplier is 1 − 0.0001 × 2,001 = 0.7999, for 744 hours of 100,000 MW at £1.
    assert result(document)["total"] == "59512560.00"


def test_each_line_is_rounded_once_and_the_total_is_their_sum():
    half_a_penny = [
        event(end="2023-07-03T16:01:00Z", price="0.3"),
        event(start="2023-07-03T16:01:00Z", end="2023-07-03T16:02:00Z", price="0.3"),
    ]
    paid = result(case(events=half_a_penny))
    assert [line["exact_amount"] for line in paid["lines"]] == ["1/200", "1/200"]
    assert paid["total"] == "0.02"


def test_an_event_belongs_wholly_to_the_london_month_in_which_it_starts():
    start = "2023-07-31T22:30:00Z"
    late = {
        "events": [event(start=start, end="2023-07-31T23:30:00Z")],
        "units": [unit("A", run("0", start=start), run("1", start=start))],
    }
    assert result(case(**late))["total"] == "100.00"
    assert result(case(**late, month="2023-08"))["lines"] == []


def test_a_gap_in_the_whole_group_is_counted_and_needs_no_review():
    paid = result(case(units=[unit(metered=run("1", None, minutes=30))]))
    assert (paid["total"], paid["missing_minutes"], paid["needs_review"]) == ("50.00", 30, False)


def test_a_gap_in_part_of_a_group_needs_review():
    paid = result(case(units=[unit("A", metered=run("1")), unit("B", run("-5"), run("-5", None, minutes=30))]))
    assert (paid["total"], paid["missing_minutes"], paid["needs_review"]) == ("100.00", 30, True)


def test_any_gap_under_peak_reduction_needs_review():
    assert result(case(scheme="peak-reduction", units=[unit(metered=run("1", None, minutes=30))]))["needs_review"]


def test_peak_reduction_pays_no_availability():
    assert result(case(scheme="peak-reduction", availability=[window()]))["availability"] == "0.00"


def test_a_notice_costs_every_period_that_it_touches_and_overlapping_notices_cost_once():
    notices = [{"start": "2023-07-03T16:10:00Z", "end": "2023-07-03T16:11:00Z"}] * 2
    paid = result(case(availability=[window()], unavailable=notices, parameters={"availability_minutes": 30}))
    assert (paid["availability"], paid["lines"][0]["unavailable_minutes"]) == ("5.00", 30)


def test_a_missing_baseline_is_refused_by_unit_and_minute():
    with pytest.raises(MissingBaseline, match=r"unit B .* 30 of the dispatched minutes, starting at 2023-07-03T16:30"):
        settle(read_case(case(units=[unit("A"), unit("B", run("0", minutes=30))])))


def test_a_missing_baseline_stops_no_other_case_of_a_batch():
    good, bad = read_case(case()), read_case(case(units=[unit(baseline=[])]))
    outcomes = settle_many([good, bad, good, good, bad])
    assert [getattr(outcome, "total_pence", None) for outcome in outcomes] == [10_000, None, 10_000, 10_000, None]


def test_a_batch_longer_than_one_pass_keeps_every_case_in_order():
    cases = [read_case(case(events=[event(price=str(price))])) for price in range(600)]
    assert [outcome.total_pence for outcome in settle_many(cases)] == [price * 100 for price in range(600)]


def test_the_working_shows_each_minute_of_ena_table_3():
    document = case(
        events=[event(end="2023-07-03T16:02:00Z", dispatched_mw="5", price="25")],
        units=[unit("A", run("-5"), run("-0.712", minutes=1))],
    )
    parsed = read_case(document)
    first, second = working(parsed, settle(parsed).lines()[0])
    assert first == {
        "start": START,
        "baseline_mw": "-5",
        "metered_mw": "-0.712",
        "delivery": "0.8576",
        "multiplier": "0.6728",
        "share": "0.576993",
        "amount": "1.202069",
        "missing": [],
    }
    assert (second["metered_mw"], second["amount"], second["missing"]) == ("-5", "0", ["A"])


def test_the_working_of_availability_shows_each_window_and_the_factor():
    parsed = read_case(case(availability=[window()], units=[unit(metered=run("0.8"))]))
    [row] = working(parsed, settle(parsed).lines()[0])
    assert (row["end"], row["before_factor"], row["factor"], row["amount"]) == (END, "10", "0.8", "8")


def test_the_working_of_peak_reduction_marks_the_two_peaks():
    units = [unit("A", run("-3", "-2", minutes=30), run("-1", "-2.1", minutes=30))]
    parsed = read_case(case(scheme="peak-reduction", units=units))
    rows = working(parsed, settle(parsed).lines()[0])
    assert [(row["is_baseline_peak"], row["is_metered_peak"]) for row in rows] == [(True, False), (False, True)]

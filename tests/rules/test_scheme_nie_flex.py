import pytest

from flexledger.core.calendar import Month, format_instant
from flexledger.core.errors import InvalidInput
from flexledger.rules import schemes
from flexledger.rules.formats import display
from flexledger.rules.formats.case import read_case
from flexledger.rules.formats.result import write_line
from flexledger.rules.payments.result import MissingBaseline
from flexledger.rules.payments.settling import settle, working
from tests.rules.documents import END, START, case, event, result, run, unit, window

HALF_PAST = "2023-07-03T16:30:00Z"


def nie(*mw, **changes):
    return case(scheme="nie-flex", units=[unit(metered=run(*mw, minutes=60 // len(mw)))], **changes)


def after(deliveries, *, baselines=None, **changes):
    """£300 of availability on Monday 3 July, after an hour of 1 MW on each of these dates."""
    starts = {day: f"2023-{day}T16:00:00Z" for day in deliveries}
    baseline = [piece for day in (starts if baselines is None else baselines) for piece in run("0", start=starts[day])]
    metered = [piece for day, mw in deliveries.items() for piece in run(mw, start=starts[day])]
    return {
        "scheme": "nie-flex",
        "month": "2023-07",
        "availability": [window(price="300")],
        "events": [event(start=start, end=start.replace("T16", "T17")) for start in starts.values()],
        "units": [unit("A", baseline, metered)],
        **changes,
    }


@pytest.mark.parametrize(
    ("mw", "factor"),
    [("0.9", "1"), ("0.899999", "0.8"), ("0.8", "0.8"), ("0.799999", "0.7"), ("0.6", "0.6"), ("0.599999", "0")],
)
def test_each_tier_of_table_9_starts_at_its_own_edge(mw, factor):
    assert result(nie(mw))["lines"][0]["event_factor"] == factor


def test_a_minute_may_be_negative_but_an_event_may_not():
    assert [result(nie("1", mw))["total"] for mw in ("-0.5", "-3")] == ["25.00", "0.00"]


@pytest.mark.parametrize(
    ("month", "first", "last"),
    [
        ("2021-10", "2021-09-25T23:00:00Z", "2021-10-30T23:00:00Z"),
        ("2021-11", "2021-10-30T23:00:00Z", "2021-11-28T00:00:00Z"),
        ("2021-07", "2021-06-26T23:00:00Z", "2021-07-31T23:00:00Z"),
    ],
)
def test_a_month_pays_for_the_london_weeks_that_end_in_it(month, first, last):
    scheme = schemes.named("nie-flex")
    paid = scheme.scope(Month.parse(month), scheme.defaults()).paid
    assert (format_instant(paid.start), format_instant(paid.end)) == (first, last)


def test_a_window_is_cut_into_a_line_for_each_week_and_the_clocks_lengthen_one():
    always = window(start="2021-10-01T00:00:00Z", end="2022-01-01T00:00:00Z", price="1")
    paid = result({"scheme": "nie-flex", "month": "2021-11", "availability": [always]})
    assert [line["amount"] for line in paid["lines"]] == ["169.00", "168.00", "168.00", "168.00"]


def test_history_reaches_back_ten_weeks_and_no_further():
    # Only the oldest weighted week, worth 0.2 / 3, can borrow that far, and it borrows half its factor.
    assert [result(after({day: "0"}))["availability"] for day in ("04-23", "04-22")] == ["290.00", "300.00"]


def test_history_that_no_factor_uses_needs_no_baseline():
    deliveries = {"05-15": "0", "05-22": "1", "05-29": "1"}
    assert result(after(deliveries, baselines=["05-22", "05-29"]))["availability"] == "300.00"
    with pytest.raises(MissingBaseline, match="2023-05-22"):
        result(after(deliveries, baselines=["05-15", "05-29"]))


def test_any_gap_needs_review_even_in_the_history_behind_a_factor():
    assert result(nie("1", None))["needs_review"]
    paid = result(after({"06-19": None}))
    assert (paid["needs_review"], paid["missing_minutes"], paid["lines"][0]["factor_missing_minutes"]) == (True, 0, 60)


def test_the_lowest_of_overlapping_notices_counts_and_none_raises_the_power():
    notices = [
        {"start": START, "end": END, "remaining_mw": "2"},
        {"start": HALF_PAST, "end": END, "remaining_mw": "0.2"},
        {"start": HALF_PAST, "end": END, "remaining_mw": "0.5"},
    ]
    paid = result(nie("1", availability=[window()], unavailable=notices))
    assert (paid["availability"], paid["utilisation"]) == ("6.00", "60.00")


def test_an_event_with_nothing_instructed_is_listed_but_not_assessed():
    notices = [{"start": START, "end": END}]
    document = nie(None, availability=[window(end="2023-07-03T18:00:00Z")], unavailable=notices)
    paid = result(document)
    assert (paid["availability"], paid["utilisation"], paid["needs_review"]) == ("10.00", "0.00", False)
    assert (paid["lines"][1]["unavailable_minutes"], "event_factor" in paid["lines"][1]) == (60, False)


def test_the_largest_group_going_the_wrong_way_for_the_longest_event_does_not_overflow():
    start, minutes = "2023-06-30T23:00:00Z", 31 * 1440
    baseline, metered = (run(mw, minutes=minutes, start=start) for mw in ("100000", "-100000"))
    events = [event(start=start, end="2023-07-31T23:00:00Z", dispatched_mw="100000")]
    document = case(scheme="nie-flex", events=events, units=[unit(f"u{i}", baseline, metered) for i in range(1000)])
    assert result(document)["total"] == "0.00"


def test_the_working_of_a_week_shows_its_events_its_weeks_and_its_windows():
    parsed = read_case(after({"06-19": "0.75"}))
    [line] = settle(parsed).lines()
    first, *weeks, last = working(parsed, line)
    assert (first["part"], first["delivery"], first["event_factor"]) == ("event", "0.75", "0.7")
    assert [(row["week_factor"], row["borrowed_from"]) for row in weeks] == [
        ("1", []),
        ("1", []),
        ("0.7", []),
        ("0.85", ["2023-06-18"]),
        ("0.85", ["2023-06-18"]),
    ]
    # (0.2 + 0.4 + 0.6 × 0.7 + 0.8 × 0.85 + 0.85) / 3
    assert (last["part"], last["factor"], last["amount"]) == ("window", "0.85", "255")
    assert "Week factor" in display.lines_text([write_line(line)])


def test_parameters_are_kept_in_one_spelling():
    parameters = read_case(nie("1", parameters={"tiers": "0.90 : 1.0,.5:.5", "weights": "1.0,0.50"})).terms.parameters
    assert (parameters["tiers"], parameters["weights"]) == ("0.9:1, 0.5:0.5", "1, 0.5")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("tiers", "0.9", "as delivery:factor"),
        ("tiers", "0.8:0.8, 0.9:1", "from the highest"),
        ("tiers", "90:1", "is not from 0 to 1"),
        ("weights", ["1"], "must be text"),
        ("weights", "1," * 13 + "1", "up to 13 items"),
        ("weights", "0, 0", "no week any weight"),
        ("borrowed_weeks", 0, "is not from 1 to 26"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(name, value, message):
    with pytest.raises(InvalidInput, match=f"parameters.{name}: .*{message}"):
        read_case(nie("1", parameters={name: value}))

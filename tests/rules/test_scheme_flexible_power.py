import pytest

from flexledger.rules.formats import display
from flexledger.rules.formats.case import read_case
from flexledger.rules.formats.terms import cautions
from flexledger.rules.payments.settling import settle, working
from tests.rules.documents import START, case, event, result, run, unit, window

RESTORE = "flexible-power-restore"


def delivering(*mw, scheme="flexible-power", **changes):
    return case(scheme=scheme, units=[unit(metered=run(*mw, minutes=60 // len(mw)))], **changes)


@pytest.mark.parametrize(("mw", "rounded"), [("0.945", "0.95"), ("0.944999", "0.94"), ("-0.005", "-0.01")])
def test_half_a_percent_rounds_away_from_zero(mw, rounded):
    assert result(delivering(mw))["lines"][0]["rounded_delivery"] == rounded


def test_over_delivery_makes_up_an_events_factor_but_not_its_pay():
    paid = result(delivering("0.5", "1.5", availability=[window()]))
    assert (paid["availability"], paid["utilisation"]) == ("10.00", "50.00")


def test_an_event_that_goes_the_wrong_way_counts_as_nothing_and_never_as_less():
    events = [event(end="2023-07-03T16:30:00Z"), event(start="2023-07-03T16:30:00Z")]
    assert result(delivering("-3", "1", events=events, availability=[window()]))["availability"] == "5.00"


def test_restore_pays_no_availability_and_says_so():
    document = delivering("1", scheme=RESTORE, availability=[window()])
    assert result(document)["availability"] == "0.00"
    assert "has no availability payment" in cautions(read_case(document).terms)[0]


def test_restore_pays_a_cap_that_is_not_a_whole_percent():
    document = delivering("1.11", scheme=RESTORE, parameters={"payable_over_delivery": "0.105"})
    assert result(document)["total"] == "110.50"


@pytest.mark.parametrize(("sign", "share", "factor"), [(1, "1", "1"), (-1, "0.9998", "0")])
def test_the_largest_group_against_one_watt_for_the_longest_event_does_not_overflow(sign, share, factor):
    start, minutes = "2023-06-30T23:00:00Z", 31 * 1440
    baseline, metered = (run(str(mw * sign), minutes=minutes, start=start) for mw in (-100_000, 100_000))
    document = case(
        scheme="flexible-power",
        parameters={"multiplier": "1e-18", "grace_factor": "0"},
        events=[event(start=start, end="2023-07-31T23:00:00Z", dispatched_mw="0.000001")],
        units=[unit(f"u{i}", baseline, metered) for i in range(1000)],
    )
    # Delivery is ±2e14, so going the wrong way loses 2e14 × 1e-18 of the share.
    [line] = result(document)["lines"]
    assert (line["rounded_delivery"], line["share"], line["event_factor"]) == (str(sign * 2 * 10**14), share, factor)


def test_the_working_shows_each_minute_before_and_after_rounding():
    parsed = read_case(delivering("0.944", events=[event(price="60")]))
    rows = working(parsed, settle(parsed).lines()[0])
    assert rows[0] == {
        "start": START,
        "baseline_mw": "0",
        "metered_mw": "0.944",
        "delivery": "0.944",
        "rounded_delivery": "0.94",
        "share": "0.92",
        "amount": "0.92",
        "missing": [],
    }
    header, cells = display.working_table(rows)
    assert (header[3:6], cells[0][3:6]) == (["Delivery", "Rounded", "Paid"], ["94.4%", "94%", "92%"])

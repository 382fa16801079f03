import json

import pytest

from flexledger.core.documents import parse_json
from flexledger.core.errors import InvalidInput
from flexledger.rules.formats.case import read_case
from tests.rules.documents import END, START, case, event, result, run, unit, window

LATER = {"start": END, "end": "2023-07-03T18:00:00Z"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scheme": "ena-2042"}, "scheme: unknown scheme 'ena-2042'; did you mean ena-2024?"),
        ({"scheme": None}, "scheme: is missing"),
        ({"month": "2023-13"}, "month: '2023-13' is not a month"),
        ({"evnets": []}, "unknown field 'evnets'; did you mean events?"),
        ({"parameters": {"grace": "0.1"}}, "parameters: unknown ena-2024 parameter 'grace'"),
        ({"parameters": {"grace_factor": "5"}}, "parameters.grace_factor: '5' is not from 0 to 1"),
        ({"parameters": {"availability_minutes": 7}}, "'7' minutes do not divide an hour"),
        ({"parameters": {"apply_performance_factor": "no"}}, "must be true or false"),
        ({"events": [event(start=END, end=START)]}, "events[0]: its end, 2023-07-03T16:00:00Z, is not after"),
        ({"events": [event(), event(start="2023-07-03T16:59:00Z")]}, "events[1]: overlaps events[0]"),
        ({"events": [event(start="2023-07-03T16:00:00")]}, "events[0].start: '2023-07-03T16:00:00' has no offset"),
        ({"events": [event(start="2023-07-03T16:00:30Z")]}, "is not on a whole minute"),
        ({"events": [event(end="2024-07-03T16:00:00Z")]}, "lasts longer than the limit of 31 days"),
        ({"events": [event(dispatched_mw="0.0000004")]}, "is zero to the nearest watt"),
        ({"events": [event(dispatched_mw="1e999")]}, "is beyond the limit of 100,000 MW"),
        ({"events": [event(price="1.00001")]}, "events[0].price: '1.00001' has more than 4 decimal places"),
        ({"events": [event(price="-1")]}, "is not a price from 0"),
        ({"events": [event(price="NaN")]}, "is not a decimal number"),
        ({"events": [event(price=True)]}, "must be a decimal number"),
        ({"events": {}}, "events: must be a list"),
        ({"availability": [window(), window()]}, "availability[1]: overlaps availability[0]"),
        ({"availability": [window(capacity_mw="-1")]}, "is negative"),
        ({"units": []}, "units: is empty"),
        ({"units": [unit(), unit()]}, "units[1].ref: unit 'A' is listed twice"),
        ({"units": [unit(metered=run("1") * 2)]}, "units[0].metered[1]: overlaps units[0].metered[0]"),
        ({"units": [unit(metered=run("1", "x"))]}, "units[0].metered[0].mw[1]: 'x' is not a decimal number"),
        ({"units": [unit(metered=run("1", minutes=0))]}, "units[0].metered[0].minutes: must be 1 or more"),
        ({"scheme": "peak-reduction", "events": [event(end="2023-07-03T16:45:00Z")]}, "on a clock half hour"),
        ({"scheme": "peak-reduction", "events": [event(), event(**LATER, price="1")]}, "events[1]: must have the same"),
    ],
)
def test_a_bad_case_is_refused_by_place_and_cause(changes, message):
    with pytest.raises(InvalidInput) as refusal:
        read_case(case(**changes))
    assert message in str(refusal.value)


def test_every_problem_is_named_at_once():
    with pytest.raises(InvalidInput) as refusal:
        read_case(case(month="July", scheme="x", events=[event(start="soon", price="dear")]))
    assert [p.place for p in refusal.value.problems] == ["month", "scheme", "events[0].start", "events[0].price"]


def test_a_json_number_is_read_from_its_digits_and_never_as_a_float():
    # As a float, 60.3 is a little under, and the half penny would round down.
    text = json.dumps(case(events=[event(end="2023-07-03T16:01:00Z", price="PRICE")])).replace('"PRICE"', "60.3")
    assert result(parse_json(text))["total"] == "1.01"


def test_lists_may_be_absent():
    assert result({"scheme": "ena-2024", "month": "2023-07"})["total"] == "0.00"

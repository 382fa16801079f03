"""What must be true of a market that has been played, whatever befell it."""

from collections import Counter, defaultdict
from datetime import datetime

from tests.crashes.market import AWARDS, PROVIDERS, at

# These say only when and where a figure was recorded.
_INCIDENTAL = {"url", "case_url", "market_position", "readings_position", "issued_at"}


def _substance(document):
    if isinstance(document, dict):
        return {name: _substance(value) for name, value in document.items() if name not in _INCIDENTAL}
    return list(map(_substance, document)) if isinstance(document, list) else document


def statements(market):
    """Each provider's first statement of each month, with every line of every award, as the API gives them."""
    found = {}
    for month in (f"{at(number):%Y-%m}" for number in range(market.months)):
        for provider in PROVIDERS:
            statement = market.client.get(provider, f"statements/{month}/?version=1")
            assert (statement["held_awards"], statement["missing_minutes"]) == (0, 0), statement
            statement["awards"] = {
                each["award"]: market.client.get(provider, f"statements/{month}/awards/{each['award']}/?version=1")
                for each in statement["awards"]
            }
            del statement["status"]  # Whether it has been invoiced yet depends on when beat last looked.
            found[month, provider] = _substance(statement)
    return found


def nothing_was_settled_twice(market):
    """So the first statements are also the last."""
    count = "SELECT count(*) FROM settlement_{}".format
    assert market.stack.rows(count("awardresult")) == [(len(AWARDS) * market.months,)]
    assert market.stack.rows(count("statement WHERE status = 'provisional'")) == [(len(PROVIDERS) * market.months,)]
    assert market.stack.rows(count("closedmonth")) == [(market.months,)]


def every_acknowledged_reading_is_stored_once(market):
    for ref, (provider, _) in AWARDS.items():
        stored = {}
        for month in range(market.months):
            day = f"start={at(month):%Y-%m-%dT%H:%MZ}&end={at(month, day=11):%Y-%m-%dT%H:%MZ}"
            for reading in market.client.get(provider, f"units/{ref}/readings/?{day}"):
                assert not reading["corrects"], reading
                stored[datetime.fromisoformat(reading["start"])] = reading["watts"]
        assert stored == {start: kw * 1_000 for start, kw in market.acknowledged[ref].items()}, ref


def each_instruction_was_issued_once_and_signalled(market):
    stored = [event for ref in PROVIDERS for event in market.client.get(ref, "events/?limit=1000")["results"]]
    assert sorted(event["id"] for event in stored) == sorted(event["id"] for event in market.instructions)
    assert Counter(event["award"] for event in stored) == dict.fromkeys(AWARDS, market.months)
    assert market.stack.rows("SELECT count(*) FROM dispatch_dispatchrequest") == [(len(stored) // len(PROVIDERS),)]
    copies = defaultdict(list)
    for arrival in market.endpoint.arrivals:
        copies[arrival[1]["event"], arrival[1]["type"]].append(arrival)
    assert set(copies) == {(event["id"], kind) for event in stored for kind in ("start", "stop")}
    assert all(copy == same[0] for same in copies.values() for copy in same)
    assert len({same[0][0] for same in copies.values()}) == len(copies)


def the_log_verifies(market):
    assert "The log is intact" in market.stack.run("verify_log")


ALL = (
    nothing_was_settled_twice,
    every_acknowledged_reading_is_stored_once,
    each_instruction_was_issued_once_and_signalled,
    the_log_verifies,
)

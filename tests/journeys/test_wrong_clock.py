"""Real processes, whose wall clock is set wrongly while their monotonic clock runs on."""

import json
from datetime import datetime, timedelta
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.journeys.test_dispatch import Market
from tests.live import award, moment


def set_wrong(market, seconds):
    (new := market.offset.with_suffix(".wrong")).write_text(str(seconds))
    new.replace(market.offset.with_suffix(".wall"))


def clock_state(market):
    try:
        answer = build_opener(ProxyHandler({})).open(f"{market.address}/health/", timeout=30)
    except HTTPError as error:
        answer = error
    with answer:
        return json.load(answer)["parts"]["clock"]


@pytest.mark.race
def test_a_portal_whose_clock_is_a_day_fast_says_so_signals_at_the_true_time_and_carries_on_when_it_is_right(portal):
    market = Market(portal, award("north-a", product="secure"), award("south-a"))
    market.dispatch("1", start=moment("17:00").isoformat(), end=moment("18:00").isoformat())
    set_wrong(market, 86_400)
    market.until(lambda: market.api("south", "signals/") and clock_state(market) == "in-doubt")
    assert len(market.api("south", "signals/")["results"]) == 1  # By the wall clock it has expired.
    set_wrong(market, 0)
    market.at("15:45")
    [signal] = market.until(lambda: market.api("north", "signals/")["results"])
    [event] = market.api("north", "events/")["results"]
    assert (signal["type"], datetime.fromisoformat(event["start"])) == ("start", moment("16:00"))
    assert datetime.fromisoformat(event["end"]) - moment("16:00") == timedelta(hours=4)
    market.until(lambda: clock_state(market) == "ok")

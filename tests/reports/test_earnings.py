import pytest
from django.utils import timezone

from flexledger.eventlog import log
from flexledger.reports import earnings
from flexledger.reports.models import EventReport
from tests import market
from tests.live import APRIL, NEXT_DAY, award, book, window


def so_far(api, query=""):
    found = api.get(f"earnings/{query}")
    return found["availability"], found["utilisation"], found["total"]


def test_earnings_count_elapsed_availability_and_ended_events_and_end_as_the_statement(live):
    live.load(award("north-a"), award("south-a", price="200")).dispatch()
    assert so_far(live.north) == ("0.00", "0.00", "0.00")
    live.meter("north-a", "17:00", "17:30", kw="-200")
    assert so_far(live.north) == ("15.00", "0.00", "15.00")
    live.meter("north-a", "17:30", "18:00", kw="-200")
    # 80% delivery is paid 50%, and leaves 80% of two hours at £10.
    heads = log.heads(log.MARKET)
    assert (so_far(live.north), so_far(live.south)) == (("16.00", "50.00", "66.00"), ("20.00", "0.00", "20.00"))
    found = live.north.get("earnings/")
    assert (found["is_estimate"], [(a["award"], a["events"]) for a in found["awards"]]) == (True, [("north-a", 1)])
    page = live.staff.get(live.staff.url(EventReport, "month_to_date")).text
    assert all(text in page for text in ("This is an estimate", "£66.00", "£86.00"))
    assert log.heads(log.MARKET) == heads
    live.at(f"{NEXT_DAY} 20:00")
    assert so_far(live.north)[:2] == live.paid("north-a") == ("64.00", "50.00")
    assert so_far(live.north, f"?month={APRIL}")[2] == "114.00"


@pytest.mark.parametrize("series_at_once", [1, earnings.SERIES_AT_ONCE])
def test_an_award_with_no_baseline_is_held_alone_and_is_no_zero(live, monkeypatch, series_at_once):
    monkeypatch.setattr(earnings, "SERIES_AT_ONCE", series_at_once)
    live.load(award("north-a", price="200"))
    document = book(award("north-b"))
    market.load(document | {"units": [document["units"][0] | {"baseline": []}]}, now=timezone.now())
    live.dispatch()
    live.at("18:00")
    found = live.north.get("earnings/")
    assert (found["total"], found["held_awards"], [a["total"] for a in found["awards"]]) == (
        "20.00",
        1,
        ["20.00", None],
    )
    page = live.staff.get(live.staff.url(EventReport, "month_to_date"), {"provider": "north"}).text
    assert "Held: unit north-b has no baseline" in page


def test_the_last_days_of_an_nie_month_are_earned_in_the_next(live):
    live.load(award("north-a", product="nie-dynamic", windows=[window("2026-04-29 16:00", "2026-04-29 20:00")]))
    live.at("2026-04-29 17:00")
    assert (so_far(live.north)[2], so_far(live.north, "?month=2026-05")[2]) == ("0.00", "10.00")


def test_a_bad_month_or_provider_is_refused_by_name(live):
    live.load(award("north-a"))
    assert live.north.call("get", "earnings/?month=April").json()["problems"][0]["place"] == "month"
    for asked, cause in (({"month": "April"}, "is not a month"), ({"provider": "nobody"}, "nobody")):
        assert cause in live.staff.get(live.staff.url(EventReport, "month_to_date"), asked, follow=True).text

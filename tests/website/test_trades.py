"""Responding to a trade, and an award's weeks, in the browser's way."""

from datetime import timedelta

import pytest
from django.utils import timezone

from flexledger.auctions.queries.bidding import closing_soon
from flexledger.registry.provider_roles import Role
from flexledger.trades.models import AwardWeek, Response
from flexledger.trades.queries.declarations import declarations_due
from flexledger.website.bidding import fields
from tests.gateway import london, opportunity
from tests.website.forms import press, words
from tests.website.signing_in import client_for

PERIODS = [
    {"start": "16:00", "end": "17:00", "target_mw": "0.3"},
    {"start": "17:00", "end": "18:00", "target_mw": "1"},
    {"start": "18:00", "end": "19:00", "target_mw": "1"},
]
WINDOWS = [{"ref": "Evening", "days": "mon-fri", "periods": PERIODS}]


@pytest.fixture
def trader(traders):
    return client_for(traders[0].record.id, Role.TRADING)


def test_a_bid_is_checked_sent_changed_and_paid_what_its_summary_said(gateway, traders, trader):
    north, south = traders
    secure = gateway.unit(north, "store", zone="SEC", postcode="EX2 2BB")
    slow = gateway.unit(north, "slow", zone="SEC", postcode="EX2 2BB", minutes=30)
    terms = {"zone": "SEC", "product": "secure", "pricing": "pay-as-bid", "end_date": "2026-04-02", "windows": WINDOWS}
    gateway.offer(opportunity(name="Two evenings", **terms))
    assert "Two evenings" in words(trader.get("/provider/trades/"))
    elsewhere = client_for(south.record.id)
    assert "No trade is open or coming in your zones" in words(elsewhere.get("/provider/trades/"))
    assert "Two evenings" in words(elsewhere.get("/provider/trades/?zones=all"))
    assert f"({slow}) No It must be metered by the minute for Secure" in words(trader.get("/provider/trades/T/"))

    form = press(trader.get("/provider/trades/T/bid/"), "Untick them", capacity_kw="1,200")
    wrong = press(form, "Continue", availability_price="£21", utilisation_price="150.3333", units=[secure, slow])
    assert "Tick at least one period" in words(wrong)
    wrong = press(wrong, "Continue", periods=["Evening@16:00", "Evening@17:00"])
    assert "Is above the ceiling of 20" in words(wrong)
    assert f"Unit {slow} must be metered by the minute" in words(wrong)
    summary = press(wrong, "Continue", availability_price="12.3457", capacity_kw="333", units=[secure], name="main")
    # On each of two days, 0.3 MW for an hour and then 0.333 MW: 1.266 MWh × £12.3457, and 2 × (£45.10 + £50.06).
    assert "For standing ready £15.63 for 4 hours For delivering £190.32 1,266 kWh In all £205.95" in words(summary)
    assert "In 1 period, your power is cut" in words(summary)
    assert not Response.objects.exists()
    assert "Your bid has been sent" in words(press(summary, "Send this bid"))
    assert [(each.ref, each.bids) for each in closing_soon(provider_id=north.record.id, now=timezone.now())] == [
        ("T", 1)
    ]
    assert elsewhere.get("/provider/trades/T/bids/main/").status_code == 404

    press(trader.get("/provider/trades/T/bids/main/withdraw/"), "Withdraw it")
    assert north.get("opportunities/T/responses/main/")["state"] == "withdrawn"
    press(press(trader.get("/provider/trades/T/bids/main/change/"), "Continue"), "Send this bid")

    late = press(trader.get("/provider/trades/T/bids/main/change/"), "Continue", capacity_kw="444")
    assert "This replaces your bid “main”" in words(late)
    gateway.confirm("T")
    late = press(late, "Send this bid")
    assert "The trade closed at 2 Mar 2026 17:00 GMT. This came too late, so nothing was changed" in words(late)
    assert 'value="444"' in late.text
    result = words(trader.get("/provider/trades/T/bids/main/"))
    assert "Won Accepted for 2 periods" in result
    assert "16:00–17:00 300 kW accepted" in result
    assert "Thu 2 Apr 2026, 17:00–18:00 333 kW £12.3457/MW/h" in words(trader.get("/provider/awards/T-1/"))
    assert client_for(north.record.id, Role.OPERATIONS).get("/provider/awards/T-1/").status_code == 403

    for when in ("01 15:45", "01 16:45", "02 15:45", "02 16:45"):
        gateway.beat(f"2026-04-{when}")
        north.get("signals/")
    gateway.at("2026-04-02 18:00")
    starts = [london(f"2026-04-0{day} 16:00") + timedelta(minutes=step) for day in (1, 2) for step in range(120)]
    north.ok("post", "readings/", [{"unit": secure, "start": at.isoformat(), "kw": "333"} for at in starts])
    gateway.beat("2026-05-01 06:00")
    gateway.beat("2026-05-01 06:01")
    assert north.get("statements/2026-04/")["total"] == "205.95"


def test_a_week_offers_what_was_declared_and_a_late_declaration_is_kept_on_the_page(gateway, traders, trader):
    north, south = traders
    gateway.offer(opportunity(weekly=True))
    north.bid("T", north.unit)
    south.bid("T", south.unit, availability_price="19")
    gateway.confirm("T")
    lost = words(client_for(south.record.id).get("/provider/trades/T/bids/main/"))
    assert "Not accepted" in lost
    assert "Not accepted This period's target could be met at a lower ranking price" in lost

    gateway.at("2026-04-07 09:00")
    [due] = declarations_due(provider_id=north.record.id, now=timezone.now())
    assert (due.award.ref, due.week.cut_off_at) == ("T-1", london("2026-04-09"))
    assert 'weeks/2026-04-13/declare/">Declare T-1 for the week of 13 Apr 2026' in trader.get("/provider/").text
    assert "All that was awarded" in words(trader.get("/provider/declarations/"))
    press(press(trader.get("/provider/awards/T-1/declare/"), "Continue", capacity_kw="700"), "Send this declaration")
    assert declarations_due(provider_id=north.record.id, now=timezone.now()) == []

    week = "/provider/awards/T-1/weeks/2026-04-13/"
    form = press(trader.get(f"{week}declare/"), "Add other days or times", days_0=["mon"], start_0=17 * 60)
    wrong = press(form, "Continue", capacity_kw="1001", days_1=["fri", "sat"])
    assert "Is more than the 1000 kW awarded" in words(wrong)
    summary = press(wrong, "Continue", capacity_kw="600")
    assert "Mon 13 Apr 2026, 17:00–18:00 600 kW Fri 17 Apr 2026, 16:00–18:00 600 kW" in words(summary)
    press(summary, "Send this declaration")
    late = press(trader.get(f"{week}declare/"), "Continue", capacity_kw="900")
    gateway.beat("2026-04-09 00:00")
    late = press(late, "Send this declaration")
    assert "This came too late" in words(late)
    assert 'value="900"' in late.text
    gateway.staff.do(AwardWeek.objects.get(monday="2026-04-13"), "accept", days="fri")
    assert "Accepted When Power Fri 17 Apr 2026, 16:00–18:00 600 kW Offered" in words(trader.get(week))
    assert north.get("awards/T-1/weeks/2026-04-20/")["offered"][0]["capacity_kw"] == "700"


def test_a_price_that_looks_as_if_it_is_for_a_kwh_is_questioned(gateway, traders, trader):
    gateway.offer(opportunity())
    form, answers = trader.get("/provider/trades/T/bid/"), {"capacity_kw": "900", "availability_price": "0.5"}
    low, usual = (words(press(form, "Continue", **answers, utilisation_price=price)) for price in ("0.20", "200"))
    assert "You have asked for £0.20/MWh. If you meant that for each kWh, change it to £200.00/MWh" in low
    assert ("Send this bid" in usual, "Is your price right?" in usual) == (True, False)


def test_a_dynamic_award_is_repriced_for_one_week(gateway, traders, trader):
    north, south = traders
    gateway.offer(opportunity())
    summary = press(
        trader.get("/provider/trades/T/bid/"),
        "Continue",
        capacity_kw="1 MW",
        availability_price="10",
        utilisation_price="200",
    )
    # 22 weekdays of 2 hours at 1 MW, of which a tenth is expected to be called.
    assert "£440.00 for 44 hours For each hour called £200.00 at 1,000 kW For all calls, about £880.00" in words(
        summary
    )
    press(summary, "Send this bid")
    gateway.confirm("T")
    gateway.at("2026-04-07 09:00")
    assert "Your awarded price £200.00/MWh" in words(trader.get("/provider/declarations/"))
    wrong = press(trader.get("/provider/awards/T-1/weeks/2026-04-13/price/"), "Continue", utilisation_price="201")
    assert "Is above the award's capped price of 200" in words(wrong)
    assert "change it to £150.00/MWh" in words(press(wrong, "Continue", utilisation_price="0.15"))
    summary = press(wrong, "Continue", utilisation_price="150")
    assert north.get("awards/T-1/weeks/2026-04-13/")["utilisation_price"] == "200"
    press(summary, "Send this price")
    assert [north.get(f"awards/T-1/weeks/2026-04-{day}/")["utilisation_price"] for day in (13, 20)] == ["150", "200"]

    dates = {"opens_at": "2026-04-06 09:00", "closes_at": "2026-04-09 00:00", "accepts_at": "2026-04-09 12:00"}
    week = {"start_date": "2026-04-13", "end_date": "2026-04-19", "windows": [{"periods": PERIODS[1:2]}]}
    gateway.offer(opportunity("J", term="week-ahead", **dates, **week))
    south.send_readings(south.unit)
    south.bid("J", south.unit, availability_price="2", utilisation_price="150")
    gateway.confirm("J")
    result = words(client_for(south.record.id).get("/provider/trades/J/bids/main/"))
    assert "17:00–18:00, Fri 17 Apr 2026 Not accepted" in result
    assert "17:00–18:00, Sat 18 Apr 2026 1,000 kW accepted" in result
    assert "Won 5 periods, and lost 0" in words(trader.get("/provider/awards/T-1/weeks/2026-04-13/"))


def test_a_fixed_price_is_not_asked_and_units_beyond_the_list_are_typed(gateway, traders, trader, monkeypatch):
    monkeypatch.setattr(fields, "UNITS_LISTED", 1)
    second = gateway.unit(traders[0], "second")
    gateway.offer(opportunity(product="restore", availability_ceiling=None))
    form = trader.get("/provider/trades/T/bid/")
    assert "_price" not in form.text
    wrong = press(form, "Continue", capacity_kw="900", other_units=traders[1].unit)
    assert "Unknown unit" in words(wrong)
    summary = press(wrong, "Continue", other_units=second, name="both", max_run_minutes="60")
    assert "Utilisation price £500.00/MWh" in words(summary)
    press(summary, "Send this bid")
    press(press(trader.get("/provider/trades/T/bids/both/change/"), "Continue", capacity_kw="800"), "Send this bid")
    gateway.confirm("T")
    award = traders[0].get("awards/T-1/")
    assert (award["dispatch_group"]["units"], award["limits"]["max_run_minutes"]) == ([traders[0].unit, second], 60)

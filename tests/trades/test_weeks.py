from datetime import timedelta

import pytest

from flexledger.core.errors import RuleBroken
from flexledger.eventlog.models import Record
from flexledger.trades.models import Award, AwardWeek
from flexledger.trades.operations import confirmation
from flexledger.trades.operations.awards import cut_short
from tests.gateway import london, opportunity, rules
from tests.market import BY

pytestmark = pytest.mark.once

MINUTE = timedelta(minutes=1)
YEAR = {"start_date": "2026-04-01", "end_date": "2027-03-31"}
WEEK = "awards/T-1/weeks/2026-04-13/"

# A Monday, and the Thursday before it.
SEASONS = pytest.mark.parametrize(
    ("monday", "thursday"), [("2026-07-13", "2026-07-09"), ("2026-11-16", "2026-11-12"), ("2026-10-26", "2026-10-22")]
)


def win(gateway, api, unit=None, bid=(), **trade):
    gateway.offer(opportunity(**YEAR, **trade))
    assert api.bid("T", unit or api.unit, **dict(bid)).status_code == 200
    gateway.confirm("T")
    return api


@pytest.fixture
def weekly(gateway, traders):
    return win(gateway, traders[0], weekly=True)


def row(monday="2026-04-13"):
    return AwardWeek.objects.get(monday=monday)


@SEASONS
def test_declarations_close_at_wednesday_midnight_and_acceptance_at_thursday_noon(gateway, weekly, monday, thursday):
    week, cut_off, noon = f"awards/T-1/weeks/{monday}/", london(thursday), london(f"{thursday} 12:00")
    gateway.beat(cut_off - MINUTE)
    assert weekly.ok("put", f"{week}declaration/", {"capacity_kw": "600"})["state"] == "open"
    gateway.at(cut_off + MINUTE)
    assert rules(weekly.call("put", f"{week}declaration/", {"capacity_kw": "700"})) == ["weekly-cut-off"]
    gateway.beat(noon - MINUTE)
    gateway.staff.do(row(monday), "accept", days="mon")
    gateway.at(noon + MINUTE)
    assert "weekly-acceptance" in gateway.staff.refused(row(monday), "accept", days="tue")
    gateway.beat()
    found = weekly.get(week)
    assert (found["state"], [window["capacity_kw"] for window in found["accepted"]]) == ("accepted", ["600"])


@SEASONS
def test_a_standing_declaration_counts_for_a_week_only_if_it_beat_the_cut_off_even_when_beat_is_late(
    gateway, weekly, monday, thursday
):
    for offset, capacity in ((-MINUTE, "600"), (MINUTE, "700")):
        gateway.at(london(thursday) + offset)
        weekly.ok("put", "awards/T-1/declaration/", {"capacity_kw": capacity})
    gateway.beat(london(f"{thursday} 12:00") - MINUTE)
    following = (london(monday) + timedelta(days=7)).date()
    offered = [weekly.get(f"awards/T-1/weeks/{day}/")["offered"][0]["capacity_kw"] for day in (monday, following)]
    assert (offered, row(monday).state) == (["600", "700"], "declared")
    gateway.beat(london(f"{thursday} 12:00") + MINUTE)
    assert row(monday).state == "not-required"


def test_a_weeks_own_declaration_beats_the_standing_one_and_never_goes_beyond_the_award(gateway, weekly):
    hours = [{"days": "sat-tue", "start": "17:00", "end": "24:00"}]
    weekly.ok("put", f"{WEEK}declaration/", {"capacity_kw": 500, "hours": hours, "max_run_minutes": 60})
    weekly.ok("put", "awards/T-1/declaration/", {"capacity_kw": 0})
    assert rules(weekly.call("put", f"{WEEK}declaration/", {"capacity_kw": 1001})) == ["declared-capacity"]
    assert rules(weekly.call("put", "awards/T-1/weeks/2027-04-05/declaration/", {"capacity_kw": 1})) == [
        "outside-award"
    ]
    gateway.beat("2026-04-09 00:00")
    assert weekly.get(WEEK)["offered"] == [
        {"start": f"2026-04-{day}T16:00:00Z", "end": f"2026-04-{day}T17:00:00Z", "capacity_kw": "500"}
        for day in (13, 14)
    ]
    assert (row().limits["max_run_minutes"], row("2026-04-06").state) == (60, "not-offered")


@pytest.mark.parametrize("trade", [{"weekly": True}, {"product": "variable-availability"}])
def test_only_what_is_accepted_is_paid_and_accepting_twice_pays_once(gateway, traders, trade):
    north = win(gateway, traders[0], **trade)
    gateway.beat("2026-04-09 09:00")
    gateway.staff.do(row(), "accept", days="mon-tue", start="17:00", most_w="400")
    gateway.staff.do(row(), "accept", days="tue")
    assert "weekly-acceptance" in gateway.staff.refused(row(), "accept", days="tue")
    gateway.beat("2026-05-01 06:00")
    assert north.get("statements/2026-04/")["total"] == "18.00"  # (2 h × 0.4 MW + 1 h × 1 MW) × £10


def test_secure_is_armed_and_a_fixed_fee_can_be_for_the_whole_site(gateway, traders):
    north = traders[0]
    unit = gateway.unit(north, "secure", zone="SEC", postcode="EX2 2BB")
    site = {"pricing": "fixed", "availability_ceiling": "60", "parameters": {"availability_price_per": "site"}}
    bid = {"availability_price": None, "utilisation_price": None, "capacity_kw": 300}
    win(gateway, north, unit, bid, zone="SEC", product="secure", weekly=True, **site)
    gateway.beat("2026-04-09 09:00")
    gateway.staff.post("/admin/trades/awardweek/", {"action": "accept_selected", "_selected_action": [row().id]})
    assert north.get(WEEK)["state"] == "armed"
    gateway.beat("2026-05-01 06:00")
    assert north.get("statements/2026-04/")["total"] == "600.00"


def test_a_suspended_provider_declares_and_offers_nothing(gateway, weekly):
    gateway.staff.do(weekly.record, "suspend", reason="Review")
    assert rules(weekly.call("put", f"{WEEK}declaration/", {"capacity_kw": 1})) == ["suspended"]
    gateway.beat("2026-04-09 00:00")
    assert row().state == "not-offered"


def test_a_firm_award_takes_no_declaration_and_a_weekly_one_no_reduced_price(gateway, traders):
    north = win(gateway, traders[0], product="scheduled-availability")
    assert rules(north.call("put", f"{WEEK}declaration/", {"capacity_kw": 0})) == ["award-is-firm"]
    assert rules(north.call("put", f"{WEEK}price/", {"utilisation_price": "1"})) == ["juc"]


@SEASONS
def test_a_reduced_price_is_capped_sealed_and_open_until_the_cut_off(gateway, traders, monday, thursday):
    north, path = win(gateway, traders[0]), f"awards/T-1/weeks/{monday}/price/"
    gateway.at(london(thursday) - MINUTE)
    assert rules(north.call("put", path, {"utilisation_price": "200.0001"})) == ["utilisation-cap"]
    assert north.ok("put", path, {"utilisation_price": "150"})["utilisation_price"] == "150"
    pages = [
        gateway.staff.url(record, "change")
        for record in (row(monday), Record.objects.get(type="utilisation-price.reduced"))
    ]
    assert [gateway.staff.get(page).status_code for page in pages] == [302, 302]
    gateway.at(london(thursday) + MINUTE)
    assert rules(north.call("put", path, {"utilisation_price": "100"})) == ["weekly-cut-off"]
    assert [gateway.staff.get(page).status_code for page in pages] == [200, 200]
    assert north.get(WEEK)["utilisation_price"] == "200"


def enter(gateway, south, end="18:00"):
    """South's short-term response ranks at 2 + 15 = 17, against a long-term award's 20."""
    dates = {"opens_at": "2026-04-06 09:00", "closes_at": "2026-04-09 00:00", "accepts_at": "2026-04-09 12:00"}
    every_day = [{"periods": [{"start": "16:00", "end": end, "target_mw": "1"}]}]
    trade = gateway.offer(
        opportunity("J", term="week-ahead", start_date="2026-04-13", end_date="2026-04-19", windows=every_day, **dates)
    )
    south.send_readings(south.unit)
    south.bid("J", south.unit, availability_price="2", utilisation_price="150")
    return trade


def compete(gateway, south, end="18:00"):
    enter(gateway, south, end)
    gateway.confirm("J")
    return [
        (window["start"][8:16], window["end"][11:16]) for window in south.get("awards/J-1/availability/")["results"]
    ]


@pytest.fixture
def reduced(gateway, traders):
    """North's long-term award, which has no weekends, ranks at 16 for the week."""
    north = win(gateway, traders[0])
    gateway.at("2026-04-08 09:00")
    north.ok("put", f"{WEEK}price/", {"utilisation_price": "160"})
    return north


@pytest.mark.parametrize(("price", "short_term_days"), [("200", 7), ("160", 2)])
def test_a_long_term_award_competes_day_by_day_at_its_current_price(gateway, traders, reduced, price, short_term_days):
    reduced.ok("put", f"{WEEK}price/", {"utilisation_price": price})
    assert len(compete(gateway, traders[1])) == short_term_days
    assert (traders[1].get("awards/J-1/")["availability_price"], len(reduced.get(WEEK)["accepted"])) == ("2", 5)


def test_a_long_term_award_competes_for_the_part_of_a_period_that_it_covers(gateway, traders, reduced):
    bought = compete(gateway, traders[1], end="19:00")
    assert (bought[0], bought[-1]) == (("13T17:00", "18:00"), ("19T15:00", "18:00"))


def test_a_terminated_providers_award_displaces_nobody(gateway, traders, reduced):
    gateway.staff.do(reduced.record, "terminate", reason="Insolvent")
    assert len(compete(gateway, traders[1])) == 7


def test_an_award_that_is_ended_while_the_competition_is_being_confirmed_outdates_the_proposal(
    gateway, traders, reduced, monkeypatch
):
    trade, read_entrants = enter(gateway, traders[1]), confirmation.read_entrants
    gateway.beat(trade.closes_at)

    def end_after_reading(*args, **kwargs):
        field = read_entrants(*args, **kwargs)
        monkeypatch.setattr(confirmation, "read_entrants", read_entrants)
        cut_short(award=Award.objects.get(), ends_at=trade.starts_at, reason="Unneeded", by=BY, now=trade.closes_at)
        return field

    monkeypatch.setattr(confirmation, "read_entrants", end_after_reading)
    with pytest.raises(RuleBroken, match="clear again"):
        confirmation.confirm(opportunity=trade, proposal_id=trade.proposals.get().id, by=BY, now=trade.closes_at)

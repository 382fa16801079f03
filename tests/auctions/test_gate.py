import pytest
from django.contrib.auth.models import User
from django.utils import timezone

from flexledger.auctions.operations import awarding, clearing, gate, markets, standing
from flexledger.auctions.queries.days import day_of
from flexledger.core.calendar import LONDON
from flexledger.core.errors import RuleBroken
from flexledger.dispatch.models import Instruction
from flexledger.eventlog.history.feed import Cursor, read
from flexledger.eventlog.models import Record
from flexledger.trades.models import Award, Response
from tests import auctioning as a
from tests import market
from tests.billing import rebuilt_alike
from tests.gateway import asset, london, opportunity


def test_the_gate_awards_the_cheapest_steps_and_they_dispatch_themselves_at_their_own_prices(gateway, traders):
    north, south = traders
    a.market()
    a.need(1000, "17:00", "18:00")
    a.need(300, "18:00", "18:30")
    a.bid(north, {"17:00-18:30": [(400, 100), (400, 200)]})
    a.standing_bid(south, {"17:00-19:00": [(500, 150)]})

    auction = a.gate(gateway)

    # Until 18:00: north's 400 at £100, south's 500 at £150, and 100 of north's at £200, which makes north's mean £120.
    assert (auction.stage, auction.cost_pence) == ("awarded", 6_000 + 7_500 + 1_500)
    [zone] = day_of(auction, now=auction.gate_at).zones
    assert [(h.offered_w, h.accepted_w) for h in zone.half_hours] == [(1_300_000, 1_000_000)] * 2 + [
        (1_300_000, 300_000)
    ]
    assert a.bid_of(south, "usual").outcome.half_hours[a.minute("18:00")].reason == "too-dear"
    gateway.beat("2026-03-03 16:45")
    gateway.beat("2026-03-03 17:45")
    own = Instruction.objects.filter(group__award=a.bid_of(north).award).order_by("starts_at")
    assert [(i.starts_at, i.ends_at, i.dispatched_w, i.price_e4) for i in own] == [
        (london("2026-03-03 17:00"), london("2026-03-03 18:00"), 500_000, 1_200_000),
        (london("2026-03-03 18:00"), london("2026-03-03 18:30"), 300_000, 1_000_000),
    ]


@pytest.fixture
def bidding(gateway, traders):
    """1,000 kW is needed from 17:00 to 18:00. North offers 600 kW at £100, and South 600 kW at £200."""

    def set_up(**terms):
        a.market(**terms)
        a.need(1000)
        a.bid(traders[0], {"17:00-18:00": [(600, 100)]})
        a.bid(traders[1], {"17:00-18:00": [(600, 200)]})
        return traders

    return set_up


def outcomes(api, ref="main", day=a.DAY, market="DA"):
    """Each half hour's kW and reason."""
    found = a.bid_of(api, ref, day, market).outcome.half_hours.values()
    return [(each.accepted_w // 1_000, each.reason) for each in found]


def feed(api):
    return [item.summary for item in read(provider_id=api.record.id, after=Cursor(), limit=1_000).items]


def test_pay_as_clear_pays_every_winner_the_dearest_step_accepted(gateway, bidding):
    north, south = bidding(pricing="pay-as-clear")
    assert a.gate(gateway).cost_pence == 20_000
    assert [a.bid_of(api).award.windows.get().utilisation_price_e4 for api in (north, south)] == [2_000_000] * 2
    assert outcomes(south) == [(400, "marginal")] * 2


def test_each_provider_is_told_its_own_result_and_nothing_of_the_others(gateway, bidding, email):
    gateway.beat()
    north, south = bidding()
    a.gate(gateway)
    gateway.beat()
    [told] = [message for message in email if message.to == ["flex@south.example"]]
    assert "1 of your 1 bid won, worth £80.00" in told.body
    assert "Decided bid main in the auction for 3 Mar 2026 in market DA, with 1 award." in feed(south)
    assert not any(north.unit in text or "£100/" in text for text in (told.body, *feed(south)))


def test_a_result_at_the_daily_spend_is_awarded(gateway, bidding):
    bidding(spend_limit_pence=6_000 + 8_000)
    assert a.gate(gateway).stage == "awarded"


def test_a_dearer_result_waits_unseen_by_providers_until_staff_approve_it(gateway, bidding, email):
    north, _ = bidding(spend_limit_pence=13_999)
    User.objects.update(email="desk@dno.example")
    held = a.gate(gateway)
    assert (held.stage, held.cost_pence, Award.objects.count(), a.bid_of(north).outcome) == ("held", 14_000, 0, None)
    assert [(m.to, "£140.00" in m.body) for m in email] == [(["desk@dno.example"], True)]
    assert day_of(held, now=timezone.now()).total.cost_pence == 14_000
    a.approve()
    gateway.beat()
    assert (a.auction().stage, outcomes(north)) == ("awarded", [(600, "accepted")] * 2)
    with pytest.raises(RuleBroken, match="auction-not-held"):
        a.approve()


def test_a_late_approval_awards_only_what_can_still_be_signalled(gateway, bidding):
    north, _ = bidding(spend_limit_pence=0)
    a.gate(gateway)
    gateway.at("2026-03-03 16:45")
    a.approve()
    gateway.beat()
    assert (a.auction().cost_pence, outcomes(north)) == (7_000, [(0, "already-begun"), (600, "accepted")])
    assert a.bid_of(north).award.starts_at == london("2026-03-03 17:30")


@pytest.mark.parametrize(("ending", "reason"), [("rejected", "result-rejected"), ("lapsed", "result-lapsed")])
def test_a_result_that_is_not_approved_buys_nothing(gateway, bidding, ending, reason):
    north, _ = bidding(spend_limit_pence=0)
    a.gate(gateway)
    if ending == "rejected":
        gate.reject_result(auction=a.auction(), reason="Too dear", **a.stamp())
    else:
        gateway.at("2026-03-03 17:15")
        with pytest.raises(RuleBroken, match="auction-lapsed"):
            a.approve()
    gateway.beat()
    assert (a.auction().stage, a.auction().cost_pence, Award.objects.count()) == (ending, 0, 0)
    assert (a.bid_of(north).state, outcomes(north)) == ("void", [(0, reason)] * 2)
    assert not any("Too dear" in text for text in feed(north))


def test_after_downtime_time_that_has_begun_uses_none_of_a_bids_energy(gateway, traders):
    a.market()
    a.need(1000, "17:00", "18:30")
    a.bid(traders[0], {"17:00-18:30": [(600, 100)]}, max_wh=300_000)
    gateway.beat("2026-03-03 17:10")
    assert outcomes(traders[0]) == [(0, "already-begun"), (600, "accepted"), (0, "energy-limit")]


def test_time_that_begins_between_the_clearing_and_the_awards_is_not_awarded(gateway, bidding):
    north, _ = bidding()
    gateway.at("2026-03-03 16:44")
    gate.advance_auctions(**a.stamp())

    def clock():
        return london("2026-03-03 16:45" if a.auction().stage == "awarding" else "2026-03-03 16:44")

    gate.run(auction_id=a.auction().id, clock=clock, by=market.BY)
    assert outcomes(north) == [(0, "already-begun"), (600, "accepted")]


@pytest.mark.parametrize("is_resumed_late", [False, True])
def test_a_market_that_is_paused_at_its_gate_buys_nothing(gateway, bidding, is_resumed_late):
    north, _ = bidding()
    markets.pause_market(market=a.named("DA"), reason="A storm", **a.stamp())
    with pytest.raises(RuleBroken, match="market-paused"):
        a.bid(north, {"17:00-18:00": [(500, 100)]})
    if is_resumed_late:
        gateway.at("2026-03-02 12:01")
        markets.resume_market(market=a.named("DA"), **a.stamp())
    gateway.beat("2026-03-02 12:01")
    assert (a.auction().stage, Award.objects.count(), outcomes(north)) == ("cancelled", 0, [(0, "market-paused")] * 2)


def test_a_provider_that_is_suspended_before_the_gate_displaces_nobody(gateway, bidding):
    north, south = bidding()
    gateway.staff.do(north.record, "suspend", reason="Arrears")
    a.gate(gateway)
    assert (outcomes(north), outcomes(south)) == ([(0, "not-eligible")] * 2, [(600, "accepted")] * 2)
    assert "Arrears" in a.bid_of(north).outcome.note


@pytest.mark.parametrize("is_held", [False, True])
def test_a_stopped_unit_is_not_awarded(gateway, bidding, is_held):
    north, _ = bidding(spend_limit_pence=0 if is_held else None)
    if is_held:
        a.gate(gateway)
    north.ok("post", f"units/{north.unit}/stop/", {"reason": "A fire"})
    if is_held:
        a.approve()
    a.gate(gateway)
    assert outcomes(north) == [(0, "unit-stopped")] * 2


@pytest.mark.parametrize(("is_divisible", "won_kw"), [(True, 10), (False, 6)])
def test_a_fleet_that_has_shrunk_by_the_gate_still_offers_its_cheapest_steps(gateway, traders, is_divisible, won_kw):
    north, _ = traders
    facts = {"technology": "battery", "scale": "domestic", "capacity_kw": "10"}
    north.ok("post", "assets/", [asset(f"home-{n}", n, **facts) for n in (1, 2)])
    homes = north.ok("post", "units/", {"name": "Homes", "zone": "DYN", "minutes": 30, "assets": ["home-1", "home-2"]})
    north.send_readings(homes["ref"], minutes=30)
    a.market()
    a.need(1000, end="17:30")
    a.bid(north, {"17:00-17:30": [(6, 100), (14, 200)]}, units=[homes["ref"]], is_divisible=is_divisible)
    north.ok("post", "fleet-changes/", [{"asset": "home-2", "action": "leave"}])
    a.gate(gateway)
    [outcome] = a.bid_of(north).outcome.half_hours.values()
    assert (outcome.accepted_w, outcome.rejected_w) == (won_kw * 1_000, {"beyond-capacity": (20 - won_kw) * 1_000})


def test_an_asset_that_leaves_a_sold_unit_cannot_be_sold_again_for_that_time(gateway, traders):
    north, _ = traders
    facts = {"technology": "battery", "scale": "domestic", "capacity_kw": "10"}
    north.ok("post", "assets/", [asset(f"home-{n}", n, **facts) for n in range(3)])
    first, second = (
        north.ok("post", "units/", {"name": own[0], "zone": "DYN", "minutes": 30, "assets": own})["ref"]
        for own in (["home-0", "home-1"], ["home-2"])
    )
    for unit in (first, second):
        north.send_readings(unit, minutes=30)
    a.market()
    a.need(1000, end="17:30")
    a.bid(north, {"17:00-17:30": [(20, 100)]}, units=[first])
    a.gate(gateway)
    north.ok("post", "fleet-changes/", [{"asset": "home-1", "action": "move", "unit": second}])
    a.market("NOW", gate_days_before=0)
    with pytest.raises(RuleBroken, match="17:00 GMT, and its units have 10 kW of assets that are free"):
        a.bid(north, {"17:00-17:30": [(20, 100)]}, units=[second], market="NOW")
    assert a.bid(north, {"17:30-18:00": [(20, 100)]}, units=[second], market="NOW") == ["main"]


def long_trade(gateway, north):
    """North responds for two periods on each day from the auction's. The trade closes an hour before the gate."""
    periods = [
        {"start": start, "end": end, "target_mw": "1"} for start, end in (("08:00", "09:00"), ("16:00", "17:30"))
    ]
    dates = {"closes_at": "2026-03-02 11:00", "accepts_at": "2026-03-02 23:00", "start_date": "2026-03-03"}
    trade = gateway.offer(opportunity(windows=[{"days": "mon-fri", "periods": periods}], **dates))
    assert north.bid("T", north.unit).status_code == 200
    gateway.beat(trade.closes_at)
    return trade


def test_time_that_a_longer_trade_awarded_first_is_left_out_of_the_auction(gateway, bidding):
    north, south = bidding()
    gateway.staff.do(long_trade(gateway, north), "confirm")
    a.gate(gateway)
    assert (outcomes(north), outcomes(south)) == (
        [(0, "unit-held"), (600, "accepted")],
        [(600, "accepted"), (400, "marginal")],
    )


def test_time_that_is_sold_while_a_result_waits_is_not_sold_again(gateway, bidding):
    north, south = bidding(spend_limit_pence=0)
    trade = long_trade(gateway, north)
    a.gate(gateway)
    gateway.staff.do(trade, "confirm")
    a.approve()
    gateway.beat()
    assert (outcomes(north), outcomes(south)) == ([(0, "unit-held"), (600, "accepted")], [(400, "marginal")] * 2)


def test_a_longer_trade_that_is_awarded_later_leaves_out_only_the_period_that_clashes(gateway, bidding):
    north, _ = bidding()
    trade = long_trade(gateway, north)
    a.gate(gateway)
    assert outcomes(north) == [(600, "accepted")] * 2
    assert "clear again" in gateway.staff.refused(trade, "confirm").lower()
    gateway.staff.do(trade, "clear_again", reason="An auction")
    gateway.staff.do(trade, "confirm")
    response = Response.objects.get()
    assert (response.state, [*response.outcome["lost"]]) == ("won", ["unit-held"])
    assert {window.starts_at.astimezone(LONDON).hour for window in response.award.windows.all()} == {8}


def test_an_award_that_lands_between_the_snapshot_and_the_lock_is_seen(gateway, bidding, monkeypatch):
    north, _ = bidding()
    trade, real = long_trade(gateway, north), awarding._awarded

    def confirm_meanwhile(*args):
        monkeypatch.setattr(awarding, "_awarded", real)
        decided = list(real(*args))
        gateway.staff.do(trade, "confirm")
        return decided

    monkeypatch.setattr(awarding, "_awarded", confirm_meanwhile)
    a.gate(gateway)
    assert outcomes(north) == [(0, "unit-held"), (600, "accepted")]


@pytest.mark.parametrize(
    ("module", "name"), [(clearing, "in_commits"), (awarding, "_awarded"), (standing, "_to_enter")]
)
def test_a_second_worker_that_overtakes_the_first_awards_nothing_twice(gateway, bidding, monkeypatch, module, name):
    north, _ = bidding()
    a.need(100, "19:00", "19:30")
    a.standing_bid(north, {"19:00-19:30": [(100, 100)]})
    real = getattr(module, name)

    def overtaken(*args):
        monkeypatch.setattr(module, name, real)
        found = list(real(*args))
        gate.run(auction_id=a.auction().id, clock=timezone.now, by=market.BY)
        return found

    monkeypatch.setattr(module, name, overtaken)
    assert (a.gate(gateway).cost_pence, Award.objects.count()) == (14_500, 3)
    assert Record.objects.filter(type="auction.finished").count() == 1
    assert rebuilt_alike()


def test_a_gate_that_dies_between_commits_carries_on_where_it_stopped(gateway, bidding, monkeypatch):
    bidding()
    gateway.at("2026-03-02 12:00")
    gate.advance_auctions(**a.stamp())
    real = awarding._Writer.write
    with monkeypatch.context() as patch:
        patch.setattr(awarding._Writer, "write", lambda *args: 1 / 0 if Award.objects.exists() else real(*args))
        with pytest.raises(ZeroDivisionError):
            gate.run(auction_id=a.auction().id, clock=timezone.now, by=market.BY)
    assert Award.objects.count() == 1
    assert (a.gate(gateway).cost_pence, Award.objects.count()) == (14_000, 2)


def test_a_unit_that_lost_the_day_before_can_bid_for_that_time_in_a_market_on_the_day(gateway, bidding):
    north, south = bidding()
    a.need(600)
    a.market("NOW", publish_days_before=0, gate_days_before=0, publish_time=14 * 60, gate_time=16 * 60 + 30)
    with pytest.raises(RuleBroken, match="already offered for 3 Mar 2026 17:00 GMT in your bid 'main' to DA"):
        a.bid(south, {"17:00-18:00": [(600, 200)]}, market="NOW")
    a.gate(gateway)
    with pytest.raises(RuleBroken, match="30 minutes or more after the gate"):
        a.need(100, "16:30", "17:00", ref="NOW")
    with pytest.raises(RuleBroken, match="already sold in award DA-20260303-"):
        a.bid(north, {"17:00-18:00": [(100, 200)]}, market="NOW")
    a.need(100, ref="NOW")
    a.bid(south, {"17:00-18:00": [(600, 200)]}, market="NOW")
    a.gate(gateway, ref="NOW")
    gateway.beat("2026-03-03 16:45")
    assert Instruction.objects.get(group__award=a.bid_of(south, market="NOW").award).dispatched_w == 100_000

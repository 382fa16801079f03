from datetime import date, timedelta

import pytest
from django.utils import timezone

from flexledger.auctions.inputs import NeedDraft
from flexledger.auctions.models import Bid
from flexledger.auctions.operations import needs, standing
from flexledger.auctions.queries.bids import unsealed_bids
from flexledger.auctions.queries.days import day_of
from flexledger.auctions.queries.markets import needs_of, published_needs
from flexledger.core.errors import InvalidInput, RuleBroken, Unknown
from flexledger.eventlog.history.telling import history_of, sealed
from flexledger.eventlog.models import Record
from tests import auctioning as a
from tests.gateway import london

EVENING = {"17:00-18:00": [(600, 100)]}


@pytest.fixture
def north(traders):
    a.market(least_bid_w=10_000)
    a.need(600)
    return traders[0]


def won_kw(api, ref="main", day=a.DAY):
    return [each.accepted_w // 1_000 for each in a.bid_of(api, ref, day).outcome.half_hours.values()]


def test_one_refusal_names_every_bad_bid_and_stores_none(gateway, north, traders):
    own, elsewhere = [north.unit], gateway.unit(north, "far", zone="SEC", postcode="EX2 2BB")
    drafts = [
        a.draft(own, EVENING, ref="good"),
        a.draft(own, {"17:30-18:30": [(600, 100)]}, ref="twice"),
        a.draft(own, {"10:00-10:30": [(100, 100), (100, 100)]}, ref="flat"),
        a.draft(own, {"11:00-11:30": [(600, 100), (401, 200)]}, ref="large"),
        a.draft(own, {"12:00-12:30": [(9, 100)]}, ref="small"),
        a.draft(own, {"13:10-13:40": [(100, 100)]}, ref="odd"),
        a.draft(own, EVENING, ref="wrong day", day=date(2026, 3, 4)),
        a.draft([traders[1].unit], EVENING, ref="not ours"),
        a.draft([elsewhere], EVENING),
        a.draft([elsewhere], EVENING, ref="outside", zone="DYN"),
        a.draft(own, {"14:00-14:30": [(100, 100)]}, ref="good"),
    ]
    with pytest.raises(RuleBroken) as refusal:
        a.place(north, drafts)
    assert {(problem.place.partition("]")[0][5:], problem.rule) for problem in refusal.value.problems} == {
        *(("1", "sold-twice"), ("2", "price-steps"), ("3", "installed-capacity"), ("4", "least-bid")),
        *(("5", "half-hour"), ("6", "half-hour"), ("7", "unknown-unit"), ("8", "market-zones"), ("9", "zone")),
        ("10", "bid-ref"),
    }
    assert not Bid.objects.exists()


def test_one_request_bids_in_several_zones_and_each_clears_by_itself(gateway, north):
    far = gateway.unit(north, "far", zone="SEC", postcode="EX2 2BB")
    a.market(zones=["DYN", "SEC"])
    a.need(200, zone="SEC", ceiling=150)
    drafts = [a.draft([north.unit], EVENING), a.draft([far], {"17:00-18:00": [(150, 150), (50, 151)]})]
    assert a.place(north, drafts) == [north.unit, far]
    day = day_of(a.gate(gateway), now=timezone.now())
    assert [(z.zone.ref, z.cost_pence, z.shortfall // 60) for z in day.zones] == [
        ("DYN", 6_000, 0),
        ("SEC", 2_250, 50_000),
    ]


@pytest.mark.parametrize(("price", "winner"), [(100, 0), (101, 1)])
def test_a_bid_keeps_its_place_only_if_it_is_sent_again_unchanged(gateway, north, traders, price, winner):
    for api in traders:
        a.bid(api, EVENING, is_divisible=False)
    for each in (price, 100):
        a.bid(north, {"17:00-18:00": [(600, each)]}, is_divisible=False)
    a.gate(gateway)
    assert (won_kw(traders[winner]), won_kw(traders[1 - winner])) == ([600, 600], [0, 0])


def test_a_withdrawn_bid_takes_no_part_and_nothing_changes_from_the_gate(gateway, north, traders):
    for api in traders:
        a.bid(api, EVENING)
    assert [a.withdraw(north, ["main"]), a.withdraw(north, ["main"])] == [1, 0]
    with pytest.raises(Unknown):
        a.withdraw(north, ["other"])
    gateway.at("2026-03-02 12:00")
    for attempt in (lambda: a.bid(north, EVENING), lambda: a.withdraw(traders[1], None), lambda: a.need(1)):
        with pytest.raises(RuleBroken, match="gate-closed"):
            attempt()
    a.gate(gateway)
    assert (a.bid_of(north).state, won_kw(traders[1])) == ("withdrawn", [600, 600])


def test_staff_see_nothing_of_a_bid_until_the_gate_even_if_that_is_put_off(gateway, north):
    a.bid(north, EVENING)
    a.market(gate_time=13 * 60)

    def seen(when):
        now, auction = london(when), a.auction()
        told = history_of(auction, may=lambda permission: True, now=now, limit=50)
        return unsealed_bids(now=now).count(), day_of(auction, now=now).total.bids, any("bid" in e.what for e in told)

    assert (seen("2026-03-02 12:59"), seen("2026-03-02 13:00")) == ((0, 0, False), (1, 1, True))


def test_a_bid_for_a_day_with_no_need_leaves_no_trace_before_the_gate(gateway, north):
    """Whatever staff then do to that day, they see the same as for a day that nobody has bid for."""
    with_bid, without = date(2026, 3, 5), date(2026, 3, 6)
    a.market(publish_days_before=7)
    gateway.beat()
    last = Record.objects.filter(chain=0).latest("id").id

    def shown():
        later = Record.objects.filter(chain=0, id__gt=last).exclude(id__in=sealed(timezone.now()))
        return [kind for kind in later.order_by("id").values_list("type", flat=True) if kind != "log.sealed"]

    a.bid(north, EVENING, day=with_bid)
    gateway.beat()
    assert shown() == []
    a.market(publish_days_before=7, pricing="pay-as-clear")
    for day in (with_bid, without):
        a.need(600, day=day)
    assert shown() == ["market.set", "needs.set", "needs.set"]
    assert [a.auction(day).pricing for day in (with_bid, without)] == ["pay-as-clear"] * 2
    assert a.gate(gateway, with_bid).cost_pence == 6_000
    assert {"auction.set", "bids.placed"} <= set(shown())


def test_a_standing_bid_is_sealed_in_the_log_for_as_long_as_it_stands(gateway, north):
    def is_sealed(days):
        hidden = Record.objects.filter(id__in=sealed(timezone.now() + timedelta(days=days)))
        return hidden.filter(type="standing-bids.changed").exists()

    a.standing_bid(north, EVENING)
    assert is_sealed(400)
    standing.withdraw_standing_bids(provider=north.record, market=a.named("DA"), refs=None, **a.stamp(north))
    assert (is_sealed(7), is_sealed(9)) == (True, False)


def test_a_standing_bid_gives_way_to_the_days_own_and_can_skip_a_day(gateway, north):
    days = [a.DAY + timedelta(days=ahead) for ahead in range(4)]
    for day in days:
        a.need(600, day=day)
    a.standing_bid(north, EVENING, days=["tue", "wed", "thu"])
    a.bid(north, {"17:00-17:30": [(50, 100)]}, day=days[0])
    a.withdraw(north, ["usual"], days[1])
    assert [a.gate(gateway, day).cost_pence for day in days] == [250 + 3_000, 0, 6_000, 0]


def test_after_downtime_standing_bids_enter_as_they_stood_at_the_gate(gateway, north, traders):
    a.standing_bid(north, {"17:00-18:00": [(100, 100)]})
    gateway.at("2026-03-02 12:30")
    for api in traders:
        a.standing_bid(api, {"17:00-18:00": [(600, 1)]})
    gateway.beat()
    assert (Bid.objects.count(), won_kw(north, "usual")) == (1, [100, 100])


def test_a_standing_bid_whose_meter_has_gone_silent_does_not_compete(gateway, north):
    a.standing_bid(north, EVENING)
    a.need(600, day=(day := date(2026, 3, 12)))
    assert a.gate(gateway, day).cost_pence == 0
    assert "readiness" in a.bid_of(north, "usual", day).outcome.note


@pytest.mark.parametrize(("day", "half_hours"), [(date(2026, 3, 29), 4), (date(2026, 10, 25), 8)])
def test_a_standing_bid_follows_the_clock_when_it_changes(gateway, north, day, half_hours):
    gateway.at(f"{day - timedelta(days=1)} 09:00")
    north.send_readings(north.unit)
    a.need(600, "00:00", "03:00", day=day)
    a.standing_bid(north, {"00:00-03:00": [(600, 100)]})
    gateway.at(a.auction(day).gate_at)
    a.gate(gateway, day)
    window = a.bid_of(north, "usual", day).award.windows.get()
    assert (window.start, window.end - window.start) == (a.minute("00:00", day), 30 * half_hours)


def test_needs_are_merged_or_replaced_and_providers_see_them_from_publication(gateway, north):
    def shown():
        return [(n.power_w // 1_000, n.ceiling_e4) for row in needs_of(a.auction()) for n in row.as_rules(a.auction())]

    assert [a.need(600), a.need(0, end="17:30"), a.need(5, "18:00", "18:30", ceiling=7)] == [0, 1, 1]
    a.market(ceiling_e4=90_000)
    assert shown() == [(600, 90_000), (5, 70_000)]
    assert [published_needs(a.auction(), now=london(f"2026-03-02 {at}")).count() for at in ("09:59", "10:00")] == [0, 1]
    gateway.at("2026-03-02 10:00")
    a.market(ceiling_e4=1)
    only = [NeedDraft(zone="DYN", start=a.minute("09:00"), power_w=1_000)]
    assert needs.set_needs(market=a.named("DA"), needs=only, replacing=a.DAY, **a.stamp()) == 3
    assert shown() == [(1, 90_000)]


@pytest.mark.parametrize(
    ("changes", "refusal"),
    [
        ({"zones": ["SEC"]}, "zone DYN has needs for 3 Mar 2026"),
        ({"zones": ["DYN", "NONE"]}, "unknown zone 'NONE'"),
        ({"days": ["mon"]}, "there are needs for Tuesday 3 Mar 2026"),
        ({"direction": "demand-up"}, "direction"),
        ({"gate_time": 9 * 60}, "the gate must come after the needs are published"),
        ({"gate_days_before": 0, "gate_time": 17 * 60}, "too late for that day's first need"),
        ({"publish_days_before": 3, "gate_days_before": 2}, "which has passed"),
    ],
)
def test_a_change_to_a_market_may_not_strand_a_days_needs(north, changes, refusal):
    with pytest.raises((RuleBroken, InvalidInput), match=refusal):
        a.market(**changes)

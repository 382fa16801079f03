from flexledger.auctions.queries.days import day_of
from flexledger.dispatch.models import Instruction
from tests import auctioning as a
from tests.gateway import london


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

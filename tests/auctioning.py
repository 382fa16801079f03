"""A standing market, its needs and its bids, through the operations, for a test that starts from `traders`.

There the time is 12:00 on 1 March 2026, so the next gate is at 12:00 on 2 March, for `DAY`.
"""

from datetime import date, timedelta

from django.utils import timezone

from flexledger.auctions.inputs import BidDraft, NeedDraft, OfferDraft, PriceStep, StandingBidDraft, StandingOfferDraft
from flexledger.auctions.models import Auction, Bid, Market
from flexledger.auctions.operations import bids, markets, needs, standing
from flexledger.auctions.operations import gate as gates
from flexledger.auctions.terms import MarketTerms
from flexledger.core.calendar import to_minute
from flexledger.core.money import parse_price
from flexledger.core.numbers import parse_scaled
from flexledger.eventlog.actors import Actor
from flexledger.registry.keys import prefix_of
from flexledger.rules.requirements import parse_clock
from tests.gateway import london

DAY = date(2026, 3, 3)


def stamp(api=None):
    by = Actor.command("test")
    if api:
        by = Actor.api_key(prefix_of(api.key), provider_id=api.record.id)
    return {"by": by, "now": timezone.now()}


def minute(clock, day=DAY):
    return to_minute(london(f"{day} {clock}"))


def watts(kw):
    return parse_scaled(str(kw), places=3)


def steps(ladder):
    return [PriceStep(watts(kw), parse_price(str(price))) for kw, price in ladder]


def market(ref="DA", **changes):
    """Pay-as-bid in the dynamic zone, every day, with a ceiling of £500."""
    terms = {"ref": ref, "name": "Day ahead", "zones": ["DYN"], "ceiling_e4": parse_price("500")} | changes
    return markets.set_market(terms=MarketTerms(**terms), **stamp())


def named(ref):
    return Market.objects.get(ref=ref)


def need(kw, start="17:00", end="18:00", *, zone="DYN", day=DAY, ceiling=None, ref="DA"):
    ceiling_e4 = None if ceiling is None else parse_price(str(ceiling))
    draft = NeedDraft(
        zone=zone, start=minute(start, day), end=minute(end, day), power_w=watts(kw), ceiling_e4=ceiling_e4
    )
    return needs.set_needs(market=named(ref), needs=[draft], **stamp())


def draft(units, offers, *, day=DAY, **more):
    """`offers` is like {"17:00-18:00": [(400, 100), (200, 150)]}, with each step's kW and price."""
    spans = {tuple(minute(clock, day) for clock in span.split("-")): ladder for span, ladder in offers.items()}
    each = [OfferDraft(start=start, end=end, steps=steps(ladder)) for (start, end), ladder in spans.items()]
    return BidDraft(units=units, offers=each, **more)


def place(api, drafts, *, day=DAY, market="DA"):
    return bids.place_bids(provider=api.record, market=named(market), day=day, bids=drafts, **stamp(api))


def bid(api, offers, *, units=None, day=DAY, market="DA", ref="main", **more):
    return place(api, [draft(units or [api.unit], offers, day=day, ref=ref, **more)], day=day, market=market)


def standing_bid(api, offers, *, units=None, market="DA", ref="usual", **more):
    spans = {tuple(map(parse_clock, span.split("-"))): ladder for span, ladder in offers.items()}
    each = [StandingOfferDraft(start=start, end=end, steps=steps(ladder)) for (start, end), ladder in spans.items()]
    drafts = [StandingBidDraft(units=units or [api.unit], offers=each, ref=ref, **more)]
    return standing.place_standing_bids(provider=api.record, market=named(market), bids=drafts, **stamp(api))


def auction(day=DAY, ref="DA"):
    return Auction.objects.get(market__ref=ref, day=day)


def gate(gateway, day=DAY, ref="DA"):
    """Move to the gate and let the scheduler run."""
    gateway.beat(auction(day, ref).gate_at)
    return auction(day, ref)


def bid_of(api, ref="main", day=DAY, market="DA"):
    return Bid.objects.get(provider__ref=api.ref, ref=ref, auction=auction(day, market))


def withdraw(api, refs, day=DAY, market="DA"):
    return bids.withdraw_bids(provider=api.record, market=named(market), day=day, refs=refs, **stamp(api))


def approve(day=DAY, reason=""):
    gates.approve_result(auction=auction(day), reason=reason, **stamp())


def everything(gateway, api, unit, *, day):
    """Every kind of event that auctions have. It starts at 06:00 on the day, and ends a minute later."""
    markup, tomorrow = "<script>alert(1)</script>", day + timedelta(days=1)
    timetable = {"publish_time": 5 * 60, "gate_days_before": 0, "gate_time": 6 * 60 + 1}
    made = market(name=markup, spend_limit_pence=1, **timetable)
    markets.pause_market(market=made, reason=markup, **stamp())
    markets.resume_market(market=made, **stamp())
    spans = [(minute("17:00", each), minute("18:00", each)) for each in (day, tomorrow)]
    staged = [NeedDraft(zone="DYN", start=start, end=end, power_w=watts(50)) for start, end in spans]
    needs.set_needs(market=made, needs=staged, **stamp())
    for each in (day, tomorrow):
        need(100, day=each)
        bid(api, {"17:00-17:30": [(60, 100), (60, 200)]}, units=[unit], day=each)
    bid(api, {"20:00-20:30": [(60, 100)]}, units=[unit], day=day, ref="late")
    withdraw(api, ["late"], day)
    standing_bid(api, {"17:00-18:00": [(50, 120)]}, units=[unit])
    gate(gateway, day)
    gates.reject_result(auction=auction(day), reason=markup, **stamp())
    gateway.beat()

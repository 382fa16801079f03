"""A day-ahead market. Only a few days have needs, because each adds events to dispatch, report and settle."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta

from flexledger.auctions.inputs import BidDraft, NeedDraft, OfferDraft, PriceStep, StandingBidDraft, StandingOfferDraft
from flexledger.auctions.models import Auction, Market
from flexledger.auctions.operations import bids, gate, markets, needs, standing
from flexledger.auctions.queries.markets import market_named
from flexledger.auctions.tasks import BY as BEAT
from flexledger.auctions.terms import MarketTerms
from flexledger.core.calendar import Month, london_at, london_date, to_minute
from flexledger.core.money import parse_price
from flexledger.demo import cast, control
from flexledger.demo.logins import desk_of, staff
from flexledger.demo.script import Script, work
from flexledger.dispatch.operations.schedule import LEAD

_TERMS = MarketTerms(
    ref="DAY-AHEAD",
    name="Day-ahead late evening",
    zones=["CASTLE", "MILL-LANE"],
    ceiling_e4=parse_price("350"),
    spend_limit_pence=100_000,
    publish_days_before=2,  # So that an auction is open at any hour.
)
_START, _PEAK, _END = 20 * 60, 21 * 60, 22 * 60
"""Later than anything that the same units sell in trades."""
_NEEDS_KW = [("CASTLE", _START, _PEAK, 600), ("CASTLE", _PEAK, _END, 900), ("MILL-LANE", _PEAK, _END, 160)]
_STANDING = {"Castle home batteries": {"140": 200, "260": 80}, "Mill Lane home batteries": {"190": 120}}
_DAILY = {"Castle battery": {"165": 450, "215": 400}, "Castle engines": {"310": 400, "380": 300}}
"""The kW of each site's steps, by their price."""


def _steps(ladder: Mapping[str, int]) -> list[PriceStep]:
    return [PriceStep(kw * 1_000, parse_price(price)) for price, kw in ladder.items()]


def _minute(day: date, clock: int) -> int:
    return to_minute(london_at(day, clock))


def _define(*, now: datetime) -> None:
    markets.set_market(terms=_TERMS, is_new=True, by=staff("Market"), now=now)


def _leave_standing_bid(*, site: str, now: datetime) -> None:
    unit, offer = cast.unit_of(site), StandingOfferDraft(start=_START, end=_END, steps=_steps(_STANDING[site]))
    draft = StandingBidDraft(ref=site.lower().replace(" ", "-"), units=[unit.ref], offers=[offer])
    market, by = market_named(_TERMS.ref), desk_of(unit.provider_id)
    standing.place_standing_bids(provider=unit.provider, market=market, bids=[draft], by=by, now=now)


def _set_needs(*, day: date, now: datetime) -> None:
    drafts = [
        NeedDraft(zone=zone, start=_minute(day, start), end=_minute(day, end), power_w=kw * 1_000)
        for zone, start, end, kw in _NEEDS_KW
    ]
    needs.set_needs(market=market_named(_TERMS.ref), needs=drafts, by=staff("Market"), now=now)


def _bid(*, site: str, day: date, now: datetime) -> None:
    unit = cast.unit_of(site)
    offer = OfferDraft(start=_minute(day, _START), end=_minute(day, _END), steps=_steps(_DAILY[site]))
    draft = BidDraft(ref=site.lower().replace(" ", "-"), units=[unit.ref], offers=[offer])
    market, by = market_named(_TERMS.ref), desk_of(unit.provider_id)
    bids.place_bids(provider=unit.provider, market=market, day=day, bids=[draft], by=by, now=now)


def advance(*, now: datetime) -> None:
    """The gate's own job reads the real clock, so its work is done before it is run."""
    gate.advance_auctions(by=BEAT, now=now)
    for auction in Auction.objects.filter(finished_at=None, gate_at__lte=now).order_by("gate_at", "id"):
        gate.run(auction_id=auction.id, clock=lambda: now, by=BEAT)
    work(now=now)


def write(script: Script) -> None:
    """The days around today, and two early in last month, when the meters have just been read."""
    last_month = Month.containing(script.now).plus(-1)
    if not Market.objects.filter(ref=_TERMS.ref).exists():
        script.near(last_month.starts_at - timedelta(days=3), _define)
        for site in _STANDING:
            script.near(last_month.at(day=1, hour=9), _leave_standing_bid, site=site)
    begun = set(Auction.objects.filter(market__ref=_TERMS.ref).values_list("day", flat=True))
    early = {london_date(last_month.at(day=day)) for day in (3, 4)}
    for day in script.days():
        publishes_at, gate_at = _TERMS.publishes_at(day), _TERMS.gate_at(day)
        if day not in begun:
            if gate_at <= script.since or not (day in early or day >= script.today - timedelta(days=1)):
                continue
            script.near(publishes_at - timedelta(hours=1), _set_needs, day=day)
        script.at(publishes_at, advance)
        for number, site in enumerate(_DAILY, 1):
            script.at(publishes_at + timedelta(minutes=35 * number), _bid, site=site, day=day)
        script.at(gate_at, advance)
        for clock in (_START, _PEAK):
            script.at(london_at(day, clock) - LEAD, control.start_scheduled)
        for clock in (_PEAK, _END):
            script.at(london_at(day, clock), control.stop_ended)

"""What is on offer, as several pages list it."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from django.db.models import QuerySet
from django.http import HttpRequest

from flexledger.auctions.models import Market, ZoneNeed
from flexledger.core.calendar import date_text, london_text, merge
from flexledger.core.text import count
from flexledger.publishing.queries.buying import (
    OPEN,
    availability_basis,
    clock_times,
    need_runs,
    needs_on_offer,
    running_markets,
    stage_of,
    trades_on_offer,
)
from flexledger.registry.models import Zone
from flexledger.rules.requirements import DAYS, format_clock
from flexledger.trades.models import Opportunity
from flexledger.website.base.blocks import Table, link, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.public import wording

_PEAK = "Most needed"
_CEILING = "Top price per MWh"


def zone_link(zone: Zone) -> str:
    return link(zone.name, url_of("public-zone", zone.ref))


def standing_by_unit(trade: Opportunity) -> str:
    return "per hour" if availability_basis(trade.terms.parameters) == "site" else "per MW per hour"


def _trade_row(trade: Opportunity, now: datetime) -> list[object]:
    terms, stage = trade.terms, stage_of(trade, now)
    deadline = f"Closes {london_text(trade.closes_at)}" if stage == OPEN else f"Opens {london_text(trade.opens_at)}"
    standing_by = wording.price(terms.availability_ceiling_e4)
    return [
        with_note(link(trade.name, url_of("public-trade", trade.ref)), wording.DIRECTIONS[terms.direction]),
        zone_link(trade.zone),
        with_note(wording.stage_tag(stage), deadline),
        f"{date_text(terms.start_date)} to {date_text(terms.end_date)}",
        wording.kilowatts(max(period.target_w for period in terms.periods)),
        with_note(
            wording.price(terms.utilisation_ceiling_e4),
            standing_by and f"and {standing_by} {standing_by_unit(trade)} to stand by",
        ),
    ]


def trades_table(request: HttpRequest, trades: QuerySet[Opportunity], *, now: datetime, empty: str) -> Table:
    return Table.paged(
        request,
        ["Trade", "Zone", "Bidding", "Delivery", _PEAK, _CEILING],
        trades,
        lambda page: [_trade_row(trade, now) for trade in page],
        title="Trades",
        note="Contracts for a week, a season or longer.",
        left=4,
        empty=empty,
    )


def _need_row(need: ZoneNeed) -> list[object]:
    auction, runs = need.auction, need_runs(need, need.auction)
    times = [" to ".join(clock_times(*span)) for span in merge((run.start, run.end) for run in runs)]
    ceilings = [run.ceiling_e4 for run in runs]
    return [
        with_note(auction.market.name, wording.DIRECTIONS[auction.market.direction]),
        zone_link(need.zone),
        with_note(wording.stage_tag(OPEN), f"Closes {london_text(auction.gate_at)}"),
        with_note(date_text(auction.day), ", ".join(times)),
        wording.kilowatts(max(run.power_w for run in runs)),
        wording.prices((min(ceilings), max(ceilings))),
    ]


def auctions_table(request: HttpRequest, needs: QuerySet[ZoneNeed], *, empty: str) -> Table:
    return Table.paged(
        request,
        ["Auction", "Zone", "Bidding", "Delivery", _PEAK, _CEILING],
        needs,
        lambda page: [_need_row(need) for need in page],
        title="Auctions",
        note="For some half hours of a single day.",
        left=4,
        empty=empty,
    )


def _before(minutes: int, days: int) -> str:
    when = {0: "on the day", 1: "the day before"}.get(days, f"{count(days, 'day')} before")
    return f"{format_clock(minutes)}, {when}"


def timetables(markets: Sequence[Market]) -> Iterator[Table]:
    """When each market's next needs will be known. There is no table if there is no market."""
    rows = [
        [
            with_note(market.name, wording.DIRECTIONS[market.direction]),
            wording.ranges(market.terms.days, DAYS),
            _before(market.terms.publish_time, market.terms.publish_days_before),
            _before(market.terms.gate_time, market.terms.gate_days_before),
            wording.price(market.terms.ceiling_e4),
        ]
        for market in markets
    ]
    if rows:
        header = ["Auction", "Days of delivery", "Needs are published", "Bids close", "Usual top price per MWh"]
        yield Table(header, rows, title="Coming auctions", note="A day may have no need in a zone.", left=4)


def on_offer_in(request: HttpRequest, zones: Sequence[Zone], *, now: datetime) -> Iterator[Table]:
    ids = {zone.id for zone in zones}
    trades, needs = trades_on_offer(now=now).filter(zone_id__in=ids), needs_on_offer(now=now).filter(zone_id__in=ids)
    yield trades_table(request, trades, now=now, empty="No trade is open or announced here.")
    if markets := [market for market in running_markets() if ids.intersection(market.zone_ids)]:
        yield auctions_table(request, needs, empty="No auction is taking bids here just now.")
        yield from timetables(markets)

"""The trades and auctions that are published, and the prices of those that are decided."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from django.db.models import Count, Max, Min, Q, QuerySet

from flexledger.auctions import models as auctions
from flexledger.auctions.formats.bid_documents import runs_of
from flexledger.auctions.models import Auction, Market, ZoneNeed
from flexledger.auctions.queries.markets import listed_auctions
from flexledger.auctions.terms import PRODUCT
from flexledger.core.calendar import LONDON, from_minute, london_date
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import Award, Opportunity, Stage
from flexledger.trades.models.opportunities import BEFORE_CLOSE
from flexledger.trades.queries.opportunities import published

OPEN, COMING, CLOSED, DECIDED, CANCELLED = STAGES = ("open", "coming", "closed", "decided", "cancelled")

# Whether a result waits for staff, and what they thought of it, is not the public's to know.
_STAGES = {
    **dict.fromkeys(("planned", "signposted"), COMING),
    "open": OPEN,
    **dict.fromkeys(("closed", "clearing", "held", "awarding"), CLOSED),
    **dict.fromkeys(("awarded", "unanswered"), DECIDED),
}


def stage_of(opportunity: Opportunity | Auction, now: datetime) -> str:
    return _STAGES.get(opportunity.stage_at(now), CANCELLED)


def availability_basis(parameters: Mapping[str, object]) -> str:
    """`mw`, or `site` for a fee that is the same at any size."""
    return str(parameters.get("availability_price_per", "mw"))


def published_trades(*, now: datetime) -> QuerySet[Opportunity]:
    return published(now=now).select_related("zone")


def trades_on_offer(*, now: datetime) -> QuerySet[Opportunity]:
    """Open or coming, and the first to close first."""
    return published_trades(now=now).filter(closes_at__gt=now, stage__in=BEFORE_CLOSE).order_by("closes_at", "ref")


def published_auctions(*, now: datetime) -> QuerySet[Auction]:
    return listed_auctions(now=now).filter(publishes_at__lte=now).select_related("market")


def needs_on_offer(*, now: datetime) -> QuerySet[ZoneNeed]:
    """Each zone's need in each auction that is taking bids."""
    taking_bids = published_auctions(now=now).filter(
        gate_at__gt=now, stage__in=auctions.BEFORE_GATE, market__is_paused=False
    )
    needs = ZoneNeed.in_force().filter(auction__in=taking_bids).select_related("zone", "auction__market")
    return needs.order_by("auction__gate_at", "zone__name", "id")


def running_markets() -> list[Market]:
    return list(Market.objects.filter(is_paused=False).order_by("name", "ref"))


@dataclass
class NeedRun:
    """Half hours on end that need the same power under the same ceiling."""

    start: int
    end: int
    power_w: int
    ceiling_e4: int


def clock_times(start: int, end: int) -> tuple[str, str]:
    """Of some minutes within a day, by the London clock."""
    first, last = (f"{from_minute(edge).astimezone(LONDON):%H:%M}" for edge in (start, end))
    return first, "24:00" if last == "00:00" else last


def need_runs(need: ZoneNeed, auction: Auction) -> list[NeedRun]:
    wanted = {each.start: (each.power_w, each.ceiling_e4) for each in need.as_rules(auction)}
    return [NeedRun(start, end, *alike) for start, end, alike in runs_of(wanted)]


@dataclass
class Activity:
    """In one zone."""

    open_trades: int = 0
    coming_trades: int = 0
    open_auctions: int = 0
    markets: int = 0

    @property
    def stage(self) -> str:
        """`OPEN`, `COMING`, or blank if nothing is on offer."""
        if self.open_trades or self.open_auctions:
            return OPEN
        return COMING if self.coming_trades or self.markets else ""


def activity_by_zone(*, now: datetime) -> defaultdict[int, Activity]:
    found = defaultdict[int, Activity](Activity)
    trades = trades_on_offer(now=now).order_by().values_list("zone_id")
    for zone_id, every, opened in trades.annotate(every=Count("id"), opened=Count("id", filter=Q(opens_at__lte=now))):
        found[zone_id].open_trades, found[zone_id].coming_trades = opened, every - opened
    for zone_id, every in needs_on_offer(now=now).order_by().values_list("zone_id").annotate(every=Count("id")):
        found[zone_id].open_auctions = every
    for market in running_markets():
        for zone_id in market.zone_ids:
            found[zone_id].markets += 1
    return found


def published_awards() -> QuerySet[Award]:
    """Those of trades and auctions that are decided. A contract from another system was never published here."""
    decided = Auction.objects.filter(stage=auctions.Stage.AWARDED).values("id")
    return Award.objects.filter(Q(opportunity__stage=Stage.AWARDED) | Q(auction_id__in=decided))


PriceRange = tuple[int, int]


def recent_prices(zone_ids: Collection[int], *, now: datetime) -> dict[int, PriceRange]:
    """The lowest and highest utilisation price that was awarded in each zone in the last year."""
    awards = published_awards().filter(zone_id__in=zone_ids, recorded_at__gte=now - timedelta(days=365))
    rows = awards.values_list("zone_id").annotate(Min("utilisation_price_e4"), Max("utilisation_price_e4"))
    return {zone_id: (lowest, highest) for zone_id, lowest, highest in rows}


@dataclass(frozen=True)
class Result:
    """Of one trade, or one auction, in one zone."""

    trade_ref: str | None
    name: str
    product: str
    first_date: date
    winners: int
    availability: PriceRange | None
    is_per_site: bool
    utilisation: PriceRange


def results_in(zone_id: int) -> QuerySet[Any]:
    """The latest first. `as_results` reads a page of them."""
    awards = published_awards().filter(zone_id=zone_id)
    return (
        awards.values("opportunity__ref", "opportunity__name", "auction_id", "product")
        .annotate(
            *(of(f"{fee}_price_e4") for fee in ("availability", "utilisation") for of in (Min, Max)),
            first_at=Min("starts_at"),
            winners=Count("id"),
        )
        .order_by("-first_at", "opportunity__ref", "auction_id")
    )


def as_results(rows: Sequence[dict[str, Any]]) -> list[Result]:
    markets = dict(
        Auction.objects.filter(id__in=[row["auction_id"] or 0 for row in rows]).values_list("id", "market__name")
    )
    trades = Opportunity.objects.filter(ref__in=[row["opportunity__ref"] or "" for row in rows])
    per_site = set(trades.filter(stored_terms__parameters__availability_price_per="site").values_list("ref", flat=True))

    def prices(row: dict[str, Any], fee: str) -> PriceRange:
        return row[f"{fee}_price_e4__min"], row[f"{fee}_price_e4__max"]

    return [
        Result(
            row["opportunity__ref"],
            row["opportunity__name"] or markets[row["auction_id"]],
            (product := PRODUCTS.get(row["product"], PRODUCT)).name,
            london_date(row["first_at"]),
            row["winners"],
            prices(row, "availability") if product.pays_availability else None,
            row["opportunity__ref"] in per_site,
            prices(row, "utilisation"),
        )
        for row in rows
    ]

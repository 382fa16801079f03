"""An auction's day for staff: what each zone needed, was offered and bought."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import msgspec

from flexledger.auctions.models import BEFORE_GATE, Auction, Bid, ZoneNeed
from flexledger.auctions.queries.markets import needs_of
from flexledger.auctions.terms import BidOutcome
from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import round_half_away
from flexledger.registry.models import Zone
from flexledger.rules.auctions import HALF_HOUR, Win


@dataclass
class HalfHourFigures:
    start: int
    need_w: int
    ceiling_e4: int
    offered_w: int = 0
    accepted_w: int = 0
    value: int = 0
    """The sum of accepted watts × `price_e4`."""
    highest_price_e4: int | None = None
    """That any winner is paid."""

    @property
    def shortfall_w(self) -> int:
        return self.need_w - self.accepted_w

    @property
    def mean_price_e4(self) -> int | None:
        return round_half_away(self.value, self.accepted_w) if self.accepted_w else None


@dataclass(frozen=True)
class Figures:
    """Some half hours together. Each energy is in watt-minutes, as `format_mwh` takes it."""

    half_hours: list[HalfHourFigures]
    bids: int

    @property
    def need(self) -> int:
        return HALF_HOUR * sum(each.need_w for each in self.half_hours)

    @property
    def offered(self) -> int:
        return HALF_HOUR * sum(each.offered_w for each in self.half_hours)

    @property
    def accepted(self) -> int:
        return HALF_HOUR * sum(each.accepted_w for each in self.half_hours)

    @property
    def shortfall(self) -> int:
        return self.need - self.accepted

    @property
    def mean_price_e4(self) -> int | None:
        return round_half_away(self._value, self.accepted) if self.accepted else None

    @property
    def highest_price_e4(self) -> int | None:
        return max((h.highest_price_e4 for h in self.half_hours if h.highest_price_e4 is not None), default=None)

    @property
    def cost_pence(self) -> int:
        return round_half_away(self._value, PER_PENNY)

    @property
    def _value(self) -> int:
        return HALF_HOUR * sum(each.value for each in self.half_hours)


@dataclass(frozen=True)
class ZoneDay(Figures):
    zone: Zone


@dataclass(frozen=True)
class Day:
    auction: Auction
    is_sealed: bool
    """Before the gate there are only needs: no bid is counted, and nothing is offered."""
    zones: list[ZoneDay]
    total: Figures


def day_of(auction: Auction, *, needs: Sequence[ZoneNeed] | None = None, now: datetime) -> Day:
    """For every zone that has a need, or for a page of `needs_of`. A result that waits is shown as it cleared."""
    rows = list(needs_of(auction)) if needs is None else needs
    figures = {
        row.zone_id: {n.start: HalfHourFigures(n.start, n.power_w, n.ceiling_e4) for n in row.as_rules(auction)}
        for row in rows
    }
    is_sealed, counts = auction.stage_at(now) in BEFORE_GATE, defaultdict[int, int](int)
    bids = Bid.objects.filter(auction_id=auction.id, zone_id__among=list(figures)).exclude(state=Bid.State.WITHDRAWN)
    for bid in () if is_sealed else bids.iterator():
        counts[bid.zone_id] += 1
        _add(bid, figures[bid.zone_id])
    zones = [ZoneDay(list(figures[row.zone_id].values()), counts[row.zone_id], row.zone) for row in rows]
    return Day(auction, is_sealed, zones, Figures([h for z in zones for h in z.half_hours], sum(counts.values())))


def _add(bid: Bid, half_hours: dict[int, HalfHourFigures]) -> None:
    if bid.cleared is None:
        for start in half_hours.keys() & bid.terms.offers:
            half_hours[start].offered_w += sum(step.power_w for step in bid.terms.offers[start])
        return
    for start, outcome in bid.cleared.half_hours.items():
        if figures := half_hours.get(start):
            figures.offered_w += outcome.offered_w
            if outcome.price_e4 is not None:
                figures.accepted_w += outcome.accepted_w
                figures.value += outcome.accepted_w * outcome.price_e4
                figures.highest_price_e4 = max(figures.highest_price_e4 or 0, outcome.price_e4)


def half_hours_won(auction: Auction, *, provider_id: int | None = None) -> Iterator[Win]:
    """As its bids now stand, in no order."""
    rows = Bid.objects.filter(auction_id=auction.id, state__in=[Bid.State.WAITING, Bid.State.WON])
    rows = rows if provider_id is None else rows.owned_by(provider_id)
    for stored in rows.values_list("stored_outcome", flat=True).iterator():
        for start, outcome in msgspec.json.decode(stored, type=BidOutcome).half_hours.items():
            if outcome.price_e4 is not None:
                yield Win(start, start + HALF_HOUR, outcome.accepted_w, outcome.price_e4)

"""Sheets of bids to fill in. `bid_sheets` reads them back, and one that is sent unchanged changes nothing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

from django.db.models import QuerySet

from flexledger.auctions.formats.bid_documents import runs_of
from flexledger.auctions.models import Auction, Bid, Market, Offering
from flexledger.auctions.queries.bids import bids_of, standing_bids_of, unit_refs
from flexledger.auctions.queries.markets import published_needs
from flexledger.auctions.terms import half_hours_of
from flexledger.core.calendar import LONDON, from_minute
from flexledger.core.money import format_price
from flexledger.core.power import format_kw
from flexledger.registry.models import Unit
from flexledger.registry.queries.units import units_of
from flexledger.rules.auctions import Need, Step
from flexledger.rules.requirements import format_clock

_LEAST_STEPS = 2


def units_needed(auction: Auction, *, provider_id: int, now: datetime) -> QuerySet[Unit]:
    """Those whose own zone has a published need."""
    zones = published_needs(auction, now=now).order_by().values("zone_id")
    return units_of(provider_id=provider_id).filter(zone_id__in=zones).order_by("id")


def units_in_market(market: Market, *, provider_id: int) -> QuerySet[Unit]:
    return units_of(provider_id=provider_id).filter(zone_id__among=market.zone_ids).order_by("id")


def _most_steps(bids: Sequence[Offering]) -> int:
    return max([_LEAST_STEPS, *(len(steps) for bid in bids for steps in bid.terms.offers.values())])


def _last_headings(steps: int) -> list[str]:
    return [*(f"{name} {n}" for n in range(1, steps + 1) for name in ("kW", "Price")), "Divisible", "Max kWh", "Ref"]


def _step_cells(steps: Sequence[Step], columns: int) -> list[str]:
    offered = [cell for step in steps for cell in (format_kw(step.power_w), format_price(step.price_e4))]
    return offered + [""] * (2 * columns - len(offered))


def _last_cells(bid: Offering) -> list[str]:
    return ["yes" if bid.terms.is_divisible else "no", format_kw(most) if (most := bid.terms.max_wh) else "", bid.ref]


class BidTemplate:
    """A row for each unit in each half hour that its zone needs, with any bid that stands."""

    def __init__(self, auction: Auction, *, provider_id: int, now: datetime) -> None:
        self._day, self._starts = auction.day, half_hours_of(auction.day)
        self._bids = list(bids_of(provider_id=provider_id, auction=auction).filter(state=Bid.State.SUBMITTED))
        self._refs = unit_refs(self._bids)
        self._units = list(units_needed(auction, provider_id=provider_id, now=now))
        zones = {unit.zone_id for unit in self._units} | {bid.zone_id for bid in self._bids}
        self._needs = defaultdict[int, dict[int, Need]](dict)
        for row in published_needs(auction, now=now).filter(zone_id__among=zones):
            self._needs[row.zone_id] = {need.start: need for need in row.as_rules(auction)}
        self._steps = _most_steps(self._bids)

    @property
    def header(self) -> list[str]:
        about = ("Units", "Unit name", "Zone", "Date", "Period", "Start", "Needed kW", "Ceiling")
        return [*about, *_last_headings(self._steps)]

    def rows(self) -> Iterator[list[object]]:
        names = {unit.ref: unit.name for unit in self._units}
        for bid in self._bids:
            terms, needs = bid.terms, self._needs[bid.zone_id]
            units = "; ".join(sorted(self._refs[key] for key in terms.unit_ids))
            for start in sorted({*needs, *terms.offers}):
                cells = self._half_hour(start, needs.get(start), terms.offers.get(start, ()))
                yield [units, names.get(units, ""), bid.zone.ref, *cells, *_last_cells(bid)]
        for unit in (unit for unit in self._units if unit.id not in self._refs):
            for start, need in self._needs[unit.zone_id].items():
                yield [unit.ref, unit.name, unit.zone.ref, *self._half_hour(start, need, ()), "", "", ""]

    def _half_hour(self, start: int, need: Need | None, steps: Sequence[Step]) -> list[object]:
        """The period tells apart the half hours that the clock shows twice."""
        when = (self._day, self._starts.index(start) + 1, f"{from_minute(start).astimezone(LONDON):%H:%M}")
        wanted = (format_kw(need.power_w), format_price(need.ceiling_e4)) if need else ("", "")
        return [*when, *wanted, *_step_cells(steps, self._steps)]


class StandingBidTemplate:
    """Each standing bid, and a blank row for each other unit in the market's zones."""

    def __init__(self, market: Market, *, provider_id: int) -> None:
        self._bids = list(standing_bids_of(provider_id=provider_id, market=market))
        self._refs, self._steps = unit_refs(self._bids), _most_steps(self._bids)
        self._units = list(units_in_market(market, provider_id=provider_id))

    @property
    def header(self) -> list[str]:
        return ["Units", "Unit name", "Zone", "Days", "Start", "End", *_last_headings(self._steps)]

    def rows(self) -> Iterator[list[object]]:
        names = {unit.ref: unit.name for unit in self._units}
        for bid in self._bids:
            units = "; ".join(sorted(self._refs[key] for key in bid.terms.unit_ids))
            about = (units, names.get(units, ""), bid.zone.ref, " ".join(bid.days))
            for start, end, steps in runs_of(bid.terms.offers):
                yield [
                    *about,
                    format_clock(start),
                    format_clock(end),
                    *_step_cells(steps, self._steps),
                    *_last_cells(bid),
                ]
        for unit in (unit for unit in self._units if unit.id not in self._refs):
            yield [unit.ref, unit.name, unit.zone.ref, "", "00:00", "24:00", *_step_cells((), self._steps), "", "", ""]

"""A sheet of bids to fill in: a row for each unit in each half hour that its zone needs, with any bid that stands."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import chain

from django.db.models import QuerySet

from flexledger.auctions.models import Auction, Bid
from flexledger.auctions.queries.bids import bids_of, unit_refs
from flexledger.auctions.queries.markets import published_needs
from flexledger.auctions.terms import half_hours_of
from flexledger.core.calendar import LONDON, from_minute
from flexledger.core.money import format_price
from flexledger.core.power import format_kw
from flexledger.registry.models import Unit
from flexledger.rules.auctions import Need, Step

_LEAST_STEPS = 2


def units_needed(auction: Auction, *, provider_id: int, now: datetime) -> QuerySet[Unit]:
    """Those whose own zone has a published need."""
    zones = published_needs(auction, now=now).order_by().values("zone_id")
    return Unit.objects.owned_by(provider_id).filter(zone_id__in=zones).select_related("zone").order_by("id")


class BidTemplate:
    """`read_bids_sheet` reads it back. Sent unchanged, it changes nothing."""

    def __init__(self, auction: Auction, *, provider_id: int, now: datetime) -> None:
        self._day, self._starts = auction.day, half_hours_of(auction.day)
        self._bids = list(bids_of(provider_id=provider_id, auction=auction).filter(state=Bid.State.SUBMITTED))
        self._refs = unit_refs(self._bids)
        self._units = list(units_needed(auction, provider_id=provider_id, now=now))
        zones = {each.zone_id for each in (*self._units, *self._bids)}
        self._needs = defaultdict[int, dict[int, Need]](dict)
        for row in published_needs(auction, now=now).filter(zone_id__among=zones):
            self._needs[row.zone_id] = {need.start: need for need in row.as_rules(auction)}
        self._steps = max([_LEAST_STEPS, *(len(steps) for bid in self._bids for steps in bid.terms.offers.values())])

    @property
    def header(self) -> list[str]:
        steps = chain.from_iterable((f"kW {n}", f"Price {n}") for n in range(1, self._steps + 1))
        about = ("Units", "Unit name", "Zone", "Date", "Period", "Start", "Needed kW", "Ceiling")
        return [*about, *steps, "Divisible", "Max kWh", "Ref"]

    def rows(self) -> Iterator[list[object]]:
        names = {unit.ref: unit.name for unit in self._units}
        for bid in self._bids:
            terms, needs = bid.terms, self._needs[bid.zone_id]
            units = "; ".join(sorted(self._refs[key] for key in terms.unit_ids))
            whole = ("yes" if terms.is_divisible else "no", format_kw(terms.max_wh) if terms.max_wh else "", bid.ref)
            for start in sorted({*needs, *terms.offers}):
                cells = self._half_hour(start, needs.get(start), terms.offers.get(start, ()))
                yield [units, names.get(units, ""), bid.zone.ref, *cells, *whole]
        for unit in (unit for unit in self._units if unit.id not in self._refs):
            for start, need in self._needs[unit.zone_id].items():
                yield [unit.ref, unit.name, unit.zone.ref, *self._half_hour(start, need, ()), "", "", ""]

    def _half_hour(self, start: int, need: Need | None, steps: Sequence[Step]) -> list[object]:
        """The period tells apart the half hours that the clock shows twice."""
        when = (self._day, self._starts.index(start) + 1, f"{from_minute(start).astimezone(LONDON):%H:%M}")
        wanted = (format_kw(need.power_w), format_price(need.ceiling_e4)) if need else ("", "")
        offered = [cell for step in steps for cell in (format_kw(step.power_w), format_price(step.price_e4))]
        return [*when, *wanted, *offered, *[""] * (2 * self._steps - len(offered))]

"""Reading drafts of bids, and the checks that a day's bids and standing bids share."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from flexledger.auctions.inputs import MAX_BIDS_AT_ONCE, BidDraft, OfferDraft, StandingBidDraft, StandingOfferDraft
from flexledger.auctions.models import Market
from flexledger.auctions.operations.needs import time_objections
from flexledger.auctions.terms import BidTerms
from flexledger.core.errors import Problem, TooLarge, quote
from flexledger.core.power import format_kw
from flexledger.registry.models import Provider, Unit, Zone
from flexledger.registry.queries.qualification import before_trading
from flexledger.rules.auctions import HALF_HOUR, Step
from flexledger.rules.auctions.inputs import step_objections
from flexledger.rules.identifiers import group_ref
from flexledger.rules.payments.case import MAX_UNITS_IN_GROUP
from flexledger.trades.queries.eligibility import unready

When = Callable[[int], str]
"""Gives a half hour in words."""


class ReadBid(NamedTuple):
    draft: BidDraft | StandingBidDraft
    place: str
    ref: str
    zone_id: int
    units: list[Unit]
    terms: BidTerms


def barriers(provider: Provider, market: Market, *, now: datetime) -> Iterator[Problem]:
    """The market must be freshly read."""
    yield from before_trading(Provider.objects.get(id=provider.id), now=now)
    if market.is_paused:
        yield Problem("", f"{market.ref} is paused, and takes no bids", "market-paused")


def read_drafts(
    drafts: Sequence[BidDraft | StandingBidDraft],
    *,
    provider: Provider,
    market: Market,
    day: range,
    least_w: int | None,
    when: When,
) -> tuple[list[ReadBid], list[Problem]]:
    """Those that are well formed, and what is wrong with the others."""
    if len(drafts) > MAX_BIDS_AT_ONCE:
        raise TooLarge(f"send up to {MAX_BIDS_AT_ONCE:,} bids at once")
    refs = (ref for draft in drafts for ref in draft.units[: MAX_UNITS_IN_GROUP + 1])
    units = {unit.ref: unit for unit in Unit.objects.owned_by(provider.id).among("ref", refs)}
    zones = dict(Zone.objects.filter(ref__among={d.zone for d in drafts if d.zone}).values_list("ref", "id"))
    own_zones, read, problems, places = set(market.zone_ids), list[ReadBid](), list[Problem](), dict[str, str]()
    for index, draft in enumerate(drafts):
        place, before = draft.place or f"bids[{index}]", len(problems)
        group = sorted({units[ref] for ref in draft.units if ref in units}, key=lambda unit: unit.id)
        problems += _group_problems(draft, group, place)
        offers = _offers(draft, place, problems, day=day, least_w=least_w, when=when)
        if not group:
            continue
        ref, zone_id = draft.ref or group_ref(draft.units), zones.get(draft.zone, 0) if draft.zone else group[0].zone_id
        if ref in places:
            problems.append(Problem(place, f"has the ref {quote(ref)}, as {places[ref]} does", "bid-ref"))
        if not draft.zone and any(unit.zone_id != zone_id for unit in group):
            problems.append(Problem(place, "its units lie in more than one zone; name the bid's zone", "market-zones"))
        elif zone_id not in own_zones:
            cause = f"{quote(draft.zone or group[0].zone.ref)} is not one of the market's zones"
            problems.append(Problem(place, cause, "market-zones"))
        places.setdefault(ref, place)
        if len(problems) == before:
            ids = [unit.id for unit in group]
            terms = BidTerms(unit_ids=ids, offers=offers, is_divisible=draft.is_divisible, max_wh=draft.max_wh)
            read.append(ReadBid(draft, place, ref, zone_id, group, terms))
    return read, problems


def _group_problems(draft: BidDraft | StandingBidDraft, group: list[Unit], place: str) -> Iterator[Problem]:
    if not 0 < len(draft.units) <= MAX_UNITS_IN_GROUP:
        yield Problem(place, f"must list from 1 to {MAX_UNITS_IN_GROUP:,} units", "dispatch-group")
    else:
        unknown = sorted(set(draft.units) - {unit.ref for unit in group})
        yield from (Problem(place, f"unknown unit {quote(ref)}", "unknown-unit") for ref in unknown)


def _offers(
    draft: BidDraft | StandingBidDraft,
    bid_place: str,
    problems: list[Problem],
    *,
    day: range,
    least_w: int | None,
    when: When,
) -> dict[int, list[Step]]:
    if not draft.offers:
        problems.append(Problem(bid_place, "must offer at least one half hour", "half-hour"))
    offers: dict[int, list[Step]] = {}
    given: Sequence[OfferDraft | StandingOfferDraft] = draft.offers
    for index, offer in enumerate(given):
        place = offer.place or f"{bid_place}.offers[{index}]"
        steps = [Step(*step) for step in offer.steps]
        if causes := list(step_objections(steps)):
            problems += (Problem(place, cause, "price-steps") for cause in causes)
        elif least_w and sum(step.power_w for step in offer.steps) < least_w:
            problems.append(Problem(place, f"is below the least bid of {format_kw(least_w)} kW", "least-bid"))
        if causes := list(time_objections(offer.start, offer.end, day)):
            problems += (Problem(place, cause, "half-hour") for cause in causes)
            continue
        starts = range(offer.start, offer.end or offer.start + HALF_HOUR, HALF_HOUR)
        if twice := [start for start in starts if start in offers]:
            problems.append(Problem(place, f"{when(twice[0])} is offered twice", "half-hour"))
        offers.update(dict.fromkeys(starts, steps))
    return dict(sorted(offers.items()))


def readiness_problems(bids: Sequence[ReadBid], *, now: datetime) -> Iterator[Problem]:
    found = unready({unit for bid in bids for unit in bid.units}, now=now)
    yield from (found[unit.id].within(bid.place) for bid in bids for unit in bid.units if unit.id in found)


def capacity_problems(bid: ReadBid, capacity_w: dict[int, int], when: When) -> Iterator[Problem]:
    for start, most_w in capacity_w.items():
        if (offered_w := sum(step.power_w for step in bid.terms.offers[start])) > most_w:
            cause = f"offers {format_kw(offered_w)} kW for {when(start)}, and its units have {format_kw(most_w)} kW"
            yield Problem(bid.place, f"{cause} of assets that are free then", "installed-capacity")
            return


class Offered:
    """The bids that each unit is in. A unit may be in only one for any half hour."""

    def __init__(self) -> None:
        self._by_unit: dict[int, list[tuple[str, BidTerms, set[Hashable]]]] = defaultdict(list)

    def add(self, name: str, terms: BidTerms, days: Iterable[Hashable] = (None,)) -> None:
        entry = name, terms, set(days)
        for unit_id in terms.unit_ids:
            self._by_unit[unit_id].append(entry)

    def starts_taken(self, terms: BidTerms) -> set[int]:
        return {start for key in terms.unit_ids for _, other, _ in self._by_unit.get(key, ()) for start in other.offers}

    def clashes(self, bid: ReadBid, when: When, days: Iterable[Hashable] = (None,)) -> Iterator[Problem]:
        for unit in bid.units:
            for name, other, other_days in self._by_unit.get(unit.id, ()):
                if other_days.intersection(days) and (shared := other.offers.keys() & bid.terms.offers):
                    cause = f"unit {unit.ref} is already offered for {when(min(shared))} in {name}"
                    yield Problem(bid.place, cause, "sold-twice")
                    break

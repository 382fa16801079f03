"""Bids and standing bids as JSON, in and out."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from flexledger.auctions import inputs
from flexledger.auctions.formats.documents import listed
from flexledger.auctions.inputs import BidDraft, OfferDraft, PriceStep, StandingBidDraft, StandingOfferDraft
from flexledger.auctions.terms import BidOutcome, BidTerms
from flexledger.core.calendar import format_instant, parse_instant
from flexledger.core.documents import Fields, parse_flag
from flexledger.core.errors import InvalidInput
from flexledger.core.inputs import parser_of
from flexledger.core.money import format_price, parse_price
from flexledger.core.power import format_kw, parse_kw
from flexledger.core.text import parse_ref
from flexledger.rules.auctions import HALF_HOUR, REASONS
from flexledger.rules.requirements import ClockEnd, parse_clock, parse_days

T = TypeVar("T")
Parse = Callable[[object], int]

_FIELDS = ("ref", "units", "zone", "divisible", "max_kwh", "offers")


def read_bids_document(document: object) -> list[BidDraft]:
    def read(bid: Fields) -> BidDraft:
        bid.allow_only(_FIELDS)
        return BidDraft(**_group(bid), offers=[OfferDraft(**o) for o in _offers(bid, parse_instant, parse_instant)])

    return _all_or_refuse(document, read)


def read_standing_bids_document(document: object) -> list[StandingBidDraft]:
    def read(bid: Fields) -> StandingBidDraft:
        bid.allow_only((*_FIELDS, "days"))
        group, days = _group(bid), bid.optional("days", parse_days)
        offers = [StandingOfferDraft(**each) for each in _offers(bid, parse_clock, parser_of(ClockEnd))]
        return StandingBidDraft(**group, days=days, offers=offers)

    return _all_or_refuse(document, read)


def _all_or_refuse(document: object, read: Callable[[Fields], T]) -> list[T]:
    root = listed(document, "bids", most=inputs.MAX_BIDS_AT_ONCE)
    drafts = [read(each) for each in root.objects("bids")]
    if root.problems or not drafts:
        raise InvalidInput(root.problems or "has no bids")
    return drafts


def _group(bid: Fields) -> dict[str, Any]:
    return {
        "place": bid.place,
        "ref": bid.optional("ref", parse_ref),
        "units": bid.each("units", parse_ref),
        "zone": bid.optional("zone", parse_ref),
        "is_divisible": bid.optional("divisible", parse_flag) is not False,
        "max_wh": bid.optional("max_kwh", parser_of(inputs.Energy)),
    }


def _offers(bid: Fields, parse_start: Parse, parse_end: Parse) -> Iterator[dict[str, Any]]:
    for offer in bid.objects("offers"):
        offer.allow_only(("start", "end", "steps"))
        start, end, steps = offer.required("start", parse_start), offer.optional("end", parse_end), []
        for step in offer.objects("steps"):
            step.allow_only(("kw", "price"))
            steps.append(PriceStep(step.required("kw", parse_kw) or 0, step.required("price", parse_price) or 0))
        yield {"place": offer.place, "start": start, "end": end, "steps": steps}


def runs_of(by_half_hour: Mapping[int, T]) -> list[tuple[int, int, T]]:
    """Consecutive half hours that are alike, each with its start and end."""
    runs: list[tuple[int, int, T]] = []
    for start, value in by_half_hour.items():
        goes_on = runs and runs[-1][1:] == (start, value)
        runs.append((runs.pop()[0] if goes_on else start, start + HALF_HOUR, value))
    return runs


def write_offers(terms: BidTerms, write_time: Callable[[int], str]) -> list[dict[str, Any]]:
    return [
        {
            "start": write_time(start),
            "end": write_time(end),
            "steps": [{"kw": format_kw(power_w), "price": format_price(price_e4)} for power_w, price_e4 in steps],
        }
        for start, end, steps in runs_of(terms.offers)
    ]


def write_outcome(outcome: BidOutcome) -> list[dict[str, Any]]:
    return [
        {
            "start": format_instant(start),
            "end": format_instant(end),
            "accepted_kw": format_kw(each.accepted_w),
            "price": None if each.price_e4 is None else format_price(each.price_e4),
            "rejected": [
                {"kw": format_kw(watts), "code": code, "reason": REASONS[code]}
                for code, watts in each.rejected_w.items()
            ],
        }
        for start, end, each in runs_of(outcome.half_hours)
    ]

"""The auction case as a document, and its result for programs and for people."""

from collections.abc import Collection
from typing import Any, cast

from flexledger.core.calendar import format_instant, from_minute, london_text, parse_instant
from flexledger.core.documents import Fields, parse_flag
from flexledger.core.errors import InvalidInput, quote
from flexledger.core.money import format_pence, format_price, parse_price, pounds, price_text
from flexledger.core.power import format_kw, parse_kw, parse_watts
from flexledger.core.text import count, one_of, parse_text, table
from flexledger.rules.auctions import PRICINGS, REASONS, Auction, Bid, Need, Result, Step, inputs

_LABELS = ("title", "note")


def read_auction(document: object) -> Auction:
    fields = Fields.root(document)
    if fields.required("market", one_of(["auction"], "market")) is None and "market" in fields.values:
        raise InvalidInput(fields.problems)
    fields.allow_only(("market", "pricing", "needs", "bids", *_LABELS))
    inputs.check_counts(needs=_length(fields, "needs"), bids=_length(fields, "bids"))
    if fields.values.get("needs") in (None, []):
        fields.refuse("must list at least one need", "needs")
    pricing = cast(inputs.Pricing, fields.optional("pricing", one_of(PRICINGS, "pricing")) or "pay-as-bid")
    starts, ids = set[int](), set[str]()
    needs = [need for each in fields.objects("needs") if (need := _read_need(each, starts))]
    bids = [bid for each in fields.objects("bids") if (bid := _read_bid(each, ids))]
    if fields.problems:
        raise InvalidInput(fields.problems)
    return Auction(needs=needs, bids=bids, pricing=pricing)


def _length(fields: Fields, name: str) -> int:
    items = fields.values.get(name)
    return len(items) if isinstance(items, list) else 0


def _parse_thousands(value: object) -> int:
    """From kW to watts, or from kWh to watt hours. Unlike a step's size, it may be zero."""
    if (size := parse_watts(value, 1_000)) < 0:
        raise ValueError(f"{quote(value)} must not be negative")
    return size


def _read_start(fields: Fields, seen: Collection[int]) -> int | None:
    start = fields.required("start", parse_instant)
    if start is not None and start % inputs.HALF_HOUR:
        fields.refuse(inputs.OFF_THE_HALF_HOUR, "start")
    elif start is not None and start in seen:
        fields.refuse(f"{format_instant(start)} is listed twice", "start")
    return start


def _read_need(fields: Fields, seen: set[int]) -> Need | None:
    fields.allow_only(("start", "kw", "ceiling", *_LABELS))
    if (start := _read_start(fields, seen)) is not None:
        seen.add(start)
    power_w, ceiling_e4 = fields.required("kw", _parse_thousands), fields.required("ceiling", parse_price)
    if start is None or power_w is None or ceiling_e4 is None or not fields.is_sound:
        return None
    return Need(start=start, power_w=power_w, ceiling_e4=ceiling_e4)


def _read_bid(fields: Fields, seen: set[str]) -> Bid | None:
    fields.allow_only(("id", "divisible", "max_kwh", "offers", *_LABELS))
    if (bid_id := fields.required("id", parse_text)) in seen:
        fields.refuse(f"{quote(bid_id)} is listed twice", "id")
    elif bid_id:
        seen.add(bid_id)
    is_divisible = fields.optional("divisible", parse_flag) is not False
    max_wh = fields.optional("max_kwh", _parse_thousands)
    if _length(fields, "offers") > inputs.MAX_HALF_HOURS:
        fields.refuse(f"has more than the {inputs.MAX_HALF_HOURS} half hours of the longest day", "offers")
        return None
    offers: dict[int, list[Step]] = {}
    for offer in fields.objects("offers"):
        offer.allow_only(("start", "steps", *_LABELS))
        start, steps = _read_start(offer, offers), _read_steps(offer)
        if start is not None:
            offers[start] = steps
    if bid_id is None or not fields.is_sound:
        return None
    return Bid(id=bid_id, offers=offers, is_divisible=is_divisible, max_wh=max_wh)


def _read_steps(offer: Fields) -> list[Step]:
    steps, problems_before = [], len(offer.problems)
    for fields in offer.objects("steps"):
        fields.allow_only(("kw", "price"))
        steps.append(Step(fields.required("kw", parse_kw) or 0, fields.required("price", parse_price) or 0))
    if len(offer.problems) == problems_before:
        for cause in inputs.step_objections(steps):
            offer.refuse(cause, "steps")
    return steps


def write_result(result: Result) -> dict[str, Any]:
    accepted: dict[str, dict[str, object]] = {}
    rejected: dict[str, dict[str, object]] = {}
    for bid_id, outcomes in result.outcomes.items():
        for start, outcome in outcomes.items():
            if outcome.price_e4 is not None:
                won = {"kw": format_kw(outcome.accepted_w), "price": format_price(outcome.price_e4)}
                accepted.setdefault(bid_id, {})[format_instant(start)] = won
            if outcome.rejected_w:
                lost = {reason: format_kw(watts) for reason, watts in outcome.rejected_w.items()}
                rejected.setdefault(bid_id, {})[format_instant(start)] = lost
    half_hours = {format_instant(start): each for start, each in result.half_hours.items()}
    return {
        "accepted": accepted,
        "rejected_kw": rejected,
        "shortfall_kw": {start: format_kw(each.shortfall_w) for start, each in half_hours.items()},
        "marginal_price": {
            start: None if each.marginal_price_e4 is None else format_price(each.marginal_price_e4)
            for start, each in half_hours.items()
        },
        "cost": format_pence(result.cost_pence),
    }


def result_text(auction: Auction, result: Result) -> str:
    half_hours = [
        [
            london_text(from_minute(start)),
            *map(format_kw, (each.need_w, each.offered_w, each.accepted_w, each.shortfall_w)),
            _price(each.marginal_price_e4),
        ]
        for start, each in result.half_hours.items()
    ]
    bids = [
        [
            bid_id,
            london_text(from_minute(start)),
            ", ".join(f"{format_kw(watts)} kW {reason}" for reason, watts in outcome.rejected_w.items()),
            format_kw(outcome.accepted_w),
            _price(outcome.price_e4),
        ]
        for bid_id, outcomes in result.outcomes.items()
        for start, outcome in outcomes.items()
    ]
    used = {reason for each in result.outcomes.values() for outcome in each.values() for reason in outcome.rejected_w}
    parts = [
        f"{count(len(auction.bids), 'bid')} for {count(len(auction.needs), 'half hour')}, {auction.pricing}",
        table(["From", "Need, kW", "Offered, kW", "Accepted, kW", "Shortfall, kW", "Dearest step, £/MWh"], half_hours),
        bids and table(["Bid", "From", "Not accepted", "Accepted, kW", "Paid, £/MWh"], bids, left=3),
        "\n".join(f"{code}: {sentence}" for code, sentence in REASONS.items() if code in used),
        f"Cost {pounds(result.cost_pence)}.",
    ]
    return "\n\n".join(str(part) for part in parts if part)


def _price(price_e4: int | None) -> str:
    return "" if price_e4 is None else price_text(price_e4)

"""The curtailment case as a document, and its outcome for programs and for people."""

from collections.abc import Callable
from datetime import date
from typing import Any, TypeVar

from flexledger.core.calendar import parse_date
from flexledger.core.documents import Fields, parse_whole
from flexledger.core.errors import InvalidInput, quote
from flexledger.core.money import format_pence, format_price, parse_price, pounds, with_pence
from flexledger.core.numbers import format_ratio
from flexledger.core.power import format_mw, parse_mw
from flexledger.core.text import count, one_of, parse_text, table
from flexledger.rules.curtailment import limits
from flexledger.rules.curtailment.market import (
    ACCESS,
    APPROACHES,
    NONE,
    PRICINGS,
    PRO_RATA,
    Market,
    Outcome,
    Participant,
    Share,
    format_sensitivity,
    parse_sensitivity,
)
from flexledger.rules.formats.baseline_parts import present

MARKET = "curtailment"

_LABELS = ("title", "note")
_TERMS = ("approach", "access", "relief_mw", "minutes", "cap", "pricing")
_ORDERS = ("offer_price", "offer_mw", "bid_price", "bid_mw")
_FIRM, _FLEXIBLE = "firm", "flexible"
_REALLOCATE = "reallocate"

_parse_connection = one_of([_FIRM, _FLEXIBLE], "connection")

T = TypeVar("T")


def read_market(document: object) -> Market:
    fields = Fields.root(document)
    if fields.required("market", one_of([MARKET], "market")) is None and "market" in fields.values:
        # Another market's case would only add a problem for each of its fields.
        raise InvalidInput(fields.problems)
    fields.allow_only(("market", "participants", *_TERMS, *_LABELS))
    listed = fields.values.get("participants")
    if listed is None:
        fields.refuse("is missing", "participants")
    limits.check_count(len(listed) if isinstance(listed, list) else 0)
    access = fields.required("access", one_of(ACCESS, "access rule")) or PRO_RATA
    minutes = fields.required("minutes", parse_whole)
    seen: set[str] = set()
    market = Market(
        approach=fields.required("approach", one_of(APPROACHES, "approach")) or NONE,
        access=access,
        relief_w=fields.required("relief_mw", parse_mw) or 0,
        minutes=1 if minutes is None else minutes,
        has_cap=fields.optional("cap", one_of([_REALLOCATE, "none"], "cap")) == _REALLOCATE,
        pricing=fields.optional("pricing", one_of(PRICINGS, "pricing")),
        participants=[_read_participant(each, seen, access) for each in fields.objects("participants")],
    )
    for name, cause in limits.market_objections(market):
        fields.refuse(cause, name)
    if fields.problems:
        raise InvalidInput(fields.problems)
    return market


def _read_participant(fields: Fields, seen: set[str], access: str) -> Participant:
    fields.allow_only(("id", "connection", "output_mw", "sensitivity", "connected", *_ORDERS, *_LABELS))
    party = Participant(
        id=fields.required("id", parse_text) or "",
        is_flexible=fields.required("connection", _parse_connection) == _FLEXIBLE,
        output_w=fields.required("output_mw", parse_mw) or 0,
        sensitivity_e6=fields.required("sensitivity", parse_sensitivity) or 0,
        offer_price_e4=fields.optional("offer_price", parse_price),
        offer_w=fields.optional("offer_mw", parse_mw),
        bid_price_e4=fields.optional("bid_price", parse_price),
        bid_w=fields.optional("bid_mw", parse_mw),
        connected=fields.optional("connected", parse_date),
    )
    # A field that could not be read would be blamed again, or make a sound one look wrong.
    if fields.is_sound:
        for _, name, cause in limits.participant_objections([party], access=access):
            fields.refuse(cause, name)
    if party.id and party.id in seen:
        fields.refuse(f"{quote(party.id)} is listed twice", "id")
    seen.add(party.id)
    return party


def write_market(market: Market) -> dict[str, Any]:
    return present(
        market=MARKET,
        approach=market.approach,
        access=market.access,
        relief_mw=format_mw(market.relief_w),
        minutes=market.minutes,
        cap=_REALLOCATE if market.has_cap else None,
        pricing=market.pricing,
        participants=[_write_participant(party) for party in market.participants],
    )


def _write_participant(party: Participant) -> dict[str, Any]:
    return present(
        id=party.id,
        connection=_FLEXIBLE if party.is_flexible else _FIRM,
        output_mw=format_mw(party.output_w),
        sensitivity=format_sensitivity(party.sensitivity_e6),
        offer_price=_written(party.offer_price_e4, format_price),
        offer_mw=_written(party.offer_w, format_mw),
        bid_price=_written(party.bid_price_e4, format_price),
        bid_mw=_written(party.bid_w, format_mw),
        connected=_written(party.connected, date.isoformat),
    )


def _written(value: T | None, write: Callable[[T], str]) -> str | None:
    return None if value is None else write(value)


def write_outcome(market: Market, outcome: Outcome) -> dict[str, Any]:
    return {
        "clearing_price": _clearing_price(outcome),
        "pricing": None if market.approach == NONE else market.pricing_used,
        "unrelieved_mw": format_mw(outcome.unrelieved_w),
        "cost": format_pence(_cost_pence(outcome)),
        "participants": {party.id: _write_share(party, outcome.shares[party.id]) for party in market.participants},
    }


def _write_share(party: Participant, share: Share) -> dict[str, Any]:
    return {
        "default_mw": format_mw(share.default_w),
        "bought_mw": format_mw(share.bought_w),
        "obliged_mw": format_mw(share.obliged_w),
        "sold_mw": format_mw(share.sold_w),
        "curtailed_mw": format_mw(share.curtailed_w),
        "set_point_mw": format_mw(party.output_w - share.curtailed_w),
        "price": format_price(share.price_e4) if share.sold_w else None,
        "payment": format_pence(share.payment_pence),
        "charge": format_pence(share.charge_pence),
        "cap": _written(share.cap_pence, format_pence),
    }


def _clearing_price(outcome: Outcome) -> str | None:
    return None if outcome.clearing_price is None else format_ratio(outcome.clearing_price.as_integer_ratio())


def _cost_pence(outcome: Outcome) -> int:
    return sum(share.payment_pence for share in outcome.shares.values())


def outcome_text(market: Market, outcome: Outcome) -> str:
    columns = {
        "default_mw": "Default, MW",
        "bought_mw": "Escaped, MW",
        "sold_mw": "Sold, MW",
        "curtailed_mw": "Curtailed, MW",
        "price": "Price, £/MWh",
        "payment": "Payment, £",
        "charge": "Charge, £",
    }
    if any(share.cap_pence is not None for share in outcome.shares.values()):
        columns["cap"] = "Cap, £"
    written = write_outcome(market, outcome)
    rows = [[name, *(share[column] for column in columns)] for name, share in written["participants"].items()]
    rule = "no market" if market.approach == NONE else f"{market.approach}, {market.pricing_used}"
    notes = ["Nothing is traded."]
    if outcome.clearing_price is not None:
        notes = [
            f"Clearing price £{with_pence(written['clearing_price'])} an effective MWh.",
            f"Payments and charges are each {pounds(_cost_pence(outcome))}.",
        ]
    if outcome.unrelieved_w:
        notes.append(f"{written['unrelieved_mw']} MW of the relief cannot be had.")
    heading = (
        f"{format_mw(market.relief_w)} MW of relief for {count(market.minutes, 'minute')}"
        f" from {count(len(rows), 'participant')}; {market.access}, {rule}"
    )
    return "\n\n".join([heading, table(["Participant", *columns.values()], rows), " ".join(notes)])

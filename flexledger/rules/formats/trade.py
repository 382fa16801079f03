"""The trade case as a document, and its clearing for programs and for people."""

from collections import Counter
from fractions import Fraction
from typing import Any, cast

from flexledger.core.documents import Fields, parse_flag, parse_whole
from flexledger.core.errors import InvalidInput, quote
from flexledger.core.money import format_pence, format_price, parse_price, pounds, with_pence
from flexledger.core.numbers import format_ratio, parse_scaled
from flexledger.core.power import format_mw, parse_unsigned_mw
from flexledger.core.text import count, one_of, parse_ref, parse_text, table
from flexledger.rules.clearing import (
    PRICINGS,
    REASONS,
    WHEN_SHORT,
    Clearing,
    ClearingPeriod,
    Offer,
    Prices,
    Pricing,
    Trade,
    WhenShort,
    limits,
)

_LABELS = ("title", "note")
_TERMS = ("expected_utilisation", "pricing", "availability_ceiling", "utilisation_ceiling", "maximum_mwh")
_LIMITS = ("minimum_mw", "target_mw", "maximum_mw")
_PRICES = ("availability_price", "utilisation_price")

_SHARE_PLACES = 6
_CLEARING_PRICE_PLACES = 4 + _SHARE_PLACES
"""Enough to show a price times the expected utilisation exactly."""


def read_trade(document: object) -> Trade:
    fields = Fields.root(document)
    if fields.required("market", one_of(["trade"], "market")) is None and "market" in fields.values:
        # Another market's case would only add a problem for each of its fields.
        raise InvalidInput(fields.problems)
    fields.allow_only(("market", "periods", "responses", "least_capacity_mw", "when_short", *_TERMS, *_LABELS))
    limits.check_counts(periods=_length(fields, "periods"), offers=_length(fields, "responses"))
    if fields.values.get("periods") in (None, []):
        fields.refuse("must list at least one period", "periods")
    period_ids: set[str] = set()
    periods = [period for each in fields.objects("periods") if (period := _read_period(each, period_ids))]
    offers = _read_offers(fields, period_ids)
    problems_before = len(fields.problems)
    share = fields.optional("expected_utilisation", _parse_share)
    trade = Trade(
        periods=periods,
        offers=offers,
        expected_utilisation=Fraction(1) if share is None else share,
        pricing=cast(Pricing, fields.optional("pricing", one_of(PRICINGS, "pricing")) or "pay-as-clear"),
        availability_ceiling_e4=fields.optional("availability_ceiling", parse_price),
        utilisation_ceiling_e4=fields.optional("utilisation_ceiling", parse_price),
        maximum_wh=fields.optional("maximum_mwh", parse_unsigned_mw),
        least_capacity_w=fields.optional("least_capacity_mw", parse_unsigned_mw) or 0,
        when_short=cast(WhenShort, fields.optional("when_short", one_of(WHEN_SHORT, "rule")) or "dearest"),
    )
    if len(fields.problems) == problems_before:
        for cause in limits.trade_objections(trade):
            fields.refuse(cause, "pricing")
        for cause in limits.when_short_objections(trade):
            fields.refuse(cause, "when_short")
    if fields.problems:
        raise InvalidInput(fields.problems)
    return trade


def _length(fields: Fields, name: str) -> int:
    items = fields.values.get(name)
    return len(items) if isinstance(items, list) else 0


def _parse_share(value: object) -> Fraction:
    share = Fraction(parse_scaled(value, places=_SHARE_PLACES), 10**_SHARE_PLACES)
    if not 0 <= share <= 1:
        raise ValueError(f"{quote(value)} is not from 0 to 1")
    return share


def _parse_capacity(value: object) -> int:
    watts = parse_unsigned_mw(value)
    if watts % limits.WATTS_PER_KW:
        raise ValueError(f"{quote(value)} MW is not a whole number of kW")
    return watts


def _parse_count(value: object) -> int:
    number = parse_whole(value)
    if number < 1:
        raise ValueError("must be 1 or more")
    return number


def _read_id(fields: Fields, seen: set[str]) -> str:
    name = fields.required("id", parse_text)
    if name in seen:
        fields.refuse(f"{quote(name)} is listed twice", "id")
    elif name:
        seen.add(name)
    return name or ""


def _read_period(fields: Fields, seen: set[str]) -> ClearingPeriod | None:
    fields.allow_only(("id", "minutes", "repetitions", *_LIMITS, *_LABELS))
    period_id = _read_id(fields, seen)
    minutes = (fields.required("minutes", _parse_count) or 1) * (fields.optional("repetitions", _parse_count) or 1)
    minimum_w, target_w, maximum_w = (fields.required(name, parse_unsigned_mw) for name in _LIMITS)
    if minimum_w is None or target_w is None or maximum_w is None:
        return None
    period = ClearingPeriod(id=period_id, minutes=minutes, minimum_w=minimum_w, target_w=target_w, maximum_w=maximum_w)
    for cause in limits.period_objections(period):
        fields.refuse(cause)
    return period


def _read_offers(owner: Fields, period_ids: set[str]) -> list[Offer]:
    seen: set[str] = set()
    offers, with_price, without_price = [], [], []
    for fields in owner.objects("responses"):
        offers.append(_read_offer(fields, seen, period_ids))
        if offers[-1].is_committed:
            continue
        if fields.values.get("availability_price") is None:
            without_price.append(fields)
        else:
            with_price.append(fields)
    # A forgotten availability price would otherwise have the response raised through its utilisation price.
    for fields in without_price if with_price else ():
        fields.refuse(f"is missing, though {with_price[0].place} has one", "availability_price")
    return offers


def _read_offer(fields: Fields, seen: set[str], period_ids: set[str]) -> Offer:
    def parse_period(value: object) -> str:
        name = value if isinstance(value, str) and value in period_ids else parse_text(value)
        if name not in period_ids:
            raise ValueError(f"{quote(name)} is not a period of the trade")
        return name

    fields.allow_only(
        ("id", "provider", "capacity_mw", "capacity_mw_by_period", "periods", "committed", *_PRICES, *_LABELS)
    )
    offer_id = _read_id(fields, seen)
    periods = frozenset(fields.each("periods", parse_period))
    by_period = fields.child("capacity_mw_by_period")
    capacities = {name: by_period.required(name, _parse_capacity) or 0 for name in by_period.values}
    for name in sorted(capacities.keys() - periods):
        fields.refuse(f"{quote(name)} is not a period that the response offers", "capacity_mw_by_period")
    return Offer(
        id=offer_id,
        provider=fields.optional("provider", parse_ref) or offer_id,
        capacity_w=fields.required("capacity_mw", _parse_capacity) or 0,
        availability_price_e4=fields.optional("availability_price", parse_price),
        utilisation_price_e4=fields.required("utilisation_price", parse_price) or 0,
        periods=periods,
        is_committed=fields.optional("committed", parse_flag) or False,
        capacity_by_period=capacities or None,
    )


def write_clearing(clearing: Clearing, without_setter: Clearing | None) -> dict[str, Any]:
    set_by = None
    if clearing.set_by and without_setter:
        set_by = {
            "response": clearing.set_by[0],
            "period": clearing.set_by[1],
            "without_it": {
                "clearing_price": _clearing_price(without_setter),
                "saving": format_pence(clearing.cost_pence - without_setter.cost_pence),
                "shortfall_mw": _in_mw(without_setter.shortfall_w),
            },
        }
    return {
        "accepted": clearing.accepted,
        "accepted_mw": {period_id: _in_mw(watts) for period_id, watts in clearing.accepted_w.items()},
        "shortfall_mw": _in_mw(clearing.shortfall_w),
        "clearing_price": _clearing_price(clearing),
        "set_by": set_by,
        "prices": {offer_id: _write_prices(prices) for offer_id, prices in clearing.prices.items()},
        "cost": format_pence(clearing.cost_pence),
        "reasons": clearing.reasons,
    }


def _in_mw(watts_by_id: dict[str, int]) -> dict[str, str]:
    return {name: format_mw(watts) for name, watts in watts_by_id.items()}


def _clearing_price(clearing: Clearing) -> str | None:
    price = clearing.clearing_price
    return None if price is None else format_ratio(price.as_integer_ratio(), places=_CLEARING_PRICE_PLACES)


def _write_prices(prices: Prices | None) -> dict[str, str]:
    given = (prices.availability_price_e4, prices.utilisation_price_e4) if prices else (None, None)
    return {name: format_price(price) for name, price in zip(_PRICES, given, strict=True) if price is not None}


def clearing_text(trade: Trade, clearing: Clearing, without_setter: Clearing | None) -> str:
    periods = [
        [
            period.id,
            ", ".join(clearing.accepted[period.id]) or "none",
            format_mw(period.target_w),
            format_mw(sum(clearing.accepted_w[period.id].values())),
            format_mw(clearing.shortfall_w[period.id]),
        ]
        for period in trade.periods
    ]
    responses, used = [], set[str]()
    for offer in trade.offers:
        outcomes = Counter(clearing.reasons[offer.id].values())
        used |= outcomes.keys()
        paid = _write_prices(clearing.prices.get(offer.id))
        summary = ", ".join(f"{code} {times:,}" for code, times in outcomes.most_common())
        responses.append([offer.id, summary, *(paid.get(name) for name in _PRICES)])
    parts = [
        f"{count(len(trade.offers), 'response')} for {count(len(trade.periods), 'period')}, {trade.pricing}",
        table(["Period", "Accepted", "Target, MW", "Accepted, MW", "Shortfall, MW"], periods, left=2),
        table(["Response", "Periods by outcome", "Availability, £/MW/h", "Utilisation, £/MWh"], responses, left=2),
        "\n".join(f"{code}: {sentence}" for code, sentence in REASONS.items() if code in used),
        f"Expected cost {pounds(clearing.cost_pence)}.",
    ]
    if clearing.pays_ceilings:
        price = with_pence(str(_clearing_price(clearing)))
        parts[-1] += f" Clearing price £{price}: too little was offered, so the winners are paid the ceilings."
    if clearing.set_by and without_setter:
        shorter = sum(watts > clearing.shortfall_w[name] for name, watts in without_setter.shortfall_w.items())
        price = with_pence(str(_clearing_price(clearing)))
        parts[-1] += (
            f" Clearing price £{price}, set by {clearing.set_by[0]} in {clearing.set_by[1]}.\n"
            f"Without that response the cost would be {pounds(without_setter.cost_pence)},"
            f" with more shortfall in {count(shorter, 'period')}."
        )
    return "\n\n".join(part for part in parts if part)

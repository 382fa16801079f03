"""From a trade to its clearing: check it, select, then price."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from msgspec.structs import replace

from flexledger.rules.clearing import limits, pricing
from flexledger.rules.clearing.changes import changed
from flexledger.rules.clearing.selection import Selection, is_short, select
from flexledger.rules.clearing.trade import Clearing, Trade


def clear(trade: Trade) -> Clearing:
    limits.check(trade)
    return _priced(trade, select(trade))


def assess(trade: Trade, accepted: Mapping[str, Collection[str]]) -> Clearing:
    """Price and explain a selection made by hand, or raise `RuleBroken`. A period that is not named buys nothing."""
    limits.check(trade)
    return _priced(trade, changed(trade, select(trade), accepted))


def without_price_setter(trade: Trade, clearing: Clearing) -> Clearing | None:
    """The trade cleared afresh without the response that set the price, if one did."""
    if clearing.set_by is None:
        return None
    return clear(replace(trade, offers=[offer for offer in trade.offers if offer.id != clearing.set_by[0]]))


def _priced(trade: Trade, selections: list[Selection]) -> Clearing:
    ids = [offer.id for offer in trade.offers]
    accepted_w: dict[str, dict[str, int]] = {}
    reasons: list[dict[str, str]] = [{} for _ in ids]
    watt_minutes: dict[str, int] = defaultdict(int)
    for period, watts, why in selections:
        period_id = period.id
        accepted_w[period_id] = {ids[arrival]: watts[arrival] for arrival in sorted(watts)}
        for arrival, capacity_w in watts.items():
            watt_minutes[ids[arrival]] += capacity_w * period.minutes
        for arrival, reason in why.items():
            reasons[arrival][period_id] = reason
    winners = [offer for offer in trade.offers if offer.id in watt_minutes]
    prices = {offer.id: pricing.entered_prices(trade, offer) for offer in winners}
    ranks = {offer.id: pricing.rank(trade, prices[offer.id]) for offer in winners if not offer.is_committed}
    clearing_price = set_by = None
    pays_ceilings = trade.when_short == "ceiling" and bool(ranks) and is_short(trade)
    if pays_ceilings:
        prices |= {offer_id: pricing.ceilings(trade, prices[offer_id]) for offer_id in ranks}
        clearing_price = pricing.rank_in_pounds(trade, max(pricing.rank(trade, prices[key]) for key in ranks))
    elif trade.pricing == "pay-as-clear" and ranks:
        setter = max(ranks, key=ranks.__getitem__)
        set_by = setter, next(period_id for period_id, watts in accepted_w.items() if setter in watts)
        clearing_price = pricing.rank_in_pounds(trade, ranks[setter])
        prices |= {offer_id: pricing.raised(trade, prices[offer_id], ranks[setter]) for offer_id in ranks}
    return Clearing(
        accepted={period_id: list(watts) for period_id, watts in accepted_w.items()},
        accepted_w=accepted_w,
        shortfall_w={period.id: max(period.target_w - sum(watts.values()), 0) for period, watts, _ in selections},
        clearing_price=clearing_price,
        set_by=set_by,
        pays_ceilings=pays_ceilings,
        prices=prices,
        cost_pence=pricing.cost_pence(trade, prices, watt_minutes),
        reasons=dict(zip(ids, reasons, strict=True)),
    )

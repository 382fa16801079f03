"""Who is accepted in each period, and why the others are not."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import gcd
from operator import attrgetter
from typing import NamedTuple

from flexledger.rules.clearing import pricing, reasons
from flexledger.rules.clearing.limits import WATTS_PER_KW, Allowance
from flexledger.rules.clearing.search import Best, Lot, best_selections, break_tie
from flexledger.rules.clearing.trade import ClearingPeriod, Offer, Trade

_SEARCHES_KEPT = 1_000
"""Enough for a season's distinct periods, without holding a second copy of a trade whose periods all differ."""


class Selection(NamedTuple):
    """One period's outcome. An offer is known by its place in the order of arrival."""

    period: ClearingPeriod
    accepted_w: dict[int, int]
    """In the order of the period's queue."""
    reasons: dict[int, str]


def select(trade: Trade) -> list[Selection]:
    ranks = [pricing.rank(trade, pricing.entered_prices(trade, offer)) for offer in trade.offers]
    # Smaller numbers keep the search's costs within int64.
    unit = gcd(*ranks) or 1
    ranks = [rank // unit for rank in ranks]
    offered, barred = _offered(trade, ranks)
    so_far = dict.fromkeys((offer.provider for offer in trade.offers), 0)
    providers = [offer.provider for offer in trade.offers]

    def place_in_queue(lot: Lot) -> tuple[int, int]:
        return so_far[providers[lot.arrival]], lot.arrival

    allowance = Allowance()
    searched: dict[object, tuple[Best, dict[int, str]]] = {}
    selections = []
    for period in trade.periods:
        allowance.begin(period)
        lots = offered[period.id]
        key = (period.minimum_w, period.target_w, period.maximum_w, tuple(lots))
        known = searched.get(key)
        best = known[0] if known else best_selections(lots, period, allowance)
        won = best.sure + (break_tie(best, sorted(best.tied, key=place_in_queue), allowance) if best.tied else [])
        won.sort(key=place_in_queue)
        accepted_w = {lot.arrival: min(lot.watts, period.maximum_w) for lot in won}
        total_w = sum(accepted_w.values())
        why = known[1] if known and not best.tied else _explain(period, lots, best, won, total_w)
        if not known and len(searched) < _SEARCHES_KEPT:
            searched[key] = best, why
        for arrival, watts in accepted_w.items():
            so_far[providers[arrival]] += watts * period.minutes
        selections.append(Selection(period, accepted_w, why | barred[period.id]))
    if trade.maximum_wh is not None:
        _drop_dearest(selections, ranks, excess=sum(so_far.values()) - trade.maximum_wh * 60)
    return selections


def _offered(trade: Trade, ranks: list[int]) -> tuple[dict[str, list[Lot]], dict[str, dict[int, str]]]:
    """By period: the lots that compete, cheapest first, and the reason that each other offer may not."""
    lots: dict[str, list[Lot]] = defaultdict(list)
    barred: dict[str, dict[int, str]] = defaultdict(dict)
    for arrival in sorted(range(len(ranks)), key=ranks.__getitem__):
        offer = trade.offers[arrival]
        for watts, period_ids in _by_capacity(offer).items():
            if reason := _barring(trade, offer, watts):
                for period_id in period_ids:
                    barred[period_id][arrival] = reason
            else:
                lot = Lot(ranks[arrival], arrival, watts, watts // WATTS_PER_KW)
                for period_id in period_ids:
                    lots[period_id].append(lot)
    return lots, barred


def is_short(trade: Trade) -> bool:
    """Whether in any period the offers that compete add up to less than the target, whichever of them are accepted."""
    lots, _ = _offered(trade, [0] * len(trade.offers))
    return any(sum(lot.watts for lot in lots[period.id]) < period.target_w for period in trade.periods)


def _by_capacity(offer: Offer) -> Mapping[int, Iterable[str]]:
    if not offer.capacity_by_period:
        return {offer.capacity_w: offer.periods}
    period_ids = defaultdict(list)
    for period_id in offer.periods:
        period_ids[offer.capacity_in(period_id)].append(period_id)
    return period_ids


def _barring(trade: Trade, offer: Offer, watts: int) -> str | None:
    if pricing.is_above_ceiling(trade, offer):
        return reasons.ABOVE_CEILING
    if not watts:
        return reasons.NO_CAPACITY
    if watts < trade.least_capacity_w and not offer.is_committed:
        return reasons.BELOW_LEAST_SIZE
    return None


def _explain(period: ClearingPeriod, lots: list[Lot], best: Best, won: list[Lot], total_w: int) -> dict[int, str]:
    if not won:
        reason = reasons.MINIMUM_NOT_REACHED if period.target_w else reasons.NOTHING_REQUIRED
        return {lot.arrival: reason for lot in lots}
    dearest, is_met, room_w = max(won).price, total_w >= period.target_w, period.maximum_w - total_w
    cheap_enough = bisect_right(lots, dearest, key=attrgetter("price")) if is_met else len(lots)
    why = dict.fromkeys(map(attrgetter("arrival"), lots), reasons.TOO_DEAR)
    for lot in lots[:cheap_enough]:
        why[lot.arrival] = reasons.DOES_NOT_FIT if lot.watts > room_w else reasons.NOT_NEEDED
    for lot in best.tied:
        why[lot.arrival] = reasons.LOST_TIE
    for lot in won:
        why[lot.arrival] = reasons.ACCEPTED
    return why


def _drop_dearest(selections: list[Selection], ranks: list[int], *, excess: int) -> None:
    """Shed `excess` watt-minutes. At one price the last accepted goes first, which undoes ties as they were settled."""
    if excess <= 0:
        return
    by_rank: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for index, selection in enumerate(selections):
        for arrival in selection.accepted_w:
            by_rank[ranks[arrival]].append((index, arrival))
    totals_w = [sum(selection.accepted_w.values()) for selection in selections]
    for index, arrival in (pair for rank in sorted(by_rank, reverse=True) for pair in reversed(by_rank[rank])):
        period, accepted_w, why = selections[index]
        if arrival not in accepted_w:
            continue
        left_w = totals_w[index] - accepted_w.pop(arrival)
        why[arrival] = reasons.OVER_MAXIMUM_MWH
        if left_w < period.minimum_w:
            why.update(dict.fromkeys(accepted_w, reasons.MINIMUM_LOST))
            accepted_w.clear()
            left_w = 0
        excess -= (totals_w[index] - left_w) * period.minutes
        totals_w[index] = left_w
        if excess <= 0:
            return

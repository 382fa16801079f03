"""One period's best selections: the least shortfall, then the lowest dearest price, then the least offered cost."""

from bisect import bisect_left, bisect_right
from collections import deque
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple

from flexledger.rules.clearing.limits import WATTS_PER_KW, Allowance
from flexledger.rules.clearing.tables import SubsetTable, running_totals, tabulate, tabulate_topped_up
from flexledger.rules.clearing.trade import ClearingPeriod


class Lot(NamedTuple):
    """An offer in one period. Lots sort cheapest first."""

    price: int
    arrival: int
    watts: int
    size: int
    """What the search counts it as: its kW, unless it is capped."""


class Best(NamedTuple):
    """All the equally good selections. Unlike the choice among them, they do not depend on earlier periods."""

    sure: list[Lot]
    """In every one."""
    tied: list[Lot]
    """In some but not all."""
    low: int = 0
    high: int = 0
    """What the sizes of the tied lots must add up to."""


def best_selections(lots: list[Lot], period: ClearingPeriod, allowance: Allowance) -> Best:
    """`lots` are sorted."""
    if not period.target_w:
        return Best([], [])
    # A lot capped at the whole maximum can only win alone, and is the one kind that need not be whole kW.
    maximum_w = period.maximum_w
    whole = [lot for lot in lots if lot.watts >= maximum_w]
    whole = [lot for lot in whole if lot.price == whole[0].price]
    parts = [lot for lot in lots if lot.watts < maximum_w and lot.price <= whole[0].price] if whole else lots
    target, high = -(-period.target_w // WATTS_PER_KW), maximum_w // WATTS_PER_KW
    low, needed = _reach(parts, target, high, allowance)
    if low < target:
        if whole:
            return _cheapest([lot._replace(size=1) for lot in whole], 1, 1, allowance)
        if not low or low * WATTS_PER_KW < period.minimum_w:
            return Best([], [])
        high = low
    dearest = parts[needed - 1].price
    parts = parts[: bisect_right(parts, dearest, key=attrgetter("price"))]
    # At the same dearest price a whole lot can at best tie: when all is free, or the parts could fill the maximum.
    if whole and whole[0].price == dearest and (not dearest or high * WATTS_PER_KW == maximum_w):
        parts += [lot._replace(size=high) for lot in whole]
    return _cheapest(parts, low, high, allowance)


def _reach(lots: list[Lot], target: int, high: int, allowance: Allowance) -> tuple[int, int]:
    """How much of the target can be met within `high`, and how many of the cheapest lots it takes to choose from."""
    sizes = [lot.size for lot in lots]
    sums = list(accumulate(sizes, initial=0))
    needed = min(bisect_left(sums, target), len(lots))
    if sums[needed] <= high:
        return min(sums[needed], target), needed
    most = needed = 0
    for count, totals in enumerate(running_totals(sizes, high, allowance), 1):
        if totals.bit_length() - 1 > most:
            most, needed = totals.bit_length() - 1, count
            if most >= target:
                return target, needed
    return most, needed


def _cheapest(lots: list[Lot], low: int, high: int, allowance: Allowance) -> Best:
    """The least costly picks with a total from `low` to `high`. There is at least one."""
    spare = _size(lots) - low
    sure, lots = [lot for lot in lots if lot.size > spare], [lot for lot in lots if lot.size <= spare]
    if not lots:
        return Best(sure, [])
    low, high = low - _size(sure), high - _size(sure)
    if lots[0].price < lots[-1].price == lots[-2].price:
        always, lots = _decide_cheaper(lots, low, high, allowance)
        sure, low, high = sure + always, low - _size(always), high - _size(always)
    sizes, prices = [lot.size for lot in lots], _differing_prices(lots)
    if prices is None and lots[0].price:
        low = high = _least_from(low, _totals(lots, high, allowance))
    table = tabulate(sizes, prices, low, high, allowance)
    assert table
    always, tied = _split(lots, table)
    if tied and tied[0].price == tied[-1].price > 0:
        # Equal costs at one price are equal totals, which lets `break_tie` forget the price.
        low = high = sum(sizes[index] for index in table.first(low))
    return Best(sure + always, tied, low - _size(always), high - _size(always))


def _decide_cheaper(lots: list[Lot], low: int, high: int, allowance: Allowance) -> tuple[list[Lot], list[Lot]]:
    """The lots below the dearest price that are sure to win, and all the lots that are still in doubt.

    Hundreds may share the dearest price, as when it is the ceiling. Only the totals that they can make affect the
    cost, so they are kept out of the table of costs, which is by far the slower kind.
    """
    price = lots[-1].price
    cheaper, dearest = [lot for lot in lots if lot.price < price], [lot for lot in lots if lot.price == price]
    top_ups = _totals(dearest, high, allowance)
    sure = []
    total = _size(cheaper) + _least_from(low - _size(cheaper), top_ups)
    if total <= high:
        # Leaving a lot out forfeits its discount, and can at best save what is now bought beyond `low`.
        sure = [lot for lot in cheaper if (price - lot.price) * lot.size > price * (total - low)]
        cheaper = sorted(set(cheaper) - set(sure))
    if not cheaper:
        return sure, dearest
    sizes, prices = [lot.size for lot in cheaper], [lot.price for lot in cheaper]
    low, high = low - _size(sure), high - _size(sure)
    table = tabulate_topped_up(sizes, prices, low, high, allowance, top_ups=top_ups, price=price)
    assert table
    always, tied = _split(cheaper, table)
    return sure + always, tied + dearest


def _split(lots: list[Lot], table: SubsetTable) -> tuple[list[Lot], list[Lot]]:
    """The lots in every cheapest pick, and those in only some."""
    roles = list(zip(lots, table.roles(), strict=True))
    return [lot for lot, (_, is_left) in roles if not is_left], [lot for lot, role in roles if all(role)]


def _totals(lots: list[Lot], high: int, allowance: Allowance) -> int:
    return deque(running_totals([lot.size for lot in lots], high, allowance), maxlen=1)[0]


def _least_from(low: int, totals: int) -> int:
    """The least of the totals that is `low` or more. There is one."""
    low = max(low, 0)
    enough = totals >> low
    return low + (enough & -enough).bit_length() - 1


def _differing_prices(lots: list[Lot]) -> list[int] | None:
    prices = [lot.price for lot in lots]
    return prices if len(set(prices)) > 1 else None


def break_tie(best: Best, queue: list[Lot], allowance: Allowance) -> list[Lot]:
    """Go down the queue of tied lots, taking each that a best selection allows, until the selection is complete."""
    sizes, prices = [lot.size for lot in queue], _differing_prices(queue)
    sums = list(accumulate(sizes, initial=0))
    # At one price the head of the queue nearly always wins, so search only the rest, and back up if that fails.
    head, back = (0 if prices else bisect_left(sums, best.low)), 4
    while True:
        head, back = max(head - back, 0), back * 4
        low, high = best.low - sums[head], best.high - sums[head]
        table = tabulate(sizes[head:], prices, low, high, allowance)
        if table:
            return queue[:head] + [queue[head + index] for index in table.first(low)]
        assert head


def _size(lots: list[Lot]) -> int:
    return sum(map(attrgetter("size"), lots))

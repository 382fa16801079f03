"""Clearing the half hours in time order, each by itself. Only a bid's energy carries from one to the next."""

from collections import defaultdict
from collections.abc import Sequence

from flexledger.core.numbers import round_half_away
from flexledger.rules.auctions import reasons
from flexledger.rules.auctions.inputs import HALF_HOUR, Auction, Bid, Need, Step
from flexledger.rules.auctions.results import HalfHour, Outcome, Result


class _Entry:
    """One bid's part in the half hour that is being cleared."""

    __slots__ = ("accepted_w", "bid", "energy_left_w", "rejected_w", "steps", "value")

    def __init__(self, bid: Bid, steps: Sequence[Step], energy_left_w: int | None) -> None:
        self.bid, self.steps = bid, steps
        self.energy_left_w = energy_left_w
        """The power that would use up the day's energy in this half hour."""
        self.accepted_w = 0
        self.value = 0
        """The sum of watts × `price_e4`."""
        self.rejected_w: dict[str, int] = {}

    def within_energy(self, power_w: int) -> int:
        return power_w if self.energy_left_w is None else min(power_w, self.energy_left_w - self.accepted_w)

    def accept(self, power_w: int, price_e4: int) -> None:
        self.accepted_w += power_w
        self.value += power_w * price_e4

    def reject(self, power_w: int, reason: str) -> None:
        if power_w:
            self.rejected_w[reason] = self.rejected_w.get(reason, 0) + power_w

    def outcome(self, clearing_price_e4: int | None) -> Outcome:
        if not self.accepted_w:
            return Outcome(0, None, self.rejected_w)
        price_e4 = round_half_away(self.value, self.accepted_w) if clearing_price_e4 is None else clearing_price_e4
        return Outcome(self.accepted_w, price_e4, self.rejected_w)


def clear(auction: Auction) -> Result:
    needs = {need.start: need for need in auction.needs}
    bidders: dict[int, list[Bid]] = {start: [] for start in needs}
    for bid in auction.bids:
        for start in bid.offers:
            bidders.setdefault(start, []).append(bid)
    energy_left_w = {bid.id: bid.max_wh * 60 // HALF_HOUR for bid in auction.bids if bid.max_wh is not None}
    half_hours: dict[int, HalfHour] = {}
    outcomes: dict[str, dict[int, Outcome]] = {bid.id: {} for bid in auction.bids}
    for start in sorted(bidders):
        entries = [_Entry(bid, bid.offers[start], energy_left_w.get(bid.id)) for bid in bidders[start]]
        clearing_price_e4 = None
        if need := needs.get(start):
            half_hours[start] = _clear_half_hour(need, entries)
            if auction.pricing == "pay-as-clear":
                clearing_price_e4 = half_hours[start].marginal_price_e4
        else:
            for entry in entries:
                entry.reject(sum(step.power_w for step in entry.steps), reasons.NO_NEED)
        for entry in entries:
            outcomes[entry.bid.id][start] = entry.outcome(clearing_price_e4)
            if entry.energy_left_w is not None:
                energy_left_w[entry.bid.id] -= entry.accepted_w
    return Result(half_hours=half_hours, outcomes=outcomes)


def _clear_half_hour(need: Need, entries: list[_Entry]) -> HalfHour:
    by_price: dict[int, list[tuple[_Entry, int]]] = defaultdict(list)
    offered_w = 0
    for entry in entries:
        left_out = entry.bid.left_out.get(need.start)
        for power_w, price_e4 in entry.steps:
            if left_out:
                entry.reject(power_w, left_out)
            else:
                by_price[price_e4].append((entry, power_w))
                offered_w += power_w
    left_w, marginal_price_e4 = need.power_w, None
    for price_e4 in sorted(by_price):
        if left_w and price_e4 <= need.ceiling_e4:
            if taken_w := _take(by_price[price_e4], price_e4, left_w):
                left_w, marginal_price_e4 = left_w - taken_w, price_e4
            continue
        reason = reasons.ABOVE_CEILING if price_e4 > need.ceiling_e4 else reasons.TOO_DEAR
        for entry, power_w in by_price[price_e4]:
            entry.reject(power_w, reason if need.power_w else reasons.NO_NEED)
    return HalfHour(
        need_w=need.power_w, offered_w=offered_w, accepted_w=need.power_w - left_w, marginal_price_e4=marginal_price_e4
    )


def _take(steps: list[tuple[_Entry, int]], price_e4: int, wanted_w: int) -> int:
    """Buy from the steps at one price, which are in order of arrival, and say how much was bought."""
    left_w, divisible = wanted_w, []
    for entry, power_w in steps:
        if entry.bid.is_divisible:
            divisible.append((entry, power_w))
        elif entry.rejected_w:
            entry.reject(power_w, reasons.CHEAPER_STEP_REJECTED)
        elif entry.within_energy(power_w) < power_w:
            entry.reject(power_w, reasons.ENERGY_LIMIT)
        elif power_w > left_w:
            entry.reject(power_w, reasons.DOES_NOT_FIT)
        else:
            entry.accept(power_w, price_e4)
            left_w -= power_w
    sizes = [entry.within_energy(power_w) for entry, power_w in divisible]
    for (entry, power_w), size_w, share_w in zip(divisible, sizes, _shares(left_w, sizes), strict=True):
        entry.accept(share_w, price_e4)
        entry.reject(size_w - share_w, reasons.MARGINAL)
        entry.reject(power_w - size_w, reasons.ENERGY_LIMIT)
        left_w -= share_w
    return wanted_w - left_w


def _shares(wanted_w: int, sizes: list[int]) -> list[int]:
    """In proportion to size, by largest remainder. The sort is stable, so ties go to the earlier."""
    total_w = sum(sizes)
    if total_w <= wanted_w:
        return sizes
    shares = [size * wanted_w // total_w for size in sizes]
    by_remainder = sorted(range(len(sizes)), key=lambda index: -(sizes[index] * wanted_w % total_w))
    for index in by_remainder[: wanted_w - sum(shares)]:
        shares[index] += 1
    return shares

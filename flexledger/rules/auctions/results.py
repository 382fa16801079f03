"""What the auction gives back."""

from collections.abc import Iterable
from typing import NamedTuple

from msgspec import Struct

from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import round_half_away
from flexledger.rules.auctions.inputs import HALF_HOUR
from flexledger.rules.auctions.reasons import ACCEPTED


class Outcome(Struct, frozen=True):
    """One bid in one half hour."""

    accepted_w: int
    price_e4: int | None
    """What is paid for each MWh, if anything was accepted."""
    rejected_w: dict[str, int]
    """All the rest that was offered, by key of `REASONS`, from the cheapest step up."""

    @property
    def offered_w(self) -> int:
        return self.accepted_w + sum(self.rejected_w.values())

    @property
    def reason(self) -> str:
        """Why the next watt was not bought."""
        return next(iter(self.rejected_w), ACCEPTED)


class HalfHour(Struct, frozen=True, kw_only=True):
    need_w: int
    offered_w: int
    """By the bids that were not left out, at any price."""
    accepted_w: int
    marginal_price_e4: int | None
    """Of the dearest step accepted."""

    @property
    def shortfall_w(self) -> int:
        return self.need_w - self.accepted_w


class Win(NamedTuple):
    """Consecutive half hours at one power and price, which are dispatched as one event."""

    start: int
    end: int
    power_w: int
    price_e4: int


class Result(Struct, frozen=True, kw_only=True):
    half_hours: dict[int, HalfHour]
    """By the start of each need, in time order."""
    outcomes: dict[str, dict[int, Outcome]]
    """For every bid, in order of arrival, each half hour that it offered, in time order."""

    def wins(self, bid_id: str) -> list[Win]:
        return wins_in(self.outcomes[bid_id])

    @property
    def cost_pence(self) -> int:
        return cost_pence(win for bid_id in self.outcomes for win in self.wins(bid_id))


def wins_in(outcomes: dict[int, Outcome]) -> list[Win]:
    """From one bid's half hours, in time order."""
    found: list[Win] = []
    for start, outcome in outcomes.items():
        if outcome.price_e4 is None:
            continue
        win = Win(start, start + HALF_HOUR, outcome.accepted_w, outcome.price_e4)
        if found and (found[-1].end, found[-1].power_w, found[-1].price_e4) == (start, win.power_w, win.price_e4):
            win = win._replace(start=found.pop().start)
        found.append(win)
    return found


def cost_pence(wins: Iterable[Win]) -> int:
    """Rounded once, so give it all the wins of a total, and do not add up its answers."""
    return round_half_away(sum((win.end - win.start) * win.power_w * win.price_e4 for win in wins), PER_PENNY)

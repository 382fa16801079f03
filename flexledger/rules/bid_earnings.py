"""What a bid would be paid if it were accepted and delivered in full, rounded line by line as settlement rounds it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flexledger.core.calendar import Span, merge
from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import round_half_away
from flexledger.rules import auctions, schemes
from flexledger.rules.auctions.results import wins_in
from flexledger.rules.dispatch.schedule import scheduled_runs
from flexledger.rules.payments import performance, settling
from flexledger.rules.payments.case import Case, Parameters, Terms, Utilisation, Window


@dataclass(frozen=True, kw_only=True)
class TradeEarnings:
    minutes: int
    watt_minutes: int
    most_w: int
    availability_pence: int
    scheduled_pence: int
    """For utilisation, if the product runs for all that is accepted. Otherwise it depends on the calls, and is 0."""
    hour_called_pence: int
    """For one event of an hour at `most_w`."""
    expected_calls_pence: int
    """An estimate, for the share of the time for which the operator expects to call. It is 0 if it is scheduled."""

    @property
    def total_pence(self) -> int:
        return self.availability_pence + self.scheduled_pence


def windows_of(accepted: Iterable[tuple[Sequence[Span], int]], price_e4: int) -> list[Window]:
    """An award's, in order, from each period's times and watts. Times that meet at one capacity are one window."""
    by_capacity = defaultdict[int, list[Span]](list)
    for spans, watts in accepted:
        by_capacity[watts] += spans
    found = sorted((start, end, watts) for watts, spans in by_capacity.items() for start, end in merge(spans))
    return [Window(*each, price_e4) for each in found]


def _availability_pence(terms: Terms) -> int:
    scheme, total = schemes.named(terms.scheme), 0
    if terms.windows and scheme.pays_availability:
        month = scheme.paying_month(terms.windows[0].start, terms.parameters)
        while month <= scheme.paying_month(terms.windows[-1].end - 1, terms.parameters):
            total += settling.settle(Case(month, terms, ())).availability_pence
            month = month.plus(1)
    return total


def trade_earnings(
    windows: Sequence[Window],
    *,
    scheme: str,
    parameters: Parameters,
    utilisation_price_e4: int,
    is_scheduled: bool,
    expected_utilisation: Fraction,
) -> TradeEarnings:
    """The windows are in order, and carry the availability price."""
    events = [
        Utilisation(start, end, window.capacity_w, utilisation_price_e4)
        for window in (windows if is_scheduled else ())
        for start, end in scheduled_runs(window.start, window.end, without=())
    ]
    watt_minutes = sum((window.end - window.start) * window.capacity_w for window in windows)
    most_w = max((window.capacity_w for window in windows), default=0)
    expected = 0 if is_scheduled else expected_utilisation * watt_minutes * utilisation_price_e4
    return TradeEarnings(
        minutes=sum(window.end - window.start for window in windows),
        watt_minutes=watt_minutes,
        most_w=most_w,
        availability_pence=_availability_pence(Terms(scheme, parameters, windows)),
        scheduled_pence=performance.in_full_pence(
            performance.cases_of(Terms(scheme, parameters, utilisations=events), ())
        ),
        hour_called_pence=round_half_away(60 * most_w * utilisation_price_e4, PER_PENNY),
        expected_calls_pence=round_half_away(expected.numerator, expected.denominator * PER_PENNY),
    )


@dataclass(frozen=True, kw_only=True)
class AuctionEarnings:
    offered_watt_minutes: int
    watt_minutes: int
    """What is bought."""
    total_pence: int
    unsold_watt_minutes: dict[str, int]
    """By key of the auction's `REASONS`."""

    @classmethod
    def of(cls, outcomes: dict[int, auctions.Outcome]) -> "AuctionEarnings":
        """From one bid's half hours, in time order. Each win is an event, and so a line that is rounded by itself."""
        unsold = defaultdict[str, int](int)
        for outcome in outcomes.values():
            for reason, watts in outcome.rejected_w.items():
                unsold[reason] += auctions.HALF_HOUR * watts
        return cls(
            offered_watt_minutes=auctions.HALF_HOUR * sum(each.offered_w for each in outcomes.values()),
            watt_minutes=auctions.HALF_HOUR * sum(each.accepted_w for each in outcomes.values()),
            total_pence=sum(auctions.cost_pence([win]) for win in wins_in(outcomes)),
            unsold_watt_minutes=dict(unsold),
        )


def auction_earnings(auction: auctions.Auction) -> dict[str, AuctionEarnings]:
    """By bid, if the auction had no bids but these."""
    return {key: AuctionEarnings.of(outcomes) for key, outcomes in auctions.clear(auction).outcomes.items()}

"""What a trade must be like to be cleared, and how much work clearing may do."""

from collections.abc import Iterator

from flexledger.core.errors import InvalidInput, Problem, TooLarge, quote
from flexledger.core.power import WATTS_PER_MW
from flexledger.rules.clearing.trade import PRICINGS, WHEN_SHORT, ClearingPeriod, Offer, Trade

WATTS_PER_KW = 1_000

MAX_OFFERS = 2_000
MAX_PERIODS = 20_000
MAX_OFFERED_PERIODS = 5_000_000
"""Each has a reason in the result."""
MAX_PERIOD_W = 5_000 * WATTS_PER_MW
MAX_PERIOD_MINUTES = 20 * 366 * 24 * 60

MAX_TABLE_CELLS = 1_000_000_000
"""Responses × kW in one period's search. A cell takes two bits."""
STEPS_AT_START = 10_000_000_000
STEPS_PER_PERIOD = 20_000_000


class Allowance:
    """Subset sums have no quick worst case, so the search is metered: in steps, so that every machine agrees.

    Most of the allowance is earned period by period, which stops a trade that is hard throughout near its start.
    """

    def __init__(self) -> None:
        self._steps = STEPS_AT_START
        self._place = ""

    def begin(self, period: ClearingPeriod) -> None:
        self._steps += STEPS_PER_PERIOD
        self._place = f"period {quote(period.id)}"

    def spend(self, *, cells: int, steps: int) -> None:
        self._steps -= steps
        if cells > MAX_TABLE_CELLS or self._steps < 0:
            cause = "has too many combinations of responses to search; split the trade, or set a least size"
            raise TooLarge([Problem(self._place, cause)])


def check_counts(*, periods: int, offers: int, offered_periods: int = 0) -> None:
    sizes = [
        ("periods", periods, MAX_PERIODS, "periods"),
        ("responses", offers, MAX_OFFERS, "responses"),
        ("responses", offered_periods, MAX_OFFERED_PERIODS, "offered periods in all"),
    ]
    found = [
        Problem(at, f"has more than the limit of {most:,} {what}") for at, size, most, what in sizes if size > most
    ]
    if found:
        raise TooLarge(found)


def check(trade: Trade) -> None:
    offered_periods = sum(len(offer.periods) for offer in trade.offers)
    check_counts(periods=len(trade.periods), offers=len(trade.offers), offered_periods=offered_periods)
    problems = [Problem("", cause) for cause in (*trade_objections(trade), *when_short_objections(trade))]
    period_ids: set[str] = set()
    for period in trade.periods:
        problems += [Problem(f"period {quote(period.id)}", cause) for cause in period_objections(period)]
        if period.id in period_ids:
            problems.append(Problem(f"period {quote(period.id)}", "is listed twice"))
        period_ids.add(period.id)
    offer_ids: set[str] = set()
    for offer in trade.offers:
        problems += [Problem(f"response {quote(offer.id)}", cause) for cause in _offer_objections(offer, period_ids)]
        if offer.id in offer_ids:
            problems.append(Problem(f"response {quote(offer.id)}", "is listed twice"))
        offer_ids.add(offer.id)
    if problems:
        raise InvalidInput(problems)


def trade_objections(trade: Trade) -> Iterator[str]:
    if trade.pricing not in PRICINGS:
        yield f"the pricing must be one of {', '.join(PRICINGS)}"
    if not 0 <= trade.expected_utilisation <= 1:
        yield "the expected utilisation must be from 0 to 1"
    if min(trade.availability_ceiling_e4 or 0, trade.utilisation_ceiling_e4 or 0, trade.maximum_wh or 0) < 0:
        yield "neither a ceiling nor the maximum MWh may be negative"
    if trade.pricing == "fixed":
        if trade.utilisation_ceiling_e4 is None:
            yield "a fixed-price trade needs a utilisation ceiling, which is the price paid"
        asks_availability = any(offer.availability_price_e4 and not offer.is_committed for offer in trade.offers)
        if trade.availability_ceiling_e4 is None and asks_availability:
            yield "a fixed-price trade with availability prices needs an availability ceiling, which is the price paid"


def when_short_objections(trade: Trade) -> Iterator[str]:
    if trade.when_short not in WHEN_SHORT:
        yield f"when_short must be one of {', '.join(WHEN_SHORT)}"
    if trade.when_short != "ceiling":
        return
    if trade.pricing != "pay-as-clear":
        yield "only a pay-as-clear trade can pay its ceilings when it is short"
    if trade.utilisation_ceiling_e4 is None:
        yield "a trade that pays its ceilings when it is short needs a utilisation ceiling"
    has_availability = any(o.availability_price_e4 is not None and not o.is_committed for o in trade.offers)
    if has_availability and trade.availability_ceiling_e4 is None:
        yield "a trade with availability prices that pays its ceilings when it is short needs an availability ceiling"


def period_objections(period: ClearingPeriod) -> Iterator[str]:
    if not 0 < period.minutes <= MAX_PERIOD_MINUTES:
        yield f"must last from 1 to {MAX_PERIOD_MINUTES:,} minutes over all its repetitions"
    if not 0 <= period.minimum_w <= period.target_w <= period.maximum_w:
        yield "must have 0 ≤ minimum ≤ target ≤ maximum"
    if period.maximum_w > MAX_PERIOD_W:
        yield f"its maximum is beyond the limit of {MAX_PERIOD_W // WATTS_PER_MW:,} MW"


def _offer_objections(offer: Offer, period_ids: set[str]) -> Iterator[str]:
    if any(
        watts < 0 or watts % WATTS_PER_KW for watts in (offer.capacity_w, *(offer.capacity_by_period or {}).values())
    ):
        yield "its capacity must be whole kW, and not negative"
    if min(offer.availability_price_e4 or 0, offer.utilisation_price_e4) < 0:
        yield "its prices must not be negative"
    for period_id in sorted(offer.periods - period_ids):
        yield f"offers {quote(period_id)}, which is not a period of the trade"

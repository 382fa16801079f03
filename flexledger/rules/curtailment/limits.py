"""What a market must be like to be cleared."""

from collections import Counter
from collections.abc import Iterable, Iterator

from flexledger.core.errors import InvalidInput, Problem, TooLarge, quote
from flexledger.core.money import MAX_PRICE_POUNDS, PRICE_PLACES, format_price
from flexledger.core.power import BEYOND_LIMIT, MAX_WATTS, WATTS_PER_MW
from flexledger.core.text import not_one_of
from flexledger.rules.curtailment.market import (
    ACCESS,
    APPROACHES,
    FULL_SENSITIVITY,
    LIFO,
    PRICINGS,
    Market,
    Participant,
)

MAX_PARTICIPANTS = 10_000
MAX_MINUTES = 24 * 60

_MAX_PRICE_E4 = MAX_PRICE_POUNDS * 10**PRICE_PLACES
_NOT_A_PRICE = f"must be from 0 to {MAX_PRICE_POUNDS:,}"
_NOT_A_VOLUME = f"must be from 0 to {MAX_WATTS // WATTS_PER_MW:,} MW"


def check_count(participants: int) -> None:
    if participants > MAX_PARTICIPANTS:
        raise TooLarge([Problem("participants", f"has more than the limit of {MAX_PARTICIPANTS:,} participants")])


def check(market: Market) -> None:
    check_count(len(market.participants))
    problems = [Problem(field, cause) for field, cause in market_objections(market)]
    problems += [
        Problem(f"participant {quote(party.id)}, {field}", cause)
        for party, field, cause in participant_objections(market.participants, access=market.access)
    ]
    ids = [party.id for party in market.participants]
    if len(set(ids)) < len(ids):
        repeated = [name for name, times in Counter(ids).items() if times > 1]
        problems += [Problem(f"participant {quote(name)}", "is listed twice") for name in repeated]
    if problems:
        raise InvalidInput(problems)


def market_objections(market: Market) -> Iterator[tuple[str, str]]:
    """Each field of the case that is at fault, and the cause."""
    if market.approach not in APPROACHES:
        yield "approach", not_one_of(market.approach, APPROACHES, "approach")
    if market.access not in ACCESS:
        yield "access", not_one_of(market.access, ACCESS, "access rule")
    if market.pricing is not None and market.pricing not in PRICINGS:
        yield "pricing", not_one_of(market.pricing, PRICINGS, "pricing")
    if not 0 <= market.relief_w <= MAX_WATTS:
        yield "relief_mw", _NOT_A_VOLUME
    if not 1 <= market.minutes <= MAX_MINUTES:
        yield "minutes", f"must be from 1 to {MAX_MINUTES:,}"


def participant_objections(parties: Iterable[Participant], *, access: str) -> Iterator[tuple[Participant, str, str]]:
    """Each participant and field of the case that is at fault, and the cause."""
    needs_date = access == LIFO
    for party in parties:
        offer, bid = party.offer_price_e4, party.bid_price_e4
        if not 0 < party.sensitivity_e6 <= FULL_SENSITIVITY:
            yield party, "sensitivity", "must be above 0 and at most 1"
        if abs(party.output_w) > MAX_WATTS:
            yield party, "output_mw", BEYOND_LIMIT
        if offer is not None and not 0 <= offer <= _MAX_PRICE_E4:
            yield party, "offer_price", _NOT_A_PRICE
        if bid is not None:
            if not party.is_flexible:
                yield party, "bid_price", "a firm connection cannot bid, as it has no curtailment to escape"
            elif not 0 <= bid <= _MAX_PRICE_E4:
                yield party, "bid_price", _NOT_A_PRICE
            elif offer is not None and bid >= offer:
                yield party, "bid_price", f"a bid must be below the party's own offer of {format_price(offer)}"
        if party.offer_w is not None:
            if offer is None:
                yield party, "offer_mw", "needs an offer_price"
            elif not 0 <= party.offer_w <= MAX_WATTS:
                yield party, "offer_mw", _NOT_A_VOLUME
        if party.bid_w is not None:
            if bid is None:
                yield party, "bid_mw", "needs a bid_price"
            elif not 0 <= party.bid_w <= MAX_WATTS:
                yield party, "bid_mw", _NOT_A_VOLUME
        if needs_date and party.is_flexible and party.connected is None:
            yield party, "connected", "is missing; lifo needs the date of every flexible connection"

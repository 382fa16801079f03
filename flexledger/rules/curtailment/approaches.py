"""Who is curtailed under each approach, before any money."""

from collections.abc import Sequence
from fractions import Fraction
from operator import mul, sub

from msgspec import Struct

from flexledger.rules.curtailment.defaults import default_stack
from flexledger.rules.curtailment.market import Market, Participant
from flexledger.rules.curtailment.stack import RANK_SCALE, Stack, Taken, effective_price


class Allocation(Struct, frozen=True, kw_only=True):
    default_w: list[int]
    obliged_w: list[int]
    sold_w: list[int]
    bought_w: list[int]
    weights: list[int]
    price: Fraction | None


def default_only(default: Taken) -> Allocation:
    default_w, zeros = default.rounded_up(), [0] * len(default.volumes)
    return Allocation(default_w=default_w, obliged_w=default_w, sold_w=zeros, bought_w=zeros, weights=zeros, price=None)


def fund_offers(market: Market, default: Taken, sensitivities: Sequence[int]) -> Allocation:
    """UKPN's approach 1: the cheapest offers relieve the constraint, and those who were spared pay."""
    parties = market.participants
    offers = _offer_stack(parties, _offered_w(parties), sensitivities)
    sold = offers.take(market.relief_uw)
    # If the default rule would curtail nobody, there is nobody to pay for an offer.
    if sold.last is None or default.last is None:
        return default_only(default)
    default_w, sold_w = default.rounded_up(), sold.rounded_up()
    obliged_w, bought_w = [0] * len(parties), default_w
    if (short_uw := market.relief_uw - offers.totals[-1]) > 0:
        left_w = [max(output - watts, 0) for output, watts in zip(default.volumes, sold_w, strict=True)]
        obliged_w = default_stack(market, left_w, sensitivities).take(short_uw).rounded_up()
        bought_w = list(map(sub, default_w, obliged_w))
    price = _offer_price(parties[sold.last])
    return Allocation(
        default_w=default_w, obliged_w=obliged_w, sold_w=sold_w, bought_w=bought_w, weights=default_w, price=price
    )


def match_bids(market: Market, default: Taken, sensitivities: Sequence[int]) -> Allocation:
    """UKPN's approach 2: the cheapest offers meet the dearest bids.

    Volumes are matched unrounded, in 1/`scale` of a watt, since a bid left over by rounding would set the price.
    """
    parties, scale = market.participants, default.denominator
    owed, default_w, offered_w = default.exactly(), default.rounded_up(), _offered_w(parties)
    reach_w = [max(party.output_w, watts) for party, watts in zip(parties, offered_w, strict=True)]
    on_top = [min(w * scale, reach * scale - own) for w, reach, own in zip(offered_w, reach_w, owed, strict=True)]
    offers, bids = _offer_stack(parties, on_top, sensitivities), _bid_stack(parties, owed, scale, sensitivities)
    traded = max(
        (
            min(supply, bids.total_up_to(-offers.ranks[at]))
            for at, supply in zip(offers.order, offers.totals[1:], strict=True)
        ),
        default=0,
    )
    sold, bought = offers.take(traded), bids.take(traded)
    obliged_w = [
        _divide_up(own * bought.denominator - escaped, scale * bought.denominator)
        for own, escaped in zip(owed, bought.exactly(), strict=True)
    ]
    bought_w = list(map(sub, default_w, obliged_w))
    if sold.last is None or not any(bought_w):
        return default_only(default)
    # Rounding up both its own curtailment and its sale could otherwise take a party a watt past all that it has.
    sold_w = [
        min(_divide_up(volume, scale), reach - own)
        for volume, reach, own in zip(sold.rounded_up(), reach_w, obliged_w, strict=True)
    ]
    price = _offer_price(parties[sold.last])
    if (unmet := bids.first_left_after(traded)) is not None:
        price = max(price, effective_price(parties[unmet].bid_price_e4 or 0, sensitivities[unmet]))
    weights = list(map(mul, bought_w, sensitivities))
    return Allocation(
        default_w=default_w, obliged_w=obliged_w, sold_w=sold_w, bought_w=bought_w, weights=weights, price=price
    )


def _offered_w(parties: Sequence[Participant]) -> list[int]:
    return [
        0 if party.offer_price_e4 is None else max(party.output_w, 0) if party.offer_w is None else party.offer_w
        for party in parties
    ]


def _offer_stack(parties: Sequence[Participant], volumes: list[int], sensitivities: Sequence[int]) -> Stack:
    ranks = [(party.offer_price_e4 or 0) * RANK_SCALE // party.sensitivity_e6 for party in parties]
    return Stack(ranks=ranks, volumes=volumes, sensitivities=sensitivities)


def _bid_stack(parties: Sequence[Participant], owed: list[int], scale: int, sensitivities: Sequence[int]) -> Stack:
    """Ranks are negative, so that the dearest comes first."""
    ranks = [-((party.bid_price_e4 or 0) * RANK_SCALE // party.sensitivity_e6) for party in parties]
    volumes = [
        0 if party.bid_price_e4 is None else own if party.bid_w is None else min(own, party.bid_w * scale)
        for party, own in zip(parties, owed, strict=True)
    ]
    return Stack(ranks=ranks, volumes=volumes, sensitivities=sensitivities)


def _offer_price(party: Participant) -> Fraction:
    return effective_price(party.offer_price_e4 or 0, party.sensitivity_e6)


def _divide_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)

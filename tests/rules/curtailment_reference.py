"""Random curtailment markets, and who is curtailed in them, worked out slowly in unrounded fractions."""

import random
from datetime import date
from fractions import Fraction

from flexledger.rules.curtailment.market import ACCESS, FUNDED_OFFERS, LIFO, MATCHED_BIDS, PRICINGS, Market, Participant


def markets(count, *, approach, most_w=3_000_000, most_e4=3_000_000, **terms):
    """Half of the figures come from a few round ones, so that ties are common. A bid is just under its offer."""
    dice = random.Random(count)

    def figure(least, most):
        return max(least, most * dice.randint(0, 4) // 4) if dice.random() < 0.5 else dice.randint(least, most)

    def party(name):
        is_flexible, cost = dice.random() < 0.7, figure(1, most_e4)
        offers, bids = dice.random() < 0.8, is_flexible and dice.random() < 0.8
        return Participant(
            id=name,
            is_flexible=is_flexible,
            output_w=figure(0, most_w) * (-1 if dice.random() < 0.1 else 1),
            sensitivity_e6=figure(dice.choice([1, 100_000]) if most_w > 10**9 else 100_000, 1_000_000),
            offer_price_e4=cost if offers else None,
            offer_w=figure(0, most_w) if offers and dice.random() < 0.3 else None,
            bid_price_e4=cost - offers if bids else None,
            bid_w=figure(0, most_w // 2) if bids and dice.random() < 0.3 else None,
            connected=date(2020, 1, dice.randint(1, 3)),
        )

    for _ in range(count):
        drawn = {"access": dice.choice(ACCESS), "pricing": dice.choice(PRICINGS), "has_cap": dice.random() < 0.5}
        yield Market(
            approach=approach,
            relief_w=figure(0, most_w),
            minutes=dice.choice([1, 15, 60]),
            participants=[party(f"P{number}") for number in range(dice.randint(1, 8))],
            **drawn | terms,
        )


def sensitivity(party):
    return Fraction(party.sensitivity_e6, 10**6)


def effective(party, price_e4):
    return Fraction(price_e4, 10**4) / sensitivity(party)


def export_w(party):
    return max(party.output_w, 0)


def offered_w(party):
    return 0 if party.offer_price_e4 is None else export_w(party) if party.offer_w is None else party.offer_w


def relief_of(volumes):
    return sum(watts * sensitivity(party) for party, watts in volumes.items())


def take(relief, volumes, rank):
    taken = dict.fromkeys(volumes, 0)
    for level in sorted({rank(party) for party, watts in volumes.items() if watts}):
        tied = {party: watts for party, watts in volumes.items() if watts and rank(party) == level}
        share = min(1, (relief - relief_of(taken)) / relief_of(tied))
        taken |= {party: watts * share for party, watts in tied.items()}
    return taken


def by_default(market, relief, left_w):
    volumes = {party: left_w(party) if party.is_flexible else 0 for party in market.participants}
    return take(relief, volumes, lambda party: -party.connected.toordinal() if market.access == LIFO else 0)


def ask(party):
    return effective(party, party.offer_price_e4)


def bid(party):
    return effective(party, party.bid_price_e4)


def curtail(market):
    """Each party's default, obliged and sold watts, and the clearing price."""
    parties = market.participants
    default = by_default(market, market.relief_w, export_w)
    obliged, sold, prices = default, dict.fromkeys(parties, 0), []
    if market.approach == FUNDED_OFFERS and any(default.values()):
        sold = take(market.relief_w, {party: offered_w(party) for party in parties}, ask)
        obliged = by_default(market, market.relief_w - relief_of(sold), lambda p: max(export_w(p) - sold[p], 0))
    if market.approach == MATCHED_BIDS:
        offers = {p: min(offered_w(p), max(export_w(p), offered_w(p)) - default[p]) for p in parties}
        bids = {
            p: min(default[p], default[p] if p.bid_w is None else p.bid_w)
            for p in parties
            if p.bid_price_e4 is not None
        }
        traded = max(
            (
                min(
                    relief_of({p: watts for p, watts in offers.items() if watts and ask(p) <= price}),
                    relief_of({p: watts for p, watts in bids.items() if bid(p) >= price}),
                )
                for price in map(bid, bids)
            ),
            default=0,
        )
        sold, bought = take(traded, offers, ask), take(traded, bids, lambda party: -bid(party))
        obliged = {party: default[party] - bought.get(party, 0) for party in parties}
        prices = [bid(party) for party in bids if traded and bought[party] < bids[party]]
    return default, obliged, sold, max(prices + [ask(party) for party in parties if sold[party]], default=None)


def share(total, weights, caps):
    """Unrounded charges, by the rule as it is written."""
    capped = {}
    while weight := sum(own for name, own in weights.items() if name not in capped):
        left = total - sum(capped.values())
        charges = {name: Fraction(left * own, weight) for name, own in weights.items()} | capped
        over = {name: cap for name, cap in caps.items() if charges[name] > cap}
        if not over:
            return charges
        capped |= over
    left = total - sum(capped.values())
    return {name: capped.get(name, 0) + Fraction(left * own, sum(weights.values())) for name, own in weights.items()}

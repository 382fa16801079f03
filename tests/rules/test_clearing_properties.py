"""Clearing against brute force: every subset of every period, in `Fraction`, read from docs/rules/clearing.md."""

from collections import Counter
from fractions import Fraction
from itertools import combinations
from math import floor

from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.rules.clearing import REASONS, ClearingPeriod, Offer, Trade, assess, clear

SEEDED = settings(max_examples=500, derandomize=True, deadline=None, database=None)


@st.composite
def trades(draw):
    """Few different sizes and prices, so that most periods have ties. Drawing each figure would be far slower."""
    random = draw(st.randoms(use_true_random=True))
    pick = random.choice
    prices = pick([[0], [7], [0, 7], [10, 20], [10, 20, 30], [0, 10, 20, 35], range(100), [1, 10**10 - 1, 10**10]])
    sizes_kw = pick([[1, 2], [1, 2, 3], [2, 4, 6, 30], [3, 5, 7], range(13), [1, 1, 1, 9]])
    periods = []
    for number in range(random.randint(1, 4)):
        target = random.randint(0, 16) * 1000 + pick([0, 0, 0, 500])
        limits = {
            "minimum_w": pick([0, target // 2, target]),
            "target_w": target,
            "maximum_w": target + pick([0, 0, 300, 1000, 2000, 20_000]),
        }
        if periods and random.random() < 0.4:
            limits = {name: getattr(periods[-1], name) for name in limits}
        periods.append(ClearingPeriod(id=f"p{number}", minutes=pick([30, 60, 90]), **limits))
    has_availability, pricing = pick([True, False]), pick(["pay-as-clear"] * 4 + ["pay-as-bid", "fixed"])
    offers = [
        Offer(
            id=f"r{number}",
            provider=pick("abcd"),
            capacity_w=pick(sizes_kw) * 1000,
            availability_price_e4=pick(prices) if has_availability else None,
            utilisation_price_e4=pick(prices),
            periods=frozenset(period.id for period in periods if random.random() < 0.9),
            is_committed=random.random() < 0.15,
            capacity_by_period=pick([None, None, {pick(periods).id: pick(sizes_kw) * 1000}]),
        )
        for number in range(pick([0, 1, 2, 3, 4, 5, 6, 6, 7, 7, 8, 8, 9]))
    ]
    ceilings = [max(prices), pick(prices)] + ([] if pricing == "fixed" else [None] * 4)
    return Trade(
        periods=periods,
        offers=offers,
        expected_utilisation=pick([1, 1, 0, Fraction(1, 2), Fraction(3, 10), Fraction(999_999_937, 10**9)])
        * Fraction(1),
        pricing=pricing,
        availability_ceiling_e4=pick(ceilings) if has_availability else None,
        utilisation_ceiling_e4=pick(ceilings),
        maximum_wh=pick([None, None, random.randint(0, 60) * 500]),
        least_capacity_w=pick([0, 0, 0, 2000]),
    )


def own_prices(trade, offer):
    if offer.is_committed:
        return (None if offer.availability_price_e4 is None else 0), offer.utilisation_price_e4
    if trade.pricing == "fixed":
        return trade.availability_ceiling_e4, trade.utilisation_ceiling_e4
    return offer.availability_price_e4, offer.utilisation_price_e4


def ranking(trade, offer):
    availability, utilisation = own_prices(trade, offer)
    return (availability or 0) + trade.expected_utilisation * utilisation


def offered_w(offer, period):
    return (offer.capacity_by_period or {}).get(period.id, offer.capacity_w)


def total_w(offers, period):
    return sum(min(offered_w(offer, period), period.maximum_w) for offer in offers)


def is_over_ceiling(trade, offer):
    return not offer.is_committed and (
        (trade.utilisation_ceiling_e4 is not None and offer.utilisation_price_e4 > trade.utilisation_ceiling_e4)
        or (trade.availability_ceiling_e4 is not None and offer.availability_price_e4 > trade.availability_ceiling_e4)
    )


def competitors(trade, period):
    return [
        offer
        for offer in trade.offers
        if period.id in offer.periods
        and not is_over_ceiling(trade, offer)
        and offered_w(offer, period) >= (1 if offer.is_committed else max(trade.least_capacity_w, 1))
    ]


def best_sets(trade, period):
    """Nothing, if no set lies between the minimum and the maximum."""
    offers, scored = competitors(trade, period), []
    price = {offer.id: ranking(trade, offer) for offer in offers}
    cost = {offer.id: price[offer.id] * total_w([offer], period) for offer in offers}
    for chosen in (chosen for size in range(len(offers) + 1) for chosen in combinations(offers, size)):
        watts, ids = total_w(chosen, period), {offer.id for offer in chosen}
        if period.minimum_w <= watts <= period.maximum_w:
            dearest = max((price[name] for name in ids), default=-1)
            scored.append(((max(period.target_w - watts, 0), dearest, sum(cost[name] for name in ids)), ids))
    least = min((score for score, _ in scored), default=None)
    return [ids for score, ids in scored if score == least]


def selected(trade):
    """Each period's winners in the order of its queue, before the maximum MWh."""
    so_far, winners = Counter(), {}
    for period in trade.periods:
        queue = sorted(trade.offers, key=lambda offer: so_far[offer.provider])
        sets = best_sets(trade, period) or [set()]
        contested = set.union(*sets) - set.intersection(*sets)
        # Lists compare as words do in a dictionary: by their first difference, and a beginning before its whole.
        won = min(sets, key=lambda ids: [place for place, offer in enumerate(queue) if offer.id in ids & contested])
        winners[period.id] = [offer for offer in queue if offer.id in won]
        for offer in winners[period.id]:
            so_far[offer.provider] += total_w([offer], period) * period.minutes
    return winners


def within_maximum_mwh(trade, winners):
    winners = {name: list(offers) for name, offers in winners.items()}
    while trade.maximum_wh is not None and trade.maximum_wh < sum(
        Fraction(total_w(winners[period.id], period) * period.minutes, 60) for period in trade.periods
    ):
        _, number, place = max(
            (ranking(trade, offer), number, place)
            for number, period in enumerate(trade.periods)
            for place, offer in enumerate(winners[period.id])
        )
        period = trade.periods[number]
        del winners[period.id][place]
        if total_w(winners[period.id], period) < period.minimum_w:
            winners[period.id] = []
    return winners


def paid(trade, offer, clearing_e4):
    availability, utilisation = own_prices(trade, offer)
    if clearing_e4 is None or offer.is_committed:
        return availability, utilisation
    if availability is not None:
        wanted = floor(clearing_e4 - trade.expected_utilisation * utilisation)
        return min(price for price in (wanted, trade.availability_ceiling_e4) if price is not None), utilisation
    wanted = floor(clearing_e4 / trade.expected_utilisation) if trade.expected_utilisation else utilisation
    return None, min(price for price in (wanted, trade.utilisation_ceiling_e4) if price is not None)


@SEEDED
@given(trades())
def test_clearing_equals_brute_force(trade):
    winners = within_maximum_mwh(trade, selected(trade))
    everyone = [offer for offers in winners.values() for offer in offers]
    setters = [offer for offer in everyone if not offer.is_committed and trade.pricing == "pay-as-clear"]
    clearing_e4 = max((ranking(trade, offer) for offer in setters), default=None)
    prices = {offer.id: paid(trade, offer, clearing_e4) for offer in everyone}
    pounds = sum(
        Fraction(total_w([offer], period) * period.minutes, 60 * 10**6 * 10**4)
        * ((prices[offer.id][0] or 0) + trade.expected_utilisation * prices[offer.id][1])
        for period in trade.periods
        for offer in winners[period.id]
    )

    result = clear(trade)

    assert result.accepted == {name: [o.id for o in trade.offers if o in offers] for name, offers in winners.items()}
    assert result.accepted_w == {p.id: {o.id: total_w([o], p) for o in winners[p.id]} for p in trade.periods}
    assert result.shortfall_w == {p.id: max(p.target_w - total_w(winners[p.id], p), 0) for p in trade.periods}
    assert result.clearing_price == (clearing_e4 / 10**4 if setters else None)
    assert {name: (p.availability_price_e4, p.utilisation_price_e4) for name, p in result.prices.items()} == prices
    assert result.cost_pence == floor(pounds * 100 + Fraction(1, 2))
    possible_setters = [
        (offer.id, period.id)
        for offer in trade.offers
        for period in trade.periods
        if offer in setters and offer in winners[period.id] and ranking(trade, offer) == clearing_e4
    ]
    assert result.set_by == next(iter(possible_setters), None)
    assert assess(trade, result.accepted) == result


@SEEDED
@given(trades())
def test_every_reason_is_true(trade):
    before = selected(trade)
    after = within_maximum_mwh(trade, before)

    reasons = clear(trade).reasons

    assert {name: set(periods) for name, periods in reasons.items()} == {o.id: o.periods for o in trade.offers}
    for period in trade.periods:
        sets, first, last = best_sets(trade, period), before[period.id], after[period.id]
        is_met = bool(first) and total_w(first, period) >= period.target_w
        for offer in (offer for offer in trade.offers if period.id in offer.periods):
            is_in_a_best_set = any(offer.id in ids for ids in sets)
            lost = offer in competitors(trade, period) and not is_in_a_best_set
            truths = {
                "accepted": offer in last,
                "above-ceiling": is_over_ceiling(trade, offer),
                "below-least-size": offered_w(offer, period) < trade.least_capacity_w and not offer.is_committed,
                "no-capacity": offered_w(offer, period) == 0,
                "nothing-required": period.target_w == 0,
                "minimum-not-reached": not sets,
                "lost-tie": is_in_a_best_set and offer not in first,
                "too-dear": lost and is_met and all(ranking(trade, o) < ranking(trade, offer) for o in first),
                "does-not-fit": lost and total_w([*first, offer], period) > period.maximum_w,
                "not-needed": lost and is_met and ranking(trade, offer) > 0,
                "over-maximum-mwh": offer in first and offer not in last,
                "minimum-lost": offer in first and not last,
                "operator-decision": False,
                "unit-held": False,
            }
            assert truths.keys() == REASONS.keys()
            assert truths[reasons[offer.id][period.id]]

import random
from fractions import Fraction

import pytest

from flexledger.core.errors import InvalidInput, RuleBroken, TooLarge
from flexledger.rules.clearing import ClearingPeriod, Offer, Prices, Trade, assess, clear, limits, without_price_setter

POUND = 10_000


def period(name="p", *, kw=(500, 1_000, 1_500), minutes=60):
    minimum_w, target_w, maximum_w = (each * 1_000 for each in kw)
    return ClearingPeriod(id=name, minutes=minutes, minimum_w=minimum_w, target_w=target_w, maximum_w=maximum_w)


def offer(name, kw, utilisation, availability=None, *, periods="p", provider=None, **more):
    """Prices are in pounds, and each letter of `periods` is a period."""
    return Offer(
        id=name,
        provider=provider or name,
        capacity_w=kw * 1_000,
        availability_price_e4=None if availability is None else availability * POUND,
        utilisation_price_e4=utilisation * POUND,
        periods=frozenset(periods),
        **more,
    )


def trade(*offers, periods=None, **terms):
    return Trade(periods=periods or [period()], offers=offers, **terms)


def prices(utilisation, availability=None):
    return Prices(
        availability_price_e4=None if availability is None else availability * POUND,
        utilisation_price_e4=utilisation * POUND,
    )


def reasons_in(clearing, name="p"):
    return {offer_id: reasons[name] for offer_id, reasons in clearing.reasons.items()}


def test_a_lower_dearest_price_beats_a_lower_cost():
    # A with C would cost 0.9 × 10 + 0.1 × 60 = £15 an hour, and B alone costs £50.
    result = clear(trade(offer("A", 900, 10), offer("B", 1_000, 50), offer("C", 100, 60)))
    assert reasons_in(result) == {"A": "does-not-fit", "B": "accepted", "C": "too-dear"}


def test_a_cheap_response_that_adds_only_cost_is_not_needed():
    assert reasons_in(clear(trade(offer("A", 100, 10), offer("B", 1_000, 50)))) == {"A": "not-needed", "B": "accepted"}


def test_a_response_is_capped_at_a_maximum_that_is_not_whole_kw():
    odd = ClearingPeriod(id="p", minutes=60, minimum_w=0, target_w=1_000_500, maximum_w=1_000_500)
    result = clear(trade(offer("A", 1_000, 10), offer("B", 4_000, 50), periods=[odd]))
    assert result.accepted_w == {"p": {"B": 1_000_500}}


def test_equal_providers_take_turns_however_many_responses_each_sends():
    offers = [offer(name, 1_000, 50, periods="pqrs", provider=name[0]) for name in ("A1", "A2", "B1")]
    result = clear(trade(*offers, periods=[period(name) for name in "pqrs"]))
    assert result.accepted == {"p": ["A1"], "q": ["B1"], "r": ["A1"], "s": ["B1"]}
    assert reasons_in(result, "q") == {"A1": "lost-tie", "A2": "lost-tie", "B1": "accepted"}


def test_a_tie_between_sets_goes_to_the_set_with_the_head_of_the_queue():
    offers = [offer("A", 300, 50), offer("B", 500, 50), offer("C", 500, 50), offer("D", 700, 50)]
    assert clear(trade(*offers)).accepted == {"p": ["A", "D"]}


def test_the_head_of_a_long_queue_loses_a_tie_if_no_best_set_holds_it_with_those_before():
    # The target is even and so is every later size, so only two of the three 1 kW responses can win.
    sizes = [1, 1, 1, *[4] * 30]
    offers = [offer(f"r{n}", kw, 50) for n, kw in enumerate(sizes)]
    result = clear(trade(*offers, periods=[period(kw=(0, 82, 82))]))
    assert result.accepted["p"] == ["r0", "r1", *(f"r{n}" for n in range(3, 23))]


def test_a_free_response_is_not_added_to_a_selection_that_is_complete_without_it():
    assert clear(trade(offer("A", 100, 0), offer("B", 1_000, 50))).accepted == {"p": ["B"]}


def test_a_period_that_the_maximum_mwh_leaves_under_its_minimum_buys_nothing():
    offers = [offer("A", 400, 10, periods="pq"), offer("B", 600, 50, periods="pq")]
    result = clear(trade(*offers, periods=[period("p"), period("q")], maximum_wh=1_900_000))
    assert result.accepted == {"p": ["A", "B"], "q": []}
    assert result.shortfall_w == {"p": 0, "q": 1_000_000}
    assert reasons_in(result, "q") == {"A": "minimum-lost", "B": "over-maximum-mwh"}


def test_a_raised_price_stops_at_the_ceiling():
    # B ranks at 20 + 30 = £50, which would raise A to 50 − 10 = £40.
    offers = [offer("A", 500, 100, 5), offer("B", 500, 300, 20)]
    result = clear(trade(*offers, expected_utilisation=Fraction(1, 10), availability_ceiling_e4=25 * POUND))
    assert result.prices == {"A": prices(100, 25), "B": prices(300, 20)}
    assert result.cost_pence == 4_250  # 0.5 MWh × (25 + 10) + 0.5 MWh × 50


def test_a_raised_price_is_rounded_down():
    result = clear(trade(offer("A", 500, 1, 0), offer("B", 500, 3, 0), expected_utilisation=Fraction(1, 3)))
    assert result.prices["A"].availability_price_e4 == 6_666  # 3/3 − 1/3


def test_a_long_term_award_neither_sets_the_price_nor_is_raised_to_it():
    awards = [offer("L1", 10, 20, 9, is_committed=True), offer("L2", 190, 900, 9, is_committed=True)]
    terms = {"least_capacity_w": 300_000, "utilisation_ceiling_e4": 500 * POUND}
    result = clear(trade(*awards, offer("A", 400, 100, 1), offer("B", 400, 100, 5), **terms))
    assert (result.clearing_price, result.set_by) == (105, ("B", "p"))
    assert result.prices == {"L1": prices(20, 0), "L2": prices(900, 0), "A": prices(100, 5), "B": prices(100, 5)}


def test_a_low_price_gains_nothing_in_a_fixed_price_trade():
    offers = [offer("A", 1_000, 300), offer("B", 1_000, 1), offer("C", 1_000, 301)]
    result = clear(trade(*offers, pricing="fixed", utilisation_ceiling_e4=300 * POUND))
    assert reasons_in(result) == {"A": "accepted", "B": "lost-tie", "C": "above-ceiling"}
    assert (result.prices, result.clearing_price) == ({"A": prices(300)}, None)


def test_leaving_out_the_price_setter_shows_the_saving_and_the_shortfall():
    case = trade(offer("A", 900, 100), offer("B", 100, 500))
    result = clear(case)
    without = without_price_setter(case, result)
    assert (result.cost_pence, without.cost_pence, without.shortfall_w) == (50_000, 9_000, {"p": 100_000})


def test_pay_as_bid_has_no_price_setter():
    case = trade(offer("A", 900, 100), offer("B", 100, 500), pricing="pay-as-bid")
    result = clear(case)
    assert (result.cost_pence, without_price_setter(case, result)) == (14_000, None)


def test_a_changed_selection_is_priced_afresh_and_put_down_to_the_operator():
    offers = [offer("A", 500, 10), offer("B", 500, 20), offer("C", 500, 30), offer("D", 500, 40), offer("E", 1, 1)]
    result = assess(trade(*offers, least_capacity_w=2_000), {"p": ["D", "A"]})
    assert (result.accepted, result.prices) == ({"p": ["A", "D"]}, {"A": prices(40), "D": prices(40)})
    assert reasons_in(result) == {"A": "accepted", **dict.fromkeys("BCD", "operator-decision"), "E": "below-least-size"}


def test_a_changed_selection_is_refused_at_every_place_that_breaks_a_limit():
    offers = [offer("A", 400, 10, periods="pq"), offer("B", 1_200, 20), offer("C", 1, 20)]
    case = trade(*offers, periods=[period("p"), period("q")], maximum_wh=1_000_000, least_capacity_w=2_000)
    with pytest.raises(RuleBroken) as refusal:
        assess(case, {"p": ["A", "B", "C"], "q": ["A", "B", "Z"], "x": []})
    assert [(problem.place, problem.rule) for problem in refusal.value.problems] == [
        ("period 'x'", "not-offered"),
        ("period 'p', response 'C'", "below-least-size"),
        ("period 'p'", "period-maximum"),
        ("period 'q', response 'B'", "not-offered"),
        ("period 'q', response 'Z'", "not-offered"),
        ("period 'q'", "period-minimum"),
        ("trade", "maximum-mwh"),
    ]


def test_a_trade_that_makes_no_sense_is_refused():
    offers = [offer("A", 1, 1, periods="x"), offer("A", 1, 1, capacity_by_period={"p": 1_500})]
    with pytest.raises(InvalidInput) as refusal:
        clear(trade(*offers, periods=[period(kw=(2, 1, 3))]))
    assert str(refusal.value).splitlines() == [
        "period 'p': must have 0 ≤ minimum ≤ target ≤ maximum",
        "response 'A': offers 'x', which is not a period of the trade",
        "response 'A': its capacity must be whole kW, and not negative",
        "response 'A': is listed twice",
    ]


def test_a_trade_with_too_many_responses_is_refused():
    with pytest.raises(TooLarge, match="limit of 2,000 responses"):
        clear(trade(*(offer(str(number), 1, 1) for number in range(2_001))))


def test_a_search_that_outruns_its_allowance_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "STEPS_AT_START", 0)
    monkeypatch.setattr(limits, "STEPS_PER_PERIOD", 10)
    with pytest.raises(TooLarge, match="period 'p': has too many combinations"):
        clear(trade(offer("A", 300, 10), offer("B", 600, 20), offer("C", 800, 30)))


def test_five_hundred_responses_at_one_price_meet_hundreds_of_mw_exactly():
    dice = random.Random(1)
    offers = [offer(str(number), dice.randint(20, 3_000), 50, periods="pqr") for number in range(500)]
    result = clear(trade(*offers, periods=[period(name, kw=(0, 300_001, 400_000)) for name in "pqr"]))
    assert [sum(watts.values()) for watts in result.accepted_w.values()] == [300_001_000] * 3
    # About 200 win each period. All but the last few, which must make the total exact, are the head of the queue.
    queue = [each.id for each in offers]
    assert set(queue[:150]) <= set(result.accepted["p"])
    queue = [name for name in queue if name not in result.accepted["p"]]
    assert set(queue[:150]) <= set(result.accepted["q"])

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexledger.core.errors import InvalidInput
from flexledger.rules.curtailment.delivery import Party, charges_for
from flexledger.rules.curtailment.insight import annuity_pence
from flexledger.rules.formats.case import read_case, write_case
from tests.rules.documents import case, event, result, run, unit


def curtailed(metered, baseline="10", **changes):
    units = [unit(baseline=run(baseline), metered=run(*metered, minutes=30))]
    return case(scheme="curtailment", events=[event(**{"dispatched_mw": "-4"} | changes)], units=units)


@given(*[st.integers(-20, 20)] * 3, st.integers(0, 10), st.integers(0, 10), st.integers(0, 999))
def test_it_pays_what_a_plain_reading_of_the_rule_pays(baseline, first, second, unpaid, sold, price):
    terms = {"dispatched_mw": str(-unpaid - sold), "unpaid_mw": str(unpaid), "price": str(price)}
    document = curtailed([str(first), str(second)], str(baseline), **terms)
    [line] = result(document)["lines"]
    cut = baseline - Fraction(first + second, 2)
    assert Fraction(line["amount"]) == price * min(max(cut - unpaid, 0), sold)
    assert Fraction(line["shortfall_mwh"]) == min(max(unpaid + sold - cut, 0), unpaid + sold)
    assert Fraction(line["raised_mwh"]) == max(Fraction(max(first, 0) + max(second, 0), 2) - max(baseline, 0), 0)
    assert result(write_case(read_case(document)))["lines"] == [line]


def against(baseline, metered, **changes):
    """An hour in which 4 MW is sold at £100, with a value of each series for each half of it."""
    units = [unit(baseline=run(*baseline, minutes=30), metered=run(*metered, minutes=30))]
    return case(scheme="curtailment", events=[event(**{"dispatched_mw": "-4", "price": "100"} | changes)], units=units)


MW = st.integers(-20, 20)


@given(st.lists(st.none() | MW.map(str), min_size=2, max_size=2), MW, MW, st.integers(0, 5), st.integers(0, 10))
def test_a_party_that_keeps_its_set_point_has_delivered_in_full_whatever_its_baseline(
    baseline, set_point, swing, spare, sold
):
    metered = [str(set_point + swing), str(set_point - swing - spare)]
    document = against(baseline, metered, dispatched_mw=str(-sold - 1), unpaid_mw="1", set_point_mw=str(set_point))
    [line] = result(document)["lines"]
    assert [Fraction(line[name]) for name in ("amount", "shortfall_mwh", "raised_mwh")] == [100 * sold, 0, 0]
    assert result(write_case(read_case(document)))["lines"] == [line]


@pytest.mark.parametrize(
    ("baseline", "metered", "total"),
    [
        (["10", "10"], ["13", "13"], "100.00"),
        (["20", "20"], ["13", "13"], "100.00"),
        (["10", "12"], ["13", "13"], "200.00"),  # It would have exported 14 MW, and then 16.
        (["10", "2"], ["13", "13"], "100.00"),
        (["10", "2"], ["10", None], "200.00"),  # A missing reading is no delivery, though the baseline falls.
    ],
)
def test_a_broken_set_point_is_measured_from_the_cleared_output_and_any_rise_in_the_baseline(baseline, metered, total):
    assert result(against(baseline, metered, set_point_mw="10"))["total"] == total


def test_the_cleared_output_of_several_units_is_their_sum():
    document = against(["3", "3"], ["6", "6"], set_point_mw="10")
    document["units"].append(document["units"][0] | {"ref": "other"})
    assert result(document)["total"] == "200.00"  # 14 MW less 12.


def test_a_missing_reading_earns_nothing_and_must_be_reviewed():
    found = result(curtailed(["6"]))
    assert (found["total"], found["missing_minutes"], found["needs_review"]) == ("200.00", 30, True)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (curtailed(["6"], dispatched_mw="1"), "must lower export"),
        (curtailed(["6"], unpaid_mw="5"), "at least its unpaid part"),
        (case(events=[event(unpaid_mw="1")]), "unpaid_mw"),
        (case(events=[event(set_point_mw="1")]), "set_point_mw"),
    ],
)
def test_an_event_that_is_no_set_point_is_refused(document, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_case(document)


PARTIES = st.builds(
    Party,
    is_flexible=st.booleans(),
    sensitivity_e6=st.integers(1, 10**6),
    charge_weight=st.integers(1, 10**9),
    cap_pence=st.none() | st.integers(0, 10**4),
    has_traded=st.booleans(),
    paid_pence=st.integers(0, 10**5),
    shortfall=st.integers(0, 10**8),
    raised=st.integers(0, 10**8),
)


@given(st.dictionaries(st.sampled_from("abcde"), PARTIES, min_size=1), st.fractions(0, 500))
def test_shares_and_raised_export_add_up_to_what_was_paid(parties, price):
    found = charges_for(parties, clearing_price=price, penalty_price_e4=1, trade_fee_pence=1)
    charged = sum(each.share_pence + each.raised_export_pence for each in found.values())
    assert charged == sum(party.paid_pence for party in parties.values())
    assert min(min(each) for each in found.values()) >= 0
    assert not any(found[key].raised_export_pence for key, party in parties.items() if not party.is_flexible)


def test_an_annuity_repays_the_cost():
    assert annuity_pence(100_000_000, rate=Fraction(35, 1000), years=40) == 4_682_728
    assert annuity_pence(1_000, rate=Fraction(0), years=8) == 125

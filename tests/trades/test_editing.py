"""Editing and copying an opportunity in a filled-in form."""

import pytest
from msgspec.structs import replace

from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import Opportunity
from tests.gateway import opportunity

UNUSUAL = {
    "name": "Harbour, phase 2",
    "round": "SPRING",
    "direction": "demand-up",
    "signposted_at": "2026-01-20 08:30",
    "opens_at": "2026-09-01 09:00",
    "closes_at": "2026-10-25T01:30+00:00",  # The second time that the clocks show it.
    "accepts_at": "2026-10-26 17:00",
    "start_date": "2026-11-02",
    "end_date": "2027-03-31",
    "when_short": "ceiling",
    "availability_ceiling": "20.1234",
    "utilisation_ceiling": "1329.5",
    "maximum_mwh": "1000.5",
    "least_response_kw": "10",
    "baselines": ["zero", "nomination"],
    "weekly": True,
    "parameters": {"grace_factor": "0.1", "availability_minutes": 1},
    "windows": [
        {
            "ref": "Winter, early",
            "months": "nov-feb",
            "days": "mon wed",
            "periods": [{"start": "16:00", "end": "24:00", "target_mw": "1"}],
        },
        {
            "ref": "Late 26/27",
            "months": "mar",
            "periods": [
                {"start": "00:00", "end": "01:30", "minimum_mw": "0.001", "target_mw": "0.5", "maximum_mw": "2"}
            ],
        },
    ],
}


def test_a_copy_has_every_term_of_the_original_and_its_round(gateway):
    original = gateway.offer(opportunity(**UNUSUAL))
    assert "required" in gateway.staff.refused(original, "copy")
    assert "needs a ref of its own" in gateway.staff.refused(original, "copy", ref=original.ref)
    answer = gateway.staff.do(original, "copy", ref="U", zone="DYN")
    copy = Opportunity.objects.get(ref="U")
    assert (copy.terms, copy.round) == (replace(original.terms, ref="U"), original.round)
    assert answer.url == gateway.staff.url(copy, "change")
    assert "U is already the ref" in gateway.staff.doubts(original, "copy", ref="U", utilisation_ceiling="900")


@pytest.mark.parametrize("product", ["sustain", "restore", "peak-reduction", "variable-availability"])
def test_a_product_keeps_its_own_pricing_and_parameters_in_a_copy(gateway, product):
    ceiling = "20" if PRODUCTS[product].pays_availability else None
    original = gateway.offer(opportunity(product=product, availability_ceiling=ceiling))
    gateway.staff.do(original, "copy", ref="U")
    assert Opportunity.objects.get(ref="U").terms == replace(original.terms, ref="U", name="U")


def test_an_edit_changes_only_what_was_typed_until_the_trade_opens(gateway):
    original = gateway.offer(opportunity(**UNUSUAL))
    gateway.staff.do(original, "edit", ref="OTHER", utilisation_ceiling="£900")
    edited = Opportunity.objects.get()
    assert (edited.terms, edited.round) == (replace(original.terms, utilisation_ceiling_e4=9_000_000), original.round)
    assert "only a pay-as-clear trade" in gateway.staff.refused(original, "edit", pricing="fixed")
    gateway.staff.do(original, "edit", round="")
    assert Opportunity.objects.get().round is None
    gateway.at(original.opens_at)
    assert "T is open, so it cannot be changed" in gateway.staff.refused(original, "edit", utilisation_ceiling="800")

from flexledger.core.calendar import Month
from flexledger.reports.what_if import compare, overall
from flexledger.rules import schemes
from flexledger.settlement.models import Invoice
from tests.billing import words_in


def test_a_correction_after_the_invoices_credits_both_the_payment_and_the_charges(gsp):
    gsp.load().offer().run("12:00")
    gsp.settle("2026-05-01 06:00")
    gsp.settle("2026-05-15 06:00")
    assert gsp.documents("north") == [("SI-000001", "25.00", "5.00")]
    gsp.load_readings("west", "12:00", "12:15", kw="4000")
    gsp.settle("2026-05-20 06:00")
    gsp.decide()
    gsp.settle("2026-06-01 06:00")
    gsp.settle("2026-06-15 06:00")
    assert gsp.documents("west") == [("SB-000002", "20.00", "0.00"), ("CN-000001", "-10.00", "0.00")]
    assert gsp.documents("north")[1:] == [("SC-000001", "-5.00", "-1.00")]
    words = words_in(gsp.pdf(Invoice.objects.get(number="SC-000001").id))
    assert "VAT credit note" in words
    assert "Example Networks plc pays North Ltd" in words


def test_a_seller_with_no_baseline_is_held_and_nobody_is_charged_for_it(gsp):
    gsp.load().offer()
    gsp.export("11:58", 2, north="10", south="10")
    gsp.relieve()
    gsp.export("12:00", 15, north="10", south="8", west="2")
    gsp.settle("2026-05-01 06:00")
    assert gsp.west.get("statements/2026-04/awards/west/")["held"]
    assert [gsp.month(ref)["periods"][0]["outcome"] for ref in ("north", "west")] == ["as-called", "not-settled"]
    assert gsp.month("north")["charges"] == "15.00"


def test_what_if_leaves_connections_out_rather_than_misprice_them(gsp):
    gsp.load().offer().run("12:00")
    gsp.paid("west")
    assert overall(compare(month=Month(2026, 4), scheme=schemes.named("ena-2024"), changes={})).left_out == 3

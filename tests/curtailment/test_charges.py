from datetime import timedelta

import pytest
from django.utils import timezone

from flexledger.core.calendar import Month
from flexledger.curtailment.operations.charges import advance_charges
from flexledger.curtailment.tasks import BY
from flexledger.dispatch.models import Instruction
from flexledger.eventlog import log
from flexledger.registry.models import ParameterChange
from flexledger.reports.what_if import compare, overall
from flexledger.rules import schemes
from flexledger.settlement.models import Invoice, Revision
from tests.billing import words_in

pytestmark = pytest.mark.once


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


def test_charges_that_are_not_yet_due_do_not_take_the_markets_lock(gsp, monkeypatch):
    gsp.load().offer().run("12:00")
    gsp.settle("2026-05-01 06:00")
    assert not gsp.month("north")["is_invoiced"]
    with monkeypatch.context() as unlockable:
        unlockable.delattr(log, "locked")
        advance_charges(by=BY, now=timezone.now())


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


def test_a_correction_that_lowers_only_charges_waits_for_staff(gsp):
    gsp.load().offer().run("12:00", north="12")
    gsp.meter("north", "12:00", "12:15", kw="10000")
    gsp.tick("2026-05-01 06:00")
    assert (gsp.month("north")["charges"], gsp.waiting()) == ("40.00", [("correction", "0.00")])
    assert "What curtailment charges rest on" in gsp.staff.read(Revision.objects.get())
    gsp.decide()
    gsp.beat()
    assert gsp.month("north")["charges"] == "25.00"


def test_changes_after_the_bill_is_final_are_approved_and_then_wait_for_the_next_cycle(gsp):
    gsp.load(penalty_price_e4="40").order("west", offer_price="20", offer_mw="4")
    gsp.run("12:00", north="10", west="6")
    gsp.tick("2026-05-01 06:00")
    gsp.tick("2026-05-15 06:00")
    gsp.load_readings("north", "12:00", "12:15", kw="9000")  # It lifts a penalty, and changes no payment.
    gsp.load_readings("west", "12:00", "12:15", kw="2000")
    gsp.beat("2026-05-20 06:00")
    assert gsp.waiting() == [("after-invoice", "0.00")]
    for revision in Revision.objects.all():
        gsp.staff.do(revision, "approve", reason="Checked")
    gsp.tick()
    assert (gsp.month("south")["charges"], gsp.documents("south")) == ("10.00", [])
    gsp.beat("2026-06-15 06:00")
    assert [row[1] for row in gsp.documents("south")] == ["10.00"]
    assert gsp.month("north")["charges_by_kind"] == {"share": "10.00"}


def test_a_provider_that_sends_no_invoice_is_charged_in_time_and_a_voided_sale_has_no_fee(gsp):
    gsp.load(trade_fee_pence="1").offer().run("12:00")
    gsp.staff.do(ParameterChange, "set_parameters", billing_mode="provider-invoice", reason="NIE")
    gsp.tick("2026-05-01 06:00")
    gsp.beat(gsp.bill().final_due_at)
    assert [row[1] for row in gsp.documents("south")] == ["26.00"]
    gsp.at(gsp.bill().final_due_at + timedelta(hours=1))
    gsp.amend("void", instruction=str(Instruction.objects.get(group__award__ref="west").id))
    gsp.tick()
    assert [gsp.month(ref)["charges"] for ref in ("west", "south")] == ["0.00", "16.00"]
    assert len(gsp.documents("south")) == 1

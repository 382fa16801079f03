from datetime import timedelta

import pytest
from django.utils import timezone
from msgspec.structs import replace

from flexledger.core.calendar import Month
from flexledger.curtailment.models import Charges
from flexledger.curtailment.operations import charges
from flexledger.curtailment.operations.charges import advance_charges
from flexledger.curtailment.tasks import BY
from flexledger.dispatch.models import Instruction
from flexledger.eventlog import log
from flexledger.registry.models import ParameterChange, ProviderContact
from flexledger.reports.what_if import compare, overall
from flexledger.rules import schemes
from flexledger.rules.curtailment import clearing
from flexledger.settlement.models import Invoice, Notification, Revision
from tests.billing import words_in
from tests.live import APRIL, moment

pytestmark = pytest.mark.once


def test_a_correction_after_the_invoices_credits_both_the_payment_and_the_charges(offered):
    offered.run("12:00")
    offered.settle("2026-05-01 06:00")
    offered.settle("2026-05-15 06:00")
    assert offered.documents("north") == [("SI-000001", "25.00", "5.00")]
    offered.load_readings("west", "12:00", "12:15", kw="4000")
    offered.settle("2026-05-20 06:00")
    offered.decide()
    offered.settle("2026-06-01 06:00")
    offered.settle("2026-06-15 06:00")
    assert offered.documents("west") == [("SB-000002", "20.00", "0.00"), ("CN-000001", "-10.00", "0.00")]
    assert offered.documents("north")[1:] == [("SC-000001", "-5.00", "-1.00")]
    words = words_in(offered.pdf(Invoice.objects.get(number="SC-000001").id))
    assert "VAT credit note" in words
    assert "Example Networks plc pays North Ltd" in words


def test_charges_that_are_not_yet_due_do_not_take_the_markets_lock(offered, monkeypatch):
    offered.run("12:00")
    offered.settle("2026-05-01 06:00")
    assert not offered.month("north")["is_invoiced"]
    with monkeypatch.context() as unlockable:
        unlockable.delattr(log, "locked")
        advance_charges(by=BY, now=timezone.now())


def test_what_if_leaves_connections_out_rather_than_misprice_them(offered):
    offered.run("12:00")
    offered.paid("west")
    assert overall(compare(month=Month(2026, 4), scheme=schemes.named("ena-2024"), changes={})).left_out == 3


def test_a_correction_that_lowers_only_charges_waits_for_staff(offered):
    offered.run("12:00", north="12")
    offered.meter("north", "12:00", "12:15", kw="10000")
    offered.tick("2026-05-01 06:00")
    assert (offered.month("north")["charges"], offered.waiting()) == ("40.00", [("correction", "0.00")])
    assert "What curtailment charges rest on" in offered.staff.read(Revision.objects.get())
    offered.decide()
    offered.beat()
    assert offered.month("north")["charges"] == "25.00"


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


def run_short(gsp):
    """Of 12 MW, LIFO would take all South's 10 and 2 of North's. West's 2 MW, for £10, spares only North."""
    gsp.load(access="lifo").order("west", offer_price="20", offer_mw="2")
    gsp.export("11:58", 2, north="10", south="10", west="6")
    gsp.relieve("12", outputs={})
    gsp.export("12:00", 15, north="10", south="0", west="4")


def weigh_by_default_curtailment(patch):
    """As a period that the log already holds may have been cleared."""
    fund_offers = clearing.fund_offers
    patch.setattr(clearing, "fund_offers", lambda *given: replace(it := fund_offers(*given), weights=it.default_w))


def owed(gsp):
    return [gsp.month(ref)["charges"] for ref in ("north", "south")]


def notices(ref):
    told = Notification.objects.filter(provider__ref=ref, kind="charges-assessed").order_by("id")
    return [row.text.split()[7] for row in told]


def test_when_offers_run_short_a_party_that_escaped_nothing_is_not_charged(gsp):
    run_short(gsp)
    gsp.settle("2026-05-01 06:00")
    gsp.settle("2026-05-15 06:00")
    assert (gsp.documents("north"), gsp.documents("south")) == ([("SI-000001", "10.00", "2.00")], [])


def test_a_period_that_cleared_with_other_weights_is_charged_by_what_each_escaped(gsp, monkeypatch):
    with monkeypatch.context() as patch:
        weigh_by_default_curtailment(patch)
        run_short(gsp)
    assert gsp.period().allotments.get(provider__ref="south").charge_pence == 833
    gsp.settle("2026-05-01 06:00")
    assert owed(gsp) == ["10.00", "0.00"]


def test_invoiced_charges_follow_a_changed_rule_only_once_staff_have_seen_the_difference(gsp, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(charges, "_weights", lambda period, rows: [row.default_w for row in rows])
        run_short(gsp)
        gsp.settle("2026-05-01 06:00")
        gsp.settle("2026-05-15 06:00")
    gsp.settle("2026-05-20 06:00")
    assert owed(gsp) == ["1.67", "8.33"]
    row = Charges.objects.get(provider__ref="south")
    assert "south would go from £8.33 to £0.00" in gsp.staff.doubts(row, "assess_again")
    gsp.staff.insist(row, "assess_again")
    gsp.settle("2026-06-15 06:00")
    assert [[each[1] for each in gsp.documents(ref)] for ref in ("north", "south")] == [
        ["1.67", "8.33"],
        ["8.33", "-8.33"],
    ]
    assert notices("south") == ["£8.33", "£0.00"]


def test_an_assessment_that_is_retried_tells_each_provider_once(gsp, monkeypatch):
    def fail(**_):
        raise OSError("the database went away")

    gsp.load().offer().run("12:00")
    gsp.paid("west")
    month = {"constraint_id": gsp.constraint.id, "month": APRIL, "by": BY, "now": timezone.now()}
    with monkeypatch.context() as patch:
        patch.setattr(charges, "notify", fail)
        with pytest.raises(OSError, match="went away"):
            charges.assess(**month)
    for _ in range(2):
        charges.assess(**month)
    assert [notices(ref) for ref in ("north", "south", "west")] == [["£25.00"], ["£25.00"], []]


def raise_the_shares(gsp, when):
    """West turns out to have delivered all its 4 MW and not 2, so each share goes from £20 to £25."""
    gsp.at(when)
    gsp.load_readings("west", "12:00", "12:15", kw="2000")
    gsp.settle(when)


def test_a_rise_in_charges_restarts_the_time_for_queries(offered):
    offered.run("12:00", west="4")
    offered.settle("2026-05-01 06:00")
    raise_the_shares(offered, "2026-05-14 09:00")
    assert (notices("north"), offered.bill().final_due_at) == (["£20.00", "£25.00"], moment("2026-05-28 06:00"))
    offered.settle("2026-05-27 06:00")
    assert offered.documents("north") == []
    offered.settle("2026-05-28 06:00")
    assert [row[1] for row in offered.documents("north")] == ["25.00"]


def test_a_fall_in_charges_leaves_the_time_for_queries_alone(offered):
    offered.run("12:00")
    offered.settle("2026-05-01 06:00")
    offered.at("2026-05-14 09:00")
    offered.load_readings("west", "12:00", "12:15", kw="4000")
    offered.settle("2026-05-14 09:00")
    assert (notices("north"), offered.bill().final_due_at) == (["£25.00", "£20.00"], moment("2026-05-15 06:00"))


def test_a_rise_after_the_bill_is_final_is_not_invoiced_sooner_than_the_days_for_queries(offered):
    offered.run("12:00", west="4")
    offered.settle("2026-05-01 06:00")
    offered.settle("2026-05-15 06:00")
    raise_the_shares(offered, "2026-06-14 09:00")
    offered.decide()
    offered.tick()
    offered.settle("2026-06-15 06:00")
    assert [row[1] for row in offered.documents("north")] == ["20.00"]
    offered.settle("2026-06-28 06:00")
    assert [row[1] for row in offered.documents("north")] == ["20.00", "5.00"]


def test_charges_that_wait_for_an_address_are_shown_to_staff_and_explained_to_the_provider(offered):
    offered.run("12:00")
    ProviderContact.objects.filter(provider_id=offered.period().allotments.first().provider_id).update(address="")
    offered.settle("2026-05-01 06:00")
    page = offered.staff.get("/admin/").text
    assert "the provider has no address on record" in page[page.index("Curtailment charges that cannot be invoiced") :]
    told = Notification.objects.get(provider__ref="north", kind="charges-assessed")
    assert "cannot be invoiced while the provider has no address on record" in told.text

import csv
import io
from datetime import date

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from flexledger.core.calendar import Month
from flexledger.core.errors import RuleBroken
from flexledger.eventlog import restores
from flexledger.registry.models import ParameterChange
from flexledger.rules.bacs import bacs_text
from flexledger.settlement.events.billing import InvoiceLine
from flexledger.settlement.models import FinanceCodes, Invoice, PaymentRun, Remittance, RemittanceLine
from flexledger.settlement.operations import payment_runs
from flexledger.settlement.operations.sales import issue_sales_invoice
from flexledger.settlement.queries import payment_runs as runs
from tests import market
from tests.paying import outstanding


def invoice(number="SB-000001"):
    return Invoice.objects.get(number=number)


def charge_north(paying):
    line = InvoiceLine(kind="charge", award="", description="Fee", quantity="1", unit="", price="10", net_pence=1_000)
    issue_sales_invoice(
        provider_id=paying.north.record.id, lines=[line], month=Month(2026, 4), by=market.BY, now=timezone.now()
    )


def test_a_run_takes_what_is_left_of_what_is_due_and_sets_off_credit_but_never_charges(paying):
    refusal = paying.staff.refused(PaymentRun, "make")
    assert "nothing that is due by 20 May 2026" in refusal
    assert "give 14 Jul 2026 or later" in refusal  # 60 days from 15 May.
    for day in ("2026-05-19", "2026-05-25", "2026-07-01"):
        assert "working day from 20 May 2026" in paying.staff.refused(PaymentRun, "make", pay_date=day)
    paying.staff.do(invoice(), "pay", amount_pence="200", reference="On account")
    paying.document("south", "-100")
    charge_north(paying)
    run = paying.approved()
    assert paying.sent(run) == [("PR000001-001", "01111111", "1000.00")]
    assert outstanding() == {"SB-000001": 100_000, "CN-000001": -2_000, "SI-000001": 1_200}
    page = paying.staff.read(run)
    assert "North Ltd SB-000001" in page
    assert "It is in PR000001-001, which is approved" in paying.staff.read(invoice())
    assert "never set off -£12.00" in page
    assert "waits for a later invoice -£20.00" in page
    assert paying.south.get("remittances/")["results"][0]["state"] == "set-off"
    paying.document("south", "25")
    assert paying.sent(paying.approved()) == [("PR000002-001", "22222222", "5.00")]


def test_a_provider_whose_bank_is_changing_is_left_out_but_not_one_whose_vat_number_is(paying):
    paying.ask_for_bank("south", account_number="33333333")
    paying.ask_for_bank("north", vat_number="GB999999875")
    run = paying.approved()
    assert paying.sent(run) == [("PR000001-001", "01111111", "1200.00")]
    assert "South Ltd Its bank details are changing" in paying.staff.read(run)


def change_bank(paying):
    paying.ask_for_bank("north", account_number="33333333")
    paying.approve_bank("north")


def restore(paying):
    stamp = {"by": market.BY, "now": timezone.now()}
    restores.note_restore(backed_up_at=timezone.now(), **stamp)
    restores.note_check(check=restores.Check.ACCESS, reason="Checked", **stamp)


@pytest.mark.alike
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (change_bank, "its bank details have changed"),
        (lambda p: p.ask_for_bank("north", sort_code="999999"), "its bank details are changing"),
        (lambda p: p.document("north", "-1"), "credit note CN-000001 is not in the run"),
        (lambda p: p.staff.do(ParameterChange, "set_parameters", sort_code="111111", reason="Moved"), "own bank"),
        (restore, "restored"),
    ],
)
def test_a_change_since_a_run_was_made_stops_its_approval_and_its_file(paying, change, cause):
    approved = paying.approved()
    paying.document("north", "10")
    waiting = paying.make()
    change(paying)
    assert cause in paying.second.refused(waiting, "approve")
    assert cause in paying.staff.get(paying.download(approved)["Location"]).text


def test_an_invoice_that_is_paid_by_hand_is_not_paid_again_and_one_in_an_approved_run_cannot_be(paying):
    first = paying.make()
    paying.staff.do(invoice(), "pay", amount_pence="0.01", reference="Cheque")
    assert "SB-000001 now has £1,199.99 outstanding" in paying.second.refused(first, "approve")
    paying.staff.do(first, "cancel", reason="Out of date")
    second = paying.approved()
    assert "it is in PR000002-001" in paying.staff.refused(invoice(), "pay", reference="Cheque 2")
    assert "nothing that is due" in paying.staff.refused(PaymentRun, "make", due_by_date="2026-08-31")
    assert "paid twice" in paying.staff.doubts(second, "cancel", reason="Never sent")
    paying.staff.insist(second, "cancel", reason="Never sent")
    assert paying.download(second).status_code == 302
    assert "is cancelled" in paying.north.get("notifications/")["results"][-1]["text"]

    third = paying.approved()
    remittance = Remittance.objects.get(reference="PR000003-001")
    assert "to today" in paying.staff.refused(remittance, "pay")
    paying.at("2026-05-20 12:00")
    paying.staff.do(remittance, "pay")
    assert "PR000003-001 is paid" in paying.staff.refused(remittance, "pay")
    assert "the bank has paid some" in paying.staff.refused(third, "cancel", reason="Late")
    assert "as returned" in paying.staff.refused(invoice(), "pay", amount_pence="-1199.99", reference="Back")
    assert outstanding() == {"SB-000002": 8_000}


def test_a_run_that_is_approved_too_late_for_bacs_is_refused(paying):
    run = paying.make()
    paying.at("2026-05-19 09:00")
    assert "too late for Bacs to pay on 20 May 2026" in paying.second.refused(run, "approve")


def test_two_runs_that_are_made_at_once_share_no_invoice(paying_scenario, committed_db, time_machine, monkeypatch):
    paying_scenario.restore(time_machine)
    market.meet_at(monkeypatch, runs, "due")

    def make():
        try:
            payment_runs.make_run(
                pay_date=date(2026, 5, 20), due_by_date=date(2026, 8, 31), by=market.BY, now=timezone.now()
            )
        except RuleBroken as refusal:
            return refusal.problems[0].rule
        return "made"

    assert sorted(market.at_once(make, make)) == ["made", "run-waiting"]
    assert sorted(RemittanceLine.objects.values_list("invoice_id", flat=True)) == [1, 2]


def test_the_export_and_the_operator_api_carry_the_codes_and_a_sale_has_its_own(paying):
    usual = {"cost_centre": "FLEX", "ledger_code": "6100", "sales_ledger_code": "4100"}
    paying.staff.do(ParameterChange, "set_parameters", **usual, reason="Set-up")
    own = {"supplier_number": "00417", "purchase_order": "PO-9", "ledger_code": "6150"}
    paying.staff.do(FinanceCodes, "set_codes", provider=paying.north.record.id, **own)
    assert "North Ltd has" in paying.staff.doubts(FinanceCodes, "set_codes", provider=paying.south.record.id, **own)
    charge_north(paying)
    header, *rows = csv.reader(io.StringIO(paying.staff.attempt(Invoice, "export_csv").content.decode("utf-8-sig")))
    codes = [["00417", "PO-9", "FLEX", "6150"], ["", "", "FLEX", "6100"], ["00417", "", "FLEX", "4100"]]
    assert header[18:] == ["outstanding", "caution", "supplier_number", "purchase_order", "cost_centre", "ledger_code"]
    assert [row[20:] for row in rows] == codes
    assert [list(each["codes"].values()) for each in paying.operator.get("operator/invoices/")["results"]] == codes
    assert paying.operator.get("operator/invoices/?recorded_from=2026-05-16")["results"][0]["number"] == "SI-000001"
    assert paying.operator.get("operator/invoices/2/")["provider"] == "south"

    paying.document("north", "10")
    paying.staff.do(FinanceCodes.objects.get(), "amend", **own | {"purchase_order": "PO-10"})
    *_, first, _, _, last = csv.reader(io.StringIO(paying.staff.attempt(Invoice, "export_csv").content.decode()))
    listed = paying.operator.get("operator/invoices/")["results"][-1]
    assert (first[21], last[21], listed["codes"]["purchase_order"]) == ("PO-10", "PO-9", "PO-9")
    assert b"<cbc:ID>PO-9<" in paying.staff.get(paying.staff.url(invoice(last[0]), "download_ubl")).content


def test_settling_many_documents_takes_no_more_queries_under_the_lock_than_settling_one(paying):
    def queries():
        remittance = paying.approved().remittances.get(provider__ref="north")
        with CaptureQueriesContext(connection) as made:
            payment_runs.record_paid(
                remittance=remittance, paid_date=date(2026, 5, 18), by=market.BY, now=timezone.now()
            )
        return len(made)

    few = queries()
    for pounds in ("10", "20", "-5"):
        paying.document("north", pounds)
    assert queries() <= few + 1  # The second run is finished by it.
    assert outstanding() == {"SB-000002": 8_000}


def test_a_name_is_spelt_in_what_bacs_can_carry():
    assert [bacs_text(name) for name in ("Ørsted (Énergie)", "O'Neill_Straße", "Энергия")] == [
        "ORSTED ENERGIE",
        "ONEILL STRASSE",
        "",
    ]


def test_a_run_that_the_bank_has_begun_to_pay_gives_no_file_to_send_again(paying):
    paying.second.do(run := paying.make(), "approve")
    paying.at("2026-05-22 09:00")
    paying.staff.do(run.remittances.earliest("id"), "pay")
    assert "must not be sent again" in paying.staff.get(paying.download(run)["Location"]).text

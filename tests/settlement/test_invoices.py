import csv
import hashlib
import io
from contextlib import suppress
from decimal import ROUND_HALF_UP, Decimal

import pytest
from django.core.management import call_command
from django.utils import timezone
from msgspec.structs import replace

from flexledger.core.errors import Conflict
from flexledger.eventlog.models import Record
from flexledger.settlement.invoices.printing import invoice_pdf
from flexledger.settlement.models import Adjustment, Bill, Invoice, InvoiceFile
from flexledger.settlement.operations import invoices
from flexledger.settlement.operations.notifications import notify
from tests import market
from tests.billing import Billing, rebuilt_alike, words_in
from tests.gateway import rules
from tests.live import award, window
from tests.tampering import sql

NAME = "=Dŵr <b>& Sŵn</b> Ltd"


def invoice_april(clock):
    """North's lines are £0.03, £0.03 and £103.01, so VAT by the line would be a penny more than on their sum."""
    tiny = [window(price="0.0075")]
    billing = Billing(clock).load(
        award("north-a", price="103.01", windows=tiny),
        award("north-b", price="500", windows=tiny),
        award("south-c", price="600"),
        north=NAME,
    )
    billing.dispatch()
    billing.meter("north-a", "17:00", "18:00")
    for day in (1, 15):
        billing.tick(f"2026-05-{day:02d} 06:00")
    return billing


@pytest.fixture(scope="session")
def invoiced_scenario(scenario):
    return scenario(invoice_april)


@pytest.fixture
def invoiced(invoiced_scenario, db, time_machine):
    return invoiced_scenario.restore(time_machine)


def test_an_invoice_carries_what_vat_law_asks_and_its_text_stays_text(invoiced):
    text, invoice = words_in(invoiced.pdf()), invoiced.north.get("invoices/1/")
    for needed in (
        *(
            "Self-billing VAT invoice",
            "SELF-BILLING",
            "SB-000001",
            "Date of issue 15 May 2026",
            "Time of supply 30 Apr 2026",
        ),
        *(f"{NAME} 1 North Lane Leeds VAT number GB123456782", "Example Networks plc 1 Grid Road Bristol"),
        *("Utilisation, 7 Apr 2026 17:00 to 18:00 1 MWh £103.01 20% £103.01", "4 MW·h £0.0075 20% £0.03"),
        *("Total before VAT £103.07 VAT at 20% £20.61 Total payable £123.68", "Payment due 14 Jul 2026"),
        "The VAT shown is your output tax due to HM Revenue & Customs",
        bytes(Record.objects.get(id=invoice["head_position"]).hash).hex(),
    ):
        assert needed in text
    for line in invoice["lines"]:
        product = Decimal(line["quantity"]) * Decimal(line["price"])
        assert str(product.quantize(Decimal("0.01"), ROUND_HALF_UP)) == line["net"]


def test_a_provider_with_no_vat_number_is_paid_without_vat_and_sees_only_its_own_invoice(invoiced):
    assert invoiced.invoices(invoiced.south) == [("SB-000002", "80.00", "0.00", "2026-05-15", "2026-07-14")]
    text = words_in(invoiced.pdf(2, invoiced.south))
    assert ("no VAT is paid" in text, "VAT invoice" in text, "VAT rate" in text) == (True, False, False)
    assert {invoiced.south.call("get", f"invoices/1/{part}").status_code for part in ("", "pdf/")} == {404}


def test_an_invoice_is_the_same_bytes_after_a_rebuild_and_if_printed_again_and_an_altered_one_is_refused(invoiced):
    before = invoiced.pdf()
    assert rebuilt_alike()
    assert invoiced.pdf() == before == invoice_pdf(Invoice.objects.get(id=1).document, "1 North Lane\nLeeds")
    assert hashlib.sha256(before).hexdigest() == invoiced.north.get("invoices/1/")["sha256"]
    InvoiceFile.objects.update(pdf=before + b" ")
    assert invoiced.north.call("get", "invoices/1/pdf/").json()["code"] == "file-altered"


def test_a_reason_or_an_address_that_is_longer_than_a_page_is_printed_whole(invoiced):
    document = Invoice.objects.get(id=1).document
    lines = [replace(document.lines[0], description="漢" * 500), *document.lines[1:]]
    text = words_in(invoice_pdf(replace(document, lines=lines), "Q\n" * 250))
    assert (text.count("["), text.split().count("Q")) == (500, 250)
    assert "Total payable £123.68" in text


def test_racing_workers_give_each_bill_one_invoice_and_leave_no_gap_in_the_numbers(committed_db, billing, monkeypatch):
    billing.load(award("north-a"), award("south-b"))
    billing.tick("2026-05-01 06:00")
    billing.at("2026-05-15 06:00")
    real, failed = notify, []

    def fail_once(**values):
        if not failed:
            failed.append(True)
            raise Conflict("after its number was taken")
        real(**values)

    def finalise(bill):
        with suppress(Conflict):
            invoices.finalise(bill=bill, by=market.BY, now=timezone.now())

    monkeypatch.setattr(invoices, "notify", fail_once)
    market.at_once(*(lambda bill=bill: finalise(bill) for bill in [*Bill.objects.all()] * 3))
    assert failed
    assert sorted(Invoice.objects.values_list("number", flat=True)) == ["SB-000001", "SB-000002"]
    assert sorted(Bill.objects.values_list("invoice_id", flat=True)) == [1, 2]


def test_payments_add_up_to_the_invoice_and_a_mistake_can_be_reversed(invoiced):
    invoice = Invoice.objects.get(id=1)
    invoiced.at("2026-07-15 09:00")
    assert invoiced.north.get("invoices/1/")["status"] == "overdue"
    assert "does not fit" in invoiced.staff.refused(invoice, "pay", amount_pence="123.69", reference="A")
    assert "to today" in invoiced.staff.refused(invoice, "pay", paid_date="2026-07-16", reference="A")
    invoiced.staff.do(invoice, "pay", amount_pence="50", reference="A")
    assert "already been recorded" in invoiced.staff.refused(invoice, "pay", amount_pence="50", reference="A")
    invoiced.staff.do(invoice, "pay", amount_pence="-10", reference="Mistyped")
    invoiced.staff.do(invoice, "pay", reference="B")
    paid = invoiced.north.get("invoices/1/")
    assert ([each["amount"] for each in paid["payments"]], invoiced.stage()) == (["50.00", "-10.00", "83.68"], "paid")


def test_adjustments_that_come_to_less_than_nothing_make_a_credit_note_in_a_series_of_its_own(invoiced):
    invoiced.amend("adjust", provider="north", amount_pence="-30.03", month="2026-04", award="north-a")
    invoiced.amend("adjust", provider="north", amount_pence="5")
    invoiced.staff.do(Adjustment.objects.first(), "invoice_now")
    assert invoiced.invoices()[1] == ("CN-000001", "-25.03", "-5.01", "2026-05-15", "2026-07-14")
    text = words_in(invoiced.pdf(3))
    assert "Adjustment for April 2026 (invoice SB-000001): Agreed 1 £30.03 20% £30.03" in text
    assert "Total credited £30.04" in text
    assert "no adjustment is waiting" in invoiced.staff.refused(Adjustment.objects.first(), "invoice_now")


def test_the_finance_export_reconciles_and_refuses_when_the_tables_do_not(invoiced, capsys):
    invoiced.amend("adjust", provider="south", amount_pence="-1")
    invoiced.staff.do(Adjustment.objects.get(), "invoice_now")
    totals = []
    for options in ([], ["--lines"]):
        call_command("export_invoices", "2026-05-15", "2026-05-15", *options)
        out, err = capsys.readouterr()
        rows = list(csv.DictReader(io.StringIO(out.lstrip("\ufeff"))))
        totals.append((sum(Decimal(row["net"]) for row in rows), err.strip()))
    assert totals == [(Decimal("182.07"), "3 documents: net £182.07, VAT £20.61, gross £202.68")] * 2
    assert f"'{NAME}" in invoiced.staff.attempt(Invoice, "export_csv").content.decode()
    assert "before the first day" in invoiced.staff.refused(Invoice, "export_csv", first="2026-05-16")
    sql("UPDATE settlement_statement SET utilisation_pence = 1")
    assert "does not agree with its statement" in invoiced.staff.refused(Invoice, "export_csv")


@pytest.fixture
def nie(billing):
    billing.load(
        award("north-a", product="nie-dynamic"), billing_mode="provider-invoice", bank_holidays="northern-ireland"
    )
    billing.tick("2026-05-01 06:00")
    return billing


OWN = {"month": "2026-04", "number": "N/17", "issue_date": "2026-05-04", "net": "80.00", "vat": "16.00"}


def test_under_nies_mode_the_portal_issues_a_performance_statement_and_waits_for_the_providers_invoice(nie):
    bill = nie.north.get("bills/2026-04/")
    # Ten and fifteen working days after 30 April, with the bank holiday of 4 May.
    assert (bill["cut_off_at"], bill["statement_due_at"]) == ("2026-05-15T23:00:00Z", "2026-05-22T23:00:00Z")
    assert bill["to_invoice"] == {"net": "80.00", "vat": "16.00"}
    text = words_in(nie.north.call("get", "statements/2026-04/pdf/").content)
    assert ("Performance statement" in text, "Performance factor" in text, "£80.00" in text) == (True, True, True)
    nie.tick("2026-06-10 09:00")
    assert nie.invoices() == []
    assert nie.north.ok("post", "invoices/", OWN) == nie.north.ok("post", "invoices/", OWN)
    assert (nie.invoices(), nie.stage()) == ([("N/17", "80.00", "16.00", "2026-05-04", "2026-07-25")], "invoiced")
    assert rules(nie.north.call("post", "invoices/", OWN | {"number": "N/18"})) == ["bill-final"]
    assert nie.north.call("get", "invoices/1/pdf/").status_code == 404


def test_a_providers_own_invoice_must_match_the_statement_and_its_adjustments_and_wait_for_any_query(nie):
    nie.at("2026-05-05 09:00")
    for wrong, rule in (
        ({"net": "81"}, "invoice-amount"),
        ({"vat": "0"}, "invoice-amount"),
        ({"issue_date": "2026-05-06"}, "invoice-date"),
    ):
        assert rules(nie.north.call("post", "invoices/", OWN | wrong)) == [rule]
    number = nie.query()
    assert rules(nie.north.call("post", "invoices/", OWN)) == ["query-open"]
    nie.north.ok("delete", f"queries/{number}/")
    nie.amend("adjust", provider="north", amount_pence="0.04")
    short = nie.staff.attempt(nie.bill(), "record_invoice", number="N/17", net_pence="80", vat_pence="16.00")
    assert list(short.context["form"].errors) == ["net_pence"]
    nie.staff.do(nie.bill(), "record_invoice", number="N/17", net_pence="80.04", vat_pence="16.00")
    nie.amend("adjust", provider="north", amount_pence="-10")
    credit = OWN | {"month": None, "net": "-10", "vat": "-2"}
    assert rules(nie.north.call("post", "invoices/", credit)) == ["invoice-number"]
    assert nie.north.ok("post", "invoices/", credit | {"number": "C/1"})["kind"] == "credit-note"
    nie.amend("adjust", provider="north", amount_pence="5")
    nie.staff.do(Adjustment.objects.get(invoice=None), "record_invoice", number="N/18", net_pence="5", vat_pence="1")
    assert nie.invoices()[-1][:3] == ("N/18", "5.00", "1.00")


def test_a_self_billed_provider_cannot_send_its_own_invoice(half_sent):
    half_sent.tick("2026-05-05 06:00")
    assert rules(half_sent.north.call("post", "invoices/", OWN | {"net": "50", "vat": "10"})) == ["billing-mode"]


def test_a_new_name_is_on_later_invoices_and_changes_none_that_was_issued(invoiced):
    before, north = (invoiced.north.get("invoices/1/"), invoiced.pdf()), invoiced.north.record
    assert "already the provider's name" in invoiced.staff.refused(north, "rename", name=NAME, reason="Sold")
    invoiced.staff.do(north, "rename", name="Northern Flex Ltd", reason="Sold")
    assert rebuilt_alike()
    assert (invoiced.north.get("invoices/1/"), invoiced.pdf()) == before
    invoiced.amend("adjust", provider="north", amount_pence="5")
    invoiced.staff.do(Adjustment.objects.get(), "invoice_now")
    assert "Northern Flex Ltd 1 North Lane" in words_in(invoiced.pdf(3))

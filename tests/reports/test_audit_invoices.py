"""North has earned £130 in April: £80 of availability, and half of an hour's event at £100. VAT is 20%."""

from unittest.mock import patch

import pytest
from django.utils import timezone
from msgspec.structs import replace

from flexledger.core.calendar import Month
from flexledger.eventlog.operations import rebuild
from flexledger.reports.audit import audit_month
from flexledger.settlement.events.billing import AdjustmentMade, VatTotal
from flexledger.settlement.models import Adjustment, AwardResult, Invoice, InvoiceFile
from flexledger.settlement.operations import awards, invoices, sales
from tests import market
from tests.billing import Billing
from tests.commands import run
from tests.curtailment.constraint import Constrained
from tests.live import APRIL, award
from tests.reports.test_audit import event_of
from tests.scenarios import undone
from tests.settlement.test_vat import append, change_number, set_rate
from tests.tampering import sql

pytestmark = pytest.mark.once


@pytest.fixture(scope="session")
def due_scenario(scenario):
    def build(clock):
        billing = Billing(clock).load(award("north-a", scheme="ena-2024"))
        billing.dispatch("1", "17:00", "17:30")
        billing.meter("north-a", "17:00", "17:30")
        billing.tick("2026-05-01 06:00")
        billing.at("2026-05-15 06:00")
        return billing

    return scenario(build)


@pytest.fixture
def due(due_scenario, db, time_machine):
    return due_scenario.restore(time_machine)


def differences(month=APRIL):
    return "\n".join(map(str, audit_month(month).differences))


def issuing(change, module=invoices):
    """What a fault in the portal could do: the hashes are sound, but the document is wrong."""
    record = invoices.record
    return patch.object(module, "record", lambda event, by, now: record(change(event), by, now))


def finalise(billing):
    invoices.finalise(bill=billing.bill(), by=market.BY, now=timezone.now())


def relined(event, index=0, **changes):
    """With totals that add up."""
    lines = [replace(line, **changes) if at == index else line for at, line in enumerate(event.lines)]
    net, percent = sum(line.net_pence for line in lines), changes.get("vat_percent", 20)
    totals = [VatTotal(vat_percent=percent, net_pence=net, vat_pence=net * (percent or 0) // 100)]
    return replace(event, lines=[replace(line, vat_percent=percent) for line in lines], **invoices.amounts(totals))


def test_a_wrong_invoice_is_caught_though_the_log_is_sound(due):
    faults = {
        "lacks a line of £80.00 for north-a (availability, 8": lambda e: relined(e, quantity="9", net_pence=9000),
        "16 MW·h at £5.00), which is not in its statement": lambda e: relined(e, quantity="16", price="5.00"),
        "line 1 is £80.00, which is not 9 at £10.00": lambda e: relined(e, quantity="9"),
        "statement is for £130.00, but it has £80.00": lambda e: relined(replace(e, lines=e.lines[:1])),
        "line 1 has the rate 5%, but should have 20%": lambda e: relined(e, vat_percent=5),
        "line 2 has the rate No VAT, but should have 20%": lambda e: relined(e, vat_percent=None),
        "VAT at 20% is £26.01, but should be £26.00": lambda e: replace(
            e, **invoices.amounts([replace(e.vat_totals[0], vat_pence=2601)])
        ),
        "its VAT is £26.01, but its rates add up to £26.00": lambda e: replace(e, vat_pence=2601),
        "total before VAT is £130.01, but its lines add up to £130.00": lambda e: replace(e, net_pence=13001),
        "the next number in its series was SB-000001": lambda e: replace(e, serial=2, number="SB-000002"),
        "its kind is credit-note, but its total makes it invoice": lambda e: replace(e, kind="credit-note"),
        "not for the statement that stood": lambda e: replace(e, statement_version=2),
        "the hash that it prints is not the log's": lambda e: replace(e, head_hash="0" * 64),
    }
    for cause, fault in faults.items():
        with undone(), issuing(fault):
            finalise(due)
            assert cause in differences()
    with undone(), patch.object(invoices, "_issue", return_value=None):
        finalise(due)
        assert "it became final with £130.00 to pay, but has no invoice" in differences()
    finalise(due)
    assert differences() == ""
    append(replace(Invoice.objects.get().document, invoice_id=2, serial=2, number="SB-000002"))
    assert "its month was already invoiced, by SB-000001" in differences()


def test_an_edited_row_or_pdf_is_caught(due):
    finalise(due)
    due.pdf()
    assert "Checked 1 invoice, counting credit notes.\n" in run("audit_month", "2026-04")
    for statement, cause in {
        "UPDATE settlement_invoice SET vat_pence = 1": "give its VAT amount as £0.01, not £26.00; run rebuild",
        "UPDATE settlement_invoice SET paid_pence = 100": "give its paid amount as £1.00, not £0.00",
        "UPDATE settlement_invoice SET sha256 = ''": "give its sha256 as ,",
        "DELETE FROM settlement_invoicefile": "its stored address and PDF are missing",
    }.items():
        with undone():
            sql(statement)
            assert cause in differences()
    InvoiceFile.objects.update(pdf=due.pdf() + b" ")
    rebuild()
    [found] = audit_month(APRIL).differences
    assert found.place == f"invoice SB-000001, market position {Invoice.objects.get().position}"
    assert found.cause.startswith("its stored PDF is not the one that was issued")


def test_corrections_audit_at_the_rate_of_their_supply_and_one_that_was_not_approved_is_caught(due):
    finalise(due)
    set_rate(due, 25)
    due.load_readings("north-a", "17:00", "17:30", kw="-1000")
    due.tick("2026-05-16 06:00")
    with undone(), patch.object(awards, "make_adjustment"):
        due.decide()
        assert "it changes a final statement by -£130.00, but no adjustment was made" in differences()
    with undone():
        make = awards.make_adjustment
        with patch.object(awards, "make_adjustment", lambda **given: make(**given | {"amount_pence": -500})):
            due.decide()
        assert "it is -£5.00, but its award is owed -£130.00" in differences()
    with undone():
        append(replace(event_of(AwardResult.objects.get()), utilisation_pence=6000))
        assert "by £10.00, with no approved revision or amendment" in differences()
    due.decide()
    due.amend("adjust", insist=True, provider="north", amount_pence="7")
    change_number(due, "")
    due.agree()
    run("skip_invoice_numbers", "CN-000003", "--reason", "Lost")
    for cause, fault in {
        "lacks a line of -£130.00 for north-a in 2026-04": lambda e: relined(e, price="-40.00", net_pence=-4000),
        "line 1 has the rate 25%, but should have 20%": lambda e: relined(e, vat_percent=25),
        "exactly the adjustments that were waiting": lambda e: replace(e, adjustment_ids=e.adjustment_ids[:1]),
    }.items():
        with undone(), issuing(fault):
            invoices.invoice_adjustments(provider_id=due.north.record.id, by=market.BY, now=timezone.now())
            assert cause in differences()
    due.staff.do(Adjustment.objects.first(), "invoice_now")
    assert due.invoices()[1][:3] == ("CN-000004", "-123.00", "-26.00")
    may = Month(2026, 5)
    assert [(each.invoices, each.differences) for each in map(audit_month, (APRIL, may))] == [(2, []), (1, [])]
    own = {"provider_id": due.north.record.id, "award_id": None, "reason": "Agreed"}
    append(AdjustmentMade(adjustment_id=9, month=None, amount_pence=700, **own))
    assert (differences(), differences(may).endswith("no approved amendment gives its £7.00")) == ("", True)


def test_a_sales_invoice_must_be_for_the_charges_that_were_assessed(db, time_machine):
    gsp = Constrained(time_machine).load().offer()
    gsp.run("12:00")
    gsp.settle("2026-05-01 06:00")
    with issuing(lambda e: relined(e, price="1.00", net_pence=100) if e.serial == 1 else e, sales):
        gsp.settle("2026-05-15 06:00")
    found = audit_month(APRIL).differences
    assert {each.place.partition(",")[0] for each in found} == {"sales invoice SI-000001"}
    assert "lacks a line of £25.00 for north" in found[1].cause

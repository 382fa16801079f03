"""What was invoiced in the lost time is invoiced again, and must not be paid again."""

# ruff: noqa: F811

import csv
import io

from pypdf import PdfReader

from flexledger.settlement.models import Invoice
from tests.access.people import words
from tests.backups.losing import restore
from tests.backups.test_after_a_restore import invoiced_after_the_backup, path, zone  # noqa: F401
from tests.billing import rebuilt_alike
from tests.commands import run


def exported(*options):
    text = run("export_invoices", "2026-05-01", "2026-12-31", *options)
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


def test_an_invoice_that_may_replace_a_lost_one_says_so_everywhere_and_takes_the_lost_ones_payment(zone, path):
    invoiced_after_the_backup(zone, path)
    run("skip_invoice_numbers", "SB-000001", "--reason", "From the ledger")
    zone.tick()
    invoice, said = Invoice.objects.get(), "This replaces any earlier document for the same supply among SB-000001."
    face = PdfReader(io.BytesIO(zone.north.call("get", f"invoices/{invoice.id}/pdf/").content)).pages[0]
    shown = [
        " ".join(face.extract_text().split()),
        words(zone.staff.get(zone.staff.url(invoice, "change"))),
        zone.north.get("notifications/")["results"][-1]["text"],
        *(row["caution"] for options in ([], ["--lines"], ["--rates"]) for row in exported(*options)),
    ]
    assert [text for text in shown if said not in text or "Do not pay twice" not in text] == []
    # SB-000001 was paid on the day before this one was issued: £180, and 20% VAT.
    assert "must be from 1 May" in zone.staff.refused(invoice, "pay", paid_date="2026-04-30", reference="BACS 1")
    zone.staff.do(invoice, "pay", paid_date="2026-05-20", reference="BACS 1")
    assert [(row["number"], row["paid"], row["outstanding"]) for row in exported()] == [("SB-000002", "216.00", "0.00")]
    assert rebuilt_alike()


def test_an_adjustment_that_was_invoiced_in_the_lost_time_carries_the_caution_too(zone, path):
    zone.tick("2026-05-01 06:00")
    zone.tick("2026-05-20 06:00")
    zone.amend("adjust", provider="north", amount_pence="-1")
    run("backup", path)
    zone.at("2026-06-15 07:00")
    restore(path)
    run("skip_invoice_numbers", "SB-000001", "CN-000002", "SI-000003", "--reason", "From the ledger")
    zone.tick("2026-07-15 06:00")
    before, after = exported()
    assert (before["caution"], after["number"]) == ("", "CN-000003")
    assert "among CN-000001 to CN-000002." in after["caution"]


def test_no_invoice_carries_a_caution_if_no_number_was_lost_or_its_month_had_not_ended(zone, path):
    run("backup", path)
    for clock, last in (("2026-05-02 06:00", "SB-0"), ("2026-04-30 06:00", "SB-7")):
        zone.at(clock)
        restore(path)
        run("skip_invoice_numbers", last, "--reason", "From the ledger")
        zone.tick("2026-05-03 06:00")
        zone.tick("2026-05-25 06:00")
        [row] = exported()
        assert not row["caution"]

"""Checking what is kept of an invoice outside the log: its row, its PDF, and the log's hash that it prints."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

from flexledger.core.calendar import Month
from flexledger.core.money import pounds
from flexledger.eventlog.models import MARKET, Record, record_id
from flexledger.eventlog.schema import Recorded
from flexledger.reports.audit.adjustments import Records
from flexledger.reports.audit.statements import Finding
from flexledger.rules.billing import PROVIDER_INVOICE
from flexledger.settlement.events.billing import InvoiceIssued, InvoicePrinted, PaymentRecorded
from flexledger.settlement.models import Invoice, InvoiceFile

KINDS = (InvoicePrinted, PaymentRecorded)
_COPIED = [
    "provider_id",
    "kind",
    "mode",
    "serial",
    "number",
    "month",
    "statement_id",
    "issue_date",
    "due_date",
    "net_pence",
    "vat_pence",
]


def _row(invoice: InvoiceIssued, expected: dict[str, Any]) -> Iterator[str]:
    expected = {name: getattr(invoice, name) for name in _COPIED} | expected
    if not (stored := Invoice.objects.filter(id=invoice.invoice_id).values(*expected).first()):
        yield "the read models lack it; run rebuild"
        return
    for name, value in expected.items():
        if stored[name] != value:
            ours, theirs = map(pounds if name.endswith("_pence") else str, (stored[name], value))
            words = name.replace("_pence", " amount").replace("_", " ").replace("vat", "VAT")
            yield f"the read models give its {words} as {ours}, not {theirs}; run rebuild"


def _file(invoice: InvoiceIssued, sha256: str) -> Iterator[str]:
    """A PDF that is still to be made has no hash."""
    if not (file := InvoiceFile.objects.filter(id=invoice.invoice_id).first()):
        yield "its stored address and PDF are missing; restore them from a backup"
    elif sha256 and hashlib.sha256(file.pdf or b"").hexdigest() != sha256:
        yield "its stored PDF is not the one that was issued; restore it from a backup"


def check_stored(records: Records, invoices: list[Recorded[InvoiceIssued]], month: Month) -> Iterator[Finding]:
    hashes: dict[int, str] = {}
    paid = Counter[int]()
    for event in (record.event for record in records):
        if isinstance(event, InvoicePrinted):
            hashes.setdefault(event.invoice_id, event.sha256)
        elif isinstance(event, PaymentRecorded):
            paid[event.invoice_id] += event.amount_pence
    for record in invoices:
        invoice, key = record.event, record.event.invoice_id
        sha256, is_paid = hashes.get(key, ""), paid[key] == invoice.net_pence + invoice.vat_pence
        row = {"position": record.position, "sha256": sha256, "paid_pence": paid[key], "is_paid": is_paid}
        causes = [*_row(invoice, row), *(() if invoice.mode == PROVIDER_INVOICE else _file(invoice, sha256))]
        head = Record.objects.filter(id=record_id(MARKET, invoice.head_position)).first()
        if head is None or bytes(head.hash).hex() != invoice.head_hash:
            causes.append(f"the hash that it prints is not the log's at position {invoice.head_position}")
        yield from ((record.position, cause) for cause in causes)
    logged = {record.event.invoice_id for record in invoices}
    for key, number, position in Invoice.objects.filter(month=str(month)).values_list("id", "number", "position"):
        if key not in logged:
            yield position, f"the read models hold {number} for this month, which the log does not; run rebuild"

"""Invoices for the operator's finance system."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from flexledger.core.errors import Conflict, broken
from flexledger.core.money import format_pence, pounds
from flexledger.core.text import count
from flexledger.eventlog import log
from flexledger.rules.billing import SALES
from flexledger.settlement.invoices.lines import ADJUSTMENT, CHARGE
from flexledger.settlement.models import Invoice
from flexledger.settlement.queries.finance_codes import CodeBook, Codes, read_documents
from flexledger.settlement.queries.vat import totals_by_rate

HEADER = (
    *("number", "kind", "mode", "provider", "provider_name", "vat_number", "month", "issue_date", "supply_date"),
    *(
        "due_date",
        "availability",
        "utilisation",
        "adjustments",
        "charges",
        "net",
        "vat",
        "gross",
        "paid",
        "outstanding",
    ),
)
LINES_HEADER = ("number", "provider", "line", "kind", "award", "description", "quantity", "unit", "price", "net")
RATES_HEADER = ("number", "kind", "mode", "provider", "vat_percent", "net", "vat", "gross")


class DoesNotReconcile(Conflict):
    code = "does-not-reconcile"


@dataclass(frozen=True)
class Export:
    header: Sequence[str]
    rows: list[list[object]]
    control_totals: str


def _parts(invoice: Invoice) -> list[int]:
    """Its lines by kind, which must equal its statement, its adjustments, its totals and its payments."""
    document, statement = invoice.document, invoice.statement
    kinds = ("availability", "utilisation", ADJUSTMENT, CHARGE)
    parts = [sum(line.net_pence for line in document.lines if line.kind == kind) for kind in kinds]
    nets = {
        t.vat_percent: t.net_pence for t in totals_by_rate((x.vat_percent, x.net_pence) for x in document.rated_lines)
    }
    checks: dict[str, tuple[object, object]] = {
        "statement": (parts[:2], [statement.availability_pence, statement.utilisation_pence] if statement else [0, 0]),
        "adjustments": (parts[2], sum(row.amount_pence for row in invoice.adjustments.all())),
        "totals": ([sum(parts), document.vat_pence], [invoice.net_pence, invoice.vat_pence]),
        "totals by rate": (
            {percent: net for percent, net in nets.items() if net},
            {total.vat_percent: total.net_pence for total in document.by_rate if total.net_pence},
        ),
        "VAT": (sum(total.vat_pence for total in document.by_rate), invoice.vat_pence),
        "payments": (invoice.paid_pence, sum(row.amount_pence for row in invoice.payments.all())),
    }
    for name, (one, other) in checks.items():
        if one != other:
            raise DoesNotReconcile(f"{invoice.number} does not agree with its {name}; run verify_log, then rebuild")
    return parts


def _row(invoice: Invoice, parts: list[int]) -> list[object]:
    document = invoice.document
    totals = invoice.net_pence, invoice.vat_pence, invoice.gross_pence, invoice.paid_pence, invoice.outstanding_pence
    return [
        *(invoice.number, invoice.kind, invoice.mode, invoice.provider.ref, document.provider.name),
        *(document.provider.vat_number, invoice.month, invoice.issue_date, document.supply_date, invoice.due_date),
        *map(format_pence, (*parts, *totals)),
    ]


def _line_rows(invoice: Invoice) -> list[list[object]]:
    return [
        [
            invoice.number,
            invoice.provider.ref,
            number,
            x.kind,
            x.award,
            x.description,
            x.quantity,
            x.unit,
            x.price,
            format_pence(x.net_pence),
        ]
        for number, x in enumerate(invoice.document.lines, 1)
    ]


def _rate_rows(invoice: Invoice) -> list[list[object]]:
    return [
        [
            *(invoice.number, invoice.kind, invoice.mode, invoice.provider.ref, total.vat_percent),
            *map(format_pence, (total.net_pence, total.vat_pence, total.net_pence + total.vat_pence)),
        ]
        for total in invoice.document.by_rate
    ]


def _totals(invoices: Sequence[Invoice], noun: str) -> str:
    net, vat = sum(each.net_pence for each in invoices), sum(each.vat_pence for each in invoices)
    return f"{count(len(invoices), noun)}: net {pounds(net)}, VAT {pounds(vat)}, gross {pounds(net + vat)}"


def export(first: date, last: date, *, lines: bool = False, rates: bool = False) -> Export:
    """What the portal issued or recorded on these days, so that consecutive periods miss and repeat nothing."""
    if last < first:
        raise broken("export-period", "must not be before the first day", "last")
    if lines and rates:
        raise broken("export-rows", "ask for a row for each line or for each rate, not both", "rates")
    with log.snapshot():
        rows = Invoice.objects.filter(recorded_date__range=(first, last)).select_related("provider", "statement")
        invoices = list(rows.prefetch_related("adjustments", "payments").order_by("id"))
        read_documents(invoices)
        parts, codes = list(map(_parts, invoices)), CodeBook()
    totals = _totals([each for each in invoices if each.mode != SALES], "document")
    if sales := [each for each in invoices if each.mode == SALES]:
        totals += f"; {_totals(sales, 'sales document')}"
    header = RATES_HEADER if rates else LINES_HEADER if lines else HEADER
    found = [
        [*row, each.document.caution, *codes.of(each)]
        for each, own in zip(invoices, parts, strict=True)
        for row in (_rate_rows(each) if rates else _line_rows(each) if lines else [_row(each, own)])
    ]
    if repeats := [each.number for each in invoices if each.document.caution]:
        totals += f"; check that these were not paid before the restore: {', '.join(repeats)}"
    return Export((*header, "caution", *Codes._fields), found, totals)

"""Invoices, credit notes and statements as PDF."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta

from reportlab.platypus import Flowable, KeepTogether

from flexledger.core.calendar import Month, date_text, from_minute, london_date, london_text, parse_date, parse_instant
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.output import pdf
from flexledger.registry import queries as registry
from flexledger.rules.billing import PROVIDER_INVOICE, SALES
from flexledger.settlement.events.billing import InvoiceIssued, InvoiceLine, Party
from flexledger.settlement.invoices.lines import statement_lines
from flexledger.settlement.models import AwardResult, Statement
from flexledger.settlement.queries import bills
from flexledger.settlement.queries.statements import results_in, settled_events, wins_by_day

_QUANTITIES = (
    "Each quantity is what is paid for, after any reduction for unavailability or under-delivery. Times are London's. "
    "The statement in the portal shows the working of every line, by the minute."
)


def _party(role: str, party: Party, address: str, *, no_vat: str = "") -> list[Flowable]:
    vat = f"VAT number {party.vat_number}" if party.vat_number else no_vat
    return [
        pdf.text(role, size=8.5, grey=True),
        pdf.text(party.name, size=11, bold=True),
        pdf.text(f"{address}\n{vat}"),
    ]


def _head(title: str, under: str, facts: Sequence[tuple[str, str]]) -> Flowable:
    left = [pdf.text(title, size=19, bold=True), pdf.space(1), pdf.text(under, grey=True)]
    return pdf.columns(left, [pdf.table((), facts, shares=[1, 1.15], width=pdf.WIDTH * 0.44)], shares=[0.56, 0.44])


def _price(line: InvoiceLine, sign: int) -> str:
    return f"£{line.price}" if line.unit else pounds(sign * line.net_pence)


def rate_text(percent: int | None) -> str:
    return "No VAT" if percent is None else f"{percent}%"


def _lines(lines: Sequence[InvoiceLine], *, rates: bool, sign: int = 1) -> Flowable:
    """A credit note shows what is credited as positive, so its lines change sign."""
    rows = [
        [
            *(line.award, line.description),
            f"{'-' if sign < 0 and line.unit else ''}{line.quantity} {line.unit}",
            _price(line, sign),
            *([rate_text(line.vat_percent)] if rates else []),
            pounds(sign * line.net_pence),
        ]
        for line in lines
    ]
    header = ["Award", "Description", "Quantity", "Unit price", *(["VAT rate"] if rates else []), "Net"]
    return pdf.table(header, rows, shares=[21, 33, 16, 11, *([9] if rates else []), 13], left=2)


def _totals(rows: Sequence[tuple[str, int]]) -> Flowable:
    cells = [(name, pounds(pence)) for name, pence in rows]
    return pdf.table((), cells, shares=[3, 2], totals=1, width=pdf.WIDTH * 0.44)


def _vat_rows(invoice: InvoiceIssued, sign: int) -> list[tuple[str, int]]:
    name = "VAT" if invoice.vat_percent is None else f"VAT at {invoice.vat_percent}%"
    return [(name, sign * invoice.vat_pence)] if invoice.has_vat else []


def _by_rate(invoice: InvoiceIssued, sign: int) -> list[Flowable]:
    """With one rate, the totals say it all."""
    if len(invoice.by_rate) == 1:
        return []
    rows = [
        [rate_text(total.vat_percent), pounds(sign * total.net_pence), pounds(sign * total.vat_pence)]
        for total in invoice.by_rate
    ]
    return [pdf.table(["VAT rate", "Net", "VAT"], rows, shares=[1, 1, 1], width=pdf.WIDTH * 0.44), pdf.space(3)]


def _period(month: Month) -> str:
    return f"{date_text(london_date(month.starts_at))} to {date_text(london_date(month.ends_at) - timedelta(days=1))}"


def wording(invoice: InvoiceIssued, noun: str) -> tuple[str, str, str]:
    """Its title, the words under that, and the notice beside its total."""
    name = f"VAT {noun}" if invoice.has_vat else noun
    if invoice.mode == SALES:
        notice = "This is not set off against what the supplier pays the customer for flexibility."
        return name[0].upper() + name[1:], "Charges in the curtailment market.", notice
    is_reduced = (invoice.vat_pence or invoice.net_pence) < 0
    notice = f"The VAT shown {'reduces' if is_reduced else 'is'} your output tax due to HM Revenue & Customs."
    if not invoice.has_vat and invoice.supplier.vat_number:
        notice = "The supplier had no UK VAT number at the time of supply, so no VAT is paid."
    elif not invoice.has_vat:
        notice = "The supplier has given no VAT number, so no VAT is paid."
    under = "SELF-BILLING\nIssued by the customer on the supplier's behalf, for flexibility services."
    return f"Self-billing {name}", under, notice


def payment_terms(invoice: InvoiceIssued) -> str:
    is_credit = invoice.net_pence + invoice.vat_pence < 0
    payer, payee = (invoice.supplier, invoice.customer) if is_credit else (invoice.customer, invoice.supplier)
    return f"{payer.name} pays {payee.name} within {(invoice.due_date - invoice.issue_date).days} days of issue."


def invoice_pdf(invoice: InvoiceIssued, provider_address: str) -> bytes:
    """From nothing but its own event and address, so that it can never change."""
    is_credit = invoice.net_pence + invoice.vat_pence < 0
    noun, sign = ("credit note", -1) if is_credit else ("invoice", 1)
    title, under, tax = wording(invoice, noun)
    addresses = (
        (invoice.supplier_address, provider_address)
        if invoice.mode == SALES
        else (provider_address, invoice.customer_address)
    )
    facts = [
        (f"{noun.capitalize()} number", invoice.number),
        ("Date of issue", date_text(invoice.issue_date)),
        ("Time of supply", date_text(invoice.supply_date)),
        *([("Period", _period(Month.parse(invoice.month)))] if invoice.month else []),
        *([("Statement", f"{invoice.month}, version {invoice.statement_version}")] if invoice.statement_id else []),
        ("Repayment due" if is_credit else "Payment due", date_text(invoice.due_date)),
    ]
    totals = [
        ("Total before VAT", sign * invoice.net_pence),
        *_vat_rows(invoice, sign),
        ("Total credited" if is_credit else "Total payable", sign * (invoice.net_pence + invoice.vat_pence)),
    ]
    closing = [
        *_by_rate(invoice, sign),
        _totals(totals),
        pdf.space(),
        pdf.text(tax, bold=True),
        pdf.text(payment_terms(invoice)),
        pdf.space(2),
        *([pdf.text(_QUANTITIES, size=8.5, grey=True)] if invoice.statement_id else []),
    ]
    story = [
        _head(title, under, facts),
        *([pdf.space(), pdf.text(invoice.caution, size=11, bold=True)] if invoice.caution else []),
        pdf.space(),
        pdf.columns(
            _party("Supplier", invoice.supplier, addresses[0], no_vat="Not registered for VAT"),
            _party("Customer", invoice.customer, addresses[1]),
            shares=[0.56, 0.44],
        ),
        pdf.space(),
        _lines(invoice.rated_lines, rates=invoice.has_vat, sign=sign),
        pdf.space(3),
        KeepTogether(closing),
    ]
    footer = f"{invoice.number} · Market log at position {invoice.head_position:,}: {invoice.head_hash}"
    issuer = invoice.supplier if invoice.mode == SALES else invoice.customer
    return pdf.build(story, title=f"{title} {invoice.number}", author=issuer.name, footer=footer)


def _holds(results: Sequence[AwardResult]) -> Iterator[str]:
    """A unit's daily awards that are held for one cause are told together."""
    alike = defaultdict(list)
    for result in results:
        if result.is_held:
            alike[result.award.lasting_ref, result.hold_code].append(result)
    for (ref, _), (first, *others) in alike.items():
        more = f", with {count(len(others), 'other award')} of {ref}" if others else ""
        yield f"{first.award.ref} is held{more}: {first.hold_reason}"


def statement_pdf(statement: Statement) -> bytes:
    month, provider, parameters = Month.parse(statement.month), statement.provider, registry.parameters()
    bill = bills.find_bill(provider_id=provider.id, month=month)
    is_nie = (bill.mode if bill else parameters.invoicing) == PROVIDER_INVOICE
    title = "Performance statement" if is_nie else f"{statement.status.capitalize()} statement"
    facts = [
        ("Period", _period(month)),
        ("Version", str(statement.version)),
        ("Issued", london_text(statement.issued_at)),
    ]
    results = list(results_in(statement))
    settled = settled_events(result for result in results if not result.award.group_ref)
    factors = [
        [
            result.award.ref,
            line.kind.capitalize(),
            london_text(from_minute(parse_instant(line.start))),
            line.delivery or "",
            factor,
        ]
        for result in results
        if not result.is_held and not result.award.group_ref
        for line in settled[result.award_id].lines
        if (factor := line.factor or line.event_factor)
    ]
    totals = [("Availability", statement.availability_pence), ("Utilisation", statement.utilisation_pence)]
    story = [
        _head(title, "This is not a VAT invoice.", facts),
        pdf.space(),
        pdf.columns(
            _party("Provider", Party(name=provider.name, vat_number=""), bills.provider_address(provider.id)),
            _party("Operator", Party(name=parameters.legal_name or "Not set", vat_number=""), parameters.address),
            shares=[0.56, 0.44],
        ),
        pdf.space(),
        _lines(list(statement_lines(statement)), rates=False),
        pdf.space(3),
        _totals([*totals, ("Total before VAT", statement.total_pence)]),
        pdf.space(),
        *map(pdf.text, _holds(results)),
        pdf.text(_QUANTITIES, size=8.5, grey=True),
    ]
    if days := wins_by_day(statement):
        rows = [
            [date_text(parse_date(day.name)), f"{day.awards:,}", f"{day.missing_minutes:,}", pounds(day.total_pence)]
            for day in days
        ]
        header = ["Won at auction for", "Awards", "Minutes with no reading", "Net"]
        story += [pdf.space(), pdf.table(header, rows, shares=[3, 2, 3, 2])]
    if factors:
        header = ["Award", "Line", "From", "Delivery", "Performance factor"]
        story += [pdf.space(), pdf.table(header, factors, shares=[3, 2, 3, 2, 2], left=3)]
    footer = f"From market position {statement.market_position:,} and readings position {statement.readings_position:,}"
    return pdf.build(story, title=f"{title}, {month.name}", author=parameters.legal_name, footer=footer)

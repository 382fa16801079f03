"""Issuing a self-billing invoice, or recording a provider's own."""

import hashlib
from datetime import date, datetime, timedelta
from typing import Annotated, Any

from django.db.models import Max
from msgspec.structs import replace

from flexledger.core import values
from flexledger.core.calendar import Month, date_text, london_date
from flexledger.core.confirmation import ALL_CONFIRMED, Confirmed
from flexledger.core.errors import Conflict, Problem, broken, quote, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.money import pounds
from flexledger.eventlog import jobs, log, optimistic, schema
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import Chain, Record
from flexledger.eventlog.operations import seal_heads
from flexledger.eventlog.optimistic import Checked
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider
from flexledger.rules import billing
from flexledger.rules.identifiers import is_uk_vat_number
from flexledger.settlement.events import billing as events
from flexledger.settlement.events.billing import VatTotal
from flexledger.settlement.invoices.lines import document_lines, statement_lines
from flexledger.settlement.invoices.printing import invoice_pdf
from flexledger.settlement.models import AwardResult, Bill, Invoice, InvoiceFile, Statement
from flexledger.settlement.operations.notifications import notify
from flexledger.settlement.queries import bills, restores
from flexledger.settlement.queries.finance_codes import CodeBook
from flexledger.settlement.queries.statements import statement_of
from flexledger.settlement.queries.vat import NextDocument, supply_date

PRINT = "billing.print"
PREFIXES = {
    Invoice.Kind.INVOICE: "SB",
    Invoice.Kind.CREDIT_NOTE: "CN",
    Invoice.Kind.SALES_INVOICE: "SI",
    Invoice.Kind.SALES_CREDIT_NOTE: "SC",
}
_USUAL_OLDEST_INVOICE = timedelta(days=183)


class StatementMoved(Conflict):
    code = "statement-moved"


class FileAltered(Conflict):
    code = "file-altered"


InvoiceNumber = Annotated[str, values.text(60)]


class OwnInvoice(Input):
    """What a provider's own invoice or credit note says."""

    number: InvoiceNumber
    issue_date: date
    net_pence: values.Pence
    vat_pence: values.Pence
    confirmed: Confirmed = ALL_CONFIRMED
    """Staff who key one in are asked about what is unlikely. A provider's program is not."""


def _as_rounded(totals: list[VatTotal], vat_pence: int) -> list[VatTotal] | None:
    """The same totals with this much VAT, if rounding each rate up or down can give it."""
    found, spare = [], vat_pence - sum(total.vat_pence for total in totals)
    for total in totals:
        hundredths = total.net_pence * (total.vat_percent or 0)
        pence = min(max(total.vat_pence + spare, hundredths // 100), -(-hundredths // 100))
        spare -= pence - total.vat_pence
        found.append(replace(total, vat_pence=pence))
    return None if spare else found


def _checked_own(own: OwnInvoice, provider: Provider, document: NextDocument, today: date) -> list[VatTotal]:
    """Its totals by rate, as it has rounded them."""
    statement, totals, problems = document.statement, document.totals, []
    if own.net_pence != document.net_pence:
        cause = f"must be {pounds(document.net_pence)}: the latest statement, with any adjustments that are waiting"
        problems.append(Problem("net", cause, "invoice-amount"))
    elif _as_rounded(totals, own.vat_pence) is None:
        problems.append(Problem("vat", f"must be {pounds(document.vat_pence)}", "invoice-amount"))
    if own.issue_date > today or (statement and own.issue_date < london_date(Month.parse(statement.month).ends_at)):
        problems.append(Problem("issue_date", "must be after the month, and not in the future", "invoice-date"))
    if Invoice.objects.owned_by(provider.id).filter(number__iexact=own.number).exclude(mode=billing.SALES).exists():
        problems.append(Problem("number", f"you have already sent {quote(own.number)}", "invoice-number"))
    refuse_if_any(problems)
    if today - own.issue_date > _USUAL_OLDEST_INVOICE:
        cause = f"{date_text(own.issue_date)} is over six months ago"
        own.confirmed.require([Problem("issue_date", cause, "invoice-date")])
    return _as_rounded(totals, own.vat_pence) or totals


def amounts(totals: list[VatTotal]) -> dict[str, Any]:
    """The fields of an `InvoiceIssued` that follow from its totals by rate."""
    return {
        "net_pence": sum(total.net_pence for total in totals),
        "vat_percent": totals[0].vat_percent if len(totals) == 1 else None,
        "vat_pence": sum(total.vat_pence for total in totals),
        "vat_totals": totals,
    }


def is_credit(totals: list[VatTotal]) -> bool:
    """By which way the money goes: with several rates, the net amount can have the other sign."""
    return sum(total.net_pence + total.vat_pence for total in totals) < 0


def _skips() -> list[schema.Recorded[events.InvoiceNumbersSkipped]]:
    records = Record.objects.filter(chain=log.MARKET, type=schema.type_of(events.InvoiceNumbersSkipped).name)
    return sorted((each.decoded() for each in records), key=lambda each: each.position)


def next_serial(kind: Invoice.Kind) -> int:
    last: int = Invoice.objects.filter(kind=kind).aggregate(last=Max("serial"))["last"] or 0
    return max([last, *(skip.event.last for skip in _skips() if skip.event.kind == kind)]) + 1


def number_of(kind: Invoice.Kind, serial: int) -> str:
    return f"{PREFIXES[kind]}-{serial:06d}"


def _skipped_numbers(mode: str) -> list[tuple[int, str]]:
    """Of sales or of purchases, since an invoice that is worked out again can turn out to be a credit note."""
    return [
        (
            position,
            " to ".join(number_of(Invoice.Kind(skip.kind), serial) for serial in sorted({skip.first, skip.last})),
        )
        for position, skip in ((each.position, each.event) for each in _skips())
        if skip.kind.startswith("sales") == (mode == billing.SALES)
    ]


def sealed_head(by: Actor, now: datetime) -> tuple[int, str]:
    """The position and hash of the market's chain, once it vouches for every other."""
    seal_heads(by=by, now=now)
    head = Chain.objects.get(id=log.MARKET)
    return head.position, bytes(head.hash).hex()


def _issue(
    provider_id: int,
    statement: Statement | None,
    lines: list[events.InvoiceLine],
    own: OwnInvoice | None,
    by: Actor,
    now: datetime,
) -> Invoice | None:
    """The statement's lines and every waiting adjustment, under the next number. Hold the market's lock."""
    provider, parameters, today = Provider.objects.get(id=provider_id), registry.parameters(), london_date(now)
    document = bills.next_document(provider_id=provider_id, statement=statement, now=now)
    if not document.amounts:
        return None
    if own is None:
        refuse_if_any(*bills.self_billing_problems([(provider_id, statement)], now=now))
    totals = _checked_own(own, provider, document, today) if own else document.totals
    kind = Invoice.Kind.CREDIT_NOTE if is_credit(totals) else Invoice.Kind.INVOICE
    serial, (position, head_hash) = next_serial(kind), sealed_head(by, now)
    operator_number = parameters.vat_number if is_uk_vat_number(parameters.vat_number) else ""
    event = events.InvoiceIssued(
        provider_id=provider_id,
        invoice_id=Invoice.objects.next_id(),
        kind=kind.value,
        mode=billing.PROVIDER_INVOICE if own else billing.SELF_BILLING,
        serial=None if own else serial,
        number=own.number if own else number_of(kind, serial),
        month=statement.month if statement else None,
        statement_id=statement.id if statement else None,
        statement_version=statement.version if statement else None,
        issue_date=own.issue_date if own else today,
        supply_date=supply_date(statement.month if statement else None, today),
        due_date=today + timedelta(days=parameters.provider_invoice_days if own else parameters.payment_days),
        supplier=events.Party(name=provider.name, vat_number=document.vat_number),
        customer=events.Party(name=parameters.legal_name, vat_number=operator_number),
        customer_address=parameters.address,
        lines=document_lines(document, lines, provider_id=provider_id),
        adjustment_ids=[row.id for row, _ in document.adjustments],
        **amounts(totals),
        head_position=position,
        head_hash=head_hash,
        codes=events.PurchaseCodes(**CodeBook().in_force(provider_id)._asdict()),
    )
    return record(event, by, now)


def record(event: events.InvoiceIssued, by: Actor, now: datetime) -> Invoice:
    """Log it, queue its PDF and tell the provider. Hold the market's lock."""
    event = replace(event, caution=restores.caution_for(event, _skipped_numbers(event.mode)))
    log.append([event], by=by, at=now)
    invoice, provider_id = Invoice.objects.get(id=event.invoice_id), event.provider_id
    if invoice.has_pdf:
        InvoiceFile.objects.create(id=invoice.id, provider_address=bills.provider_address(provider_id))
        jobs.enqueue(PRINT, [{"invoice_id": invoice.id}], run=f"invoice {invoice.id}", due_at=now)
    gross, due = pounds(abs(invoice.gross_pence)), date_text(invoice.due_date)
    text = f"{invoice.get_kind_display()} {invoice.number}, for {gross} with any VAT, is due on {due}. {event.caution}"
    notify(
        provider_id=provider_id,
        kind=f"{invoice.kind}-{'issued' if invoice.has_pdf else 'recorded'}",
        month=Month.parse(invoice.month) if invoice.month else None,
        text=text.strip(),
        by=by,
        now=now,
    )
    return invoice


@checked
def finalise(*, bill: Bill, own: OwnInvoice | None = None, by: Actor, now: datetime) -> Bill:
    """Make the latest statement final, with its invoice. One that is already final is left as it is."""
    statement = statement_of(provider_id=bill.provider_id, month=bill.period)
    lines = list(statement_lines(statement))

    def write(bill: Bill, faults: bills.AwardFaults) -> Bill:
        if bill.finalised_at:
            return bill
        if own is None and now < bill.final_due_at:
            raise broken("bill-not-due", "its time for queries has not run out")
        refuse_if_any(bills.blockers(bill, now=now, faults=faults))
        if AwardResult.objects.owned_by(bill.provider_id).filter(month=bill.month, id__gt=statement.id).exists():
            raise StatementMoved("the statement is being reissued; try again")
        waits_for_provider = own is None and bill.mode == billing.PROVIDER_INVOICE
        if waits_for_provider and statement.total_pence:
            raise broken("billing-mode", "it waits for the provider's own invoice")
        invoice = None if waits_for_provider else _issue(bill.provider_id, statement, lines, own, by, now)
        if own and invoice is None:
            raise broken("invoice-amount", "there is nothing to invoice")
        event = events.BillFinalised(
            provider_id=bill.provider_id,
            bill_id=bill.id,
            statement_id=statement.id,
            invoice_id=invoice.id if invoice else None,
        )
        log.append([event], by=by, at=now)
        if invoice is None:
            text = f"Your statement for {bill.period.name} is final, with nothing to pay."
            notify(provider_id=bill.provider_id, kind="statement-final", month=bill.period, text=text, by=by, now=now)
        return Bill.objects.get(id=bill.id)

    def check(position: int) -> Checked[Bill]:
        faults = bills.award_faults([bill.provider_id])
        return Checked(
            lambda: optimistic.has_moved_for(bill.provider_id, bills.FAULTS_ARISE_WITH, since=position),
            lambda: write(Bill.objects.get(id=bill.id), faults),
        )

    return optimistic.record_one(check)


@checked
def invoice_adjustments(*, provider_id: int, own: OwnInvoice | None = None, by: Actor, now: datetime) -> Invoice:
    """An invoice or credit note for nothing but the adjustments that are waiting."""
    with log.locked(log.MARKET):
        if (own is None) != (registry.parameters().invoicing == billing.SELF_BILLING):
            raise broken("billing-mode", "the operator bills itself" if own else "providers send their own invoices")
        if invoice := _issue(provider_id, None, [], own, by, now):
            return invoice
        raise broken("invoice-amount", "no adjustment is waiting")


def record_own_invoice(*, provider_id: int, month: Month | None, own: OwnInvoice, by: Actor, now: datetime) -> Invoice:
    """Sending an invoice accepts the statement. Sending the same one again changes nothing."""
    said = {name: getattr(own, name) for name in ("number", "issue_date", "net_pence", "vat_pence")}
    same = Invoice.objects.owned_by(provider_id).filter(month=str(month) if month else None, serial=None, **said)
    if not same.exists():
        if month is None:
            return invoice_adjustments(provider_id=provider_id, own=own, by=by, now=now)
        bill = bills.bill_of(provider_id=provider_id, month=month)
        if bill.mode != billing.PROVIDER_INVOICE:
            raise broken("billing-mode", "the operator bills itself for this month")
        finalise(bill=bill, own=own, by=by, now=now)
    if invoice := same.first():
        return invoice
    raise broken("bill-final", "the month is already final")


@checked
def printed(*, invoice: Invoice, by: Actor, now: datetime) -> bytes:
    """Its PDF, which is made once, hashed in the log and kept."""
    if not invoice.has_pdf:
        raise broken("billing-mode", "this is the provider's own invoice, so the portal has no PDF of it")
    files = InvoiceFile.objects.filter(id=invoice.id)
    if not invoice.sha256:
        content = invoice_pdf(invoice.document, files.get().provider_address)
        with log.locked(log.MARKET):
            if not Invoice.objects.get(id=invoice.id).sha256:
                files.update(pdf=content)
                digest = hashlib.sha256(content).hexdigest()
                log.append(
                    [events.InvoicePrinted(provider_id=invoice.provider_id, invoice_id=invoice.id, sha256=digest)],
                    by=by,
                    at=now,
                )
    content = bytes(files.get().pdf or b"")
    if hashlib.sha256(content).hexdigest() != Invoice.objects.get(id=invoice.id).sha256:
        raise FileAltered(
            f"the stored PDF of {invoice.number} is not the one that was issued; restore it from a backup"
        )
    return content

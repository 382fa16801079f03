from dataclasses import replace
from datetime import date
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import F
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from flexledger.background import kinds
from flexledger.console.audit.parts import logged_at
from flexledger.console.base.columns import children, month_column
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.headlines import HeadlinedAdmin, Headlines
from flexledger.console.base.lists import by_days
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, Tile, Tone, badge, column, instant, link
from flexledger.console.settlement import losses
from flexledger.console.settlement.payment_runs import state_of
from flexledger.core.calendar import Month, date_text, london_date
from flexledger.core.errors import RuleBroken
from flexledger.core.money import pounds
from flexledger.core.text import words
from flexledger.core.values import Pence
from flexledger.output import pdf
from flexledger.registry import queries as registry
from flexledger.rules.billing import SELF_BILLING
from flexledger.settlement.invoices.export import export
from flexledger.settlement.invoices.printing import rate_text
from flexledger.settlement.models import Adjustment, AwardResult, Invoice, Remittance
from flexledger.settlement.operations import cycle, invoices, payments
from flexledger.settlement.queries.statements import results_in
from flexledger.settlement.queries.vat import warning_about
from flexledger.web import downloads
from flexledger.web.fields import DateField, ParsedField
from flexledger.web.times import today

_LINES_SHOWN = 500
_AMOUNT_FIELDS = {"net": "net_pence", "vat": "vat_pence"}
_TONES: dict[str, Tone] = {"paid": "good", "overdue": "bad", "due": "info"}


def _is_self_billing() -> bool:
    return registry.parameters().invoicing == SELF_BILLING


def _date_field(**options: Any) -> ParsedField:
    return DateField(**{"initial": lambda: str(today()), **options})


class OwnInvoiceForm(OperationForm):
    number = ParsedField(invoices.InvoiceNumber)
    issue_date = _date_field()
    net_pence = ParsedField(Pence, label="Net, £", help_text="Negative for a credit note.")
    vat_pence = ParsedField(Pence, label="VAT, £")


def take_own_invoice(call: Call, month: Month | None, values: dict[str, Any]) -> Invoice:
    """From an `OwnInvoiceForm`, whose amounts are not named as the API names them."""
    own, provider_id = invoices.OwnInvoice(**values, confirmed=call.confirmed), call.record.provider_id
    try:
        return cycle.take_own_invoice(provider_id=provider_id, month=month, own=own, **call.stamp)
    except RuleBroken as refusal:
        refusal.problems = [replace(p, place=_AMOUNT_FIELDS.get(p.place, p.place)) for p in refusal.problems]
        raise


class PaymentForm(OperationForm):
    amount_pence = ParsedField(
        Pence,
        label="Amount, £",
        required=False,
        help_text="To the provider, or from it on a sales invoice. Leave it blank for all that is outstanding; "
        "change its sign to reverse a mistake.",
    )
    paid_date = _date_field(label="Paid on")
    reference = ParsedField(payments.BankReference, help_text="The bank's. The provider sees it.")


class ExportForm(OperationForm):
    first = _date_field(label="From", initial=lambda: str(london_date(Month.containing(timezone.now()).starts_at)))
    last = _date_field(label="To")
    lines = forms.BooleanField(label="A row for each line", required=False)
    rates = forms.BooleanField(label="A row for each rate of VAT", required=False)
    download = forms.BooleanField(
        label="Download the file", required=False, initial=True, help_text="Untick it to see the control totals."
    )


@admin.register(Invoice)
class InvoiceAdmin(HeadlinedAdmin):
    list_display = ["number", "provider", "period", "issued", "due", "gross", "status"]
    list_select_related = ["provider"]
    list_filter = ["is_paid", "kind", "month", "provider", by_days("issue_date", "issue")]
    search_fields = ["number", "provider__name"]
    fields = [
        ("number", "provider"),
        ("net", "statement"),
        ("vat", "issued"),
        ("gross", "due"),
        ("status", "logged"),
        "sha256",
    ]

    period = month_column()
    issued = column("issue_date", "Issued", date_text)
    due = column("due_date", "Due", date_text)
    net = column("net_pence", "Net", pounds)
    vat = column("vat_pence", "VAT", pounds)
    logged = logged_at("position")
    gross = column("gross_pence", "Total", pounds, order_by=F("net_pence") + F("vat_pence"))

    @admin.display(description="Status")
    def status(self, invoice: Invoice) -> str:
        part = (
            f"; {pounds(invoice.outstanding_pence)} outstanding" if invoice.paid_pence and not invoice.is_paid else ""
        )
        status = invoice.status_on(today())
        return badge(words(status) + part, _TONES[status])

    def headlines(self, request: HttpRequest, record: Invoice) -> Headlines:
        status, due = record.status_on(today()), date_text(record.due_date)
        paid = "Paid in full" if record.gross_pence else "Nothing to pay"
        when = {"paid": paid, "due": f"Due on {due}", "overdue": f"Overdue since {due}"}[status]
        if planned := Remittance.objects.filter(lines__invoice=record, state__in=Remittance.OPEN).first():
            when += f". It is in {planned}, which is {planned.get_state_display().lower()}"
        tiles = [
            Tile("Total", pounds(record.gross_pence), f"{pounds(record.net_pence)} and {pounds(record.vat_pence)} VAT"),
            Tile("Outstanding", pounds(record.outstanding_pence), when, tone="bad" if status == "overdue" else "plain"),
        ]
        if record.document.caution:
            tiles.append(Tile("After a restore", "May be a repeat", record.document.caution, tone="bad"))
        found = losses.headlines(request, tiles, results_in(record.statement) if record.statement else ())
        about = ", ".join(map(str, filter(None, [record.provider, self.period(record)])))
        return replace(found, title=f"{record.get_kind_display()} {record}", subtitle=about)

    def sections(self, record: Invoice) -> list[Section]:
        results = {r.award.ref: r for r in results_in(record.statement)} if record.statement else {}
        lines = record.document.rated_lines
        rows = [
            [
                link(results[x.award], x.award) if x.award in results and x.kind != "adjustment" else x.award,
                *(x.description, f"{x.quantity} {x.unit}", x.price, rate_text(x.vat_percent), pounds(x.net_pence)),
            ]
            for x in lines[:_LINES_SHOWN]
        ]
        note = (
            f"The first {_LINES_SHOWN} of {len(lines):,}."
            if len(lines) > _LINES_SHOWN
            else "Open an award for its working."
            if results
            else ""
        )
        header = ["Award", "Description", "Quantity", "Unit price, £", "VAT rate", "Net"]
        by_rate = [
            [rate_text(t.vat_percent), pounds(t.net_pence), pounds(t.vat_pence)] for t in record.document.by_rate
        ]
        return [
            Section("Lines", header, rows, left=2, note=note),
            Section("By rate of VAT", ["Rate", "Net", "VAT"], by_rate, note=warning_about(record)),
            children(
                "Payments",
                ["Paid on", "Reference", "Amount"],
                record.payments.order_by("id"),
                lambda each: [date_text(each.paid_date), each.reference, pounds(each.amount_pence)],
                left=2,
            ),
            children(
                "In payment runs",
                ["Remittance", "State", "Amount"],
                record.remittance_lines.select_related("remittance").order_by("-id"),
                lambda x: [link(x.remittance), state_of(x.remittance), pounds(x.amount_pence)],
                left=2,
            ),
        ]

    @operation(
        "Download the PDF",
        permission="settlement.view_invoice",
        form=None,
        when=lambda i: i.has_pdf,
        is_large=lambda call: kinds.INVOICE_PDF.is_large(call.record),
    )
    def download(self, call: Call) -> HttpResponse:
        content = invoices.printed(invoice=call.record, **call.stamp)
        return downloads.attachment(content, filename=f"{call.record.number}.pdf", content_type=pdf.MEDIA_TYPE)

    @operation(
        "Download the e-invoice",
        permission="settlement.view_invoice",
        form=None,
        when=lambda i: i.has_pdf,
        is_large=lambda call: kinds.INVOICE_UBL.is_large(call.record),
    )
    def download_ubl(self, call: Call) -> HttpResponse:
        return downloads.invoice_ubl(call.record)

    @operation(
        "Record a payment", permission="settlement.change_invoice", form=PaymentForm, when=lambda i: i.gross_pence
    )
    def pay(self, call: Call, **values: Any) -> str:
        payment = payments.NewPayment(**values)
        payments.record_payment(invoice=call.record, payment=payment, confirmed=call.confirmed, **call.stamp)
        return "The payment is recorded."

    @operation(
        "Export for finance",
        permission="settlement.view_invoice",
        form=ExportForm,
        is_large=lambda call, first, last, **_: kinds.INVOICE_EXPORT.is_large(first, last),
        on_list=True,
        explain="Everything issued or recorded on these days. Each is first checked against its "
        "statement, adjustments and payments.",
    )
    def export_csv(
        self, call: Call, first: date, last: date, lines: bool, rates: bool, download: bool
    ) -> HttpResponse | str:
        found = export(first, last, lines=lines, rates=rates)
        return (
            downloads.sheet(f"invoices-{first}-{last}.csv", found.header, found.rows)
            if download
            else found.control_totals
        )


@admin.register(Adjustment)
class AdjustmentAdmin(ViewOnlyAdmin):
    list_display = ["provider", "period", "award", "amount", "made", "invoice"]
    list_select_related = ["provider", "award", "invoice"]
    list_filter = [("invoice", admin.EmptyFieldListFilter), "month", "provider"]
    search_fields = ["provider__name", "award__ref", "reason"]
    fields = [("provider", "amount"), ("period", "award"), ("made", "invoice"), ("reason", "result")]

    period = month_column()
    amount = column("amount_pence", "Before VAT", pounds)
    made = instant("made_at", "Made")
    result = column("result_id", "Worked out in", lambda key: link(AwardResult(id=key), "The award's new result"))

    @operation(
        "Invoice it now",
        permission="settlement.add_invoice",
        when=lambda row: not row.invoice_id and _is_self_billing(),
        confirm="All this provider's waiting adjustments go on an invoice or credit note of their own.",
    )
    def invoice_now(self, call: Call) -> str:
        invoice = invoices.invoice_adjustments(provider_id=call.record.provider_id, **call.stamp)
        return f"Issued {invoice}."

    @operation(
        "Record the provider's invoice",
        permission="settlement.add_invoice",
        form=OwnInvoiceForm,
        when=lambda row: not row.invoice_id and not _is_self_billing(),
        explain="For one that came by post or email, for all this provider's waiting adjustments.",
        confirm="The adjustments then count as invoiced.",
    )
    def record_invoice(self, call: Call, **values: Any) -> str:
        return f"{take_own_invoice(call, None, values)} is recorded."

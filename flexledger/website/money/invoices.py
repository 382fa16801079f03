"""Invoices and credit notes, whether they are paid, and sending one's own."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404

from flexledger.background import kinds
from flexledger.core.calendar import Month, date_text
from flexledger.core.money import pounds
from flexledger.core.values import Pence
from flexledger.registry.queries.providers import parameters
from flexledger.rules.billing import PROVIDER_INVOICE, SALES
from flexledger.settlement.events.billing import InvoiceLine, VatTotal
from flexledger.settlement.invoices.printing import rate_text
from flexledger.settlement.models import Invoice
from flexledger.settlement.operations import cycle, invoices
from flexledger.settlement.queries import bills
from flexledger.settlement.queries.vat import warning_about
from flexledger.web import downloads
from flexledger.web.fields import DateField, ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.web.times import readable
from flexledger.website.base.blocks import Block, Buttons, Facts, Figure, Figures, Notice, Table, link, tag, with_note
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.money.base import MoneyPage, month_in_address, month_name
from flexledger.website.money.bills import payment_status


def _who_pays(invoice: Invoice) -> str:
    is_owed = (invoice.mode == SALES) == (invoice.gross_pence >= 0)
    return "You pay the operator" if is_owed else "The operator pays you"


def _vat_table(totals: list[VatTotal], **options: Any) -> Table:
    def amounts(net: int, vat: int) -> list[str]:
        return [pounds(net), pounds(vat), pounds(net + vat)]

    rows = [[rate_text(each.vat_percent), *amounts(each.net_pence, each.vat_pence)] for each in totals]
    total = ["All", *amounts(sum(each.net_pence for each in totals), sum(each.vat_pence for each in totals))]
    return Table(["Rate of VAT", "Before VAT", "VAT", "Total"], rows, total=total if rows[1:] else (), **options)


class InvoiceList(MoneyPage):
    title = "Invoices"

    def blocks(self) -> Iterator[Block]:
        waiting = [each.month for each in bills.statements_to_check(provider_id=self.provider_id) if not each.due_at]
        yield Buttons([self.button(f"Send your invoice for {each.name}", "own-invoice", each) for each in waiting])
        yield self.paged(
            ["Number", "For", "State", "Due", "With VAT", "Outstanding"],
            Invoice.objects.owned_by(self.provider_id).order_by("-id"),
            self._row,
            left=4,
            empty="You have none yet. A month is invoiced when its statement becomes final.",
        )

    def _row(self, row: Invoice) -> list[object]:
        return [
            with_note(self.link(row.number, "invoice", row.id), row.get_kind_display()),
            with_note(month_name(row.month) or "Adjustments", _who_pays(row)),
            tag(*payment_status(row, self.now)),
            date_text(row.due_date),
            pounds(row.gross_pence),
            pounds(row.outstanding_pence),
        ]


class _OneInvoice(MoneyPage):
    tab = "invoices"

    @cached_property
    def invoice(self) -> Invoice:
        return get_object_or_404(Invoice.objects.owned_by(self.provider_id), id=self.kwargs["id"])

    @property
    def title(self) -> str:
        return f"{self.invoice.get_kind_display()} {self.invoice.number}"


class InvoicePage(_OneInvoice):
    @property
    def back(self) -> str:
        return url_of("invoices")

    def blocks(self) -> Iterator[Block]:
        invoice, document = self.invoice, self.invoice.document
        yield from (Notice(text, tone="warning") for text in (document.caution, warning_about(invoice)) if text)
        status, tone = payment_status(invoice, self.now)
        yield Figures(
            [
                Figure("Total with any VAT", pounds(invoice.gross_pence), _who_pays(invoice)),
                Figure("Outstanding", pounds(invoice.outstanding_pence), status, tone),
            ]
        )
        statement = None
        if version := document.statement_version:
            url = f"{url_of('statement', invoice.month)}?version={version}"
            statement = link(f"{month_name(invoice.month)}, version {version}", url)
        yield Facts(
            [
                ("From", document.supplier.name),
                ("To", document.customer.name or None),
                ("Issued", date_text(invoice.issue_date)),
                ("Time of supply", date_text(document.supply_date)),
                ("Due", date_text(invoice.due_date)),
                ("Statement", statement),
            ]
        )
        if invoice.has_pdf:
            files = [("Download it (PDF)", "invoice-pdf"), ("Download the e-invoice (Peppol XML)", "invoice-ubl")]
            yield Buttons([self.button(label, route, invoice.id) for label, route in files])
        yield self.paged(
            ["Line", "Quantity", "Price, £", "VAT", "Before VAT"], document.rated_lines, _line, title="Lines"
        )
        yield _vat_table(document.by_rate, title="Totals")
        yield self.paged(
            ["Paid on", "Reference", "Amount"],
            invoice.payments.order_by("id"),
            lambda each: [date_text(each.paid_date), each.reference, pounds(each.amount_pence)],
            left=2,
            title="Payments",
            empty="The operator has recorded no payment.",
        )


def _line(line: InvoiceLine) -> list[object]:
    name, quantity = with_note(line.description, line.award), f"{line.quantity} {line.unit}".strip()
    return [name, quantity, line.price, rate_text(line.vat_percent), pounds(line.net_pence)]


class InvoicePdf(_OneInvoice):
    def is_large(self) -> bool:
        return self.invoice.has_pdf and kinds.INVOICE_PDF.is_large(self.invoice)

    def get(self, request: HttpRequest, **route: Any) -> HttpResponse:
        return downloads.invoice_pdf(self.invoice, now=self.now)


class InvoiceUbl(_OneInvoice):
    def is_large(self) -> bool:
        return kinds.INVOICE_UBL.is_large(self.invoice)

    def get(self, request: HttpRequest, **route: Any) -> HttpResponse:
        return downloads.invoice_ubl(self.invoice)


class OwnInvoiceForm(QuestionForm):
    number = ParsedField(invoices.InvoiceNumber, label="Your invoice's number")
    issue_date = DateField(label="Its date")
    net = ParsedField(Pence, label="Its amount before VAT, in pounds", help_text="Below zero for a credit note.")
    vat = ParsedField(Pence, label="Its VAT, in pounds", help_text="Enter 0 if it has none.")


class SendInvoice(FormPage, MoneyPage):
    title, submit, tab = "Send your invoice", "Send this invoice", "invoices"
    form_class, checks_first = OwnInvoiceForm, True

    @cached_property
    def month(self) -> Month | None:
        return month_in_address(self.kwargs["month"]) if self.kwargs else None

    @property
    def caption(self) -> str:
        return self.month.name if self.month else "Adjustments"

    @property
    def back(self) -> str:
        return url_of("statement", self.month) if self.month else url_of("adjustments")

    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        if self.month:
            bill = bills.bill_of(provider_id=self.provider_id, month=self.month)
            mode, done = bill.mode, "This month is already final." if bill.finalised_at else ""
        else:
            is_waiting = bills.pending_adjustments(provider_id=self.provider_id).exists()
            mode, done = parameters().invoicing, "" if is_waiting else "No adjustment is waiting."
        if mode != PROVIDER_INVOICE or done:
            return self.render([Notice(done or "The operator issues the invoice for you, so you need not send one.")])
        return super().get(request, **route)

    def blocks(self) -> Iterator[Block]:
        if self.month:
            found = bills.in_full(provider_id=self.provider_id, month=self.month, now=self.now)
            due, causes = found.to_invoice, [readable(each.cause) for each in found.blockers]
        else:
            due, causes = bills.next_document(provider_id=self.provider_id, statement=None, now=self.now), []
        if causes:
            yield Notice(bullets=causes, title="It cannot be invoiced yet", tone="warning")
        if due and due.amounts:
            including = ", which include the adjustments that are waiting" if due.adjustments else ""
            yield _vat_table(
                due.totals, note=f"Make out your invoice for these amounts{including}. Then enter its details."
            )

    def summary(self, values: dict[str, Any]) -> Iterator[Block]:
        yield Facts(
            [
                ("Number", values["number"]),
                ("Date", date_text(values["issue_date"])),
                ("Before VAT", pounds(values["net"])),
                ("VAT", pounds(values["vat"])),
                ("Total", pounds(values["net"] + values["vat"])),
            ]
        )
        if self.month:
            yield Notice("Sending it accepts the statement, which you can then no longer query.", tone="warning")

    def act(self, values: dict[str, Any]) -> Done:
        own = invoices.OwnInvoice(
            number=values["number"],
            issue_date=values["issue_date"],
            net_pence=values["net"],
            vat_pence=values["vat"],
            confirmed=self.confirmed,
        )
        invoice = cycle.take_own_invoice(provider_id=self.provider_id, month=self.month, own=own, **self.stamp)
        said = (
            f"{invoice.get_kind_display()} {invoice.number} is recorded, and is due on {date_text(invoice.due_date)}."
        )
        return Done(said, url_of("invoice", invoice.id))

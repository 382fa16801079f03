from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse

from flexledger.core.calendar import Month, london_text
from flexledger.core.money import pounds
from flexledger.core.text import count, parse_ref, parse_text
from flexledger.dispatch.admin.parts import reason_field
from flexledger.eventlog.admin import staff
from flexledger.interfaces.admin import (
    Call,
    OperationForm,
    ParsedField,
    Section,
    ViewOnlyAdmin,
    column,
    instant,
    link,
    operation,
    words,
)
from flexledger.rules.billing import PROVIDER_INVOICE
from flexledger.settlement import queries
from flexledger.settlement.admin.invoices import OwnInvoiceForm
from flexledger.settlement.models import Bill, Notification, Query, Revision
from flexledger.settlement.operations import bills as operations
from flexledger.settlement.operations import cycle, invoices, threads
from flexledger.settlement.queries import bills

_CHANGE = "settlement.change_bill"


class MessageForm(OperationForm):
    text = ParsedField(
        lambda value: parse_text(value, longest=threads.MAX_TEXT_LENGTH, lines=True),
        label="Message",
        widget=forms.Textarea,
        help_text="The provider sees it.",
    )


class QueryForm(MessageForm):
    award = ParsedField(parse_ref, required=False, help_text="Its ref, if the query is about one award.")


class DeferForm(OperationForm):
    reason = reason_field()


class MonthForm(OperationForm):
    month = ParsedField(Month.parse, help_text="Such as 2026-01.")


def _is_open(bill: Bill) -> bool:
    return not bill.finalised_at


@admin.register(Bill)
class BillAdmin(ViewOnlyAdmin):
    list_display = ["provider", "month", "stage", "cut_off", "final_due", "invoice"]
    list_filter = [("finalised_at", admin.EmptyFieldListFilter), "month", "provider"]
    ordering = ["-month", "provider__name"]
    fields = [("provider", "month"), ("stage", "billed_by"), ("cut_off", "final_due"), ("invoice", "finalised")]

    billed_by = column("mode", "Mode", words)
    cut_off = instant("cut_off_at", "Readings count until")
    finalised = instant("finalised_at", "Became final")

    def get_queryset(self, request: HttpRequest) -> QuerySet[Bill]:
        return Bill.objects.select_related("provider", "invoice").prefetch_related("queries")

    @admin.display(description="Stage")
    def stage(self, bill: Bill) -> str:
        return words(bills.stage(bill))

    @admin.display(description="Due to be final", ordering="final_due_at")
    def final_due(self, bill: Bill) -> str:
        return "On the provider's invoice" if bill.mode == PROVIDER_INVOICE else london_text(bill.final_due_at)

    def sections(self, record: Bill) -> list[Section]:
        own = {"provider_id": record.provider_id, "month": record.month}
        versions = queries.statements_of(provider_id=record.provider_id, month=record.period, all_versions=True)
        statements = [
            [link(s, f"Version {s.version}"), words(s.status), london_text(s.issued_at), pounds(s.total_pence)]
            for s in versions.order_by("id")
        ]
        due = (
            f"A complete statement is due by {london_text(bills.statement_due_at(record))}."
            if record.mode == PROVIDER_INVOICE
            else ""
        )
        revisions = Revision.objects.filter(**own).exclude(state=Revision.State.OVERTAKEN).select_related("award")
        holding = [[words(problem.cause)] for problem in bills.blockers(record)] if _is_open(record) else []
        holding += [[link(result, f"Gaps in {result.award}")] for result in bills.unreviewed(record) if holding]
        return [
            *([Section("What holds it", rows=holding)] if holding else []),
            Section("Statements", ["Version", "Status", "Issued", "Before VAT"], statements, left=3, note=due),
            Section(
                "Queries",
                ["Query", "State"],
                [[link(q), words(q.state)] for q in record.queries.order_by("id")],
                left=2,
            ),
            Section(
                "Revisions",
                ["Award", "Cause", "State", "Difference"],
                [
                    [link(r), r.get_cause_display(), words(r.state), pounds(r.difference_pence)]
                    for r in revisions.order_by("id")
                ],
                left=3,
            ),
            Section(
                "What the provider was told",
                rows=[[london_text(n.sent_at), n.text] for n in Notification.objects.filter(**own).order_by("id")],
                left=2,
            ),
        ]

    @operation(
        "Start billing a month",
        permission="settlement.add_bill",
        form=MonthForm,
        on_list=True,
        explain="A live month enters the cycle by itself. This is for one that was loaded and closed as history. Its "
        "providers are told, and it is invoiced after the usual days. This cannot be undone.",
    )
    def start(self, call: Call, month: Month) -> str:
        return f"Opened {count(operations.start_billing(month=month, by=staff(call.request), now=call.now), 'bill')}."

    @operation("Settle again now", permission=_CHANGE, explain="Beat does this too. Only what has changed is recorded.")
    def refresh(self, call: Call) -> str:
        cycle.refresh(bill=call.record, by=staff(call.request), now=call.now)
        return "It is up to date."

    @operation(
        "Hold with a query",
        permission="settlement.add_query",
        form=QueryForm,
        when=_is_open,
        explain="It will not become final until the query is resolved.",
    )
    def hold(self, call: Call, text: str, award: str | None) -> HttpResponse:
        query = threads.raise_query(
            bill=call.record, text=text, award=award or "", by=staff(call.request), now=call.now
        )
        return redirect(reverse("admin:settlement_query_change", args=[query.id]))

    @operation(
        "Defer to the next cycle",
        permission=_CHANGE,
        form=DeferForm,
        when=lambda bill: _is_open(bill) and bill.mode != PROVIDER_INVOICE,
        explain="The provider is paid a month later. This cannot be undone.",
    )
    def defer(self, call: Call, reason: str) -> str:
        bill = operations.defer(bill=call.record, reason=reason, by=staff(call.request), now=call.now)
        return f"It is deferred until {london_text(bill.final_due_at)}."

    @operation(
        "Record the provider's invoice",
        permission="settlement.add_invoice",
        form=OwnInvoiceForm,
        when=lambda bill: _is_open(bill) and bill.mode == PROVIDER_INVOICE,
        explain="For one that came by post or email. The month becomes final, and the terms run from today.",
    )
    def record_invoice(self, call: Call, **values: Any) -> str:
        bill, own = call.record, invoices.OwnInvoice(**values)
        invoice = cycle.take_own_invoice(
            provider_id=bill.provider_id, month=bill.period, own=own, by=staff(call.request), now=call.now
        )
        return f"Invoice {invoice} is recorded."


@admin.register(Query)
class QueryAdmin(ViewOnlyAdmin):
    list_display = ["__str__", "award", "state", "raised"]
    list_select_related = ["bill__provider", "award"]
    list_filter = ["state", "provider"]
    ordering = ["-id"]
    fields = [("bill", "award"), ("state", "raised")]

    raised = instant("raised_at", "Raised")

    def sections(self, record: Query) -> list[Section]:
        rows = [
            [london_text(each.sent_at), record.provider if each.is_from_provider else "The operator", each.body.text]
            for each in record.messages.select_related("body").order_by("id")
        ]
        return [Section("Thread", ["When", "From", "Message"], rows, left=3)]

    @operation("Reply", permission="settlement.change_query", form=MessageForm, when=lambda query: not query.closed_at)
    def reply(self, call: Call, text: str) -> str:
        threads.add_message(query=call.record, text=text, by=staff(call.request), now=call.now)
        return "Your reply is sent."

    @operation(
        "Resolve",
        permission="settlement.change_query",
        form=MessageForm,
        when=lambda query: not query.closed_at,
        explain="Make any change first: a bill that is due, and that nothing else holds, is final within a minute.",
    )
    def resolve(self, call: Call, text: str) -> str:
        threads.close_query(query=call.record, text=text, by=staff(call.request), now=call.now)
        return "The query is resolved."

from typing import Any

from django.contrib import admin
from django.db.models import F, OuterRef, Q, QuerySet, Subquery
from django.db.models.functions import Coalesce
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone
from django.utils.text import capfirst

from flexledger.console.base.columns import children, state_badge
from flexledger.console.base.forms import OperationForm, ToldReasonForm
from flexledger.console.base.lists import by_case
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, computed, instant, link, list_link
from flexledger.console.base.pickers import AWARD, PickerField
from flexledger.console.base.remedies import alerts_in
from flexledger.console.settlement import remedies
from flexledger.console.settlement.billing_queries import MessageForm
from flexledger.console.settlement.invoices import OwnInvoiceForm, take_own_invoice
from flexledger.core.calendar import Month, london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.core.values import CalendarMonth
from flexledger.rules.billing import PROVIDER_INVOICE
from flexledger.settlement.models import Adjustment, AwardResult, Bill, Notification, Query, Revision, Statement
from flexledger.settlement.operations import billing_queries, cycle
from flexledger.settlement.operations import bills as operations
from flexledger.settlement.queries import bills
from flexledger.settlement.queries.statements import statements_of
from flexledger.web.fields import ParsedField


class QueryForm(MessageForm):
    award = PickerField(AWARD, "If the query is about one award.", as_ref=True, required=False)


class MonthForm(OperationForm):
    month = ParsedField(CalendarMonth, help_text="Such as 2026-01.")


def _is_open(bill: Bill) -> bool:
    return not bill.finalised_at


@admin.register(Bill)
class BillAdmin(ViewOnlyAdmin):
    list_display = ["provider", "shown_month", "stage", "total", "cut_off", "final_due", "invoice"]
    list_filter = [
        by_case("standing", "stage", {"open": Q(finalised_at=None), "final": ~Q(finalised_at=None)}),
        "month",
        "provider",
    ]
    search_fields = ["provider__name", "invoice__number"]
    search_help_text = "A provider's name or an invoice's number"
    ordering = ["-month", "provider__name"]
    fields = [("provider", "shown_month"), ("stage", "billed_by"), ("cut_off", "final_due"), ("invoice", "finalised")]

    billed_by = column(
        "mode", "Billed by", lambda mode: "The provider's invoice" if mode == PROVIDER_INVOICE else "Self-billing"
    )
    total = column("total_pence", "Statement, before VAT", pounds)
    cut_off = instant("cut_off_at", "Readings count until")
    finalised = instant("finalised_at", "Became final")
    stage = computed("Stage", lambda bill: state_badge(bills.stage(bill)))

    def get_queryset(self, request: HttpRequest) -> QuerySet[Bill]:
        statements = Statement.objects.filter(provider=OuterRef("provider"), month=OuterRef("month")).order_by("-id")
        latest = Subquery(statements.values(pence=F("availability_pence") + F("utilisation_pence"))[:1])
        total = Coalesce(F("statement__availability_pence") + F("statement__utilisation_pence"), latest)
        return bills.with_stages(Bill.objects.select_related("provider")).annotate(total_pence=total)

    @admin.display(description="Due to be final", ordering="final_due_at")
    def final_due(self, bill: Bill) -> str:
        return "On the provider's invoice" if bill.mode == PROVIDER_INVOICE else london_text(bill.final_due_at)

    def sections(self, record: Bill) -> list[Section]:
        own = {"provider_id": record.provider_id, "month": record.month}
        versions = statements_of(provider_id=record.provider_id, month=record.period, all_versions=True)
        listed = {"provider__id__exact": record.provider_id, "month": record.month}
        found = bills.in_full(provider_id=record.provider_id, month=record.period, now=timezone.now())
        due = f"A complete statement is due by {london_text(at)}." if (at := found.statement_due_at) else ""
        revisions = bills.revisions_of(provider_id=record.provider_id).filter(month=record.month)
        holding = remedies.held_bill(record, found.blockers)
        gaps = children(
            "Gaps to review",
            ["Award", "What is missing"],
            bills.unreviewed(record).select_related("award").order_by("id") if holding else (),
            lambda result: [link(result, result.award), capfirst(result.gaps_text), remedies.of_gaps(result)],
            rest=list_link(AwardResult, "See them all", **listed, needs_review__exact=1),
        )
        return [
            *holding,
            *filter(None, [alerts_in(gaps)]),
            children(
                "Statements",
                ["Version", "Status", "Issued", "Before VAT"],
                versions.order_by("-id"),
                lambda s: [
                    *(link(s, f"Version {s.version}"), state_badge(s.status)),
                    *(london_text(s.issued_at), pounds(s.total_pence)),
                ],
                left=3,
                note=due,
            ),
            children(
                "Queries",
                ["Query", "Raised", "State"],
                record.queries.order_by("-id"),
                lambda q: [link(q, f"Query {q.id}"), london_text(q.raised_at), state_badge(q.state)],
                rest=list_link(Query, "See them all", bill__id__exact=record.id),
                left=3,
            ),
            children(
                "Revisions",
                ["Award", "Cause", "State", "Difference"],
                revisions.order_by("-id"),
                lambda r: [link(r), r.get_cause_display(), state_badge(r.state), pounds(r.difference_pence)],
                rest=list_link(Revision, "See them all", **listed),
                left=3,
            ),
            children(
                "Adjustments",
                ["Reason", "Invoice", "Before VAT"],
                Adjustment.objects.filter(**own).select_related("invoice").order_by("-id"),
                lambda a: [link(a, a.reason), link(a.invoice) if a.invoice else "Not yet", pounds(a.amount_pence)],
                rest=list_link(Adjustment, "See them all", provider__id__exact=record.provider_id),
                left=2,
            ),
            children(
                "What the provider was told",
                ["When", "Message"],
                Notification.objects.filter(**own).order_by("-id"),
                lambda told: [london_text(told.sent_at), told.text],
                left=2,
            ),
        ]

    @operation(
        "Start billing a month",
        permission="settlement.add_bill",
        form=MonthForm,
        on_list=True,
        explain="A live month enters the cycle by itself. This is for one that was loaded and closed as history.",
        confirm="The month's providers are told, and it is invoiced after the usual days.",
    )
    def start(self, call: Call, month: Month) -> str:
        return f"Opened {count(operations.start_billing(month=month, **call.stamp), 'bill')}."

    @operation(
        "Settle again now",
        explain="The portal does this by itself when readings or terms change. Only what has changed is recorded.",
    )
    def refresh(self, call: Call) -> str:
        cycle.refresh(bill=call.record, **call.stamp)
        own = bills.revisions_of(provider_id=call.record.provider_id).filter(month=call.record.month)
        if waiting := own.filter(state=Revision.State.WAITING).count():
            return f"It is settled again, but for {count(waiting, 'change')} that staff have yet to decide."
        return "It is up to date."

    @operation(
        "Hold with a query",
        permission="settlement.add_query",
        form=QueryForm,
        when=_is_open,
        explain="It will not become final until the query is resolved.",
    )
    def hold(self, call: Call, text: str, award: str | None) -> HttpResponse:
        query = billing_queries.raise_query(bill=call.record, text=text, award=award or "", **call.stamp)
        return redirect(reverse("admin:settlement_query_change", args=[query.id]))

    @operation(
        "Defer to the next cycle",
        form=ToldReasonForm,
        when=lambda bill: _is_open(bill) and bill.mode != PROVIDER_INVOICE,
        explain="The bill stays open to queries and corrections until the next cycle.",
        confirm="The provider is paid a month later.",
    )
    def defer(self, call: Call, reason: str) -> str:
        bill = operations.defer(bill=call.record, reason=reason, **call.stamp)
        return f"It is deferred until {london_text(bill.final_due_at)}."

    @operation(
        "Record the provider's invoice",
        permission="settlement.add_invoice",
        form=OwnInvoiceForm,
        when=lambda bill: _is_open(bill) and bill.mode == PROVIDER_INVOICE,
        explain="For one that came by post or email.",
        confirm="The month becomes final, and the terms run from today.",
    )
    def record_invoice(self, call: Call, **values: Any) -> str:
        return f"Invoice {take_own_invoice(call, call.record.period, values)} is recorded."

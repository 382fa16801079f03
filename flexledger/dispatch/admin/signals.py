from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone

from flexledger.core.calendar import london_text
from flexledger.dispatch.admin.parts import CHANGE, reason_field
from flexledger.dispatch.delivery import messages
from flexledger.dispatch.models import Method, Signal
from flexledger.dispatch.operations import alerts, signals
from flexledger.eventlog.admin import staff
from flexledger.interfaces.admin import (
    Call,
    OperationForm,
    ReasonForm,
    Section,
    ViewOnlyAdmin,
    column,
    instant,
    link,
    operation,
    words,
)
from flexledger.registry import queries as registry

_ATTEMPTS_SHOWN = 20


def progress(signal: Signal) -> str:
    if signal.receipt_at:
        return "Acknowledged" if signal.is_confirmed else f"Receipt error: {signal.receipt_note}"
    if signal.delivered_at:
        return f"Delivered by {signal.method}{', not acknowledged' if signal.needs_receipt else ''}"
    if not signal.is_current(timezone.now()):
        return "Never delivered"
    return "Not yet fetched" if signal.method == Method.POLL else f"Not yet delivered by {signal.method}"


class TelephonedForm(OperationForm):
    answer = forms.ChoiceField(choices=[("confirmed", "They confirmed it"), ("error", "They cannot deliver it")])
    note = reason_field("What was said. It is kept for good and the provider sees it, so name no person.")


@admin.register(Signal)
class SignalAdmin(ViewOnlyAdmin):
    list_display = ["event", "provider", "kind", "version", "raised", "shown_progress", "open_alert"]
    list_select_related = ["instruction__group__award", "provider"]
    list_filter = ["needs_attention", "method", "provider"]
    search_fields = ["instruction__group__award__ref"]
    ordering = ["-id"]
    fields = [("instruction", "provider"), ("shown_progress", "open_alert"), ("delivered", "acknowledged")]

    event = column("instruction", "Event", str)
    kind = column("cause", "Cause", words)
    raised = instant("raised_at", "Raised")
    delivered = instant("delivered_at", "Delivered")
    acknowledged = instant("receipt_at", "Receipt")

    def get_queryset(self, request: HttpRequest) -> QuerySet[Signal]:
        return Signal.objects.exclude(instruction__group=None)

    @admin.display(description="Progress")
    def shown_progress(self, signal: Signal) -> str:
        return progress(signal)

    @admin.display(description="Open alert", ordering="needs_attention")
    def open_alert(self, signal: Signal) -> str | None:
        return signal.get_alert_display() if signal.needs_attention else None

    def sections(self, record: Signal) -> list[Section]:
        users = registry.users_of(provider_id=record.provider_id).order_by("id")
        attempts = record.attempts.order_by("-number")[:_ATTEMPTS_SHOWN]
        tried = [[each.number, london_text(each.started_at), each.outcome or "under way"] for each in attempts]
        return [
            Section("Whom to ring", ["Name", "Telephone"], [[link(u), u.person.phone] for u in users], left=2),
            Section("What it says", rows=messages.table(record), left=2),
            Section("Latest attempts", ["Attempt", "Made", "Outcome"], tried, left=3),
        ]

    @operation(
        "Record a telephone call",
        permission=CHANGE,
        form=TelephonedForm,
        when=lambda signal: signal.is_current(timezone.now()) and not signal.is_confirmed,
        explain="It counts as delivery and as the provider's receipt, and ends any retries.",
    )
    def telephoned(self, call: Call, answer: str, note: str) -> str:
        signals.acknowledge(
            signal=call.record,
            is_confirmed=answer == "confirmed",
            note=note,
            method=Method.TELEPHONE,
            by=staff(call.request),
            now=call.now,
        )
        return "The call is recorded."

    @operation("Dismiss the alert", permission=CHANGE, form=ReasonForm, when=lambda signal: signal.needs_attention)
    def dismiss(self, call: Call, reason: str) -> str:
        alerts.dismiss_alert(signal=call.record, reason=reason, by=staff(call.request), now=call.now)
        return "The alert is dismissed."

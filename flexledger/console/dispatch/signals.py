from django import forms
from django.contrib import admin
from django.db.models import Q, QuerySet
from django.http import HttpRequest
from django.utils import timezone

from flexledger.console.base.columns import children
from flexledger.console.base.forms import OperationForm, ReasonForm
from flexledger.console.base.lists import by_choice, by_days
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, Tone, badge, column, instant, joined, link, list_link
from flexledger.console.dispatch.parts import CHANGE
from flexledger.core.calendar import london_text
from flexledger.core.text import words
from flexledger.dispatch.delivery import messages
from flexledger.dispatch.delivery.transports import fetched_methods
from flexledger.dispatch.models import Instruction, Signal
from flexledger.dispatch.operations import alerts, signals
from flexledger.dispatch.queries.instructions import awaiting_receipt
from flexledger.registry import queries as registry
from flexledger.registry.models import ProviderUser
from flexledger.web.fields import reason_field

_ATTEMPTS_SHOWN = 20


def progress(signal: Signal) -> str:
    if signal.receipt_at:
        return "Acknowledged" if signal.is_confirmed else f"Receipt error: {signal.receipt_note}"
    if signal.delivered_at:
        return f"Delivered by {signal.method}{', not acknowledged' if signal.needs_receipt else ''}"
    if signal.finding == Signal.Finding.FETCHED:
        return "Fetched, not acknowledged" if signal.needs_receipt else "Fetched"
    if not signal.is_current(timezone.now()):
        return "Never delivered" if signal.sent_at else "Never sent"
    return "Not yet fetched" if signal.method in fetched_methods() else f"Not yet delivered by {signal.method}"


def tone_of(signal: Signal) -> Tone:
    if signal.receipt_at:
        return "good" if signal.is_confirmed else "bad"
    if signal.delivered_at:
        return "warning" if signal.needs_receipt else "good"
    return "warning" if signal.is_current(timezone.now()) else "bad"


class TelephonedForm(OperationForm):
    answer = forms.ChoiceField(
        label="Their answer", choices=[("confirmed", "They confirmed it"), ("error", "They cannot deliver it")]
    )
    note = reason_field("What was said. It is kept for good and the provider sees it, so name no person.")


_AWAITED = by_choice(
    "receipt", "receipt", {"awaited": "Awaited"}.items, lambda _: Q(id__in=awaiting_receipt(timezone.now()))
)


@admin.register(Signal)
class SignalAdmin(ViewOnlyAdmin):
    list_display = ["event", "provider", "kind", "raised", "shown_progress", "open_alert"]
    list_select_related = ["instruction__group__award", "provider"]
    list_filter = [_AWAITED, "needs_attention", "method", "provider", by_days("raised_at", "day raised")]
    search_fields = ["instruction__group__award__ref"]
    search_help_text = "An award's ref"
    fields = [
        ("its_event", "provider"),
        ("kind", "raised"),
        ("shown_progress", "open_alert"),
        ("delivered", "acknowledged"),
    ]

    event = column("instruction", "Event", str)
    its_event = column("instruction", "Event", link)
    kind = column("cause", "Cause", words)
    raised = instant("raised_at", "Raised")
    delivered = instant("delivered_at", "Delivered")
    acknowledged = instant("receipt_at", "Receipt")

    def get_queryset(self, request: HttpRequest) -> QuerySet[Signal]:
        return Signal.objects.exclude(instruction__in=Instruction.objects.filter(group=None))

    @admin.display(description="Progress")
    def shown_progress(self, signal: Signal) -> str:
        text, _, note = progress(signal).partition(": ")
        shown = badge(text, tone_of(signal))
        return joined([shown, note], " ") if note else shown

    @admin.display(description="Open alert", ordering="needs_attention")
    def open_alert(self, signal: Signal) -> str | None:
        return badge(signal.get_alert_display(), "bad") if signal.needs_attention else None

    def sections(self, record: Signal) -> list[Section]:
        users = registry.users_of(provider_id=record.provider_id).order_by("id")
        attempts = record.attempts.order_by("-number")[:_ATTEMPTS_SHOWN]
        tried = [[each.number, london_text(each.started_at), each.outcome or "under way"] for each in attempts]
        return [
            children(
                "Whom to ring",
                ["Name", "Telephone"],
                users,
                lambda user: [link(user), user.person.phone],
                rest=list_link(ProviderUser, "See them all", provider__id__exact=record.provider_id),
                left=2,
            ),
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
        receipt = signals.Receipt(is_confirmed=answer == "confirmed", note=note)
        signals.acknowledge(signal=call.record, receipt=receipt, by_telephone=True, **call.stamp)
        return "The call is recorded."

    @operation(
        "Dismiss the alert",
        permission=CHANGE,
        form=ReasonForm,
        when=lambda signal: signal.needs_attention,
        explain="It leaves the home page. The signal still counts as it stands, and the provider is not told.",
    )
    def dismiss(self, call: Call, reason: str) -> str:
        alerts.dismiss_alert(signal=call.record, reason=reason, **call.stamp)
        return "The alert is dismissed."

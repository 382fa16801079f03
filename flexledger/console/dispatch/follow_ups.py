from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone

from flexledger.console.base.forms import OperationForm, ToldReasonForm
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, computed, instant, link
from flexledger.console.base.remedies import (
    Alerts,
    alerts_in,
    buttons_of,
    page_of,
)
from flexledger.core.calendar import london_text
from flexledger.core.text import words
from flexledger.dispatch.queries.notices import form_of
from flexledger.reports import queries
from flexledger.reports.models import EventReport, FollowUp
from flexledger.reports.operations import follow_ups
from flexledger.rules.formats.display import percentage
from flexledger.web.fields import TimeField, reason_field

_MOST_SHOWN = 20


class RepeatTestForm(OperationForm):
    start = TimeField()
    end = TimeField(is_end=True)
    reason = reason_field()
    at_discretion = forms.BooleanField(
        label="At the operator's discretion", required=False, help_text="Needed once it has used up its attempts."
    )


class FormFilter(admin.SimpleListFilter):
    title = "form"
    parameter_name = "form"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [("owed", "Due or overdue"), ("overdue", "Overdue")]

    def queryset(self, request: HttpRequest, queryset: QuerySet[FollowUp]) -> QuerySet[FollowUp]:
        if self.value() not in ("owed", "overdue"):
            return queryset
        return queries.owing_a_form(queryset, overdue_at=timezone.now() if self.value() == "overdue" else None)


def _is_standing(row: FollowUp) -> bool:
    return row.state in FollowUp.STANDING


def _form_status(row: FollowUp) -> str:
    return words(row.form_status_at(timezone.now()))


@admin.register(FollowUp)
class FollowUpAdmin(ViewOnlyAdmin):
    list_display = ["award", "provider", "starts", "state", "form_status", "form_due"]
    list_select_related = ["award", "provider", "instruction"]
    list_filter = [FormFilter, "state", "provider"]
    search_fields = ["award__ref", "provider__name"]
    fields = [
        ("instruction", "provider"),
        ("report", "state"),
        ("form_status", "form_due"),
        ("opened", "form_sent"),
        ("proving_test", "decision"),
        "logged",
    ]

    starts = instant("instruction.starts_at", "Event")
    opened = instant("opened_at", "Opened")
    form_due = instant("form_due_at", "Form due before")
    form_sent = instant("form_sent_at", "Form sent")
    form_status = computed("Form", _form_status)

    @admin.display(description="Report")
    def report(self, row: FollowUp) -> str:
        latest = EventReport.objects.get(instruction_id=row.id, is_latest=True)
        return link(latest, f"Delivery of {percentage(latest.delivery)}" if latest.delivery else "No delivery")

    def sections(self, record: FollowUp) -> list[Section]:
        form = form_of(record) or {}
        rows = [[words(name), ", ".join(value) if isinstance(value, list) else value] for name, value in form.items()]
        return [Section("Unavailability form", rows=rows, left=2)]

    @operation(
        "Call a repeat proving test",
        permission="dispatch.add_provingtest",
        form=RepeatTestForm,
        when=_is_standing,
        explain="The group is instructed, unpaid, for its whole capacity. If it fails, the award earns nothing until "
        "it passes another.",
    )
    def repeat_test(self, call: Call, **values: Any) -> str:
        test = follow_ups.call_repeat_test(follow_up=call.record, **values, confirmed=call.confirmed, **call.stamp)
        return f"{test} is arranged."

    @operation(
        "Close the follow-up",
        form=ToldReasonForm,
        when=_is_standing,
        explain="This changes no amount.",
        confirm="No form is then owed.",
    )
    def close(self, call: Call, reason: str) -> str:
        follow_ups.close(follow_up=call.record, reason=reason, **call.stamp)
        return "The follow-up is closed."


def open_follow_ups() -> Alerts | None:
    """For the home page."""
    waiting = queries.waiting_follow_ups()
    rows = [
        [
            link(row, row.instruction),
            row.provider,
            _form_status(row),
            london_text(row.form_due_at),
            [page_of(row, "Read its form"), *buttons_of(row, "repeat_test", "close")],
        ]
        for row in waiting[:_MOST_SHOWN]
    ]
    note = f"The first {_MOST_SHOWN} of {waiting.count():,}." if len(rows) == _MOST_SHOWN else ""
    header = ["Event", "Provider", "Form", "Due before"]
    return alerts_in(Section("Events with a factor of zero", header, rows, note=note))

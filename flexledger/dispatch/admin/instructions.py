from datetime import timedelta
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Prefetch, QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from flexledger.core.calendar import Month, Span, from_minute, london_text, parse_london_instant
from flexledger.core.money import parse_price, price_text
from flexledger.core.power import format_mw, parse_mw
from flexledger.core.text import count
from flexledger.dispatch import export
from flexledger.dispatch.admin.parts import CALL, CHANGE, AwardPeriodForm, OfAnAward, reason_field, time_field
from flexledger.dispatch.admin.signals import progress, tone_of
from flexledger.dispatch.models import Instruction, Signal
from flexledger.dispatch.operations import instructions, schedule
from flexledger.dispatch.queries.assessed import assessed_parts_of
from flexledger.eventlog.admin import logged_at, staff
from flexledger.interfaces import downloads
from flexledger.interfaces.admin import (
    Call,
    OperationForm,
    ParsedField,
    Section,
    Tone,
    badge,
    column,
    link,
    operation,
    words,
)
from flexledger.interfaces.admin.fields import beside
from flexledger.interfaces.admin.lists import by_days, by_ref
from flexledger.registry.models import Zone
from flexledger.rules.reductions import Level
from flexledger.trades.admin import PeriodAdmin

_TONES: dict[str, Tone] = {"running": "good", "coming": "info"}


class ChangeForm(OperationForm):
    reason = reason_field(required=False)


class StopAllForm(ChangeForm):
    at_once = forms.BooleanField(required=False, help_text="Stop even within the minimum run that a group agreed to.")


class StopForm(StopAllForm):
    end = time_field("Leave it blank to stop as soon as its minimum run allows.", required=False)
    field_order = ["end"]


class ExtendForm(ChangeForm):
    end = time_field(label="New end")
    field_order = ["end"]


class FindingForm(OperationForm):
    reason = reason_field()


class TelephoneForm(AwardPeriodForm):
    watts = ParsedField(parse_mw, label="MW", help_text="For an award with no product, negative is demand up.")
    given_at = ParsedField(parse_london_instant, label="Time of the call", help_text="London time.")
    price_e4 = ParsedField(parse_price, label="Price, £/MWh", required=False, help_text="Only if the award has none.")
    reason = reason_field("What was agreed. It is kept for good and the provider sees it, so name no person.")


class ScheduleForm(AwardPeriodForm):
    reason = reason_field()


class ExportForm(OperationForm):
    first = ParsedField(Month.parse, label="First month", initial=lambda: str(Month.containing(timezone.now())))
    months = forms.IntegerField(min_value=1, max_value=12, initial=1)


class StatusFilter(admin.SimpleListFilter):
    title = "status"
    parameter_name = "status"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [("live", "Running or to come"), ("unsent", "Never sent")]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Instruction]) -> QuerySet[Instruction]:
        standing = queryset.exclude(state=Instruction.State.STOOD_DOWN)
        if self.value() == "unsent":
            return standing.filter(sent_at=None, starts_at__lt=timezone.now()).exclude(notice_minutes=None)
        return standing.filter(ends_at__gt=timezone.now()) if self.value() == "live" else queryset


def with_signals(rows: QuerySet[Instruction]) -> QuerySet[Instruction]:
    """Ready for `signal_badge`."""
    latest = Prefetch("signals", Signal.objects.filter(is_superseded=False), to_attr="latest")
    return rows.select_related("group__award__zone", "provider").prefetch_related(latest)


def signal_badge(row: Any) -> str:
    if not row.latest:
        return badge("No signal")
    signal = row.latest[0]
    return badge(progress(signal), "bad" if signal.needs_attention else tone_of(signal))


def _status_badge(row: Instruction, suffix: str = "") -> str:
    status = row.status_at(timezone.now())
    return badge(words(status) + suffix, _TONES.get(status, "plain"))


def events_table(title: str, rows: QuerySet[Instruction], *, most: int | None = None) -> Section:
    cells = [
        [
            *(link(row, row.unit_id), row.zone_ref, row.provider, _status_badge(row), signal_badge(row)),
            *(london_text(row.starts_at), london_text(row.ends_at), format_mw(row.dispatched_w)),
        ]
        for row in with_signals(rows).order_by("starts_at", "id")[:most]
    ]
    return Section(title, ["Award", "Zone", "Provider", "Status", "Signal", "From", "To", "MW"], cells, left=7)


def _can_change(row: Instruction) -> bool:
    return row.kind not in Instruction.FIXED and not row.is_over(timezone.now())


def _can_extend(row: Instruction) -> bool:
    return _can_change(row) and row.kind not in Instruction.NEVER_EXTENDED


def _never_arrived(row: Instruction) -> bool:
    is_assessed = row.is_over(timezone.now()) and row.state != Instruction.State.STOOD_DOWN and not row.is_ruled_unsent
    delivered = row.signals.filter(cause__in=Signal.STARTS, delivered_at__isnull=False)
    return is_assessed and (row.kind == Instruction.Kind.TELEPHONE or (row.version > 0 and not delivered))


@admin.register(Instruction)
class InstructionAdmin(OfAnAward, PeriodAdmin):
    list_display = ["award_ref", "provider", "kind", "status", "starts", "ends", "dispatched", "price"]
    list_select_related = ["group__award", "provider"]
    list_filter = [
        StatusFilter,
        "kind",
        "provider",
        by_ref("zone", Zone, "group__award__zone"),
        by_days("starts_at", "start"),
    ]
    search_fields = ["group__award__ref", "group__award__zone__ref", "group__award__zone__name", "provider__name"]
    fields = [
        ("under_award", "provider"),
        ("instruction_id", "status"),
        ("starts", "ends"),
        ("dispatched", "price"),
        ("kind", "request"),
        ("reason", "logged"),
    ]

    dispatched = column("dispatched_w", "Dispatched, MW", format_mw)
    price = column("price_e4", "Price, £/MWh", price_text)
    instruction_id = column("ref", "Instruction ID", str)
    logged = logged_at("position")

    def get_queryset(self, request: HttpRequest) -> QuerySet[Instruction]:
        """Providers' own tests in the sandbox are not the operator's business."""
        return Instruction.objects.exclude(group=None)

    @admin.display(description="Status")
    def status(self, row: Instruction) -> str:
        return _status_badge(row, ", until stopped" if row.is_open_ended and _can_change(row) else "")

    def sections(self, record: Instruction) -> list[Section]:
        signals = [
            [link(s, f"Version {s.version}"), words(s.type), words(s.cause), london_text(s.raised_at), progress(s)]
            for s in record.signals.order_by("version")
        ]
        parts = assessed_parts_of([record])[record.id]
        times = [[london_text(from_minute(part.start)), london_text(from_minute(part.end))] for part in parts]
        why = "Minutes are not assessed if they were stood down, never sent, sent too late, or displaced by Restore."
        return [
            Section("Signals", ["Signal", "Type", "Cause", "Raised", "Progress"], signals, left=5),
            Section("Assessed", ["From", "To"], times, left=2, note="" if parts == [record.as_rule()] else why),
        ]

    @operation("Extend", permission=CHANGE, form=ExtendForm, when=_can_extend)
    def extend(self, call: Call, end: int, reason: str | None) -> str:
        with beside({"already-instructed": "end", "scheme": "end"}):
            row = instructions.extend(
                instruction=call.record, end=end, reason=reason or "", by=staff(call.request), now=call.now
            )
        return f"It now runs until {london_text(row.ends_at)}."

    @operation(
        "Stop early",
        permission=CHANGE,
        form=StopForm,
        when=_can_change,
        confirm="The provider is told to stop, and the later minutes are not paid.",
    )
    def stop(self, call: Call, reason: str | None, **values: Any) -> str:
        row = instructions.stop(
            instruction=call.record, **values, reason=reason or "", by=staff(call.request), now=call.now
        )
        return "It is stood down." if row.state == row.State.STOOD_DOWN else f"It stops at {london_text(row.ends_at)}."

    @operation(
        "Stand down",
        permission=CHANGE,
        form=ChangeForm,
        when=lambda row: _can_change(row) and timezone.now() < row.starts_at + timedelta(seconds=1),
        explain="Availability and arming are still paid.",
        confirm="The provider is told not to deliver.",
    )
    def stand_down(self, call: Call, reason: str | None) -> str:
        instructions.stand_down(instruction=call.record, reason=reason or "", by=staff(call.request), now=call.now)
        return "It is stood down."

    @operation(
        "Rule that it was not sent",
        permission=CHANGE,
        form=FindingForm,
        when=_never_arrived,
        explain="Only if the fault was the operator's, or a telephone instruction was recorded wrongly.",
        confirm="The event is then neither paid nor held against the provider.",
    )
    def rule_unsent(self, call: Call, reason: str) -> str:
        instructions.rule_unsent(instruction=call.record, reason=reason, by=staff(call.request), now=call.now)
        return "It will not be assessed."

    @operation(
        "Record a telephone instruction",
        permission=CALL,
        form=TelephoneForm,
        on_list=True,
        explain="For an instruction given outside the portal. No start signal is sent, and the group's limits are not "
        "checked. To pass on one of the portal's own by telephone, open its signal instead.",
    )
    def telephone(self, call: Call, start: int, end: int, watts: int, **values: Any) -> str:
        run, by = Level(start, end, watts), staff(call.request)
        with beside({"already-instructed": "start", "scheme": "start"}):
            return f"Recorded {instructions.record_telephone_instruction(run=run, **values, by=by, now=call.now)}."

    @operation(
        "Stand down a schedule",
        permission=CHANGE,
        form=ScheduleForm,
        on_list=True,
        explain="Cancels scheduled delivery, signalled or not. Arming is still paid.",
        confirm="The provider is told not to deliver in this period.",
    )
    def stand_down_schedule(self, call: Call, start: int, end: int, **values: Any) -> str:
        with beside({"nothing-scheduled": "start"}):
            number = schedule.stand_down_schedule(
                period=Span(start, end), **values, by=staff(call.request), now=call.now
            )
        return f"Stood down or stopped {count(number, 'instruction')}."

    @operation("Export dispatches", permission="dispatch.view_instruction", form=ExportForm, on_list=True)
    def export_csv(self, call: Call, first: Month, months: int) -> HttpResponse:
        rows = export.dispatches([first.plus(step) for step in range(months)], now=call.now)
        return downloads.sheet(f"dispatches-{first}.csv", export.HEADER, rows)

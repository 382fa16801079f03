from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from flexledger.background import kinds
from flexledger.console.base.forms import OperationForm, ToldReasonForm
from flexledger.console.base.headlines import HeadlinedAdmin, Headlines
from flexledger.console.base.lists import by_days, by_ref
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.parts import Section, Tone, badge, column, computed, link
from flexledger.console.dispatch import remedies
from flexledger.console.dispatch.changes import EventForm, ExtendForm, StopForm
from flexledger.console.dispatch.parts import CALL, AwardPeriodForm, OfAnAward
from flexledger.console.dispatch.signals import progress, tone_of
from flexledger.console.trades.awards import PeriodAdmin
from flexledger.core.calendar import Month, Span, from_minute, london_text
from flexledger.core.errors import broken
from flexledger.core.money import price_text
from flexledger.core.power import format_mw, format_mwh
from flexledger.core.text import count, words
from flexledger.core.values import CalendarMonth, Price, Watts
from flexledger.dispatch import export
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.operations import instructions, rulings, schedule, telephone
from flexledger.dispatch.queries.assessed import assessed_parts_of
from flexledger.dispatch.queries.doubts import bars_to_unsent, in_doubt, is_in_doubt
from flexledger.dispatch.queries.instructions import with_signals
from flexledger.registry.models import Zone
from flexledger.trades.models import Award
from flexledger.web import downloads
from flexledger.web.fields import ParsedField, TimeField, beside, reason_field
from flexledger.web.times import minute_text

_TONES: dict[str, Tone] = {"running": "good", "coming": "info"}
_MOST_NAMED = 5


class TelephoneForm(AwardPeriodForm):
    watts = ParsedField(Watts, label="MW", help_text="For an award with no product, negative is demand up.")
    given_at = TimeField(label="Time of the call")
    price_e4 = ParsedField(Price, label="Price, £/MWh", required=False, help_text="Only if the award has none.")
    reason = reason_field("What was agreed. It is kept for good and the provider sees it, so name no person.")


class ScheduleForm(AwardPeriodForm):
    reason = reason_field()


class ExportForm(OperationForm):
    first = ParsedField(CalendarMonth, label="First month", initial=lambda: str(Month.containing(timezone.now())))
    months = forms.IntegerField(min_value=1, max_value=12, initial=1)


class StatusFilter(admin.SimpleListFilter):
    title = "status"
    parameter_name = "status"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [("live", "Running or to come"), ("unsent", "Never sent"), ("doubtful", "Signal in doubt")]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Instruction]) -> QuerySet[Instruction]:
        standing = queryset.exclude(state=Instruction.State.STOOD_DOWN)
        if self.value() == "doubtful":
            return in_doubt(queryset.filter(ends_at__lte=timezone.now()))
        if self.value() == "unsent":
            return standing.filter(sent_at=None, starts_at__lt=timezone.now()).exclude(notice_minutes=None)
        return standing.filter(ends_at__gt=timezone.now()) if self.value() == "live" else queryset


def signal_badge(row: Any) -> str:
    if not row.latest:
        return badge("No signal")
    signal = row.latest[0]
    return badge(progress(signal), "bad" if signal.needs_attention else tone_of(signal))


def _status_badge(row: Instruction, suffix: str = "") -> str:
    status = row.status_at(timezone.now())
    return badge(words(status) + suffix, _TONES.get(status, "plain"))


def _power(row: Instruction) -> str:
    return format_mw(row.dispatched_w) if row.set_point_w is None else f"Set-point {format_mw(row.set_point_w)}"


def events_table(title: str, rows: QuerySet[Instruction], *, most: int | None = None) -> Section:
    cells = [
        [
            *(link(row, row.unit_id), row.zone_ref, row.provider, _status_badge(row), signal_badge(row)),
            *(london_text(row.starts_at), london_text(row.ends_at), _power(row)),
        ]
        for row in with_signals(rows).order_by("starts_at", "id")[:most]
    ]
    return Section(title, ["Award", "Zone", "Provider", "Status", "Signal", "From", "To", "MW"], cells, left=7)


def _energy(row: Instruction) -> str:
    minutes = 0 if row.state == Instruction.State.STOOD_DOWN else row.end - row.start
    return format_mwh(row.size_w * minutes, places=6)


def _can_change(row: Instruction) -> bool:
    return row.kind not in Instruction.FIXED and not row.is_over(timezone.now())


def _can_extend(row: Instruction) -> bool:
    return _can_change(row) and row.kind not in Instruction.NEVER_EXTENDED


def _never_arrived(row: Instruction) -> bool:
    return row.as_instructed().stands and not bars_to_unsent(row, timezone.now())


def _awaits_ruling(row: Instruction) -> bool:
    return row.is_over(timezone.now()) and is_in_doubt(row)


def nothing_sent(rows: Sequence[Instruction]) -> str:
    """Of instructions that a stop left as they were."""
    named = "; ".join(f"{row.unit_id} runs until {london_text(row.ends_at)}" for row in rows[:_MOST_NAMED])
    more = f"; and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
    return (
        f"Nothing was sent to {count(len(rows), 'group')} that can end no sooner: {named}{more}. "
        "To stop within a minimum run, tick “At once”."
    )


@admin.register(Instruction)
class InstructionAdmin(OfAnAward, HeadlinedAdmin, PeriodAdmin):
    list_display = [
        *("award_ref", "instruction_id", "provider", "status", "starts", "ends"),
        *("dispatched", "energy", "price", "zone", "kind", "set_point"),
    ]
    list_select_related = ["group__award__zone", "provider"]
    list_filter = [
        StatusFilter,
        "kind",
        "provider",
        by_ref("zone", Zone, "group__award__zone"),
        by_days("starts_at", "start"),
    ]
    search_fields = ["group__award__ref", "group__award__zone__ref", "group__award__zone__name", "provider__name"]
    search_help_text = "An instruction's ID, an award, a provider or a zone"
    fields = [
        ("under_award", "provider"),
        ("instruction_id", "status"),
        ("starts", "ends"),
        ("dispatched", "price"),
        ("energy", "zone"),
        ("kind", "request"),
        ("reason", "logged"),
    ]

    dispatched = column("dispatched_w", "Dispatched, MW", format_mw)
    price = column("price_e4", "Price, £/MWh", price_text)
    set_point = column("set_point_w", "Set-point, MW", format_mw)
    energy = computed("Dispatched, MWh", _energy)
    zone = column("group.award.zone.name", "Zone", str)
    instruction_id = computed("Instruction ID", lambda row: row.ref, order_by="id")
    status = computed(
        "Status", lambda row: _status_badge(row, ", until stopped" if row.is_open_ended and _can_change(row) else "")
    )

    def get_queryset(self, request: HttpRequest) -> QuerySet[Instruction]:
        """Providers' own tests in the sandbox are not the operator's business."""
        return Instruction.objects.exclude(group=None)

    def get_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        first, second, third, *rest = self.fields
        return [first, second, third, *(["set_point"] if obj and obj.set_point_w is not None else []), *rest]

    def headlines(self, request: HttpRequest, record: Instruction) -> Headlines:
        found = (build(record, timezone.now()) for build in (remedies.outages_of, remedies.missed_window_of))
        return Headlines(sections=list(filter(None, found)))

    def sections(self, record: Instruction) -> list[Section]:
        signals = [
            [link(s, f"Version {s.version}"), words(s.type), words(s.cause), london_text(s.raised_at), progress(s)]
            for s in record.signals.order_by("version")
        ]
        parts = assessed_parts_of([record])[record.id]
        times = [[minute_text(part.start), minute_text(part.end)] for part in parts]
        why = "Minutes are not assessed if they were stood down, never sent, sent too late, or displaced by Restore."
        doubt = (
            "Its start signal is not known to have arrived, and the portal cannot tell whose fault that was. "
            "If the event fell short, its bill stays open until you rule on it."
        )
        header = ["Signal", "Type", "Cause", "Raised", "Progress"]
        return [
            Section("Signals", header, signals, left=5, note=doubt if _awaits_ruling(record) else ""),
            Section("Assessed", ["From", "To"], times, left=2, note="" if parts == [record.as_rule()] else why),
        ]

    @operation("Extend", form=ExtendForm, when=_can_extend)
    def extend(self, call: Call, **values: Any) -> str:
        with beside({"already-instructed": "end", "scheme": "end"}):
            row = instructions.extend(instruction=call.record, **values, confirmed=call.confirmed, **call.stamp)
        return f"It now runs until {london_text(row.ends_at)}."

    @operation(
        "Stop early",
        form=StopForm,
        when=_can_change,
        explain="If it has not started and you give no end, it is stood down.",
        confirm="The provider is told to stop, and the later minutes are not paid.",
    )
    def stop(self, call: Call, **values: Any) -> str:
        row = instructions.stop(instruction=call.record, **values, **call.stamp)
        if row.version == call.record.version:
            raise broken("nothing-sent", nothing_sent([row]))
        return "It is stood down." if row.state == row.State.STOOD_DOWN else f"It stops at {london_text(row.ends_at)}."

    @operation(
        "Stand down",
        form=EventForm,
        when=lambda row: _can_change(row) and timezone.now() < row.starts_at + timedelta(seconds=1),
        explain="Availability and arming are still paid.",
        confirm="The provider is told not to deliver.",
    )
    def stand_down(self, call: Call, reason: str) -> str:
        instructions.stand_down(instruction=call.record, reason=reason, **call.stamp)
        return "It is stood down."

    @operation(
        "Rule that it was not sent",
        form=ToldReasonForm,
        when=_never_arrived,
        explain="Only if the fault was the operator's, or a telephone instruction was recorded wrongly. If it was "
        "only an extension that did not arrive, the rest is still assessed.",
        confirm="What was not sent is then neither paid nor held against the provider.",
    )
    def rule_unsent(self, call: Call, reason: str) -> str:
        row = rulings.rule_unsent(instruction=call.record, reason=reason, **call.stamp)
        if row.sent_until and not row.is_ruled_unsent:
            return f"It will not be assessed after {london_text(row.sent_until)}."
        return "It will not be assessed."

    @operation(
        "Rule that it stands",
        form=ToldReasonForm,
        when=_awaits_ruling,
        explain="If the fault was not the operator's. The event is assessed, and its bill can become final.",
    )
    def rule_stands(self, call: Call, reason: str) -> str:
        rulings.uphold(instruction=call.record, reason=reason, **call.stamp)
        return "It stands, and is assessed."

    @operation(
        "Record a telephone instruction",
        permission=CALL,
        form=TelephoneForm,
        on_list=True,
        explain="For an instruction given outside the portal. No start signal is sent, and the group's limits are not "
        "checked. To pass on one of the portal's own by telephone, open its signal instead.",
    )
    def telephone(self, call: Call, award: Award, given_at: int, **values: Any) -> str:
        given = telephone.TelephoneCall(given_at=from_minute(given_at), **values)
        with beside({"already-instructed": "start", "scheme": "start"}):
            row = telephone.record_telephone_instruction(
                award=award, call=given, confirmed=call.confirmed, **call.stamp
            )
        return f"Recorded {row}."

    @operation(
        "Stand down a schedule",
        form=ScheduleForm,
        on_list=True,
        explain="Cancels scheduled delivery, signalled or not. Arming is still paid.",
        confirm="The provider is told not to deliver in this period.",
    )
    def stand_down_schedule(self, call: Call, start: int, end: int, **values: Any) -> str:
        with beside({"nothing-scheduled": "start"}):
            number = schedule.stand_down_schedule(period=Span(start, end), **values, **call.stamp)
        return f"Stood down or stopped {count(number, 'instruction')}."

    @operation(
        "Export dispatches",
        permission="dispatch.view_instruction",
        form=ExportForm,
        on_list=True,
        is_large=lambda call, first, months: kinds.DISPATCH_EXPORT.is_large([first, first.plus(months - 1)], None),
    )
    def export_csv(self, call: Call, first: Month, months: int) -> HttpResponse:
        rows = export.dispatches([first.plus(step) for step in range(months)], now=call.now)
        return downloads.sheet(f"dispatches-{first}.csv", export.HEADER, rows)

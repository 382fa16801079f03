from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Q

from flexledger.console.base.columns import name_of, state_badge
from flexledger.console.base.forms import ToldReasonForm
from flexledger.console.base.lists import by_case
from flexledger.console.base.operations import Call, is_waiting, operation
from flexledger.console.base.parts import Section, column, computed
from flexledger.console.base.pickers import UNIT, PickerField
from flexledger.console.dispatch.parts import AwardPeriodForm, OfAnAward
from flexledger.console.trades.awards import PeriodAdmin
from flexledger.core.calendar import london_text
from flexledger.core.power import format_mw
from flexledger.core.text import words
from flexledger.core.values import Watts
from flexledger.dispatch.models import Unavailability, UnitStop
from flexledger.dispatch.operations import notices, stops
from flexledger.dispatch.queries.notices import acceptance_problems, form_of
from flexledger.registry.models import Unit
from flexledger.rules.payments.case import Notice
from flexledger.web.fields import ParsedField, beside, reason_field


class DeemForm(AwardPeriodForm):
    reason = reason_field()
    remaining_w = ParsedField(Watts, label="Remaining, MW", required=False, help_text="Only under nie-flex.")
    lowers_events = forms.BooleanField(
        label="Excuse its events too",
        required=False,
        help_text="Only under nie-flex: it then counts as an accepted notice, and lowers what was instructed.",
    )


@admin.register(Unavailability)
class UnavailabilityAdmin(OfAnAward, PeriodAdmin):
    list_display = ["award_ref", "provider", "source", "shown_state", "starts", "ends", "remaining"]
    list_select_related = ["group__award", "provider"]
    list_filter = ["state", "source", *PeriodAdmin.list_filter]
    search_fields = ["group__award__ref"]
    search_help_text = "An award's ref"
    fields = [
        ("under_award", "provider"),
        ("starts", "ends"),
        ("source", "shown_state"),
        ("remaining", "reason"),
        ("decision", "logged"),
    ]

    remaining = column("remaining_w", "Remaining, MW", format_mw)

    def sections(self, record: Unavailability) -> list[Section]:
        if not (record.notified_at and record.form_due_at):
            return []
        deadlines = [
            ["Notice given", f"{london_text(record.notified_at)} ({words(record.timing).lower()})"],
            ["Form due by", london_text(record.form_due_at)],
            ["Form sent", london_text(record.form_sent_at) if record.form_sent_at else "Not yet"],
        ]
        bars = "; ".join(problem.cause for problem in acceptance_problems(record))
        form = [
            [name_of(name), (", ".join(value) or "All") if isinstance(value, list) else value]
            for name, value in (form_of(record) or {}).items()
        ]
        return [
            Section("Deadlines", rows=deadlines, left=2, note=f"It cannot be accepted: {bars}." if bars else ""),
            Section("Unavailability notification form", rows=form, left=2),
        ]

    def _decide(self, call: Call, reason: str, *, is_accepted: bool) -> str:
        notices.decide(notice=call.record, is_accepted=is_accepted, reason=reason, **call.stamp)
        return f"The notice is {'accepted' if is_accepted else 'rejected'}."

    @operation(
        "Accept the notice",
        form=ToldReasonForm,
        when=lambda notice: is_waiting(notice) and not acceptance_problems(notice),
        explain="Both the power that is paid for and the power that was instructed fall to what remains.",
        confirm="The notice cannot be decided again.",
    )
    def accept(self, call: Call, reason: str) -> str:
        return self._decide(call, reason, is_accepted=True)

    @operation(
        "Reject the notice",
        form=ToldReasonForm,
        when=is_waiting,
        explain="The group can be called again, and its events are assessed in full. The time for which the notice "
        "kept it from being called is not paid.",
        confirm="The notice cannot be decided again.",
    )
    def reject(self, call: Call, reason: str) -> str:
        return self._decide(call, reason, is_accepted=False)

    @operation(
        "Deem unavailable",
        permission="dispatch.add_unavailability",
        form=DeemForm,
        on_list=True,
        explain="The award is not called, and loses its availability fee, for the period.",
    )
    def deem(self, call: Call, start: int, end: int, remaining_w: int | None, **values: Any) -> str:
        with beside({"notice-remaining": "remaining_w"}):
            row = notices.deem_unavailable(
                notice=Notice(start, end, remaining_w), **values, confirmed=call.confirmed, **call.stamp
            )
        return f"{row} is deemed unavailable."

    @operation(
        "Withdraw the finding",
        form=ToldReasonForm,
        when=lambda notice: (notice.source, notice.state) == ("deemed", "accepted"),
        explain="The award counts as available again for the period, and can be called in what is left of it.",
    )
    def withdraw(self, call: Call, reason: str) -> str:
        notices.withdraw_deemed(notice=call.record, reason=reason, **call.stamp)
        return "It is withdrawn."


class StopUnitForm(ToldReasonForm):
    unit = PickerField(UNIT)
    field_order = ["unit"]


@admin.register(UnitStop)
class UnitStopAdmin(PeriodAdmin):
    list_display = ["unit", "provider", "shown_state", "starts", "ends", "reason"]
    list_filter = [
        by_case("standing", "state", {"stopped": Q(ends_at=None), "restored": ~Q(ends_at=None)}),
        *PeriodAdmin.list_filter,
    ]
    search_fields = ["unit__ref", "reason"]
    search_help_text = "A unit's ref, or words in the reason"
    fields = [("unit", "provider"), ("starts", "ends"), ("shown_state", "reason"), "logged"]

    shown_state = computed("State", lambda stop: state_badge("restored" if stop.ends_at else "stopped"))

    @operation(
        "Record an emergency stop",
        permission="dispatch.add_unitstop",
        form=StopUnitForm,
        on_list=True,
        explain="For a stop that a provider reports by telephone. The unit's groups are unavailable from now until it "
        "is restored and their notice has run. An event that is running is not shortened.",
    )
    def stop_unit(self, call: Call, unit: Unit, reason: str) -> str:
        stops.stop_unit(unit=unit, reason=reason, **call.stamp)
        return f"Unit {unit} is stopped."

    @operation(
        "Restore the unit",
        when=lambda stop: not stop.ends_at,
        explain="Its groups are available again once their products' notice has run.",
    )
    def restore(self, call: Call) -> str:
        if not call.record.ends_at:
            stops.restore_unit(unit=call.record.unit, **call.stamp)
        return f"Unit {call.record.unit} is restored."

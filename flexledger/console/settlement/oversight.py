from datetime import date
from typing import Any

import msgspec
from django.contrib import admin
from django.db.models import F

from flexledger.console.audit.parts import actor_name
from flexledger.console.base.forms import ReasonForm, ToldReasonForm
from flexledger.console.base.operations import Call, is_waiting, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, computed, instant
from flexledger.console.base.pickers import AWARD, PROVIDER, PickerField
from flexledger.console.settlement.figures import line_changes_table
from flexledger.core.calendar import london_date
from flexledger.core.errors import quote
from flexledger.core.money import pounds
from flexledger.core.values import CalendarMonth, Pence
from flexledger.dispatch.models import Instruction
from flexledger.settlement.events.oversight import LineChange
from flexledger.settlement.models import Amendment, Revision
from flexledger.settlement.operations import amendments, revisions
from flexledger.web.fields import ParsedField, TimeField, beside
from flexledger.web.times import readable

_PROPOSE = "settlement.add_amendment"
_OF_THE_EVENT = dict.fromkeys(("not-an-event", "instruction-live", "instruction-fixed"), "instruction")
_SECOND = "A different member of staff must approve it."


@admin.register(Revision)
class RevisionAdmin(ViewOnlyAdmin):
    list_display = ["award", "provider", "shown_month", "cause", "difference", "shown_state"]
    list_filter = ["state", "cause", "month", "provider"]
    search_fields = ["award__ref"]
    search_help_text = "An award's ref"
    fields = [
        ("award", "provider"),
        ("before", "shown_month"),
        ("after", "cause"),
        ("difference", "shown_state"),
        ("reason", "logged"),
    ]

    before = column("before_pence", "As it stands", pounds)
    after = column("after_pence", "If approved", pounds)
    difference = column("difference_pence", "Difference", pounds, order_by=F("after_pence") - F("before_pence"))

    def sections(self, record: Revision) -> list[Section]:
        lines = msgspec.convert(record.lines, list[LineChange])
        energy = [each for each in lines if each.kind.endswith("_mwh")]
        amounts = line_changes_table("What it would change", [each for each in lines if not each.kind.endswith("_mwh")])
        why = [Section("Why", rows=[[readable(text)] for text in record.why])] if record.why else []
        charges = [line_changes_table("What curtailment charges rest on", energy, "MWh")] if energy else []
        return [*why, amounts, *charges]

    @operation(
        "Approve the change",
        form=ToldReasonForm,
        when=is_waiting,
        explain="A provisional statement is reissued. After the final invoice, the difference is an adjustment.",
        confirm="Only an adjustment can reverse it.",
    )
    def approve(self, call: Call, reason: str) -> str:
        revisions.approve_revision(revision=call.record, reason=reason, **call.stamp)
        return f"A change of {pounds(call.record.difference_pence)} is approved."

    @operation(
        "Reject the change",
        form=ToldReasonForm,
        when=is_waiting,
        explain="The amount stays as it is, and nothing that was stored is removed.",
        confirm="Only an adjustment can make up the difference later.",
    )
    def reject(self, call: Call, reason: str) -> str:
        revisions.reject_revision(revision=call.record, reason=reason, **call.stamp)
        return "The change is rejected."


def _parse_instruction(value: object) -> Instruction:
    number = str(value).upper().removeprefix("INS")
    is_id = number.isascii() and number.isdigit() and len(number) < 18
    if row := Instruction.objects.exclude(group=None).filter(id=int(number) if is_id else 0).first():
        return row
    raise ValueError(f"unknown instruction {quote(value)}")


class AdjustmentForm(ToldReasonForm):
    provider = PickerField(PROVIDER)
    amount_pence = ParsedField(Pence, label="Amount before VAT, £", help_text="Negative if the provider owes it.")
    month = ParsedField(
        CalendarMonth,
        required=False,
        help_text="The month that it corrects, such as 2026-01. It bears that month's VAT.",
    )
    award = PickerField(AWARD, required=False)
    field_order = ["provider", "amount_pence", "month", "award"]


class VoidForm(ToldReasonForm):
    instruction = ParsedField(_parse_instruction, label="Instruction ID", help_text="From the event's page.")
    field_order = ["instruction"]


class RetimeForm(VoidForm):
    start = TimeField()
    end = TimeField(is_end=True)
    field_order = ["instruction", "start", "end"]

    def usual_day(self, name: str) -> date:
        event = self.cleaned_data.get("instruction") if name == "start" else None
        return london_date(event.starts_at) if event else super().usual_day(name)


class EndAwardForm(ToldReasonForm):
    award = PickerField(AWARD)
    end = TimeField("A date alone is the start of that day.", label="From")
    field_order = ["award", "end"]


@admin.register(Amendment)
class AmendmentAdmin(ViewOnlyAdmin):
    list_display = ["what", "provider", "amount", "reason", "proposed", "shown_state"]
    list_select_related = ["provider", "award", "instruction__group__award"]
    list_filter = ["state", "kind", "provider"]
    search_fields = ["award__ref", "provider__name", "reason"]
    search_help_text = "An award, a provider or words in the reason"

    amount = column("amount_pence", "Before VAT", pounds)
    starts = instant("starts_at", "New start")
    ends = instant("ends_at", "New end")
    proposed = instant("proposed_at", "Proposed")
    proposer = column("proposed_by", "Proposed by", actor_name)
    decider = column("decided_by", "Decided by", actor_name)
    what = computed("Amendment", str)

    def get_fields(self, request: Any, obj: Any = None) -> list[Any]:
        what: dict[str, list[Any]] = {
            Amendment.Kind.ADJUSTMENT: [("amount", "shown_month")],
            Amendment.Kind.VOID: ["instruction"],
            Amendment.Kind.RETIME: ["instruction", ("starts", "ends")],
            Amendment.Kind.END_AWARD: ["ends"],
        }
        rest = [("reason", "shown_state"), ("proposer", "decider"), ("decision", "logged")]
        return [("kind", "provider"), "award", *(what[obj.kind] if obj else []), *rest]

    @operation(
        "Make an adjustment",
        permission=_PROPOSE,
        form=AdjustmentForm,
        on_list=True,
        explain=f"It goes on the provider's next invoice. {_SECOND}",
    )
    def adjust(self, call: Call, **values: Any) -> str:
        adjustment = amendments.NewAdjustment(**values)
        amendments.propose_adjustment(adjustment=adjustment, confirmed=call.confirmed, **call.stamp)
        return _SECOND

    @operation(
        "Void an event", permission=_PROPOSE, form=VoidForm, on_list=True, explain=f"It becomes no event. {_SECOND}"
    )
    def void(self, call: Call, **values: Any) -> str:
        with beside(_OF_THE_EVENT):
            amendments.propose_void(**values, **call.stamp)
        return _SECOND

    @operation(
        "Retime an event",
        permission=_PROPOSE,
        form=RetimeForm,
        on_list=True,
        explain=f"It is paid for the new times. {_SECOND}",
    )
    def retime(self, call: Call, **values: Any) -> str:
        with beside(_OF_THE_EVENT):
            amendments.propose_retiming(**values, confirmed=call.confirmed, **call.stamp)
        return _SECOND

    @operation(
        "End an award",
        permission=_PROPOSE,
        form=EndAwardForm,
        on_list=True,
        explain=f"Nothing of it is dispatched or paid from then on, even if that is in the past. {_SECOND}",
    )
    def end_award(self, call: Call, **values: Any) -> str:
        amendments.propose_award_end(**values, confirmed=call.confirmed, **call.stamp)
        return _SECOND

    @operation(
        "Approve",
        when=is_waiting,
        explain="You cannot approve what you proposed.",
        confirm="It takes effect at once, and settlement follows.",
    )
    def approve(self, call: Call) -> str:
        amendments.decide_amendment(amendment=call.record, is_approved=True, **call.stamp)
        return "It is approved."

    @operation(
        "Reject",
        form=ReasonForm,
        when=is_waiting,
        explain="Nothing changes, and the provider is not told.",
        confirm="It would have to be proposed again.",
    )
    def reject(self, call: Call, reason: str) -> str:
        amendments.decide_amendment(amendment=call.record, is_approved=False, decision=reason, **call.stamp)
        return "It is rejected."

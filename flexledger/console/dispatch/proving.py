from datetime import timedelta
from fractions import Fraction
from typing import Any

from django import forms
from django.contrib import admin
from django.utils import timezone

from flexledger.console.base.columns import state_column
from flexledger.console.base.forms import OperationForm, ReasonForm
from flexledger.console.base.lists import by_days
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import column, computed, instant, link
from flexledger.console.dispatch.parts import AwardPeriodForm, OfAnAward
from flexledger.core.calendar import Span, london_text
from flexledger.dispatch.models import ProvingTest
from flexledger.dispatch.operations.proving import arrange_test, cancel_test
from flexledger.dispatch.queries.outages import starts_unproven
from flexledger.rules.parameters import percent
from flexledger.settlement.operations.proving import decide_test, readings_due_at
from flexledger.web.fields import beside, reason_field

_DUE_BEFORE_START = timedelta(days=30)


class ArrangeForm(AwardPeriodForm):
    reason = reason_field(required=False)
    at_discretion = forms.BooleanField(
        label="At the operator's discretion", required=False, help_text="Needed once it has used up its attempts."
    )


class JudgeForm(OperationForm):
    with_gaps = forms.BooleanField(label="Judge it even with gaps", required=False, help_text="A gap delivers nothing.")


def _share(ratio: str) -> str:
    return percent(Fraction(ratio)) if ratio else ""


def _has_ended_undecided(test: ProvingTest) -> bool:
    return test.outcome == ProvingTest.Outcome.WAITING and test.instruction.ends_at <= timezone.now()


@admin.register(ProvingTest)
class ProvingTestAdmin(OfAnAward, ViewOnlyAdmin):
    list_display = ["award_ref", "provider", "starts", "shown_outcome", "delivered", "factor"]
    list_select_related = ["group__award", "provider", "instruction"]
    list_filter = ["outcome", "provider", by_days("instruction__starts_at", "day")]
    search_fields = ["group__award__ref"]
    search_help_text = "An award's ref"
    fields = [
        ("under_award", "provider"),
        ("event", "readings_due"),
        ("shown_outcome", "gaps"),
        ("delivered", "factor"),
        ("decided", "logged"),
    ]

    event = column("instruction", "Event", link)
    shown_outcome = state_column(ProvingTest.Outcome, "outcome", "Outcome")
    gaps = column("missing_minutes", "Minutes with no reading", str)
    delivered = column("delivery", "Delivery", _share)
    factor = column("event_factor", "Event factor", _share)
    starts = instant("instruction.starts_at", "From")
    decided = instant("decided_at", "Decided")
    readings_due = computed("Readings due by", lambda test: london_text(readings_due_at(test)))

    @operation(
        "Arrange a proving test",
        permission="dispatch.add_provingtest",
        form=ArrangeForm,
        on_list=True,
        explain="The group is instructed, unpaid, for its whole capacity, and needs its usual notice. An award that "
        "fails earns nothing until it passes.",
    )
    def arrange(self, call: Call, start: int, end: int, reason: str | None, **values: Any) -> str:
        with beside({"no-product": "award", "proving-test-waiting": "award"}):
            test = arrange_test(
                period=Span(start, end), reason=reason or "", **values, confirmed=call.confirmed, **call.stamp
            )
        award = test.group.award
        is_late = (
            starts_unproven(award)
            and award.starts_at
            and test.instruction.ends_at > award.starts_at - _DUE_BEFORE_START
        )
        return f"{test} is arranged.{' That is later than 30 days before the contract starts.' if is_late else ''}"

    @operation(
        "Judge the test",
        form=JudgeForm,
        when=_has_ended_undecided,
        explain="A test with all its readings and a baseline is judged by itself.",
        confirm="Readings that come later will not change the outcome.",
    )
    def judge(self, call: Call, with_gaps: bool) -> str:
        test = decide_test(test=call.record, with_gaps=with_gaps, **call.stamp)
        return f"It has {test.outcome}, with a factor of {test.event_factor}."

    @operation(
        "Cancel the test",
        form=ReasonForm,
        when=_has_ended_undecided,
        explain="It will not count as an attempt.",
        confirm="The test will never be judged.",
    )
    def cancel(self, call: Call, reason: str) -> str:
        cancel_test(test=call.record, reason=reason, **call.stamp)
        return "The test is cancelled."

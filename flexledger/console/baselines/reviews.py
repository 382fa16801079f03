from datetime import date, timedelta

from django.contrib import admin
from django.utils import timezone

from flexledger.baselines.models import AccuracyReport, Nomination, Review, Version, stored_series
from flexledger.baselines.operations import reviews
from flexledger.console.base.columns import date_column
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.parts import Section, instant, list_link
from flexledger.console.baselines.parts import OfAUnit, reason_field, values_section
from flexledger.core.calendar import london_date
from flexledger.web.fields import DateField

Kind, State = Review.Kind, Review.State


class DecisionForm(OperationForm):
    decision = reason_field(label="Reason")


class ApprovalForm(DecisionForm):
    from_date = DateField("An earlier date changes baselines that may have been settled.", label="From")

    def adapt(self, record: Review) -> None:
        if record.kind == Kind.CORRECTION:
            del self.fields["from_date"]
        else:
            self.initial = {"from_date": str(max(record.day, london_date(timezone.now()) + timedelta(days=1)))}


def _awaits_answer(review: Review) -> bool:
    return review.state == State.WAITING and review.kind != Kind.ACCURACY


@admin.register(Review)
class ReviewAdmin(OfAUnit):
    list_display = ["unit", "unit_name", "provider", "kind", "for_day", "shown_state", "opened"]
    list_filter = ["state", "kind", "provider"]
    fields = [
        ("unit", "provider"),
        ("kind", "shown_state"),
        "summary",
        "reason",
        ("opened", "logged"),
        ("decision", "closed"),
    ]

    for_day = date_column("day", "Day")
    opened = instant("opened_at", "Opened")
    closed = instant("closed_at", "Decided")

    def sections(self, record: Review) -> list[Section]:
        lists = {Version: "baselines", Nomination: "nominations", AccuracyReport: "accuracy reports"}
        links = [
            [list_link(model, f"The unit's {name}", unit__id__exact=record.unit_id)] for model, name in lists.items()
        ]
        both = {"In force, MW": stored_series(record.in_force), "If approved, MW": stored_series(record.proposed)}
        change = [values_section("The baseline, with export positive", both)] if record.proposed else []
        return [*change, Section("See also", rows=links)]

    def _decide(self, call: Call, state: reviews.Verdict, decision: str, from_date: date | None = None) -> None:
        reviews.decide(
            review=call.record,
            state=state,
            from_date=from_date,
            decision=decision,
            confirmed=call.confirmed,
            **call.stamp,
        )

    @operation(
        "Approve",
        form=ApprovalForm,
        when=_awaits_answer,
        explain="The unit's baseline changes as this review proposes.",
        confirm="The review cannot be decided again.",
    )
    def approve(self, call: Call, decision: str, from_date: date | None = None) -> str:
        self._decide(call, State.APPROVED, decision, from_date)
        return "It is approved."

    @operation(
        "Reject",
        form=DecisionForm,
        when=_awaits_answer,
        explain="The baseline stays as it is.",
        confirm="The review cannot be decided again.",
    )
    def reject(self, call: Call, decision: str) -> str:
        self._decide(call, State.REJECTED, decision)
        return "It is rejected, and the baseline stays as it is."

    @operation(
        "Close the review",
        form=DecisionForm,
        when=lambda review: (review.state, review.kind) == (State.WAITING, Kind.ACCURACY),
        explain="This changes no baseline. To do that, assign the unit another method or set an override.",
        confirm="The review cannot be opened again.",
    )
    def close(self, call: Call, decision: str) -> str:
        self._decide(call, State.CLOSED, decision)
        return "It is closed."

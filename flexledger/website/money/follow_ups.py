"""Events with a performance factor of zero, and the form that explains each."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from django.shortcuts import get_object_or_404

from flexledger.core.calendar import london_text
from flexledger.dispatch.queries.notices import form_of
from flexledger.registry.provider_roles import Role
from flexledger.reports import queries
from flexledger.reports.models import FollowUp
from flexledger.reports.operations import follow_ups
from flexledger.website.base.blocks import Block, Buttons, Facts, Text, Tone, tag
from flexledger.website.base.forms import Done
from flexledger.website.base.navigation import url_of
from flexledger.website.money.base import MoneyPage
from flexledger.website.money.events import when
from flexledger.website.today.notices import FaultFormPage

_FORMS: dict[str, tuple[str, Tone]] = {
    "due": ("To send", "warning"),
    "overdue": ("Overdue", "bad"),
    "sent": ("Sent", "good"),
    "sent-late": ("Sent late", "plain"),
    "not-needed": ("Not needed", "plain"),
}
_ABOUT = (
    "Under some contracts, an event with a performance factor of zero must be explained on a form. The operator may "
    "then call a repeat proving test. The form changes no amount."
)


class _AboutFollowUps(MoneyPage):
    """They are about faults and show no amount, so they are also for those who run the assets."""

    roles = (Role.FINANCE, Role.OPERATIONS)
    tab = "follow-ups"


class FollowUpList(_AboutFollowUps):
    title = "Follow-ups"

    def blocks(self) -> Iterator[Block]:
        due = queries.follow_ups_due(provider_id=self.provider_id)
        rest = queries.follow_ups_of(provider_id=self.provider_id).exclude(id__in=due.values("id")).order_by("-id")
        header = ["Event", "Award", "Form", "Due before"]
        yield Text(_ABOUT)
        yield self.paged(header, due, self._row, left=4, title="Forms to send", empty="You have no form to send.")
        if (earlier := self.paged(header, rest, self._row, left=4, title="Others")).rows:
            yield earlier

    def _row(self, row: FollowUp) -> list[object]:
        status = tag(*_FORMS[row.form_status_at(self.now)])
        return [
            self.link(when(row.instruction), "follow-up", row.id),
            row.award.ref,
            status,
            london_text(row.form_due_at),
        ]


class _OneFollowUp(_AboutFollowUps):
    @cached_property
    def follow_up(self) -> FollowUp:
        return get_object_or_404(queries.follow_ups_of(provider_id=self.provider_id), id=self.kwargs["id"])

    @property
    def caption(self) -> str:
        return f"Event on {when(self.follow_up.instruction)}"


class FollowUpPage(_OneFollowUp):
    title = "Follow-up"

    @property
    def back(self) -> str:
        return url_of("follow-ups")

    def blocks(self) -> Iterator[Block]:
        row, form = self.follow_up, form_of(self.follow_up)
        yield Text(_ABOUT)
        yield Facts(
            [
                ("Event", self.link(when(row.instruction), "event", row.id)),
                ("Award", row.award.ref),
                ("Form", tag(*_FORMS[row.form_status_at(self.now)])),
                ("Due before", london_text(row.form_due_at)),
                ("Follow-up", row.get_state_display()),
                ("Why", row.decision or None),
                ("Repeat test", row.proving_test and when(row.proving_test.instruction)),
            ]
        )
        if row.state in FollowUp.STANDING:
            text = "Correct the form" if form else "Fill in the form"
            yield Buttons([self.button(text, "follow-up-form", row.id, style="secondary" if form else "primary")])
        if form and row.form_sent_at:
            rows = [
                ("Cause", form["reason"]),
                ("What will stop it happening again", form["mitigation"]),
                ("Assets", ", ".join(form["assets"]) or "All of them"),
                ("Signed by", form["signed_by"]),
                ("Sent at", london_text(row.form_sent_at)),
            ]
            yield Facts(rows, title="What you sent")


class ExplainEvent(FaultFormPage, _OneFollowUp):
    title = "Explain why you did not deliver"
    checks_first = True

    @property
    def back(self) -> str:
        return url_of("follow-up", self.follow_up.id)

    def initial(self) -> dict[str, Any]:
        sent = form_of(self.follow_up) or {"assets": []}
        return sent | {"assets": ", ".join(sent["assets"]), "signed_by": self.member.name}

    def act(self, values: dict[str, Any]) -> Done:
        follow_ups.send_form(follow_up=self.follow_up, form=self.signed(values), **self.stamp)
        return Done("The form has been sent.", self.back)

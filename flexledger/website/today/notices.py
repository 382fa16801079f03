"""Notices of unavailability that have been given: what became of them, ending one, and NIE's form."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from django import forms
from django.shortcuts import get_object_or_404

from flexledger.core.calendar import from_minute, london_text
from flexledger.core.errors import Problem
from flexledger.core.text import parse_list
from flexledger.core.values import Name
from flexledger.dispatch.models import Unavailability
from flexledger.dispatch.operations import notices
from flexledger.dispatch.queries import today
from flexledger.dispatch.queries.notices import acceptance_problems, form_of, soonest_end
from flexledger.dispatch.values import Explanation
from flexledger.web.fields import ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.web.times import readable
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Table, Text, Tone, tag, with_note
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import kw
from flexledger.website.today import words
from flexledger.website.today.declaring import AboutUnavailability

State, Source = Unavailability.State, Unavailability.Source

_STATES: dict[str, tuple[str, Tone]] = {
    State.WAITING: ("Waiting for the operator", "info"),
    State.ACCEPTED: ("Stands", "good"),
    State.REJECTED: ("Rejected", "bad"),
    State.WITHDRAWN: ("Withdrawn", "plain"),
}
_SOURCES: dict[str, str] = {
    Source.PROVIDER: "You",
    Source.DEEMED: "The operator's staff",
    Source.LIMITS: "The portal, from your run limits",
    Source.RECORDED: "The operator's earlier system",
}


class NoticeList(AboutUnavailability):
    title = "Unavailability"

    def blocks(self) -> Iterator[Block]:
        yield Text(
            "If you know that you cannot deliver, say so before you are called. You lose the payment for that time, "
            "but you are not judged on an event that you could not have met."
        )
        yield Buttons([self.button("Declare unavailability", "choose-unavailable", style="primary")])
        yield Table.paged(
            self.request,
            ["When", "Award", "State", "Why"],
            today.notices_of(provider_id=self.provider_id),
            lambda rows: list(map(self._row, rows)),
            left=4,
            empty="You have no notices of unavailability.",
        )

    def _row(self, row: Unavailability) -> list[object]:
        when = self.link(words.period(row.starts_at, row.ends_at, self.now), "notice", row.id)
        owed = "Its form has not been sent" if row.state == State.WAITING and not row.form_sent_at else ""
        return [when, row.award.ref, with_note(tag(*_STATES[row.state]), owed), row.reason]


class _OneNotice(AboutUnavailability):
    @cached_property
    def notice(self) -> Unavailability:
        return get_object_or_404(today.notices_of(provider_id=self.provider_id), id=self.kwargs["id"])

    @property
    def caption(self) -> str:
        return f"Award {self.notice.award.ref}"

    @property
    def back(self) -> str:
        return url_of("notice", self.notice.id)

    @property
    def when(self) -> str:
        return words.period(self.notice.starts_at, self.notice.ends_at, self.now)


class NoticeDetail(_OneNotice):
    title = "Notice of unavailability"

    @property
    def back(self) -> str:
        return url_of("unavailability")

    def blocks(self) -> Iterator[Block | None]:
        row, form = self.notice, form_of(self.notice)
        is_waiting = row.state == State.WAITING
        if is_waiting and (problems := acceptance_problems(row)):
            causes = [readable(problem.cause) for problem in problems]
            yield Notice(bullets=causes, title="The operator cannot accept it as it stands", tone="warning")
        yield Facts(
            [
                ("Unavailable", self.when),
                ("State", tag(*_STATES[row.state])),
                ("You can still deliver", None if row.remaining_w is None else kw(row.remaining_w)),
                ("Why", row.reason or None),
                ("Given by", _SOURCES[row.source]),
                ("Given at", row.notified_at and london_text(row.notified_at)),
                ("The operator said", row.decision or None),
            ]
        )
        can_end = row.source == Source.PROVIDER and row.state in Unavailability.STANDING and self.now < row.ends_at
        send = self.button("Correct the form" if form else "Send the form", "notice-form", row.id, style="primary")
        yield Buttons(
            [send if is_waiting else None, self.button("End it early", "end-notice", row.id) if can_end else None]
        )
        if form and row.form_sent_at:
            rows = [
                ("Assets", ", ".join(form["assets"]) or "All of them"),
                ("What will stop it happening again", form["mitigation"]),
                ("Signed by", form["signed_by"]),
                ("Sent at", london_text(row.form_sent_at)),
            ]
            yield Facts(rows, title="Its form")


class EndNotice(FormPage, _OneNotice):
    title, submit = "End unavailability early", "We are available again"

    def blocks(self) -> Iterator[Block]:
        soonest = from_minute(soonest_end(self.notice, now=self.now))
        yield Text(
            f"You gave notice for {self.when}. The operator needs time to call you, so you can be available and paid "
            f"again from {words.moment(max(soonest, self.notice.starts_at), self.now)} at the soonest."
        )

    def act(self, values: dict[str, Any]) -> Done:
        row = notices.end_notice(notice=self.notice, **self.stamp)
        end = words.moment(row.ends_at, self.now)
        if row.state not in Unavailability.STANDING:
            said = f"The notice is {row.state}."
        elif row.ends_at < self.notice.ends_at:
            said = f"The notice now ends at {end}."
        else:
            said = f"Nothing has changed, because the notice cannot end before {end}."
        return Done(said, self.back)


class FaultForm(QuestionForm):
    reason = ParsedField(Explanation, label="What was the unplanned technical cause?", widget=forms.Textarea)
    mitigation = ParsedField(Explanation, label="What will stop it happening again?", widget=forms.Textarea)
    assets = ParsedField(
        parse_list,
        label="Which assets were affected?",
        required=False,
        help_text="Their refs, with commas between. Leave it empty if all of them were.",
    )
    signed_by = ParsedField(Name, label="Your name", help_text="Sending the form under your name signs it.")


class FaultFormPage(FormPage):
    form_class, submit = FaultForm, "Sign and send"

    def field_for(self, problem: Problem) -> str:
        return problem.place.partition("[")[0]

    def signed(self, values: dict[str, Any]) -> notices.Form:
        values["assets"] = values["assets"] or []
        return notices.Form(**values)


class SendForm(FaultFormPage, _OneNotice):
    title = "Send the unavailability form"

    def initial(self) -> dict[str, Any]:
        sent = form_of(self.notice) or {"reason": self.notice.reason, "assets": []}
        return sent | {"assets": ", ".join(sent["assets"]), "signed_by": self.member.name}

    def blocks(self) -> Iterator[Block]:
        due = f" It must come before {words.moment(due_at, self.now)}." if (due_at := self.notice.form_due_at) else ""
        yield Text(f"This form explains your notice for {self.when}.{due}")

    def act(self, values: dict[str, Any]) -> Done:
        notices.send_form(notice=self.notice, form=self.signed(values), **self.stamp)
        return Done("The form has been sent.", self.back)

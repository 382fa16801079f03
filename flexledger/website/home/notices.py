"""What the portal has told a provider, and which of it a person gets by email."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from django import forms
from django.db.models import QuerySet
from django.utils.html import format_html

from flexledger.core.calendar import london_text
from flexledger.notifications import queries
from flexledger.notifications.operations.emails import choose_emails
from flexledger.notifications.topics import Topic, for_roles
from flexledger.output import mail
from flexledger.registry.queries import users_of
from flexledger.settlement.models import Notification
from flexledger.web.forms import QuestionForm
from flexledger.web.times import readable
from flexledger.website.base.blocks import Block, Buttons, Notice, Table, Text, joined, link, with_note
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import EVERYONE, Page

HEADER = ["Notice", "What it says"]


def notices_for(page: Page) -> QuerySet[Notification]:
    """The latest first."""
    return queries.notifications_of(provider_id=page.provider_id, topics=for_roles(page.member.roles)).order_by("-id")


def notice_rows(rows: Sequence[Notification]) -> list[list[object]]:
    return [
        [
            with_note(link(queries.heading(row), queries.path_of(row)), london_text(row.sent_at)),
            joined(readable(row.text).splitlines(), format_html("<br>{}", "")),
        ]
        for row in rows
    ]


class Notices(Page):
    title = "Notices"
    roles = EVERYONE

    def blocks(self) -> Iterator[Block]:
        empty = "There are none yet. The operator's decisions, and other news for your role, will appear here."
        yield Table.paged(self.request, HEADER, notices_for(self), notice_rows, left=2, is_prose=True, empty=empty)
        yield Buttons([self.button("Choose your emails", "emails")])


class EmailsForm(QuestionForm):
    wanted = forms.MultipleChoiceField(label="Email me about", required=False, widget=forms.CheckboxSelectMultiple)

    def adapt(self, record: Sequence[Topic]) -> None:
        field: Any = self.fields["wanted"]
        field.choices = [(t.code, format_html("<span>{}</span>", with_note(t.title, t.hint))) for t in record]


class Emails(FormPage):
    title = "Choose your emails"
    roles = EVERYONE
    form_class = EmailsForm

    @cached_property
    def record(self) -> list[Topic]:
        return [topic for topic in for_roles(self.member.roles) if topic.is_optional]

    def initial(self) -> dict[str, Any]:
        choices = queries.choices_of([self.member.user_id]).get(self.member.user_id, {})
        return {"wanted": [topic.code for topic in self.record if queries.is_wanted(topic, choices)]}

    def blocks(self) -> Iterator[Block]:
        if not mail.is_set_up():
            yield Notice("The operator has not set up email, so none is sent yet.", tone="warning")
        yield Text(
            f"They go to {self.member.email}, and news that comes together is sent as one email. Whatever you choose, "
            "it is all under Notices, and you are emailed about your sign-in and any work that the portal has lost."
        )

    def act(self, values: dict[str, Any]) -> Done:
        choose_emails(user=users_of(provider_id=self.provider_id).get(id=self.member.user_id), wanted=values["wanted"])
        return Done("Your choices are saved.", url_of("emails"))

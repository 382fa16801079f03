"""Reading and accepting the operator's agreements."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from django import forms
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404

from flexledger.core.calendar import date_text, london_date
from flexledger.registry.models import Agreement
from flexledger.registry.operations import qualification
from flexledger.registry.provider_roles import Role
from flexledger.registry.queries import qualification as standing
from flexledger.registry.queries.qualification import AgreementStanding
from flexledger.rules.qualification import DOCUMENTS, SELF_BILLING
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Notice, Task, Tasks, Text
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import EVERYONE, Page

_SELF_BILLING = (
    "Under self-billing, the operator writes your invoices for you. The agreement runs for 12 months, and accepting "
    "it again renews it. If you are registered for VAT, your invoices wait while you have none in force."
)


def _state(each: AgreementStanding) -> str:
    if each.until and each.is_due:
        return "You must accept this version before your next bid."
    if each.until:
        return f"In force until {date_text(each.until)}."
    if each.has_lapsed:
        return "You have none in force."
    if each.accepted_at:
        return f"You accepted it on {date_text(london_date(each.accepted_at))}."
    return "" if each.is_due else "You do not need to accept it here."


class Agreements(Page):
    title = "Agreements"
    roles = EVERYONE

    def blocks(self) -> Iterator[Block]:
        def task(each: AgreementStanding) -> Task:
            title, url = DOCUMENTS[each.document], url_of("agreement", each.document)
            if each.agreement is None:
                return Task(title, "", "Not published", hint="The operator has not published it yet.")
            hint = f"Version {each.agreement.version}. {_state(each)}"
            if each.is_due:
                return Task(title, url, "To accept", "info", hint)
            if each.until or (each.accepted_at and not each.has_lapsed):
                return Task(title, url, "Accepted", "good", hint)
            return Task(title, url, "Not needed", hint=hint)

        yield Text(
            "These are the terms on which you would be paid. Accepting them does not commit you to bid. When the "
            "operator publishes a new version of one, you must accept it before your next bid."
        )
        yield Tasks([task(each) for each in standing.agreement_standings(self.provider, now=self.now)])


class AcceptForm(QuestionForm):
    version = forms.IntegerField(widget=forms.HiddenInput)
    has_read = forms.BooleanField(label="I have read this agreement, and I accept it for my company")


class ReadAgreement(FormPage):
    """Anyone may read it. Only those who look after qualification can accept it."""

    roles, tab = EVERYONE, "agreements"
    form_class, submit = AcceptForm, "Accept and continue"

    @cached_property
    def agreement(self) -> Agreement:
        return get_object_or_404(standing.agreements_for(provider_id=self.provider_id), **self.kwargs)

    @property
    def title(self) -> str:
        return DOCUMENTS[self.agreement.document]

    @property
    def caption(self) -> str:
        return f"Version {self.agreement.version}, published {date_text(london_date(self.agreement.published_at))}"

    @property
    def back(self) -> str:
        return url_of("agreements")

    @cached_property
    def own(self) -> AgreementStanding:
        found = standing.agreement_standings(self.provider, now=self.now)
        return next(each for each in found if each.document == self.agreement.document)

    def blocks(self) -> Iterator[Block | None]:
        yield Notice(state, tone="warning" if self.own.is_due else "good") if (state := _state(self.own)) else None
        yield Notice(_SELF_BILLING) if self.agreement.document == SELF_BILLING else None
        yield Text(self.agreement.text)

    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        if not (self.own.is_due or self.agreement.document == SELF_BILLING):
            return self.render(self.blocks())
        if not self.member.may([Role.FINANCE]):
            return self.render([*self.blocks(), Notice("An owner, or someone in finance, can accept it.")])
        if any(standing.before_accepting(self.provider, self.agreement.document)):
            return self.render([*self.blocks(), Notice("You can accept it once you have passed the questionnaire.")])
        return super().get(request, **route)

    def post(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        if not self.member.may([Role.FINANCE]):
            raise PermissionDenied
        return super().post(request, **route)

    def show_form(self) -> HttpResponse:
        """The form is always for the text above it, which may be newer than the one that was just refused."""
        self.form.initial["version"], self.form.data = self.agreement.version, {"version": self.agreement.version}
        return super().show_form()

    def act(self, values: dict[str, Any]) -> Done:
        document = self.agreement.document
        qualification.accept_agreement(
            provider=self.provider, document=document, version=values["version"], **self.stamp
        )
        due = [e for e in standing.agreement_standings(self.provider, now=self.now) if e.is_due and e.agreement]
        url = url_of("agreement", due[0].document) if due else url_of("qualification")
        return Done(
            f"You have accepted the {self.title}." + (f" This is the next of {len(due)}." if due[1:] else ""), url
        )

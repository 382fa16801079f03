"""Asking for an account."""

from collections.abc import Iterator
from typing import Any

from django import forms

from flexledger.core.errors import Problem
from flexledger.core.values import Name
from flexledger.registry.operations import accounts
from flexledger.registry.values import Address, CompanyNumber, Email, Phone
from flexledger.web import account_requests
from flexledger.web.fields import ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Buttons, Facts, Text
from flexledger.website.base.forms import Done, PublicFormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.public.base import PublishedPage


class ApplicationForm(QuestionForm):
    company_name = ParsedField(Name, widget=forms.TextInput({"autocomplete": "organization"}))
    company_number = ParsedField(CompanyNumber, required=False, help_text="From Companies House, if you have one.")
    address = ParsedField(Address, widget=forms.Textarea({"autocomplete": "street-address"}))
    name = ParsedField(Name, label="Full name", widget=forms.TextInput({"autocomplete": "name"}))
    email = ParsedField(Email, label="Email address", widget=forms.EmailInput({"autocomplete": "email"}))
    phone = ParsedField(Phone, label="Telephone", required=False, widget=forms.TelInput({"autocomplete": "tel"}))

    headings = {"company_name": "Your company", "name": "Who the operator should write to"}


def _application(values: dict[str, Any]) -> accounts.Application:
    given = {name: value or "" for name, value in values.items()}
    contact = accounts.Contact(**{name: given.pop(name) for name in ("name", "email", "phone")})
    return accounts.Application(contact=contact, **given)


class Apply(PublishedPage, PublicFormPage):
    title, submit, form_class = "Ask for an account", "Send the request", ApplicationForm

    def blocks(self) -> Iterator[Block]:
        yield Text("An account lets your company qualify, register its sites and bid. Asking commits you to nothing.")

    def summary(self, values: dict[str, Any]) -> Iterator[Block]:
        yield Facts([(str(field.label), values[field.name]) for field in self.form])

    def rehearse(self, values: dict[str, Any]) -> None:
        """Without the operation, so that a stranger takes the market's lock only as often as the limit allows."""
        _application(values)

    def hand_over(self, values: dict[str, Any]) -> None:
        if not self.is_checking:
            account_requests.count(self.request)

    def act(self, values: dict[str, Any]) -> Done:
        accounts.request_account(application=_application(values), now=self.now)
        return Done(account_requests.RECEIVED, url_of("apply-next-steps"))

    def field_for(self, problem: Problem) -> str:
        return problem.place.removeprefix("contact.")


class NextSteps(PublishedPage):
    title, tab = "After you ask for an account", "apply"

    def blocks(self) -> Iterator[Block]:
        yield Text(
            bullets=[
                "If the operator agrees, your contact is sent a link with which to set up the account.",
                "You then answer a few questions, accept the agreements and give your bank details.",
                "Once you have a contract, you register your sites and can bid.",
            ]
        )
        yield Text("You will need each site's postcode, and the meter point number from its electricity bill.")
        yield Buttons([self.button("See what is being bought", "public-opportunities")])

"""The company's details and the pre-qualification questionnaire."""

from collections.abc import Iterator, Mapping
from typing import Any

from django import forms

from flexledger.core.errors import refuse_if_any
from flexledger.core.text import count
from flexledger.core.values import Name, whole
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider
from flexledger.registry.operations import qualification
from flexledger.registry.provider_roles import Role
from flexledger.registry.queries import qualification as standing
from flexledger.registry.values import CompanyNumber
from flexledger.rules.qualification import FAILED, MAX_ANSWER_MINUTES, PASSED, REFERRED, Answers
from flexledger.web.fields import ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Text
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.joining.tasks import products_without_api

_REFERRED = "The operator will now decide, because a ground for exclusion has been declared. It may ask you for more."


class QualifyingPage(Page):
    roles: tuple[Role, ...] = (Role.FINANCE,)
    tab = "qualification"

    @property
    def back(self) -> str:
        return url_of("qualification")

    @property
    def is_qualifying(self) -> bool:
        return self.provider.status == Provider.Status.QUALIFYING


class CompanyForm(QuestionForm):
    name = ParsedField(Name, label="Legal name", help_text="As it should appear on your contract and invoices.")
    company_number = ParsedField(
        CompanyNumber, label="Company number", required=False, help_text="From Companies House, if you have one."
    )


class Company(QualifyingPage, FormPage):
    title = "Your company's details"
    form_class, submit = CompanyForm, "Save and continue"

    def initial(self) -> dict[str, Any]:
        return {"name": self.provider.name, "company_number": self.provider.company_number}

    def get(self, request: Any, **route: Any) -> Any:
        if self.is_qualifying:
            return super().get(request, **route)
        facts = Facts([("Legal name", self.provider.name), ("Company number", self.provider.company_number or None)])
        return self.render([facts, Text("You have a contract, so ask the operator if these need to change.")])

    def blocks(self) -> Iterator[Block]:
        yield Text(
            "This is your answer to the operator's notice that it means to buy flexibility, which is known as the "
            "periodic indicative notice. It commits you to nothing."
        )

    def act(self, values: dict[str, Any]) -> Done:
        number = values["company_number"] or ""
        qualification.answer_pin(provider=self.provider, name=values["name"], company_number=number, **self.stamp)
        is_next = not self.provider.pqq_outcome
        return Done("Your company's details are saved.", url_of("answer-questionnaire") if is_next else self.back)


def _yes_or_no(label: str, help_text: str = "") -> forms.Field:
    return forms.TypedChoiceField(
        label=label,
        help_text=help_text,
        choices=[(True, "Yes"), (False, "No")],
        coerce=lambda text: text == "True",
        widget=forms.RadioSelect,
    )


def _minutes(label: str) -> ParsedField:
    widget = forms.TextInput({"inputmode": "numeric"})
    return ParsedField(whole(0, MAX_ANSWER_MINUTES).parse, label=label, widget=widget)


class AnswersForm(QuestionForm):
    headings = {"will_build_api": "Your sites", "mandatory_exclusion_applies": "Your company"}

    will_build_api = _yes_or_no(
        "Will you connect your own software to the operator's API?",
        "You can pass without it. You then get signals by email or on this website, and upload meter files, but "
        "cannot offer the products that need a program to answer. You can change to Yes later.",
    )
    can_send_metering = _yes_or_no(
        "Can you send meter readings?",
        "Half-hourly files, such as those from your supplier or meter operator, will do. When you bid, you will need "
        "some recent ones.",
    )
    response_minutes = _minutes("How many minutes do you need between a signal and changing your power?")
    hold_minutes = _minutes("For how many minutes can you keep the change up?")
    mandatory_exclusion_applies = _yes_or_no(
        "Does a mandatory ground for exclusion apply to your company or its directors?",
        "Procurement law lists them. They include convictions for fraud, bribery, money laundering and tax evasion.",
    )
    discretionary_exclusion_applies = _yes_or_no(
        "Does a discretionary ground for exclusion apply?",
        "They include insolvency, grave professional misconduct and serious failure in a public contract. If one "
        "does, the operator decides whether you pass.",
    )
    accepts_confidentiality = _yes_or_no("Will you keep confidential what the operator shares with you?")

    def adapt(self, record: None) -> None:
        marks = registry.parameters()
        self.fields["response_minutes"].help_text = f"The operator needs {marks.pqq_response_minutes} or fewer."
        self.fields["hold_minutes"].help_text = f"The operator needs {marks.pqq_hold_minutes} or more."


def _answers(given: Mapping[str, Any]) -> Facts:
    def said(answer: int) -> str:
        return ("No", "Yes")[answer] if isinstance(answer, bool) else count(answer, "minute")

    return Facts([(str(field.label), said(given[name])) for name, field in AnswersForm.base_fields.items()])


def _failure(provider: Provider) -> Notice | None:
    if provider.pqq_outcome != FAILED or provider.contracted_date:
        return None
    reasons = [f"{reason[:1].upper()}{reason[1:]}" for reason in provider.pqq_reasons]
    return Notice("They are recorded, and you can answer again.", reasons, "warning", title="Your answers did not pass")


class Questionnaire(QualifyingPage):
    title = "Your questionnaire"

    def blocks(self) -> Iterator[Block | None]:
        provider = self.provider
        yield _failure(provider)
        if provider.pqq_outcome == PASSED:
            yield Notice("You passed.", tone="good")
        elif provider.contracted_date:
            yield Notice("You qualified before your contract came to this portal, so you need not answer it.")
        elif provider.pqq_outcome == REFERRED:
            yield Notice(_REFERRED)
        yield _answers(provider.pqq_answers) if provider.pqq_answers else None
        if self.is_qualifying:
            text = "Change your answers" if provider.pqq_answers else "Answer the questionnaire"
            yield Buttons([self.button(text, "answer-questionnaire")])
        elif standing.is_without_api(provider):
            yield Buttons([self.button("Say that you will connect by API", "commit-to-api")])


class AnswerQuestionnaire(QualifyingPage, FormPage):
    title = "Answer the questionnaire"
    form_class, submit = AnswersForm, "Send your answers"

    def initial(self) -> dict[str, Any]:
        return dict(self.provider.pqq_answers)

    def blocks(self) -> Iterator[Block | None]:
        yield _failure(self.provider)
        yield Text(
            "The operator asks these of everyone before it awards a contract. You get the result when you send them."
        )

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        yield _answers(values)
        if values["mandatory_exclusion_applies"] or values["discretionary_exclusion_applies"]:
            text = "Once you declare a ground for exclusion, only the operator can pass you, even if you take it back."
            yield Notice(text, tone="warning")
        yield None if values["will_build_api"] else products_without_api(title="What you could offer")

    def act(self, values: dict[str, Any]) -> Done:
        missed = qualification.answer_pqq(provider=self.provider, answers=Answers(**values), **self.stamp)
        if self.is_checking:
            # A rehearsal that gave the result would let answers be tried without being recorded.
            return Done("", self.back)
        self.provider.refresh_from_db()
        refuse_if_any(missed)
        if self.provider.pqq_outcome == REFERRED:
            return Done(f"Your answers are sent. {_REFERRED}", self.back)
        return Done("You passed the questionnaire." if self.is_qualifying else "Your answers are saved.", self.back)


class CommitToApi(QualifyingPage, FormPage):
    title = "Will you connect your own software to the API?"
    submit = "Yes, we will connect by API"

    def blocks(self) -> Iterator[Block]:
        yield products_without_api(title="")
        yield Text(
            "Say yes only when your software can act on a signal at any hour. An event that you miss still counts "
            "against you. Once you have a contract, you cannot change back."
        )

    def act(self, values: dict[str, Any]) -> Done:
        if not standing.is_without_api(self.provider):
            return Done("Nothing changed, because your answers do not limit what you can offer.", self.back)
        qualification.commit_to_api(provider=self.provider, **self.stamp)
        return Done("Your answers no longer limit which products you can offer.", self.back)

from typing import Any

from django import forms

from flexledger.access.authenticators import parse_code
from flexledger.access.operations import MAX_PASSWORD_LENGTH
from flexledger.registry.values import Email
from flexledger.web.fields import ParsedField, set_choices
from flexledger.web.forms import QuestionForm


def email_field(autocomplete: str, **options: Any) -> ParsedField:
    widget = forms.EmailInput({"autocomplete": autocomplete, "spellcheck": "false"})
    return ParsedField(Email, label="Email address", widget=widget, **options)


def _password(label: str, autocomplete: str, help_text: str = "") -> forms.CharField:
    widget = forms.PasswordInput({"autocomplete": autocomplete})
    return forms.CharField(label=label, strip=False, max_length=MAX_PASSWORD_LENGTH, help_text=help_text, widget=widget)


class EmailForm(QuestionForm):
    username = email_field("username")


class SignInForm(EmailForm):
    password = _password("Password", "current-password")


class CompanyForm(QuestionForm):
    company = forms.ChoiceField(label="Which company do you want to work for now?", widget=forms.RadioSelect)

    def adapt(self, record: list[tuple[str, str]]) -> None:
        set_choices(self.fields["company"], record)


class CodeForm(QuestionForm):
    code = ParsedField(
        parse_code,
        label="Code",
        help_text="The six digits that your authenticator app shows now.",
        widget=forms.TextInput({"inputmode": "numeric", "autocomplete": "one-time-code"}),
    )


class CodeAndPasswordForm(CodeForm):
    password = _password("Your password", "current-password")


class NewPasswordForm(QuestionForm):
    new_password = _password("New password", "new-password", "At least 12 characters. Three random words will do.")
    again = _password("The same password again", "new-password")

    def clean_again(self) -> None:
        if self.cleaned_data["again"] != self.data.get("new_password"):
            raise forms.ValidationError("the two passwords differ; type them both again")


class ChangePasswordForm(NewPasswordForm):
    field_order = ["password"]
    password = _password("Current password", "current-password")

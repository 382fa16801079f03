"""The forms of the pages that come before the admin. They are plain, since those pages run no script."""

from datetime import datetime
from typing import Any

from django import forms
from django.contrib.admin.forms import AdminAuthenticationForm
from django.contrib.auth import authenticate, password_validation
from django.http import HttpRequest
from django_otp.plugins.otp_totp.models import TOTPDevice

from flexledger.access import authenticators
from flexledger.access.operations import MAX_PASSWORD_LENGTH
from flexledger.access.sign_on import accounts


class SignInForm(AdminAuthenticationForm):
    error_messages = {
        **AdminAuthenticationForm.error_messages,
        "invalid_login": "The username or password is wrong. Capital letters matter in both.",
    }

    def confirm_login_allowed(self, user: Any) -> None:
        super().confirm_login_allowed(user)
        if accounts.must_sign_on(user):
            raise forms.ValidationError("You must sign in with your company account, and not with a password.")


class CodeField(forms.CharField):
    def __init__(self, **attributes: Any) -> None:
        widget = forms.TextInput({"inputmode": "numeric", "autocomplete": "one-time-code", **attributes})
        super().__init__(label="Code", help_text="The six digits that the app shows now.", widget=widget)

    def clean(self, value: Any) -> str:
        try:
            return authenticators.parse_code(super().clean(value))
        except ValueError:
            raise forms.ValidationError("A code is six digits.") from None


def _password(label: str, autocomplete: str, help_text: str = "") -> forms.CharField:
    # Kept after a mistyped code, in a page that is never cached.
    widget = forms.PasswordInput({"autocomplete": autocomplete}, render_value=autocomplete == "new-password")
    return forms.CharField(label=label, strip=False, max_length=MAX_PASSWORD_LENGTH, help_text=help_text, widget=widget)


class CodeForm(forms.Form):
    code = CodeField(autofocus=True)


class EnrolForm(forms.Form):
    code = CodeField()

    def __init__(self, request: HttpRequest, *, device: TOTPDevice, now: datetime) -> None:
        super().__init__(request.POST if request.method == "POST" else None)
        self.request, self.device, self.now = request, device, now

    def clean_code(self) -> str:
        code: str = self.cleaned_data["code"]
        if not authenticators.prove(self.device, code, now=self.now):
            raise forms.ValidationError("That code is wrong. Check that the app has this key, and the phone's clock.")
        return code


class ReplaceForm(EnrolForm):
    """Asks for the password, so that an unattended screen is not enough."""

    password = _password("Your password", "current-password")

    def clean_password(self) -> None:
        if not authenticate(self.request, username=self.device.user.username, password=self.cleaned_data["password"]):
            raise forms.ValidationError("That password is wrong.")


class WelcomeForm(EnrolForm):
    password = _password("New password", "new-password", "At least 12 characters, and not a common one.")
    again = _password("The same again", "new-password")

    def clean_password(self) -> str:
        password: str = self.cleaned_data["password"]
        password_validation.validate_password(password, self.device.user)
        return password

    def clean_again(self) -> None:
        if self.cleaned_data["again"] != self.data.get("password"):
            raise forms.ValidationError("The two passwords differ.")

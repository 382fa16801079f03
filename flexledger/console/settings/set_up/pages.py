from typing import Any

from django import forms
from django.conf import settings
from django.contrib import messages
from django.contrib.auth.decorators import permission_required
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone

from flexledger.access.history import name_of
from flexledger.access.models import SetUpCheck
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.operations import staff
from flexledger.console.base.pages import render_page
from flexledger.console.settings.parameters import ParametersForm
from flexledger.console.settings.set_up import checklist
from flexledger.core.errors import Refusal
from flexledger.eventlog import log
from flexledger.output import mail
from flexledger.registry import queries
from flexledger.registry.operations.parameters import set_parameters
from flexledger.web.fields import set_choices

_IDENTITY, _CHOICES = ("legal_name", "address", "vat_number"), ("region", "bank_holidays", "baseline_table")
_HELP = {
    "region": "Decides between MPANs and MPRNs. It cannot change once an asset is registered.",
    "bank_holidays": "Decides working days, and so deadlines and baselines.",
}
_SMTP = "django.core.mail.backends.smtp.EmailBackend"


class OperatorForm(OperationForm):
    headings = {"legal_name": "As invoices will show it", "region": "Rules"}

    def adapt(self, record: None) -> None:
        every, parameters = ParametersForm().fields, queries.parameters()
        self.fields = {name: every[name] for name in (*_IDENTITY, *_CHOICES)}
        self.initial = {name: getattr(parameters, name) for name in _IDENTITY}
        # Until someone has chosen, no choice is filled in, so that none is accepted by pressing Enter.
        if SetUpCheck.objects.filter(item=checklist.DEFAULTS).exists():
            self.initial |= {name: getattr(parameters, name) for name in _CHOICES}
            self.initial["bank_holidays"] = parameters.holiday_region
        for name, field in self.fields.items():
            field.required, field.help_text = True, _HELP.get(name, "" if name in _IDENTITY else field.help_text)
            if name in _CHOICES:
                explicit = [choice for choice in getattr(field, "choices", []) if choice[0] != "as-region"]
                set_choices(field, [("", "Choose one"), *explicit])


class EmailForm(OperationForm):
    to = forms.EmailField(label="Send it to", max_length=254, widget=forms.TextInput({"inputmode": "email"}))


@permission_required("auth.view_user", raise_exception=True)
def overview(request: Any) -> HttpResponse:
    section = checklist.section(checklist.items(), with_links=request.user.has_perm(checklist.MAY_SET_UP))
    return render_page(request, "Set-up checklist", sections=[section])


@permission_required(checklist.MAY_SET_UP, raise_exception=True)
def operator(request: Any) -> HttpResponse:
    form, now = OperatorForm(request.POST if request.method == "POST" else None), timezone.now()
    if form.is_valid():
        try:
            with log.locked(log.MARKET):
                set_parameters(values=form.cleaned_data, reason="Confirmed at set-up", by=staff(request), now=now)
                checklist.record(checklist.DEFAULTS, by=request.user, now=now)
        except Refusal as refusal:
            form.add_error(None, str(refusal))
        else:
            messages.success(request, "The operator's details are saved.")
            return redirect("set-up")
    return render_page(request, "Confirm the operator's details", form=form, back=reverse("set-up"))


@permission_required(checklist.MAY_SET_UP, raise_exception=True)
def email(request: Any) -> HttpResponse:
    title = "Send a test email"
    if not mail.is_set_up() or settings.EMAIL_BACKEND != _SMTP:
        explanation = (
            "No mail server is set. Ask whoever runs the portal to set FLEXLEDGER_EMAIL_URL, as "
            "smtp+tls://user:password@host:587, and FLEXLEDGER_EMAIL_FROM, and then to restart it."
        )
        return render_page(request, title, explanation=explanation, buttons=[("Go back", reverse("set-up"))])
    form = EmailForm(request.POST if request.method == "POST" else None)
    form.initial = {"to": request.user.email}
    if form.is_valid():
        to, home = form.cleaned_data["to"], mail.link_to(reverse("admin:index"))
        try:
            mail.send(to, "Test from Flexledger", f"{name_of(request.user)} sent this. Check that it opens: {home}")
        except mail.NotSent as failure:
            form.add_error(None, failure.explanation)
        else:
            checklist.record(checklist.EMAIL, subject=checklist.mail_server(), by=request.user, now=timezone.now())
            messages.success(request, f"The mail server took it. Check that it reaches {to}, and that its link works.")
            return redirect("set-up")
    explanation = f"It goes through {checklist.mail_server()}."
    return render_page(request, title, form=form, explanation=explanation, back=reverse("set-up"))

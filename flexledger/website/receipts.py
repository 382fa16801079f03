"""The page behind the link in an emailed signal. Opening it changes nothing, since mail scanners open links."""

from django import forms
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.utils import timezone
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt

from flexledger.core.errors import Refusal
from flexledger.core.values import Remark
from flexledger.dispatch.delivery import messages
from flexledger.dispatch.operations.signals import Receipt, acknowledge
from flexledger.dispatch.queries.instructions import signals
from flexledger.eventlog.actors import Actor
from flexledger.web.fields import ParsedField


class ReceiptForm(forms.Form):
    answer = forms.ChoiceField(choices=[("confirm", ""), ("error", "")])
    note = ParsedField(Remark, required=False)


@csrf_exempt  # The signed address is itself the secret; no cookie grants anything here.
@never_cache
def receipt_page(request: HttpRequest, token: str) -> HttpResponse:
    signal, now = get_object_or_404(signals(), id=messages.signal_id_in(token) or 0), timezone.now()
    if now >= signal.expires_at:
        raise Http404
    form, problem = ReceiptForm(request.POST or None), ""
    if form.is_valid():
        receipt = Receipt(is_confirmed=form.cleaned_data["answer"] == "confirm", note=form.cleaned_data["note"] or "")
        try:
            by = Actor(f"email-link:{signal.id}", signal.provider_id)
            signal = acknowledge(signal=signal, receipt=receipt, by=by, now=now)
        except Refusal as refusal:
            problem = f"The note {refusal.problems[0].cause}."
    elif form.is_bound:
        problem = " ".join(str(error) for errors in form.errors.values() for error in errors)
    context = {"title": messages.title(signal), "rows": messages.table(signal), "signal": signal, "problem": problem}
    return render(request, "dispatch/receipt.html", context, status=400 if problem else 200)

"""The page behind the link in an emailed signal. Opening it changes nothing, since mail scanners open links."""

from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt

from flexledger.core.errors import InvalidInput, RuleBroken
from flexledger.dispatch.delivery import messages
from flexledger.dispatch.operations.signals import acknowledge
from flexledger.dispatch.queries.instructions import signals
from flexledger.eventlog.actors import Actor
from flexledger.website.base import errors
from flexledger.website.base.blocks import Details, Facts, Part
from flexledger.website.base.pages import PublicPage
from flexledger.website.today.signals import STILL_ASSESSED, ReceiptForm, card, standing_of


class ReceiptPage(PublicPage):
    title = "Confirm an instruction"
    styles = ("today",)

    def get(self, request: HttpRequest, **route: Any) -> HttpResponse:
        signal = get_object_or_404(signals(), id=messages.signal_id_in(route["token"]) or 0)
        if self.now >= signal.expires_at:
            return self.refuse(404, "This link has expired, because the instruction is over.")
        form = ReceiptForm(request.POST or None)
        if form.is_valid():
            try:
                by = Actor(f"email-link:{signal.id}", signal.provider_id)
                signal = acknowledge(signal=signal, receipt=form.receipt(), by=by, now=self.now)
            except (InvalidInput, RuleBroken) as refusal:
                errors.show(form, refusal, field_for=lambda problem: problem.place)
        listed = errors.listed(form)
        shown = [
            standing_of(signal, self),
            card(signal, self),
            Part("website/today/receipt.html", {"form": form, "caution": STILL_ASSESSED}),
            Details(title="The instruction in full", within=[Facts(messages.table(signal))]),
        ]
        return self.render(shown, status=400 if listed else 200, errors=listed)

    post = get


# The signed address is itself the secret; no cookie grants anything here.
receipt_page = csrf_exempt(never_cache(ReceiptPage.as_view()))

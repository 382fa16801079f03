"""Signals on a page. To show one to a person is to deliver it, as it is when their system polls for it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from django import forms
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404

from flexledger.core.errors import Busy
from flexledger.core.values import Remark
from flexledger.dispatch.models import Signal
from flexledger.dispatch.operations import signals
from flexledger.dispatch.queries.instructions import signals_of
from flexledger.registry.provider_roles import Role
from flexledger.web.fields import ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Notice, Part
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page, PublicPage
from flexledger.website.today import words

KEEP_CURRENT = "keep-current"


def card(signal: Signal, page: PublicPage, **more: object) -> Part:
    row = signal.instruction
    is_now = signal.type == "start" and signal.is_current(page.now) and signal.starts_at <= page.now
    values = {
        "signal": signal,
        "headline": words.headline(signal),
        "when": words.when(signal, page.now),
        "remarks": words.remarks(signal),
        "units": words.units_of(row),
        "state": "Now" if is_now else "Coming" if signal.type == "start" and signal.is_current(page.now) else "",
        "tone": "warning" if signal.needs_receipt and not signal.receipt_at else "info",
    }
    return Part("website/today/signal.html", values | more)


def standing_of(signal: Signal, page: PublicPage) -> Notice | None:
    if signal.is_superseded:
        return Notice("A later version has replaced this instruction. Follow that one.", tone="warning")
    return None if signal.is_current(page.now) else Notice("This instruction is over.", tone="warning")


class ShowsSignals(Page):
    roles = (Role.OPERATIONS,)
    keeps_dispatch_going = True
    styles = ("today",)

    def admit(self) -> HttpResponseBase | None:
        # A browser may fetch a page that nobody opens, or show it much later. It discards one that is refused.
        if "prefetch" in self.request.headers.get("Sec-Purpose", "") + self.request.headers.get("Purpose", ""):
            raise Busy("this page changes, so it cannot be fetched in advance. Reload it")
        return super().admit()

    def note_shown(self, shown: Sequence[Signal]) -> None:
        """Only those that are really on the page, since each is then assessed whatever else went wrong."""
        if self.request.method != "HEAD":
            signals.note_fetched(signals=shown, **self.stamp)


class ReceiptForm(QuestionForm):
    answer = forms.ChoiceField(
        label="Can you follow this instruction?",
        widget=forms.RadioSelect,
        choices=[("confirm", "Yes: confirm receipt"), ("error", "No, or it looks wrong")],
    )
    note = ParsedField(Remark, label="What is wrong?", required=False, help_text="Needed only if there is a problem.")

    def receipt(self) -> signals.Receipt:
        values = self.cleaned_data
        return signals.Receipt(is_confirmed=values["answer"] == "confirm", note=values["note"] or "")


STILL_ASSESSED = "Saying that you cannot deliver does not cancel an event. You are paid only for what you deliver."


class Acknowledge(FormPage, ShowsSignals):
    title, tab, submit = "Answer an instruction", "today", "Send answer"
    allowance = "receipts"
    form_class = ReceiptForm
    form: ReceiptForm

    @cached_property
    def signal(self) -> Signal:
        return get_object_or_404(signals_of(provider_id=self.provider_id), id=self.kwargs["id"])

    @property
    def back(self) -> str:
        return url_of("today") + (f"?{KEEP_CURRENT}" if KEEP_CURRENT in self.request.GET else "")

    def initial(self) -> dict[str, Any]:
        """Acknowledging takes one press on the day's page, so whoever opens this has a problem, or no longer has."""
        return {"answer": "confirm" if self.signal.is_confirmed is False else "error"}

    def blocks(self) -> Iterator[Block | None]:
        self.note_shown([self.signal])
        yield standing_of(self.signal, self)
        yield card(self.signal, self)
        yield Notice(STILL_ASSESSED) if self.signal.type == "start" and self.signal.instruction.group else None

    def act(self, values: dict[str, Any]) -> Done:
        row = signals.acknowledge(signal=self.signal, receipt=self.form.receipt(), **self.stamp)
        ref = self.signal.instruction.ref
        said = f"You have acknowledged {ref}." if row.is_confirmed else f"Your problem with {ref} is recorded."
        if row.is_superseded:
            said += " But it has changed since you saw it, so check it again."
        elif not row.is_confirmed and row.needs_attention:
            said += " The control room has been alerted. If the fault will last, declare that you are unavailable."
        return Done(said, self.back)

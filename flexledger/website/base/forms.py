"""A page that changes something.

    the form  →  a rehearsal, which stores nothing  →  a summary to check  →  the operation  →  another page

A page with no `summary` goes straight to the operation. A refusal at any step shows the form again, as it was typed.
"""

import secrets
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgspec
from django.contrib import messages
from django.db import OperationalError, transaction
from django.forms.utils import ErrorDict
from django.http import HttpRequest, HttpResponse, QueryDict
from django.http.response import HttpResponseBase
from django.shortcuts import redirect
from django.utils.crypto import salted_hmac

from flexledger.background import replaying
from flexledger.core.confirmation import UNCONFIRMED, Confirmed, Unlikely
from flexledger.core.errors import Problem, Refusal
from flexledger.eventlog import idempotency, log, outages
from flexledger.web.forms import QuestionForm
from flexledger.web.times import readable
from flexledger.website.base import errors
from flexledger.website.base.blocks import Block, Notice, Part
from flexledger.website.base.pages import Page, PublicPage

_NOT_ANSWERS = ("csrfmiddlewaretoken", "step", "confirmed", "kept", "as_read")


@dataclass(frozen=True)
class Done:
    message: str
    url: str
    secret: Sequence[Block] = ()
    """Shown once, in place of going to `url`, and never stored."""
    if_repeated: str = "You sent this form more than once. It was carried out only the first time."


class _Rehearsed(Exception):
    pass


class PublicFormPage(PublicPage):
    form_class: type[QuestionForm] = QuestionForm
    """With no fields, the page only asks whether to go ahead."""
    form_template = "website/base/fields.html"
    """It lays out `form`, usually by including `website/base/field.html` for each `field`."""
    submit: Any = "Save"
    """What the last button says."""
    is_dangerous = False
    record: Any = None
    """What the form's `adapt` is given."""
    in_one_commit, checks_first = True, False
    """As in `idempotency.once`."""
    confirmed: Confirmed = UNCONFIRMED
    """Hand it to an operation that may have doubts."""
    form: QuestionForm

    def act(self, values: dict[str, Any]) -> Done:
        """Call one operation."""
        raise NotImplementedError

    def summary(self, values: dict[str, Any]) -> Iterable[Block | None]:
        """Override it for a page on which the answers are checked."""
        return ()

    def after_form(self) -> Iterable[Block | None]:
        return ()

    def initial(self) -> dict[str, Any]:
        return {}

    def edit(self, button: str, data: QueryDict) -> None:
        """Change what was typed, for a button of the form's own: `<button name="step" value="edit:BUTTON">`."""

    def field_for(self, problem: Problem) -> str:
        """The field beside which a problem belongs. An operation names places as the API does."""
        return problem.place

    def rehearse(self, values: dict[str, Any]) -> None:
        """Carry it out and undo it, so that nobody checks a summary only to be refused."""
        commit = log.one_commit_from_first_lock if self.checks_first else transaction.atomic
        with suppress(_Rehearsed), commit():
            self.act(values)
            raise _Rehearsed

    def hand_over(self, values: dict[str, Any]) -> HttpResponse | None:
        """The way to a worker's answer, if the work is too large to do here."""
        return None

    def make_form(self, data: QueryDict | None = None) -> QuestionForm:
        files = None if data is None else self.request.FILES
        return self.form_class(data, files, initial=self.initial(), record=self.record, label_suffix="")

    @property
    def account(self) -> str:
        return "public"

    @property
    def has_summary(self) -> bool:
        return type(self).summary is not PublicFormPage.summary

    @property
    def is_checking(self) -> bool:
        return self.has_summary and self.request.POST.get("step") != "confirm"

    @property
    def dates_have_moved(self) -> bool:
        """After midnight, "5pm" and "tomorrow" no longer mean what the summary showed."""
        return self.request.POST.get("as_read") not in (None, " ".join(self.form.dates_as_read()))

    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        self.form = self.make_form()
        return self.show_form()

    def post(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        if (step := request.POST.get("step", "")).startswith("edit"):
            self.edit(step.partition(":")[2], data := request.POST.copy())
            self.form = self.make_form(data)
            self.form._errors = ErrorDict()  # type: ignore[attr-defined]
            return self.show_form()
        # Asked again after a failure, which the first of two clicks may have caused.
        return self._repeated() or self._attempt() or self._repeated() or self.show_form()

    def _attempt(self) -> HttpResponseBase | None:
        self.form, self.confirmed = (
            self.make_form(self.request.POST),
            Confirmed.by(self.request.POST.get("confirmed", "")),
        )
        if not self.form.is_valid():
            return None
        values = self.form.cleaned_data
        try:
            try:
                if elsewhere := self.hand_over(values):
                    return elsewhere
                if not (self.is_checking or self.dates_have_moved):
                    return self.finish(self._act_once(values))
                self.rehearse(values)
            except Unlikely as doubts:
                return self.show_summary(values, doubts)
            return self.show_summary(values, Unlikely([]))
        except Refusal as refusal:
            errors.show(self.form, refusal, field_for=self.field_for)
        except OperationalError as error:
            if not outages.is_timeout(error) or replaying.work_behind(self.request):
                raise
            stored = "Nothing was stored" if self.in_one_commit or self.is_checking else "It may have stored only part"
            self.form.add_error(None, f"The portal is busy. {stored}. Wait a moment, and send this again.")
        return None

    def sent(self) -> list[object]:
        """All that makes one sending of a form the same as another. Each showing of it has its own `once`."""
        return [self.request.path, [each for each in self.request.POST.lists() if each[0] not in _NOT_ANSWERS]]

    @cached_property
    def _key(self) -> dict[str, Any]:
        # Salted, since a form may hold a password.
        key = salted_hmac("form", msgspec.json.encode(self.sent()), algorithm="sha256").hexdigest()
        return {"key": key if self.request.POST.get("once") else None, "account": idempotency.ANSWERS + self.account}

    def _act_once(self, values: dict[str, Any]) -> Done:
        return idempotency.once(
            **self._key,
            request=b"",
            now=self.now,
            act=lambda: self.act(values),
            keep=lambda done: msgspec.json.encode([done.message, done.if_repeated, done.url]),
            replay=self._replay,
            in_one_commit=self.in_one_commit,
            checks_first=self.checks_first,
        )

    def _replay(self, kept: bytes) -> Done:
        message, if_repeated, url = msgspec.json.decode(kept)
        return Done(f"{message} {if_repeated}", url)

    def _repeated(self) -> HttpResponseBase | None:
        kept = idempotency.result_of(**self._key)
        return None if kept is None else self.finish(self._replay(kept))

    def finish(self, done: Done) -> HttpResponseBase:
        if done.secret:
            answer = self.render([Notice(done.message, tone="good"), *done.secret], back=done.url)
            answer["Cache-Control"] = "no-store"
            return answer
        messages.success(self.request, done.message)
        return redirect(done.url)

    def carried(self) -> dict[str, str]:
        """Hidden fields that go with every step."""
        return {}

    def show_form(self) -> HttpResponse:
        listed, hidden = errors.listed(self.form), self.carried() | {"once": secrets.token_urlsafe(16)}
        values = {
            "form": self.form,
            "layout": self.form_template,
            "hidden": hidden.items(),
            "submit": "Continue" if self.has_summary else self.submit,
            "is_dangerous": self.is_dangerous and not self.has_summary,
        }
        shown = [*self.blocks(), Part("website/base/form.html", values), *self.after_form()]
        return self.render(shown, status=400 if listed else 200, errors=listed)

    def show_summary(self, values: dict[str, Any], doubts: Unlikely) -> HttpResponse:
        typed = [
            (name, each) for name, given in self.request.POST.lists() if name not in _NOT_ANSWERS for each in given
        ]
        dates = self.form.dates_as_read()
        hidden = [*typed, *(self.carried() | {"confirmed": doubts.answer, "as_read": " ".join(dates)}).items()]
        moved = Notice("The date has changed since you checked this, so it has not been sent.", dates, "warning")
        asked = [readable(errors.in_words(doubt)) for doubt in doubts.problems]
        shown = [
            moved if self.dates_have_moved else None,
            Notice("Is this what you mean?", bullets=asked, tone="warning") if asked else None,
            *self.summary(values),
            Part(
                "website/base/confirm.html",
                {"hidden": hidden, "submit": self.submit, "is_dangerous": self.is_dangerous},
            ),
        ]
        return self.render(shown, title="Check before you send", caption=self.title, back="")


class FormPage(PublicFormPage, Page):
    @property
    def account(self) -> str:
        return self.member.actor.account

"""Putting a refusal beside its fields, and listing a form's errors above it."""

from collections.abc import Callable
from typing import NamedTuple

from django import forms
from django.core.exceptions import NON_FIELD_ERRORS
from django.forms.utils import ErrorList

from flexledger.core.errors import Problem, Refusal
from flexledger.web.forms import QuestionForm
from flexledger.web.times import readable

MOST_SHOWN = 100


class Error(NamedTuple):
    text: str
    field_id: str


def in_words(problem: Problem) -> str:
    """Without the rule's code, which is for programs."""
    return f"{problem.place}: {problem.cause}" if problem.place else problem.cause


def show(form: QuestionForm, refusal: Refusal, *, field_for: Callable[[Problem], str]) -> None:
    """With each problem at its field, and without its rule's code."""
    visible = {field.name for field in form.visible_fields()}
    placed = [Problem(name if (name := field_for(p)) in visible else p.place, p.cause) for p in refusal.problems]
    form.show(Refusal(placed[:MOST_SHOWN], unlisted=refusal.unlisted + len(placed[MOST_SHOWN:])))


def _asking_for(field: forms.Field) -> str:
    if isinstance(field, forms.BooleanField):
        return "tick the box to go on"
    if isinstance(field, forms.FileField):
        return "choose a file"
    return "choose an answer" if isinstance(field, forms.ChoiceField) else "enter an answer"


def listed(form: forms.Form) -> list[Error]:
    """It also rewrites each error as it will stand beside its field."""
    found = []
    for name, own in form.errors.items():
        field = None if name == NON_FIELD_ERRORS else form[name]
        texts = [str(text) for text in own]
        if field is not None:
            required = str(forms.Field.default_error_messages["required"])
            texts = [_asking_for(field.field) if text == required else text for text in texts]
        form.errors[name] = ErrorList([readable(text) for text in texts])
        if field is None or field.is_hidden:
            found += [Error(readable(text), "") for text in texts]
        else:
            label = str(field.label)
            joint = f"{label} " if label.endswith("?") else f"{label}: "
            found += [Error(joint + readable(text), field.id_for_label or f"{field.auto_id}_0") for text in texts]
    return found

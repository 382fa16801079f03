"""The fields that many forms share, and putting a refusal beside the one that would mend it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import Any

from django import forms

from flexledger.core import typed
from flexledger.core.calendar import date_text, from_minute, london_date, to_minute
from flexledger.core.confirmation import Unlikely
from flexledger.core.errors import Problem, Refusal
from flexledger.core.inputs import typed_parser_of
from flexledger.core.text import words
from flexledger.core.values import Minute, Reason
from flexledger.web.times import minute_text, today


class ParsedField(forms.CharField):
    """A value of one of the kinds that operations take, or that a parser reads. Left blank, it gives `None`."""

    def __init__(self, kind: Any, **options: Any) -> None:
        super().__init__(**options)
        self.kind = kind

    def parse(self, text: str) -> Any:
        return typed_parser_of(self.kind)(text)

    def clean(self, value: Any) -> Any:
        text = super().clean(value)
        try:
            return self.parse(text) if text else None
        except ValueError as error:
            raise forms.ValidationError(str(error)) from None


class DateField(ParsedField):
    """The day is before the month, as it is in Britain."""

    def __init__(self, help_text: str = "", **options: Any) -> None:
        super().__init__(date, help_text=f"Such as 31 Jan 2026 or 31/01/2026. {help_text}".strip(), **options)

    def parse(self, text: str) -> date:
        return typed.typed_date(text, today=today())

    def as_read(self, day: date) -> str:
        return f"{day:%A} {date_text(day)}"


class TimeField(ParsedField):
    """Gives a `Minute`. An end needs its time of day, since a date alone would leave that whole day out."""

    def __init__(self, help_text: str = "", *, is_end: bool = False, **options: Any) -> None:
        hint = f"London time, such as 31 Jan 2026 17:00, or 5pm. {help_text}".strip()
        super().__init__(Minute, help_text=hint, **options)
        self.is_end = is_end
        self.usual_day: Callable[[], date] = today

    def parse(self, text: str) -> int:
        return to_minute(typed.typed_instant(text, today=today(), usual_day=self.usual_day(), needs_time=self.is_end))

    def as_read(self, minute: int) -> str:
        return f"{london_date(from_minute(minute)):%A} {minute_text(minute)}"


class PercentField(forms.IntegerField):
    widget = forms.TextInput  # A browser lets no % into a number's box.

    def to_python(self, value: Any) -> int | None:
        return super().to_python(value.strip().removesuffix("%").strip() if isinstance(value, str) else value)


def reason_field(help_text: str = "The provider sees it.", **options: Any) -> ParsedField:
    return ParsedField(Reason, help_text=help_text, **options)


def choices(codes: Iterable[str], *, blank: str | None = None) -> list[tuple[str, str]]:
    return ([] if blank is None else [("", blank)]) + [(code, words(code)) for code in codes]


def set_choices(field: Any, options: Iterable[tuple[object, str]]) -> None:
    field.choices = list(options)


@contextmanager
def beside(fields: Mapping[str, str]) -> Iterator[None]:
    """Move the problems of these rules to these fields. An operation names places as the API does."""
    try:
        yield
    except Refusal as refusal:
        refusal.problems = [replace(each, place=fields.get(each.rule, each.place)) for each in refusal.problems]
        raise


@contextmanager
def beside_the_file() -> Iterator[None]:
    """Each problem keeps its row and column in its text."""
    try:
        yield
    except Unlikely:
        raise  # A doubt is known by its words, so it could not be confirmed if they were changed.
    except Refusal as refusal:
        refusal.problems = [_about_the_file(str(each)) for each in refusal.problems]
        raise


def _about_the_file(cause: str) -> Problem:
    doubt, asks, orders = cause.partition("; give --dates ")
    if asks:
        return Problem("dates", f"the file {doubt}; choose {orders.replace('--dates ', '').replace('-', ' ')}")
    doubt, asks, _ = cause.partition("; give the decimal mark as ")
    return Problem("decimal", f"{doubt}; choose point or comma") if asks else Problem("file", cause)

"""What staff's forms and providers' forms have in common. A form names its fields, and has no rules."""

import re
from datetime import date
from functools import partial
from typing import Any

from django import forms
from django.http import QueryDict

from flexledger.background.models import KeptFile
from flexledger.core.calendar import from_minute, london_date, london_text
from flexledger.core.dates import DATE_ORDERS
from flexledger.core.errors import Refusal
from flexledger.core.tables import sheets
from flexledger.web.fields import DateField, TimeField, choices
from flexledger.web.times import today

_PROBLEMS_SHOWN = 200


class QuestionForm(forms.Form):
    """The questions that an operation asks about a record, or about none."""

    headings: dict[str, str] = {}
    """For a long form: the heading that goes above each of these fields."""

    def __init__(self, *args: Any, record: Any = None, **options: Any) -> None:
        super().__init__(*args, **options)
        self.adapt(record)
        for name, field in self.fields.items():
            if isinstance(field, TimeField):
                field.usual_day = partial(self.usual_day, name)

    def adapt(self, record: Any) -> None:
        """Set the choices and initial values that depend on the record."""

    def usual_day(self, name: str) -> date:
        """The day of a time that is typed alone in this field. The fields above it have been cleaned."""
        start = self.cleaned_data.get("start") if name == "end" else None
        return london_date(from_minute(start)) if start else today()

    def dates_as_read(self) -> list[str]:
        """A sentence for each date or time that was typed without its year first, so that a slip can be seen."""
        return [
            f"“{text}” was read as {field.as_read(self.cleaned_data[name])}."
            for name, field in self.fields.items()
            if isinstance(field, DateField | TimeField) and (text := (self[name].data or "").strip())
            if not re.match("[0-9]{4}-", text)
        ]

    def under_headings(self) -> list[tuple[str, forms.BoundField]]:
        return [(self.headings.get(field.name, ""), field) for field in self]

    def show(self, refusal: Refusal) -> None:
        """Beside its field, if a problem's place is one."""
        for problem in refusal.problems[:_PROBLEMS_SHOWN]:
            field = problem.place if problem.place in {each.name for each in self.visible_fields()} else None
            self.add_error(field, str(problem).removeprefix(f"{field}: "))
        if more := refusal.unlisted + len(refusal.problems[_PROBLEMS_SHOWN:]):
            self.add_error(None, f"and {more:,} more")

    def prefill(self, asked: QueryDict) -> None:
        """Only what the person can see and change is taken from a link."""
        for field in self.visible_fields():
            if field.name in asked and not field.field.disabled:
                is_many = getattr(field.field.widget, "allow_multiple_selected", False)
                self.initial = {**self.initial, field.name: asked.getlist(field.name) if is_many else asked[field.name]}


class FileForm(QuestionForm):
    """Its `file` is kept until the form is carried out, and it has a button that only checks."""

    max_bytes: int
    can_check = True
    kept: KeptFile | None = None

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        if self.data.get("kept"):
            gone = "The file is no longer kept. Unless it has been stored already, choose it again."
            self.fields["file"].error_messages = {**self.fields["file"].error_messages, "required": gone}

    def show_kept(self, kept: KeptFile) -> None:
        self.kept, self.fields["file"].required = kept, False
        self["file"].label = f"A file in place of {kept.name}"
        self["file"].help_text = (
            f"The portal has {kept.name} as you sent it, until {london_text(kept.expires_at)}. "
            "Choose it again only if you have changed it."
        )


class SheetForm(FileForm):
    max_bytes = sheets.MAX_BYTES

    file = forms.FileField(help_text="CSV or xlsx.")
    decimal = forms.ChoiceField(
        label="Decimal mark", required=False, choices=choices(["point", "comma"], blank="As the file shows")
    )


class DatedSheetForm(SheetForm):
    dates = forms.ChoiceField(
        label="Order of dates",
        required=False,
        choices=choices(DATE_ORDERS, blank="As the file shows"),
        help_text="How to read 01/02/2027.",
    )

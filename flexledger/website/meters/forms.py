"""The questions about a meter file. Those that it leaves open come first, and the rest are folded away."""

from collections.abc import Iterator
from typing import Any

from django import forms

from flexledger.core.errors import Problem
from flexledger.core.files import MIB
from flexledger.core.tables.column_uses import ColumnGuess
from flexledger.core.values import Ref
from flexledger.metering import options, queries
from flexledger.metering.files import reader
from flexledger.metering.models import Upload
from flexledger.metering.submission import BadRows
from flexledger.registry.queries import units_of
from flexledger.web import meter_questions
from flexledger.web.fields import ParsedField, set_choices
from flexledger.web.forms import QuestionForm
from flexledger.web.meter_columns import ROLE_CHOICES, RoleTable
from flexledger.web.times import readable
from flexledger.website.base.units import unit_name

MOST_UNITS_OFFERED = 200
_BY_THE_TABLE = ("column", "columns")
_OFFERED = {name: option for name, option in options.OPTIONS.items() if name not in _BY_THE_TABLE}


def _offer_units(field: forms.Field, provider_id: int, *, blank: str) -> None:
    """Past the limit, its ref must be typed."""
    units = list(units_of(provider_id=provider_id).order_by("ref")[: MOST_UNITS_OFFERED + 1])
    if len(units) <= MOST_UNITS_OFFERED:
        field.widget = forms.Select(choices=[("", blank), *((unit.ref, unit_name(unit)) for unit in units)])
        field.help_text = "Choose one if the whole file is for one unit."


class NewFileForm(QuestionForm):
    file = forms.FileField(
        label="Meter file",
        help_text=f"A CSV file or an Excel workbook of up to {reader.MAX_BYTES // MIB:,} MiB, as your meter operator "
        "or supplier gave it to you. You need not rearrange it.",
    )
    saved_as = forms.ChoiceField(
        label="Use answers that you saved for such files?", required=False, widget=forms.RadioSelect
    )

    def adapt(self, record: int) -> None:
        self.fields |= meter_questions.option_fields({"unit": options.OWNERS["unit"]})
        _offer_units(self.fields["unit"], record, blank="The file says, or it is for assets")
        self.order_fields(["file", "unit"])
        if names := list(queries.conventions_of(provider_id=record).order_by("name").values_list("name", flat=True)):
            set_choices(self.fields["saved_as"], [("", "No"), *((name, name) for name in names)])
        else:
            del self.fields["saved_as"]


def sorted_problems(upload: Upload) -> Iterator[tuple[str, Problem]]:
    """Each of a refused file's problems in plain words, with the option that would mend it, if one would."""
    for problem in upload.rejection.problems if upload.rejection else ():
        placed, option = meter_questions.placed(problem, file_name=upload.name)
        if placed.place != "file":
            yield placed.place or option, Problem("", readable(placed.cause))
        else:
            place = problem.place.removeprefix(upload.name).removeprefix(", ")
            yield option, Problem(place or "The file", readable(meter_questions.in_plain_words(problem.cause)[0]))


class AnswersForm(QuestionForm):
    skip_bad_rows = forms.BooleanField(label="Leave out the rows that cannot be read, and use the rest", required=False)

    def adapt(self, record: Upload) -> None:
        self.fields = meter_questions.option_fields(_OFFERED) | self.fields
        _offer_units(self.fields["unit"], record.provider_id, blank="None")
        self.table = RoleTable.of(record.contents.columns, saved_id=None)
        for column in self.table.guesses:
            field = forms.ChoiceField(label=column.heading, choices=ROLE_CHOICES, required=False, initial=column.role)
            self.fields[f"role_{column.number}"] = field
        self.initial = {**record.options, "skip_bad_rows": record.skip_bad_rows}
        self.open: dict[str, str] = {}
        for option, problem in sorted_problems(record):
            self.open.setdefault("unit" if option in options.OWNERS else option, "" if problem.place else problem.cause)
        if "unit" in self.open:
            self.open |= {name: "" for name in options.OWNERS if name != "unit"}
        if record.rejection and record.rejection.code == BadRows.code:
            self.open["skip_bad_rows"] = ""
        for name in self.open.keys() & _OFFERED.keys():
            self._ask(name)

    def _ask(self, name: str) -> None:
        """It is not made required, since naming a column may answer it."""
        field: Any = self.fields[name]
        field.help_text = f"{self.open[name]} {field.help_text}".strip()
        if name in options.SAVED and isinstance(field.widget, forms.Select):
            answers = list(field.widget.choices)[1:]
            is_short = name != "timezone"
            field.widget = (
                forms.RadioSelect(choices=answers) if is_short else forms.Select(choices=[("", "Choose"), *answers])
            )

    @property
    def asks_about_columns(self) -> bool:
        return not self.open.keys().isdisjoint(_BY_THE_TABLE)

    @property
    def about_columns(self) -> str:
        return " ".join(self.open.get(name, "") for name in _BY_THE_TABLE).strip()

    def columns(self) -> list[tuple[ColumnGuess, forms.BoundField]]:
        return [(column, self[f"role_{column.number}"]) for column in self.table.guesses]

    def _questions(self, *, is_open: bool) -> list[forms.BoundField]:
        names = (*_OFFERED, "skip_bad_rows")
        return [self[name] for name in names if (name in self.open or name in self.errors) == is_open]

    def asked(self) -> list[forms.BoundField]:
        return self._questions(is_open=True)

    def folded(self) -> list[forms.BoundField]:
        return self._questions(is_open=False)

    def given(self) -> dict[str, object]:
        values = self.cleaned_data
        self.table.chosen = {column.number: values[field.name] for column, field in self.columns()}
        return {name: values[name] for name in _OFFERED} | {"columns": self.table.named() or None}


class StoreForm(QuestionForm):
    save_as = ParsedField(
        Ref,
        label="To save your answers for the next such file, give them a name",
        required=False,
        help_text="Such as your meter operator's name. They replace any of the same name.",
    )

    def adapt(self, record: Upload) -> None:
        saved = queries.conventions_of(provider_id=record.provider_id).values_list("options", flat=True)
        answers = {name: text for name, text in record.options.items() if name in options.SAVED}
        if not answers or answers in list(saved):
            del self.fields["save_as"]

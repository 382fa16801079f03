"""The form for a meter file. It starts short, and each time asks only what the file has left open."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

from django import forms
from django.http import QueryDict

from flexledger.console.base.forms import FileForm
from flexledger.console.base.pickers import UNIT, PickerField
from flexledger.console.metering.conventions import ProviderForm, options_text
from flexledger.console.metering.roles import RolesWidget
from flexledger.core.errors import Problem, Refusal
from flexledger.core.files import MIB
from flexledger.core.tables.column_uses import ColumnGuess, ColumnUse
from flexledger.core.values import Ref
from flexledger.metering import options
from flexledger.metering.files import reader
from flexledger.metering.models import SavedConventions, Upload
from flexledger.metering.operations.uploads import file_name
from flexledger.metering.submission import BadRows
from flexledger.web import meter_questions as questions
from flexledger.web.fields import ParsedField, set_choices
from flexledger.web.meter_columns import RoleTable

_BY_THE_TABLE = ("column", "columns")
_FOLDED = (*options.OPTIONS, "skip_bad_rows", "restores")


class UploadForm(FileForm, ProviderForm):
    max_bytes = reader.MAX_BYTES
    store_label = "Store the readings"

    file = forms.FileField(help_text=f"CSV or xlsx, of up to {reader.MAX_BYTES // MIB:,} MiB.")
    saved_id = forms.TypedChoiceField(
        label="Saved conventions",
        coerce=int,
        empty_value=None,
        required=False,
        help_text="The answers that were saved for such files. Any that you give here override them.",
    )
    roles = forms.Field(
        label="What does each column hold?",
        required=False,
        widget=RolesWidget,
        help_text="What the portal could tell is filled in. Change whatever is wrong.",
    )
    saves = forms.BooleanField(
        label="Save these answers as conventions, for the provider's next file",
        required=False,
        widget=forms.CheckboxInput(attrs={"data-reveals": "next"}),
    )
    save_as = ParsedField(
        Ref,
        label="Name them",
        required=False,
        help_text="Such as the meter operator's name. They are saved once the file is stored, and replace any of "
        "the same name.",
    )
    skip_bad_rows = forms.BooleanField(label="List bad rows, and store the rest", required=False)
    restores = forms.BooleanField(
        label="If this file was stored before, undo any corrections made since", required=False
    )

    @classmethod
    def as_sent(cls, upload: Upload) -> "UploadForm":
        """For going on with a file that was checked, or that a worker refused."""
        ticks = {"saves": upload.save_as, "skip_bad_rows": upload.skip_bad_rows, "restores": upload.restores}
        answers = {"provider_id": upload.provider_id, "save_as": upload.save_as, **upload.options}
        return cls(QueryDict(urlencode(answers | {name: "on" for name, is_on in ticks.items() if is_on})))

    def adapt(self, record: Any) -> None:
        super().adapt(record)
        saved = SavedConventions.objects.select_related("provider").order_by("provider__ref", "name")
        set_choices(self.fields["saved_id"], [("", "None"), *((each.id, str(each)) for each in saved)])
        self.fields |= questions.option_fields(options.OPTIONS)
        self.fields["unit"] = PickerField(UNIT, "The one unit that the file is for.", as_ref=True, required=False)
        self.asked: set[str] = set()
        self._insist_on("save_as")

    def clean(self) -> dict[str, Any]:
        values = self.cleaned_data
        self._saved_id, table = values.pop("saved_id", None), values.pop("roles", None)
        own = SavedConventions.objects.filter(id=self._saved_id or 0, provider_id=values.get("provider_id", 0))
        saved = own.values_list("options", flat=True).first() or {}
        if self._saved_id and not saved:
            self.add_error("saved_id", "These are another provider's.")
        given = saved | {name: value for name in options.OPTIONS if (value := values.pop(name, None))}
        if table and (table.saved_id == self._saved_id or saved.keys().isdisjoint(_BY_THE_TABLE)):
            given |= {"column": None, "columns": table.named() or None}
        if not values.pop("saves", False):
            self.errors.pop("save_as", None)  # It is out of sight.
            values["save_as"] = None
        elif not values.get("save_as") and "save_as" not in self.errors:
            self.add_error("save_as", "Give a name, or untick the box.")
        return values | {"given": given}

    def show_columns(self, guesses: Sequence[ColumnGuess], uses: Sequence[ColumnUse] = ()) -> None:
        """In place of those that were sent, whose changes the new guesses include."""
        data: Any = self.data.copy()  # type: ignore[attr-defined]
        for name in [name for name in data if name.startswith("role_")]:
            del data[name]
        data["roles"] = RoleTable.of(guesses, saved_id=self._saved_id).as_text()
        self.data, self.fields["roles"].widget.uses = data, uses

    def show(self, refusal: Refusal) -> None:
        if refusal.columns:
            self.show_columns(refusal.columns)
        problems, name = [], file_name(str(self.kept or self.files["file"]))
        for problem in refusal.problems:
            problem, option = questions.placed(problem, file_name=name)
            self.asked |= set(options.OWNERS) if option in options.OWNERS else {option}
            if problem.place in _BY_THE_TABLE and self["roles"].data:
                problem = Problem("", f"{problem.cause} Say below what its columns hold.")
            problems.append(problem)
        self.asked |= {"skip_bad_rows"} if refusal.code == BadRows.code else set()
        for option in self.asked & options.SAVED.keys():
            self._insist_on(option)
        super().show(Refusal(dict.fromkeys(problems), unlisted=refusal.unlisted))

    def _insist_on(self, name: str) -> None:
        """It is not made required, since naming a column may answer it."""
        field: Any = self.fields[name]
        field.is_asked = True
        if isinstance(field.widget, forms.Select) and not self.data.get(name):
            field.widget.choices = [("", "Choose"), *list(field.widget.choices)[1:]]

    def _is_open(self, name: str) -> bool:
        return name in self.asked or name in self.errors

    def _questions(self) -> list[str]:
        return [name for name in _FOLDED if not (name in _BY_THE_TABLE and self["roles"].data)]

    def under_headings(self) -> list[tuple[str, forms.BoundField]]:
        asked, table = list(filter(self._is_open, self._questions())), ["roles"] if self["roles"].data else []
        # Naming a column may answer the other questions.
        middle = table + asked if "columns" in self.asked else asked + table
        return [("", self[name]) for name in ("provider_id", "file", "saved_id", *middle, "saves", "save_as")]

    def folded(self) -> list[forms.BoundField]:
        return [self[name] for name in self._questions() if not self._is_open(name)]

    def fold_title(self) -> str:
        """Answers that are out of sight still count, so it lists them."""
        given = [field for field in self.folded() if field.value()]
        texts = options_text({field.name: field.value() for field in given if field.name in options.OPTIONS})
        said = "; ".join(
            filter(None, [texts, *(str(each.label) for each in given if each.name not in options.OPTIONS)])
        )
        return f"Your other answers ({said})" if said else "Say more about the file"

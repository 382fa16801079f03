"""The table in which a person says what each column of a meter file holds."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from django import forms
from django.template.loader import render_to_string
from django.utils.safestring import SafeString
from django.utils.text import capfirst
from unfold.widgets import UnfoldAdminSelectWidget

from flexledger.console.base.files import use_text
from flexledger.core.tables.column_uses import ColumnGuess, ColumnUse
from flexledger.metering.files import Role
from flexledger.metering.files.roles import NamedColumns

MOST_SHOWN = 200
"""A day's run of columns counts as one."""

_KINDS = {
    "Whose readings": (Role.UNIT, Role.MPAN, Role.ASSET),
    "When": (Role.DATE, Role.TIME, Role.START, Role.END, Role.PERIOD, Role.MINUTES),
    "Readings": (Role.VALUE, Role.IMPORT, Role.EXPORT, Role.HALF_HOURS),
}
_LABELS = {
    Role.MPAN: "The meter point (MPAN or MPRN)",
    Role.TIME: "The time, with or without its date",
    Role.IGNORE: "Nothing that is needed: leave it out",
}


def _kind(role: str | None) -> str:
    return next((kind for kind, roles in _KINDS.items() if role in roles), "Other")


_CHOICES = [
    ("", "Not known"),
    *(
        (kind, [(role.value, _LABELS.get(role) or capfirst(role.meaning)) for role in Role if _kind(role) == kind])
        for kind in (*_KINDS, "Other")
    ),
]


class RoleTable(msgspec.Struct):
    """It travels in the form, so that the choices are compared with what the person really saw."""

    guesses: list[ColumnGuess]
    saved_id: int | None = None
    """The saved conventions with which the file was read."""
    unlisted: int = 0
    chosen: dict[int, str] = {}
    """By the column's number. Any other keeps its guess."""

    @classmethod
    def of(cls, guesses: Sequence[ColumnGuess], *, saved_id: int | None) -> "RoleTable":
        shown = [each for place, each in enumerate(guesses) if place < MOST_SHOWN or each.is_named]
        return cls(shown, saved_id, len(guesses) - len(shown))

    def as_text(self) -> str:
        return msgspec.json.encode(self).decode()

    def role_of(self, column: ColumnGuess) -> str | None:
        return self.chosen.get(column.number, column.role) or None

    def named(self) -> NamedColumns:
        """Those that were changed or named before, and the guesses that must go with them.

        Once one column of a kind is named, the reader looks for no other. So naming only a new column of export would
        drop the column of import that the person saw and left alone.
        """
        changed = [each for each in self.guesses if self.role_of(each) != each.role]
        kinds = {_kind(role) for each in changed for role in (each.role, self.role_of(each))} - {"Other"}
        has_no_header = all(each.heading.startswith(f"column {each.number}") for each in self.guesses)
        return NamedColumns(
            (each.key, Role(role))
            for each in self.guesses
            if (role := self.role_of(each))
            if has_no_header or each.is_named or each in changed or _kind(role) in kinds
        )


class RolesWidget(forms.Widget):
    use_fieldset = True
    uses: Sequence[ColumnUse] = ()
    """After a check, what was done with each column."""

    def value_from_datadict(self, data: Mapping[str, Any], files: Any, name: str) -> RoleTable | None:
        try:
            table = msgspec.json.decode(data.get(name, ""), type=RoleTable)
        except msgspec.DecodeError:
            return None
        sent = ((each.number, data.get(f"role_{each.number}")) for each in table.guesses)
        table.chosen = {number: role for number, role in sent if role in ("", *Role)}
        return table if all(each.role in (None, *Role) for each in table.guesses) else None

    def render(self, name: str, value: RoleTable, attrs: Any = None, renderer: Any = None) -> SafeString:
        select = UnfoldAdminSelectWidget(choices=_CHOICES)
        rows = [
            {
                "column": each,
                "use": use_text(self.uses[each.number - 1]) if each.number <= len(self.uses) else "",
                "select": select.render(f"role_{each.number}", value.role_of(each), {"id": f"id_role_{each.number}"}),
            }
            for each in value.guesses
        ]
        context = {"name": name, "table": value, "rows": rows, "has_uses": bool(self.uses)}
        return render_to_string("metering/roles.html", context)

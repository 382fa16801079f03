"""What a person says that each column of a meter file holds."""

from collections.abc import Sequence

import msgspec
from django.utils.text import capfirst

from flexledger.core.tables.column_uses import ColumnGuess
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


ROLE_CHOICES = [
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

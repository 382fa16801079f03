"""What a column can be for, and how a person says so."""

import re
from enum import StrEnum

from flexledger.core.errors import quote
from flexledger.core.text import one_of, parse_text

_LONGEST = 2_000


class Role(StrEnum):
    meaning: str

    def __new__(cls, name: str, meaning: str = "") -> "Role":
        role = str.__new__(cls, name)
        role._value_, role.meaning = name, meaning
        return role

    UNIT = "unit", "the unit's ref"
    MPAN = "mpan", "the meter point"
    ASSET = "asset", "the asset's ref"
    DATE = "date", "the date"
    TIME = "time", "the time"
    START = "start", "the start of each reading"
    END = "end", "the end of each reading"
    PERIOD = "period", "the number of the half hour"
    MINUTES = "minutes", "how long each reading lasts"
    VALUE = "value", "the readings"
    IMPORT = "import", "the readings of import"
    EXPORT = "export", "the readings of export"
    HALF_HOURS = "half-hours", "a day's half hours, from this column on"
    MEASURE = "measure", "what each row measures"
    FLAG = "flag", "quality flags"
    IGNORE = "ignore", "nothing"


OWNERS = (Role.ASSET, Role.MPAN, Role.UNIT)
"""A file may name all three. The narrowest is the one that a row belongs to."""
VALUES = (Role.VALUE, Role.IMPORT, Role.EXPORT, Role.HALF_HOURS)
_parse_role = one_of(Role, "role")


class NamedColumns(tuple[tuple[str, Role], ...]):
    """Each is a heading, or a column's number from 1, with its role."""

    def __str__(self) -> str:
        return ", ".join(f"{column}={role}" for column, role in self)


def parse_columns(value: object) -> NamedColumns:
    """From `MPR=mpan, 3=value`; or from `mpan,start,value`, which names every column in order."""
    text = parse_text(value, longest=_LONGEST)
    if "=" not in text:
        pairs = [(f"column {number}", role) for number, role in enumerate(text.split(","), 1) if role.strip()]
    else:
        # A heading may hold a comma, but a role cannot.
        *parts, rest = re.split(r"=([^,=]*)(?:,|$)", text)
        pairs = [(column.strip(), role) for column, role in zip(parts[::2], parts[1::2], strict=True)]
        if rest.strip() or not all(column for column, _ in pairs):
            raise ValueError(f"{quote(text)} is not a list of columns and roles, such as MPR=mpan, Amount=value")
    if not pairs:
        raise ValueError("names no column")
    return NamedColumns((column, Role(_parse_role(role))) for column, role in pairs)

"""What a column can be for, and how a person says so."""

import re
from enum import StrEnum

from flexledger.core.errors import quote
from flexledger.core.text import one_of, parse_text

_LONGEST = 2_000


class Role(StrEnum):
    UNIT = "unit"
    MPAN = "mpan"
    ASSET = "asset"
    DATE = "date"
    TIME = "time"
    START = "start"
    END = "end"
    PERIOD = "period"
    MINUTES = "minutes"
    VALUE = "value"
    IMPORT = "import"
    EXPORT = "export"
    HALF_HOURS = "half-hours"
    MEASURE = "measure"
    FLAG = "flag"
    IGNORE = "ignore"

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


_MEANINGS = {
    Role.UNIT: "the unit's ref",
    Role.MPAN: "the meter point",
    Role.ASSET: "the asset's ref",
    Role.DATE: "the date",
    Role.TIME: "the time",
    Role.START: "the start of each reading",
    Role.END: "the end of each reading",
    Role.PERIOD: "the number of the half hour",
    Role.MINUTES: "how long each reading lasts",
    Role.VALUE: "the readings",
    Role.IMPORT: "the readings of import",
    Role.EXPORT: "the readings of export",
    Role.HALF_HOURS: "a day's half hours, from this column on",
    Role.MEASURE: "what each row measures",
    Role.FLAG: "quality flags",
    Role.IGNORE: "nothing",
}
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

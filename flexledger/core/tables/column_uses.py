"""What a reader did with each column of a file, so that none is passed over in silence."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import msgspec

from flexledger.core.errors import quote

NOT_READ = "not read"
_MOST_NAMED = 4


class ColumnUse(msgspec.Struct, frozen=True):
    heading: str
    use: str
    """A short phrase, such as "read as the postcode". It starts with `NOT_READ` if nothing came of the column."""

    @property
    def is_read(self) -> bool:
        return not self.use.startswith(NOT_READ)


def not_stored(uses: Iterable[ColumnUse]) -> list[str]:
    """A warning for each column that was not read."""
    return [f"the column {quote(column.heading)} was not stored" for column in uses if not column.is_read]


def column_lines(uses: Iterable[ColumnUse]) -> list[str]:
    """For a terminal. Neighbours with one use share a line, so that a day's 48 half hours do not take 48."""
    lines = []
    for use, run in groupby(uses, key=lambda column: column.use):
        headings = [quote(column.heading) for column in run]
        if len(headings) == 1:
            lines.append(f"Column {headings[0]}: {use}")
        elif len(headings) <= _MOST_NAMED or use.startswith(NOT_READ):
            lines.append(f"Columns {', '.join(headings)}: {use}")
        else:
            lines.append(f"{len(headings):,} columns, {headings[0]} to {headings[-1]}: {use}")
    return lines


def column_report(uses: Sequence[ColumnUse]) -> str:
    """For a command's standard error. A column that was not read is named again last, where it is seen."""
    return "\n".join([*column_lines(uses), *(f"Warning: {each}" for each in not_stored(uses))])

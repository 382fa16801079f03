"""What a reader did with each column of a file, so that none is passed over in silence."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Annotated

import msgspec

from flexledger.core.errors import quote
from flexledger.core.values import text, whole

NOT_READ = "not read"
_MOST_NAMED = 4

Words = Annotated[str, text(65_536, may_be_blank=True)]


class ColumnUse(msgspec.Struct, frozen=True):
    heading: Words
    use: Words
    """A short phrase, such as "read as the postcode". It starts with `NOT_READ` if nothing came of the column."""

    @property
    def is_read(self) -> bool:
        return not self.use.startswith(NOT_READ)


class ColumnGuess(msgspec.Struct, frozen=True):
    """What a person needs to name a meter file's column, or a day's run of them."""

    number: Annotated[int, whole(1, 65_536)]
    key: Words
    """How the `columns` option refers to it."""
    heading: Words
    examples: list[Words]
    role: Words | None
    is_named: bool = False
    """Whether the role came from the uploader, and so is no guess."""


def not_stored(uses: Iterable[ColumnUse]) -> list[str]:
    """A warning for each column that was not read."""
    return [f"the column {quote(column.heading)} was not stored" for column in uses if not column.is_read]


def in_runs(uses: Iterable[ColumnUse]) -> Iterator[ColumnUse]:
    """For a table, in which a day's 48 half hours take one row."""
    for use, run in groupby(uses, key=lambda column: column.use):
        if len(own := list(run)) <= _MOST_NAMED or use.startswith(NOT_READ):
            yield from own
        else:
            yield ColumnUse(f"{own[0].heading} to {own[-1].heading} ({len(own):,} columns)", use)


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

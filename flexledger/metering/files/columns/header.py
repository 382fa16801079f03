"""A meter file's header: finding it, and keeping account of what each of its columns is for."""

import re
from collections import Counter
from collections.abc import Iterable

from flexledger.core.errors import InvalidInput, Problem, TooLarge, Unclear, quote
from flexledger.core.tables.column_uses import NOT_READ, ColumnGuess, ColumnUse
from flexledger.core.tables.columns import Table
from flexledger.core.text import squashed
from flexledger.metering.files.columns import headings
from flexledger.metering.files.columns.contents import Contents, is_dated, is_number
from flexledger.metering.files.columns.labels import Run, find_runs
from flexledger.metering.files.conventions import Conventions
from flexledger.metering.files.roles import OWNERS, Role

MAX_COLUMNS = 3_000
"""A day of minutes, with their flags."""

_SAMPLE_ROWS, _LONGEST = 200, 60
_UNFIT_AS_A_KEY = re.compile(r"=|(?:[0-9] ?){11}")
"""A key may be saved in the log, where an MPAN must never be."""
_A_READING, _WORDS = 1, 10_000
_UNITS_IN_A_TITLE = re.compile(
    r"(?i)(?:units?|uom|units? of measure)\W+(.+)|.*\b(?:consumption|usage|data|readings|report) *[(\[](.+)[)\]]"
)
"""As `Units: kWh`, or `Gas consumption (m3)`."""


def _is_reading(cells: list[str]) -> bool:
    numbers = sum(map(is_number, cells[:20]))
    return numbers >= 2 or (numbers == 1 and any(map(is_dated, cells[:20])))


def rate_header(cells: list[str]) -> int:
    """How much like a header this row is. With no header, the first row of readings rates highest.

    Above that come words, then words that name a time or the values, then both, and then a day's run of labels.
    """
    filled = [cell for cell in cells[:MAX_COLUMNS] if cell]
    if len(cells) == 2 and not cells[0] and headings.sounds_like_readings(cells[1]):
        filled = cells  # A data frame saves its times with no heading.
    if len(filled) < 2:
        return 0
    if any(map(is_dated, filled[:20])):
        return _A_READING * _is_reading(filled)
    if (runs := find_runs(filled)) and len(filled) > sum(len(run.columns) for run in runs):
        return 5 * _WORDS
    signs = any(map(headings.time_role, filled)) + any(
        headings.sounds_like_readings(cell) or headings.is_period(cell) for cell in filled
    )
    has_numbers = any(map(is_number, filled))
    if has_numbers and signs < 2:
        return _A_READING * _is_reading(filled)
    return (1 + signs + (not has_numbers)) * _WORDS + len(filled)


def is_header(cells: list[str]) -> bool:
    return rate_header(cells) >= 4 * _WORDS


def _row_of_units(above: list[list[str]], below: list[list[str]]) -> list[str]:
    """The row next to the header that may give each column's unit of measure."""
    if below and not any(map(is_number, below[0])):
        return below[0]
    return above[-1] if above and all(headings.is_measure(cell.strip("()[]")) for cell in above[-1] if cell) else []


def _clipped(text: str) -> str:
    text = "".join(each if each.isprintable() else " " for each in text[: _LONGEST + 1])
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."


class ColumnsUnclear(Unclear):
    """The portal cannot tell what some column is for. A person can, from `columns`."""


class Header:
    """A column's role comes from the uploader if they name it, or else from its heading and its contents."""

    def __init__(self, table: Table) -> None:
        first_rows = table.first_rows(_SAMPLE_ROWS)
        sample = [row for row in first_rows if _is_reading(row)] or first_rows
        rating = rate_header(table.header)
        is_a_title = not is_header(table.header) and all(len(table.header) < sum(map(bool, row)) for row in sample)
        self.is_missing = rating == _A_READING or bool(is_a_title and sample)
        if self.is_missing:
            sample = [table.header] * (rating == _A_READING) + sample
            table.use_no_header(len(sample[0]), first_is_a_row=rating == _A_READING)
        if len(table.header) > MAX_COLUMNS:
            raise TooLarge(f"has more than the limit of {MAX_COLUMNS:,} columns")
        if [bool(heading) for heading in table.header[-48:]] == [False, True] * 24:
            table.header.append("")  # Each heading spans a value and its flag, and so does the last.
        self.headings = table.header
        self.contents = [
            Contents(row[index] for row in sample if index < len(row)) for index in range(len(self.headings))
        ]
        self.rows_sampled = len(sample)
        self.runs: list[Run] = []
        self._runs_by_column: dict[int, Run] = {}
        for run in [] if self.is_missing else find_runs(self.headings):
            self.add_run(run)
        self.titles, self._line, self.line_word = table.title_rows, table.header_line, table.line_word
        self._units = _row_of_units(table.title_rows, first_rows)
        self.named: dict[int, Role] = {}
        self.roles: dict[int, Role] = {}

    def name_columns(self, given: Conventions) -> None:
        names = [(key, role, "--columns") for key, role in given.columns or ()]
        problems = []
        for key, role, option in names + ([(given.column, Role.VALUE, "--column")] if given.column else []):
            try:
                self.named |= dict.fromkeys(self._find(key, option), role)
            except Unclear as unclear:
                problems += unclear.problems
        self.roles |= self.named
        if problems:
            raise ColumnsUnclear(problems)

    def _find(self, key: str, option: str) -> list[int]:
        """By heading, by the name that a run's headings share, or by number. Any column of a run stands for it all."""
        found = [index for index, heading in enumerate(self.headings) if heading.lower() == key.lower()]
        if not found and squashed(key):
            found = [index for index, heading in enumerate(self.headings) if squashed(heading) == squashed(key)]
            found = found or [run.columns[0] for run in self.runs if squashed(run.name) == squashed(key)]
        if not found and (number := re.fullmatch(r"(?i)(?:column ?)?([0-9]{1,4})", key)):
            found = [index for index in [int(number[1]) - 1] if 0 <= index < len(self.headings)]
        if len(found) != 1:
            cause = "has several columns headed" if found else "has no column"
            raise Unclear(f"{cause} {quote(key)}, which {option} names")
        return run.columns if (run := self.run_of(found[0])) else found

    def run_of(self, index: int) -> Run | None:
        return self._runs_by_column.get(index)

    def add_run(self, run: Run) -> None:
        self.runs.append(run)
        self._runs_by_column |= dict.fromkeys(run.columns, run)

    def free(self) -> list[int]:
        return [index for index in range(len(self.headings)) if index not in self.roles]

    def having(self, *roles: Role) -> list[int]:
        return sorted(index for index, role in self.roles.items() if role in roles)

    def take(self, role: Role, indexes: Iterable[int]) -> None:
        self.roles |= dict.fromkeys(indexes, role)

    def only(self, role: Role) -> int | None:
        found = self.having(role)
        if len(found) > 1:
            raise self.ask(f"has several columns for {role.meaning} ({self.shown(found)})", "the others as ignore")
        return found[0] if found else None

    def owner(self) -> int | None:
        """The column that says whose each row is."""
        kind = next(filter(self.having, OWNERS), None)
        return self.only(kind) if kind else None

    def says(self, index: int) -> str:
        """Its heading, with any unit of measure or time zone that a row of units gives."""
        run = self.run_of(index)
        heading = run.name if run else self.headings[index]
        unit = self._units[index].strip("()[]") if index < len(self._units) else ""
        return f"{heading} ({unit})" if headings.is_measure(unit) or headings.says_utc(unit) else heading

    def says_of_values(self, index: int) -> str:
        """The same, or with the measure from a title such as `Units: kWh`."""
        titled = (_UNITS_IN_A_TITLE.fullmatch(" ".join(row).strip()) for row in self.titles)
        measures = [measure for found in titled if found and headings.is_measure(measure := found[1] or found[2])]
        text = self.says(index)
        return (
            f"{text} ({measures[0]})".lstrip() if len(measures) == 1 and not headings.said_by(text).quantity else text
        )

    def refuse_readings_above(self, indexes: list[int]) -> None:
        for line, cells in enumerate(self.titles, 1):
            if len(cells) >= len(self.headings) and all(re.match(r"[-+.]?\d", cells[index]) for index in indexes):
                cause = f"is a reading, but the header is on {self.line_word} {self._line}"
                raise InvalidInput([Problem(f"{self.line_word} {line}", cause)])

    def shown(self, indexes: Iterable[int]) -> str:
        return ", ".join(quote(self._title(index)) for index in list(indexes)[:12])

    def _title(self, index: int) -> str:
        return self.headings[index] or f"column {index + 1}"

    def ask(self, cause: str, what: str) -> ColumnsUnclear:
        return ColumnsUnclear(f"{cause}; give --columns HEADING=ROLE to name {what}")

    def uses(self, details: dict[int, str]) -> list[ColumnUse]:
        """What was done with every column. `details` say more of some."""
        uses = []
        for index in range(len(self.headings)):
            role = self.roles.get(index, Role.IGNORE)
            use = {Role.IGNORE: NOT_READ, Role.HALF_HOURS: "read as the readings"}.get(role, f"read as {role.meaning}")
            detail = ", as you asked" if self.named.get(index) == role == Role.IGNORE else details.get(index, "")
            uses.append(ColumnUse(self._title(index), use + detail))
        return uses

    def guesses(self) -> list[ColumnGuess]:
        """For a person who must name some columns, or correct them. A day's run of columns is one."""
        found, uses = [], Counter(heading.lower() for heading in self.headings)
        for index, heading in enumerate(self.headings):
            if (run := self.run_of(index)) and index != run.columns[0]:
                continue
            by_number = f"column {index + 1}"
            is_plain = (
                uses[heading.lower()] == 1 and _clipped(heading) == heading and not _UNFIT_AS_A_KEY.search(heading)
            )
            title = f"{heading} to {self.headings[run.columns[-1]]}" if run else heading
            key, examples = heading if heading and is_plain else by_number, self.contents[index].texts[:3]
            shown = _clipped(title) or by_number, list(map(_clipped, examples))
            found.append(ColumnGuess(index + 1, key, *shown, self.roles.get(index), is_named=index in self.named))
        return found

"""What each value measures, and which way: from its heading, its row's description and the uploader."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from flexledger.core.errors import Problem, Unclear, quote
from flexledger.core.power import Quantity
from flexledger.core.tables.columns import Column, Indexes
from flexledger.metering.files.columns.headings import PART_OF_A_SITE, Said, said_by, words
from flexledger.metering.files.columns.values import not_electricity
from flexledger.metering.files.conventions import AS_A_TOTAL, LENGTHS, Conventions, agree
from flexledger.metering.files.roles import Role
from flexledger.metering.files.rows.body import Body
from flexledger.metering.submission import Mask

_QUESTIONS = {
    "quantity": "its unit of measure; give --quantity w|kw|mw|wh|kwh|mwh",
    "positive": "whether import or export is positive; give --positive import|export",
}


@dataclass(frozen=True)
class Measures:
    kinds: Indexes
    """For each row. Rows whose descriptions mean the same are of one kind."""
    grid: list[list[Said]]
    """For each kind and value column."""
    has_channels: bool
    """Whether import and export are given apart, to be netted."""

    @property
    def only_quantity(self) -> Quantity | None:
        found = {said.quantity for row in self.grid for said in row if said.is_active} - {None}
        return found.pop() if len(found) == 1 else None

    @property
    def is_energy(self) -> bool:
        """In part, at least."""
        return not self.only_quantity or self.only_quantity.is_energy

    def in_words(self) -> str:
        signs = {said.positive for row in self.grid for said in row if said.is_active}
        quantity = f", in {self.only_quantity.symbol}" if self.only_quantity else ""
        return quantity + (", netted" if self.has_channels else f", with {signs.pop()} positive")

    def is_export(self) -> Mask:
        """For each value."""
        return np.array([[said.positive == "export" for said in row] for row in self.grid])[self.kinds].ravel()

    def watts_each(self, minutes: np.ndarray) -> np.ndarray:
        """For each value, the watts of export that 1 stands for."""
        found = np.zeros(len(minutes), dtype=np.int32)
        for length in (length for length in LENGTHS if length in minutes):
            grid = np.array([[_watts_each(said, length) for said in row] for row in self.grid], dtype=np.int32)
            np.copyto(found, grid[self.kinds].ravel(), where=minutes == length)
        return found


def _watts_each(said: Said, minutes: int) -> int:
    return (said.quantity.watts_each(minutes) if said.quantity else 0) * (-1 if said.positive == "import" else 1)


def _said_by_rows(descriptions: Column, body: Body) -> list[Said]:
    """For each description. Rows that are not to be read come back as not active, and the notes say why."""
    texts = descriptions.texts
    said = [said_by(text) for text in texts]
    if not any(own.is_read for own in said):
        raise not_electricity(f"has rows of {quote(texts[0])}")
    is_other = np.array([not own.is_electricity for own in said])[descriptions.codes]
    body.screen.reject(is_other, lambda row: str(not_electricity(f"is of {quote(descriptions.text(row))}")))
    body.notes += [
        f"its rows of reactive or apparent power, such as {quote(text)}, were left out"
        for text in [text for text, own in zip(texts, said, strict=True) if not own.is_active][:1]
    ]
    is_netted = {own.positive for own in said} >= {"import", "export"}
    parts = [text for text in texts if is_netted and not said_by(text).positive and words(text) & PART_OF_A_SITE]
    body.notes += [
        f"its rows of {quote(text)} were left out, since import and export are the whole flow" for text in parts
    ]
    is_read = [own.is_electricity and text not in parts for text, own in zip(texts, said, strict=True)]
    return [own if is_kept else Said(is_active=False) for own, is_kept in zip(said, is_read, strict=True)]


def _check_options(stated: dict[Said, str], given: Conventions) -> None:
    """An option cannot contradict what holds throughout the file. Otherwise it is for where the file is silent."""
    for said, text in stated.items():
        if said.is_running_total and given.readings != "running-total":
            raise Unclear(f"{quote(text)} is a running total; {AS_A_TOTAL}")
        for name in _QUESTIONS:
            if len({getattr(other, name) for other in stated}) == 1:
                agree(f"--{name}", text, getattr(said, name), getattr(given, name))


def read_measures(body: Body) -> Measures:
    layout, screen, columns = body.layout, body.screen, [body.columns[i] for i in body.header.having(Role.MEASURE)]
    descriptions = reduce(Column.joined, columns or [Column.filled("", body.size)])
    by_cell = _said_by_rows(descriptions, body)
    examples = dict(zip(by_cell, descriptions.texts, strict=True))
    by_heading = {heading: said_by(heading) for heading in layout.value_headings}
    active_cells, given = {said: text for said, text in examples.items() if said.is_active}, layout.conventions
    _check_options(active_cells, given)
    _check_options({said: heading for heading, said in by_heading.items()}, given)
    positive = given.positive
    if layout.is_portals_own and positive == "import":
        body.notes += ["the portal's own layout is export-positive, but it was read as import-positive, as you asked"]
    elif layout.is_portals_own and not any(said.positive for said in active_cells):
        positive = "export"

    def combined(cell: Said, heading: str) -> Said:
        column, named = by_heading[heading], f"the heading {quote(heading)}"
        return Said(
            agree(named, examples[cell], cell.quantity, column.quantity) or given.quantity,
            agree(named, examples[cell], cell.positive, column.positive) or positive,
            cell.is_active,
        )

    grid = [[combined(cell, heading) for heading in layout.value_headings] for cell in examples]
    active = {said for row in grid for said in row if said.is_active}
    if given.readings == "running-total" and any(said.quantity and not said.quantity.is_energy for said in active):
        raise Unclear("holds power, which cannot be a running total as --readings says")
    kind_of = {said: kind for kind, said in enumerate(examples)}
    kinds = np.array([kind_of[said] for said in by_cell], dtype=np.int32)[descriptions.codes]
    problems = []
    for name, what in _QUESTIONS.items():
        is_silent = np.array([any(said.is_active and not getattr(said, name) for said in row) for row in grid])
        if is_silent.sum() == len(active_cells):
            problems.append(Problem("", f"does not say {what}"))
        elif is_silent.any():
            screen.reject(is_silent[kinds], partial(_unlike_the_others, what))
    if problems:
        raise Unclear(problems)
    screen.leave_out(np.array([not said.is_active for said in examples])[kinds])
    return Measures(kinds, grid, has_channels=len({said.positive for said in active} - {None}) > 1)


def _unlike_the_others(what: str, row: int) -> str:
    return f"unlike other rows, does not say {what}"

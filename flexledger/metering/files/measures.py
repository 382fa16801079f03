"""What each value measures, and which way: from its heading, its row's description and the uploader."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from flexledger.core.errors import Problem, Unclear, quote
from flexledger.core.power import Quantity
from flexledger.core.tables.columns import Column, Indexes
from flexledger.metering.files import totals
from flexledger.metering.files.conventions import Conventions
from flexledger.metering.files.headings import PART_OF_A_SITE, Said, agree, hints_at_a_total, said_by, words
from flexledger.metering.files.intervals import LENGTHS
from flexledger.metering.files.layout import Layout
from flexledger.metering.files.value_columns import not_electricity
from flexledger.metering.submission import Mask, Screen

T = TypeVar("T")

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
    hints_at_a_total: bool
    notes: list[str]

    @property
    def only_quantity(self) -> Quantity | None:
        found = {said.quantity for row in self.grid for said in row if said.is_active} - {None}
        return found.pop() if len(found) == 1 else None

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


def _said_by_rows(descriptions: Column, screen: Screen) -> tuple[list[Said], list[str]]:
    """For each description. Rows that are not to be read come back as not active, and the notes say why."""
    texts = descriptions.texts
    said = [said_by(text) for text in texts]
    if not any(own.is_read for own in said):
        raise not_electricity(f"has rows of {quote(texts[0])}")
    is_other = np.array([not own.is_electricity for own in said])[descriptions.codes]
    screen.reject(is_other, lambda row: str(not_electricity(f"is of {quote(descriptions.text(row))}")))
    notes = [
        f"its rows of reactive or apparent power, such as {quote(text)}, were left out"
        for text in [text for text, own in zip(texts, said, strict=True) if not own.is_active][:1]
    ]
    is_netted = {own.positive for own in said} >= {"import", "export"}
    parts = [text for text in texts if is_netted and not said_by(text).positive and words(text) & PART_OF_A_SITE]
    notes += [f"its rows of {quote(text)} were left out, since import and export are the whole flow" for text in parts]
    is_read = [own.is_electricity and text not in parts for text, own in zip(texts, said, strict=True)]
    return [own if is_kept else Said(is_active=False) for own, is_kept in zip(said, is_read, strict=True)], notes


def _check_totals(said: dict[Said, str], given: Conventions) -> None:
    for own, text in said.items():
        if own.is_running_total and given.readings != "running-total":
            raise Unclear(f"{quote(text)} is a running total; {totals.ADVICE}")


def read_measures(layout: Layout, descriptions: Column, screen: Screen) -> Measures:
    by_cell, notes = _said_by_rows(descriptions, screen)
    examples = dict(zip(by_cell, descriptions.texts, strict=True))
    by_heading = {heading: said_by(heading) for heading in layout.value_headings}
    active_cells, given = {said: text for said, text in examples.items() if said.is_active}, layout.conventions
    columns = {said: heading for heading, said in by_heading.items()}
    for stated in (active_cells, columns):
        _check_totals(stated, given)
        _check_option("--quantity", {said.quantity: text for said, text in stated.items()}, given.quantity)
        _check_option("--positive", {said.positive: text for said, text in stated.items()}, given.positive)
    positive = given.positive
    if layout.is_portals_own and positive == "import":
        notes.append("the portal's own layout is export-positive, but it was read as import-positive, as you asked")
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
            screen.reject(is_silent[kinds], _unlike_the_others(what))
    if problems:
        raise Unclear(problems)
    screen.leave_out(np.array([not said.is_active for said in examples])[kinds])
    has_channels = len({said.positive for said in active} - {None}) > 1
    return Measures(kinds, grid, has_channels, any(map(hints_at_a_total, by_heading)), notes)


def _unlike_the_others(what: str) -> Callable[[int], str]:
    return lambda _: f"unlike other rows, does not say {what}"


def _check_option(option: str, stated: dict[T | None, str], given: T | None) -> None:
    """An option cannot contradict what holds throughout the file. Otherwise it is for where the file is silent."""
    if len(stated) == 1:
        [(value, text)] = stated.items()
        agree(option, text, value, given)

"""What each value measures, and which way: from its heading, its row's description and the uploader."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from flexledger.core.columns import Column, Indexes
from flexledger.core.errors import Problem, Unclear, quote
from flexledger.core.power import Quantity
from flexledger.metering.files.headings import Said, agree, not_active, said_by_cell, said_by_heading
from flexledger.metering.files.layout import Layout
from flexledger.metering.submission import Mask

T = TypeVar("T")


@dataclass(frozen=True)
class Measures:
    kinds: Indexes
    """For each row. Rows whose descriptions mean the same are of one kind."""
    grid: list[list[Said]]
    """For each kind and value column."""
    has_channels: bool
    """Whether import and export are given apart, to be netted."""
    notes: list[str]

    @property
    def only_quantity(self) -> Quantity | None:
        found = {said.quantity for row in self.grid for said in row if said.is_active}
        return found.pop() if len(found) == 1 else None

    def is_active(self) -> Mask:
        """For each row."""
        active: Mask = np.array([row[0].is_active for row in self.grid])[self.kinds]
        return active

    def is_export(self) -> Mask:
        """For each value."""
        return np.array([[said.positive == "export" for said in row] for row in self.grid])[self.kinds].ravel()

    def watts_each(self, minutes: np.ndarray) -> np.ndarray:
        """For each value, the watts of export that 1 stands for."""

        def lasting(length: int) -> np.ndarray:
            grid = [[_watts_each(said, length) for said in row] for row in self.grid]
            return np.array(grid, dtype=np.int32)[self.kinds].ravel()

        return np.where(minutes == 1, lasting(1), lasting(30))


def _watts_each(said: Said, minutes: int) -> int:
    return (said.quantity.watts_each(minutes) if said.quantity else 0) * (-1 if said.positive == "import" else 1)


def read_measures(layout: Layout, descriptions: Column) -> Measures:
    by_cell = [said_by_cell(text) for text in descriptions.texts]
    examples = dict(zip(by_cell, descriptions.texts, strict=True))
    by_heading = {heading: said_by_heading(heading) for heading in layout.value_headings}
    if not any(said.is_active for said in examples):
        raise not_active(descriptions.texts[0])
    notes = [
        f"its rows of reactive or apparent power, such as {quote(text)}, were left out"
        for said, text in examples.items()
        if not said.is_active
    ]
    sources = [(text, said) for said, text in examples.items() if said.is_active] + list(by_heading.items())
    given = layout.conventions
    quantity = _for_the_rest("--quantity", {said.quantity: text for text, said in sources}, given.quantity)
    positive = _for_the_rest("--positive", {said.positive: text for text, said in sources}, given.positive)
    if layout.is_portals_own and given.positive == "import":
        notes.append("the portal's own layout is export-positive, but it was read as import-positive, as you asked")
    positive = positive or ("export" if layout.is_portals_own else None)

    def combined(cell: Said, heading: str) -> Said:
        column, named = by_heading[heading], f"the heading {quote(heading)}"
        return Said(
            agree(named, examples[cell], cell.quantity, column.quantity) or quantity,
            agree(named, examples[cell], cell.positive, column.positive) or positive,
            cell.is_active,
        )

    grid = [[combined(cell, heading) for heading in layout.value_headings] for cell in examples]
    active = {said for row in grid for said in row if said.is_active}
    unknowns = {
        "its unit of measure; give --quantity kw|mw|kwh|mwh": any(not said.quantity for said in active),
        "whether import or export is positive; give --positive import|export": any(not s.positive for s in active),
    }
    if problems := [Problem("", f"does not say {what}") for what, is_unknown in unknowns.items() if is_unknown]:
        raise Unclear(problems)
    kind_of = {said: kind for kind, said in enumerate(examples)}
    kinds = np.array([kind_of[said] for said in by_cell], dtype=np.int32)[descriptions.codes]
    return Measures(kinds, grid, len({said.positive for said in active}) > 1, notes)


def _for_the_rest(option: str, stated: dict[T | None, str], given: T | None) -> T | None:
    """If the file says one thing, that holds throughout. If it says several, the option is for where it is silent."""
    said = [(text, value) for value, text in stated.items() if value]
    return agree(option, *said[0], given) if len(said) == 1 else given

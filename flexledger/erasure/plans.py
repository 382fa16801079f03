"""What erasing one record's details would do."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from django.db.models import Model, QuerySet

from flexledger.core.errors import Problem

ERASED = "(erased)"

Blank = tuple[Model, dict[str, object]]
"""A row, and the new values of its fields that are not yet erased."""


@dataclass
class Plan:
    provider_id: int | None
    """Whose uploads, answers and queries may quote the details."""
    objections: list[Problem] = field(default_factory=list)
    blanks: list[Blank] = field(default_factory=list)
    deletions: list[QuerySet[Any]] = field(default_factory=list)
    terms: set[str] = field(default_factory=set)
    """The texts that identify the person, which are looked for elsewhere."""
    messages: set[str] = field(default_factory=set)
    """Texts that are looked for only as whole values of kept answers, since other people may use the same words."""
    has_meter_points: bool = False
    stays: list[str] = field(default_factory=list)

    def refuse(self, rule: str, cause: str) -> None:
        self.objections.append(Problem("", cause, rule))

    def blank(self, row: Model, *, quoted: bool = True, **values: object) -> None:
        """A field that is already empty is left so. If `quoted`, the old values are looked for elsewhere too."""
        old = {name: getattr(row, name) for name in values}
        if changes := {name: new for name, new in values.items() if old[name] not in (new, "", None)}:
            self.blanks.append((row, changes))
            self.terms |= {str(old[name]) for name in changes if quoted}

    def delete(self, rows: QuerySet[Any]) -> None:
        if rows.exists():
            self.deletions.append(rows)

    @property
    def is_empty(self) -> bool:
        return not (self.blanks or self.deletions)


@dataclass(frozen=True)
class Subject:
    """A kind of record that has a person's details. Its name is stored in the log, so must not change."""

    name: str
    model: type[Model]
    plan: Callable[[Any, datetime], Plan]
    searched: tuple[str, ...]
    """The fields by which one is found."""

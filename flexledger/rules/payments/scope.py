"""The time that a month's settlement covers, which is not the calendar month under every scheme."""

from dataclasses import dataclass
from datetime import datetime

from flexledger.core.calendar import from_minute


@dataclass(frozen=True)
class Stretch:
    """A span of minutes that, like a `Month`, also gives its ends as instants for queries."""

    start: int
    end: int

    @property
    def starts_at(self) -> datetime:
        return from_minute(self.start)

    @property
    def ends_at(self) -> datetime:
        return from_minute(self.end)


@dataclass(frozen=True)
class Scope:
    paid: Stretch
    """The month pays for the availability inside this, and for the utilisations that start in it."""
    needed: Stretch
    """The same, with the earlier time whose utilisations may bear on the payment."""

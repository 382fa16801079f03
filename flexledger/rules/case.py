"""A settlement case: everything that decides what one award is paid for one month.

Times are minutes as `core.calendar` counts them.
"""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from flexledger.core.calendar import MINUTES_PER_DAY, Month
from flexledger.core.series import Series

MAX_UNITS_IN_GROUP = 1_000
MAX_UTILISATION_MINUTES = 31 * MINUTES_PER_DAY

Parameters = Mapping[str, str | int | bool]
"""All of a scheme's parameters, as a case file spells them."""


class Window(Struct, frozen=True):
    """Accepted availability."""

    start: int
    end: int
    capacity_w: int
    price_e4: int


class Notice(Struct, frozen=True):
    """A notice of unavailability."""

    start: int
    end: int
    remaining_w: int | None = None
    excuses: bool = True
    """Whether it also lowers what was instructed, under a scheme in which a notice can."""


class Utilisation(Struct, frozen=True):
    """A dispatched period: what the trade calls an event."""

    start: int
    end: int
    dispatched_w: int
    price_e4: int
    unpaid_w: int = 0
    """Under a scheme with set-points, the size of the part that is owed for nothing."""
    set_point_w: int | None = None
    """The most that it may export. Less `dispatched_w`, it is the output on which the period was cleared."""


class Terms(Struct, frozen=True):
    """What was agreed and what was called for. Windows do not overlap each other, and nor do utilisations."""

    scheme: str
    parameters: Parameters
    windows: Sequence[Window] = ()
    notices: Sequence[Notice] = ()
    utilisations: Sequence[Utilisation] = ()


class UnitPower(Struct, frozen=True):
    ref: str
    baseline: Series
    metered: Series


class Case(Struct, frozen=True):
    month: Month
    terms: Terms
    units: Sequence[UnitPower]

    def payable(self) -> list[Utilisation]:
        """The utilisations that start in the calendar month, in order. `Scheme.assessed` may choose otherwise."""
        start, end = self.month.start, self.month.end
        return sorted((u for u in self.terms.utilisations if start <= u.start < end), key=lambda u: u.start)

    def utilisation_at(self, start: int) -> Utilisation:
        return next(u for u in self.terms.utilisations if u.start == start)

"""A settlement case: everything that decides what one award is paid for one month.

Times are minutes as `core.calendar` counts them.
"""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from flexledger.core.calendar import MINUTES_PER_DAY, Month
from flexledger.core.series import Series
from flexledger.core.values import Minute, Price, UnsignedWatts, Watts

MAX_UNITS_IN_GROUP = 1_000
MAX_UTILISATION_MINUTES = 31 * MINUTES_PER_DAY
SILENT_REVIEW_PERCENT = 20

Parameters = Mapping[str, str | int | bool]
"""All of a scheme's parameters, as a case file spells them."""


class Window(Struct, frozen=True):
    """Accepted availability."""

    start: int
    end: int
    capacity_w: int
    price_e4: int
    members_w: int | None = None
    """In a case: what the group's assets could give, where that was less than was sold."""

    @property
    def paid_w(self) -> int:
        return self.capacity_w if self.members_w is None else min(self.capacity_w, self.members_w)


class Notice(Struct, frozen=True):
    """A notice of unavailability."""

    start: Minute
    end: Minute
    remaining_w: Watts | None = None
    excuses: bool = True
    """Whether it also lowers what was instructed, under a scheme in which a notice can."""


class Utilisation(Struct, frozen=True):
    """A dispatched period: what the trade calls an event."""

    start: Minute
    end: Minute
    dispatched_w: Watts
    price_e4: Price
    unpaid_w: UnsignedWatts = 0
    """Under a scheme with set-points, the size of the part that is owed for nothing."""
    set_point_w: Watts | None = None
    """The most that it may export. Less `dispatched_w`, it is the output on which the period was cleared."""


class Terms(Struct, frozen=True):
    """What was agreed and what was called for. Windows do not overlap each other, and nor do utilisations."""

    scheme: str
    parameters: Parameters
    windows: Sequence[Window] = ()
    notices: Sequence[Notice] = ()
    utilisations: Sequence[Utilisation] = ()


class Silence(Struct, frozen=True, omit_defaults=True):
    """A time for which some of a unit's assets sent nothing, while others reported. The log stores this."""

    start: int
    end: int
    assets: int
    capacity_w: int
    unit_capacity_w: int
    baseline_w: int | None = None
    """Their own part of the baseline, if that is a sum over assets. Otherwise their share goes by capacity."""


class Substitutes(Struct, frozen=True):
    """What stands in for a unit's missing readings. `rules.substitutes` applies it."""

    readings: Series = Series()
    """Real ones. During a silence they are the sums of the assets that reported."""
    silences: Sequence[Silence] = ()
    estimates: Series = Series()

    @property
    def is_empty(self) -> bool:
        return not (self.readings.runs or self.silences or self.estimates.runs)


class UnitPower(Struct, frozen=True):
    ref: str
    baseline: Series
    metered: Series
    """With its substitutes already in place."""
    substitutes: Substitutes = Substitutes()


class Case(Struct, frozen=True):
    month: Month
    terms: Terms
    units: Sequence[UnitPower]
    silent_review_percent: int = SILENT_REVIEW_PERCENT

    def payable(self) -> list[Utilisation]:
        """The utilisations that start in the calendar month, in order. `Scheme.assessed` may choose otherwise."""
        start, end = self.month.start, self.month.end
        return sorted((u for u in self.terms.utilisations if start <= u.start < end), key=lambda u: u.start)

    def utilisation_at(self, start: int) -> Utilisation:
        return next(u for u in self.terms.utilisations if u.start == start)

"""A baseline case: everything that decides one unit's baseline over one span.

Times are minutes as `core.calendar` counts them. Power is whole watts, export positive, unless its name says import.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Annotated

from msgspec import Struct

from flexledger.core.calendar import MINUTES_PER_DAY, Span
from flexledger.core.errors import Problem
from flexledger.core.power import MAX_WATTS, format_mw
from flexledger.core.series import Series
from flexledger.core.values import whole
from flexledger.core.working_days import ENGLAND_AND_WALES, Holidays
from flexledger.rules.assets import AT_ASSET, AT_CONNECTION
from flexledger.rules.payments.case import Parameters

BY_ASSET = "by-asset"
"""In place of a method: the sum of the methods that each asset names."""

SUMMER, WINTER = SEASONS = ("summer", "winter")
ALL_DAYS, WORKING_DAYS, NON_WORKING_DAYS = DAY_TYPES = ("all", "working", "non-working")

HALF_HOUR = 30
HALF_HOURS_PER_DAY = MINUTES_PER_DAY // HALF_HOUR

MAX_DAYS = 731
MAX_ASSETS = 500_000
MAX_MEMBERSHIP_CHANGES = 1_000

SILENT_PERCENT = 5

NO_SERIES = Series()

WattHours = Annotated[int, whole(0, MAX_WATTS)]


class Asset(Struct, frozen=True):
    """An asset, or `count` that are alike. Each method reads only the fields that it needs."""

    ref: str = ""
    methods: tuple[str, ...] = ()
    """Under `by-asset`, the methods whose sum is this asset's baseline."""
    technology: str | None = None
    metering: str | None = None
    capacity_w: int | None = None
    property: str = ""
    """Assets that give the same label share one site demand. With none, each is a property by itself."""
    count: int = 1
    history: Series | None = None
    """Of all `count` together."""
    start: int | None = None
    end: int | None = None
    """When it is in the unit. `None` is no bound."""
    left_out: str = ""
    """Why it counts for nothing, if the operator has so decided."""


class PlanningValue(Struct, frozen=True):
    """What one asset is taken to import. Both dates are included, and `None` is no bound."""

    metering: str
    season: str
    import_w: int
    first_date: date | None = None
    last_date: date | None = None


NGED_PLANNING_VALUES = (
    PlanningValue(AT_CONNECTION, WINTER, 2_223),
    PlanningValue(AT_CONNECTION, SUMMER, 1_502),
    PlanningValue(AT_ASSET, WINTER, 1_441),
    PlanningValue(AT_ASSET, SUMMER, 932),
)
"""Table 2 of NGED's Appendix 1."""


class ReferenceProfile(Struct, frozen=True):
    """One asset's power in each of the 48 half hours of the London clock. Dates are as for `PlanningValue`."""

    technology: str
    watts: tuple[int, ...]
    first_date: date | None = None
    last_date: date | None = None
    days: str = ALL_DAYS


class Nomination(Struct, frozen=True):
    """The provider's own baseline from `start` to `end`: exactly one of a value, a series and a weekly template."""

    start: int
    end: int
    value_w: int | None = None
    series: Series | None = None
    template: tuple[int | None, ...] | None = None
    """The 336 half hours of the London week, from Monday 00:00."""
    submitted_at: int | None = None
    due_at: int | None = None
    """The first minute that is too late."""


class ServiceWindows(Struct, frozen=True):
    first_date: date
    last_date: date
    days: tuple[str, ...]
    start: int
    """Minutes after midnight by the London clock, as is `end`. An earlier end is on the next day."""
    end: int
    includes_bank_holidays: bool = True


class Battery(Struct, frozen=True):
    """As stated for the moment of the instruction."""

    charge_wh: WattHours
    capacity_wh: WattHours

    def problems(self) -> Iterator[Problem]:
        if self.charge_wh > self.capacity_wh:
            yield Problem("charge_mwh", f"is more than the capacity, {format_mw(self.capacity_wh)} MWh")


class BaselineCase(Struct, frozen=True):
    method: str
    start: int
    end: int
    parameters: Parameters = {}
    """Any that are absent have their defaults."""
    history: Series = NO_SERIES
    events: Sequence[Span] = ()
    """When the unit was or will be dispatched."""
    assets: Sequence[Asset] = ()
    direction: str | None = None
    region: str = ENGLAND_AND_WALES
    """Whose bank holidays apply."""
    as_of: date | None = None
    windows: ServiceWindows | None = None
    planning_values: Sequence[PlanningValue] = NGED_PLANNING_VALUES
    profiles: Sequence[ReferenceProfile] = ()
    nominations: Sequence[Nomination] = ()
    """In order of arrival."""
    instructed_at: int | None = None
    shape: Series | None = None
    """What the weather or a power curve would lead one to expect. Only its proportions matter."""
    battery: Battery | None = None
    silent_percent: int = SILENT_PERCENT
    """The most capacity that may be silent where the assets' own histories are added up."""
    added_holidays: tuple[date, ...] = ()
    cancelled_holidays: tuple[date, ...] = ()

    @property
    def holidays(self) -> Holidays:
        return Holidays(self.region, self.added_holidays, self.cancelled_holidays)

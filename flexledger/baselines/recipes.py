"""How a baseline was calculated, and what came of it. The log stores these, so fields may only be added."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import Self

import numpy as np
from msgspec import Struct

from flexledger.core.calendar import from_minute, to_minute
from flexledger.core.packing import pack, unpack
from flexledger.core.power import format_kw
from flexledger.core.series import Run, Series
from flexledger.rules.members import Share


class BaselineRun(Struct, frozen=True):
    starts_at: datetime
    minutes: int
    watts: list[int]


def as_runs(series: Series) -> list[BaselineRun]:
    return [BaselineRun(from_minute(r.start), r.minutes, r.watts.tolist()) for r in series.without_gaps().runs]


def as_series(runs: Iterable[BaselineRun]) -> Series:
    return Series(Run.of(to_minute(run.starts_at), run.minutes, run.watts) for run in runs)


class Roster(Struct, frozen=True):
    """Assets with the same methods. Their versions' ids are packed, since a unit may have thousands, every day."""

    methods: tuple[str, ...]
    count: int
    packed: bytes

    @classmethod
    def of(cls, methods: tuple[str, ...], version_ids: Iterable[int]) -> Self:
        ids = np.array(sorted(version_ids), dtype=np.int64)
        return cls(methods, len(ids), pack(ids))

    def ids(self) -> list[int]:
        version_ids: list[int] = unpack(self.packed).tolist()
        return version_ids


class ServiceWindow(Struct, frozen=True):
    """Both dates are included, and times are minutes by the London clock."""

    first: date
    last: date
    days: tuple[str, ...]
    start: int
    end: int
    bank_holidays: bool


class Recipe(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A baseline case, with records' ids in place of its series. Times are minutes, as `core.calendar` counts them."""

    start: int
    end: int
    award_id: int
    method: str
    direction: str
    holidays: str
    parameters: dict[str, str | int | bool] = {}
    assets: tuple[Roster, ...] = ()
    profile_ids: tuple[int, ...] = ()
    nomination_id: int | None = None
    history: tuple[int, int] | None = None
    members_until: int | None = None
    """The unit's assets last changed here. Before it, its history is the sum of its present assets' readings."""
    silent_percent: int | None = None
    """If its assets send their own readings: the most capacity that may be silent where their sum fills a gap."""
    events: tuple[tuple[int, int], ...] = ()
    as_of: date | None = None
    window: ServiceWindow | None = None
    instructed: int | None = None
    added_holidays: tuple[date, ...] = ()
    cancelled_holidays: tuple[date, ...] = ()
    nominated_share: tuple[int, int] | None = None
    """If assets have left since the nomination: the capacity that is left, and that which it was made for."""
    history_shares: tuple[Share, ...] = ()
    """If the unit is metered only as a whole: the parts of its readings whose assets have not left."""

    @property
    def leavers_note(self) -> str:
        if self.nominated_share:
            kept, whole = map(format_kw, self.nominated_share)
            return f"Assets have left since the nomination, so it counts for {kept} of the {whole} kW that it was for."
        return "The share of assets that have left is taken off the unit's history." if self.history_shares else ""

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for roster in self.assets for method in roster.methods)) or [self.method]


class Part(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One case, and what it used."""

    recipe: Recipe
    readings_position: int = 0
    corrections_position: int = 0
    """After this position in the provider's chain, a reading counts only if it filled a gap."""
    days_used: list[date] = []
    days_left_out: dict[date, str] = {}
    code: str = ""
    cause: str = ""
    """Why there is no value, if there is none."""

    def touches(self, spans: Iterable[tuple[int, int]]) -> bool:
        return any(start < self.recipe.end and self.recipe.start < end for start, end in spans)


class Nominated(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A value, a series or a weekly template; or else the shape or battery of an enhanced `last-observation`."""

    watts: int | None = None
    series: list[BaselineRun] = []
    template: list[int | None] = []
    """The 336 half hours of the London week."""
    shape: list[BaselineRun] = []
    battery_wh: tuple[int, int] | None = None
    """Its charge and its capacity."""

    @property
    def is_forecast(self) -> bool:
        return bool(self.shape or self.battery_wh)

    @property
    def form(self) -> str:
        if self.is_forecast:
            return "shape" if self.shape else "battery"
        return "series" if self.series else "template" if self.template else "value"

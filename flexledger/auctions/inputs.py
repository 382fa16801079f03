"""What staff and providers ask for. Each draft has a `place`, such as its row, by which a refusal names it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, NamedTuple

from flexledger.core import typed
from flexledger.core.errors import quote
from flexledger.core.inputs import Format
from flexledger.core.numbers import format_scaled, parse_scaled
from flexledger.core.power import format_kw, parse_watts
from flexledger.core.values import Capacity, Minute, Price, Ref
from flexledger.eventlog.drafts import Draft
from flexledger.rules.requirements import Clock, ClockEnd, Days

MAX_BIDS_AT_ONCE = 4_000
"""They are one commit, which must not keep dispatch waiting for the market's lock."""
MAX_NEEDS_AT_ONCE = 100_000


def _parse_need(value: object) -> int:
    if (watts := parse_watts(value, 1_000)) < 0:
        raise ValueError("must not be negative")
    return watts


def _parse_kwh(value: object) -> int:
    if not 0 < (watt_hours := parse_scaled(value, places=3)) < 10**16:
        raise ValueError(f"{quote(value)} is not an energy above zero")
    return watt_hours


NeededPower = Annotated[int, Format(_parse_need, format_kw, typed.kilowatts)]
"""Watts from zero, typed in kW."""
Energy = Annotated[int, Format(_parse_kwh, partial(format_scaled, places=3), typed.kilowatt_hours)]
"""Watt-hours, typed in kWh."""


@dataclass(frozen=True, kw_only=True)
class NeedDraft(Draft):
    zone: Ref
    start: Minute
    end: Minute | None = None
    """The same need in each half hour up to this. `None` is one half hour."""
    power_w: NeededPower
    """Zero takes the need away."""
    ceiling_e4: Price | None = None
    """`None` is the market's default."""


class PriceStep(NamedTuple):
    power_w: Capacity
    """On top of the cheaper steps."""
    price_e4: Price


@dataclass(frozen=True, kw_only=True)
class OfferDraft(Draft):
    start: Minute
    end: Minute | None = None
    """The same steps in each half hour up to this. `None` is one half hour."""
    steps: Sequence[PriceStep]


@dataclass(frozen=True, kw_only=True)
class StandingOfferDraft(Draft):
    start: Clock
    end: ClockEnd | None = None
    steps: Sequence[PriceStep]


@dataclass(frozen=True, kw_only=True)
class GroupDraft(Draft):
    """What a day's bid and a standing bid share."""

    units: Sequence[Ref]
    ref: Ref | None = None
    """A bid replaces the one that has its ref. `None` makes a ref from the units'."""
    zone: Ref | None = None
    """`None` is the units' own."""
    is_divisible: bool = True
    max_wh: Energy | None = None


@dataclass(frozen=True, kw_only=True)
class BidDraft(GroupDraft):
    offers: Sequence[OfferDraft]


@dataclass(frozen=True, kw_only=True)
class StandingBidDraft(GroupDraft):
    offers: Sequence[StandingOfferDraft]
    days: Days | None = None
    """`None` is every day on which the market runs."""

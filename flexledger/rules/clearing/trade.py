"""What clearing is given, and what it gives back."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Literal, get_args

from msgspec import Struct

Pricing = Literal["pay-as-clear", "pay-as-bid", "fixed"]
PRICINGS: tuple[Pricing, ...] = get_args(Pricing)
WhenShort = Literal["dearest", "ceiling"]
WHEN_SHORT: tuple[WhenShort, ...] = get_args(WhenShort)


class ClearingPeriod(Struct, frozen=True, kw_only=True):
    id: str
    minutes: int
    """The total over all its repetitions."""
    minimum_w: int
    target_w: int
    maximum_w: int


class Offer(Struct, frozen=True, kw_only=True):
    """A response, or a long-term award entering the joint utilisation competition. Capacities are whole kW."""

    id: str
    provider: str
    capacity_w: int
    availability_price_e4: int | None
    """`None` in a product that pays for utilisation only."""
    utilisation_price_e4: int
    periods: frozenset[str]
    is_committed: bool = False
    """A long-term award: its availability is already paid for, so it competes on its utilisation price alone."""
    capacity_by_period: dict[str, int] | None = None
    """Replaces `capacity_w` in the periods that it names."""

    def capacity_in(self, period_id: str) -> int:
        return self.capacity_by_period.get(period_id, self.capacity_w) if self.capacity_by_period else self.capacity_w


class Trade(Struct, frozen=True, kw_only=True):
    periods: Sequence[ClearingPeriod]
    """In the order in which they clear."""
    offers: Sequence[Offer]
    """In order of arrival."""
    expected_utilisation: Fraction = Fraction(1)
    pricing: Pricing = "pay-as-clear"
    availability_ceiling_e4: int | None = None
    utilisation_ceiling_e4: int | None = None
    """Under fixed pricing, the two ceilings are the prices paid."""
    maximum_wh: int | None = None
    least_capacity_w: int = 0
    when_short: WhenShort = "dearest"
    """What sets a pay-as-clear price if, in any period, the offers that compete add up to less than the target."""


class Prices(Struct, frozen=True, kw_only=True):
    availability_price_e4: int | None
    utilisation_price_e4: int


class Clearing(Struct, frozen=True, kw_only=True):
    accepted: dict[str, list[str]]
    """Every period's accepted offers, in order of arrival."""
    accepted_w: dict[str, dict[str, int]]
    """By period, then offer, capped at the period's maximum."""
    shortfall_w: dict[str, int]
    clearing_price: Fraction | None
    """In pounds. Only pay-as-clear has one, and only if an offer that is not committed won."""
    set_by: tuple[str, str] | None
    """The offer and the period that set the clearing price. None did, if it is the ceilings'."""
    pays_ceilings: bool
    """The trade was short, and says that its winners are then paid its ceilings."""
    prices: dict[str, Prices]
    """What each winner is paid."""
    cost_pence: int
    """At the prices paid and the expected utilisation."""
    reasons: dict[str, dict[str, str]]
    """By offer, then each period that it offered: a key of `REASONS`."""

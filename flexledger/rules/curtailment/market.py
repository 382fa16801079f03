"""One period of a curtailment market, and its outcome. Watts are physical unless they are called effective."""

from collections.abc import Sequence
from datetime import date
from fractions import Fraction

from msgspec import Struct

from flexledger.core.errors import quote
from flexledger.core.numbers import format_scaled, parse_scaled

NONE, FUNDED_OFFERS, MATCHED_BIDS = APPROACHES = ("none", "funded-offers", "matched-bids")
PRO_RATA, LIFO = ACCESS = ("pro-rata", "lifo")
AS_OFFERED, AS_CLEARED = PRICINGS = ("pay-as-offered", "pay-as-cleared")

_SENSITIVITY_PLACES = 6
FULL_SENSITIVITY = 1_000_000
"""A sensitivity of 1. Watts × `sensitivity_e6` are effective microwatts, in names that end `_uw`."""


def parse_sensitivity(value: object) -> int:
    sensitivity_e6 = parse_scaled(value, places=_SENSITIVITY_PLACES)
    if not 0 < sensitivity_e6 <= FULL_SENSITIVITY:
        raise ValueError(f"{quote(value)} is not a sensitivity above 0 and at most 1")
    return sensitivity_e6


def format_sensitivity(sensitivity_e6: int) -> str:
    return format_scaled(sensitivity_e6, places=_SENSITIVITY_PLACES)


def default_pricing(approach: str) -> str:
    return AS_CLEARED if approach == MATCHED_BIDS else AS_OFFERED


class Participant(Struct, frozen=True, kw_only=True, gc=False):
    id: str
    is_flexible: bool
    output_w: int
    """What it would export if left alone. Only a positive output can be curtailed by default."""
    sensitivity_e6: int
    offer_price_e4: int | None = None
    offer_w: int | None = None
    """By default its positive output. More than that offers turn-up."""
    bid_price_e4: int | None = None
    bid_w: int | None = None
    """By default, and at most, its default curtailment."""
    connected: date | None = None


class Market(Struct, frozen=True, kw_only=True):
    approach: str
    access: str
    relief_w: int
    """Effective."""
    minutes: int
    participants: Sequence[Participant]
    has_cap: bool = False
    pricing: str | None = None
    """`None` is the approach's own."""

    @property
    def pricing_used(self) -> str:
        return self.pricing or default_pricing(self.approach)

    @property
    def relief_uw(self) -> int:
        return self.relief_w * FULL_SENSITIVITY


class Share(Struct, frozen=True, gc=False):
    """One participant's part in the outcome."""

    default_w: int
    """What the default rule alone would have curtailed."""
    obliged_w: int
    """The unpaid curtailment that is left to it."""
    sold_w: int
    """Its paid curtailment."""
    bought_w: int
    """The default curtailment that it escaped."""
    price_e4: int
    """What a physical MWh of `sold_w` is paid; 0 if it sold nothing."""
    payment_pence: int
    charge_pence: int
    charge_weight: int
    cap_pence: int | None

    @property
    def curtailed_w(self) -> int:
        return self.obliged_w + self.sold_w


class Outcome(Struct, frozen=True, kw_only=True):
    clearing_price: Fraction | None
    """Effective £/MWh, or `None` if nothing was traded."""
    unrelieved_w: int
    """Effective."""
    shares: dict[str, Share]

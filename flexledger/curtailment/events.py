from datetime import date, datetime
from typing import Annotated, Any

from msgspec import Struct

from flexledger.core.values import Price, choice, whole
from flexledger.curtailment import values
from flexledger.dispatch.values import listed
from flexledger.eventlog.schema import Event, ProviderEvent, event_type
from flexledger.rules.curtailment.insight import BASES
from flexledger.rules.curtailment.market import (
    ACCESS,
    APPROACHES,
    AS_CLEARED,
    FULL_SENSITIVITY,
    FUNDED_OFFERS,
    PRICINGS,
)


class MarketTerms(Struct, frozen=True, kw_only=True):
    approach: Annotated[str, choice(APPROACHES, "approach")]
    access: Annotated[str, choice(ACCESS, "access rule")]
    pricing: Annotated[str, choice(PRICINGS, "pricing")] | None = None
    has_cap: bool = False
    period_minutes: Annotated[int, listed(*values.PERIOD_MINUTES)] = 15
    least_participants: Annotated[int, whole(*values.LEAST_PARTICIPANTS)] = 1
    change_minutes: Annotated[int, whole(*values.CHANGE_MINUTES)] = 0
    unusual_percent: Annotated[int, whole(*values.UNUSUAL_PERCENT)] = 50
    ceiling_price_e4: Price = 10_000_000
    """Or one offer at any price could be accepted, and charged to the others."""
    penalty_price_e4: Price = 0
    standing_fee_pence: values.UnsignedPence = 0
    trade_fee_pence: values.UnsignedPence = 0

    def highest_offer_e4(self, sensitivity_e6: int) -> int:
        """Where its effective price would be paid to every seller, and no bid limits it, the ceiling is on that."""
        if (self.approach, self.pricing) == (FUNDED_OFFERS, AS_CLEARED):
            return self.ceiling_price_e4 * sensitivity_e6 // FULL_SENSITIVITY
        return self.ceiling_price_e4


@event_type("constraint.set", version=1)
class ConstraintSet(Event, frozen=True, kw_only=True):
    """A new constraint, or the terms of one from now on."""

    constraint_id: int
    ref: str
    name: str
    zone_id: int
    terms: MarketTerms


@event_type("connection.set", version=1)
class ConnectionSet(ProviderEvent, frozen=True, kw_only=True):
    """A unit behind a constraint. It has the id of the award through which it is instructed and paid."""

    connection_id: int
    constraint_id: int
    unit_id: int
    is_flexible: bool
    connected_date: date
    capacity_w: int


@event_type("sensitivity.set", version=1)
class SensitivitySet(ProviderEvent, frozen=True, kw_only=True):
    connection_id: int
    starts_at: datetime
    sensitivity_e6: int


@event_type("order.placed", version=1)
class OrderPlaced(ProviderEvent, frozen=True, kw_only=True):
    """An offer, a bid, both or neither. With no end it is the standing order, which any window overrides."""

    connection_id: int
    starts_at: datetime
    ends_at: datetime | None
    offer_price_e4: int | None
    offer_w: int | None
    bid_price_e4: int | None
    bid_w: int | None
    usual_offer_e4: int | None
    usual_bid_e4: int | None
    is_unusual: bool


SILENT, BEYOND_CAPACITY, IMPOSSIBLE_OUTPUT = "silent", "beyond-capacity", "impossible-output"


class Allotted(Struct, frozen=True, kw_only=True):
    """What one period gave one connection."""

    connection_id: int
    provider_id: int
    instruction_id: int | None
    is_flexible: bool
    sensitivity_e6: int
    output_w: int
    default_w: int
    obliged_w: int
    sold_w: int
    bought_w: int
    uncalled_w: int
    offer_price_e4: int | None
    value_e4: int
    """What a MWh is worth to it: its bid, or else its offer."""
    price_e4: int
    payment_pence: int
    charge_pence: int
    lost_pence: int
    """The worth of its unpaid curtailment."""
    charge_weight: str
    cap_pence: int | None
    alert: str = ""
    """`SILENT` if it was set to zero for want of an output, `BEYOND_CAPACITY` if its output is doubtful, or
    `IMPOSSIBLE_OUTPUT` if its meter's reading took the place of what was posted."""


@event_type("period.cleared", version=1)
class PeriodCleared(Event, frozen=True, kw_only=True):
    """It concerns several providers, so it belongs to none. `case` is what `clear` reproduces it from."""

    period_id: int
    constraint_id: int
    starts_at: datetime
    ends_at: datetime
    relief_w: int
    unrelieved_w: int
    terms: MarketTerms
    is_market: bool
    """If too few took part, the default rule applied alone."""
    clearing_price: str | None
    marginal_bid: str | None
    """Both are effective prices, as exact fractions."""
    saved_watt_minutes: int
    saved_pence: int
    without_output: list[str]
    request_hash: str
    case: dict[str, Any]
    allotted: list[Allotted]


class PeriodCharges(Struct, frozen=True, kw_only=True, omit_defaults=True):
    period_id: int
    outcome: str
    paid_pence: int = 0
    share_pence: int = 0
    raised_export_pence: int = 0
    penalty_pence: int = 0
    fee_pence: int = 0


@event_type("charges.assessed", version=1)
class ChargesAssessed(ProviderEvent, frozen=True, kw_only=True):
    """A connection's month, from every party's payments as they stood at `market_position`."""

    connection_id: int
    month: str
    market_position: int
    periods: list[PeriodCharges]
    amounts: dict[str, int]
    """Pence, by kind of charge."""


@event_type("charges.invoiced", version=1)
class ChargesInvoiced(ProviderEvent, frozen=True, kw_only=True):
    invoice_id: int
    charges_ids: list[int]


@event_type("reinforcement.proposed", version=1)
class ReinforcementProposed(Event, frozen=True, kw_only=True):
    """It replaces any earlier one for the constraint, and its opt-outs."""

    constraint_id: int
    cost_pence: values.UnsignedPence
    years: Annotated[int, whole(*values.ANNUITY_YEARS)]
    rate_percent: values.DiscountRate
    basis: Annotated[str, choice(BASES, "basis")]
    expected_date: date


@event_type("reinforcement.answered", version=1)
class ReinforcementAnswered(ProviderEvent, frozen=True, kw_only=True):
    connection_id: int
    opts_out: bool

"""Constraints, connections, orders, periods and charges in plain words."""

from flexledger.core.calendar import date_text, london_text
from flexledger.core.money import pounds
from flexledger.core.numbers import format_scaled
from flexledger.core.text import count
from flexledger.curtailment import events, models
from flexledger.curtailment.operations.charges import ASSESS
from flexledger.eventlog.history import EVERYONE, POSITION, Kind, Names, gathers, job, tell
from flexledger.eventlog.history.phrases import month, plain, power, price, span, when
from flexledger.eventlog.readmodels import child_id
from flexledger.eventlog.schema import Recorded
from flexledger.registry.history import UNIT, ZONE
from flexledger.settlement.history import INVOICE

CONSTRAINT = Kind("constraint", models.Constraint, "constraint {ref}", ref="{ref}", path="connections/")
CONNECTION = Kind("connection", models.Connection, "connection {award__ref}", ref="{award__ref}", path="connections/")
ORDER = Kind("order", models.Order, path="connections/{connection__award__ref}/orders/")
PERIOD = Kind("constrained-period", models.Period)
ALLOTMENT = Kind(
    "allotment",
    models.Allotment,
    ref="{connection__award__ref}",
    path="connections/{connection__award__ref}/periods/",
    shown_as="connection-period",
    is_bulk=True,
)
CHARGES = Kind("charges", models.Charges, ref="{month}", path="statements/{month}/curtailment/")

gathers(models.Charges, lambda row: CHARGES.where(connection_id=row.connection_id, month=row.month))
job(
    ASSESS,
    "Assess curtailment charges",
    lambda asked, n: f"{n(CONSTRAINT, asked['constraint_id'])}, {month(asked['month'])}",
)


def _is_not_behind(
    record: Recorded[events.ConstraintSet] | Recorded[events.ReinforcementProposed], names: Names
) -> bool:
    """The API shows a constraint only to those behind it. A later connection has an event of its own."""
    assert names.provider_id is not None
    behind = models.Connection.objects.owned_by(names.provider_id).filter(award__recorded_at__lte=record.recorded_at)
    return not behind.filter(constraint_id=record.event.constraint_id).exists()


def _order(event: events.OrderPlaced, names: Names) -> str:
    sides = [
        f"{side}{f' of {power(watts)}' if watts else ''} at {price(price_e4)}"
        for side, watts, price_e4 in (
            ("an offer", event.offer_w, event.offer_price_e4),
            ("a bid", event.bid_w, event.bid_price_e4),
        )
        if price_e4 is not None
    ]
    placed = " and ".join(sides) or "an order with no offer or bid"
    return f"Placed {placed} for {names(CONNECTION, event.connection_id)} {span(event.starts_at, event.ends_at)}"


def _silent(allotted: list[events.Allotted]) -> str:
    number = sum(each.alert == events.SILENT for each in allotted)
    return when(number, f", and set {count(number, 'silent connection')} to zero")


def _cleared(event: events.PeriodCleared, names: Names) -> str:
    period = f"Cleared {names(CONSTRAINT, event.constraint_id)} {span(event.starts_at, event.ends_at)}"
    if names.provider_id is None:
        unmet = when(event.unrelieved_w, f", of which {power(event.unrelieved_w)} was not found")
        return f"{period}, for {power(event.relief_w)} of relief{unmet}{_silent(event.allotted)}"
    own = [each for each in event.allotted if each.provider_id == names.provider_id]
    cut_w = sum(each.obliged_w + each.sold_w for each in own)
    return f"{period}, curtailing your connections by {power(cut_w)}{_silent(own)}"


tell(
    events.ConstraintSet,
    lambda e, n: (
        f"Set the terms of constraint {e.ref} ({e.name}) in {n(ZONE, e.zone_id)}: {plain(e.terms.approach)},"
        f" in {e.terms.period_minutes}-minute periods"
    ),
    {CONSTRAINT: "constraint_id"},
    to=lambda record: [EVERYONE],
    unless=_is_not_behind,
)
tell(
    events.ConnectionSet,
    lambda e, n: (
        f"Put {n(UNIT, e.unit_id)} behind {n(CONSTRAINT, e.constraint_id)}"
        f" as a {'flexible' if e.is_flexible else 'firm'}"
        f" connection of {power(e.capacity_w)}, connected on {date_text(e.connected_date)}"
    ),
    {CONNECTION: "connection_id", CONSTRAINT: "constraint_id", UNIT: "unit_id"},
)
tell(
    events.SensitivitySet,
    lambda e, n: (
        f"Set the sensitivity of {n(CONNECTION, e.connection_id)} to {format_scaled(e.sensitivity_e6, places=6)}"
        f" from {london_text(e.starts_at)}"
    ),
    {CONNECTION: "connection_id"},
)
tell(
    events.OrderPlaced,
    _order,
    {ORDER: POSITION, CONNECTION: "connection_id"},
    note=lambda e: when(e.is_unusual, "Flagged as far from its usual price"),
)
tell(
    events.PeriodCleared,
    _cleared,
    {
        PERIOD: "period_id",
        CONSTRAINT: "constraint_id",
        ALLOTMENT: lambda e: [child_id(e.period_id, index) for index in range(len(e.allotted))],
    },
    note=lambda e: when(not e.is_market, "Too few took part, so the default rule applied"),
    to=lambda record: sorted({each.provider_id for each in record.event.allotted}),
)
tell(
    events.ChargesAssessed,
    lambda e, n: (
        f"Assessed the charges of {n(CONNECTION, e.connection_id)} for {month(e.month)} at"
        f" {pounds(sum(e.amounts.values()))} before VAT, over {count(len(e.periods), 'period')}"
    ),
    {CHARGES: POSITION, CONNECTION: "connection_id"},
)
tell(
    events.ChargesInvoiced,
    lambda e, n: f"Put curtailment charges on {n(INVOICE, e.invoice_id)}",
    {CHARGES: "charges_ids", INVOICE: "invoice_id"},
)
tell(
    events.ReinforcementProposed,
    lambda e, n: (
        f"Proposed to reinforce {n(CONSTRAINT, e.constraint_id)} by {date_text(e.expected_date)},"
        f" at a cost of {pounds(e.cost_pence)}"
    ),
    {CONSTRAINT: "constraint_id"},
    to=lambda record: [EVERYONE],
    unless=_is_not_behind,
)
tell(
    events.ReinforcementAnswered,
    lambda e, n: f"Opted {n(CONNECTION, e.connection_id)} {'out of' if e.opts_out else 'into'} the reinforcement",
    {CONNECTION: "connection_id"},
)

"""Figures that staff are allowed to enter, but that are more often a slip. One that is unchanged is not questioned."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from flexledger.core.calendar import date_text, london_date, london_text
from flexledger.core.errors import Problem
from flexledger.core.money import PRICE_PLACES, pounds, price_text
from flexledger.core.power import WATTS_PER_MW, format_mw
from flexledger.curtailment.events import MarketTerms, ReinforcementProposed
from flexledger.metering.capacity import MOST_TIMES_CAPACITY, unit_limits
from flexledger.registry.models import Unit, Zone

_YEAR = timedelta(days=366)

USUAL_CEILINGS_E4 = (10 * 10**PRICE_PLACES, 10_000 * 10**PRICE_PLACES)
USUAL_FEES_PENCE = {"standing_fee_pence": 1_000_00, "trade_fee_pence": 100_00}
USUAL_COSTS_PENCE = (1_000_00, 100_000_000_00)
USUAL_YEARS_TO_REINFORCE = 20
USUAL_CAPACITY_W = 100 * WATTS_PER_MW
"""For a unit with no assets to judge it by."""
LEAST_PARTS_OF_ASSETS = 10
"""An export limit can be well under what is installed, but seldom under one part in this many."""
EARLIEST_USUAL_DATE = date(1950, 1, 1)


def _outside(place: str, text: str, value: int, least: int, most: int) -> Iterator[Problem]:
    if not least <= value <= most:
        yield Problem(place, f"{text} is unusually {'low' if value < least else 'high'}", "unlikely-amount")


def in_terms(terms: MarketTerms, old: MarketTerms | None) -> list[Problem]:
    before = list(_in_terms(old)) if old else []
    return [doubt for doubt in _in_terms(terms) if doubt not in before]


def _in_terms(terms: MarketTerms) -> Iterator[Problem]:
    ceiling, penalty = (f"£{price_text(e4)}/MWh" for e4 in (terms.ceiling_price_e4, terms.penalty_price_e4))
    yield from _outside("ceiling_price_e4", f"a highest offer of {ceiling}", terms.ceiling_price_e4, *USUAL_CEILINGS_E4)
    if terms.penalty_price_e4 > terms.ceiling_price_e4:
        cause = f"a penalty of {penalty} is above the highest offer, {ceiling}"
        yield Problem("penalty_price_e4", cause, "unlikely-amount")
    for name, most in USUAL_FEES_PENCE.items():
        yield from _outside(name, f"a fee of {pounds(pence := getattr(terms, name))}", pence, 0, most)


def in_zone(unit: Unit, zone: Zone) -> Iterator[Problem]:
    """It is not impossible, since a low-voltage zone lies inside a high-voltage one."""
    if unit.zone_id != zone.id:
        cause = f"unit {unit.ref} is in zone {unit.zone.ref}, but the constraint is in {zone.ref}"
        yield Problem("unit", cause, "other-zone")


def in_capacity(unit: Unit, capacity_w: int, now: datetime) -> Iterator[Problem]:
    limits, given = unit_limits([unit.id], [now]).get(unit.id), f"a capacity of {format_mw(capacity_w)} MW"
    if limits is None:
        if capacity_w > USUAL_CAPACITY_W:
            yield Problem("capacity_w", f"{given} is unusually large", "unlikely-capacity")
    elif not limits.capacity_w // LEAST_PARTS_OF_ASSETS <= capacity_w <= MOST_TIMES_CAPACITY * limits.capacity_w:
        cause = f"{given} is far from the {format_mw(limits.capacity_w)} MW of {unit.ref}'s assets"
        yield Problem("capacity_w", cause, "unlikely-capacity")


def in_connected_date(connected_date: date, now: datetime) -> Iterator[Problem]:
    if not EARLIEST_USUAL_DATE <= connected_date <= london_date(now):
        when = "unusually long ago" if connected_date < EARLIEST_USUAL_DATE else "in the future"
        cause = f"{date_text(connected_date)} is {when}, and sets its place under last in, first off"
        yield Problem("connected_date", cause, "unlikely-date")


def in_time(place: str, at: datetime, now: datetime) -> Iterator[Problem]:
    if at > now + _YEAR:
        yield Problem(place, f"{london_text(at)} is more than a year ahead", "unlikely-date")


def in_reinforcement(proposal: ReinforcementProposed, now: datetime) -> Iterator[Problem]:
    cost_pence, ready_date = proposal.cost_pence, proposal.expected_date
    yield from _outside("cost_pence", f"a cost of {pounds(cost_pence)}", cost_pence, *USUAL_COSTS_PENCE)
    if ready_date > london_date(now) + USUAL_YEARS_TO_REINFORCE * _YEAR:
        cause = f"{date_text(ready_date)} is more than {USUAL_YEARS_TO_REINFORCE} years ahead"
        yield Problem("expected_date", cause, "unlikely-date")

"""An export constraint: a wind farm and a hydro scheme pay a landfill gas site to turn down in their place."""

from datetime import date, datetime, timedelta

from flexledger.core.calendar import london_at, to_minute
from flexledger.core.money import parse_price
from flexledger.curtailment.events import MarketTerms
from flexledger.curtailment.models import Constraint
from flexledger.curtailment.operations import network, orders, periods
from flexledger.demo import cast, control, meters
from flexledger.demo.logins import desk_of, staff
from flexledger.demo.script import Script
from flexledger.registry.models import Zone
from flexledger.rules.curtailment.market import AS_OFFERED, FUNDED_OFFERS, PRO_RATA

_REF = "MOOR-EXPORT"
_CONNECTIONS = [
    # Site, ref, whether it is flexible, when it was connected, sensitivity, offer price.
    ("High Moor wind farm", "MOOR-WIND", True, date(2021, 6, 14), 950_000, "118"),
    ("Weir hydro", "MOOR-HYDRO", True, date(2019, 3, 4), 800_000, "84"),
    ("Moor landfill gas", "MOOR-LANDFILL", False, date(2012, 9, 17), 900_000, "46"),
]
_RELIEF_KW = (900, 1_700, 2_600, 1_300)
"""For each half hour of a windy night."""


def set_up(*, now: datetime) -> None:
    by, zone = staff("Market"), Zone.objects.get(ref="MOOR")
    terms = MarketTerms(approach=FUNDED_OFFERS, access=PRO_RATA, pricing=AS_OFFERED, period_minutes=30)
    constraint = network.set_constraint(ref=_REF, name="Moor export limit", zone=zone, terms=terms, by=by, now=now)
    for name, ref, is_flexible, connected_date, sensitivity_e6, price in _CONNECTIONS:
        new = network.NewConnection(
            unit=cast.unit_of(name),
            ref=ref,
            is_flexible=is_flexible,
            connected_date=connected_date,
            capacity_w=cast.SITES[name].capacity_kw * 1_000,
            sensitivity_e6=sensitivity_e6,
            baseline_method="last-observation",
        )
        connection = network.connect(constraint=constraint, new=new, by=by, now=now)
        order = orders.NewOrder(offer_price_e4=parse_price(price))
        orders.place_order(connection=connection, order=order, by=desk_of(connection.provider_id), now=now)


def _clear(*, relief_kw: int, now: datetime) -> None:
    constraint, by = Constraint.objects.get(ref=_REF), staff("Control")
    periods.clear_period(
        constraint=constraint, relief_w=relief_kw * 1_000, start=to_minute(now), outputs={}, by=by, now=now
    )
    control.answer(now=now)


def write(script: Script, *, first_date: date) -> None:
    for day in script.days():
        if day >= first_date and (day.day == 9 or day == script.today - timedelta(days=1)):
            starts_at = london_at(day, 3 * 60)
            for number, relief_kw in enumerate(_RELIEF_KW):
                period_at = starts_at + timedelta(minutes=30 * number)
                script.at(period_at, meters.send, only=[name for name, *_ in _CONNECTIONS])
                script.at(period_at, _clear, relief_kw=relief_kw + 20 * day.month)
            script.at(starts_at + timedelta(minutes=30 * len(_RELIEF_KW)), control.stop_ended)

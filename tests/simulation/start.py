"""The market from which every seed starts, at 09:00 on 1 April 2026. It is made once, and put back for each."""

from types import SimpleNamespace
from unittest.mock import patch

from django.core.cache import cache
from django.db import transaction
from django.utils import timezone

from flexledger.curtailment.models import Constraint
from flexledger.eventlog import triggers
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import ParameterChange
from tests import market, rows, tampering
from tests.billing import OPERATOR
from tests.gateway import SUPPLIER, Gateway, asset, london, superuser
from tests.live import operator_of

OPENS_AT = london("2026-04-01 09:00")
VAT_PERCENT = {"north": 20, "south": 0}
CONNECTIONS = {"north-solar": "2020-01-01", "south-wind": "2022-01-01"}
FLEET_KW = {"large": 600, "medium": 400, "small": 150, "smaller": 75, "least": 25}
"""Each provider has a unit of these assets, which send their own readings."""

_made = []


def _fleet(gateway, api):
    first, gateway.meter_points = gateway.meter_points + 1, gateway.meter_points + len(FLEET_KW)
    members = [asset(ref, number, capacity_kw=kw) for number, (ref, kw) in enumerate(FLEET_KW.items(), first)]
    api.ok("post", "assets/", members)
    ref = api.ok("post", "units/", {"name": "Fleet", "zone": "DYN", "minutes": 1, "assets": list(FLEET_KW)})["ref"]
    gateway.approve_change(ref)
    return ref


def _make(clock):
    """North takes its signals by webhook. South polls, and has no VAT number. Each has a generator to bid with."""
    gateway = Gateway(clock).set_up()
    staff, apis = gateway.staff, {"north": gateway.provider("north")}
    with patch.dict(SUPPLIER):
        del SUPPLIER["vat_number"]
        apis["south"] = gateway.provider("south")
    gateway.at(OPENS_AT)
    generators = {ref: gateway.unit(api) for ref, api in apis.items()}
    fleets = {ref: _fleet(gateway, api) for ref, api in apis.items()}
    apis["north"].ok("put", "channel/", {"method": "webhook", "url": "https://north.example/signals"})
    staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Set-up")
    cast = SimpleNamespace(apis=apis, generators=generators, fleets=fleets, control=operator_of(staff))
    cast.officer, cast.second = (Actor.staff(superuser(name).pk) for name in ("officer", "second"))
    gateway.beat()
    unconstrained = rows.read()
    units = [{"ref": ref, "provider": ref.split("-")[0], "zone": "SEC", "minutes": 1} for ref in CONNECTIONS]
    market.load({"units": units}, now=timezone.now())
    staff.do(Constraint, "define", ref="GSP", name="The supply point", zone="SEC")
    for ref, day in CONNECTIONS.items():
        facts = {"connected_date": day, "capacity_w": "10", "sensitivity_e6": "1", "is_flexible": "on"}
        staff.do(Constraint.objects.get(), "connect", unit=ref, ref=ref, **facts)
    gateway.beat()
    return cast, unconstrained, rows.read()


def starting_market(clock, *, has_constraint):
    """Put the database and the clock back, and give the providers, the control system and the staff."""
    cache.clear()
    if not _made:
        _made.extend(_make(clock))
    cast, unconstrained, constrained = _made
    tampering.lift_triggers()
    with transaction.atomic():
        rows.apply(rows.changes(rows.read(), constrained if has_constraint else unconstrained))
    triggers.install()
    clock.move_to(OPENS_AT.timestamp(), tick=False)
    return cast

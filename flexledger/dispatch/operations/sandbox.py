"""The zone in which a provider tries its own systems. Nothing there belongs to an award, so no money can result."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import count
from typing import Annotated

from flexledger.core.calendar import MINUTES_PER_DAY, from_minute, next_minute
from flexledger.core.errors import Problem, TooMany, broken, quote, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.power import RESOLUTIONS
from flexledger.core.values import Capacity, Minute, Ref, whole
from flexledger.dispatch.events.instructions import InstructionIssued
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.operations.instructions import issue
from flexledger.dispatch.queries import instructions
from flexledger.dispatch.values import Bounds, listed, up_to
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.registry.events import UnitRegistered, ZoneDefined
from flexledger.registry.models import Provider, Unit, Zone
from flexledger.registry.queries.qualification import if_terminated
from flexledger.rules.payments.case import MAX_UNITS_IN_GROUP
from flexledger.rules.products import SANDBOX_REF, SANDBOX_ZONE

TESTS_AN_HOUR = 60
TEST_MINUTES = Bounds(1, MINUTES_PER_DAY)


class SandboxTest(Input):
    capacity_w: Capacity
    direction: Annotated[int, listed(1, -1)]
    minutes: Annotated[int, whole(*TEST_MINUTES)]
    start: Minute | None = None
    units: Annotated[Sequence[Ref], up_to(MAX_UNITS_IN_GROUP)] = ()


def _free_ref(model: type[Zone] | type[Unit], wanted: str) -> str:
    refs = (wanted if number == 1 else f"{wanted}-{number}" for number in count(1))
    return next(ref for ref in refs if not model.objects.filter(ref=ref).exists())


@checked
def open_sandbox(*, provider: Provider, by: Actor, now: datetime) -> list[Unit]:
    """Give the provider a unit for minute readings and one for half-hourly, if it has not got them."""
    with log.locked(log.MARKET):
        refuse_if_any(if_terminated(provider))
        if not (zones := Zone.objects.filter(type=SANDBOX_ZONE)).exists():
            ref = _free_ref(Zone, SANDBOX_REF)
            zone = ZoneDefined(zone_id=Zone.objects.next_id(), ref=ref, name="Sandbox", type=SANDBOX_ZONE)
            log.append([zone], by=by, at=now)
        for minutes in () if instructions.sandbox_units(provider_id=provider.id) else RESOLUTIONS:
            unit = UnitRegistered(
                provider_id=provider.id,
                unit_id=Unit.objects.next_id(),
                ref=_free_ref(Unit, f"{SANDBOX_REF}-{provider.id}-{minutes}MIN"),
                name=f"Sandbox, {minutes} min",
                zone_id=zones.get().id,
                minutes=minutes,
            )
            log.append([unit], by=by, at=now)
        return instructions.sandbox_units(provider_id=provider.id)


@checked
def send_test(*, provider: Provider, test: SandboxTest, by: Actor, now: datetime) -> Instruction:
    """A test names the provider's minute unit in the sandbox, or any of its units that it chooses."""
    with log.locked(log.MARKET):
        own = open_sandbox(provider=provider, by=by, now=now)
        times = instructions.tests_of(provider_id=provider.id).order_by("-id").values_list("issued_at", flat=True)
        for oldest in times[TESTS_AN_HOUR - 1 : TESTS_AN_HOUR]:
            if oldest and (wait := oldest + timedelta(hours=1) - now) > timedelta(0):
                raise TooMany(f"The sandbox takes {TESTS_AN_HOUR} tests an hour.", wait_seconds=wait.seconds + 1)
        known = registry.units_by_ref(test.units, seen_by=Actor(by.name, provider.id))
        refuse_if_any(
            Problem(f"units[{index}]", f"unknown unit {quote(ref)}", "unknown-unit")
            for index, ref in enumerate(test.units)
            if ref not in known
        )
        start = next_minute(now) if test.start is None else test.start
        if not next_minute(now) - 1 <= start <= next_minute(now) + MINUTES_PER_DAY:
            raise broken("dispatch-period", "must be in the next 24 hours", "start")
        draft = InstructionIssued(
            provider_id=provider.id,
            instruction_id=0,
            kind=Instruction.Kind.TEST.value,
            dispatch_group_id=None,
            starts_at=from_minute(start),
            ends_at=from_minute(start + test.minutes),
            dispatched_w=test.capacity_w * test.direction,
            price_e4=0,
            test_units=sorted(known) or [own[0].ref],
        )
        return Instruction.objects.get(id=issue([draft], by=by, now=now)[0].id)

"""A unit's emergency stop."""

from datetime import datetime

from flexledger.core.calendar import from_minute, next_minute, to_minute
from flexledger.core.inputs import checked
from flexledger.core.values import Remark
from flexledger.dispatch.events.availability import UnitRestored, UnitStopped
from flexledger.dispatch.models import UnitStop
from flexledger.dispatch.operations import alerts
from flexledger.dispatch.queries import instructions, outages
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Unit


@checked
def stop_unit(*, unit: Unit, reason: Remark, by: Actor, now: datetime) -> UnitStop:
    """Every group that has the unit is unavailable until it is restored. Stopping it again changes nothing."""
    with log.locked(log.MARKET):
        if not unit.stops.filter(ends_at=None).exists():
            event = UnitStopped(
                provider_id=unit.provider_id,
                stop_id=UnitStop.objects.next_id(),
                unit_id=unit.id,
                starts_at=from_minute(to_minute(now)),
                reason=reason,
            )
            log.append([event], by=by, at=now)
            live = instructions.live(now).filter(group__units=unit).order_by("starts_at")
            if lines := [f"{row} is instructed, but unit {unit.ref} has stopped: {reason}" for row in live]:
                alerts.tell_staff("An instructed unit has made an emergency stop", lines, now=now)
            elif outages.stops_in_awards(now).filter(unit=unit).exists():
                alerts.tell_staff(
                    "A unit has made an emergency stop", [f"Unit {unit.ref} has stopped: {reason}"], now=now
                )
        return unit.stops.get(ends_at=None)


@checked
def restore_unit(*, unit: Unit, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        if stop := unit.stops.filter(ends_at=None).first():
            ends_at = from_minute(max(next_minute(now), to_minute(stop.starts_at) + 1))
            log.append([UnitRestored(provider_id=unit.provider_id, stop_id=stop.id, ends_at=ends_at)], by=by, at=now)

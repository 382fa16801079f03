"""Opening format 1, which stored an estimate as the unit's readings, where it outranked the real ones."""

from datetime import datetime

import numpy as np
from msgspec.structs import replace

from flexledger.core.calendar import Span
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.operations import locked_with_market
from flexledger.metering import queries as metering
from flexledger.metering.operations.readings import take_out
from flexledger.settlement.events.oversight import EstimateWithdrawn, ReadingsEstimated
from flexledger.settlement.models import Estimate

BY = Actor.system("upgrade")
REASON = "It was stored as readings, and is entered again as an estimate that any real reading replaces."


def separate_from_readings(*, provider_id: int, now: datetime) -> None:
    stored = Estimate.standing().filter(provider_id=provider_id, is_stored_as_readings=True)
    for estimate in stored.order_by("id"):
        with locked_with_market(provider_id):
            if stored.filter(id=estimate.id).exists():
                _separate(estimate, now)


def _separate(estimate: Estimate, now: datetime) -> None:
    [record] = log.read(log.MARKET, [estimate.id])
    starts = [
        start
        for start, (*_, last) in metering.history(estimate.unit, Span(estimate.start, estimate.end)).items()
        if (last.watts, last.received_at, last.is_sum) == (estimate.watts, record.recorded_at, False)
    ]
    if starts:
        take_out(unit=estimate.unit, starts=np.array(starts), by=BY, now=now)
    old: ReadingsEstimated = record.event
    ended = EstimateWithdrawn(provider_id=old.provider_id, estimate_id=estimate.id, unit_id=old.unit_id, reason=REASON)
    log.append([ended, replace(old, is_stored_as_readings=False)], by=BY, at=now)

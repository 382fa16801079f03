from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from flexledger.core.calendar import END_OF_TIME, from_minute, to_minute
from flexledger.core.text import count
from flexledger.eventlog import log
from flexledger.registry.models import Unit
from flexledger.settlement.events.warnings import PaymentWarning
from flexledger.settlement.payment_warnings import of_provider, of_units
from flexledger.settlement.payment_warnings.values import Service

MAX_UNITS = 200
"""A request does bounded work, and each unit costs a trial of its baseline."""


def payment_warnings(
    *, provider_id: int, services: Sequence[Service], most_units: int = MAX_UNITS, now: datetime
) -> list[PaymentWarning]:
    """One for each place and code, the soonest due first. It calculates, so never call it under the market's lock."""
    minute = to_minute(now)
    if not (services := [each for each in services if each.spans and each.spans[-1].end > minute]):
        return []
    with log.snapshot():
        own = Unit.objects.owned_by(provider_id).filter(id__among={key for each in services for key in each.unit_ids})
        refs = list(own.order_by("id").values_list("id", "ref"))
        places = {key: f"unit {ref}" for key, ref in refs[:most_units]}
        checked = [replace(each, unit_ids=[key for key in each.unit_ids if key in places]) for each in services]
        found = [
            *of_units.warnings(provider_id, checked, places, now=now),
            *of_provider.warnings(provider_id, services, now=now),
        ]
    if rest := refs[most_units:]:
        cause = f"only {count(most_units, 'unit')} were checked, and {len(rest):,} from {rest[0][1]} on were not"
        found.append(PaymentWarning(code="units-unchecked", cause=cause, remedy="Check each of those by itself."))
    firsts = {(each.place, each.code): each for each in reversed(found)}
    return sorted(firsts.values(), key=lambda each: (each.due_at or from_minute(END_OF_TIME), each.place, each.code))

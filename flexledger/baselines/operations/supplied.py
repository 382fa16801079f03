from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from flexledger.baselines.events import BaselineSet
from flexledger.baselines.queries.values import supplied
from flexledger.baselines.recipes import as_runs
from flexledger.baselines.values import PowerSeries
from flexledger.core.calendar import format_instant
from flexledger.core.errors import quote
from flexledger.core.inputs import checked
from flexledger.core.values import Ref
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.drafts import Draft, Objections
from flexledger.registry import queries as registry


@dataclass(frozen=True, kw_only=True)
class BaselineDraft(Draft):
    unit: Ref
    series: PowerSeries


@checked
def supply_baselines(*, drafts: Sequence[BaselineDraft], source: Literal["book"], by: Actor, now: datetime) -> int:
    """Give units baselines for minutes that no book has covered, and say how many units gained any."""
    with log.locked(log.MARKET):
        units = registry.units_by_ref((draft.unit for draft in drafts), seen_by=by)
        stored = supplied(unit.id for unit in units.values())
        objections, events = Objections(), []
        for draft in drafts:
            unit = units.get(draft.unit)
            if objections.is_repeated(draft, draft.unit):
                continue
            if unit is None:
                objections.add(draft, f"unknown unit {quote(draft.unit)}")
            elif (minute := draft.series.first_difference(stored[unit.id])) is not None:
                objections.add(draft, f"differs from the baseline already stored for {format_instant(minute)}")
            elif runs := as_runs(draft.series.outside(stored[unit.id])):
                events.append(BaselineSet(provider_id=unit.provider_id, unit_id=unit.id, source=source, runs=runs))
        objections.refuse_if_any()
        log.append(events, by=by, at=now)
    return len(events)

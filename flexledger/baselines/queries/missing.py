"""Why a unit has no baseline."""

from collections.abc import Iterable

from flexledger.baselines.calculation.duties import calls_by_unit
from flexledger.baselines.calculation.makeup import calculable
from flexledger.baselines.queries import values
from flexledger.core.calendar import Span, intersect, subtract
from flexledger.eventlog import log

NO_METHOD = "it has no assets and no assigned method, so only a book or an override can give it a baseline"
NOT_YET = "its baseline has not been calculated yet"


def why_missing(*, unit_ids: Iterable[int], during: Span) -> dict[int, str]:
    """The first cause, for each unit that lacks a baseline for some minute of an event or a proving test."""
    ids = list(unit_ids)
    calls = calls_by_unit(ids, during)
    reach = Span(during.start, max([during.end, *(call.end for own in calls.values() for call in own)]))
    in_force, gaps = values.in_force(calls, during=reach), {}
    for unit_id, own in calls.items():
        needed = ((max(call.start, during.start), call.end) for call in own)
        if lacking := subtract(needed, ((run.start, run.end) for run in in_force[unit_id].without_gaps().runs)):
            gaps[unit_id] = lacking
    found: dict[int, str] = {}
    rows = values.versions(during=reach).filter(is_missing=True).only("id").among("unit_id", gaps)
    for version in sorted((r.event for r in log.read(log.MARKET, (row.id for row in rows))), key=lambda v: v.day):
        for part in version.parts:
            if part.cause and intersect([(part.recipe.start, part.recipe.end)], gaps[version.unit_id]):
                found.setdefault(version.unit_id, part.cause)
    has_method = set(calculable(gaps))
    return {unit_id: found.get(unit_id, NOT_YET if unit_id in has_method else NO_METHOD) for unit_id in gaps}

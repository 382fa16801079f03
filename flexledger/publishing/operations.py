from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from flexledger.core.errors import quote
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks
from flexledger.core.values import Ref
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.drafts import Draft, Objections
from flexledger.publishing.events import ZoneShapeSet
from flexledger.publishing.models import ZoneShape
from flexledger.publishing.outlines import Outline
from flexledger.publishing.queries.zones import public_zones

SHAPES_AT_ONCE = 100


@dataclass(frozen=True, kw_only=True)
class ShapeDraft(Draft):
    zone: Ref
    outline: Outline | None
    """`None` takes the zone off the map."""


@checked
def set_shapes(*, drafts: Sequence[ShapeDraft], by: Actor, now: datetime) -> int:
    """Give the number that were new or different. Other zones keep their shapes."""
    ids, objections, changed = dict(public_zones().values_list("ref", "id")), Objections(), 0
    for draft in drafts:
        if not objections.is_repeated(draft, draft.zone) and draft.zone not in ids:
            objections.add(draft, f"there is no zone {quote(draft.zone)} that can be on the map")
    objections.refuse_if_any()
    for some in chunks(drafts, SHAPES_AT_ONCE):
        given = {ids[draft.zone]: draft.outline for draft in some}
        with log.locked(log.MARKET):
            stored = dict(ZoneShape.objects.filter(id__among=list(given)).values_list("id", "outline"))
            events = [ZoneShapeSet(zone_id=key, outline=new) for key, new in given.items() if new != stored.get(key)]
            log.append(events, by=by, at=now)
        changed += len(events)
    return changed

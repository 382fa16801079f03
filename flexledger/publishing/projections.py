from collections.abc import Sequence

from flexledger.eventlog.readmodels import projects
from flexledger.eventlog.schema import Recorded
from flexledger.publishing.events import ZoneShapeSet
from flexledger.publishing.models import ZoneShape


@projects(ZoneShapeSet)
def set_shapes(records: Sequence[Recorded[ZoneShapeSet]]) -> None:
    latest = {record.event.zone_id: record for record in records}
    ZoneShape.objects.filter(id__among=list(latest)).delete()
    ZoneShape.objects.insert(
        ZoneShape(id=key, outline=record.event.outline, position=record.position)
        for key, record in latest.items()
        if record.event.outline
    )

from flexledger.eventlog.history import tell
from flexledger.publishing.events import ZoneShapeSet
from flexledger.registry.history import ZONE

tell(
    ZoneShapeSet,
    lambda e, n: f"{'Set' if e.outline else 'Removed'} the shape of {n.few(ZONE, [e.zone_id])} on the map",
    {ZONE: "zone_id"},
)

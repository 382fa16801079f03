from flexledger.eventlog.schema import Event, event_type


@event_type("zone.shape-set", version=1)
class ZoneShapeSet(Event, frozen=True, kw_only=True):
    zone_id: int
    outline: str | None
    """Well-known text, in degrees of longitude and latitude. `None` takes the zone off the map."""

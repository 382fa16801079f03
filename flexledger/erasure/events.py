from flexledger.eventlog.schema import Event, event_type


@event_type("details.erased", version=1)
class DetailsErased(Event, frozen=True, kw_only=True):
    """It has no reason, because a reason could name the person for good."""

    subject: str
    record_id: int

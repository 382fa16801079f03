from flexledger.eventlog.schema import Event, event_type


@event_type("round.set", version=1)
class RoundSet(Event, frozen=True, kw_only=True):
    """A new tender round, or a change to one."""

    round_id: int
    ref: str
    name: str
    is_automatic: bool
    despite: list[str]


@event_type("opportunity.grouped", version=1)
class OpportunityGrouped(Event, frozen=True, kw_only=True):
    opportunity_id: int
    round_id: int | None

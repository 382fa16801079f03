import msgspec

from flexledger.eventlog.schema import Event, event_type


class Head(msgspec.Struct, frozen=True):
    chain: int
    position: int
    hash: str


@event_type("log.sealed", version=1)
class HeadsSealed(Event, frozen=True, kw_only=True):
    """The market chain vouches for the readings chains up to these heads, so its one hash covers them too."""

    heads: list[Head]

from datetime import datetime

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


@event_type("log.restored", version=1)
class LogRestored(Event, frozen=True, kw_only=True):
    """Whatever followed these heads is lost. This is the only event whose position need not be the next."""

    backed_up_at: datetime
    heads: list[Head]

    def reached(self, chain: int) -> int:
        return next((head.position for head in self.heads if head.chain == chain), 0)


@event_type("restore.checked", version=1)
class RestoreChecked(Event, frozen=True, kw_only=True):
    """It answers for every restore before it."""

    check: str
    reason: str

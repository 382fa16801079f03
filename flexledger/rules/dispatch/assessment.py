"""Which minutes of an instruction reach the settlement case."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

from msgspec.structs import replace

from flexledger.core.calendar import aligned, next_minute, subtract, to_minute
from flexledger.rules.payments.case import Utilisation


class Instructed(NamedTuple):
    """An instruction, and what became of it. Settlement makes these from rows, and the audit from events."""

    utilisation: Utilisation
    stands: bool = True
    """It has been neither stood down nor ruled unsent."""
    is_restore: bool = False
    notice_minutes: int | None = None
    """`None` if it is assessed whether or not a signal goes."""
    sent_at: datetime | None = None
    sent_until: int = 0
    """The latest end that the provider was sent."""

    def as_sent(self) -> Utilisation | None:
        if not self.stands or self.notice_minutes is None:
            return self.utilisation if self.stands else None
        return replace(self.utilisation, end=min(self.utilisation.end, self.sent_until)) if self.sent_at else None

    def first_minute(self) -> int:
        """Nobody is judged on a minute of which they had too little notice.

        Restore's notice runs from the sending itself. Any other was issued with its notice, and the seconds that
        sending then takes must not cost the provider a paid minute.
        """
        if self.notice_minutes is None or self.sent_at is None:
            return self.utilisation.start
        ready_at = self.sent_at + timedelta(minutes=self.notice_minutes)
        return max(self.utilisation.start, next_minute(ready_at) if self.is_restore else to_minute(ready_at))

    def displaces(self) -> tuple[int, int] | None:
        """When its units follow it in place of any other instruction."""
        if not (self.is_restore and (sent := self.as_sent())):
            return None
        # Its start can have passed when it is sent, and until then the units were following their other instruction.
        start = max(sent.start, to_minute(self.sent_at)) if self.sent_at else sent.start
        return (start, sent.end) if start < sent.end else None

    def assessed(self, *, displaced: Iterable[tuple[int, int]], step_minutes: int) -> list[Utilisation]:
        """What is left after a late signal and any Restore instruction. Each part is an event of its own."""
        if not (sent := self.as_sent()):
            return []
        first = self.first_minute()
        lost = [*displaced, *([(sent.start, first)] if first > sent.start else [])]
        if not lost and sent.start < sent.end:
            return [sent]
        kept = subtract([(sent.start, sent.end)], aligned(lost, step_minutes))
        return [replace(sent, start=start, end=end) for start, end in kept]

"""Which minutes of an instruction reach the settlement case."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from msgspec.structs import replace

from flexledger.core.calendar import aligned, next_minute, subtract, to_minute
from flexledger.rules.case import Utilisation


def assessed_from(*, sent_at: datetime, notice_minutes: int, is_restore: bool) -> int:
    """Nobody is judged on a minute of which they had too little notice.

    Restore's notice runs from the sending itself. Any other was issued with its notice, and the seconds that sending
    then takes must not cost the provider a paid minute.
    """
    ready_at = sent_at + timedelta(minutes=notice_minutes)
    return next_minute(ready_at) if is_restore else to_minute(ready_at)


def assessed_parts(
    instructed: Utilisation, *, first_minute: int, displaced: Iterable[tuple[int, int]], step_minutes: int
) -> list[Utilisation]:
    """What is left after a late signal and any Restore instruction. Each part is an event of its own."""
    lost = [*displaced, *([(instructed.start, first_minute)] if first_minute > instructed.start else [])]
    kept = subtract([(instructed.start, instructed.end)], aligned(lost, step_minutes))
    return [replace(instructed, start=start, end=end) for start, end in kept]

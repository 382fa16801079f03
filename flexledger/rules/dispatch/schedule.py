"""The instructions of a product that dispatches itself."""

from collections.abc import Iterable, Iterator
from datetime import timedelta

from flexledger.core.calendar import MINUTES_PER_DAY, from_minute, london_at, london_date, subtract, to_minute


def _days(start: int, end: int) -> Iterator[tuple[int, int]]:
    while start < end:
        midnight = to_minute(london_at(london_date(from_minute(start)) + timedelta(days=1)))
        yield start, min(end, midnight)
        start = midnight


def scheduled_runs(start: int, end: int, *, without: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """A window less the times that are taken or unavailable.

    One longer than a day is cut at London midnights, so that each month pays for its own days.
    """
    free = subtract([(start, end)], without)
    return free if end - start <= MINUTES_PER_DAY else [day for span in free for day in _days(*span)]

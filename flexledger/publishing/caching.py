"""Anyone may ask, so what is slow to make is kept. Small things are hardly kept at all, and so are always fresh."""

from django.core.cache import cache

ROWS_PER_SECOND_KEPT = 5
MOST_SECONDS = 3_600


def keep(key: str, value: object, *, rows: int) -> None:
    if seconds := min(rows // ROWS_PER_SECOND_KEPT, MOST_SECONDS):
        cache.set(key, value, seconds)

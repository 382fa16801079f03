from datetime import datetime, timedelta

from django.db.models import QuerySet
from django.utils import timezone

from flexledger.timekeeping.models import Clock

SHOWN_FOR = timedelta(days=1)
_GONE_AFTER = timedelta(minutes=5)


def in_doubt(now: datetime) -> QuerySet[Clock]:
    """Of machines that are still running."""
    return Clock.objects.filter(doubted_at__isnull=False, seen_at__range=(now - _GONE_AFTER, now + _GONE_AFTER))


def state() -> str:
    """As the health check gives it."""
    return "in-doubt" if in_doubt(timezone.now()).exists() else "ok"


def lately_noted(now: datetime) -> QuerySet[Clock]:
    """Those whose doubt has just ended, or was too brief for anyone to have seen."""
    return Clock.objects.filter(doubted_at=None, noted_at__range=(now - SHOWN_FOR, now + _GONE_AFTER))

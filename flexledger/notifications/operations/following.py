"""Turning what is new in the log into notifications, one of each kind for each provider."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial

from flexledger.core.calendar import Month
from flexledger.eventlog import log, restores
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.following import News, follow
from flexledger.eventlog.models import Bookmark
from flexledger.eventlog.schema import Event
from flexledger.notifications import wording
from flexledger.notifications.wording import Told, Writer
from flexledger.settlement.operations.notifications import notify_each

QUIET, LONGEST_WAIT = timedelta(minutes=1), timedelta(minutes=15)
"""A round or a fleet comes as thousands of events, which are told together once they have stopped."""


class _NotNow(Exception):
    """The bookmark stays where it is."""


def tell_providers(*, by: Actor, now: datetime) -> None:
    for follower, writers, quiet in (("alerts", wording.AT_ONCE, timedelta(0)), ("digests", wording.GATHERED, QUIET)):
        with suppress(_NotNow):
            follow(follower, partial(_plan, follower, writers, quiet, by, now), now=now)


def _plan(
    follower: str, writers: Mapping[type[Event], Writer], quiet: timedelta, by: Actor, now: datetime, news: News
) -> Callable[[], None]:
    """The first look finds nothing new, so an upgrade tells of nothing old. Nor does a restore."""
    restored = max((each.position for each in restores.every()), default=0)
    records = news.records().filter(position__gt=restored)
    times = records.of(*writers).values_list("recorded_at", flat=True)
    if not (first_at := times.first()):
        return lambda: None
    if timedelta(0) <= now - (times.last() or first_at) < quiet and now - first_at < LONGEST_WAIT:
        raise _NotNow
    told = []
    for kind, write in writers.items():
        if found := [record.decoded() for record in records.of(kind).iterator()]:
            told += write(found, now)
    return partial(_store, follower, news, told, by, now)


def _store(follower: str, news: News, told: Sequence[Told], by: Actor, now: datetime) -> None:
    texts = defaultdict[tuple[str, str], dict[int, str]](dict)
    for each in told:
        own = texts[each.kind, each.month]
        own[each.provider_id] = "\n".join(filter(None, [own.get(each.provider_id), each.text]))
    with log.locked(log.MARKET):
        if Bookmark.objects.get(id=follower).positions.get(str(log.MARKET), 0) != news.position():
            raise _NotNow  # Another worker has told of these.
        for (kind, month), own in texts.items():
            notify_each(own, kind=kind, month=Month.parse(month) if month else None, by=by, now=now)

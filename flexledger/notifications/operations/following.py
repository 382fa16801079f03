"""Turning what is new in the log into notifications, one of each kind for each provider."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby
from typing import Any

from flexledger.core.calendar import Month
from flexledger.core.lists import chunks
from flexledger.eventlog import idempotency, jobs, log, restores
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.following import News, follow
from flexledger.eventlog.models import Bookmark
from flexledger.eventlog.schema import Event
from flexledger.notifications import wording
from flexledger.notifications.wording import Told, Writer
from flexledger.settlement.operations.notifications import notify_each

QUIET, LONGEST_WAIT = timedelta(minutes=1), timedelta(minutes=15)
"""A round or a fleet comes as thousands of events, which are told together once they have stopped."""

TELL = "notifications.tell"
TOLD_AT_ONCE = 100
"""Under one hold of the market's lock. Any more are left to jobs."""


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
    told: list[Told] = []
    for kind, write in writers.items():
        if found := [record.decoded() for record in records.of(kind).iterator()]:
            told += write(found, now)
    return partial(_store, follower, news, told, by, now)


def _store(follower: str, news: News, told: Sequence[Told], by: Actor, now: datetime) -> None:
    texts = defaultdict[tuple[str, str, int], list[str]](list)
    for each in told:
        texts[each.kind, each.month, each.provider_id].append(each.text)
    kinds = list(dict.fromkeys(key[:2] for key in texts))
    together = sorted(texts.items(), key=lambda item: kinds.index(item[0][:2]))
    notices = [Told(key, kind, "\n".join(own), month) for (kind, month, key), own in together]
    run = f"{follower}-{news.heads[log.MARKET]}"
    parts = enumerate(chunks(notices[TOLD_AT_ONCE:], TOLD_AT_ONCE))
    if later := [{"key": f"{run}-{n}", "notices": some} for n, some in parts]:
        jobs.enqueue(TELL, later, run=run, due_at=now)
    with log.locked(log.MARKET):
        if Bookmark.objects.get(id=follower).positions.get(str(log.MARKET), 0) != news.position():
            raise _NotNow  # Another worker has told of these.
        _notify(notices[:TOLD_AT_ONCE], by, now)


def tell(*, key: str, notices: Sequence[Sequence[Any]], by: Actor, now: datetime) -> None:
    """A job may be run twice, so it is known by its key."""
    act = partial(_notify, [Told(*each) for each in notices], by, now)
    idempotency.once(key=key, account=by.name, request=b"", now=now, act=act, checks_first=True)


def _notify(notices: Sequence[Told], by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        for (kind, month), alike in groupby(notices, lambda each: (each.kind, each.month)):
            texts = {each.provider_id: each.text for each in alike}
            notify_each(texts, kind=kind, month=Month.parse(month) if month else None, by=by, now=now)

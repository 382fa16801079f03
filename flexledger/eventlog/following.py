"""How an app acts on the events of apps below it: beat shows it what is new, and it answers with jobs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime

from django.db import transaction

from flexledger.eventlog import log
from flexledger.eventlog.models import MARKET, Bookmark, Chain, Record, RecordQuerySet

READINGS_AT_ONCE = 20_000
"""Of one provider's events. The rest wait for the next look."""


@dataclass(frozen=True)
class News:
    """The part of each chain that a follower has yet to see."""

    seen: Mapping[int, int]
    heads: Mapping[int, int]
    looked_at: datetime | None
    """`None` at its first look, when nothing is new and it must decide for itself how far back to check."""

    @property
    def provider_ids(self) -> list[int]:
        return [chain for chain in self.heads if chain != MARKET]

    def position(self, chain: int = MARKET) -> int:
        return self.seen.get(chain, 0)

    def has_any(self, chain: int = MARKET) -> bool:
        return self.heads.get(chain, 0) > self.position(chain)

    def records(self, chain: int = MARKET) -> RecordQuerySet:
        return Record.objects.in_chain(chain, after=self.position(chain), until=self.heads.get(chain, 0))


def follow(follower: str, plan: Callable[[News], Callable[[], None]], *, now: datetime) -> None:
    """`plan` reads one snapshot. What it returns writes jobs, in the same commit that moves the bookmark."""
    with log.snapshot():
        heads = dict(Chain.objects.values_list("id", "position"))
        bookmark = Bookmark.objects.filter(id=follower).first()
        seen = {int(chain): position for chain, position in bookmark.positions.items()} if bookmark else heads
        heads = {c: head if c == MARKET else min(head, seen.get(c, 0) + READINGS_AT_ONCE) for c, head in heads.items()}
        write_jobs = plan(News(seen, heads, bookmark.looked_at if bookmark else None))
    with transaction.atomic():
        write_jobs()
        Bookmark(follower, heads, now).save()

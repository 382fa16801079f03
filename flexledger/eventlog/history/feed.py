"""A provider's events, from the market's chain and its own.

Positions follow commit order, so everything up to a chain's head is there to be read. A place in the feed is therefore
one position in each chain, and nothing can later appear behind it.

A restore leaps past the market's lost positions, but gives the lost positions of readings again. So a page ends at each
restore, and a place that is before one in the market's chain is taken to be before it in the readings too.
"""

import heapq
import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Any, NamedTuple, Self
from urllib.parse import quote

from django.db.models import QuerySet
from django.db.models.functions import Length

from flexledger.core.errors import InvalidInput, Problem
from flexledger.eventlog import log, restores
from flexledger.eventlog.actors import is_provider
from flexledger.eventlog.history import index
from flexledger.eventlog.history.kinds import Names, Subject
from flexledger.eventlog.history.telling import sentence
from flexledger.eventlog.history.wording import EVERYONE, wording_of, wordings
from flexledger.eventlog.models import MARKET, Mention, Record, record_id
from flexledger.eventlog.schema import ProviderEvent, Recorded

PAGE_BYTES = 2_000_000
PAGE_RECORDS = 5_000
READINGS_SEARCHED = 100_000
"""A provider's chain has no index of types, so one request looks through only this many of its events."""


class Cursor(NamedTuple):
    market: int = 0
    readings: int = 0

    def __str__(self) -> str:
        return f"m{self.market}r{self.readings}"

    @classmethod
    def parse(cls, text: object) -> Self:
        if not (match := re.fullmatch(r"m([0-9]{1,12})r([0-9]{1,12})", str(text))):
            raise ValueError("is not one that this feed gave")
        return cls(int(match[1]), int(match[2]))


@dataclass(frozen=True)
class Changed:
    kind: str
    ref: str
    path: str


@dataclass(frozen=True)
class Item:
    id: str
    type: str
    recorded_at: datetime
    by: str
    summary: str
    reason: str
    records: list[Changed]


@dataclass(frozen=True)
class Page:
    items: list[Item]
    cursor: Cursor
    has_more: bool


class _Candidate(NamedTuple):
    recorded_at: datetime
    id: int
    chain: int
    position: int
    size: int


def types() -> list[str]:
    return sorted(name for name, wording in wordings.items() if wording.is_in_feed)


def end_of(provider_id: int) -> Cursor:
    return Cursor(*log.heads(MARKET, provider_id))


def _candidates(rows: QuerySet[Record], limit: int) -> list[_Candidate]:
    found = rows.order_by("id").values_list("recorded_at", "id", "chain", "position", Length("body"))
    return [_Candidate(*row) for row in found[:limit]]


def _in_market(provider_id: int, after: int, last: int, wanted: list[str], limit: int) -> list[_Candidate]:
    own = Record.objects.filter(chain=MARKET, provider_id=provider_id, id__gt=after, id__lte=last, type__in=wanted)
    shared = Mention.objects.filter(
        subject__in=[index.audience(EVERYONE), index.audience(provider_id)],
        position__gt=after,
        position__lte=last,
        type__in=wanted,
    )
    others = Record.objects.filter(id__in=shared.order_by("position").values("position")[:limit])
    return sorted([*_candidates(own, limit), *_candidates(others, limit)], key=lambda each: each.id)[:limit]


def read(*, provider_id: int, after: Cursor, only: Collection[str] = (), limit: int) -> Page:
    """Up to `limit` events. A page of large ones ends early, and always holds the place at which to go on."""
    heads = end = end_of(provider_id)
    restored = restores.every()
    if ahead := next((each for each in restored if each.position > after.market), None):
        heads = Cursor(ahead.position, ahead.event.reached(provider_id))
        after = Cursor(after.market, min(after.readings, heads.readings))
    if after.market > heads.market or after.readings > heads.readings:
        raise InvalidInput([Problem("cursor", "is past the end of your feed; start again without one")])
    wanted = [name for name in types() if not only or name in only]
    searched = min(heads.readings, after.readings + READINGS_SEARCHED)
    own_chain = Record.objects.filter(
        id__gt=record_id(provider_id, after.readings), id__lte=record_id(provider_id, searched), type__in=wanted
    )
    market = _in_market(provider_id, after.market, heads.market, wanted, limit + 1)
    readings = _candidates(own_chain, limit + 1)

    # A merge keeps each chain's own order, even where its times run backwards.
    taken = _within_budget(list(islice(heapq.merge(market, readings), limit)))
    ids = {record_id(record.chain, record.position) for record, _ in taken}

    def reached(candidates: list[_Candidate], end: int) -> int:
        return next((each.position - 1 for each in candidates if each.id not in ids), end)

    cursor, names = Cursor(reached(market, heads.market), reached(readings, searched)), Names(provider_id=provider_id)
    items = names.fill(lambda: [item for each in taken if (item := _item(*each, names, restored))])
    return Page(items, cursor, has_more=cursor != end)


def _within_budget(candidates: list[_Candidate]) -> list[tuple[Recorded[Any], list[Subject]]]:
    ids, size = [], 0
    for candidate in candidates:
        if size < PAGE_BYTES:
            ids.append(candidate.id)
            size += candidate.size
    stored = {record.id: record for record in Record.objects.filter(id__among=ids)}
    taken, listed = [], 0
    for each in ids:
        if listed < PAGE_RECORDS:
            record = stored[each].decoded()
            subjects = [subject for subject in wording_of(record).subjects(record) if subject.kind.path]
            taken.append((record, subjects))
            listed += len(subjects)
    return taken


def _by(record: Recorded[Any]) -> str:
    if is_provider(record.actor):
        # A shared event may follow from another provider's request, as the sandbox's zone does.
        return "provider" if isinstance(record.event, ProviderEvent) else "portal"
    return "portal" if record.actor.startswith("system:") else "operator"


def _id(record: Recorded[Any], restored: list[restores.Restore]) -> str:
    if record.chain == MARKET:
        return f"m{record.position}"
    before = [each.position for each in restored if each.event.reached(record.chain) < record.position]
    return f"r{record.position}-{before[-1]}" if before else f"r{record.position}"


def _item(
    record: Recorded[Any], subjects: list[Subject], names: Names, restored: list[restores.Restore]
) -> Item | None:
    wording = wording_of(record)
    changed: dict[Changed, None] = {}
    for kind, key in subjects:
        if fields := names.fields(kind, key):
            in_url = {
                name: quote(value, safe="") if isinstance(value, str) else value for name, value in fields.items()
            }
            changed[Changed(kind.shown_as, kind.ref.format(**fields), kind.path.format(**in_url))] = None
    item = Item(
        id=_id(record, restored),
        type=wording.type,
        recorded_at=record.recorded_at,
        by=_by(record),
        summary=sentence(record, names),
        reason=wording.reason(record.event, for_staff=False),
        records=list(changed),
    )
    # Last, so that the first pass of `Names.fill` has asked for every name whatever this says.
    return None if wording.unless and wording.unless(record, names) else item

"""Which market events concern which records. It is made from each event alone, so it adds no reads to a write."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import or_
from typing import Any

from django.db.models import F, Q, QuerySet

from flexledger.eventlog import schema
from flexledger.eventlog.history.kinds import Key, Kind, Subject
from flexledger.eventlog.history.wording import wordings
from flexledger.eventlog.models import MARKET, Mention
from flexledger.eventlog.readmodels import child_id
from flexledger.eventlog.schema import Recorded

_KEYS_IN_A_ROW = 60


def _packed(kind: Kind, keys: Iterable[Any]) -> dict[str, int]:
    """Each subject as stored, with a bit for each of its members. A bulk import's neighbouring ids share a row."""
    if not kind.is_bulk:
        return {f"{kind.name}:{key}": 1 for key in keys}
    blocks: dict[int, int] = defaultdict(int)
    for key in keys:
        blocks[key // _KEYS_IN_A_ROW] |= 1 << key % _KEYS_IN_A_ROW
    return {f"{kind.name}:{block}": members for block, members in blocks.items()}


def audience(provider_id: Key) -> str:
    return f"feed:{provider_id}"


def mentions_in(records: Iterable[Recorded[Any]]) -> Iterator[Mention]:
    for record in records:
        name = schema.type_of(type(record.event)).name
        if record.chain != MARKET or name not in wordings:
            continue
        wording = wordings[name]
        subjects: dict[str, int] = {}
        for kind, keys in wording.keys(record):
            subjects |= _packed(kind, keys)
        if wording.to:
            subjects |= dict.fromkeys(map(audience, wording.to(record)), 1)
        for index, (subject, members) in enumerate(subjects.items()):
            row_id = child_id(record.position, index)
            yield Mention(id=row_id, subject=subject, members=members, position=record.position, type=name)


def mentions_of(subjects: Iterable[Subject]) -> QuerySet[Mention]:
    keys: dict[Kind, list[Key]] = defaultdict(list)
    for kind, key in subjects:
        keys[kind].append(key)
    alike: dict[int, list[str]] = defaultdict(list)
    for kind, some in keys.items():
        for subject, members in _packed(kind, some).items():
            alike[members].append(subject)
    bits = {f"bits_{members}": F("members").bitand(members) for members in alike}
    wanted = (Q(subject__in=some, **{f"bits_{members}__gt": 0}) for members, some in alike.items())
    return Mention.objects.alias(**bits).filter(reduce(or_, wanted))

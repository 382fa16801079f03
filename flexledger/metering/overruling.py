"""A unit's first reading for a period fills no gap if it contradicts what some of its members had already sent."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from flexledger.core.calendar import Interval, Span
from flexledger.core.series import GAP
from flexledger.metering import fleets, queries
from flexledger.metering.fleets import MemberSum
from flexledger.metering.models import UnitDay


class Overruling(NamedTuple):
    unit_id: int
    start: int
    end: int
    watts: int
    position: int
    received_at: datetime


def _contradicts(watts: int, period: MemberSum) -> bool:
    """Whether the silent members could not make up the difference, even at their full rating."""
    return watts != GAP and abs(watts - period.watts) > period.silent_w


def find(*, provider_id: int, needed: Mapping[int, Sequence[Interval]], as_of: int | None) -> Iterator[Overruling]:
    if not (sums := fleets.member_sums(provider_id=provider_id, needed=needed, as_of=as_of)):
        return
    metered = queries.metered(provider_id=provider_id, needed={key: needed[key] for key in sums}, as_of=as_of)
    for key, periods in sums.items():
        own = metered[key]
        if not (doubted := [p for p in periods if _contradicts(int(own.by_minute(p.start, p.start + 1)[0]), p)]):
            continue
        during, by_position = Span(doubted[0].start, doubted[-1].end), defaultdict(list)
        versions = queries.feed_history(UnitDay, provider_id, key, during, as_of=as_of)
        for period in doubted:
            if not (first := versions[period.start][0]).is_sum:
                by_position[first.position].append(Span(period.start, period.end))
        for position, spans in by_position.items():
            for before in fleets.member_sums(provider_id=provider_id, needed={key: spans}, as_of=position - 1)[key]:
                if _contradicts((first := versions[before.start][0]).watts, before):
                    yield Overruling(key, before.start, before.end, first.watts, position, first.received_at)

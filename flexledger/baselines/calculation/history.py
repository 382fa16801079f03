"""The readings behind a recipe, with or without their corrections."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY, Span, merge
from flexledger.core.power import RESOLUTIONS
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.eventlog import log
from flexledger.eventlog.models import Record, record_id
from flexledger.eventlog.readmodels import child_id
from flexledger.metering import days
from flexledger.metering import queries as metering
from flexledger.metering.events import WITHDRAWALS
from flexledger.metering.models import AssetDay, Day, UnitDay
from flexledger.rules.baselines.arithmetic import from_minutes


class Meter(NamedTuple):
    """A unit's readings, or an asset's."""

    is_asset: bool
    id: int

    def day_ids(self, span: Span) -> Iterator[int]:
        own = [days.asset_feed(self.id, days.WHOLE_ASSET, m) for m in RESOLUTIONS] if self.is_asset else [self.id]
        first, last = span.start // MINUTES_PER_DAY, (span.end - 1) // MINUTES_PER_DAY
        for feed_id in own:
            yield from range(child_id(feed_id, first), child_id(feed_id, last) + 1)


Needs = Iterable[tuple[Meter, Span]]
_TABLES: dict[bool, type[Day]] = {False: UnitDay, True: AssetDay}


def _merged(needs: Needs) -> dict[Meter, list[Span]]:
    spans = defaultdict(list)
    for meter, span in needs:
        spans[meter].append(span)
    return {meter: [Span(*span) for span in merge(own)] for meter, own in spans.items()}


def _day_ids(needed: Mapping[Meter, Sequence[Span]], is_asset: bool) -> dict[int, Meter]:
    meters = (meter for meter in needed if meter.is_asset == is_asset)
    return {day_id: meter for meter in meters for span in needed[meter] for day_id in meter.day_ids(span)}


def position_before(provider_id: int, at: datetime) -> int:
    """How far a provider's chain had reached before an instant. Events have no index of time, so this bisects."""
    low, high = 0, log.heads(provider_id)[0]
    while low < high:
        middle = (low + high + 1) // 2
        if Record.objects.filter(id=record_id(provider_id, middle), recorded_at__lt=at).exists():
            low = middle
        else:
            high = middle - 1
    return low


class LastChanges:
    """When readings last changed, found without unpacking any."""

    def __init__(self, needs: Needs) -> None:
        needed, self._latest = _merged(needs), cache(self._find_latest)
        self._positions: dict[bool, dict[int, int]] = {}
        for is_asset, table in _TABLES.items():
            ids = list(_day_ids(needed, is_asset))
            rows = table.objects.filter(id__among=ids).values_list("id", "position") if ids else ()
            self._positions[is_asset] = dict(rows)

    def latest(self, needs: Needs) -> int:
        return max((self._latest(*need) for need in needs), default=0)

    def _find_latest(self, meter: Meter, span: Span) -> int:
        return max(self._positions[meter.is_asset].get(day_id, 0) for day_id in meter.day_ids(span))


def read(provider_id: int, needs: Needs, *, as_of: int, corrections_until: int) -> dict[Meter, Series]:
    """Readings as they stood at a position, but with no correction that came after an earlier one.

    Taking out an impossible value is no correction, so it counts whenever it came.
    """
    needed, found = _merged(needs), dict[Meter, Series]()
    for is_asset, query in ((False, metering.metered), (True, metering.asset_metered)):
        if own := {meter.id: spans for meter, spans in needed.items() if meter.is_asset == is_asset}:
            stored = query(provider_id=provider_id, needed=own, as_of=min(as_of, corrections_until))
            found |= {Meter(is_asset, key): series for key, series in stored.items()}
            if corrections_until < as_of:
                day_ids = _day_ids(needed, is_asset)
                later, withdrawn = _first_values(provider_id, _TABLES[is_asset], day_ids, corrections_until, as_of)
                found |= {meter: found[meter].outside(series) for meter, series in withdrawn.items()}
                found |= {meter: found[meter].over(series) for meter, series in later.items()}
    return found


def _first_values(
    provider_id: int, table: type[Day], meters: Mapping[int, Meter], after: int, until: int
) -> tuple[dict[Meter, Series], dict[Meter, Series]]:
    """Between two positions: the first lasting value that each minute was given, and the minutes that lost theirs."""
    rows = table.objects.filter(position__gt=after).only("packed_positions").among("id", meters)
    minutes, withdrawn = (defaultdict[tuple[Meter, int], Ints](lambda: days.empty_day(1)) for _ in range(2))
    for record in log.read(provider_id, (at for row in rows for at in row.positions() if after < at <= until)):
        batch = days.Batch.of(record.event)
        for part in batch.by_day():
            if part.day_id in meters:
                day = meters[part.day_id], days.day_start(part.day_id)
                slots = minutes[day].reshape(-1, part.minutes)
                if isinstance(record.event, WITHDRAWALS):
                    slots[part.slots], withdrawn[day].reshape(-1, part.minutes)[part.slots] = GAP, 0
                before = slots[part.slots]
                slots[part.slots] = np.where(before == GAP, batch.watts[part.rows, None], before)
    return _joined(minutes), _joined(withdrawn)


def _joined(minutes: Mapping[tuple[Meter, int], Ints]) -> dict[Meter, Series]:
    runs: dict[Meter, list[Run]] = defaultdict(list)
    for (meter, start), watts in minutes.items():
        runs[meter] += from_minutes(start, watts).runs
    return {meter: Series(own) for meter, own in runs.items()}

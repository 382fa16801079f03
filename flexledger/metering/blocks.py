"""Many meters' readings over many days, as arrays. A fleet's history is far too long to handle a day at a time."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.packing import alike
from flexledger.core.power import RESOLUTIONS
from flexledger.core.series import GAP, Ints
from flexledger.eventlog import log
from flexledger.eventlog.readmodels import CHILD_BITS
from flexledger.metering import days
from flexledger.metering.events import WITHDRAWALS
from flexledger.metering.models import AssetDay, Day

_DAYS_AT_ONCE, _VALUES_AT_ONCE, _BATCHES_KEPT = 30_000, 2_000_000, 64
_DAY_BITS = (1 << CHILD_BITS) - 1


def _columns(
    model: type[Day], provider_id: int, owner_ids: Ints, day_numbers: Ints, *names: str
) -> Iterator[tuple[Any, ...]]:
    """Of the stored days of some units, or of whole assets, a bounded number at a time."""
    most = max(1, _DAYS_AT_ONCE // len(day_numbers))
    for first in range(0, len(owner_ids), most):
        feeds = some = owner_ids[first : first + most]
        if model is AssetDay:
            feeds = np.concatenate([days.asset_feed(some, some * 0, some * 0 + minutes) for minutes in RESOLUTIONS])
        if rows := model.of_feeds(provider_id, feeds, day_numbers, *names):
            yield tuple([row[index] for row in rows] for index in range(len(names)))


def _owners(model: type[Day], day_ids: Ints) -> Ints:
    feed_ids = day_ids >> CHILD_BITS
    return days.asset_and_channel(feed_ids)[0] if model is AssetDay else feed_ids


def last_positions(model: type[Day], provider_id: int, owner_ids: Ints, day_numbers: Ints) -> Ints:
    """A row for each owner, in order, with the position of the last batch that changed each day, or 0."""
    found = np.zeros((len(owner_ids), len(day_numbers)), dtype=np.int64)
    for columns in _columns(model, provider_id, owner_ids, day_numbers, "id", "position"):
        ids, positions = np.array(columns, dtype=np.int64)
        cells = owner_ids.searchsorted(_owners(model, ids)), day_numbers.searchsorted(ids & _DAY_BITS)
        np.maximum.at(found, cells, positions)
    return found


class _Sent(NamedTuple):
    is_withdrawal: bool
    grids: list[tuple[days.Cells, Ints]]


class Batches:
    """One provider's. Those last used are kept, since one batch serves many blocks."""

    def __init__(self, provider_id: int) -> None:
        self.provider_id, self.at = provider_id, lru_cache(_BATCHES_KEPT)(self._read)

    def _read(self, position: int) -> _Sent:
        [record] = log.read(self.provider_id, [position])
        batch = days.Batch.of(record.event)
        return _Sent(isinstance(record.event, WITHDRAWALS), [(own, batch.watts[own.rows]) for own in batch.in_grids()])


class Block:
    """Some meters' stored days. The axes of its arrays are `owner_ids`, `day_numbers` and the slots."""

    def __init__(
        self, model: type[Day], batches: Batches, ids: Ints, positions: Ints, minutes: Ints, packed: list[bytes]
    ) -> None:
        self._model, self._batches = model, batches
        self._ids, self._positions, self._minutes, self._packed = ids, positions, minutes, packed
        self.owner_ids, owners = np.unique(_owners(model, ids), return_inverse=True)
        self.day_numbers, numbers = np.unique(ids & _DAY_BITS, return_inverse=True)
        self.minutes = int(minutes.min())
        self._rows = owners * len(self.day_numbers) + numbers

    def _empty(self, minutes: int) -> Ints:
        return np.full((len(self.owner_ids) * len(self.day_numbers), MINUTES_PER_DAY // minutes), GAP, dtype=np.int64)

    def watts(self, *, as_of: int, corrections_until: int) -> Ints:
        """As they stood at a position, but with no correction that came after an earlier one.

        Taking out an impossible value is no correction, so it counts whenever it came. Minute readings stand over
        half-hourly.
        """
        settled, grids = min(as_of, corrections_until), dict[int, Ints]()
        for minutes, own in alike(self._minutes):
            own, grids[minutes] = own[self._positions[own] <= settled], self._empty(minutes)
            grids[minutes][self._rows[own]] = days.unpack_days([self._packed[at] for at in own.tolist()], minutes)
        changed = np.flatnonzero(self._positions > settled)
        history = self._batches_of(changed)
        for _, minutes, cells, values in self._replay(changed, [at for at in history if at <= settled]):
            grids[minutes][cells] = values
        watts = grids.pop(self.minutes)
        for minutes, longer in grids.items():
            watts = np.where(watts == GAP, longer.repeat(minutes // self.minutes, axis=1), watts)
        later = [at for at in history if settled < at <= as_of]
        for is_withdrawal, minutes, cells, values in self._replay(changed, later):
            slots = watts.reshape(len(watts), -1, minutes // self.minutes)
            slots[cells] = GAP if is_withdrawal else np.where(slots[cells] == GAP, values[:, None], slots[cells])
        return watts.reshape(len(self.owner_ids), len(self.day_numbers), -1)

    def _batches_of(self, some: Ints) -> list[int]:
        rows = self._model.objects.filter(id__among=self._ids[some].tolist())
        lists = rows.values_list("packed_positions", flat=True).distinct() if len(some) else ()
        return sorted({at for packed in lists for at in days.positions(bytes(packed))})

    def _replay(self, some: Ints, positions: list[int]) -> Iterator[tuple[bool, int, tuple[Ints, Ints], Ints]]:
        """What each batch gave to these of the days, with its length of reading and its cells."""
        some = some[self._ids[some].argsort()]
        ids, rows = self._ids[some], self._rows[some]
        for is_withdrawal, grids in map(self._batches.at, positions):
            for cells, watts in grids:
                nearest = ids.searchsorted(cells.day_ids).clip(max=len(ids) - 1)
                if (is_ours := ids[nearest] == cells.day_ids).any():
                    own, where = is_ours.repeat(cells.sizes), rows[nearest[is_ours]].repeat(cells.sizes[is_ours])
                    yield is_withdrawal, cells.minutes, (where, cells.slots[own]), watts[own]


def blocks(model: type[Day], batches: Batches, owner_ids: Ints, day_numbers: Ints) -> Iterator[Block]:
    """Each owner that has any of the days is in one. Those with minute readings are apart from the rest."""
    names = ("id", "position", "minutes", "packed_watts")
    for *numbers, packed in _columns(model, batches.provider_id, owner_ids, day_numbers, *names):
        ids, positions, minutes = np.array(numbers, dtype=np.int64)
        owners = _owners(model, ids)
        steps = np.where(np.isin(owners, owners[minutes == min(RESOLUTIONS)]), min(RESOLUTIONS), minutes)
        for step, own in alike(steps):
            most = max(1, _VALUES_AT_ONCE * step // MINUTES_PER_DAY // len(day_numbers))
            for _, rows in alike(np.unique(owners[own], return_inverse=True)[1] // most):
                at = own[rows]
                yield Block(model, batches, ids[at], positions[at], minutes[at], [packed[i] for i in at.tolist()])

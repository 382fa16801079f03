"""Many meters' readings over many days, as arrays. A fleet's history is far too long to handle a day at a time."""

from collections.abc import Iterator
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.packing import alike
from flexledger.core.power import RESOLUTIONS
from flexledger.core.series import GAP, Ints
from flexledger.eventlog import log
from flexledger.eventlog.readmodels import CHILD_BITS
from flexledger.metering import days
from flexledger.metering.events import WITHDRAWALS
from flexledger.metering.models import AssetDay, Day

_DAYS_AT_ONCE, _VALUES_AT_ONCE, _DAYS_KEPT, _BATCHES_KEPT = 30_000, 2_000_000, 250_000, 64
_DAY_BITS = (1 << CHILD_BITS) - 1
_HALF_HOURS_ONLY = "CASE WHEN minutes = 30 THEN packed_watts END"


class _Days(NamedTuple):
    """Stored days, as columns."""

    ids: Ints
    owner_ids: Ints
    positions: Ints
    minutes: Ints
    packed: NDArray[np.object_]

    def only(self, rows: np.ndarray) -> "_Days":
        return _Days._make(column[rows] for column in self)


class _Kept(NamedTuple):
    """Every day that is stored for these owners and day numbers."""

    owner_ids: Ints
    day_numbers: Ints
    parts: list[_Days]


class _Sent(NamedTuple):
    is_withdrawal: bool
    grids: list[tuple[days.Cells, Ints]]


class BlockReader:
    """For one provider. The batches that were last used are kept, since one batch serves many blocks."""

    def __init__(self, provider_id: int) -> None:
        self.provider_id, self.batch_at = provider_id, lru_cache(_BATCHES_KEPT)(self._read_batch)
        self._kept: dict[type[Day], _Kept] = {}

    def last_positions(self, model: type[Day], owner_ids: Ints, day_numbers: Ints) -> Ints:
        """A row for each owner, in order, with the position of the last batch that changed each day, or 0.

        Finding a day costs more than fetching its half hours, so they come too, and `blocks` need not find it again.
        """
        found, parts = np.zeros((len(owner_ids), len(day_numbers)), dtype=np.int64), []
        keeps = found.size <= _DAYS_KEPT
        for some in self._fetch(model, owner_ids, day_numbers, _HALF_HOURS_ONLY if keeps else "NULL"):
            cells = owner_ids.searchsorted(some.owner_ids), day_numbers.searchsorted(some.ids & _DAY_BITS)
            np.maximum.at(found, cells, some.positions)
            if keeps := keeps and bool((some.minutes == 30).all()):
                parts.append(some)
        if keeps:
            self._kept[model] = _Kept(owner_ids, day_numbers, parts)
        return found

    def blocks(self, model: type[Day], owner_ids: Ints, day_numbers: Ints) -> Iterator["Block"]:
        """Each owner that has any of the days is in one. Those with minute readings are apart from the rest."""
        for some in self._days(model, owner_ids, day_numbers):
            by_minute = some.owner_ids[some.minutes == min(RESOLUTIONS)]
            for step, own in alike(np.where(np.isin(some.owner_ids, by_minute), min(RESOLUTIONS), some.minutes)):
                most = max(1, _VALUES_AT_ONCE * step // MINUTES_PER_DAY // len(day_numbers))
                for _, rows in alike(np.unique(some.owner_ids[own], return_inverse=True)[1] // most):
                    yield Block(model, self, some.only(own[rows]))

    def _days(self, model: type[Day], owner_ids: Ints, day_numbers: Ints) -> Iterator[_Days]:
        kept = self._kept.get(model)
        if not (kept and np.isin(owner_ids, kept.owner_ids).all() and np.isin(day_numbers, kept.day_numbers).all()):
            return self._fetch(model, owner_ids, day_numbers, "packed_watts")
        return (
            some.only(np.isin(some.owner_ids, owner_ids) & np.isin(some.ids & _DAY_BITS, day_numbers))
            for some in kept.parts
        )

    def _fetch(self, model: type[Day], owner_ids: Ints, day_numbers: Ints, watts: str) -> Iterator[_Days]:
        """Of some units, or of whole assets, a bounded number at a time."""
        most = max(1, _DAYS_AT_ONCE // len(day_numbers))
        for first in range(0, len(owner_ids), most):
            feeds = some = owner_ids[first : first + most]
            if model is AssetDay:
                feeds = np.concatenate([days.asset_feed(some, some * 0, some * 0 + minutes) for minutes in RESOLUTIONS])
            rows = model.of_feeds(self.provider_id, feeds, day_numbers, "id", "position", "minutes", watts)
            ids, positions, minutes, packed = (
                np.fromiter(map(itemgetter(index), rows), kind, len(rows))
                for index, kind in enumerate((np.int64, np.int64, np.int64, object))
            )
            owners = days.asset_and_channel(ids >> CHILD_BITS)[0] if model is AssetDay else ids >> CHILD_BITS
            yield _Days(ids, owners, positions, minutes, packed)

    def _read_batch(self, position: int) -> _Sent:
        [record] = log.read(self.provider_id, [position])
        batch = days.Batch.of(record.event)
        return _Sent(isinstance(record.event, WITHDRAWALS), [(own, batch.watts[own.rows]) for own in batch.in_grids()])


class Block:
    """Some meters' stored days. The axes of its arrays are `owner_ids`, `day_numbers` and the slots."""

    def __init__(self, model: type[Day], reader: BlockReader, stored: _Days) -> None:
        self._model, self._reader = model, reader
        self._ids, _, self._positions, self._minutes, self._packed = stored
        self.owner_ids, owners = np.unique(stored.owner_ids, return_inverse=True)
        self.day_numbers, numbers = np.unique(stored.ids & _DAY_BITS, return_inverse=True)
        self.minutes = int(stored.minutes.min())
        self._rows = owners * len(self.day_numbers) + numbers

    def watts(self, *, as_of: int, corrections_until: int) -> Ints:
        """As they stood at a position, but with no correction that came after an earlier one.

        Taking out an impossible value is no correction, so it counts whenever it came. Minute readings stand over
        half-hourly.
        """
        settled, grids = min(as_of, corrections_until), dict[int, Ints]()
        size = len(self.owner_ids) * len(self.day_numbers)
        for minutes, own in alike(self._minutes):
            own, packed = own[self._positions[own] <= settled], np.empty(size, dtype=object)
            packed.fill(days.pack_day(days.empty_day(minutes)))
            packed[self._rows[own]] = self._packed[own]
            grids[minutes] = days.unpack_days(packed.tolist(), minutes)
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
        for is_withdrawal, grids in map(self._reader.batch_at, positions):
            for cells, watts in grids:
                nearest = ids.searchsorted(cells.day_ids).clip(max=len(ids) - 1)
                if (is_ours := ids[nearest] == cells.day_ids).any():
                    own, where = is_ours.repeat(cells.sizes), rows[nearest[is_ours]].repeat(cells.sizes[is_ours])
                    yield is_withdrawal, cells.minutes, (where, cells.slots[own]), watts[own]

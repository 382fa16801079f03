"""The readings behind a recipe, with or without their corrections."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY, Span
from flexledger.core.packing import distinct
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.eventlog import log
from flexledger.eventlog.models import Record, record_id
from flexledger.metering.blocks import Block, BlockReader
from flexledger.metering.models import AssetDay, Day, UnitDay
from flexledger.rules.baselines.arithmetic import scaled_sum
from flexledger.rules.baselines.case import HALF_HOUR


@dataclass(frozen=True, eq=False)
class Fleet:
    """The assets that a unit has at some time."""

    asset_ids: Ints
    capacities_w: Ints


class Need(NamedTuple):
    """A unit's own readings, or those of a fleet of its."""

    unit_id: int
    day_numbers: tuple[int, ...]
    fleet: Fleet | None = None

    @classmethod
    def during(cls, unit_id: int, spans: Iterable[tuple[int, int]], fleet: Fleet | None = None) -> "Need":
        each = (range(start // MINUTES_PER_DAY, (end - 1) // MINUTES_PER_DAY + 1) for start, end in spans)
        return cls(unit_id, tuple(sorted({number for numbers in each for number in numbers})), fleet)

    @property
    def model(self) -> type[Day]:
        return AssetDay if self.fleet else UnitDay

    @property
    def owner_ids(self) -> Ints:
        return self.fleet.asset_ids if self.fleet else np.array([self.unit_id])


def _day_numbers(needs: list[Need]) -> Ints:
    return np.array(sorted({number for need in needs for number in need.day_numbers}), dtype=np.int64)


def _owner_ids(needs: list[Need]) -> Ints:
    return distinct(np.concatenate([need.owner_ids for need in needs]))


def _by_unit(needs: Iterable[Need]) -> dict[tuple[type[Day], int], list[Need]]:
    found = defaultdict(list)
    for need in dict.fromkeys(needs):
        found[need.model, need.unit_id].append(need)
    return found


def _together(needs: Iterable[Need]) -> Iterator[tuple[type[Day], Ints, list[Need]]]:
    """Units that need the same days are read at once."""
    found: dict[tuple[type[Day], bytes], list[Need]] = defaultdict(list)
    for (model, _), own in _by_unit(needs).items():
        found[model, _day_numbers(own).tobytes()] += own
    return ((model, _day_numbers(own), own) for (model, _), own in found.items())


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

    def __init__(self, reader: BlockReader, needs: Iterable[Need]) -> None:
        self._latest: dict[Need, int] = {}
        for model, day_numbers, some in _together(needs):
            positions = reader.last_positions(model, owner_ids := _owner_ids(some), day_numbers)
            for need in some:
                cells = np.ix_(owner_ids.searchsorted(need.owner_ids), day_numbers.searchsorted(need.day_numbers))
                self._latest[need] = int(positions[cells].max())

    def latest(self, needs: Iterable[Need]) -> int:
        return max((self._latest[need] for need in needs), default=0)


class _Sums:
    """By day and slot: the sum of a fleet's assets that reported, and their capacity."""

    def __init__(self, day_numbers: Ints) -> None:
        self.first_day, last = day_numbers[[0, -1]].tolist()
        self.values = np.zeros((2, last - self.first_day + 1, MINUTES_PER_DAY // HALF_HOUR), dtype=np.int64)

    def add(self, day_numbers: Ints, values: Ints) -> None:
        slots = max(self.values.shape[-1], values.shape[-1])
        if slots > self.values.shape[-1]:
            self.values = self.values.repeat(slots // self.values.shape[-1], axis=-1)
        self.values[:, day_numbers - self.first_day] += values.repeat(slots // values.shape[-1], axis=-1)


class Readings:
    """Those that some needs name, read when they are first asked for. Ask about one unit after another.

    `watts_of` says as of when, and with which corrections.
    """

    def __init__(self, reader: BlockReader, needs: Iterable[Need], watts_of: Callable[[Block], Ints]) -> None:
        self._reader, self._needs, self._watts_of = reader, _by_unit(needs), watts_of
        self._units: dict[int, Series] | None = None
        self.of_assets, self._sums = lru_cache(1)(self._read_assets), lru_cache(1)(self._add_up)

    def of_unit(self, unit_id: int) -> Series:
        if self._units is None:
            self._units = self._series(need for own in self._needs.values() for need in own if not need.fleet)
        return self._units.get(unit_id, Series())

    def _read_assets(self, unit_id: int) -> dict[int, Series]:
        return self._series(self._needs.get((AssetDay, unit_id), ()))

    def _series(self, needs: Iterable[Need]) -> dict[int, Series]:
        found = defaultdict[int, Series](Series)
        for model, day_numbers, some in _together(needs):
            for block in self._reader.blocks(model, _owner_ids(some), day_numbers):
                starts, watts = (block.day_numbers * MINUTES_PER_DAY).tolist(), self._watts_of(block)
                for key, own, has_any in zip(block.owner_ids.tolist(), watts, (watts != GAP).any(2), strict=True):
                    found[key] = Series(Run(starts[at], block.minutes, own[at]) for at in has_any.nonzero()[0].tolist())
        return found

    def of_fleet(self, unit_id: int, fleet: Fleet, span: Span, *, silent_percent: int) -> Series:
        """Its assets' sum. Where few enough are silent it is the others' sum scaled up, and elsewhere a gap."""
        sums, capacity_w = self._sums(unit_id)[fleet], int(fleet.capacities_w.sum())
        (watts, reported_w), minutes = sums.values.reshape(2, -1), MINUTES_PER_DAY // sums.values.shape[-1]
        reported = Run(sums.first_day * MINUTES_PER_DAY, minutes, watts)
        return scaled_sum(reported, capacity_w - reported_w, capacity_w, span, silent_percent=silent_percent)

    def _add_up(self, unit_id: int) -> dict[Fleet, _Sums]:
        """A unit's fleets differ by a few assets, so each one's sum is the one before's, changed by those."""
        needs = self._needs[AssetDay, unit_id]
        asset_ids, day_numbers = _owner_ids(needs), _day_numbers(needs)
        found = {need.fleet: _Sums(day_numbers) for need in needs if need.fleet}
        weights = np.zeros((len(found), 2, len(asset_ids)), dtype=np.int64)
        for (counts, capacities_w), fleet in zip(weights, found, strict=True):
            at = asset_ids.searchsorted(fleet.asset_ids)
            counts[at], capacities_w[at] = 1, fleet.capacities_w
        changes = np.diff(weights, axis=0, prepend=0)
        for block in self._reader.blocks(AssetDay, asset_ids, day_numbers):
            watts = self._watts_of(block)
            has_value, running = watts != GAP, np.zeros((2, *watts.shape[1:]), dtype=np.int64)
            watts[~has_value] = 0
            for sums, change in zip(
                found.values(), changes[:, :, asset_ids.searchsorted(block.owner_ids)], strict=True
            ):
                rows = np.flatnonzero(change.any(axis=0))
                # Copying most of the rows would take longer than adding the rest as nothing.
                some = rows if 2 * len(rows) < len(watts) else slice(None)
                for total, weight, values in zip(running, change[:, some], (watts[some], has_value[some]), strict=True):
                    total += np.einsum("i,ijk->jk", weight, values)
                sums.add(block.day_numbers, running)
        return found


def read(reader: BlockReader, needs: Iterable[Need], *, as_of: int, corrections_until: int) -> Readings:
    """Readings as they stood at a position, but with no correction that came after an earlier one."""
    return Readings(reader, needs, lambda block: block.watts(as_of=as_of, corrections_until=corrections_until))

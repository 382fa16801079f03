"""Comparing a submission's values with what is known of their meters."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import accumulate

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY, from_minute, to_minute
from flexledger.core.errors import Problem
from flexledger.core.lists import chunks
from flexledger.core.power import format_kw
from flexledger.core.series import Ints
from flexledger.metering import bounds, capacity, known_units
from flexledger.metering.days import Batch
from flexledger.metering.feeds import Feed, feeds_in
from flexledger.metering.models import AssetDay, Day, UnitDay
from flexledger.metering.outcomes import MOST_LISTED
from flexledger.metering.placing import Placed
from flexledger.registry.models import Unit

_FEEDS_AT_ONCE = 50
_WAITS = "held, and does not count unless the operator confirms it. Another value for the same time replaces it."


def _with_extremes(feeds: Iterable[Feed]) -> Iterator[tuple[Feed, tuple[int, int]]]:
    """Each one's lowest and highest value. Asking a short feed for its own is mostly overhead."""
    for some in chunks(feeds, _FEEDS_AT_ONCE):
        watts = np.concatenate([feed.watts for feed in some])
        firsts = [0, *accumulate(len(feed.watts) for feed in some[:-1])]
        lowest, highest = (extreme.reduceat(watts, firsts).tolist() for extreme in (np.minimum, np.maximum))
        yield from zip(some, zip(lowest, highest, strict=True), strict=True)


class Checked:
    """Making one takes no lock. It makes no query either, if the units are known and their readings are usual."""

    def __init__(self, placed: Placed, *, now: datetime) -> None:
        self._placed = placed
        self._units = {unit.id: unit for unit in placed.units.values()}
        self._doubtful: list[tuple[type[Day], Feed, capacity.Limits]] = []
        self._held: dict[tuple[type[Day], int], list[Feed]] = {}
        self.unsized: list[Unit] = []
        """Units that have neither assets nor an award by which to judge their readings."""
        beyond: dict[type[Day], set[int]] = {UnitDay: set(), AssetDay: set()}
        for provider_id, share in placed.shares.items():
            beyond[UnitDay].update(self._units_beyond(provider_id, share.units.values(), now))
            for feed, extremes in _with_extremes(share.assets.values()):
                if self._is_beyond(AssetDay, feed, extremes, placed.assets[key := AssetDay.owner_id(feed.id)].limits):
                    beyond[AssetDay].add(key)
        self._bounds = {model: bounds.in_force(model, ids) if ids else {} for model, ids in beyond.items()}

    def _is_beyond(self, model: type[Day], feed: Feed, extremes: tuple[int, int], limits: capacity.Limits) -> bool:
        lowest, highest = extremes
        if lowest < -limits.import_w or highest > limits.export_w:
            self._doubtful.append((model, feed, limits))
        return max(-lowest, highest) > limits.most_w

    def _units_beyond(self, provider_id: int, feeds: Iterable[Feed], now: datetime) -> Iterator[int]:
        if not (by_unit := {feed.id: feed for feed in feeds}):
            return
        # Old readings may be from before some members left.
        first = min(int(feed.starts[0]) for feed in by_unit.values())
        instants = [now, from_minute(first)] if first < to_minute(now) - MINUTES_PER_DAY else [now]
        last_hash = self._placed.last_hash(provider_id)
        limits = known_units.limits_of_units(by_unit, instants, last_hash=last_hash)
        peaks = {}
        for feed, (lowest, highest) in _with_extremes(by_unit.values()):
            if feed.id not in limits:
                peaks[feed.id] = max(-lowest, highest)
            elif self._is_beyond(UnitDay, feed, (lowest, highest), limits[feed.id]):
                yield feed.id
        large = [key for key, peak in peaks.items() if peak > capacity.LEAST_SITE_W]
        for key, bound in known_units.bounds_by_award(large, last_hash=last_hash).items():
            if bound is None:
                self.unsized.append(self._units[key])
            elif peaks[key] > bound.most_w:
                yield key

    def most_w(self, model: type[Day], batch: Batch) -> Ints | None:
        """The bound for each row, or None if nothing in the submission passes its own."""
        if not (known := self._bounds[model]):
            return None
        return bounds.for_rows(model, batch, known)

    def note_held(self, model: type[Day], held: Batch) -> None:
        for feed in feeds_in(held):
            self._held.setdefault((model, feed.id), []).append(feed)

    def _name(self, model: type[Day], feed_id: int) -> str:
        if model is UnitDay:
            return f"unit {self._units[feed_id].ref}"
        return f"asset {self._placed.assets[model.owner_id(feed_id)].ref}"

    def _of_held(self) -> Iterator[Problem]:
        for (model, feed_id), pieces in self._held.items():
            starts, watts = np.concatenate([(feed.starts, feed.watts) for feed in pieces], axis=1)
            doubt, bound = f"is still {_WAITS}", self._bounds[model].get(model.owner_id(feed_id))
            if bound and np.abs(watts).max() > bound.most_w:
                doubt = f"is far beyond {bound.basis}; {capacity.WRONG_MEASURE} "
                doubt += f"A value over {format_kw(bound.most_w)} kW is {_WAITS}"
            yield capacity.at_worst(self._name(model, feed_id), starts, watts, doubt)

    def _of_doubtful(self) -> Iterator[Problem]:
        for model, feed, limits in self._doubtful:
            bound = self._bounds[model].get(model.owner_id(feed.id))
            if (rows := np.abs(feed.watts) <= (bound or limits).most_w).any():
                yield from capacity.doubts(self._name(model, feed.id), limits, feed.starts[rows], feed.watts[rows])

    def warnings(self) -> list[Problem]:
        """Ask once the readings have been written."""
        codes = [Problem("", warning) for warning in self._placed.submission.warnings]
        found = [*codes, *self._of_held(), *self._of_doubtful()]
        if len(found) > MOST_LISTED:
            found[MOST_LISTED:] = [Problem("", f"and {len(found) - MOST_LISTED:,} more like these")]
        return found

"""Appending the part of a batch that changes something. A reading that was sent always stands over a sum."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np

from flexledger.core.packing import distinct, pack
from flexledger.core.power import MAX_WATTS
from flexledger.core.series import GAP, Ints
from flexledger.core.values import whole
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.schema import Event
from flexledger.metering import days, events, holds
from flexledger.metering.assets import MeteredAsset
from flexledger.metering.days import Batch, BatchEvent
from flexledger.metering.models import Day, Hold, UnitDay, Upload
from flexledger.metering.outcomes import Outcome
from flexledger.metering.submission import Mask

Position = Annotated[int, whole(0, 2**48)]


class Queued(NamedTuple):
    """When a file joined the queue, and the position that its provider's chain had reached."""

    at: datetime
    after: Position


class _Sifted(NamedTuple):
    is_impossible: Mask
    held: Batch
    """Those of them that now wait. Something later stands over the rest."""
    events: list[Event]


@dataclass(frozen=True)
class Writer:
    """Hold the provider's lock."""

    provider_id: int
    by: Actor
    now: datetime
    assets: Mapping[int, MeteredAsset] = field(default_factory=dict)
    queued: Queued | None = None

    def write_readings(
        self, model: type[Day], batch: Batch, outcome: Outcome, *, is_retry: Callable[[], bool], most_w: Ints | None
    ) -> Batch | None:
        """Those beyond `most_w` are held, and it gives them.

        `is_retry` costs queries, so it is asked only if some of the readings are already stored, or are to be held.
        """
        sifted = None
        with _stored(model, batch) as (rows, before, was_sum):
            if most_w is not None or any(row.has_hold for row in rows):
                sifted = self._sift(model, batch, rows, before, was_sum, most_w, is_retry)
                batch, before, was_sum = batch.only(rest := ~sifted.is_impossible), before[rest], was_sum[rest]
            is_new, differs = before == GAP, before != batch.watts
            only_fills_gaps = not is_new.all() and is_retry()
            # One that equals a sum is recorded too, or a later change to the sum would replace it.
            changes = (is_new if only_fills_gaps else differs) | was_sum
            if self.queued:
                changes &= ~self._sent_since(self.queued, rows, batch)
            elif not only_fills_gaps and not changes.all() and self._is_overtaking:
                changes[:] = True  # A repeat must stand over the waiting file too, so it has to be on record.
            corrections = _count(changes & differs & ~is_new)
            kind = events.ReadingsStored if model is UnitDay else events.AssetReadingsStored
            self._append(kind, batch, changes, corrections)
        outcome.stored += _count(is_new)
        outcome.corrected += corrections
        outcome.repeated += _count(~differs)
        outcome.superseded += _count(differs & ~changes)
        if sifted is None:
            return None
        log.append(sifted.events, by=self.by, at=self.now, chain=self.provider_id)
        outcome.held += len(sifted.held.watts)
        outcome.superseded += _count(sifted.is_impossible) - len(sifted.held.watts)
        return sifted.held

    def _sift(
        self,
        model: type[Day],
        batch: Batch,
        rows: list[Day],
        before: Ints,
        was_sum: Mask,
        most_w: Ints | None,
        is_retry: Callable[[], bool],
    ) -> _Sifted:
        """An impossible value never displaces a stored one, so sending it withdraws nothing."""
        most_w = np.full(len(before), MAX_WATTS) if most_w is None else most_w
        slots = holds.slots_for(model, batch, rows)
        is_waiting = slots.states == holds.WAITING
        is_held_already = is_waiting & (slots.watts == batch.watts) & (was_sum | (batch.watts != before))
        is_impossible = is_held_already | ((np.abs(batch.watts) > most_w) & (batch.watts != before))
        is_news = (is_impossible | is_waiting) & ~is_held_already
        if is_news.any() and is_retry():
            is_news &= (before == GAP) & (slots.states == holds.NEVER_HELD)
        if is_news.any() and self.queued:
            at, after = self.queued
            later = holds.received_after(self.provider_id, slots.positions[is_waiting].tolist(), at=at, position=after)
            is_news &= ~self._sent_since(self.queued, rows, batch) & ~np.isin(slots.positions, later)
        found: list[Event] = []
        if (replaces := is_news & ~is_impossible).any():
            columns = holds.columns_of(model, batch._replace(watts=slots.watts).only(replaces))
            outcome = Hold.State.REPLACED.value
            found.append(events.HoldEnded(provider_id=self.provider_id, outcome=outcome, reason="", **columns))
        if (is_new := is_news & is_impossible).any():
            found.append(self._held(model, batch.only(is_new), most_w[is_new]))
        return _Sifted(is_impossible, batch.only(is_new | is_held_already), found)

    def _held(self, model: type[Day], batch: Batch, most_w: Ints, *, are_flagged: bool = False) -> Event:
        return events.ReadingsHeld(
            provider_id=self.provider_id,
            most_w=pack(most_w),
            sent_by=self.by.name,
            received_at=self.queued.at if self.queued else self.now,
            are_flagged=are_flagged,
            **holds.columns_of(model, batch),
        )

    def hold_flagged(self, model: type[Day], flagged: Batch) -> int:
        """Put to staff the readings that are stored for these times, and give their number.

        They count meanwhile. Otherwise a sender could withdraw a bad reading, and then fill its gap with a better one.
        """
        with _stored(model, flagged) as (rows, before, was_sum):
            slots, stored = holds.slots_for(model, flagged, rows), flagged._replace(watts=before)
            is_seen = np.isin(slots.states, (holds.WAITING, holds.CONFIRMED)) & (slots.watts == before)
            is_new = (before != GAP) & ~was_sum & ~is_seen
            if self.queued and is_new.any():
                is_new &= ~self._sent_since(self.queued, rows, flagged)
        if is_new.any():
            held = self._held(model, stored.only(is_new), np.zeros_like(before[is_new]), are_flagged=True)
            log.append([held], by=self.by, at=self.now, chain=self.provider_id)
        return _count(is_new)

    def withdraw(self, model: type[Day], batch: Batch, *, only_sums: bool = False) -> None:
        """Make gaps of the readings that are stored for the batch's times."""
        with _stored(model, batch) as (_, before, was_sum):
            changes = was_sum if only_sums else before != GAP
            kind = events.ReadingsWithdrawn if model is UnitDay else events.AssetReadingsWithdrawn
            self._append(kind, batch._replace(watts=np.full_like(before, GAP)), changes, _count(changes))

    def write_sums(self, model: type[Day], batch: Batch) -> int:
        """Gives the number that were overruled."""
        with _stored(model, batch) as (_, before, was_sum):
            is_new = before == GAP
            corrects = was_sum & (before != batch.watts)
            kind = events.ReadingsSummed if model is UnitDay else events.AssetReadingsSummed
            self._append(kind, batch, is_new | corrects, _count(corrects))
        return _count(~is_new & ~was_sum)

    @cached_property
    def _is_overtaking(self) -> bool:
        return Upload.objects.filter(provider_id=self.provider_id, state__in=Upload.OPEN, dry_run=False).exists()

    def _sent_since(self, queued: Queued, rows: list[Day], batch: Batch) -> Mask:
        """The rows of the batch for which a reading has been stored that was received later."""
        position = queued.after
        parts, found = {part.day_id: part for part in batch.by_day()}, np.zeros(len(batch.watts), dtype=np.bool_)
        later = (at for row in rows if row.position > position for at in row.positions() if at > position)
        for event in (record.event for record in log.read(self.provider_id, later)):
            is_sent = type(event) in (events.ReadingsStored, events.AssetReadingsStored)
            if is_sent and (event.received_at is None or event.received_at > queued.at):
                for theirs in Batch.of(event).by_day():
                    if ours := parts.get(theirs.day_id):
                        found[ours.rows] |= np.isin(ours.slots, theirs.slots)
        return found

    def _append(self, kind: type[BatchEvent], batch: Batch, changes: Mask, corrections: int) -> None:
        if changes.any():
            changed = batch if changes.all() else batch.only(changes)
            facts: dict[str, Any] = {"corrections": corrections, "received_at": self.queued and self.queued.at}
            if kind in events.OF_ASSETS and (unit_ids := self._units_of(changed)):
                facts["unit_ids"] = pack(np.array(unit_ids, dtype=np.int64))
            event = changed.as_event(kind, provider_id=self.provider_id, **facts)
            log.append([event], by=self.by, at=self.now, chain=self.provider_id)

    def _units_of(self, batch: Batch) -> list[int]:
        """With those that the assets have yet to join, whose baselines may use these readings."""
        asset_ids, first = days.asset_and_channel(distinct(batch.feed_ids))[0].tolist(), int(batch.starts.min())
        return sorted({each.unit_id for key in asset_ids for each in self.assets[key].memberships if each.end > first})


def _count(mask: Mask) -> int:
    return int(np.count_nonzero(mask))


@contextmanager
def _stored(model: type[Day], batch: Batch) -> Iterator[tuple[list[Day], Ints, Mask]]:
    """The days that the batch touches; and for each of its rows, its stored value, and whether that is a sum."""
    grids = list(batch.in_grids())
    watts, is_sum = np.full(len(batch.watts), GAP, dtype=np.int64), np.zeros(len(batch.watts), dtype=np.bool_)
    with model.in_hand([day_id for cells in grids for day_id in cells.day_ids.tolist()]) as rows:
        for cells in grids if rows else ():
            at = cells.within(day_ids := np.unique(cells.day_ids))
            watts[cells.rows], is_sum[cells.rows] = (grid[at] for grid in model.grids(rows, day_ids, cells.minutes))
        yield rows, watts, is_sum

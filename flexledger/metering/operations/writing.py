"""Appending the part of a batch that changes something. A reading that was sent always stands over a sum."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from flexledger.core.series import GAP, Ints
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.metering import events
from flexledger.metering.days import Batch, BatchEvent
from flexledger.metering.models import Day, UnitDay
from flexledger.metering.outcomes import Outcome
from flexledger.metering.submission import Mask


@dataclass(frozen=True)
class Writer:
    """Hold the provider's lock."""

    provider_id: int
    by: Actor
    now: datetime

    def write_readings(self, model: type[Day], batch: Batch, outcome: Outcome, *, is_retry: bool) -> None:
        with _stored(model, batch) as (before, was_sum):
            is_new, differs = before == GAP, before != batch.watts
            # One that equals a sum is recorded too, or a later change to the sum would replace it.
            changes = (is_new if is_retry else differs) | was_sum
            corrections = _count(changes & differs & ~is_new)
            kind = events.ReadingsStored if model is UnitDay else events.AssetReadingsStored
            self._append(kind, batch, changes, corrections)
        outcome.stored += _count(is_new)
        outcome.corrected += corrections
        outcome.repeated += _count(~differs)
        outcome.superseded += _count(differs & ~changes)

    def write_sums(self, model: type[Day], batch: Batch) -> int:
        """Gives the number that were overruled."""
        with _stored(model, batch) as (before, was_sum):
            is_new = before == GAP
            corrects = was_sum & (before != batch.watts)
            kind = events.ReadingsSummed if model is UnitDay else events.AssetReadingsSummed
            self._append(kind, batch, is_new | corrects, _count(corrects))
        return _count(~is_new & ~was_sum)

    def _append(self, kind: type[BatchEvent], batch: Batch, changes: Mask, corrections: int) -> None:
        if changes.any():
            changed = batch if changes.all() else batch.only(changes)
            event = changed.as_event(provider_id=self.provider_id, corrections=corrections, kind=kind)
            log.append([event], by=self.by, at=self.now, chain=self.provider_id)


def _count(mask: Mask) -> int:
    return int(np.count_nonzero(mask))


@contextmanager
def _stored(model: type[Day], batch: Batch) -> Iterator[tuple[Ints, Mask]]:
    """For each row of the batch: the value that it has now, and whether that is a sum."""
    parts = {part.day_id: part for part in batch.by_day()}
    watts, is_sum = np.full(len(batch.watts), GAP, dtype=np.int64), np.zeros(len(batch.watts), dtype=np.bool_)
    with model.in_hand(parts) as rows:
        for row in rows:
            part = parts[row.id]
            watts[part.rows] = row.watts()[part.slots]
            if row.packed_sums is not None:
                is_sum[part.rows] = row.sums()[part.slots]
        yield watts, is_sum

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from uuid import UUID

import msgspec
import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.series import GAP
from flexledger.eventlog import bulk, idempotency, log
from flexledger.eventlog.actors import Actor
from flexledger.metering import queries
from flexledger.metering.days import Batch
from flexledger.metering.models import SeenSubmission, UnitDay
from flexledger.metering.submission import BadRows, Submission, UnitReadings

BATCH_READINGS = 50_000
BATCH_DAYS = 2_000


class Outcome(msgspec.Struct):
    """What became of one submission's readings."""

    stored: int = 0
    """Readings for instants that had none."""
    corrected: int = 0
    repeated: int = 0
    """Readings that are already stored, or that the submission gave twice."""
    superseded: int = 0
    """Readings that this same submission stored before, and whose later corrections stand."""
    gaps: int = 0


class _Share:
    """One provider's part of one submission."""

    def __init__(self, provider_id: int, readings: dict[int, UnitReadings], origin: bytes) -> None:
        self.provider_id = provider_id
        self.readings = sorted(readings.items())
        digest = hashlib.sha256()
        for unit_id, own in self.readings:
            digest.update(f"{unit_id},{own.minutes},{len(own.starts)};".encode())
            digest.update(own.starts.astype("<i8").tobytes())
            digest.update(own.watts.astype("<i8").tobytes())
        self.fingerprint = UUID(bytes=digest.digest()[:16])
        self.marks = {self.fingerprint}
        if origin:
            self.marks.add(UUID(bytes=hashlib.sha256(f"{provider_id};".encode() + origin).digest()[:16]))

    def batches(self) -> Iterator[Batch]:
        """Bounded in readings and in days, whether those are few units' long series or many units' single minutes."""
        pieces: list[tuple[int, UnitReadings, slice]] = []
        size = 0
        for unit_id, own in self.readings:
            for first in range(0, len(own.starts), BATCH_READINGS):
                rows = slice(first, min(first + BATCH_READINGS, len(own.starts)))
                if size + rows.stop - first > BATCH_READINGS:
                    yield from self._join(pieces)
                    pieces, size = [], 0
                pieces.append((unit_id, own, rows))
                size += rows.stop - first
        yield from self._join(pieces)

    @staticmethod
    def _join(pieces: list[tuple[int, UnitReadings, slice]]) -> Iterator[Batch]:
        sizes = [rows.stop - rows.start for _, _, rows in pieces]
        batch = Batch(
            np.repeat([unit_id for unit_id, _, _ in pieces], sizes),
            np.repeat([own.minutes for _, own, _ in pieces], sizes),
            np.concatenate([own.starts[rows] for _, own, rows in pieces]),
            np.concatenate([own.watts[rows] for _, own, rows in pieces]),
        )
        new_day = np.diff(batch.unit_ids, prepend=-1) | np.diff(batch.starts // MINUTES_PER_DAY, prepend=-1)
        firsts = np.flatnonzero(new_day)[::BATCH_DAYS].tolist()
        for first, last in zip(firsts, [*firsts[1:], None], strict=True):
            yield batch.only(slice(first, last))


def store_readings(
    *,
    submissions: Sequence[Submission],
    by: Actor,
    now: datetime,
    key: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Outcome]:
    """Store every submission, in order, or none. Only the providers' own chains are locked, never the market.

    A reading that differs from the stored one corrects it. But a submission that was accepted before is a retry, which
    must not undo a correction made since; to go back to its values on purpose, send it under a new `key`.
    """
    shares = _shares(submissions, by)
    total, done = sum(submission.readings for submission in submissions), 0

    def store() -> list[Outcome]:
        nonlocal done
        marks = {mark for own in shares for share in own for mark in share.marks}
        seen = set(SeenSubmission.objects.in_bulk(marks))
        outcomes = [Outcome(repeated=submission.repeats, gaps=submission.gaps) for submission in submissions]
        for outcome, own in zip(outcomes, shares, strict=True):
            for share in own:
                was_seen = not seen.isdisjoint(share.marks)
                for batch in share.batches():
                    _store_batch(batch, share.provider_id, outcome, is_retry=was_seen and key is None, by=by, now=now)
                    progress(done := done + len(batch.watts), total)
        bulk.insert(SeenSubmission, (SeenSubmission(id=mark) for mark in marks - seen))
        return outcomes

    request = b"readings" + b"|".join(b"".join(share.fingerprint.bytes for share in own) for own in shares)
    with log.locked(*(share.provider_id for own in shares for share in own)):
        return idempotency.once(key=key, request=request, by=by, now=now, gives=list[Outcome], act=store)


def _shares(submissions: Sequence[Submission], by: Actor) -> list[list[_Share]]:
    checked = [queries.checked_against_units(submission, seen_by=by) for submission in submissions]
    if refusals := [refusal for submission, _ in checked if (refusal := submission.refusal())]:
        problems = [problem for refusal in refusals for problem in refusal.problems]
        raise BadRows(problems, unlisted=sum(refusal.unlisted for refusal in refusals))
    shares = []
    for submission, units in checked:
        by_provider: dict[int, dict[int, UnitReadings]] = defaultdict(dict)
        for readings in submission.units:
            by_provider[units[readings.ref].provider_id][units[readings.ref].id] = readings
        shares.append([_Share(provider_id, own, submission.origin) for provider_id, own in sorted(by_provider.items())])
    return shares


def _store_batch(batch: Batch, provider_id: int, outcome: Outcome, *, is_retry: bool, by: Actor, now: datetime) -> None:
    parts = {part.day_id: part for part in batch.by_day()}
    before = np.full(len(batch.watts), GAP, dtype=np.int64)
    for row in UnitDay.objects.among("id", parts):
        before[parts[row.id].rows] = row.watts()[parts[row.id].slots]
    differs = before != batch.watts
    changes, new = int(differs.sum()), int((before == GAP).sum())
    outcome.repeated += len(before) - changes
    if is_retry:
        outcome.superseded += changes - new
        differs, changes = before == GAP, new
    if changes:
        outcome.stored += new
        outcome.corrected += changes - new
        event = batch.only(differs).as_event(provider_id=provider_id, corrections=changes - new)
        log.append([event], by=by, at=now, chain=provider_id)

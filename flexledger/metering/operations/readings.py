"""Storing readings."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from uuid import UUID

import msgspec
import numpy as np
from django.db import transaction

from flexledger.core.calendar import from_minute
from flexledger.core.series import GAP, Ints
from flexledger.eventlog import bulk, idempotency, log, lookup
from flexledger.eventlog.actors import Actor
from flexledger.metering import summing
from flexledger.metering.days import Batch
from flexledger.metering.events import ReadingsWithdrawn
from flexledger.metering.feeds import Feed, batches
from flexledger.metering.models import AssetDay, SeenSubmission, UnitDay
from flexledger.metering.operations import alone
from flexledger.metering.operations.writing import Queued, Writer
from flexledger.metering.outcomes import MOST_LISTED, Awaited, Outcome, Sums
from flexledger.metering.placing import Placed, ProviderReadings
from flexledger.metering.submission import BadRows, Submission
from flexledger.registry.models import Unit

BATCH_READINGS = 50_000
BATCH_DAYS = 2_000


def _batches(feeds: Iterable[Feed]) -> Iterator[Batch]:
    return batches(feeds, most_readings=BATCH_READINGS, most_days=BATCH_DAYS)


class _Marked:
    """A share in order of feed, with the marks by which it will be known if it comes again."""

    def __init__(self, provider_id: int, share: ProviderReadings, origin: bytes) -> None:
        self.provider_id = provider_id
        self.units, self.assets = ([feeds[key] for key in sorted(feeds)] for feeds in (share.units, share.assets))
        digest = hashlib.sha256()
        for kind, feeds in (("", self.units), ("asset ", self.assets)):
            for feed in feeds:
                digest.update(f"{kind}{feed.id},{feed.minutes},{len(feed.starts)};".encode())
                digest.update(feed.starts.astype("<i8").tobytes())
                digest.update(feed.watts.astype("<i8").tobytes())
        self.fingerprint = UUID(bytes=digest.digest()[:16])
        self.marks = {self.fingerprint}
        if origin:
            self.marks.add(UUID(bytes=hashlib.sha256(f"{provider_id};".encode() + origin).digest()[:16]))
        self.only_reading = alone.as_event(provider_id, self.units, self.assets)

    def was_accepted(self, seen: set[UUID]) -> bool:
        return not seen.isdisjoint(self.marks) or bool(self.only_reading and alone.was_stored(self.only_reading))


def store_readings(
    *,
    submissions: Sequence[Submission],
    by: Actor,
    now: datetime,
    key: str | None = None,
    provider_id: int | None = None,
    dry_run: bool = False,
    restores: bool = False,
    queued: Queued | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Outcome]:
    """Store every submission, in order, or none. Only the providers' own chains are locked, never the market.

    A reading that differs from the stored one corrects it. But a submission that was accepted before is a retry, which
    must not undo a correction made since; to go back to its values on purpose, send it under a new `key`, or say
    that it `restores` them. Nor does a file that was `queued` replace anything that came while it waited.

    Staff may give a `provider_id`, to reach only what that provider could. A dry run does it all and then undoes it.
    """
    placed = _place(submissions, provider_id if by.provider_id is None else by.provider_id)
    shares = [[_Marked(*pair, each.submission.origin) for pair in sorted(each.shares.items())] for each in placed]
    outcomes = [
        Outcome(
            repeated=each.submission.repeats + each.repeats, gaps=each.submission.gaps, warnings=each.warnings(now=now)
        )
        for each in placed
    ]
    total, done = sum(each.submission.readings - each.repeats for each in placed), 0

    def store() -> list[Outcome]:
        nonlocal done
        only = shares[0][0].only_reading if total == len(shares) == 1 and not submissions[0].origin else None
        if only and alone.store_if_new(only, by=by, now=now):
            outcomes[0].stored = 1
            progress(total, total)
            return outcomes
        marks = {mark for own in shares for share in own for mark in share.marks}
        seen = _seen(marks)
        known = {asset.id: asset for each in placed for asset in each.assets.values()}
        writers = {s.provider_id: Writer(s.provider_id, by, now, known, queued) for own in shares for s in own}
        asset_feeds: dict[int, list[Feed]] = defaultdict(list)
        for outcome, own in zip(outcomes, shares, strict=True):
            for share in own:
                writer = writers[share.provider_id]
                is_retry = key is None and not restores and share.was_accepted(seen)
                for model, feeds in ((UnitDay, share.units), (AssetDay, share.assets)):
                    for batch in _batches(feeds):
                        writer.write_readings(model, batch, outcome, is_retry=is_retry)
                        progress(done := done + len(batch.watts), total)
                asset_feeds[share.provider_id] += share.assets
        if any(asset_feeds.values()):
            outcomes[-1].sums = _store_sums(asset_feeds, writers)
        bulk.insert(SeenSubmission, (SeenSubmission(id=mark) for mark in marks - seen))
        return outcomes

    request = b"readings" + b"|".join(b"".join(share.fingerprint.bytes for share in own) for own in shares)
    with log.locked(*(share.provider_id for own in shares for share in own)):
        answer = idempotency.once(key=key, account=by.account, request=request, now=now, act=store, replay=_kept)
        if dry_run:
            transaction.set_rollback(True)
        return answer


def _kept(stored: bytes) -> list[Outcome]:
    return msgspec.json.decode(stored, type=list[Outcome])


def _seen(marks: set[UUID]) -> set[UUID]:
    if len(marks) == 1:
        return marks if lookup.one(SeenSubmission, "id", *marks) else set()
    return set(SeenSubmission.objects.in_bulk(marks))


def _place(submissions: Sequence[Submission], provider_id: int | None) -> list[Placed]:
    placed = [Placed(submission, provider_id=provider_id) for submission in submissions]
    if refusals := [refusal for each in placed if (refusal := each.submission.refusal())]:
        problems = [problem for refusal in refusals for problem in refusal.problems]
        raise BadRows(problems, unlisted=sum(refusal.unlisted for refusal in refusals))
    return placed


def _store_sums(asset_feeds: dict[int, list[Feed]], writers: dict[int, Writer]) -> Sums:
    """Every period that was sent is added up afresh, repeats too, so that a retry says what is still awaited."""
    sums, wholes = Sums(), []
    for provider_id, feeds in asset_feeds.items():
        writer = writers[provider_id]
        assets = summing.assets_to_sum(feeds, writer.assets)
        for batch in _batches(summing.add_up(assets)):
            writer.write_sums(AssetDay, batch)
        units, outside_units = summing.units_to_sum(feeds)
        for batch in _batches(summing.add_up(units)):
            overruled = writer.write_sums(UnitDay, batch)
            sums.summed += len(batch.watts) - overruled
            sums.overruled += overruled
        sums.waiting += sum(unit.waiting for unit in units)
        sums.outside_units += outside_units
        wholes += [*assets, *units]
    for whole in wholes:
        for ref, (first, periods) in sorted(whole.missing.items()):
            if len(sums.waiting_for) < MOST_LISTED:
                periods = min(periods, whole.waiting)  # An asset may lack two meter points in one period.
                sums.waiting_for.append(Awaited(ref, whole.unit_ref, periods, from_minute(first)))
            else:
                sums.unlisted += 1
    return sums


def take_out(*, unit: Unit, starts: Ints, by: Actor, now: datetime) -> None:
    """Remove values that no meter gave, and put back any sums that they overruled. Hold the provider's lock."""
    for batch in _batches([Feed(unit.id, unit.minutes, starts, np.full(len(starts), GAP))]):
        event = batch.as_event(ReadingsWithdrawn, provider_id=unit.provider_id, corrections=len(batch.starts))
        log.append([event], by=by, at=now, chain=unit.provider_id)
    if (whole := summing.unit_to_sum(unit, starts)).parts:
        for batch in _batches(summing.add_up([whole])):
            Writer(unit.provider_id, by, now).write_sums(UnitDay, batch)

"""Storing readings."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache
from typing import NamedTuple
from uuid import UUID

import msgspec
import numpy as np
from django.db import transaction

from flexledger.core.calendar import MINUTES_PER_DAY, from_minute
from flexledger.core.errors import Problem
from flexledger.core.inputs import checked
from flexledger.core.series import GAP, Ints
from flexledger.core.text import count
from flexledger.eventlog import bulk, idempotency, log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.readmodels import child_id
from flexledger.metering import summing
from flexledger.metering.assets import MeteredAsset
from flexledger.metering.checking import Checked
from flexledger.metering.days import Batch
from flexledger.metering.events import ReadingStoredAlone
from flexledger.metering.feeds import Feed, batches, feeds_in
from flexledger.metering.models import AssetDay, Day, SeenSubmission, Unchecked, UnitDay
from flexledger.metering.operations.writing import Queued, Writer
from flexledger.metering.outcomes import MOST_LISTED, Awaited, Outcome, Sums
from flexledger.metering.placing import Placed, ProviderReadings
from flexledger.metering.submission import BadRows, Submission
from flexledger.registry.models import Unit

BATCH_READINGS = 50_000
BATCH_DAYS = 2_000

_replayed = msgspec.json.Decoder(list[Outcome]).decode


def in_batches(feeds: Iterable[Feed]) -> Iterator[Batch]:
    return batches(feeds, most_readings=BATCH_READINGS, most_days=BATCH_DAYS)


def _of_file(provider_id: int, origin: bytes) -> UUID:
    return UUID(bytes=hashlib.sha256(f"{provider_id};".encode() + origin).digest()[:16])


class _Share:
    """One provider's part of a submission, in order of feed, with the fingerprints that will show a retry of it."""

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
        self.fingerprints = {self.fingerprint}
        if origin:
            self.fingerprints.add(_of_file(provider_id, origin))

    def was_accepted(self) -> bool:
        return SeenSubmission.objects.filter(id__in=self.fingerprints).exists() or self._is_in_a_version_2_event()

    def _is_in_a_version_2_event(self) -> bool:
        """Such an event has no fingerprint beside it: the event itself shows that its one reading was sent."""
        if self.assets or len(self.units) != 1 or len((feed := self.units[0]).starts) != 1:
            return False
        start, watts = int(feed.starts[0]), int(feed.watts[0])
        event = ReadingStoredAlone(
            provider_id=self.provider_id, unit_id=feed.id, minutes=feed.minutes, start=start, watts=watts
        )
        day = UnitDay.objects.filter(id=child_id(feed.id, start // MINUTES_PER_DAY)).first()
        return day is not None and log.holds(event, chain=self.provider_id, positions=day.positions())


@checked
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

    A value that is impossible for its unit or asset is held, and is no part of the readings. A stored reading
    for a time that a file flags as not real is put to staff too.

    Staff may give a `provider_id`, to reach only what that provider could. A dry run does it all and then undoes it.
    """
    scope = provider_id if by.provider_id is None else by.provider_id
    placed = _place(submissions, scope, now)
    flagged = [_place_flagged(each, scope) for each in submissions]
    provider_ids = {key for each in placed for key in each.shares}.union(*flagged)
    shares = [[_Share(*pair, each.submission.origin) for pair in sorted(each.shares.items())] for each in placed]
    outcomes = [Outcome(repeated=each.submission.repeats + each.repeats, gaps=each.submission.gaps) for each in placed]
    checks = [Checked(each, now=now) for each in placed]
    total, done = sum(each.submission.readings - each.repeats for each in placed), 0

    def store() -> list[Outcome]:
        nonlocal done
        known = {asset.id: asset for each in placed for asset in each.assets.values()}
        writers = {each: Writer(each, by, now, known, queued) for each in provider_ids}
        asset_feeds: dict[int, list[Feed]] = defaultdict(list)
        for outcome, own, check, flags in zip(outcomes, shares, checks, flagged, strict=True):
            for share in own:
                writer = writers[share.provider_id]
                is_retry = cache(share.was_accepted) if key is None and not restores else lambda: False
                for model, feeds in ((UnitDay, share.units), (AssetDay, share.assets)):
                    for batch in in_batches(feeds):
                        most_w = check.most_w(model, batch)
                        if held := writer.write_readings(model, batch, outcome, is_retry=is_retry, most_w=most_w):
                            check.note_held(model, held)
                        progress(done := done + len(batch.watts), total)
                asset_feeds[share.provider_id] += share.assets
            outcome.warnings = check.warnings() + _hold_flagged(flags, writers, is_new=key is not None or restores)
            _note_unchecked(check.unsized)
        if any(asset_feeds.values()):
            outcomes[-1].sums = _store_sums(asset_feeds, writers)
        fingerprints = {each for own in shares for share in own for each in share.fingerprints}
        fingerprints |= {own.fingerprint for flags in flagged for own in flags.values()}
        bulk.insert(SeenSubmission, (SeenSubmission(id=each) for each in fingerprints), unless_present=True)
        return outcomes

    request = b"readings" + b"|".join(b"".join(share.fingerprint.bytes for share in own) for own in shares)
    with log.locked(*provider_ids):
        answer = idempotency.once(key=key, account=by.account, request=request, now=now, act=store, replay=_replayed)
        if dry_run:
            transaction.set_rollback(True)
        return answer


class _Flagged(NamedTuple):
    """One provider's part of the times that a file flags."""

    times: ProviderReadings
    fingerprint: UUID


def _place_flagged(submission: Submission, provider_id: int | None) -> dict[int, _Flagged]:
    """A meter that is not known has nothing stored, so it is no fault here."""
    if not submission.flagged:
        return {}
    shares = Placed(replace(submission, units=submission.flagged), provider_id=provider_id).shares
    return {key: _Flagged(times, _of_file(key, submission.origin)) for key, times in shares.items()}


def _hold_flagged(flagged: dict[int, _Flagged], writers: dict[int, Writer], *, is_new: bool) -> list[Problem]:
    """A file that is sent again says nothing of the real readings that have come since."""
    number = sum(
        writers[provider_id].hold_flagged(model, batch)
        for provider_id, (times, fingerprint) in flagged.items()
        if is_new or not SeenSubmission.objects.filter(id=fingerprint).exists()
        for model, feeds in ((UnitDay, times.units), (AssetDay, times.assets))
        for batch in in_batches(feeds[key] for key in sorted(feeds))
    )
    cause = f"its flags cast doubt on {count(number, 'stored reading')}, which the operator must confirm or discard"
    return [Problem("", f"{cause}. A real reading for the same time settles it.")] if number else []


def _note_unchecked(units: Iterable[Unit]) -> None:
    """Their readings are checked once they have a size, before anything uses them."""
    if rows := [Unchecked(provider_id=unit.provider_id, unit_id=unit.id) for unit in units]:
        Unchecked.objects.bulk_create(rows, update_conflicts=True, update_fields=["token"], unique_fields=["unit"])


def _place(submissions: Sequence[Submission], provider_id: int | None, now: datetime) -> list[Placed]:
    if early := [problem for submission in submissions for problem in submission.in_the_future(now)]:
        raise BadRows(early)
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
        for batch in in_batches(summing.add_up(assets)):
            writer.write_sums(AssetDay, batch)
        units, outside_units = summing.units_to_sum(feeds)
        for batch in in_batches(summing.add_up(units)):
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


def store_as_received(
    model: type[Day],
    batch: Batch,
    *,
    provider_id: int,
    sent_by: str,
    received_at: datetime,
    known: Mapping[int, MeteredAsset],
    most_w: Ints | None = None,
    now: datetime,
) -> None:
    """Store values that were sent earlier, as if they had waited in a queue since. Hold the provider's lock."""
    writer = Writer(provider_id, Actor(sent_by), now, known, Queued(received_at, *log.heads(provider_id)))
    writer.write_readings(model, batch, Outcome(), is_retry=lambda: False, most_w=most_w)
    if model is AssetDay:
        _store_sums({provider_id: feeds_in(batch)}, {provider_id: writer})


def take_out(*, unit: Unit, starts: Ints, by: Actor, now: datetime) -> None:
    """Remove values that no meter gave, and put back any sums that they overruled. Hold the provider's lock."""
    writer = Writer(unit.provider_id, by, now)
    for batch in in_batches([Feed(unit.id, unit.minutes, starts, np.full(len(starts), GAP))]):
        writer.withdraw(UnitDay, batch)
    if (whole := summing.unit_to_sum(unit, starts)).parts:
        for batch in in_batches(summing.add_up([whole])):
            writer.write_sums(UnitDay, batch)


def withdraw(model: type[Day], batch: Batch, writer: Writer) -> None:
    """Take out the readings for these times, with the sums that they went into. Hold the provider's lock."""
    feeds = feeds_in(batch)
    if model is UnitDay:
        for feed in feeds:
            take_out(unit=Unit.objects.get(id=feed.id), starts=feed.starts, by=writer.by, now=writer.now)
        return
    writer.withdraw(AssetDay, batch)
    of_assets, (of_units, _) = summing.assets_to_sum(feeds, writer.assets), summing.units_to_sum(feeds)
    for table, wholes in ((AssetDay, of_assets), (UnitDay, of_units)):
        for sums in in_batches(Feed(each.feed_id, each.minutes, each.starts, each.starts * 0) for each in wholes):
            writer.withdraw(table, sums, only_sums=True)

"""What is done with a file that has been handed in, whether at once or by a job."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import msgspec
from django.db import OperationalError

from flexledger.core.errors import Problem, Refusal
from flexledger.core.tables.column_uses import ColumnGuess
from flexledger.eventlog import outages
from flexledger.eventlog.actors import Actor
from flexledger.metering import options, queries
from flexledger.metering.files import read_file
from flexledger.metering.models import Upload
from flexledger.metering.naming import as_named, ratings
from flexledger.metering.operations import conventions
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.operations.writing import Queued
from flexledger.metering.outcomes import Receipt, Sample, SampleReading
from flexledger.metering.previews import Preview
from flexledger.metering.submission import Submission

_SAMPLE_METERS, _SAMPLE_READINGS = 3, 6


def _actor(upload: Upload) -> Actor:
    """Staff act under their own name and keys, though only on this provider's records."""
    return Actor(upload.actor, None if upload.account == upload.actor else upload.provider_id)


def _reworded(problems: Iterable[Problem]) -> list[Problem]:
    return [replace(problem, cause=options.without_flags(problem.cause)) for problem in problems]


@contextmanager
def _rewording(guesses: Sequence[ColumnGuess]) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        refusal.problems, refusal.columns = _reworded(refusal.problems), refusal.columns or guesses
        raise


def read(upload: Upload, path: Path) -> Submission:
    with _rewording(()):
        rated = ratings(upload.provider_id, is_for_an_asset="asset" in upload.options)
        given = options.conventions(upload.options)
        found = read_file(path, given, now=upload.received_at, name=upload.name, ratings=rated)
    with _rewording(found.guesses):
        unit, asset = upload.options.get("unit"), upload.options.get("asset")
        found = as_named(found, unit=unit, asset=asset, provider_id=upload.provider_id)
        if found.problems or upload.skip_bad_rows:  # Otherwise, storing it refuses the same rows.
            found = queries.checked_against_units(found, seen_by=_actor(upload), provider_id=upload.provider_id)
        if (refusal := found.refusal()) and not upload.skip_bad_rows:
            raise refusal
    return found


def _sample(submission: Submission) -> Sample:
    meters = submission.units[:_SAMPLE_METERS]
    readings = [
        SampleReading(meter.ref, int(start), meter.minutes, int(watts))
        for meter in meters
        for start, watts in zip(meter.starts[: _SAMPLE_READINGS // len(meters)], meter.watts, strict=False)
    ]
    return Sample(list(submission.guesses), readings, Preview.of(submission.units))


def store(upload: Upload, submission: Submission, now: datetime) -> Receipt:
    with _rewording(submission.guesses):
        [outcome] = store_readings(
            submissions=[replace(submission, problems=(), unlisted=0, notes=(), columns=(), guesses=())],
            key=upload.key,
            provider_id=upload.provider_id,
            dry_run=upload.dry_run,
            restores=upload.restores,
            queued=None if upload.received_after is None else Queued(upload.received_at, upload.received_after),
            by=_actor(upload),
            now=now,
        )
    if upload.dry_run and upload.is_from_person:
        upload.sample = msgspec.to_builtins(_sample(submission))
    skipped = submission.refusal()
    return Receipt(
        **msgspec.structs.asdict(outcome),
        skipped=submission.bad_rows,
        problems=_reworded(skipped.problems if skipped else ()),
        notes=[options.without_flags(note) for note in submission.notes],
        columns=list(submission.columns),
    )


def save_conventions(upload: Upload, now: datetime) -> None:
    """After the readings' commit, since this takes the market's lock. The receipt says what came of it."""
    if not upload.save_as or upload.dry_run or (receipt := upload.receipt) is None:
        return
    given = {name: text for name, text in upload.options.items() if name in options.SAVED}
    try:
        if not given:
            raise Refusal("the file needed none")
        named = conventions.NamedConventions(name=upload.save_as, given=given)
        conventions.save_conventions(provider_id=upload.provider_id, conventions=named, by=_actor(upload), now=now)
        receipt.notes.append(f"its conventions were saved as {upload.save_as}")
    except Refusal as refusal:
        receipt.warnings.append(Problem("", f"no conventions were saved: {refusal}"))
    except OperationalError as error:
        if not outages.is_timeout(error):
            raise
        receipt.warnings.append(Problem("", "no conventions were saved: the portal was busy with other work"))
    upload.result = msgspec.to_builtins(receipt)
    upload.save(update_fields=["result"])

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from django.db.models import QuerySet

from flexledger.core.calendar import MINUTES_PER_DAY, Interval, from_minute, to_minute
from flexledger.core.errors import Unknown, quote
from flexledger.core.lists import chunks
from flexledger.core.power import RESOLUTIONS
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor, is_provider
from flexledger.eventlog.readmodels import child_id
from flexledger.eventlog.schema import Recorded
from flexledger.metering import days
from flexledger.metering.backfills import NOTHING, LeftOut
from flexledger.metering.models import AssetDay, Day, SavedConventions, UnitDay, Upload
from flexledger.metering.placing import Placed
from flexledger.metering.submission import Submission
from flexledger.registry.models import Asset, Provider, Unit

_DAYS_UNPACKED_AT_ONCE = 250


def checked_against_units(submission: Submission, *, seen_by: Actor, provider_id: int | None = None) -> Submission:
    """The submission with the rows of unknown units and assets, and of the wrong length, counted as bad."""
    scope = provider_id if seen_by.provider_id is None else seen_by.provider_id
    return Placed(submission, provider_id=scope).submission


def _rows(model: type[Day], provider_id: int, needed: Mapping[int, Iterable[Interval]]) -> list[Day]:
    ids = (
        child_id(feed_id, day)
        for feed_id, spans in needed.items()
        for span in spans
        for day in range(span.start // MINUTES_PER_DAY, (span.end - 1) // MINUTES_PER_DAY + 1)
    )
    return list(model.objects.owned_by(provider_id).among("id", ids))


def replay(
    provider_id: int, rows: Sequence[Day], as_of: int | None
) -> Iterator[tuple[Recorded[Any], days.DayPart, Ints]]:
    """What each batch, in order, gave to these days."""
    ids = {row.id for row in rows}
    positions = (position for row in rows for position in row.positions() if as_of is None or position <= as_of)
    for record in log.read(provider_id, positions):
        batch = days.Batch.of(record.event)
        yield from ((record, part, batch.watts[part.rows]) for part in batch.by_day() if part.day_id in ids)


def _latest(rows: Sequence[Day]) -> dict[int, Ints]:
    found: dict[int, Ints] = {}
    for minutes in RESOLUTIONS:
        for some in chunks((row for row in rows if row.minutes == minutes), _DAYS_UNPACKED_AT_ONCE):
            watts = days.unpack_days([bytes(row.packed_watts) for row in some], minutes)
            found.update(zip((row.id for row in some), watts, strict=True))
    return found


def day_values(
    model: type[Day],
    provider_id: int,
    needed: Mapping[int, Iterable[Interval]],
    as_of: int | None,
    left_out: LeftOut = NOTHING,
) -> dict[int, Ints]:
    """By day id, the readings of each day that has any."""
    rows = _rows(model, provider_id, needed)
    bounds = [position for position in (as_of, left_out.late_after) if position is not None]
    bounds += [position - 1 for position in left_out.corrections]
    changed_since = [row for row in rows if row.position > min(bounds)] if bounds else []
    earlier = {row.id: days.empty_day(row.minutes) for row in changed_since}
    in_full = {key: day.copy() for key, day in earlier.items()} if left_out != NOTHING else {}
    for record, part, watts in replay(provider_id, changed_since, as_of):
        day = earlier[part.day_id]
        if in_full:
            # A unit's reading that repeats the sum of its assets' is no correction, so it must not let that sum in.
            is_repeat = (watts == in_full[part.day_id][part.slots]) & is_provider(record.actor)
            in_full[part.day_id][part.slots] = watts
            watts = np.where(is_repeat, day[part.slots], watts)
        is_late = left_out.is_late(record)
        if is_late and not left_out.late_fills_gaps:
            continue
        if is_late or record.position in left_out.corrections:
            watts = np.where(day[part.slots] == GAP, watts, day[part.slots])
        day[part.slots] = watts
    return earlier | _latest([row for row in rows if row.id not in earlier])


def _series(
    model: type[Day],
    provider_id: int,
    needed: Mapping[int, Iterable[Interval]],
    as_of: int | None,
    left_out: LeftOut = NOTHING,
) -> dict[int, Series]:
    runs = defaultdict(list)
    for day_id, watts in day_values(model, provider_id, needed, as_of, left_out).items():
        runs[days.feed_of(day_id)].append(Run(days.day_start(day_id), MINUTES_PER_DAY // len(watts), watts))
    return {feed_id: Series(runs[feed_id]) for feed_id in needed}


def metered(
    *, provider_id: int, needed: Mapping[int, Iterable[Interval]], as_of: int | None = None, left_out: LeftOut = NOTHING
) -> dict[int, Series]:
    """Each unit's readings for at least the intervals needed, now or as they stood at a position in their chain.

    They are those that were sent for the unit and, where none was, the complete sums of its members'.
    """
    return _series(UnitDay, provider_id, needed, as_of, left_out)


def _whole_asset(asset_id: int, minutes: int) -> int:
    return days.asset_feed(asset_id, days.WHOLE_ASSET, minutes)


def asset_metered(
    *, provider_id: int, needed: Mapping[int, Iterable[Interval]], as_of: int | None = None
) -> dict[int, Series]:
    """As `metered`, by asset id, whether or not the asset was in a unit. Minute readings stand over half-hourly."""
    spans = {asset_id: list(own) for asset_id, own in needed.items()}
    feeds = {_whole_asset(asset_id, minutes): own for asset_id, own in spans.items() for minutes in RESOLUTIONS}
    found = _series(AssetDay, provider_id, feeds, as_of)
    return {key: found[_whole_asset(key, 1)].over(found[_whole_asset(key, 30)]) for key in needed}


@dataclass(frozen=True)
class Version:
    """One value that a reading has had."""

    watts: int
    position: int
    received_at: datetime
    is_sum: bool = False


def feed_history(
    model: type[Day], provider_id: int, feed_id: int, during: Interval, *, as_of: int | None = None
) -> dict[int, list[Version]]:
    """For the start of each reading, in order: every value that it has had, oldest first."""
    found = defaultdict(list)
    for record, part, watts in replay(provider_id, _rows(model, provider_id, {feed_id: [during]}), as_of):
        starts, is_sum = days.day_start(part.day_id) + part.slots * part.minutes, days.is_sum(record.event)
        received_at = record.event.received_at or record.recorded_at
        for start, value in zip(starts.tolist(), watts.tolist(), strict=True):
            if during.start <= start < during.end:
                found[start].append(Version(value, record.position, received_at, is_sum))
    return dict(sorted(found.items()))


def history(unit: Unit, during: Interval, *, as_of: int | None = None) -> dict[int, list[Version]]:
    return feed_history(UnitDay, unit.provider_id, unit.id, during, as_of=as_of)


def asset_history(
    asset: Asset, during: Interval, *, minutes: int, as_of: int | None = None
) -> dict[int, list[Version]]:
    return feed_history(AssetDay, asset.provider_id, _whole_asset(asset.id, minutes), during, as_of=as_of)


class Reading(NamedTuple):
    start: int
    minutes: int
    watts: int

    @property
    def starts_at(self) -> datetime:
        return from_minute(self.start)


def latest_readings(unit: Unit, *, now: datetime, limit: int) -> list[Reading]:
    """The last readings that had started by `now`, newest first, however long ago they were."""
    last = to_minute(now)
    before, found = child_id(unit.id, last // MINUTES_PER_DAY + 1), list[Reading]()
    while len(found) < limit:
        earlier = UnitDay.objects.filter(id__gte=child_id(unit.id, 0), id__lt=before).order_by("-id")
        rows = list(earlier[: 2 + limit * unit.minutes // MINUTES_PER_DAY])
        if not rows:
            break
        for row in rows:
            watts = row.watts()[: (last - row.start) // row.minutes + 1]
            slots = np.flatnonzero(watts != GAP)[::-1][: limit - len(found)].tolist()
            found += [Reading(row.start + slot * row.minutes, row.minutes, int(watts[slot])) for slot in slots]
        before = rows[-1].id
    return found


def require_provider(provider_id: int) -> None:
    if not Provider.objects.filter(id=provider_id).exists():
        raise Unknown(f"unknown provider {provider_id}")


def conventions_of(*, provider_id: int) -> QuerySet[SavedConventions]:
    return SavedConventions.objects.owned_by(provider_id)


def saved_conventions(*, provider_id: int, name: str) -> SavedConventions:
    if found := conventions_of(provider_id=provider_id).filter(name=name).first():
        return found
    raise Unknown(f"no conventions are saved as {quote(name)}")


def uploads_of(*, provider_id: int) -> QuerySet[Upload]:
    return Upload.objects.filter(provider_id=int(provider_id))

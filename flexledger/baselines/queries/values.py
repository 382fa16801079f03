"""The baseline in force: staff's overrides, over a book's values, over calculated ones."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby

import numpy as np
from django.db.models import Q

from flexledger.baselines.days import Days
from flexledger.baselines.events import BaselineCalculated
from flexledger.baselines.models import Baseline, Override, Version, stored_series
from flexledger.core.calendar import Span, from_minute
from flexledger.core.packing import unpack_many
from flexledger.core.series import Run, Series
from flexledger.eventlog import log
from flexledger.eventlog.bulk import Minute
from flexledger.eventlog.readmodels import ReadModelQuerySet
from flexledger.registry.queries.stays import stays_with_leavers
from flexledger.rules.members import less_leavers


def touching(during: Span | None) -> Q:
    return Q(starts_at__lt=from_minute(during.end), ends_at__gt=from_minute(during.start)) if during else Q()


def _standing(ended_by: str, as_of: int | None) -> Q:
    lasts = Q(**{ended_by: None})
    return lasts if as_of is None else Q(id__lte=as_of) & (lasts | Q(**{f"{ended_by}__gt": as_of}))


def largest_supplied_w(unit_ids: Iterable[int]) -> dict[int, int]:
    """By unit, the size of the largest value that a book gave."""
    runs = ((key, series.without_gaps().runs) for key, series in supplied(unit_ids).items())
    return {key: max(int(np.abs(run.watts).max()) for run in own) for key, own in runs if own}


def supplied(
    unit_ids: Iterable[int], *, during: Span | None = None, as_of: int | None = None, without_leavers: bool = False
) -> dict[int, Series]:
    """What books gave."""
    rows = Baseline.objects.filter(touching(during)).order_by("unit_id", "id")
    if as_of is not None:
        rows = rows.filter(position__lte=as_of)
    rows = rows.filter(unit_id__among=list(unit_ids))
    found = list(rows.values_list("unit_id", "position", Minute("starts_at"), "minutes", "watts"))
    runs = zip(found, unpack_many([bytes(row[-1]) for row in found]), strict=True)
    baselines: dict[int, Series] = defaultdict(Series)
    stays = stays_with_leavers((row[0] for row in found), as_of=as_of) if without_leavers else {}
    for (unit_id, position), layer in groupby(runs, key=lambda run: run[0][:2]):
        series = Series(Run(start, minutes, watts) for (_, _, start, minutes, _), watts in layer)
        series = less_leavers(series, stays.get(unit_id, ()), given_at_position=position)
        baselines[unit_id] = series.over(baselines[unit_id]) if unit_id in baselines else series
    return baselines


def overrides(*, during: Span | None = None, as_of: int | None = None) -> ReadModelQuerySet[Override]:
    """Those in force, oldest first."""
    return Override.objects.filter(touching(during), _standing("withdrawn_by", as_of)).order_by("id")


def override_values(rows: Iterable[Override], *, as_of: int | None = None) -> list[tuple[Override, Series]]:
    """Each less the share of any asset that has left its unit since."""
    found = list(rows)
    stays = stays_with_leavers((row.unit_id for row in found), as_of=as_of)
    return [
        (row, less_leavers(stored_series(row.runs), stays.get(row.unit_id, ()), given_at_position=row.id))
        for row in found
    ]


def versions(*, during: Span | None = None, as_of: int | None = None) -> ReadModelQuerySet[Version]:
    """Those in force."""
    rows = Version.objects.filter(_standing("superseded_by", as_of)).order_by("day", "id")
    return rows.filter(day__range=Days.touching(during)) if during else rows


def events_of(rows: Iterable[Version]) -> list[BaselineCalculated]:
    return [record.event for record in log.read(log.MARKET, (row.id for row in rows))]


def given(unit_ids: Iterable[int], *, during: Span | None = None, as_of: int | None = None) -> dict[int, Series]:
    """What books and staff gave, less the share of any asset that has left since. It needs no other calculation."""
    ids = list(unit_ids)
    baselines = supplied(ids, during=during, as_of=as_of, without_leavers=True)
    for row, series in override_values(overrides(during=during, as_of=as_of).among("unit_id", ids), as_of=as_of):
        baselines[row.unit_id] = series.over(baselines[row.unit_id])
    return baselines


def in_force(unit_ids: Iterable[int], *, during: Span | None = None, as_of: int | None = None) -> dict[int, Series]:
    """Each unit's baseline, now or at a position in the market chain. A unit that has none has an empty series."""
    ids, calculated = list(unit_ids), defaultdict[int, list[Run]](list)
    for row in versions(during=during, as_of=as_of).only("unit_id", "runs").among("unit_id", ids):
        calculated[row.unit_id] += stored_series(row.runs).runs
    baselines = given(ids, during=during, as_of=as_of)
    for unit_id, runs in calculated.items():
        baselines[unit_id] = baselines[unit_id].over(Series(runs))
    return baselines


def changed_since(position: int, *, unit_ids: Iterable[int]) -> bool:
    ids = list(unit_ids)
    return (
        any(Baseline.objects.filter(position__gt=position).among("unit_id", ids))
        or any(Version.objects.filter(id__gt=position).only("id").among("unit_id", ids))
        or any(Override.objects.filter(Q(id__gt=position) | Q(withdrawn_by__gt=position)).among("unit_id", ids))
    )


def differences(one: Series, other: Series, spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """The parts of the spans in which two baselines differ, or only one has a value."""
    found: list[tuple[int, int]] = []
    for start, end in spans:
        differs = one.by_minute(start, end) != other.by_minute(start, end)
        edges = (start + np.flatnonzero(np.diff(differs, prepend=False, append=False))).tolist()
        found += zip(edges[::2], edges[1::2], strict=True)
    return found

"""Checking readings that were stored when nothing could judge them, before a baseline or a payment uses them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from itertools import product
from typing import Any

import numpy as np
from django.db import transaction
from django.db.models import Q, QuerySet

from flexledger.core.lists import chunks
from flexledger.core.series import GAP
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.schema import Recorded
from flexledger.metering import assets, bounds, days, holds, queries
from flexledger.metering.days import Batch, BatchEvent
from flexledger.metering.error_codes import were_error_codes
from flexledger.metering.feeds import Feed
from flexledger.metering.models import AssetDay, Day, Hold, Unchecked, UnitDay
from flexledger.metering.operations.readings import in_batches, store_as_received, withdraw
from flexledger.metering.operations.writing import Writer
from flexledger.metering.submission import Mask
from flexledger.registry.models import Asset, Membership, Unit

BY = Actor.system("metering")

_BOUNDS_AT_ONCE, _METERS_AT_ONCE, _DAYS_AT_ONCE = 1_000, 20, 30


def hold_impossible(*, provider_id: int, units: Collection[int] | QuerySet[Any, Any], now: datetime) -> None:
    """For the units with these ids, and their assets. Each is read once, so this is nearly always one query."""
    members = Membership.objects.filter(unit_id__in=units).values("asset_id")
    everything = Q(unit=None, asset=None)
    wanted = everything | Q(unit_id__in=units) | Q(asset_id__in=members)
    due = Unchecked.objects.filter(wanted, provider_id=provider_id).order_by("id")
    rows = list(due)
    if any(not (row.unit_id or row.asset_id) for row in rows):
        _list_meters(provider_id)
        rows = list(due.all())
    for model in (AssetDay, UnitDay):
        marks = {key: row for row in rows if (key := getattr(row, model.OWNER))}
        for many in chunks(marks, _BOUNDS_AT_ONCE):
            known = bounds.in_force(model, many)
            for some in chunks(known, _METERS_AT_ONCE):
                found = [row.id for row in model.of_owners(some) if _is_impossible(row, known).any()]
                for day_ids in chunks(sorted(found), _DAYS_AT_ONCE):
                    _hold(model, day_ids, known, provider_id, now)
                done = [marks[key] for key in some]
                Unchecked.objects.filter(id__in=[r.id for r in done], token__in={r.token for r in done}).delete()


def _list_meters(provider_id: int) -> None:
    units, own = (model.objects.owned_by(provider_id).values_list("id", flat=True) for model in (Unit, Asset))
    with transaction.atomic():
        if Unchecked.objects.filter(provider_id=provider_id, unit=None, asset=None).delete()[0]:
            pairs = (*product(units, [None]), *product([None], own))
            rows = (Unchecked(provider_id=provider_id, unit_id=unit, asset_id=asset) for unit, asset in pairs)
            Unchecked.objects.bulk_create(rows, batch_size=5_000, ignore_conflicts=True)


def _is_impossible(row: Day, known: Mapping[int, bounds.Bound]) -> Mask:
    """A sum is judged by its parts."""
    watts = row.watts()
    watts[(watts == GAP) | row.sums()] = 0
    return (np.abs(watts) > known[getattr(row, row.OWNER)].most_w) | were_error_codes(watts)


def _unconfirmed(model: type[Day], rows: Iterable[Day], known: Mapping[int, bounds.Bound]) -> dict[int, Mask]:
    found = {}
    for row in rows:
        found[row.id] = _is_impossible(row, known)
        if row.has_hold:
            slots = holds.slots_of(Hold.objects.get(id=Hold.id_of(model, row.id)))
            found[row.id] &= (slots.states != holds.CONFIRMED) | (slots.watts != row.watts())
    return found


def _as_sent(provider_id: int, rows: list[Day], slots: Mapping[int, Mask]) -> list[tuple[Recorded[BatchEvent], Batch]]:
    """Every value that was sent for these slots, in order. One that has been taken out since is left out."""
    wanted, records, feeds = {key: mask.copy() for key, mask in slots.items()}, {}, defaultdict(list)
    for record, part, watts in reversed(list(queries.replay(provider_id, rows, None))):
        wanted[part.day_id][part.slots[watts == GAP]] = False
        if not days.is_sum(record.event) and (own := wanted[part.day_id][part.slots]).any():
            starts = days.day_start(part.day_id) + part.slots[own] * part.minutes
            feeds[record.position].append(Feed(days.feed_of(part.day_id), part.minutes, starts, watts[own]))
            records[record.position] = record
    return [(records[at], batch) for at in sorted(feeds) for batch in in_batches(reversed(feeds[at]))]


def _hold(
    model: type[Day], day_ids: list[int], known: Mapping[int, bounds.Bound], provider_id: int, now: datetime
) -> None:
    """Take the values out, and receive again all that was sent for their times, as it would be received today.

    So an earlier value that one of them corrected comes back, and they cannot be used to withdraw it.
    """
    asset_ids = (model.owner_id(days.feed_of(key)) for key in day_ids if model is AssetDay)
    writer = Writer(provider_id, BY, now, assets.metered_assets(asset_ids))
    with log.locked(provider_id):
        rows = sorted(model.stored(day_ids), key=lambda row: row.id)
        slots = _unconfirmed(model, rows, known)
        sent = _as_sent(provider_id, rows, slots)
        found = ((row, np.flatnonzero(slots[row.id])) for row in rows)
        feeds = (Feed(days.feed_of(row.id), row.minutes, row.start + at * row.minutes, at * 0) for row, at in found)
        for batch in in_batches(feeds):
            withdraw(model, batch, writer)
        for record, batch in sent:
            store_as_received(
                model,
                batch,
                provider_id=provider_id,
                sent_by=record.actor,
                received_at=record.event.received_at or record.recorded_at,
                known=writer.assets,
                most_w=np.where(were_error_codes(batch.watts), 0, bounds.for_rows(model, batch, known)),
                now=now,
            )

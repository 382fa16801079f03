"""Readings and saved conventions in plain words."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flexledger.core.calendar import from_minute
from flexledger.core.packing import unpack
from flexledger.core.text import count
from flexledger.eventlog.history import REASON, Kind, Names, gathers, job, made_by_batches, tell
from flexledger.eventlog.history.phrases import plain, power, span, when
from flexledger.eventlog.models import record_id
from flexledger.metering import days, events
from flexledger.metering.models import AssetDay, Day, Hold, SavedConventions, UnitDay, Upload
from flexledger.metering.operations.uploads import STORE_UPLOAD
from flexledger.registry.history import ASSET, UNIT
from flexledger.registry.models import Provider

CONVENTIONS = Kind("conventions", SavedConventions)
"""Keyed by provider and name, because the id of a removed set can be used again."""
ALL_CONVENTIONS = Kind(
    "all-conventions",
    Provider,
    ref="{ref}",
    path="readings/conventions/",
    seen_with=SavedConventions,
    shown_as="conventions",
)
UPLOAD = Kind("upload", Upload, "{name}, from {provider__name}", "a file from {provider__name}", has_history=False)


def _batches(day: Day | Hold) -> list[int]:
    return [record_id(day.provider_id, position) for position in day.positions()]


made_by_batches(UnitDay, _batches)
made_by_batches(AssetDay, _batches)
made_by_batches(Hold, _batches)
gathers(SavedConventions, lambda saved: [CONVENTIONS(f"{saved.provider_id}/{saved.name}")])
job(STORE_UPLOAD, "Read and store a meter file", lambda asked, n: n(UPLOAD, asked["upload_id"]))


def _owners(event: days.BatchEvent) -> list[int]:
    packed = event.asset_ids if isinstance(event, events.AssetReadingsStored) else event.unit_ids
    owners: list[int] = np.unique(unpack(packed)).tolist()
    return owners


def _period(event: days.BatchEvent | events.HeldReadings) -> str:
    starts = unpack(event.starts)
    return span(from_minute(int(starts.min())), from_minute(int((starts + unpack(event.minutes)).max())))


def _stored(event: days.BatchEvent, names: Names) -> str:
    starts, kind = unpack(event.starts), ASSET if isinstance(event, events.AssetReadingsStored) else UNIT
    verb = "Took out" if isinstance(event, events.WITHDRAWALS) else "Added up" if days.is_sum(event) else "Stored"
    return f"{verb} {count(len(starts), 'reading')} for {names.few(kind, _owners(event))}, {_period(event)}" + when(
        event.corrections, f", including {count(event.corrections, 'correction')}"
    )


def _held_for(event: events.HeldReadings) -> list[int]:
    owners: list[int] = np.unique(unpack(event.owner_ids)).tolist()
    return owners


def _held(event: events.HeldReadings, names: Names, noun: str) -> str:
    sizes, owners = np.abs(unpack(event.watts)), names.few(ASSET if event.of_assets else UNIT, _held_for(event))
    return f"{count(len(sizes), noun)} of up to {power(int(sizes.max()))} for {owners}, {_period(event)}"


def _put_on_hold(event: events.ReadingsHeld, names: Names) -> str:
    if event.are_flagged:
        return f"Flagged as not real {_held(event, names, 'stored reading')}, which the portal put to staff"
    return f"Sent {_held(event, names, 'impossible reading')}, which the portal held"


def _limit_set(event: events.MeterLimitSet, names: Names) -> str:
    owner = names(ASSET, event.asset_id) if event.asset_id else names(UNIT, event.unit_id or 0)
    if event.most_w is None:
        return f"Put the readings of {owner} back under the usual limit"
    return f"Allowed readings of up to {power(event.most_w)} for {owner}"


_HELD: Mapping[Kind, Callable[[Any], list[int] | None]] = {
    UNIT: lambda e: None if e.of_assets else _held_for(e),
    ASSET: lambda e: _held_for(e) if e.of_assets else None,
}
tell(events.ReadingsHeld, _put_on_hold, _HELD)
tell(events.HoldEnded, lambda e, n: f"{e.outcome.capitalize()} {_held(e, n, 'held reading')}", _HELD, why=REASON)
tell(events.MeterLimitSet, _limit_set, {UNIT: "unit_id", ASSET: "asset_id"}, why=REASON)
for _of_units in events.OF_UNITS:
    tell(_of_units, _stored, {UNIT: _owners})
for _of_assets in events.OF_ASSETS:
    tell(_of_assets, _stored, {ASSET: _owners})
tell(
    events.ConventionsSaved,
    lambda e, n: (
        f"Saved the meter-file conventions {e.name}"
        + "".join(f"; {plain(name)}: {value}" for name, value in e.options.items())
    ),
    {CONVENTIONS: lambda e: f"{e.provider_id}/{e.name}", ALL_CONVENTIONS: "provider_id"},
)
tell(
    events.ConventionsRemoved, lambda e, n: "Removed a set of meter-file conventions", {ALL_CONVENTIONS: "provider_id"}
)

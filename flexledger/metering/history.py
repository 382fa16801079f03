"""Readings and saved conventions in plain words."""

import numpy as np

from flexledger.core.calendar import from_minute
from flexledger.core.packing import unpack
from flexledger.core.text import count
from flexledger.eventlog.history import Kind, Names, gathers, job, made_by_batches, tell
from flexledger.eventlog.history.phrases import plain, span, when
from flexledger.eventlog.models import record_id
from flexledger.metering import days, events
from flexledger.metering.models import AssetDay, Day, SavedConventions, UnitDay, Upload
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


def _batches(day: Day) -> list[int]:
    return [record_id(day.provider_id, position) for position in day.positions()]


made_by_batches(UnitDay, _batches)
made_by_batches(AssetDay, _batches)
gathers(SavedConventions, lambda saved: [CONVENTIONS(f"{saved.provider_id}/{saved.name}")])
job(STORE_UPLOAD, "Read and store a meter file", lambda asked, n: n(UPLOAD, asked["upload_id"]))


def _owners(event: days.BatchEvent) -> list[int]:
    packed = event.asset_ids if isinstance(event, events.AssetReadingsStored) else event.unit_ids
    owners: list[int] = np.unique(unpack(packed)).tolist()
    return owners


def _stored(event: days.BatchEvent, names: Names) -> str:
    starts, kind = unpack(event.starts), ASSET if isinstance(event, events.AssetReadingsStored) else UNIT
    period = span(from_minute(int(starts.min())), from_minute(int((starts + unpack(event.minutes)).max())))
    verb = "Took out" if isinstance(event, events.ReadingsWithdrawn) else "Added up" if days.is_sum(event) else "Stored"
    return f"{verb} {count(len(starts), 'reading')} for {names.few(kind, _owners(event))}, {period}" + when(
        event.corrections, f", including {count(event.corrections, 'correction')}"
    )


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

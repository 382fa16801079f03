from datetime import datetime

import numpy as np

from flexledger.core.packing import pack
from flexledger.eventlog.schema import ProviderEvent, event_type


@event_type("readings.stored", version=1, binary=True)
class ReadingsStored(ProviderEvent, frozen=True, kw_only=True, array_like=True, omit_defaults=True):
    """A bounded batch of new readings and corrections, on the provider's own chain.

    The four columns are packed by `core.packing`, with a row for each reading, in order of unit and then time.
    """

    unit_ids: bytes
    minutes: bytes
    starts: bytes
    watts: bytes
    corrections: int
    received_at: datetime | None = None
    """If they waited in a queue, when they joined it."""


@event_type("readings.stored", version=2, binary=True)
class ReadingStoredAlone(ProviderEvent, frozen=True, kw_only=True, array_like=True):
    """A new reading that was the whole of what its sender sent. Logs hold these, but none is written."""

    unit_id: int
    minutes: int
    start: int
    watts: int

    def upgraded(self) -> ReadingsStored:
        unit_ids, minutes, starts, watts = (
            pack(np.array([value], dtype=np.int64)) for value in (self.unit_id, self.minutes, self.start, self.watts)
        )
        return ReadingsStored(
            provider_id=self.provider_id, unit_ids=unit_ids, minutes=minutes, starts=starts, watts=watts, corrections=0
        )


@event_type("readings.summed", version=1, binary=True)
class ReadingsSummed(ReadingsStored, frozen=True, kw_only=True):
    """Units' readings that are the sums of their members'. They are recorded because a rebuild never calculates."""


@event_type("readings.withdrawn", version=1, binary=True)
class ReadingsWithdrawn(ReadingsStored, frozen=True, kw_only=True):
    """Values that no meter gave or could have given, taken out again. Each of `watts` is a gap."""


@event_type("asset-readings.stored", version=1, binary=True)
class AssetReadingsStored(ProviderEvent, frozen=True, kw_only=True, array_like=True, omit_defaults=True):
    """As `ReadingsStored`, for assets.

    Channel 0 is the whole asset. Where it has several meter points, each has a channel from 1 up, in the order in
    which the asset first listed them.
    """

    asset_ids: bytes
    channels: bytes
    minutes: bytes
    starts: bytes
    watts: bytes
    corrections: int
    received_at: datetime | None = None
    unit_ids: bytes = b""
    """Packed, each once: the units that the assets were in."""


@event_type("asset-readings.summed", version=1, binary=True)
class AssetReadingsSummed(AssetReadingsStored, frozen=True, kw_only=True):
    """Assets' readings that are the sums of their meter points'."""


@event_type("asset-readings.withdrawn", version=1, binary=True)
class AssetReadingsWithdrawn(AssetReadingsStored, frozen=True, kw_only=True):
    """As `ReadingsWithdrawn`, for assets."""


WITHDRAWALS = (ReadingsWithdrawn, AssetReadingsWithdrawn)
OF_UNITS = (ReadingsStored, ReadingsSummed, ReadingsWithdrawn)
OF_ASSETS = (AssetReadingsStored, AssetReadingsSummed, AssetReadingsWithdrawn)


class HeldReadings(ProviderEvent, frozen=True, kw_only=True):
    """A bounded batch of units' or of assets' values, on the provider's own chain. The columns are packed."""

    of_assets: bool
    owner_ids: bytes
    channels: bytes
    minutes: bytes
    starts: bytes
    watts: bytes


@event_type("readings.held", version=1, binary=True)
class ReadingsHeld(HeldReadings, frozen=True, kw_only=True):
    """Impossible values. They are no part of the readings, and replace any that were held for the same times."""

    most_w: bytes
    """The bound that each passed, or 0 for an error code that had been stored as a reading."""
    sent_by: str
    received_at: datetime
    are_flagged: bool = False
    """They are instead stored readings that a later file flagged as not real. They count unless they are discarded."""


@event_type("readings.hold-ended", version=1, binary=True)
class HoldEnded(HeldReadings, frozen=True, kw_only=True):
    """Values that are confirmed are then stored by an event of their own."""

    outcome: str
    reason: str


@event_type("meter-limit.set", version=1)
class MeterLimitSet(ProviderEvent, frozen=True, kw_only=True):
    """The most that one unit or asset can read, or None for the usual bound."""

    unit_id: int | None
    asset_id: int | None
    most_w: int | None
    reason: str


@event_type("conventions.saved", version=1)
class ConventionsSaved(ProviderEvent, frozen=True, kw_only=True):
    """How to read a provider's files. It replaces whatever had this id."""

    conventions_id: int
    name: str
    options: dict[str, str]


@event_type("conventions.removed", version=1)
class ConventionsRemoved(ProviderEvent, frozen=True, kw_only=True):
    conventions_id: int

from datetime import datetime

import msgspec

from flexledger.eventlog.schema import ProviderEvent, event_type


class BaselineRun(msgspec.Struct, frozen=True):
    starts_at: datetime
    minutes: int
    watts: list[int]


@event_type("baseline.set", version=1)
class BaselineSet(ProviderEvent, frozen=True, kw_only=True):
    """For the minutes that it covers, this is the unit's baseline from now on."""

    unit_id: int
    source: str
    runs: list[BaselineRun]

from datetime import datetime

import msgspec

from flexledger.eventlog.schema import ProviderEvent, event_type


class AcceptedWindow(msgspec.Struct, frozen=True):
    starts_at: datetime
    ends_at: datetime
    capacity_w: int
    price_e4: int


@event_type("award.made", version=1)
class AwardMade(ProviderEvent, frozen=True, kw_only=True):
    """An award is fixed once made. It holds every parameter of its scheme, so later defaults cannot reach it."""

    award_id: int
    ref: str
    zone_id: int
    scheme: str
    parameters: dict[str, str | int | bool]
    starts_at: datetime | None
    ends_at: datetime | None
    dispatch_group_id: int
    unit_ids: list[int]
    windows: list[AcceptedWindow]

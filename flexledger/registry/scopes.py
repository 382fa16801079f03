"""What an API key may do. A scope is an area and a level, such as `readings:write`, and writing includes reading."""

from collections.abc import Collection, Iterable
from enum import StrEnum


class Area(StrEnum):
    ACCESS = "access"
    QUALIFICATION = "qualification"
    ASSETS = "assets"
    READINGS = "readings"
    TRADES = "trades"
    DISPATCH = "dispatch"
    BASELINES = "baselines"
    SETTLEMENT = "settlement"
    CURTAILMENT = "curtailment"

    def scope(self, *, writes: bool) -> str:
        return f"{self}:{'write' if writes else 'read'}"


COVERS = {
    Area.ACCESS: "Users and API keys",
    Area.QUALIFICATION: "Qualification, agreements, and supplier and bank details",
    Area.ASSETS: "Zones, assets and meterable units",
    Area.READINGS: "Readings and meter files",
    Area.TRADES: "Opportunities, responses, auctions, awards and weekly declarations",
    Area.DISPATCH: "Signals, events, unavailability, emergency stops and the sandbox",
    Area.BASELINES: "Baselines, nominations and reviews",
    Area.SETTLEMENT: "Reports, earnings, statements, queries and invoices",
    Area.CURTAILMENT: "Connections, orders and charges behind export constraints",
}
KEEP_DISPATCH_GOING = (Area.READINGS, Area.DISPATCH)
ALL = tuple(area.scope(writes=writes) for area in Area for writes in (False, True))


def granted(scopes: Iterable[str] | None) -> frozenset[str]:
    """All that these allow. `None` is every scope, including any that a later release adds."""
    if scopes is None:
        return frozenset(ALL)
    return frozenset(each for scope in scopes for each in (scope, scope.replace(":write", ":read")))


def in_order(scopes: Collection[str]) -> list[str]:
    if not scopes:
        raise ValueError("must name at least one scope")
    return [scope for scope in ALL if scope in scopes]

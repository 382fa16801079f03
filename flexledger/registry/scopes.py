"""What an API key may do. A scope is an area and a level, such as `readings:write`, and writing includes reading."""

from collections.abc import Collection, Iterable, Mapping
from enum import StrEnum

from flexledger.core.errors import InvalidInput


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
LEVELS = {"write": "Read and write", "read": "Read only", "none": "No access"}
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


def from_levels(levels: Mapping[Area, str]) -> list[str] | None:
    """From one of `LEVELS` for each area."""
    if not (scopes := [f"{area}:{level}" for area, level in levels.items() if level != "none"]):
        raise InvalidInput("give the key access to at least one area")
    return None if set(levels.values()) == {"write"} else scopes


def levels_of(scopes: Iterable[str]) -> dict[Area, str]:
    """For each area that they open."""
    held = granted(scopes)
    opened = [area for area in Area if area.scope(writes=False) in held]
    return {area: "write" if area.scope(writes=True) in held else "read" for area in opened}

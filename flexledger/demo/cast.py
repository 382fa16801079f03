"""The invented companies, zones and sites."""

from dataclasses import dataclass
from typing import NamedTuple

from flexledger.registry.models import Unit

ACCEPTANCE_HOUR = 24
"""Declarations can be accepted only on a Thursday, so a visitor is given all of it."""

STORAGE, HOMES, INDUSTRY = "demo-storage", "demo-homes", "demo-industry"
ENGINES, RENEWABLES = "demo-engines", "demo-renewables"
TRADERS = {
    STORAGE: "Example Storage Ltd",
    HOMES: "Example Smart Homes Ltd",
    INDUSTRY: "Example Industrial Flex Ltd",
    ENGINES: "Example Standby Power Ltd",
    RENEWABLES: "Example Renewables Ltd",
}
PROVIDERS = TRADERS | {
    "demo-aggregator": "Example Aggregation Ltd",
    "demo-buses": "Example Bus Depots Ltd",
    "demo-heat": "Example Heat Networks Ltd",
    "demo-farms": "Example Farm Energy Ltd",
    "demo-campus": "Example Campus Estates Ltd",
}


class Area(NamedTuple):
    name: str
    type: str
    volts: int
    postcode: str
    products: tuple[str, ...] | None = None


ZONES = {
    "HARBOUR": Area("Harbour primary", "dynamic", 33_000, "ZZ1 1AA"),
    "ABBEY": Area("Abbey Road primary", "secure", 11_000, "ZZ2 2BB"),
    "MOOR": Area("Moor primary", "dynamic", 33_000, "ZZ3 3DD"),
    "CASTLE": Area("Castle Hill primary", "secure", 11_000, "ZZ4 4EE"),
    "MILL-LANE": Area("Mill Lane feeder", "lv", 400, "ZZ5 5FF"),
    "LOUGH": Area("Lough Shore primary", "secure", 33_000, "ZZ6 6GG", ("nie-sustain", "nie-secure", "nie-dynamic")),
}


@dataclass(frozen=True)
class Site:
    """A meterable unit, and how it behaves."""

    name: str
    provider: str
    zone: str
    technology: str
    capacity_kw: int
    idle_kw: int = 0
    """When it is not called, with export positive. For demand this is the evening peak."""
    minutes: int = 1
    assets: int = 1
    reliability: float = 1.01
    """The share of an instruction that it usually delivers."""

    @property
    def is_domestic(self) -> bool:
        return self.provider == HOMES


COLD_STORE = Site("Abbey cold store", INDUSTRY, "ABBEY", "site-demand", 700, -950, reliability=0.99)
PUMPS = Site("Abbey pumping station", INDUSTRY, "ABBEY", "site-demand", 250, -400)
FOUNDRY = Site("Moor foundry", INDUSTRY, "MOOR", "site-demand", 500, -1_200, minutes=30)
"""It never nominates a baseline, so its award is held."""

SITES = {
    site.name: site
    for site in (
        Site("Harbour battery", STORAGE, "HARBOUR", "battery", 2_000, assets=2),
        Site("Dockside engines", ENGINES, "HARBOUR", "gas", 1_500, assets=3),
        Site("Ferry terminal CHP", INDUSTRY, "HARBOUR", "chp", 1_000, reliability=0.98),
        Site("Quayside biogas", RENEWABLES, "HARBOUR", "biofuel", 800),
        Site("Abbey battery", STORAGE, "ABBEY", "battery", 1_000),
        COLD_STORE,
        PUMPS,
        Site("Abbey hospital CHP", ENGINES, "ABBEY", "chp", 600),
        Site("Quarry generators", ENGINES, "MOOR", "diesel", 1_200, assets=2),
        Site("Moor battery", STORAGE, "MOOR", "battery", 800),
        FOUNDRY,
        Site("High Moor wind farm", RENEWABLES, "MOOR", "wind", 6_000, 4_600, minutes=30, assets=3),
        Site("Weir hydro", INDUSTRY, "MOOR", "hydro", 2_000, 1_700, minutes=30),
        Site("Moor landfill gas", ENGINES, "MOOR", "biofuel", 2_500, 2_200, minutes=30),
        Site("Castle battery", STORAGE, "CASTLE", "battery", 900, minutes=30),
        Site("Castle engines", ENGINES, "CASTLE", "gas", 700, minutes=30),
        Site("Castle brewery", INDUSTRY, "CASTLE", "site-demand", 400, -650, minutes=30),
        Site("Castle home batteries", HOMES, "CASTLE", "battery", 300, minutes=30, assets=60),
        Site(
            "Mill Lane car chargers",
            HOMES,
            "MILL-LANE",
            "ev-charger",
            336,
            -220,
            minutes=30,
            assets=48,
            reliability=0.95,
        ),
        Site("Mill Lane heat pumps", HOMES, "MILL-LANE", "heat-pump", 180, -150, minutes=30, assets=36),
        Site("Mill Lane home batteries", HOMES, "MILL-LANE", "battery", 150, minutes=30, assets=30),
        Site("Lough digester", RENEWABLES, "LOUGH", "biofuel", 500, minutes=30),
    )
}


def unit_of(name: str) -> Unit:
    return Unit.objects.select_related("provider").get(name=name, provider__ref=SITES[name].provider)

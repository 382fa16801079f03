"""What network operators and providers call each technology, scale, metering point and direction."""

from collections.abc import Callable, Mapping, Sequence

from flexledger.core.errors import quote
from flexledger.core.text import one_of, squashed
from flexledger.rules import assets

_TECHNOLOGIES = {
    "solar": ("photovoltaic", "PV", "solar PV", "solar photovoltaic", "solar panel"),
    "wind": ("wind turbine", "onshore wind", "offshore wind", "onshore wind turbine", "offshore wind turbine"),
    "hydro": ("hydroelectric", "hydropower", "run of river"),
    "chp": ("combined heat and power", "combined heat & power", "gas CHP", "micro CHP"),
    "gas": ("gas engine", "gas reciprocating engine", "gas turbine", "gas generator", "natural gas", "OCGT", "CCGT"),
    "diesel": ("diesel engine", "diesel generator"),
    "biofuel": ("biomass", "biogas", "biodiesel", "anaerobic digestion", "landfill gas", "sewage gas"),
    # NGED's name for an engine gives no fuel. Every kind of generation has the same baseline.
    "other-generation": ("engine (combustion / reciprocating)", "reciprocating engine", "steam turbine", "fuel cell"),
    "battery": (
        *("batteries", "battery storage", "battery energy storage", "battery energy storage system", "BESS"),
        *("home battery", "domestic battery", "battery, compressed air system"),
    ),
    "other-storage": ("compressed air", "compressed air system", "liquid air", "flywheel", "pumped hydro"),
    "ev-charger": (
        *("EV", "EV charge point", "EV charging", "EV charging point", "EVSE", "charge point"),
        *("electric vehicle", "electric vehicle charger", "electric vehicle charge point"),
    ),
    "heat-pump": (
        *("air source heat pump", "ground source heat pump", "water source heat pump", "hybrid heat pump"),
        *("ASHP", "GSHP"),
    ),
    "site-demand": ("household demand", "flexible site demand"),
    "other-demand": ("storage heater", "immersion heater"),
}
_UNCLEAR_TECHNOLOGIES = {
    **dict.fromkeys(("demand", "DSR", "demand side response", "load"), "site-demand or other-demand"),
    **dict.fromkeys(("storage", "stored energy", "energy storage"), "battery or other-storage"),
    **dict.fromkeys(("V2G", "vehicle to grid"), "ev-charger or battery"),
    **dict.fromkeys(("engine", "generator", "fossil"), "gas, diesel, biofuel, chp or other-generation"),
}


def _parser(names: Mapping[str, Sequence[str]], what: str, *, endings: Sequence[str] = ()) -> Callable[[object], str]:
    codes = {
        squashed(name + ending): code
        for code, others in names.items()
        for name in (code, *others)
        for ending in ("", *endings)
    }
    parse_code = one_of(names, what)
    return lambda value: (isinstance(value, str) and codes.get(squashed(value))) or parse_code(value)


# UK Power Networks puts DSR, for demand-side response, after a name.
_parse_technology = _parser(
    {code: _TECHNOLOGIES.get(code, ()) for code in assets.TECHNOLOGIES}, "technology", endings=("s", "DSR")
)
_CHOICES = {squashed(name): choices for name, choices in _UNCLEAR_TECHNOLOGIES.items()}


def parse_technology(value: object) -> str:
    if isinstance(value, str) and (choices := _CHOICES.get(squashed(value))):
        raise ValueError(f"{quote(value)} could be more than one technology; write {choices}")
    return _parse_technology(value)


parse_scale = _parser(
    {
        assets.DOMESTIC: ("residential", "household"),
        assets.COMMERCIAL: (
            *("industrial", "non-domestic", "I&C", "C&I"),
            *("industrial or commercial", "industrial and commercial", "industrial & commercial"),
        ),
    },
    "scale",
)
parse_metering = _parser(
    {
        assets.AT_ASSET: ("DER", "device"),
        assets.AT_CONNECTION: ("POC", "connection point", "boundary", "boundary point"),
    },
    "metering point",
    endings=("level", "meter"),
)
parse_direction = _parser(
    {
        assets.DEMAND_DOWN: ("demand turn down", "DTD", "generation up", "generation turn up", "GTU", "DTD/GTU"),
        assets.DEMAND_UP: ("demand turn up", "DTU", "generation down", "generation turn down", "GTD", "DTU/GTD"),
        assets.BOTH: (),
    },
    "direction",
)

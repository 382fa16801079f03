"""A list of domestic assets that join, leave or move, from JSON or a sheet."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from flexledger.core.errors import Problem
from flexledger.core.tables.sheets import Layout
from flexledger.core.text import not_one_of, one_of, parse_ref
from flexledger.registry.formats import assets

JOIN, LEAVE, MOVE, GIVE_UP = ACTIONS = ("join", "leave", "move", "give-up")
SITE_FIELDS = ("postcode", "meter_points", "address", "latitude", "longitude")
FIELDS = ("asset", "action", "unit", *SITE_FIELDS)

_PARSERS: dict[str, Callable[[object], str]] = {
    "asset": parse_ref,
    "action": one_of(ACTIONS, "action"),
    "unit": parse_ref,
}

LAYOUT = Layout(
    columns=FIELDS,
    required=["asset", "action"],
    nouns=("new",),
    aliases={
        **{heading: name for heading, name in assets.LAYOUT.aliases.items() if name in SITE_FIELDS},
        **{f"{name} {word}": name for name in ("asset", "unit") for word in ("ref", "reference", "id")},
        "meterable unit": "unit",
    },
    vague_aliases={"ref": "asset", "change": "action"},
    joined=["meter_points"],
    vital={"unit": None, **{name: assets.LAYOUT.vital[name] for name in ("postcode", "meter_points")}},
)


class FleetChange(NamedTuple):
    place: str
    asset: str
    action: str
    unit: str
    """It may be blank, unless the asset joins."""
    site: dict[str, Any]
    """If it moves house: all of `SITE_FIELDS`, so that nothing of the old address is kept. `AssetReader` reads them."""


def read_change(place: str, record: Mapping[str, Any]) -> FleetChange | list[Problem]:
    problems = [Problem(place, not_one_of(name, FIELDS, "field")) for name in record if name not in FIELDS]
    problems += [Problem(f"{place}, {name}", "is given twice") for name in getattr(record, "repeated", ())]
    given, values = {name: value for name, value in record.items() if value not in (None, "", [])}, dict[str, str]()
    site = {name: given.get(name) for name in SITE_FIELDS} if given.keys() & SITE_FIELDS else {}
    for name, parse in _PARSERS.items():
        try:
            if name in given:
                values[name] = parse(given[name])
            elif name != "unit" or values.get("action") == JOIN:
                raise ValueError("is missing")
        except ValueError as error:
            problems.append(Problem(f"{place}, {name}", str(error)))
    if site and values.get("action", MOVE) != MOVE:
        problems += (Problem(f"{place}, {name}", "is only for a move") for name in SITE_FIELDS if name in given)
    if values.get("action") == MOVE and not (site or "unit" in given):
        problems.append(Problem(place, "a move needs a unit, or the new postcode and meter points"))
    return problems or FleetChange(place, values["asset"], values["action"], values.get("unit", ""), site)

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from functools import lru_cache, partial
from typing import Any, NamedTuple

from flexledger.core.calendar import london_text
from flexledger.core.errors import Problem, quote
from flexledger.core.inputs import parser_of
from flexledger.core.numbers import format_scaled, parse_decimal, round_half_away
from flexledger.core.power import format_kv, format_kw, parse_kv, parse_kw
from flexledger.core.tables.sheets import Layout
from flexledger.core.text import not_one_of, parse_ref, parse_text, parse_yes_no
from flexledger.registry.models import AssetVersion
from flexledger.registry.queries.assets import assets_of, state_of
from flexledger.registry.queries.providers import parameters
from flexledger.registry.values import Address
from flexledger.rules import asset_words, assets
from flexledger.rules.identifiers import format_meter_point, parse_meter_points, parse_postcode

Record = tuple[str, Mapping[str, Any]]
"""A row or a JSON object, with its place."""


class AssetFacts(NamedTuple):
    """All that a provider says of an asset. The names are those of the columns, but power and voltage are W and V."""

    ref: str
    address: str
    postcode: str
    latitude: str
    longitude: str
    meter_points: tuple[str, ...]
    technology: str
    scale: str
    metering: str
    direction: str
    capacity_kw: int
    voltage_kv: int | None
    connection_agreement: bool
    conflicts: str

    @classmethod
    def of(cls, version: AssetVersion) -> "AssetFacts":
        own = version.details
        return cls(
            version.asset.ref,
            own.address,
            own.postcode,
            own.latitude,
            own.longitude,
            tuple(own.meter_points.split()),
            *version.kind,
            version.capacity_w,
            version.voltage_v,
            version.connection_agreement,
            own.conflicts,
        )

    def unlocated(self) -> "AssetFacts":
        """Without the fields that no rule looks at."""
        return self._replace(address="", latitude="", longitude="")


_WHEN_BLANK = {
    "address": "",
    "latitude": "",
    "longitude": "",
    "direction": assets.DEMAND_DOWN,
    "voltage_kv": None,
    "connection_agreement": False,
    "conflicts": "",
}
STATUS_COLUMNS = ("state", "state_reason", "hv_zone", "lv_zone", "baseline_demand_down", "baseline_demand_up")
"""The portal's own, which it gives out and passes over when they come back."""
_DATED = ("effective_at", "ends_at")
_METER_POINTS = ("mpan", "mpans", "mpan core", "mprn", "mprns", "meter point", "meter point number")


def _by_flow(name: str) -> list[str]:
    """A site that exports has a meter point for each way."""
    return [name, *(heading for flow in ("import", "export") for heading in (f"{flow} {name}", f"{name} {flow}"))]


LAYOUT = Layout(
    columns=(*AssetFacts._fields, "state"),
    required=["ref"],
    numeric=["capacity_kw", "voltage_kv"],
    ignored=STATUS_COLUMNS,
    nouns=("asset", "DER"),
    aliases={
        **{heading: "meter_points" for name in _METER_POINTS for heading in _by_flow(name)},
        **dict.fromkeys(("postal code", "site postcode"), "postcode"),
        **dict.fromkeys(("installed capacity", "rated capacity", "rated power", "rating"), "capacity_kw"),
        **dict.fromkeys(("metering point", "metering location", "metering level"), "metering"),
        **dict.fromkeys(("lon", "long", "lng"), "longitude"),
        "lat": "latitude",
        "site address": "address",
        "technology type": "technology",
        "service direction": "direction",
        "connection voltage": "voltage_kv",
    },
    vague_aliases=dict.fromkeys(("type", "asset type"), "technology"),
    joined=["meter_points"],
    vital={
        "postcode": parse_postcode,
        "meter_points": partial(parse_meter_points, are_mprns=False),
        "technology": asset_words.parse_technology,
        "scale": asset_words.parse_scale,
        "metering": asset_words.parse_metering,
        "direction": asset_words.parse_direction,
        **dict.fromkeys(("capacity_kw", "voltage_kv", "connection_agreement", "conflicts")),
    },
)


def _degrees(value: object, *, least: int, most: int) -> str:
    numerator, denominator = parse_decimal(value.replace(",", ".") if isinstance(value, str) else value)
    if not least * denominator <= numerator <= most * denominator:
        raise ValueError(f"{quote(value)} is outside the United Kingdom, which lies between {least} and {most}")
    return format_scaled(round_half_away(numerator * 10**6, denominator), places=6)


def _parsers(are_mprns: bool) -> dict[str, Callable[[object], Any]]:
    def remembered(parse: Callable[[object], Any]) -> Callable[[object], Any]:
        cached = lru_cache(maxsize=4_096)(parse)
        return lambda value: cached(value) if isinstance(value, str) else parse(value)

    return {
        "address": parser_of(Address),
        "postcode": parse_postcode,
        "latitude": partial(_degrees, least=49, most=61),
        "longitude": partial(_degrees, least=-9, most=2),
        "meter_points": partial(parse_meter_points, are_mprns=are_mprns),
        "technology": remembered(asset_words.parse_technology),
        "scale": remembered(asset_words.parse_scale),
        "metering": remembered(asset_words.parse_metering),
        "direction": remembered(asset_words.parse_direction),
        "capacity_kw": remembered(parse_kw),
        "voltage_kv": remembered(parse_kv),
        "connection_agreement": parse_yes_no,
        "conflicts": partial(parse_text, longest=1_000, lines=True),
    }


def refs_in(records: Iterable[Record]) -> Iterator[str]:
    for _, record in records:
        try:
            yield parse_ref(record.get("ref"))
        except ValueError:
            continue


class AssetReader:
    """Reads records. A field that is left out keeps a stored asset's value, and one that is blank clears it."""

    def __init__(self, *, northern_ireland: bool) -> None:
        self.northern_ireland = northern_ireland
        self.parsers = _parsers(northern_ireland)
        self.known = {*AssetFacts._fields, *STATUS_COLUMNS, *_DATED}

    def read(
        self, place: str, record: Mapping[str, Any], stored: Mapping[str, AssetFacts]
    ) -> AssetFacts | list[Problem]:
        problems = [
            Problem(place, not_one_of(name, AssetFacts._fields, "field")) for name in record.keys() - self.known
        ]
        problems += [Problem(f"{place}, {name}", "is given twice") for name in getattr(record, "repeated", ())]
        try:
            ref = parse_ref(record.get("ref") or "")
        except ValueError as error:
            return [*problems, Problem(f"{place}, ref", str(error))]
        old, values = stored.get(ref), [ref]
        for name, parse in self.parsers.items():
            value = record.get(name)
            try:
                is_erased = old and name == "meter_points" and not old.meter_points
                if old and (name not in record or (is_erased and not value)):
                    values.append(getattr(old, name))
                elif value is not None and value != "":
                    values.append(parse(value))
                elif name in _WHEN_BLANK:
                    values.append(_WHEN_BLANK[name])  # type: ignore[arg-type]
                else:
                    raise ValueError("is missing")
            except ValueError as error:
                problems.append(Problem(f"{place}, {name}", str(error)))
        if problems:
            return problems
        facts = AssetFacts._make(values)
        return list(self._ineligible(place, facts)) or facts

    def _ineligible(self, place: str, facts: AssetFacts) -> Iterator[Problem]:
        if bool(facts.latitude) != bool(facts.longitude):
            yield Problem(place, "has only one of latitude and longitude")
        if self.northern_ireland and facts.voltage_kv is None:
            yield Problem(f"{place}, voltage_kv", "is needed in Northern Ireland", "connection-voltage")
        if self.northern_ireland and not facts.connection_agreement:
            cause = "an asset in Northern Ireland must have a connection or generator agreement"
            yield Problem(f"{place}, connection_agreement", cause, "connection-agreement")


def held_reason(holds: Iterable[str]) -> str:
    """For the provider, who must not learn that another has claimed the same meter point."""
    if AssetVersion.Hold.NO_ZONE in holds:
        return "Its postcode is in no zone. It will be checked again when zones change."
    return "It is waiting for the operator's review."


def state_reason(version: AssetVersion) -> str:
    if version.state == AssetVersion.State.HELD:
        return held_reason(version.holds.split())
    ends_at: datetime | None = version.ends_at
    return f"Its end is {london_text(ends_at)}." if ends_at else version.reason


def write_asset(version: AssetVersion, *, table: str, now: datetime) -> dict[str, Any]:
    facts = AssetFacts.of(version)
    methods = {
        f"baseline_{direction.replace('-', '_')}": " + ".join(assets.baseline_methods(table, version.kind, direction))
        if version.kind.serves(direction)
        else None
        for direction in assets.DIRECTIONS
    }
    return {
        **facts._asdict(),
        "meter_points": list(facts.meter_points),
        "capacity_kw": format_kw(facts.capacity_kw),
        "voltage_kv": facts.voltage_kv and format_kv(facts.voltage_kv),
        "state": state_of(version, now),
        "state_reason": state_reason(version),
        "hv_zone": version.hv_zone and version.hv_zone.ref,
        "lv_zone": version.lv_zone and version.lv_zone.ref,
        **methods,
    }


HEADER = (*AssetFacts._fields, *STATUS_COLUMNS)


def write_row(version: AssetVersion, *, table: str, now: datetime) -> list[object]:
    record = write_asset(version, table=table, now=now)
    record["meter_points"] = "; ".join(map(format_meter_point, record["meter_points"]))
    record["connection_agreement"] = "yes" if record["connection_agreement"] else "no"
    return [record[name] for name in HEADER]


def export_rows(*, provider_id: int, now: datetime) -> Iterator[list[object]]:
    """All the provider's assets, as they can be imported again unchanged."""
    table, versions = parameters().baseline_table, assets_of(provider_id=provider_id).order_by("asset_id")
    return (write_row(version, table=table, now=now) for version in versions.iterator())

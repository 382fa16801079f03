from typing import Any, BinaryIO

from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.inputs import parser_of
from flexledger.core.power import parse_kv
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.tables.decimals import DecimalMark
from flexledger.core.tables.sheets import Layout, is_nothing, read_sheet
from flexledger.core.text import parse_list, parse_ref, parse_text
from flexledger.registry.models import Zone
from flexledger.registry.operations.zones import PostcodeDraft, ZoneSettings
from flexledger.registry.values import ProductCode, ZoneType

_parse_product, _parse_type = parser_of(ProductCode), parser_of(ZoneType)


def parse_products(value: object) -> list[str]:
    return [] if str(value).strip().lower() == "none" else [_parse_product(item) for item in parse_list(value)]


def _parse_description(value: object) -> str:
    return "" if str(value).strip().lower() == "none" else parse_text(value)


ZONES = Layout(
    columns=["ref", "name", "type", "voltage_kv", "products", *Zone.NETWORK_FIELDS],
    required=["ref"],
    numeric=["voltage_kv"],
    nouns=("zone", "CMZ"),
    aliases={
        **dict.fromkeys(("product", "allowed products", "flexibility product", "flexibility products"), "products"),
        **dict.fromkeys(("voltage level", "connection voltage"), "voltage_kv"),
        **dict.fromkeys(("licence areas", "license area", "DNO licence area"), "licence_area"),
        **dict.fromkeys(("GSP", "GSP name", "grid supply points"), "grid_supply_point"),
        **dict.fromkeys(("trigger", "constraint type"), "constraint_trigger"),
    },
    vital={"type": _parse_type, "voltage_kv": None, "products": _parse_product},
)
_POSTCODE_COLUMNS = {
    "postcode": "Postcode",
    "hv_zone": "HV CMZ Code",
    "hv_name": "HV Zone Name",
    "lv_zone": "LV CMZ Code",
    "lv_name": "LV Zone Name",
}
_LEVELS = {"hv": "HV CMZ Code", "lv": "LV CMZ Code"}
POSTCODES = Layout(
    columns=list(_POSTCODE_COLUMNS.values()),
    required=["Postcode", tuple(_LEVELS.values())],
    aliases={
        "postal code": "Postcode",
        **{f"{level} {words}": _LEVELS[level] for level in _LEVELS for words in ("zone code", "zone ref", "zone id")},
        **{f"{level} CMZ name": _POSTCODE_COLUMNS[f"{level}_name"] for level in _LEVELS},
    },
    vague_aliases={f"{level} {word}": _LEVELS[level] for level in _LEVELS for word in ("zone", "CMZ", "code")},
)


def read_zones(file: BinaryIO, *, decimal: DecimalMark | None = None) -> tuple[list[ZoneSettings], list[ColumnUse]]:
    sheet = read_sheet(file, ZONES, decimal=decimal)
    drafts = [
        ZoneSettings(
            place=row.place,
            ref=row.required("ref", parse_ref) or "",
            name=row.optional("name", parse_text),
            type=row.optional("type", _parse_type),
            voltage_v=row.optional("voltage_kv", parse_kv),
            products=row.optional("products", parse_products),
            **{name: row.optional(name, _parse_description) for name in Zone.NETWORK_FIELDS},
        )
        for row in sheet.rows()
    ]
    if sheet.problems:
        raise InvalidInput(sheet.problems)
    return drafts, sheet.uses


def read_postcodes(file: BinaryIO) -> tuple[list[PostcodeDraft], list[ColumnUse]]:
    sheet, drafts = read_sheet(file, POSTCODES), []
    absent: Any = next((level for level, column in _LEVELS.items() if column not in sheet.columns), None)
    if absent and any(sheet.columns.get(names := _POSTCODE_COLUMNS[f"{absent}_name"], ())):
        raise InvalidInput(f"has {quote(names)}, but no column headed {quote(_LEVELS[absent])}")
    for place, record in sheet.records():
        cells: dict[str, Any] = {name: record.get(column) or None for name, column in _POSTCODE_COLUMNS.items()}
        cells |= {name: None for name in ("hv_zone", "lv_zone") if is_nothing(cells[name] or "")}
        try:
            drafts.append(PostcodeDraft(place=place, kept_level=absent, **cells))
        except InvalidInput as refusal:
            for problem in refusal.problems:
                sheet.problems.append(Problem(f"{place}, {_POSTCODE_COLUMNS[problem.place]}", problem.cause))
    if sheet.problems:
        raise InvalidInput(sheet.problems)
    return drafts, sheet.uses

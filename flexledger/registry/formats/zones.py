from typing import BinaryIO

from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.inputs import parser_of
from flexledger.core.power import parse_kv
from flexledger.core.tables.decimals import DecimalMark
from flexledger.core.tables.sheets import Layout, read_sheet
from flexledger.core.text import parse_list, parse_ref, parse_text
from flexledger.registry.operations.zones import PostcodeDraft, ZoneSettings
from flexledger.registry.values import ProductCode, ZoneType
from flexledger.rules.identifiers import parse_postcode

ZONES = Layout(
    columns=["ref", "name", "type", "voltage_kv", "products"],
    required=["ref"],
    numeric=["voltage_kv"],
    aliases={"CMZ Code": "ref", "zone": "ref", "Zone Name": "name"},
)
POSTCODES = Layout(
    columns=["Postcode", "HV CMZ Code", "HV Zone Name", "LV CMZ Code", "LV Zone Name"],
    required=["Postcode", "HV CMZ Code", "LV CMZ Code"],
)

_parse_product, _parse_type = parser_of(ProductCode), parser_of(ZoneType)


def parse_products(value: object) -> list[str]:
    return [] if str(value).strip().lower() == "none" else [_parse_product(item) for item in parse_list(value)]


def read_zones(file: BinaryIO, *, decimal: DecimalMark | None = None) -> list[ZoneSettings]:
    sheet = read_sheet(file, ZONES, decimal=decimal)
    drafts = [
        ZoneSettings(
            place=row.place,
            ref=row.required("ref", parse_ref) or "",
            name=row.optional("name", parse_text),
            type=row.optional("type", _parse_type),
            voltage_v=row.optional("voltage_kv", parse_kv),
            products=row.optional("products", parse_products),
        )
        for row in sheet.rows()
    ]
    if (last := drafts[-1] if drafts else None) and last.ref.lower() == "total" and not (last.name or last.type):
        sheet.problems.append(Problem(last.place, "looks like a row of totals; remove it, or give that zone a name"))
    if sheet.problems:
        raise InvalidInput(sheet.problems)
    return drafts


def _zone_code(value: object) -> str | None:
    return None if str(value).lower() in ("-", "n/a", "na", "none", "null") else parse_ref(value)


def read_postcodes(file: BinaryIO) -> list[PostcodeDraft]:
    sheet = read_sheet(file, POSTCODES)
    drafts = [
        PostcodeDraft(
            place=row.place,
            postcode=row.required("Postcode", parse_postcode) or "",
            hv_zone=row.optional("HV CMZ Code", _zone_code),
            hv_name=row.optional("HV Zone Name", parse_text),
            lv_zone=row.optional("LV CMZ Code", _zone_code),
            lv_name=row.optional("LV Zone Name", parse_text),
        )
        for row in sheet.rows()
    ]
    if sheet.problems:
        raise InvalidInput(sheet.problems)
    return drafts

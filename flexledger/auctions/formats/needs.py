"""Needs as JSON, or as a sheet with a row for each zone and half hour or run of half hours."""

from collections.abc import Callable
from datetime import date
from functools import cache
from typing import Any, BinaryIO

from flexledger.auctions.formats import half_hours
from flexledger.auctions.formats.documents import listed
from flexledger.auctions.inputs import MAX_NEEDS_AT_ONCE, NeedDraft, NeededPower
from flexledger.core.calendar import parse_instant
from flexledger.core.dates import DateOrder
from flexledger.core.errors import InvalidInput
from flexledger.core.inputs import parser_of, typed_parser_of
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.tables.decimals import DecimalMark
from flexledger.core.tables.headings import NOTES
from flexledger.core.tables.sheets import Layout, is_nothing, read_sheet
from flexledger.core.text import parse_ref
from flexledger.core.values import Price

LAYOUT = Layout(
    columns=("zone", *half_hours.COLUMNS, "kw", "ceiling"),
    required=("zone", ("start", "period"), "kw"),
    numeric=("kw", "ceiling"),
    strict=True,  # A ceiling that was passed over would let dearer bids win.
    aliases={
        **half_hours.HEADINGS,
        **dict.fromkeys(("zone ref", "zone code", "zone id", "cmz", "cmz code"), "zone"),
        **dict.fromkeys(("need", "requirement", "required", "power", "capacity", "volume"), "kw"),
        **dict.fromkeys(("ceiling price", "price ceiling", "max price", "maximum price", "price cap"), "ceiling"),
    },
    remarks={"ceiling": ("£", "£/MWh")},
    ignored=(*NOTES, "zone name"),
)


def read_needs_sheet(
    file: BinaryIO, *, day: date | None = None, decimal: DecimalMark | None = None, dates: DateOrder | None = None
) -> tuple[list[NeedDraft], list[ColumnUse]]:
    """`day` is for the rows that give no date."""
    sheet, needs = read_sheet(file, LAYOUT, decimal=decimal), []
    read_span = half_hours.span_reader(sheet, day=day, dates=dates)
    parse_kw: Callable[[Any], int] = cache(typed_parser_of(NeededPower))
    parse_price: Callable[[Any], int] = cache(typed_parser_of(Price))
    for row in sheet.rows():
        span, zone, power_w = read_span(row), row.required("zone", parse_ref), row.required("kw", parse_kw)
        ceiling_e4 = None if is_nothing(row.values.get("ceiling", "")) else row.optional("ceiling", parse_price)
        if span and zone and power_w is not None:
            start, end = span
            needs.append(
                NeedDraft(place=row.place, zone=zone, start=start, end=end, power_w=power_w, ceiling_e4=ceiling_e4)
            )
    if sheet.problems or not needs:
        raise InvalidInput(sheet.problems or "has no needs")
    return needs, sheet.uses


def read_needs_document(document: object) -> list[NeedDraft]:
    root, needs = listed(document, "needs", most=MAX_NEEDS_AT_ONCE), []
    parse_kw, parse_price = parser_of(NeededPower), parser_of(Price)
    for each in root.objects("needs"):
        each.allow_only(("zone", "start", "end", "kw", "ceiling"))
        zone, start = each.required("zone", parse_ref), each.required("start", parse_instant)
        end, power_w = each.optional("end", parse_instant), each.required("kw", parse_kw)
        ceiling_e4 = each.optional("ceiling", parse_price)
        if zone and start is not None and power_w is not None:
            needs.append(
                NeedDraft(place=each.place, zone=zone, start=start, end=end, power_w=power_w, ceiling_e4=ceiling_e4)
            )
    if root.problems:
        raise InvalidInput(root.problems)
    return needs

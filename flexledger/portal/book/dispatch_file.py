"""Reading dispatches in the layout that UK Power Networks publishes, which is also that of the portal's export."""

from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from functools import cache, partial
from typing import BinaryIO, NamedTuple

from flexledger.core import typed
from flexledger.core.calendar import LONDON, MINUTES_PER_DAY, format_instant, to_minute
from flexledger.core.dates import DateOrder
from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.inputs import typed_parser_of
from flexledger.core.numbers import format_ratio, parse_decimal
from flexledger.core.tables import sheets
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.tables.decimals import DecimalMark
from flexledger.core.text import one_of, parse_text
from flexledger.core.values import Price, Ref, UnsignedWatts
from flexledger.dispatch import export
from flexledger.dispatch.events.imported import DispatchRow
from flexledger.dispatch.values import DispatchType, StatedEnergy
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES
from flexledger.rules.products import PRODUCTS, Product

PRODUCT_NAMES: dict[str, Product] = {product.name: product for product in PRODUCTS.values()} | {
    "Day-Ahead": PRODUCTS["scheduled-utilisation"],
    "Long-Term Utilisation": PRODUCTS["scheduled-utilisation"],
    "Scheduled Availability": PRODUCTS["scheduled-availability"],
}

_SERVICES = ("availability", "utilisation")
_TIMES = tuple(f"{edge}_time_{clock}" for edge in ("start", "end") for clock in ("utc", "local"))
_IGNORED = ("time_utc", *export.OWN_COLUMNS)
_POWERS_AND_PRICES = [f"{service}_{name}" for service in _SERVICES for name in ("mw_req", "price")]

LAYOUT = sheets.Layout(
    columns=[name for name in export.HEADER if name not in _IGNORED],
    required=["company_name", "fu_id", "zone", "product", "dispatch_type", _TIMES[:2], _TIMES[2:], *_POWERS_AND_PRICES],
    numeric=[*_POWERS_AND_PRICES, "availability_mwh_req", "utilisation_mwh_req", "hours_requested"],
    ignored=_IGNORED,
    remarks={"availability_price": ["£/MW/h"], "utilisation_price": ["£/MWh"]},
)


class FileRow(NamedTuple):
    line: str
    company: str
    unit: str
    zone: str
    dispatch: DispatchRow

    @property
    def place(self) -> str:
        return f"{self.line} (unit {quote(self.unit)}, from {format_instant(self.dispatch.start)})"


def read_dispatches(
    file: BinaryIO, *, decimal: DecimalMark | None = None, dates: DateOrder | None = None, now: datetime
) -> tuple[list[FileRow], list[ColumnUse]]:
    sheet = sheets.read_sheet(file, LAYOUT, decimal=decimal)
    order = dates or typed.date_order(cell for name in _TIMES for cell in sheet.columns.get(name, ()))
    reader, rows = _Reader(order, to_minute(now)), []
    for fields in sheet.rows():
        before = len(sheet.problems)
        if row := reader.read(fields):
            rows.append(row)
        sheet.problems[before:] = [_named(problem, fields) for problem in sheet.problems[before:]]
    if sheet.problems or not rows:
        raise InvalidInput(sheet.problems or "has no dispatches")
    return rows, sheet.uses


def _named(problem: Problem, fields: sheets.Row) -> Problem:
    unit, start = fields.values.get("fu_id"), fields.values.get(_TIMES[0]) or fields.values.get(_TIMES[1])
    names = [*([f"unit {quote(unit)}"] if unit else []), *([f"from {quote(start)[1:-1]}"] if start else [])]
    return Problem(f"{problem.place} ({', '.join(names)})", problem.cause, problem.rule) if names else problem


def _unless_nothing(kind: object) -> Callable[[object], int | None]:
    parse = typed_parser_of(kind)
    return cache(lambda cell: None if sheets.is_nothing(str(cell).removeprefix("£").strip()) else parse(cell))


class _Reader:
    """A file repeats a few times, powers and prices, so each is parsed once."""

    def __init__(self, order: DateOrder, now: int) -> None:
        def minute(cell: object, zone: tzinfo) -> int:
            return to_minute(typed.typed_instant(cell, order=order, usual_zone=zone))

        self.now = now
        self.clocks = {"utc": cache(partial(minute, zone=UTC)), "local": cache(partial(minute, zone=LONDON))}
        self.watts, self.price, self.energy = map(_unless_nothing, (UnsignedWatts, Price, StatedEnergy))
        self.product = one_of(PRODUCT_NAMES, "product")

    def read(self, fields: sheets.Row) -> FileRow | None:
        company, unit, zone = (fields.required(n, typed_parser_of(Ref)) for n in ("company_name", "fu_id", "zone"))
        product = fields.required("product", self.product)
        dispatch_type = fields.required("dispatch_type", typed_parser_of(DispatchType))
        start, end = self._time(fields, "start"), self._time(fields, "end")
        available, used = (self._service(fields, service) for service in _SERVICES)
        technology, method = (fields.optional(name, parse_text) for name in ("technology", "dispatch_method"))
        hours = fields.optional("hours_requested", parse_decimal)
        if not (fields.is_sound and company and unit and zone and product and dispatch_type and start and end):
            return None
        if end <= start:
            fields.refuse(f"its end, {format_instant(end)}, is not after its start")
        elif end > self.now:
            fields.refuse("has not ended yet; a contract that is still to be dispatched goes in a book")
        elif used[0] and end - start > MAX_UTILISATION_MINUTES:
            fields.refuse(f"lasts longer than the limit of {MAX_UTILISATION_MINUTES // MINUTES_PER_DAY} days")
        elif hours and abs(60 * hours[0] - (end - start) * hours[1]) >= hours[1]:
            fields.refuse(f"differs from the {format_ratio((end - start, 60))} hours to its end", "hours_requested")
        elif not (available[0] or used[0]):
            fields.refuse("asks for neither availability nor utilisation")
        dispatch = DispatchRow(
            start=start,
            end=end,
            product=product,
            availability_w=available[0],
            availability_price_e4=available[1],
            availability_wh=available[2],
            utilisation_w=used[0],
            utilisation_price_e4=used[1],
            utilisation_wh=used[2],
            technology=technology or "",
            dispatch_type=dispatch_type,
            dispatch_method=method or "",
        )
        return FileRow(fields.place, company, unit, zone, dispatch) if fields.is_sound else None

    def _time(self, fields: sheets.Row, edge: str) -> int | None:
        given = [name for clock in self.clocks if (name := f"{edge}_time_{clock}") in fields.values]
        minutes = [fields.optional(name, self.clocks[name.rpartition("_")[2]]) for name in given]
        if not given:
            fields.refuse("is missing", f"{edge}_time_utc")
        elif None not in minutes and len(set(minutes)) > 1:
            fields.refuse(f"{quote(fields.values[given[1]])} is not the same time as {given[0]}", given[1])
        return minutes[0] if minutes else None

    def _service(self, fields: sheets.Row, service: str) -> tuple[int, int, int | None]:
        """Its watts, price and stated energy. A blank is nothing, unless that would pay nothing for something."""
        was_sound = fields.is_sound
        watts = fields.optional(f"{service}_mw_req", self.watts)
        price_e4 = fields.optional(f"{service}_price", self.price)
        energy_wh = fields.optional(f"{service}_mwh_req", self.energy)
        if was_sound and fields.is_sound:
            if watts and price_e4 is None:
                fields.refuse("is missing", f"{service}_price")
            elif not watts and energy_wh:
                fields.refuse(f"is blank or zero, though {service}_mwh_req is not", f"{service}_mw_req")
        return watts or 0, price_e4 or 0, energy_wh

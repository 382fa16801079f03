"""Bids and standing bids as a sheet. A row has one or more price steps, for a half hour or a run of them."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

from flexledger.auctions import inputs
from flexledger.auctions.formats import half_hours
from flexledger.auctions.inputs import BidDraft, OfferDraft, PriceStep, StandingBidDraft, StandingOfferDraft
from flexledger.core.calendar import Span
from flexledger.core.dates import DateOrder
from flexledger.core.errors import InvalidInput, Problem, TooLarge, quote
from flexledger.core.inputs import typed_parser_of
from flexledger.core.money import format_price
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.tables.decimals import DecimalMark
from flexledger.core.tables.headings import NOTES
from flexledger.core.tables.sheets import Layout, Row, Sheet, is_nothing, read_sheet
from flexledger.core.text import parse_list, parse_ref, parse_yes_no, squashed
from flexledger.core.values import Price
from flexledger.rules.auctions import MAX_STEPS
from flexledger.rules.requirements import parse_days

_STEP_COLUMNS = [("kw", "price"), *((f"step_{n}_kw", f"step_{n}_price") for n in range(2, MAX_STEPS + 1))]
_NUMERIC = (*(name for pair in _STEP_COLUMNS for name in pair), "max_kwh")
_POWER_WORDS = ("power", "capacity", "volume", "quantity")


def _step_headings() -> Iterator[tuple[str, str]]:
    for number, (kw, price) in enumerate(_STEP_COLUMNS, 1):
        yield from ((f"{word} {number}", kw) for word in ("step", "kW", "MW", *_POWER_WORDS))
        yield from ((heading, price) for heading in (f"price {number}", f"step {number} price"))


def _layout(*times: str, required: tuple[str, ...], headings: Mapping[str, str]) -> Layout:
    return Layout(
        columns=("ref", "units", "zone", "divisible", *times, *_NUMERIC),
        required=("units", required, "kw", "price"),
        numeric=_NUMERIC,
        strict=True,  # A step or a limit that was passed over would change what is sold.
        nouns=("bid", "offer"),
        aliases={
            **headings,
            **dict(_step_headings()),
            **dict.fromkeys(_POWER_WORDS, "kw"),
            **dict.fromkeys(("unit", "unit ref", "unit id", "meterable unit", "meterable units"), "units"),
            **dict.fromkeys(("zone ref", "zone code", "zone id", "cmz", "cmz code"), "zone"),
            **dict.fromkeys(("utilisation price", "utilization price"), "price"),
            **dict.fromkeys(("max energy", "maximum", "maximum energy", "energy limit"), "max_kwh"),
        },
        remarks={price: ("£", "£/MWh") for _, price in _STEP_COLUMNS},
        joined=("units",),
        ignored=(*NOTES, "unit name", "zone name", "needed kw", "ceiling"),
    )


LAYOUT = _layout(*half_hours.COLUMNS, required=("start", "period"), headings=half_hours.HEADINGS)
STANDING_LAYOUT = _layout("days", "start", "end", required=("start",), headings=half_hours.CLOCK_HEADINGS)


def _parse_units(cell: object) -> tuple[str, ...]:
    return tuple(sorted({parse_ref(ref) for ref in parse_list(cell)}))


_parse_kw: Callable[[Any], int] = lru_cache(maxsize=4_096)(typed_parser_of(inputs.NeededPower))
"""Zero is how people say that they offer nothing."""
_parse_price: Callable[[Any], int] = lru_cache(maxsize=4_096)(typed_parser_of(Price))
_TERMS: dict[str, Callable[[Any], Any]] = {
    "units": _parse_units,
    "zone": parse_ref,
    "divisible": parse_yes_no,
    "max_kwh": typed_parser_of(inputs.Energy),
    "days": parse_days,
}


class _Step(NamedTuple):
    price_e4: int
    power_w: int
    span: Span
    place: str


@dataclass
class _Bid:
    place: str
    ref: str | None
    terms: dict[str, Any] = field(default_factory=dict)
    given_at: dict[str, str] = field(default_factory=dict)
    steps: list[_Step] = field(default_factory=list)
    is_blank: bool = True
    """None of its rows has a power or a price, as when a template's rows are not filled in."""

    def take_terms(self, row: Row, terms: Mapping[str, Any]) -> None:
        """They are the whole bid's, so one row may give them, and any others that do must agree."""
        for name, value in terms.items():
            self.given_at.setdefault(name, row.place)
            if self.terms.setdefault(name, value) != value:
                row.refuse(f"differs from {self.given_at[name]}; if it is another bid, give it its own ref", name)

    def group(self) -> dict[str, Any]:
        return {
            "place": self.place,
            "ref": self.ref,
            "units": list(self.terms["units"]),
            "zone": self.terms.get("zone"),
            "is_divisible": self.terms.get("divisible", True),
            "max_wh": self.terms.get("max_kwh"),
        }

    def offers(self, problems: list[Problem]) -> Iterator[dict[str, Any]]:
        """Rows may overlap, so the day is cut wherever one starts or ends."""
        edges = sorted({edge for step in self.steps for edge in step.span})
        ladders: dict[int, list[_Step]] = defaultdict(list)
        for step in sorted(self.steps, key=lambda step: step.price_e4):
            for index in range(bisect_left(edges, step.span.start), bisect_left(edges, step.span.end)):
                ladders[index].append(step)
        repeated: dict[Problem, None] = {}
        for index, ladder in sorted(ladders.items()):
            for first, second in pairwise(ladder[: MAX_STEPS + 1]):
                if first.price_e4 == second.price_e4:
                    other = "another step in the row" if first.place == second.place else first.place
                    cause = f"offers the same time as {other} at the same price, {format_price(first.price_e4)}"
                    repeated[Problem(second.place, f"{cause}; make them one step")] = None
            place = " and ".join(dict.fromkeys(step.place for step in ladder[: MAX_STEPS + 1]))
            steps = [PriceStep(step.power_w, step.price_e4) for step in ladder]
            yield {"place": place, "start": edges[index], "end": edges[index + 1], "steps": steps}
        problems += repeated


def read_bids_sheet(
    file: BinaryIO, *, day: date, decimal: DecimalMark | None = None, dates: DateOrder | None = None
) -> tuple[list[BidDraft], list[ColumnUse]]:
    sheet = read_sheet(file, LAYOUT, decimal=decimal)
    bids = _bids(sheet, half_hours.span_reader(sheet, day=day, dates=dates))
    return [BidDraft(**bid.group(), offers=[OfferDraft(**o) for o in offers]) for bid, offers in bids], sheet.uses


def read_standing_bids_sheet(
    file: BinaryIO, *, decimal: DecimalMark | None = None
) -> tuple[list[StandingBidDraft], list[ColumnUse]]:
    sheet = read_sheet(file, STANDING_LAYOUT, decimal=decimal)
    drafts = [
        StandingBidDraft(**bid.group(), days=bid.terms.get("days"), offers=[StandingOfferDraft(**o) for o in offers])
        for bid, offers in _bids(sheet, half_hours.clock_span)
    ]
    return drafts, sheet.uses


def _bids(sheet: Sheet, read_span: half_hours.ReadSpan) -> list[tuple[_Bid, list[dict[str, Any]]]]:
    """Rows are of one bid if they have the same ref or, having none, the same units."""
    bids: dict[object, _Bid] = {}
    parsers = {name: cache(parse) for name, parse in _TERMS.items() if name in sheet.columns}
    columns = [pair for pair in _STEP_COLUMNS if sheet.columns.keys() & pair]
    for row in sheet.rows():
        span, ref = read_span(row), row.optional("ref", parse_ref)
        row.values = {name: cell for name, cell in row.values.items() if name not in _NUMERIC or not is_nothing(cell)}
        terms = {name: value for name, parse in parsers.items() if (value := row.optional(name, parse)) is not None}
        steps = list(_steps(row, columns))
        if not (key := ref or terms.get("units")):
            if row.is_sound:
                row.refuse("is missing", "units")
            continue
        if key not in bids and len(bids) == inputs.MAX_BIDS_AT_ONCE:
            raise TooLarge(f"send up to {inputs.MAX_BIDS_AT_ONCE:,} bids at once")
        bid = bids.setdefault(key, _Bid(row.place, ref))
        bid.take_terms(row, terms)
        bid.is_blank = bid.is_blank and not any(name in row.values for pair in columns for name in pair)
        bid.steps += (_Step(price_e4, power_w, span, row.place) for power_w, price_e4 in steps if span)
    sheet.problems.extend(_grouping_problems(bids.values()))
    # A blank bid that has terms may be the other half of one whose units or ref are mistyped, so it is refused.
    filled = (bid for bid in bids.values() if not bid.is_blank or bid.terms.keys() - {"units", "zone"})
    found = [(bid, list(bid.offers(sheet.problems))) for bid in filled]
    if sheet.problems or not found:
        raise InvalidInput(sheet.problems or "has no bids")
    return found


def _grouping_problems(bids: Collection[_Bid]) -> Iterator[Problem]:
    """A ref that is mistyped or left out would cut a bid in two, and each half could sell the whole `max_kwh`."""
    named = {bid.terms.get("units"): bid for bid in bids if bid.ref}
    spelt: dict[object, _Bid] = {}
    for bid in bids:
        if not (units := bid.terms.get("units")):
            yield Problem(f"{bid.place}, units", "is missing")
        elif not bid.ref and units in named:
            yield Problem(f"{bid.place}, ref", f"is missing, though {named[units].place} has one for the same units")
        elif bid.ref and (first := spelt.setdefault((units, squashed(bid.ref)), bid)) is not bid:
            cause = f"{quote(bid.ref)} is nearly {quote(first.ref)}, which {first.place} has for the same units"
            yield Problem(f"{bid.place}, ref", f"{cause}; make them the same, or more different")


def _steps(row: Row, columns: list[tuple[str, str]]) -> Iterator[PriceStep]:
    for kw, price in columns:
        if kw in row.values or price in row.values:
            power_w = row.required(kw, _parse_kw)
            price_e4 = (row.optional if power_w == 0 else row.required)(price, _parse_price)
            if power_w and price_e4 is not None:
                yield PriceStep(power_w, price_e4)

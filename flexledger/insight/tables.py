"""Each table's one definition, from which come its page, its chart, its downloads and its JSON."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from operator import itemgetter
from typing import NamedTuple

from flexledger.core.numbers import format_scaled, round_half_away
from flexledger.core.power import WATTS_PER_MW
from flexledger.insight.summaries.delivery import SHORT_PERCENT

Sums = Mapping[str, int]
Value = Decimal | int | str | None

_PER_MWH = 60 * WATTS_PER_MW
THIN_PERCENT = 150


class Scale(NamedTuple):
    """How sums become a figure in people's units, and how that is written on a page."""

    times: int
    per: int
    places: int
    pattern: str

    def value(self, top: int, bottom: int = 1) -> Decimal | int:
        scaled = round_half_away(top * self.times * 10**self.places, bottom * self.per)
        return Decimal(format_scaled(scaled, places=self.places, trim=False)) if self.places else scaled

    def text(self, value: Decimal | int) -> str:
        return ("-" if value < 0 else "") + self.pattern.format(abs(value))


POUNDS = Scale(1, 100, 2, "£{:,}")
MWH = Scale(1, _PER_MWH, 3, "{:,}")
PRICE = Scale(_PER_MWH, 10**8, 2, "£{:,}")
PERCENT = Scale(100, 1, 1, "{:,}%")
COUNT = Scale(1, 1, 0, "{:,}")
SECONDS = Scale(1, 1, 0, "{:,} s")


@dataclass(frozen=True)
class Column:
    name: str
    heading: str
    meaning: str
    scale: Scale | None = None
    adds: tuple[str, ...] = ()
    over: str = ""
    """The measure that their sum is divided by. With none of it, the figure is blank."""
    derive: Callable[[Sums], int | str | None] | None = None
    """In place of `adds`, for a column that a table cannot be sorted by."""

    def value(self, sums: Sums) -> Value:
        found = self.derive(sums) if self.derive else sum(sums[name] for name in self.adds)
        if found is None or isinstance(found, str) or not self.scale:
            return found
        bottom = sums[self.over] if self.over else 1
        return self.scale.value(found, bottom) if bottom else None

    def text(self, value: Value) -> str:
        return self.scale.text(value) if self.scale and isinstance(value, Decimal | int) else str(value or "")


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    about: str
    permission: str
    breakdowns: tuple[str, ...]
    """The first is the usual one."""
    columns: tuple[Column, ...]
    order: str
    """The column by which rows go, largest first, unless they are times."""
    headlines: tuple[str, ...]
    bars: tuple[str, ...]
    """Columns that the chart stacks."""
    levels: tuple[str, ...] = ()
    """Columns that it draws across the bars."""
    counts_providers: bool = False

    def column(self, name: str) -> Column:
        return next(each for each in self.columns if each.name == name)

    @property
    def measures(self) -> list[str]:
        return sorted({name for each in self.columns for name in (*each.adds, each.over) if name})


_SPEND = ("availability_pence", "utilisation_pence", "adjustments_pence")
_FORECAST = (*_SPEND, "committed_pence", "expected_pence")
_PLACES = ("zone", "licence_area", "grid_supply_point", "constraint_trigger")
_ANY = ("month", "year", *_PLACES, "product", "provider", "record")


def _left(sums: Sums) -> int | None:
    return sums["budget"] - sum(sums[name] for name in _FORECAST) if "budget" in sums else None


def _concern(sums: Sums) -> str:
    needed, offered = sums["needed"], sums["offered"]
    thin = ["Thin" if offered else "No offers"] if 100 * offered < THIN_PERCENT * needed else []
    return ", ".join(thin + (["one provider"] if sums["providers"] == 1 else [])).capitalize()


SPEND = Table(
    "spend",
    "Spend",
    "What the market has cost and is likely to cost, before VAT, by the day of delivery.",
    "insight.view_budget",
    _ANY,
    (
        Column("availability", "Availability", "On the latest statements.", POUNDS, _SPEND[:1]),
        Column("utilisation", "Utilisation", "On the latest statements.", POUNDS, _SPEND[1:2]),
        Column("adjustments", "Adjustments", "Made by staff, and on no statement.", POUNDS, _SPEND[2:]),
        Column("spend", "Spend", "Availability, utilisation and adjustments together.", POUNDS, _SPEND),
        Column("invoiced", "Invoiced", "On invoices, less credit notes.", POUNDS, ("invoiced_pence",)),
        Column(
            "committed",
            "Committed",
            "Firm windows, scheduled use and instructions that are not yet settled, if delivered in full.",
            POUNDS,
            ("committed_pence",),
        ),
        Column(
            "expected",
            "Expected",
            "From today: weeks that are still to be accepted, and use at the rate of the last three months.",
            POUNDS,
            ("expected_pence",),
        ),
        Column("forecast", "Forecast", "Spend, committed and expected together.", POUNDS, _FORECAST),
        Column("budget", "Budget", "Only for whole regulatory years.", POUNDS, derive=lambda sums: sums.get("budget")),
        Column("left", "Left", "The budget less the forecast.", POUNDS, derive=_left),
    ),
    order="forecast",
    headlines=("spend", "committed", "expected", "forecast", "left"),
    bars=("spend", "committed", "expected"),
    levels=("budget",),
)

_NEEDED = Column("needed_mwh", "Needed, MWh", "The targets of trades and auctions that are over.", MWH, ("needed",))
_OFFERED = Column("offered_mwh", "Offered, MWh", "In those trades and auctions, at any price.", MWH, ("offered",))
_MET = Column("met_percent", "Need met", "The share of the need that was awarded.", PERCENT, ("met",), "needed")
_BOUGHT = Column("bought_mwh", "Bought, MWh", "Awards' MW times the hours of their windows.", MWH, ("bought",))
_DISPATCHED = Column("dispatched_mwh", "Dispatched, MWh", "What those events asked for.", MWH, ("dispatched",))

NEED = Table(
    "need",
    "Need and delivery",
    "What was needed, against what was offered, bought, dispatched and delivered.",
    "trades.view_response",
    _ANY,
    (
        _NEEDED,
        _OFFERED,
        _BOUGHT,
        _MET,
        Column("events", "Events", "Paid instructions, unless stood down or ruled unsent.", COUNT, ("events",)),
        _DISPATCHED,
        Column(
            "assessed_mwh",
            "Assessed, MWh",
            "What was asked of the events that have a report. Compare delivery with this.",
            MWH,
            ("assessed",),
        ),
        Column("delivered_mwh", "Delivered, MWh", "By the events that have a report.", MWH, ("delivered",)),
    ),
    order="bought_mwh",
    headlines=("needed_mwh", "offered_mwh", "bought_mwh", "dispatched_mwh", "delivered_mwh"),
    bars=("bought_mwh",),
    levels=("needed_mwh", "offered_mwh", "dispatched_mwh"),
)

PRICES = Table(
    "prices",
    "Prices",
    "Mean prices, weighted by volume, for the time of delivery. A bid counts only once its trade or auction is over.",
    "trades.view_response",
    _ANY,
    (
        Column("availability_price", "Availability, £/MW/h", "Awarded, where paid.", PRICE, ("fee_e8",), "with_fee"),
        Column("offered_price", "Offered, £/MWh", "Asked for utilisation.", PRICE, ("offered_e8",), "offered"),
        Column("awarded_price", "Awarded, £/MWh", "Awarded for utilisation.", PRICE, ("bought_e8",), "with_price"),
        Column("dispatched_price", "Dispatched, £/MWh", "Of events.", PRICE, ("dispatched_e8",), "dispatched"),
        _BOUGHT,
        Column("dispatched_mwh", "Dispatched, MWh", "What events asked for.", MWH, ("dispatched",)),
    ),
    order="dispatched_mwh",
    headlines=("availability_price", "offered_price", "awarded_price", "dispatched_price"),
    bars=("dispatched_price",),
    levels=("offered_price", "awarded_price"),
)

COMPETITION = Table(
    "competition",
    "Competition",
    "Where too little is offered, or the market rests on one provider.",
    "trades.view_response",
    (*_PLACES, "product", "month", "year"),
    (
        _NEEDED,
        _OFFERED,
        Column("offered_percent", "Offered against need", "100% is just enough.", PERCENT, ("offered",), "needed"),
        _MET,
        _BOUGHT,
        Column("dispatched_mwh", "Dispatched, MWh", "What events asked for.", MWH, ("dispatched",)),
        Column(
            "providers",
            "Providers",
            "That offered, held an award or were called.",
            COUNT,
            derive=itemgetter("providers"),
        ),
        Column("concern", "Concern", f"Thin is offers of under {THIN_PERCENT}% of the need.", derive=_concern),
    ),
    order="concern",
    headlines=("offered_percent", "met_percent", "providers"),
    bars=("offered_mwh",),
    levels=("needed_mwh",),
    counts_providers=True,
)

RELIABILITY = Table(
    "reliability",
    "Reliability",
    "How well events were delivered, acknowledged and metered. A unit has the figures of the groups that it was in.",
    "reports.view_eventreport",
    ("provider", "unit", "month", "year", *_PLACES, "product", "record"),
    (
        Column("events", "Events assessed", "Those that have a report.", COUNT, ("assessed_events",)),
        Column(
            "delivery_percent", "Delivery", "Energy delivered, of that asked for.", PERCENT, ("delivered",), "assessed"
        ),
        Column(
            "short_events", "Fell short", f"Events that delivered under {SHORT_PERCENT}%.", COUNT, ("short_events",)
        ),
        Column(
            "availability_percent",
            "Availability",
            "Of the time in settled windows, the share with no notice or stop.",
            PERCENT,
            ("available_minutes",),
            "window_minutes",
        ),
        Column(
            "acknowledged_percent",
            "Acknowledged",
            "Of events whose first signal needed a receipt or got one.",
            PERCENT,
            ("receipts",),
            "signals",
        ),
        Column(
            "seconds_to_acknowledge",
            "Time to acknowledge",
            "The mean, in seconds from when the signal was sent.",
            SECONDS,
            ("receipt_seconds",),
            "receipts",
        ),
        Column(
            "silent_percent",
            "Meter silent",
            "The share of events' minutes with no reading.",
            PERCENT,
            ("silent_minutes",),
            "event_minutes",
        ),
    ),
    order="events",
    headlines=("delivery_percent", "availability_percent", "seconds_to_acknowledge", "silent_percent"),
    bars=("delivery_percent",),
    levels=("availability_percent",),
)

TABLES = {table.name: table for table in (SPEND, NEED, PRICES, COMPETITION, RELIABILITY)}

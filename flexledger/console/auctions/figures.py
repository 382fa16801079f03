"""A day's figures as tiles, a chart and tables, with only what the viewer may know at its stage."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from flexledger.auctions.models import BEFORE_GATE, Auction, Stage
from flexledger.auctions.queries.days import Day, Figures, HalfHourFigures, ZoneDay
from flexledger.auctions.terms import half_hours_of
from flexledger.console.auctions.parts import half_hour_text, kw, mean_price, mwh, price
from flexledger.console.base.parts import Section, Tile, badge, link_to
from flexledger.core.calendar import format_instant, london_text
from flexledger.core.money import format_price, pounds
from flexledger.core.power import format_kw, format_mw
from flexledger.core.text import count
from flexledger.output.charts import Bar, Part, Pen, Role, bar_chart
from flexledger.rules.auctions import HALF_HOUR

_NEED = Pen(width=2.5)


@dataclass(frozen=True)
class Shown:
    offers: bool
    result: bool
    is_awarded: bool

    @classmethod
    def of(cls, auction: Auction, *, sees_bids: bool, now: datetime) -> "Shown":
        """A result that is not yet awards would tell of the bids. Until it is cleared, standing bids may be missing."""
        stage = auction.stage_at(now)
        is_awarded = stage == Stage.AWARDED
        offers = sees_bids and stage not in (*BEFORE_GATE, Stage.CLOSED)
        return cls(offers, is_awarded or (sees_bids and stage in (Stage.HELD, Stage.AWARDING)), is_awarded)

    @property
    def bought(self) -> str:
        return "Bought" if self.is_awarded else "To buy"


class _Column(NamedTuple):
    heading: str
    write: Callable[[Any], object]
    is_shown: bool = True


def _table(title: str, columns: Sequence[_Column], records: Sequence[Any], **more: Any) -> Section:
    shown = [column for column in columns if column.is_shown]
    rows = [[column.write(record) for column in shown] for record in records]
    return Section(title, [column.heading for column in shown], rows, **more)


def _short(amount: int, write: Callable[[int], str]) -> str:
    return badge(write(amount), "bad") if amount else "–"


def tiles(auction: Auction, figures: Figures, shown: Shown, *, zones: Sequence[ZoneDay], now: datetime) -> list[Tile]:
    """`zones` is empty on one zone's own page."""
    where = f"In {count(len(zones), 'zone')}" if zones else f"In {count(len(figures.half_hours), 'half hour')}"
    found = [Tile("Need, MWh", mwh(figures.need), where)]
    if shown.offers:
        found.append(Tile("Offered, MWh", mwh(figures.offered), f"In {count(figures.bids, 'bid')}"))
    elif auction.stage_at(now) in BEFORE_GATE:
        note = f"Until {london_text(auction.gate_at)}. Staff cannot see them, or how many there are."
        found.append(Tile("Bids", "Sealed", note))
    elif auction.stage_at(now) != Stage.CLOSED:
        found.append(Tile("Bids", "Not shown", "Your role does not see bids."))
    if not shown.result:
        return found
    short = sum(bool(zone.shortfall) for zone in zones)
    met = f"In {count(short, 'zone')}" if short else "" if figures.shortfall else "Every need is met"
    prices = f"£{mean_price(figures.mean_price_e4)}/MWh on average" if figures.accepted else ""
    return [
        *found,
        Tile(f"{shown.bought}, MWh", mwh(figures.accepted), prices),
        Tile("Shortfall, MWh", mwh(figures.shortfall), met, tone="bad" if figures.shortfall else "good"),
        Tile("Cost", pounds(figures.cost_pence), "If it is all delivered"),
    ]


def chart(auction: Auction, figures: Figures, shown: Shown) -> str:
    """A bar for each half hour from the first need to the last, over all of the figures' zones."""
    by_start = defaultdict(list)
    for each in figures.half_hours:
        by_start[each.start].append(each)
    has_bars = shown.offers or shown.result
    starts = [start for start in half_hours_of(auction.day) if min(by_start) <= start <= max(by_start)]
    bars = [_bar(start, by_start[start], shown) for start in starts]
    legend: dict[str, Pen | Role] = {shown.bought: "main"} if shown.result else {}
    legend |= {"Offered, not taken" if shown.result else "Offered": "muted"} if shown.offers else {}
    legend |= {"Need": _NEED if has_bars else "main"}
    description = "The power in each half hour. Download the half hours for the figures."
    return bar_chart(bars, description, legend=legend, write=format_mw, up="MW", across="Half hour from")


def _bar(start: int, rows: Sequence[HalfHourFigures], shown: Shown) -> Bar:
    def part(role: Role, watts: int, what: str) -> Part:
        return Part(role, watts, f"{half_hour_text(start)}: {kw(watts)} kW {what}")

    name, need_w = half_hour_text(start).partition("–")[0], sum(each.need_w for each in rows)
    if not (shown.offers or shown.result):
        return Bar(name, [part("main", need_w, "needed")])
    taken_w = sum(each.accepted_w for each in rows) if shown.result else 0
    left_w = sum(each.offered_w for each in rows) - taken_w if shown.offers else 0
    parts = [part("main", taken_w, shown.bought.lower()), part("muted", left_w, "offered and not taken")]
    return Bar(name, parts, [(_NEED, need_w)] if need_w else [])


def _times(zone: ZoneDay) -> str:
    first, last = (half_hour_text(zone.half_hours[index].start).split("–") for index in (0, -1))
    has_gaps = zone.half_hours[-1].start - zone.half_hours[0].start >= HALF_HOUR * len(zone.half_hours)
    return f"{first[0]}–{last[1]}{', with gaps' if has_gaps else ''}"


def zones_table(zones: Sequence[ZoneDay], shown: Shown, url_of: Callable[[str], str], **more: Any) -> Section:
    columns = [
        _Column("Zone", lambda z: link_to(url_of(z.zone.ref), z.zone.ref)),
        _Column("Name", lambda z: z.zone.name),
        _Column("Times", _times, not shown.result),
        _Column("Peak need, kW", lambda z: kw(max(each.need_w for each in z.half_hours)), not shown.result),
        _Column("Need, MWh", lambda z: mwh(z.need)),
        _Column("Ceiling, £/MWh", lambda z: _range([each.ceiling_e4 for each in z.half_hours]), not shown.result),
        _Column("Bids", lambda z: f"{z.bids:,}", shown.offers),
        _Column("Offered, MWh", lambda z: mwh(z.offered), shown.offers),
        _Column(f"{shown.bought}, MWh", lambda z: mwh(z.accepted), shown.result),
        _Column("Shortfall, MWh", lambda z: _short(z.shortfall, mwh), shown.result),
        _Column("Mean price, £/MWh", lambda z: mean_price(z.mean_price_e4), shown.result),
        _Column("Cost", lambda z: pounds(z.cost_pence), shown.result),
    ]
    return _table("Zones", columns, zones, left=2 if shown.result else 3, **more)


def _range(prices_e4: Sequence[int]) -> str:
    return " to ".join(price(each) for each in sorted({min(prices_e4), max(prices_e4)}))


def half_hours_table(zone: ZoneDay, shown: Shown, **more: Any) -> Section:
    columns = [
        _Column("Half hour", lambda h: half_hour_text(h.start)),
        _Column("Need, kW", lambda h: kw(h.need_w)),
        _Column("Ceiling, £/MWh", lambda h: price(h.ceiling_e4)),
        _Column("Offered, kW", lambda h: kw(h.offered_w), shown.offers),
        _Column(f"{shown.bought}, kW", lambda h: kw(h.accepted_w), shown.result),
        _Column("Shortfall, kW", lambda h: _short(h.shortfall_w, kw), shown.result),
        _Column("Mean price, £/MWh", lambda h: mean_price(h.mean_price_e4), shown.result),
        _Column("Highest price, £/MWh", lambda h: price(h.highest_price_e4), shown.result),
    ]
    return _table("Half hours", columns, zone.half_hours, **more)


def sheet(day: Day, shown: Shown) -> tuple[list[str], Iterator[list[object]]]:
    """A row for each zone and half hour. Before the gate it has only the columns of a sheet of needs."""

    def pounds_each(price_e4: int | None) -> str:
        return "" if price_e4 is None else format_price(price_e4)

    columns = [
        _Column("start", lambda h: format_instant(h.start)),
        _Column("kw", lambda h: format_kw(h.need_w)),
        _Column("ceiling", lambda h: format_price(h.ceiling_e4)),
        _Column("offered_kw", lambda h: format_kw(h.offered_w), shown.offers),
        _Column("accepted_kw", lambda h: format_kw(h.accepted_w), shown.result),
        _Column("shortfall_kw", lambda h: format_kw(h.shortfall_w), shown.result),
        _Column("mean_price", lambda h: pounds_each(h.mean_price_e4), shown.result),
        _Column("highest_price", lambda h: pounds_each(h.highest_price_e4), shown.result),
    ]
    columns = [column for column in columns if column.is_shown]
    rows = ([z.zone.ref, *(column.write(h) for column in columns)] for z in day.zones for h in z.half_hours)
    return ["zone", *(column.heading for column in columns)], rows

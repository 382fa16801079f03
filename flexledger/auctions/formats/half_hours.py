"""Which half hours a sheet's row is for: by the London clock, by an instant, or by settlement period."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import cache, partial

from flexledger.auctions.terms import half_hours_of
from flexledger.core import typed
from flexledger.core.calendar import (
    LONDON,
    MINUTES_PER_DAY,
    Span,
    date_text,
    from_minute,
    london_at,
    london_date,
    to_minute,
)
from flexledger.core.dates import DATE_ORDERS, DateOrder
from flexledger.core.errors import Unclear, quote
from flexledger.core.inputs import parser_of
from flexledger.core.tables.sheets import Row, Sheet
from flexledger.rules.auctions import HALF_HOUR
from flexledger.rules.requirements import ClockEnd, format_clock, parse_clock

COLUMNS = ("date", "start", "end", "period")
CLOCK_HEADINGS = {
    **dict.fromkeys(("from", "start time", "time", "half hour", "delivery start"), "start"),
    **dict.fromkeys(("to", "until", "end time", "delivery end"), "end"),
}
HEADINGS = {
    **CLOCK_HEADINGS,
    **dict.fromkeys(("day", "delivery date", "delivery day", "settlement date"), "date"),
    **dict.fromkeys(("sp", "settlement period"), "period"),
}

ReadSpan = Callable[[Row], Span | None]

_DASH = r" ?(?:[-–—]|to) ?"
_PERIODS = re.compile(rf"(?:sp|hh|p)? ?([0-9]{{1,2}})(?:[.,]0+)?(?:{_DASH}(?:sp|hh|p)? ?([0-9]{{1,2}}))?", re.I)
_RANGE = re.compile(rf"((?:.* )?[0-9]{{1,2}}[:.][0-9]{{2}}){_DASH}([0-9]{{1,2}}[:.][0-9]{{2}})", re.I)
_NO_DATE = "has no date; add a date column, or name the day"
_parse_clock_end = parser_of(ClockEnd)


def _split_range(row: Row) -> None:
    """17:00-17:30 is a start and an end, though it could be read as 17:00 at an offset."""
    if "end" not in row.values and (both := _RANGE.fullmatch(row.values.get("start", ""))):
        row.values["start"], row.values["end"] = both.groups()


def clock_span(row: Row) -> Span | None:
    """In minutes after midnight, for a row that is for no one day."""
    _split_range(row)
    start, end = row.required("start", parse_clock), row.optional("end", _parse_clock_end)
    return None if start is None else _forwards(row, start, start + HALF_HOUR if end is None else end)


def _forwards(row: Row, start: int, end: int) -> Span | None:
    if end <= start:
        row.refuse("must be after the start; cut a time that crosses midnight in two", "end")
    return Span(start, end) if row.is_sound else None


def span_reader(sheet: Sheet, *, day: date | None, dates: DateOrder | None) -> ReadSpan:
    """`day` is for the rows that give no date."""
    order = dates or _date_order(sheet, day)
    # Spreadsheets drop the time from midnight, but if no row has a time, whole days may have been meant.
    has_times = any(re.search("[1-9][0-9]?[:.][0-9]{2}|:30", cell) for cell in sheet.columns.get("start", ()))
    parse_date = cache(partial(typed.typed_date, order=order))
    start_at, end_at, periods = cache(partial(_start, order, has_times)), cache(partial(_end, order)), cache(_periods)

    def read(row: Row) -> Span | None:
        _split_range(row)
        own_day = row.optional("date", parse_date)
        if not row.is_sound:
            return None
        if "period" in row.values:
            span = row.required("period", partial(periods, own_day or day))
            return span and _agreeing(row, span, order)
        if (start := row.required("start", partial(start_at, own_day or day))) is None:
            return None
        start_day = london_date(from_minute(start))
        if own_day and own_day != start_day:
            row.refuse(f"is not on the row's date, {date_text(own_day)}, by the London clock", "start")
        end = row.optional("end", partial(end_at, start_day))
        return _forwards(row, start, start + HALF_HOUR if end is None else end)

    return read


def _date_order(sheet: Sheet, day: date | None) -> DateOrder:
    """One day's dates seldom show their order, but the day that they are meant for does."""
    cells = {cell for name in ("date", "start", "end") for cell in sheet.columns.get(name, ())}
    try:
        return typed.date_order(cells)
    except Unclear:
        dated = {cell for name in ("date", "start") for cell in sheet.columns.get(name, ())}
        for order in DATE_ORDERS if day else ():
            if {_day_in(cell, order) for cell in dated} - {None} == {day}:
                return order
        raise


def _day_in(cell: str, order: DateOrder) -> date | None:
    with suppress(ValueError):
        return london_date(typed.typed_instant(cell, order=order))
    return None


def _start(order: DateOrder, has_times: bool, day: date | None, cell: object) -> int:
    if _RANGE.fullmatch(str(cell)):
        raise ValueError(f"{quote(cell)} has an end, and so has the row; give only one")
    if (clock := typed.typed_clock(cell)) is not None and day is None:
        raise ValueError(f"{quote(cell)} {_NO_DATE}")
    if clock is not None and day is not None and format_clock(clock) in _skipped(day):
        raise ValueError(f"{quote(cell)} does not exist on {date_text(day)}, when the clocks go from 01:00 to 02:00")
    text = cell if clock is None else format_clock(clock)
    return to_minute(typed.typed_instant(text, order=order, usual_day=day, needs_time=not has_times))


def _skipped(day: date) -> tuple[str, ...]:
    return ("01:00", "01:30") if len(half_hours_of(day)) < MINUTES_PER_DAY // HALF_HOUR else ()


def _end(order: DateOrder, day: date, cell: object) -> int:
    try:
        clock = _parse_clock_end(cell)
    except ValueError:
        return to_minute(typed.typed_instant(cell, order=order, usual_day=day))
    if format_clock(clock) in _skipped(day)[:1]:  # The half hour from 00:30 still ends at what people call 01:00.
        return to_minute(london_at(day, clock))
    return _start(order, True, day, format_clock(clock))


def _periods(day: date | None, cell: object) -> Span:
    """Period n starts (n − 1) × 30 elapsed minutes after London's midnight."""
    if not (match := _PERIODS.fullmatch(str(cell))):
        raise ValueError(f"{quote(cell)} is not a settlement period, such as 35, or a range of them, such as 35-38")
    if day is None:
        raise ValueError(f"{quote(cell)} {_NO_DATE}")
    first, last, starts = int(match[1]), int(match[2] or match[1]), half_hours_of(day)
    if not 1 <= first <= last <= len(starts):
        raise ValueError(f"{quote(cell)} is not within the periods of {date_text(day)}, which are 1 to {len(starts)}")
    return Span(starts[first - 1], starts[last - 1] + HALF_HOUR)


def _agreeing(row: Row, span: Span, order: DateOrder) -> Span | None:
    """Times beside a period are only checked, so they may show an hour that the clock shows twice."""
    for name, minute in zip(("start", "end"), span, strict=True):
        if name in row.values and not _shows(row.values[name], minute, order):
            clock = f"{from_minute(minute).astimezone(LONDON):%H:%M %Z}"
            row.refuse(f"differs from period {row.values['period']}, which {name}s at {clock}", name)
    return span if row.is_sound else None


def _shows(cell: str, minute: int, order: DateOrder) -> bool:
    """At a change of the clocks, the half hour before ends at one time and the next starts at another."""
    at = from_minute(minute)
    if (clock := typed.typed_clock(cell)) is not None:
        before, after = (from_minute(each).astimezone(LONDON) for each in (minute - 1, minute))
        shown = (before.hour * 60 + before.minute + 1, after.hour * 60 + after.minute)
        return clock in shown
    with suppress(ValueError):
        return typed.typed_instant(cell, order=order, usual_day=london_date(at)) == at
    return False

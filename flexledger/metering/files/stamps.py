"""A meter file's columns of dates and times, with each distinct date and time of day parsed once."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal, TypeVar

import numpy as np
import polars as pl

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.dates import (
    OFF_THE_MINUTE,
    TIME_WITHIN,
    DateOrder,
    is_date,
    prove_order,
    read_date,
    read_time,
    split,
)
from flexledger.core.errors import quote
from flexledger.core.series import Ints
from flexledger.core.tables.columns import Column
from flexledger.metering.submission import Mask

T = TypeVar("T")

RANGE = r"\b([0-9]{1,2}:[0-9]{2})(?::00)? ?(?:-|–|to) ?([0-9]{1,2}:[0-9]{2})(?::00)?$"
"""Both ends of an interval in one cell. Both `re` and Polars read it."""

_DAY_ZERO = date(1970, 1, 1)


@dataclass(frozen=True)
class Stamps:
    """For each distinct text of a column."""

    minutes: Ints
    """Minutes since 1970: in UTC if the text has an offset, and otherwise on its own clock."""
    is_local: Mask
    is_off_the_minute: Mask
    is_wrong: Mask
    cause: Callable[[int], str]


def _parts(texts: pl.Series) -> tuple[Column, Column]:
    """Each text's date and time. Millions of stamps are made of only a few thousand of these."""
    if texts.str.contains(r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9:]{5,8}(?:Z|[+-][0-9]{2}:[0-9]{2})?$").all():
        return Column.of(texts.str.slice(0, 10)), Column.of(texts.str.slice(11).str.to_lowercase())
    texts = texts.str.to_lowercase().str.strip_chars_start("'").str.replace_all(r"\s\s+|[^\S ]", " ")
    texts = _from_unix_time(texts)
    texts = texts.str.replace(r"^([0-9]{8})[t ]?([0-9]{2})([0-9]{2})([0-9]{2})([z+-]|$)", "$1 $2:$3:$4$5")
    texts = texts.str.replace(r"^([0-9]{8})[t ]?([0-9]{2})([0-9]{2})([z+-]|$)", "$1 $2:$3$4")
    texts = texts.str.replace(r"([-/.][0-9]{2,4}) ([0-9]{2})([0-9]{2})$", "$1 $2:$3")
    # A spreadsheet's date cell, beside a time cell, carries a midnight of its own.
    texts = texts.str.replace(r"[ t]00?:00(?::00)? ([0-9]{1,2}:)", " $1")
    times = texts.str.extract(TIME_WITHIN, 1).fill_null("")
    return Column.of(texts.str.replace(TIME_WITHIN, " ")), Column.of(times)


def _from_unix_time(texts: pl.Series) -> pl.Series:
    """Seconds have 9 or 10 digits, and milliseconds 13."""
    rows = texts.str.contains(r"^(?:[0-9]{9,10}|[0-9]{13})(?:\.0+)?$").arg_true()
    if rows.is_empty():
        return texts
    counts = texts.gather(rows).str.replace(r"\..*", "").cast(pl.Int64).to_numpy()
    instants = pl.Series(np.where(counts < 10**10, counts * 1_000, counts)).cast(pl.Datetime("ms"))
    return texts.clone().scatter(rows, instants.dt.strftime("%Y-%m-%d %H:%M:%S%.3fz"))


def _each(texts: list[str], parse: Callable[[str], T], blank: T) -> tuple[list[T], list[str]]:
    found, causes = [], []
    for text in texts:
        try:
            found.append(parse(text))
            causes.append("")
        except ValueError as error:
            found.append(blank)
            causes.append(str(error))
    return found, causes


def _days(dates: Column, order: DateOrder | None) -> tuple[Ints, list[str]]:
    order = order or prove_order(dates.texts)
    texts = dates.distinct.str.replace(r"^([0-9]{6})\b", "20$1").to_list() if order == "year-first" else dates.texts
    days, causes = _each(texts, lambda text: (read_date(text, order) - _DAY_ZERO).days, 1)
    return np.array(days, dtype=np.int64)[dates.codes] * MINUTES_PER_DAY, causes


def _is_named(causes: list[str], column: Column) -> Mask:
    named: Mask = np.array([bool(cause) for cause in causes])[column.codes]
    return named


def read_stamps(column: Column, order: DateOrder | None, *, is_one_column: bool) -> Stamps:
    dates, times = _parts(column.distinct)
    midnights, date_causes = _days(dates, order)
    # Spreadsheets drop the time from midnight. A column with no times at all is something else, such as daily totals.
    has_times = is_one_column and any(times.texts)
    midnight: tuple[int, int | None] = 0, None
    clocks, time_causes = _each(
        times.texts, lambda text: read_time(text) if text or not has_times else midnight, midnight
    )
    minutes = np.array([clock - (offset or 0) for clock, offset in clocks], dtype=np.int64)[times.codes]
    is_undated = _is_named(date_causes, dates)
    is_wrong = is_undated | _is_named(time_causes, times)

    def cause(code: int) -> str:
        text, why = column.distinct[code], date_causes[dates.codes[code]] or time_causes[times.codes[code]]
        return f"the time {quote(text)} {why}" if text.strip() else "has no time"

    return Stamps(
        np.where(is_wrong, MINUTES_PER_DAY, midnights + minutes),
        np.array([offset is None for _, offset in clocks])[times.codes] & ~is_wrong,
        np.array([why == OFF_THE_MINUTE for why in time_causes])[times.codes] & ~is_undated,
        is_wrong,
        cause,
    )


def has_times_of_day(column: Column) -> bool:
    return not all(map(_is_midnight, _parts(column.distinct)[1].texts))


def _is_midnight(time: str) -> bool:
    return bool(re.fullmatch(r"|00?:00(?::00(?:\.0+)?)?(?: ?[a-z+-].*)?|12(?::00){0,2} ?am", time))


def read_dates(column: Column, order: DateOrder | None) -> Stamps:
    """The midnight that starts each date, on the file's own clock."""
    dates, times = _parts(column.distinct)
    midnights, causes = _days(dates, order)
    is_wrong = _is_named(causes, dates) | ~np.array([_is_midnight(time) for time in times.texts])[times.codes]

    def cause(code: int) -> str:
        why = causes[dates.codes[code]].replace(" and time", "").removesuffix(" 17:00")
        text = column.distinct[code]
        return (
            f"the date {quote(text)} {why or 'has a time of day, but must be a whole day'}" if text else "has no date"
        )

    return Stamps(midnights, ~is_wrong, np.zeros_like(is_wrong), is_wrong, cause)


def is_range(text: str) -> bool:
    """`17:00-17:30` is one. `17:00-05:00` is a time with its offset, since no reading lasts over an hour."""
    if not (found := re.search(RANGE, text)):
        return False
    start, end = (int(clock[:-3]) * 60 + int(clock[-2:]) for clock in found.groups())
    return 0 < (end - start) % MINUTES_PER_DAY <= 60


def both_ends(ranges: Column) -> tuple[Column, Column]:
    """The start and the end of each, with any date that they share."""
    starts, ends = (ranges.respelt(ranges.distinct.str.replace(RANGE, end)) for end in ("$1", "$2"))
    return starts, ends


@lru_cache(maxsize=4_096)
def kind_of_time(text: str) -> Literal["date", "clock", "instant"] | None:
    """What one cell looks like, in any order of dates. A plain number is none of them, since it may be a reading."""
    text = " ".join(text[:100].lower().lstrip("'").split())
    if compact := re.fullmatch(r"([0-9]{8})[t ][0-9]{4}(?:[0-9]{2})?(?:z|[+-][0-9:]{2,5})?", text):
        return "instant" if is_date(compact[1]) else None
    day, time = split(text)
    if time:
        return "clock" if not day else "instant" if is_date(day) else None
    return "date" if not day.isdigit() and is_date(day) else None

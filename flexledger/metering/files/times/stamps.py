"""A meter file's columns of dates and times, with each distinct date and time of day parsed once."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

import numpy as np
import polars as pl

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.dates import OFF_THE_MINUTE, TIME_WITHIN, DateOrder, prove_order, read_date, read_time
from flexledger.core.errors import quote
from flexledger.core.series import Ints
from flexledger.core.tables.columns import Column
from flexledger.metering.files.columns.contents import RANGE
from flexledger.metering.submission import Mask

T = TypeVar("T")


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
    texts = texts.str.replace(r"^([0-9]{1,2})([a-z]{3})([0-9]{4}):", "$1 $2 $3 ")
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


def _parsed(column: Column, parse: Callable[[str], T], blank: T) -> tuple[list[T], np.ndarray]:
    """For each distinct text, its value, and any reason why it has none."""
    found, causes = [blank] * len(column.texts), np.full(len(column.texts), "", dtype=object)
    for code, text in enumerate(column.texts):
        try:
            found[code] = parse(text)
        except ValueError as error:
            causes[code] = str(error)
    return found, causes


def _days(dates: Column, order: DateOrder | None) -> tuple[Ints, np.ndarray]:
    if (order := order or prove_order(dates.texts)) == "year-first":
        dates = Column(dates.distinct.str.replace(r"^([0-9]{6})\b", "20$1"), dates.codes)
    days, causes = _parsed(dates, lambda text: (read_date(text, order) - _DAY_ZERO).days, 1)
    return np.array(days, dtype=np.int64)[dates.codes] * MINUTES_PER_DAY, causes


def read_stamps(column: Column, order: DateOrder | None, *, is_one_column: bool) -> Stamps:
    dates, times = _parts(column.distinct)
    midnights, date_causes = _days(dates, order)
    # Spreadsheets drop the time from midnight. A column with no times at all is something else, such as daily totals.
    has_times = is_one_column and any(times.texts)
    midnight: tuple[int, int | None] = 0, None
    clocks, time_causes = _parsed(times, lambda text: read_time(text) if text or not has_times else midnight, midnight)
    minutes = np.array([clock - (offset or 0) for clock, offset in clocks], dtype=np.int64)[times.codes]
    is_undated = (date_causes != "")[dates.codes]
    is_wrong = is_undated | (time_causes != "")[times.codes]

    def cause(code: int) -> str:
        text, why = column.distinct[code], date_causes[dates.codes[code]] or time_causes[times.codes[code]]
        return f"the time {quote(text)} {why}" if text.strip() else "has no time"

    return Stamps(
        np.where(is_wrong, MINUTES_PER_DAY, midnights + minutes),
        np.array([offset is None for _, offset in clocks])[times.codes] & ~is_wrong,
        (time_causes == OFF_THE_MINUTE)[times.codes] & ~is_undated,
        is_wrong,
        cause,
    )


def _is_midnight(time: str) -> bool:
    return bool(re.fullmatch(r"|00?:00(?::00(?:\.0+)?)?(?: ?[a-z+-].*)?|12(?::00){0,2} ?am", time))


def read_dates(column: Column, order: DateOrder | None) -> Stamps:
    """The midnight that starts each date, on the file's own clock."""
    dates, times = _parts(column.distinct)
    midnights, causes = _days(dates, order)
    is_wrong = (causes != "")[dates.codes] | ~np.array([_is_midnight(time) for time in times.texts])[times.codes]

    def cause(code: int) -> str:
        why, text = causes[dates.codes[code]].replace(" and time", "").removesuffix(" 17:00"), column.distinct[code]
        why = why or "has a time of day, but must be a whole day"
        return f"the date {quote(text)} {why}" if text else "has no date"

    return Stamps(midnights, ~is_wrong, np.zeros_like(is_wrong), is_wrong, cause)


def both_ends(ranges: Column) -> tuple[Column, Column]:
    """The start and the end of each, with any date that they share."""
    starts, ends = (ranges.respelt(ranges.distinct.str.replace(RANGE, end)) for end in ("$1", "$2"))
    return starts, ends

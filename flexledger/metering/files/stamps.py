"""The dates and times in a meter file, in their many spellings."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

import numpy as np
import polars as pl

from flexledger.core.calendar import FIRST_YEAR, LAST_YEAR, MINUTES_PER_DAY, OUTSIDE_YEARS
from flexledger.core.errors import Unclear, quote
from flexledger.core.series import Ints
from flexledger.core.tables.columns import Column
from flexledger.metering.files.conventions import DateOrder
from flexledger.metering.submission import Mask

T = TypeVar("T")

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME_OF_DAY = (
    r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))?(?: ?([ap])\.?m\.?)?"
    r"(?: ?(z|utc|gmt|bst))?(?: ?([+-][0-9]{2}(?::?[0-9]{2})?))?"
)
_TIME = re.compile(_TIME_OF_DAY)
_TIME_WITHIN = rf"(?:^|[ t]){_TIME_OF_DAY}(?:[ ,]|$)"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)", re.ASCII)
_NUMERIC = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)", re.ASCII)
_DAY_NAME = re.compile(
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)", re.ASCII
)
_NAME_DAY = re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})", re.ASCII)
_OFF_THE_MINUTE = "is not on a whole minute"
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
    # A spreadsheet's date cell, beside a time cell, carries a midnight of its own.
    texts = texts.str.replace(r"[ t]00?:00(?::00)? ([0-9]{1,2}:)", " $1")
    times = texts.str.extract(_TIME_WITHIN, 0).fill_null("").str.strip_chars(" ,").str.strip_prefix("t")
    return Column.of(texts.str.replace(_TIME_WITHIN, " ")), Column.of(times)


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
    texts = [_WEEKDAY.sub("", text.strip(" ,")).removesuffix(" at") for text in dates.texts]
    order = order or _prove_order(set(texts))
    days, causes = _each(texts, lambda text: _parse_date(text, order), 1)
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
    clocks, time_causes = _each(times.texts, lambda text: _parse_time(text, has_times), midnight)
    minutes = np.array([clock - (offset or 0) for clock, offset in clocks], dtype=np.int64)[times.codes]
    is_undated = _is_named(date_causes, dates)
    is_wrong = is_undated | _is_named(time_causes, times)

    def cause(code: int) -> str:
        text, why = column.distinct[code], date_causes[dates.codes[code]] or time_causes[times.codes[code]]
        return f"the time {quote(text)} {why}" if text.strip() else "has no time"

    return Stamps(
        np.where(is_wrong, MINUTES_PER_DAY, midnights + minutes),
        np.array([offset is None for _, offset in clocks])[times.codes] & ~is_wrong,
        np.array([why == _OFF_THE_MINUTE for why in time_causes])[times.codes] & ~is_undated,
        is_wrong,
        cause,
    )


def has_times_of_day(column: Column) -> bool:
    return not all(map(_is_midnight, _parts(column.distinct)[1].texts))


def _is_midnight(time: str) -> bool:
    return bool(re.fullmatch(r"|00?:00(?::00(?:\.0+)?)?(?: ?[a-z+-].*)?|12:00(?::00)? ?am", time))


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


def _prove_order(dates: set[str]) -> DateOrder | None:
    numeric = sorted((int(m[1]), int(m[2]), text) for text in dates if (m := _NUMERIC.fullmatch(text)))
    day_first = [text for first, second, text in numeric if second <= 12 < first <= 31]
    month_first = [text for first, second, text in numeric if first <= 12 < second <= 31]
    ask = "give --dates day-first or --dates month-first"
    if day_first and month_first:
        raise Unclear(f"has dates in both orders, such as {day_first[0]} and {month_first[0]}; {ask}")
    if short := [text for *_, text in numeric if not text[-4:].isdigit()]:
        raise Unclear(f"has two-digit years, such as {short[0]}, so the order of its dates is unclear; {ask}")
    either = [text for first, second, text in numeric if first != second]
    if either and not day_first and not month_first:
        raise Unclear(f"does not show whether {either[0]} has the day or the month first; {ask}")
    return "month-first" if month_first else "day-first"


def _parse_date(text: str, order: DateOrder | None) -> int:
    """Days since 1970."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in match.groups() if part)
    elif match := _NUMERIC.fullmatch(text):
        day, month, year = match.group(2, 1, 3) if order == "month-first" else match.groups()
    elif (match := _DAY_NAME.fullmatch(text) or _NAME_DAY.fullmatch(text)) and (
        named := [number for number, name in enumerate(_MONTHS, 1) if name.startswith(match["month"])]
    ):
        year, month, day = match["year"], named[0], match["day"]
    elif re.fullmatch(r"[3-6][0-9]{4}(?:[.,][0-9]+)?", text):
        raise ValueError("is a spreadsheet's count of days; format the column as dates")
    else:
        raise ValueError("is not a date and time, such as 2026-01-31 17:00")
    try:
        found = date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        raise ValueError("does not exist") from None
    if not FIRST_YEAR <= found.year <= LAST_YEAR:
        raise ValueError(OUTSIDE_YEARS)
    return (found - _DAY_ZERO).days


def _parse_time(text: str, may_be_blank: bool) -> tuple[int, int | None]:
    """Minutes past midnight, and minutes ahead of UTC if the text says."""
    if not text and may_be_blank:
        return 0, None
    if not (match := _TIME.fullmatch(text)):
        raise ValueError("is not a date and time, such as 2026-01-31 17:00" if text else "has no time of day")
    hour, minute, (second, half, name, offset) = int(match[1]), int(match[2]), match.group(3, 4, 5, 6)
    if (half and not 1 <= hour <= 12) or minute > 59 or (hour, minute) > (24, 0):
        raise ValueError("does not exist")
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    if (second or "").strip("0.,"):
        raise ValueError(_OFF_THE_MINUTE)
    if not offset:
        return hour * 60 + minute, 60 * (name == "bst") if name else None
    digits = offset[1:].replace(":", "")
    if int(digits[:2]) > 23 or int(digits[2:] or 0) > 59:
        raise ValueError("has an impossible offset")
    return hour * 60 + minute, (int(digits[:2]) * 60 + int(digits[2:] or 0)) * (-1 if offset[0] == "-" else 1)

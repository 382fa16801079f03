"""The times in a meter file: their many spellings, and clock times around a change of the clocks."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np

from flexledger.core.calendar import FIRST_YEAR, LAST_YEAR, MINUTES_PER_DAY, OUTSIDE_YEARS, from_minute, to_minute
from flexledger.core.errors import Unclear, quote
from flexledger.core.series import Ints
from flexledger.core.tables import Column
from flexledger.metering.files.conventions import DateOrder
from flexledger.metering.submission import Mask

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = re.compile(
    r"(?:^|(?<=[\st]))(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?:(?P<name>z|utc|gmt|bst)?\s*(?P<offset>[+-]\d\d(?::?\d\d)?)?)(?=\s|,|$)",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", re.ASCII)
_NUMERIC = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)", re.ASCII)
_DAY_NAME = re.compile(
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)", re.ASCII
)
_NAME_DAY = re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})", re.ASCII)
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d[T ][012]\d:\d\d(?::00)?(?:Z|[+-]\d\d:\d\d)?|\d{8}T\d{4}(?:00)?(?:Z|[+-]\d{4})?", re.ASCII
)


class _OffTheMinute(ValueError):
    pass


@dataclass(frozen=True)
class Stamps:
    """For each distinct text of a column."""

    minutes: Ints
    """Minutes since 1970: in UTC if the text has an offset, and otherwise on its own clock."""
    is_local: Mask
    is_off_the_minute: Mask
    errors: dict[int, str]


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    text = " ".join(text.lower().lstrip("'").split())
    time = _TIME.search(text)
    date = text[: time.start()].removesuffix("t") + text[time.end() :] if time else text
    return _WEEKDAY.sub("", date.strip(" ,")).removesuffix(" at"), time


def read_stamps(column: Column, order: DateOrder | None, *, is_one_column: bool) -> Stamps:
    parts = {code: _split(text) for code, text in enumerate(column.texts) if not _ISO.fullmatch(text)}
    order = order or _prove_order({date for date, _ in parts.values()})
    # Spreadsheets drop the time from midnight. A column with no times at all is something else, such as daily totals.
    has_times = is_one_column and (len(parts) < len(column.texts) or any(time for _, time in parts.values()))
    minutes, is_local, is_off, errors = [], [], np.zeros(len(column.texts), dtype=np.bool_), {}
    for code, text in enumerate(column.texts):
        try:
            at = (
                _parse(*(parts.get(code) or _split(text)), order, has_times)
                if code in parts or "24:" in text
                else _iso(text)
            )
            if not FIRST_YEAR <= at.year <= LAST_YEAR:
                raise ValueError(OUTSIDE_YEARS)
        except ValueError as error:
            errors[code] = f"the time {quote(text)} {error}" if text else "has no time"
            is_off[code] = isinstance(error, _OffTheMinute)
            at = from_minute(MINUTES_PER_DAY)
        minutes.append(to_minute(at if at.tzinfo else at.replace(tzinfo=UTC)))
        is_local.append(at.tzinfo is None)
    return Stamps(np.array(minutes, dtype=np.int64), np.array(is_local), is_off, errors)


def _iso(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("does not exist") from None


def _prove_order(dates: set[str]) -> DateOrder | None:
    numeric = sorted((int(m[1]), int(m[2]), date) for date in dates if (m := _NUMERIC.fullmatch(date)))
    day_first = [date for first, second, date in numeric if second <= 12 < first]
    month_first = [date for first, second, date in numeric if first <= 12 < second]
    ask = "give --dates day-first or --dates month-first"
    if day_first and month_first:
        raise Unclear(f"has dates in both orders, such as {day_first[0]} and {month_first[0]}; {ask}")
    if short := [date for *_, date in numeric if not date[-4:].isdigit()]:
        raise Unclear(f"has two-digit years, such as {short[0]}, so the order of its dates is unclear; {ask}")
    either = [date for first, second, date in numeric if first != second]
    if either and not day_first and not month_first:
        raise Unclear(f"does not show whether {either[0]} has the day or the month first; {ask}")
    return "month-first" if month_first else "day-first"


def _parse_date(date: str, order: DateOrder | None) -> tuple[int, int, int]:
    if match := _YEAR_FIRST.fullmatch(date):
        return int(match[1]), int(match[2]), int(match[3])
    if match := _NUMERIC.fullmatch(date):
        first, second, year = int(match[1]), int(match[2]), match[3]
        month, day = (first, second) if order == "month-first" else (second, first)
    elif (match := _DAY_NAME.fullmatch(date) or _NAME_DAY.fullmatch(date)) and (
        named := [number for number, name in enumerate(_MONTHS, 1) if name.startswith(match["month"])]
    ):
        year, month, day = match["year"], named[0], int(match["day"])
    else:
        raise ValueError("is not a date and time, such as 2026-01-31 17:00")
    return int(year) + (2000 if len(year) == 2 else 0), month, day


def _parse(date: str, time: re.Match[str] | None, order: DateOrder | None, has_times: bool) -> datetime:
    year, month, day = _parse_date(date, order)
    if not time and not has_times:
        raise ValueError("has no time of day")
    hour, minute, zone = 0, 0, None
    if time:
        hour, minute = int(time["hour"]), int(time["minute"])
        if (time["half"] and not 1 <= hour <= 12) or minute > 59 or (hour, minute) > (24, 0):
            raise ValueError("does not exist")
        if time["half"]:
            hour = hour % 12 + (12 if time["half"][0] == "p" else 0)
        if (time["second"] or "").strip("0.,"):
            raise _OffTheMinute("is not on a whole minute")
        if time["offset"]:
            digits = time["offset"][1:].replace(":", "")
            if int(digits[:2]) > 23 or int(digits[2:] or 0) > 59:
                raise ValueError("has an impossible offset")
            offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
            zone = timezone(-offset if time["offset"][0] == "-" else offset)
        elif time["name"]:
            zone = timezone(timedelta(hours=time["name"] == "bst"))
    try:
        return datetime(year, month, day, tzinfo=zone) + timedelta(hours=hour, minutes=minute)
    except (ValueError, OverflowError):
        raise ValueError("does not exist") from None


def to_utc(stamps: Stamps, zone: ZoneInfo | None) -> tuple[Ints, Ints]:
    """Each stamp in UTC by the offsets before and after any change of the clocks.

    The two are equal except in the repeated autumn hour (the first is earlier) and the skipped spring hour (later).
    """
    before, after = stamps.minutes.copy(), stamps.minutes.copy()
    if zone and zone.key != "UTC":
        for code in np.flatnonzero(stamps.is_local).tolist():
            clock = from_minute(stamps.minutes.item(code))
            before[code], after[code] = (to_minute(clock.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    return before, after


def place_repeated_hour(units: np.ndarray, instants: Ints, second_pass: Ints, usable: Mask) -> Mask:
    """Move rows of the repeated autumn hour's second pass to their later instants, and give those that stay unclear.

    A unit's rows must go through that hour twice, in the direction in which its other rows run, stepping back once.
    """
    is_unclear = np.zeros(len(instants), dtype=np.bool_)
    is_repeated = usable & (instants < second_pass)
    for unit in np.unique(units[is_repeated]).tolist():
        own = usable & (units == unit)
        direction = int(np.sign(np.sign(np.diff(instants[own])).sum()))
        rows = np.flatnonzero(own & is_repeated)
        nights = (instants[rows] + MINUTES_PER_DAY // 2) // MINUTES_PER_DAY
        for night in np.unique(nights).tolist():
            hour = rows[nights == night][:: direction or 1]
            steps = np.diff(instants[hour])
            if direction and (steps < 0).sum() == 1:
                second = hour[int(np.argmax(steps < 0)) + 1 :]
                instants[second] = second_pass[second]
            else:
                is_unclear[hour] = True
    return is_unclear

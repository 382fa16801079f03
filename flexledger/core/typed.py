"""What people type into a form, a sheet's cell or a command. JSON is written by programs, and keeps to one spelling."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal

from flexledger.core import dates
from flexledger.core.calendar import LONDON, MINUTES_PER_DAY, Month, from_minute, parse_instant
from flexledger.core.dates import DateOrder
from flexledger.core.errors import quote
from flexledger.core.text import tidy

NEEDS_TIME = "has no time of day; add one, such as 17:00"

_NEAR_DAYS = {"yesterday": -1, "today": 0, "tomorrow": 1}
_LOOSE_CLOCK = re.compile(r"(?:(.*)[ t])?([0-9]{1,2})[.h]?([0-9]{2})(z?)")
_NUMBER = re.compile(r"([+-]?) ?(£?) ?([+-]?)([0-9.][0-9,.]*) ?(.*)")
_DIGITS = re.compile(r"(?:[1-9][0-9]{0,2}(?:,[0-9]{3})+|[0-9]+)(?:\.[0-9]*)?|\.[0-9]+")


def _plain(value: object) -> str:
    return " ".join(tidy(str(value)).lower().removeprefix("'").split())


def _date_and_time(value: object) -> tuple[str, str]:
    """A cell that is known to hold a time can be looser than a meter file's: 16.30, 1630 and noon are times too."""
    day, clock = dates.split(re.sub(r"\b(?:12 ?)?(?:noon|midday)\b", "12:00", _plain(value)))
    loose = None if clock else _LOOSE_CLOCK.fullmatch(day)
    if loose and (loose[1] is None or loose[1] in _NEAR_DAYS or dates.is_date(loose[1])):
        return loose[1] or "", f"{loose[2]}:{loose[3]}{loose[4]}"
    return day, clock


def date_order(cells: Iterable[str]) -> DateOrder:
    """The order that these cells prove between them. If they prove none, the refusal asks for it."""
    return dates.prove_order(_date_and_time(cell)[0] for cell in set(cells))


def _day(text: str, order: DateOrder, today: date | None, example: str) -> date:
    if today and text in _NEAR_DAYS:
        return today + timedelta(days=_NEAR_DAYS[text])
    try:
        return dates.read_date(text, order)
    except ValueError as error:
        raise ValueError(str(error).replace(dates.NOT_A_TIME, f"is not {example}")) from None


def typed_date(value: object, *, order: DateOrder = "day-first", today: date | None = None) -> date:
    """A spreadsheet may have added midnight. Given `today`, it also takes yesterday, today and tomorrow."""
    day, clock = _date_and_time(value)
    try:
        found = _day(day, order, today, "a date with its year, such as 31 Jan 2026")
        if clock and dates.read_time(clock) != (0, None):
            raise ValueError("has a time of day, but must be a whole day")
    except ValueError as error:
        raise ValueError(f"{quote(value)} {error}") from None
    return found


def typed_instant(
    value: object,
    *,
    order: DateOrder = "day-first",
    today: date | None = None,
    usual_day: date | None = None,
    usual_zone: tzinfo = LONDON,
    needs_time: bool = False,
) -> datetime:
    """In `usual_zone`, unless it has an offset. A time alone is on `usual_day`, or else `today`.

    A date alone is the start of that day. Whoever types an end or a deadline so does not mean that, hence `needs_time`.
    """
    day, clock = _date_and_time(value)
    try:
        if "midnight" in day:
            raise ValueError("could be the start or the end of the day; write 00:00 or 24:00")
        found = usual_day or today if clock and not day else None
        found = found or _day(day, order, today, "a date and time, such as 31 Jan 2026 17:00")
        if needs_time and not clock:
            raise ValueError(NEEDS_TIME)
        minutes, offset = dates.read_time(clock) if clock else (0, None)
        zone = usual_zone if offset is None else timezone(timedelta(minutes=offset))
        at = datetime.combine(found, time(), zone) + timedelta(minutes=minutes)
        if at.utcoffset() != at.replace(fold=1).utcoffset():
            raise ValueError("falls in a change of the clocks; add GMT or BST")
    except ValueError as error:
        raise ValueError(f"{quote(value)} {error}") from None
    return from_minute(parse_instant(at.isoformat()))


def typed_clock(value: object) -> int | None:
    """Minutes after midnight, up to 24:00, if it is a time of day with no date or offset."""
    day, clock = _date_and_time(re.sub(r"^(?:12 ?)?midnight$", "00:00", _plain(value)))
    try:
        minutes, offset = dates.read_time(clock)
    except ValueError:
        return None
    # A spreadsheet gives a time of day as a time on its first day.
    if (day, minutes) == ("1900-01-01", 0):
        return MINUTES_PER_DAY
    return minutes if offset is None and day in ("", "1899-12-30", "1899-12-31") else None


def month(text: str) -> str:
    """January 2026, Jan 2026 and 01/2026 as 2026-01. Jan 26 is left alone, since it could be a day."""
    plain = _plain(text)
    if re.fullmatch(r"(?:[0-9]{1,2}|[a-z]+)[-/. ][0-9]{4}|[0-9]{4}[-/.][0-9]{1,2}", plain):
        plain = plain.replace(" ", "-")
        with suppress(ValueError):
            day = dates.read_date(f"{plain}-1" if plain[:4].isdigit() else f"1-{plain}", "day-first")
            return str(Month(day.year, day.month))
    return text


def _number(what: str, units: Mapping[str, int], *, is_money: bool = False) -> Callable[[str], str]:
    """`units` has what may follow the digits, each with the power of ten that it multiplies them by."""

    def as_decimal(text: str) -> str:
        plain = re.sub(r"^\((£? ?[0-9][0-9,.]*)\)$", r"-\1", _plain(text))
        if not (match := _NUMBER.fullmatch(plain)) or re.fullmatch(r"e[+-]?[0-9]+", match[5]):
            return text
        before, pound, after, digits, unit = match.groups()
        unit = unit.replace("per ", "/").replace(" ", "")
        if (pound and not is_money) or (unit and unit not in units) or (before and after):
            raise ValueError(f"{quote(text)} is not {what}")
        if not _DIGITS.fullmatch(digits):
            raise ValueError(f"{quote(text)} is not a number with a decimal point, and commas only between thousands")
        return format(Decimal(f"{before or after}{digits.replace(',', '')}e{units.get(unit, 0)}"), "f")

    return as_decimal


pounds = _number("an amount in pounds", {}, is_money=True)
price = _number("a price in £/MWh or £/MW/h", dict.fromkeys(("/mwh", "/mw/h", "/mw/hr", "/mw/hour"), 0), is_money=True)
megawatts = _number("a power in MW", {"mw": 0, "kw": -3})
kilowatts = _number("a power in kW", {"kw": 0, "mw": 3})
megawatt_hours = _number("an energy in MWh", {"mwh": 0, "kwh": -3, "gwh": 3})
kilowatt_hours = _number("an energy in kWh", {"kwh": 0, "mwh": 3})
kilovolts = _number("a voltage in kV", {"kv": 0, "v": -3})
share = _number("a share, such as 0.1 or 10%", {"%": -2})
percent = _number("a percentage", {"%": 0})


def setting(text: str) -> str | bool:
    """The value of a parameter that is written as name=value."""
    flags = {"true": True, "yes": True, "false": False, "no": False}
    return flags.get(text.lower(), share(text) if text.endswith("%") else text)


def settings(value: object) -> dict[str, str | bool]:
    """Such as grace_factor=10%; multiplier=2. A comma parts them only before a name, so 0,1 stays one value."""
    found: dict[str, str | bool] = {}
    for item in filter(str.strip, re.split(r"[;\n]|,(?![0-9])", str(value))):
        name, equals, text = map(str.strip, item.partition("="))
        if not equals or name in found:
            raise ValueError(f"{quote(name)} is given twice" if equals else f"{quote(name)} is not name=value")
        found[name] = setting(text)
    return found

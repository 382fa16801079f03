"""Powers, prices, times and limits, as an energy manager writes them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta

from flexledger.core.calendar import LONDON, date_text, from_minute, london_date, london_text
from flexledger.core.money import price_text
from flexledger.core.numbers import format_ratio
from flexledger.core.text import count
from flexledger.rules.assets import DEMAND_DOWN, DEMAND_UP
from flexledger.rules.cycles import Week
from flexledger.rules.requirements import DAYS, MONTHS, format_clock
from flexledger.web.times import length_text, readable
from flexledger.website.base.blocks import with_note

DIRECTIONS = {DEMAND_DOWN: "Use less, or generate more", DEMAND_UP: "Use more, or generate less"}
LIMITS = {
    "min_run_minutes": "Shortest run",
    "max_run_minutes": "Longest run",
    "max_weekly_minutes": "Most in one week",
    "recovery_minutes": "Rest between runs",
}
_NAMES_LISTED = 5


def _with_commas(decimal: str) -> str:
    whole, point, fraction = decimal.removeprefix("-").partition(".")
    return f"{'-' if decimal[0] == '-' else ''}{int(whole):,}{point}{fraction}"


def kwh(watt_minutes: int) -> str:
    return f"{_with_commas(format_ratio((watt_minutes, 60_000), places=3))} kWh"


def hours(minutes: int) -> str:
    return "1 hour" if minutes == 60 else f"{_with_commas(format_ratio((minutes, 60), places=2))} hours"


def per_mwh(price_e4: int | None) -> str | None:
    return None if price_e4 is None else f"£{price_text(price_e4)}/MWh"


def availability_unit(parameters: Mapping[str, object]) -> str:
    return "/h" if parameters.get("availability_price_per") == "site" else "/MW/h"


def for_availability(price_e4: int | None, parameters: Mapping[str, object]) -> str | None:
    return None if price_e4 is None else f"£{price_text(price_e4)}{availability_unit(parameters)}"


def day_text(day: date) -> str:
    return f"{day:%a} {date_text(day)}"


def deadline(at: datetime, now: datetime) -> str:
    return with_note(london_text(at), f"in {length_text(at - now)}" if now < at else "")


def cut_off_text(week: Week) -> str:
    """Thursday at 00:00 is easily read as the whole of Thursday."""
    return f"the end of {day_text(london_date(week.cut_off_at) - timedelta(days=1))}"


def clock_range(start: int, end: int) -> str:
    """From minutes after midnight."""
    return f"{format_clock(start)}–{format_clock(end)}"


def time_range(start: int, end: int) -> str:
    """Within one day. A time that the clock shows twice says which it is."""
    first, last = (from_minute(each).astimezone(LONDON) for each in (start, end))
    form = "%H:%M %Z" if any(_is_twice(at) for at in (first, last)) or first.dst() != last.dst() else "%H:%M"
    return f"{first:{form}}–{last:{form}}".replace("–00:00", "–24:00")


def _is_twice(at: datetime) -> bool:
    return at.replace(fold=0).utcoffset() != at.replace(fold=1).utcoffset()


def span_text(start: int, end: int) -> str:
    day = london_date(from_minute(start))
    if day == london_date(from_minute(end - 1)):
        return f"{day_text(day)}, {time_range(start, end)}"
    return f"{london_text(from_minute(start))} to {london_text(from_minute(end))}"


def _in_runs(chosen: Iterable[str], names: Sequence[str]) -> str:
    runs: list[list[str]] = []
    for index in sorted(map(names.index, chosen)):
        if not runs or runs[-1][-1] != names[index - 1].title():
            runs.append([])
        runs[-1].append(names[index].title())
    return ", ".join(f"{run[0]} to {run[-1]}" if run[2:] else ", ".join(run) for run in runs)


def days_text(days: Sequence[str]) -> str:
    return "Every day" if len(days) == len(DAYS) else _in_runs(days, DAYS)


def days_and_months(days: Sequence[str], months: Sequence[str]) -> str:
    return days_text(days) + ("" if len(months) == len(MONTHS) else f", in {_in_runs(months, MONTHS)}")


def some_of(names: Iterable[str]) -> str:
    listed = list(names)
    rest = len(listed) - _NAMES_LISTED
    return ", ".join(listed[:_NAMES_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


def sentence(cause: str) -> str:
    """A stored reason may name its rule's code, which is for programs."""
    return readable(re.sub(r" \(rule: [a-z-]+\)", "", cause)).removesuffix(".") + "."


def limit_rows(limits: Mapping[str, int | None]) -> list[tuple[str, object]]:
    rows = [(label, count(most, "minute")) for name, label in LIMITS.items() if (most := limits.get(name)) is not None]
    return [*rows] or [("Limits on running", "None")]

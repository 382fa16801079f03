"""Conventions as text: the form in which the API and the admin take them, and in which they are saved."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from flexledger.core.dates import DATE_ORDERS
from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.power import RESOLUTIONS, Quantity
from flexledger.core.text import not_one_of, one_of, parse_ref, parse_text
from flexledger.metering.files import Conventions, parse_meter_point
from flexledger.metering.files.roles import Role, parse_columns


class Option(NamedTuple):
    label: str
    help: str
    parse: Callable[[object], Any]
    choices: tuple[str, ...] = ()


def _choice(label: str, help_text: str, *choices: object, gives: Callable[[str], Any] = str) -> Option:
    parse = one_of(texts := tuple(map(str, choices)), "choice")
    return Option(label, help_text, lambda value: gives(parse(str(value))), texts)


@cache
def _zones() -> dict[str, str]:
    return {zone.lower(): zone for zone in ("UTC", *available_timezones())}


def parse_zone(name: object) -> ZoneInfo:
    if (found := _zones().get(str(name).strip().lower())) is None:
        raise ValueError(f"unknown time zone {quote(name)}; give, for example, UTC or Europe/London")
    return ZoneInfo(found)


OWNERS = {
    "unit": Option("Unit", "The ref of the one unit that the file is for.", parse_ref),
    "mpan": Option("MPAN", "The MPAN or MPRN of the one asset that the file is for.", parse_meter_point),
    "asset": Option("Asset", "The ref of that asset, if others share its meter point.", parse_ref),
}
"""These belong to one file. They are never saved, which also keeps MPANs out of the log."""

SAVED = {
    "quantity": _choice("Quantity", "The unit of measure.", *Quantity, gives=Quantity),
    "positive": _choice("Positive", "Which direction is positive.", "import", "export"),
    "stamp": _choice("Stamp", "Which end of a reading its time marks.", "start", "end"),
    "timezone": Option("Time zone", "For times that have no offset, such as UTC or Europe/London.", parse_zone),
    "minutes": _choice("Minutes", "How long a reading lasts.", *RESOLUTIONS, gives=int),
    "dates": _choice("Dates", "How to read 01/02/2026.", *DATE_ORDERS),
    "decimal": _choice("Decimal mark", "The decimal mark.", "point", "comma"),
    "column": Option("Column", "The heading of the column that holds the readings.", parse_text),
    "columns": Option(
        "Columns",
        f"Roles for columns, by heading or number, such as MPR=mpan, 3=value. The roles are {', '.join(Role)}.",
        parse_columns,
    ),
    "readings": _choice(
        "Readings", "Whether each is its own interval's, or a running total.", "interval", "running-total"
    ),
    "actual": Option("Actual flags", "The file's own flags for a real reading, with commas between.", parse_text),
}
OPTIONS = OWNERS | SAVED


def parsed(given: Mapping[str, object], allowed: Mapping[str, Option] = OPTIONS) -> dict[str, Any]:
    """Those that are not blank, each as `Conventions` holds it."""
    found, problems = {}, []
    for name, value in given.items():
        try:
            if name not in allowed:
                raise ValueError(not_one_of(name, allowed, "option"))
            if value not in (None, ""):
                found[name] = allowed[name].parse(value if isinstance(value, list | dict) else str(value))
        except ValueError as error:
            problems.append(Problem(name, str(error)))
    if len(owners := [name for name in OWNERS if name in found]) > 1:
        problems.append(Problem(owners[-1], f"cannot be given with {owners[0]}"))
    if problems:
        raise InvalidInput(problems)
    return found


def as_texts(given: Mapping[str, object], allowed: Mapping[str, Option] = OPTIONS) -> dict[str, str]:
    """Checked, and each in its one spelling."""
    return {name: str(value) for name, value in sorted(parsed(given, allowed).items())}


def conventions(given: Mapping[str, object]) -> Conventions:
    """The reader knows no asset refs, so one is read as a unit's, and `naming.as_named` then marks it."""
    found = parsed(given)
    if "asset" in found:
        found["unit"] = found.pop("asset")
    return Conventions(**found)


_CHOICE = "|".join(["none", *(choice for option in OPTIONS.values() for choice in option.choices)])
_FLAG = re.compile(rf"(?<![\w'-])--({'|'.join(OPTIONS)})\b( (?=[A-Z]{{3}}\w*\b(?!=)|(?:{_CHOICE})\b))?")


def without_flags(text: str) -> str:
    """The reader's advice names command-line flags: `--stamp start|end` becomes `stamp=start|end`."""
    return _FLAG.sub(lambda flag: flag[1] + ("=" if flag[2] else ""), text)

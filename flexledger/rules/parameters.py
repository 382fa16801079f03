"""The parameters that payment schemes take, with their limits."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from flexledger.core.documents import parse_flag, parse_whole
from flexledger.core.errors import quote
from flexledger.core.numbers import format_ratio, format_scaled, parse_scaled
from flexledger.core.text import not_one_of
from flexledger.rules.payments.case import Parameters

PLACES = 18


@dataclass(frozen=True)
class Parameter:
    default: str | int | bool
    parse: Callable[[object], str | int | bool]
    """Checks a value and gives its one standard spelling."""


def decimal(default: str, *, most: int) -> Parameter:
    def parse(value: object) -> str:
        scaled = parse_scaled(value, places=PLACES)
        if not 0 <= scaled <= most * 10**PLACES:
            raise ValueError(f"{quote(value)} is not from 0 to {most}")
        return format_scaled(scaled, places=PLACES)

    return Parameter(default, parse)


def whole(default: int, *, least: int, most: int) -> Parameter:
    def parse(value: object) -> int:
        number = parse_whole(value)
        if not least <= number <= most:
            raise ValueError(f"{quote(value)} is not from {least} to {most}")
        return number

    return Parameter(default, parse)


def flag(*, default: bool) -> Parameter:
    return Parameter(default, parse_flag)


def choice(default: str, *others: str) -> Parameter:
    def parse(value: object) -> str:
        if not isinstance(value, str) or value not in (default, *others):
            raise ValueError(not_one_of(value, (default, *others), "value"))
        return value

    return Parameter(default, parse)


def clock_period(default: int) -> Parameter:
    """London is always a whole number of hours from UTC, so these periods align with both clocks."""

    def parse(value: object) -> int:
        minutes = parse_whole(value)
        if minutes < 1 or 60 % minutes:
            raise ValueError(f"{quote(value)} minutes do not divide an hour")
        return minutes

    return Parameter(default, parse)


def percent(part: Fraction) -> str:
    return f"{format_ratio((part * 100).as_integer_ratio())}%"


def fraction(parameters: Parameters, name: str) -> Fraction:
    return _fraction(str(parameters[name]))


_fraction = lru_cache(maxsize=256)(Fraction)

"""The kinds of value that many operations take. `core.inputs` says how they are used."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated

from flexledger.core import money, power, typed
from flexledger.core.calendar import Month, Span, format_instant, parse_instant
from flexledger.core.documents import parse_whole
from flexledger.core.inputs import Format
from flexledger.core.text import MAX_NAME_LENGTH, one_of, parse_ref, parse_text

MAX_REASON_LENGTH = 500


def text(longest: int = MAX_NAME_LENGTH, *, lines: bool = False, may_be_blank: bool = False) -> Format:
    parse = partial(parse_text, longest=longest, lines=lines)
    return Format(lambda value: "" if may_be_blank and value == "" else parse(value))


def whole(least: int, most: int) -> Format:
    def parse(value: object) -> int:
        if not least <= (number := parse_whole(value)) <= most:
            raise ValueError(f"must be from {least:,} to {most:,}")
        return number

    return Format(parse)


def choice(names: Iterable[str], what: str) -> Format:
    return Format(one_of(names, what))


def _forwards(span: Span) -> Span:
    start, end = (parse_instant(format_instant(minute)) for minute in span)
    if end <= start:
        raise ValueError("must end after it starts")
    return span


Ref = Annotated[str, Format(parse_ref)]
Name = Annotated[str, text()]
Reason = Annotated[str, text(MAX_REASON_LENGTH)]
Remark = Annotated[str, text(MAX_REASON_LENGTH, may_be_blank=True)]
"""A reason that may be left out."""

Price = Annotated[int, Format(money.parse_price, money.format_price, typed.price)]
Pence = Annotated[int, Format(money.parse_pounds, money.format_pence, typed.pounds)]
"""Of either sign."""

Watts = Annotated[int, Format(power.parse_mw, power.format_mw, typed.megawatts)]
"""Of either sign, and typed in MW."""
UnsignedWatts = Annotated[int, Format(power.parse_unsigned_mw, power.format_mw, typed.megawatts)]
Capacity = Annotated[int, Format(power.parse_kw, power.format_kw, typed.kilowatts)]
"""Watts above zero, typed in kW."""

Minute = Annotated[int, Format(parse_instant, format_instant)]
"""An instant, as `core.calendar` counts them."""
TimeRange = Annotated[Span, Format(_forwards)]
CalendarMonth = Annotated[Month, Format(Month.parse, str, typed.month)]

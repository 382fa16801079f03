"""How each of an opportunity's fields is read: as JSON has it, or as people type it into a sheet or the form."""

import re
from collections.abc import Callable, Mapping
from datetime import date, datetime
from functools import cache, partial
from typing import Any

from flexledger.core import typed
from flexledger.core.calendar import parse_date, parse_london_instant
from flexledger.core.dates import DateOrder
from flexledger.core.errors import quote
from flexledger.core.inputs import parser_of, typed_parser_of
from flexledger.core.tables.sheets import is_nothing
from flexledger.core.text import one_of, parse_list, parse_yes_no
from flexledger.core.values import Capacity, Name, Price, Ref
from flexledger.registry.values import ProductCode
from flexledger.rules.requirements import Clock, ClockEnd, Days, Months, Requirement, WindowName, parse_window_name
from flexledger.trades import values as kinds
from flexledger.trades.terms import OPERATIONAL_PERIOD

Parsers = Mapping[str, Callable[[Any], Any]]

_OPENINGS, _DEADLINES, _DAYS = ("signposted_at", "opens_at"), ("closes_at", "accepts_at"), ("start_date", "end_date")
DATE_FIELDS = (*_OPENINGS, *_DEADLINES, *_DAYS)

_OTHER_HEADINGS = {
    "name": ("Trade Opportunity Name",),
    "round": ("Tender round",),
    "zone": ("CMZ Code",),
    "product": ("Flexibility Product",),
    "signposted_at": ("Signposted",),
    "opens_at": ("Opens", "Trade Open Date"),
    "closes_at": ("Closes", "Trade Close Date"),
    "accepts_at": ("Results due",),
    "start_date": ("Delivery Start Date",),
    "end_date": ("Delivery End Date",),
    "availability_ceiling": ("Availability price ceiling", "Tendered Ceiling Availability Price"),
    "utilisation_ceiling": ("Utilisation price ceiling", "Utilization ceiling", "Tendered Ceiling Utilisation Price"),
    "target_mw": ("Tendered Capacity",),
    "window": ("Window name", "Trade Window Name"),
    "days": ("Service Days",),
    "start": ("Start time", "Delivery Start Time"),
    "end": ("End time", "Delivery End Time"),
}
HEADINGS = {heading: name for name, headings in _OTHER_HEADINGS.items() for heading in headings}
"""The form's labels, and the headings of NGED's published trades."""

_KINDS: dict[str, Any] = {
    "ref": kinds.OpportunityRef,
    "name": Name,
    "round": Ref,
    "zone": Ref,
    "product": ProductCode,
    "direction": kinds.Direction,
    "term": kinds.TermCode,
    "operational_period": one_of([OPERATIONAL_PERIOD], "operational period"),
    "pricing": kinds.PricingCode,
    "when_short": kinds.WhenShortCode,
    "availability_ceiling": Price,
    "utilisation_ceiling": Price,
    "expected_utilisation": kinds.UtilisationShare,
    "maximum_mwh": kinds.Volume,
    "least_response_kw": Capacity,
    "baselines": lambda value: [*map(parser_of(kinds.BaselineMethod), parse_list(value))],
    "weekly": parse_yes_no,
    "window": WindowName,
    "months": Months,
    "days": Days,
    "start": Clock,
    "end": ClockEnd,
    **dict.fromkeys(("minimum_mw", "target_mw", "maximum_mw"), Requirement),
}


def _json_deadline(value: object) -> datetime:
    at = parse_london_instant(value)
    if not re.search("[0-9][Tt ][0-9]", str(value)):
        raise ValueError(f"{quote(value)} {typed.NEEDS_TIME}")
    return at


JSON_PARSERS: Parsers = {
    **{name: parser_of(kind) for name, kind in _KINDS.items()},
    **dict.fromkeys(_OPENINGS, parse_london_instant),
    **dict.fromkeys(_DEADLINES, _json_deadline),
    **dict.fromkeys(_DAYS, parse_date),
}


def _or_none(parse: Callable[[str], object]) -> Callable[[str], object]:
    """An accountant's format shows nothing as £ -."""
    return lambda text: None if is_nothing(text.removeprefix("£").strip()) else parse(text)


def typed_parsers(order: DateOrder, *, today: date | None = None) -> Parsers:
    instant = cache(partial(typed.typed_instant, order=order, today=today))  # A sheet's trades share their dates.
    plain = {name: typed_parser_of(kind) for name, kind in _KINDS.items()}
    return {
        **plain,
        **{name: _or_none(plain[name]) for name in ("availability_ceiling", "maximum_mwh", "least_response_kw")},
        **dict.fromkeys(_OPENINGS, instant),
        # A workbook gives a date alone with 00:00:00 after it.
        **dict.fromkeys(_DEADLINES, lambda text: instant(re.sub(" 0?0:00:00$", "", text), needs_time=True)),
        **dict.fromkeys(_DAYS, cache(partial(typed.typed_date, order=order, today=today))),
        "window": lambda text: parse_window_name(re.sub('^"(.*)"$', r"\1", text)),
        "parameters": typed.settings,
    }

"""Readings in the body of a request: one object, or a list of them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np

from flexledger.core.calendar import parse_instant
from flexledger.core.documents import parse_body, parse_whole
from flexledger.core.error_codes import is_error_code, warning
from flexledger.core.errors import InvalidInput, TooLarge, quote
from flexledger.core.power import RESOLUTIONS, Quantity, parse_watts
from flexledger.core.series import GAP, Ints
from flexledger.core.text import not_one_of, parse_ref
from flexledger.metering.files import parse_meter_point
from flexledger.metering.posted_columns import columns_of, instants_of, watts_of
from flexledger.metering.submission import Screen, Submission, UnitReadings, assemble

MAX_READINGS = 50_000

_OWNERS = {"unit": parse_ref, "mpan": parse_meter_point, "asset": parse_ref}
_FIELDS = frozenset((*_OWNERS, "start", "end", "kw", "kwh", "minutes"))
_WATTS_EACH = {(q.value, minutes): q.watts_each(minutes) for q in Quantity for minutes in RESOLUTIONS}

_Rows = tuple[list[str], Ints]
"""The owners that are named; and the columns of which owner, start, minutes and watts."""


def read_body(body: bytes, *, now: datetime) -> Submission:
    codes = Counter[str]()
    if rows := _read_by_column(body):
        screen = Screen(rows[1].shape[1], "[{}]".format)
    else:
        document = parse_body(body)
        items = document if isinstance(document, list) else [document]
        if not items:
            raise InvalidInput("the list of readings is empty")
        if len(items) > MAX_READINGS:
            raise TooLarge(f"a request may hold up to {MAX_READINGS:,} readings; this has {len(items):,}")
        screen = Screen(len(items), lambda row: f"[{row}]" if isinstance(document, list) else "body")
        rows = _read_by_item(items, screen)
        codes.update(_error_codes(items[row] for row in np.flatnonzero((rows[1][-1] == GAP) & ~screen.is_bad)))
    refs, (units, starts, lengths, values) = rows
    found = assemble(refs=refs, units=units, starts=starts, minutes=lengths, watts=values, screen=screen, now=now)
    units = [_unmarked(readings) for readings in found.units]
    return replace(found, units=units, warnings=[warning(*each) for each in codes.items()])


def _read_by_column(body: bytes) -> _Rows | None:
    """A column at a time, if it is a list of good items that all have one form, as a program's nearly always is."""
    try:
        if not (columns := columns_of(body, most=MAX_READINGS)):
            return None
        _, _, minutes, _ = _read_item({name: column[0] for name, column in columns.items()})
        [kind], [edge], [quantity] = (columns.keys() & names for names in (_OWNERS, ("start", "end"), ("kw", "kwh")))
        owners, stated = columns[kind], columns.get("minutes", [minutes])
        if set(map(type, owners)) != {str} or set(map(type, stated)) != {int} or set(stated) != {minutes}:
            return None
        refs: dict[str, int] = {}
        rows = {text: refs.setdefault(_marked(text, kind), len(refs)) for text in dict.fromkeys(owners)}
    except ValueError:
        return None
    instants, watts = instants_of(columns[edge]), watts_of(columns[quantity], _WATTS_EACH[quantity, minutes])
    if instants is None or watts is None:
        return None
    units, starts = np.array(itemgetter(*owners)(rows)), instants - (minutes if edge == "end" else 0)
    return list(refs), np.array([units, starts, np.full(len(owners), minutes), watts], dtype=np.int64)


def _read_by_item(items: list[Any], screen: Screen) -> _Rows:
    refs: dict[str, int] = {}
    rows, causes = [], {}
    for index, item in enumerate(items):
        try:
            ref, start, minutes, watts = _read_item(item)
        except ValueError as error:
            ref, start, minutes, watts = "", 0, 1, GAP
            causes[index] = str(error)
        rows.append((refs.setdefault(ref, len(refs)), start, minutes, watts))
    if causes:
        screen.reject(np.isin(np.arange(len(items)), list(causes)), causes.__getitem__)
    return list(refs), np.array(rows, dtype=np.int64).T


def _error_codes(gaps: Iterable[Any]) -> Iterator[str]:
    """A gap is null or a code. One code has one name, whatever its sign or padding."""
    values = (item.get("kw", item.get("kwh")) for item in gaps)
    return (f"{abs(Decimal(str(value))).normalize():f}" for value in values if value is not None)


@lru_cache(maxsize=4_096)
def _marked(text: str, kind: str) -> str:
    """No ref holds a slash, so this keeps an MPAN or an asset apart from a unit that is spelt the same."""
    name = _OWNERS[kind](text)
    return name if kind == "unit" else f"{kind}/{name}"


def _unmarked(readings: UnitReadings) -> UnitReadings:
    kind, _, ref = readings.ref.rpartition("/")
    return replace(readings, ref=ref, is_meter_point=kind == "mpan", is_asset=kind == "asset") if kind else readings


def _field(item: dict[str, Any], name: str, parse: Callable[..., Any], *more: object) -> Any:
    try:
        return parse(item[name], *more)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _read_item(item: object) -> tuple[str, int, int, int]:
    if not isinstance(item, dict):
        raise ValueError("must be an object with unit, start or end, and kw or kwh")
    if not item.keys() <= _FIELDS:
        raise ValueError(not_one_of(min(item.keys() - _FIELDS), _FIELDS, "field"))
    if repeated := getattr(item, "repeated", None):
        raise ValueError(f"{repeated[0]} is given twice")
    kind = "mpan" if "mpan" in item else "asset" if "asset" in item else "unit"
    if kind != "unit" and len(item.keys() & _OWNERS.keys()) > 1:
        raise ValueError("needs only one of unit, mpan and asset")
    if not isinstance(item.get(kind), str):
        raise ValueError(
            "needs a unit: the ref of one of your units, or else an mpan" if kind == "unit" else f"{kind}: must be text"
        )
    if ("kw" in item) == ("kwh" in item):
        raise ValueError("needs one of kw and kwh")
    if ("start" in item) == ("end" in item):
        raise ValueError("needs one of start and end")
    quantity, minutes = ("kw", 1) if "kw" in item else ("kwh", 30)
    if "minutes" in item and (minutes := _field(item, "minutes", parse_whole)) not in RESOLUTIONS:
        raise ValueError(f"minutes: {quote(minutes)} is not 1 or 30")
    start = _field(item, "start", parse_instant) if "start" in item else _field(item, "end", parse_instant) - minutes
    is_gap = item[quantity] is None or is_error_code(item[quantity])
    watts = GAP if is_gap else _field(item, quantity, parse_watts, _WATTS_EACH[quantity, minutes])
    return _field(item, kind, _marked, kind), start, minutes, watts

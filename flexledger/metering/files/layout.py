"""Recognising a meter file's columns from their headings, and what the headings say about the values."""

import re
from dataclasses import dataclass, replace
from typing import TypeVar
from zoneinfo import ZoneInfo

from flexledger.core.errors import InvalidInput, Unclear, quote
from flexledger.core.power import Quantity
from flexledger.core.text import squashed
from flexledger.metering.files.conventions import Conventions, Sign, Stamp

T = TypeVar("T")

# In order of preference, and without spaces or punctuation.
_UNIT_HEADINGS = ("unit", "unitref", "unitid", "meterableunit", "meterableunitid", "muid", "flexibleunitid", "lclid")
_LENGTH_HEADINGS = {"minutes", "duration", "durationminutes", "intervalminutes", "intervallength"}
_DESCRIBING_HEADINGS = {"readtype", "readingtype", "datatype", "type", "direction", "flow", "channel", "uom", "units"}
_TIME_WORDS = {"time", "timestamp", "datetime", "date", "tstp", "ts"}
_ROLE_WORDS = {
    "start": {"start", "starts", "starting", "from", "begin", "beginning"},
    "end": {"end", "ends", "ending", "to"},
}
_ROLE_FILLERS = {"interval", "period", "reading", "at", "utc", "gmt", "bst", "local", "hh", "half", "hour"}
_NOT_READING_TIME = {"sent", "received", "created", "updated", "uploaded", "exported", "zone"}
_VALUE_WORDS = {"value", "reading", "consumption", "energy", "power", "demand", "generation", "import", "export"}
_NOT_VALUE = {"price", "cost", "rate", "tariff", "pence", "gbp", "type", "flag", "status", "quality", "id", "capacity"}
_NOT_VALUE |= {"baseline", "forecast", "nominated", "nomination", "setpoint", "limit", "target", "dispatched"}
_OTHER_MEASURES = {"w": "W", "watts": "W", "wh": "Wh", "gw": "GW", "gwh": "GWh", "kva": "kVA", "kvah": "kVAh"}
_REACTIVE = {"kvar", "kvarh", "mvar", "mvarh", "reactive"}
_CUMULATIVE = {"cumulative", "register"}
_QUANTITIES = {quantity.value for quantity in Quantity}


_MEASURE = re.compile(r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]|kW))(?i:[kmg] ?(?:wh?|var?h?)|wh)(?![a-z])")


def _words(heading: str) -> set[str]:
    """Split at punctuation and at camelCase, without breaking kWh and its kin apart."""
    heading = _MEASURE.sub(lambda measure: f" {measure[0].lower().replace(' ', '')} ", heading)
    return set(re.findall(r"[a-z]+|[0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading).lower()))


def _time_role(heading: str) -> str | None:
    words = _words(heading)
    if words & (_NOT_READING_TIME | _QUANTITIES):
        return None
    for role, marks in _ROLE_WORDS.items():
        if words & marks and (words & _TIME_WORDS or all(word.isdigit() for word in words - marks - _ROLE_FILLERS)):
            return role
    return "stamp" if words & _TIME_WORDS else None


def _value_columns(header: list[str]) -> list[int]:
    """Those that name a measure or, failing that, those that sound like a value."""
    eligible = {
        index: words
        for index, heading in enumerate(header)
        if not (words := _words(heading)) & (_NOT_VALUE | _REACTIVE) and not _time_role(heading) and "£" not in heading
    }
    for marks in (_QUANTITIES, _OTHER_MEASURES.keys(), _VALUE_WORDS):
        if found := [index for index, words in eligible.items() if words & marks]:
            return found
    return []


def rate_header(cells: list[str]) -> int:
    """How much like a meter file's header this row is."""
    if sum(map(bool, cells)) < 2 or not any(map(_time_role, cells)):
        return 0
    has_data = any(re.fullmatch(r"[-+0-9][-+0-9.,:/ TZ]*", cell) for cell in cells)
    return 1 + bool(_value_columns(cells)) + 2 * (not has_data)


@dataclass(frozen=True)
class Layout:
    """Where things are, and what the headings and the uploader say between them. `None` is still unknown."""

    unit_column: int | None
    time_columns: list[int]
    end_columns: list[int]
    """A second time, where the file gives both ends of each interval."""
    value_column: int
    minutes_column: int | None
    describing_columns: list[int]
    """Columns whose cells may name the measure or the direction, as `Active Export Interval (kW)` does."""
    is_portals_own: bool
    quantity: Quantity | None
    positive: Sign | None
    stamp: Stamp | None
    timezone: ZoneInfo | None
    minutes: int | None
    notes: list[str]


def recognise(header: list[str], given: Conventions) -> Layout:
    shown = ", ".join(map(quote, header[:12]))
    times = {role: [i for i, h in enumerate(header) if _time_role(h) == role] for role in ("start", "end", "stamp")}
    role = next((role for role, found in times.items() if found), None)
    if role is None or len(header) < 2:
        raise InvalidInput(f"has no header with a time column and a value column, such as unit,start,kw; found {shown}")
    time_columns = _date_and_time(header, times[role], times["stamp"])
    end_columns = _date_and_time(header, times["end"], times["stamp"]) if role == "start" and times["end"] else []
    names = [squashed(heading) for heading in header]
    unit_column = next((names.index(name) for name in _UNIT_HEADINGS if name in names), None)
    if unit_column is not None and names.count(names[unit_column]) > 1:
        raise InvalidInput(f"has two columns headed {quote(header[unit_column])}")
    value_column = _value_column(header, given, taken={unit_column, *time_columns, *end_columns})

    heading, words = header[value_column], _words(header[value_column])
    if not words & _QUANTITIES and (other := words & _OTHER_MEASURES.keys()):
        raise InvalidInput(f"column {quote(heading)} is in {_OTHER_MEASURES[min(other)]}; convert it to kW or kWh")
    if words & _CUMULATIVE:
        raise InvalidInput(f"column {quote(heading)} is a running total; give the energy of each interval")
    is_portals_own = (
        unit_column is not None
        and names[unit_column] == "unit"
        and [names[index] for index in time_columns] in (["start"], ["end"])
        and names[value_column] in ("kw", "kwh")
    )

    quantity, positive = _stated(heading, given.quantity, given.positive)
    notes = []
    if is_portals_own and positive == "import":
        notes.append("the portal's own layout is export-positive, but it was read as import-positive, as you asked")
    time_heading = header[time_columns[-1]]
    stamps: dict[str, Stamp] = {"start": "start", "end": "end"}
    time_words = _words(time_heading)
    is_utc = time_words & {"utc", "gmt"} and not time_words & {"bst", "local"} and not re.search(r"[1-9]", time_heading)
    if is_utc and given.timezone and given.timezone.key not in ("UTC", "GMT", "Etc/UTC", "Etc/GMT"):
        _agree("--timezone", time_heading, "UTC", given.timezone.key)
    return Layout(
        unit_column,
        time_columns,
        end_columns,
        value_column,
        next((index for index, name in enumerate(names) if name in _LENGTH_HEADINGS), None),
        [index for index, name in enumerate(names) if name in _DESCRIBING_HEADINGS],
        is_portals_own,
        quantity=quantity,
        positive=positive,
        stamp="start" if end_columns else _agree("--stamp", time_heading, stamps.get(role), given.stamp),
        timezone=ZoneInfo("UTC") if is_utc else given.timezone,
        minutes=_agree("--minutes", heading, 30 if words & {"hh", "half"} else None, given.minutes),
        notes=notes,
    )


def _stated(text: str, quantity: Quantity | None, positive: Sign | None) -> tuple[Quantity | None, Sign | None]:
    """What a heading or a describing cell says, which must agree with what is known already."""
    words = _words(text)
    # People write "kW/h" and "kW hours" for both power and energy.
    is_muddled = words & {"kw", "mw"} and words & {"h", "hr", "hour", "hours"} and "half" not in words
    quantities = [] if is_muddled else [each for each in Quantity if each.value in words]
    signs: list[Sign] = [sign for sign in ("import", "export") if words & {sign, f"{sign}ed"}]
    # "Import is negative" names a direction, but not the positive one.
    is_qualified = words & {"negative", "neg", "minus", "ve", "net"} or re.search(r"[(=\s][-−](?![\s]*\w)|<", text)
    return (
        _agree("--quantity", text, quantities[0] if len(quantities) == 1 else None, quantity),
        _agree("--positive", text, signs[0] if len(signs) == 1 and not is_qualified else None, positive),
    )


def is_measure(text: str) -> bool:
    return text.lower() in _QUANTITIES or text.lower() in _OTHER_MEASURES


def described(layout: Layout, cells: list[str]) -> Layout:
    """The layout once the distinct cells of its describing columns are known."""
    for text in cells:
        if _words(text) & (_OTHER_MEASURES.keys() | _REACTIVE):
            raise InvalidInput(f"has rows of {quote(text)}; only active power or energy in kW, MW, kWh or MWh is read")
    said = {_stated(text, None, None) for text in cells}
    if any(len(set(column) - {None}) > 1 for column in zip(*said, strict=True)):
        raise Unclear(f"mixes rows of {', '.join(map(quote, sorted(cells)[:4]))}; give one net value for each time")
    quantity, positive = layout.quantity, layout.positive
    for text in cells:
        quantity, positive = _stated(text, quantity, positive)
    return replace(layout, quantity=quantity, positive=positive or ("export" if layout.is_portals_own else None))


def _agree(option: str, heading: str, stated: T | None, given: T | None) -> T | None:
    if stated and given and stated != given:
        raise Unclear(f"{quote(heading)} in the file says {stated}, but {option} says {given}")
    return stated or given


def _date_and_time(header: list[str], found: list[int], plain: list[int]) -> list[int]:
    """One column that holds the whole time, or a date column and a time column."""

    def only(word: str, among: list[int]) -> list[int]:
        return [index for index in among if _words(header[index]) & _TIME_WORDS == {word}]

    dates, times = only("date", found) or only("date", plain), only("time", found)
    if len(dates) == len(times) == 1 and set(found) <= {*dates, *times}:
        return [*dates, *times]
    if len(found) > 1:
        raise Unclear(f"has several time columns: {', '.join(quote(header[i]) for i in found)}; keep only one")
    return found


def _value_column(header: list[str], given: Conventions, *, taken: set[int | None]) -> int:
    if given.column is not None:
        found = [index for index, heading in enumerate(header) if squashed(heading) == squashed(given.column)]
        if not found:
            raise Unclear(f"has no column {quote(given.column)}, which --column names")
    else:
        found = _value_columns(header)
        others = [index for index, heading in enumerate(header) if heading and index not in taken]
        if not found and len(others) == 1 and not _words(header[others[0]]) & (_NOT_VALUE | _REACTIVE):
            found = others
    if len(found) != 1:
        headings = ", ".join(quote(header[index]) for index in found or range(min(len(header), 12)))
        raise Unclear(f"does not show which column holds the readings ({headings}); give --column HEADING")
    return found[0]

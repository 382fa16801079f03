"""What the words of one heading, or of one cell such as `Active Export Interval (kW)`, say."""

import re
from functools import lru_cache
from typing import NamedTuple, TypeVar

from flexledger.core.errors import InvalidInput, Unclear, quote
from flexledger.core.power import Quantity
from flexledger.metering.files.conventions import Sign

T = TypeVar("T")

TIME_WORDS = {"time", "timestamp", "datetime", "date", "tstp", "ts", "epoch", "unix"}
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
# The industry's codes for active and reactive import and export.
_CHANNEL_CODES = {"ai": "import", "ae": "export", "ri": "reactive", "re": "reactive"}

_MEASURE = re.compile(r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]|kW))(?i:[kmg] ?(?:wh?|var?h?)|wh)(?![a-z])")
_KNOWN = TIME_WORDS | _VALUE_WORDS | _QUANTITIES | {"start", "end", "settlement", "period", "interval", "read", "sent"}
_KNOWN_WORD = re.compile("|".join(sorted((_KNOWN | {"and", "utc"}) - {"ts"}, key=lambda word: (-len(word), word))))


@lru_cache(maxsize=4_096)
def words(heading: str) -> frozenset[str]:
    """Split at punctuation, at camelCase and between known words, without breaking kWh and its kin apart."""
    heading = _MEASURE.sub(lambda measure: f" {measure[0].lower().replace(' ', '')} ", heading)
    found = set()
    for word in re.findall(r"[a-z]+|[0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading).lower()):
        parts = _KNOWN_WORD.findall(word)
        found.update(parts if "".join(parts) == word else [word])
    return frozenset(found)


def time_role(heading: str) -> str | None:
    own = words(heading)
    if own & (_NOT_READING_TIME | _QUANTITIES):
        return None
    for role, marks in _ROLE_WORDS.items():
        if own & marks and (own & TIME_WORDS or all(word.isdigit() for word in own - marks - _ROLE_FILLERS)):
            return role
    return "stamp" if own & TIME_WORDS else None


def could_hold_readings(heading: str) -> bool:
    return not words(heading) & (_NOT_VALUE | _REACTIVE) and "£" not in heading


def value_columns(header: list[str]) -> list[int]:
    """Those that name a measure or, failing that, those that sound like a value."""
    eligible = {i: words(h) for i, h in enumerate(header) if could_hold_readings(h) and not time_role(h)}
    for marks in (_QUANTITIES, _OTHER_MEASURES.keys(), _VALUE_WORDS):
        if found := [index for index, own in eligible.items() if own & marks]:
            return found
    return []


def is_measure(text: str) -> bool:
    return text.lower() in _QUANTITIES or text.lower() in _OTHER_MEASURES


def says_utc(heading: str) -> bool:
    own = words(heading)
    return bool(own & {"utc", "gmt"}) and not own & {"bst", "local"} and not re.search(r"[1-9]", heading)


class Said(NamedTuple):
    """`None` is unsaid."""

    quantity: Quantity | None = None
    positive: Sign | None = None
    is_active: bool = True
    """Reactive and apparent power are not."""


def said_by_heading(heading: str) -> Said:
    own = words(heading)
    if not own & _QUANTITIES and (other := own & _OTHER_MEASURES.keys()):
        raise InvalidInput(f"column {quote(heading)} is in {_OTHER_MEASURES[min(other)]}; convert it to kW or kWh")
    if own & _CUMULATIVE:
        raise InvalidInput(f"column {quote(heading)} is a running total; give the energy of each interval")
    return _said(heading, own)


def said_by_cell(text: str) -> Said:
    own = words(text) | {_CHANNEL_CODES[code] for code in _CHANNEL_CODES.keys() & set(text.lower().split())}
    if own & (_REACTIVE | {"kva", "kvah"}):
        return Said(is_active=False)
    if own & _OTHER_MEASURES.keys():
        raise not_active(text)
    if own & _CUMULATIVE:
        raise InvalidInput(f"has rows of {quote(text)}, which is a running total; give the energy of each interval")
    return _said(text, own)


def not_active(text: str) -> InvalidInput:
    return InvalidInput(f"has rows of {quote(text)}; only active power or energy in kW, MW, kWh or MWh is read")


def _said(text: str, own: frozenset[str]) -> Said:
    # People write "kW/h" and "kW hours" for both power and energy.
    is_muddled = own & {"kw", "mw"} and own & {"h", "hr", "hour", "hours"} and "half" not in own
    quantities = [] if is_muddled else [each for each in Quantity if each.value in own]
    signs: list[Sign] = [sign for sign in ("import", "export") if own & {sign, f"{sign}ed"}]
    # "Import is negative" names a direction, but not the positive one.
    is_qualified = own & {"negative", "neg", "minus", "ve", "net"} or re.search(r"[(=\s][-−](?![\s]*\w)|<", text)
    return Said(
        quantities[0] if len(quantities) == 1 else None, signs[0] if len(signs) == 1 and not is_qualified else None
    )


def agree(option: str, text: str, stated: T | None, given: T | None) -> T | None:
    if stated and given and stated != given:
        raise Unclear(f"{quote(text)} in the file says {stated}, but {option} says {given}")
    return stated or given

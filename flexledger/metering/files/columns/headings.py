"""What the words of one heading, or of one cell such as `Active Export Interval (kW)`, say."""

import re
from functools import lru_cache
from typing import NamedTuple

from flexledger.core.power import Quantity
from flexledger.metering.files.conventions import Sign
from flexledger.metering.files.roles import Role


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME_WORDS = vocabulary("time timestamp datetime date tstp ts epoch unix")
NOT_THE_READINGS_TIME = vocabulary("sent received created updated modified uploaded exported generated zone")
_EDGES = {
    Role.START: vocabulary("start starts starting from begin beginning"),
    Role.END: vocabulary("end ends ending to"),
}
_BESIDE_AN_EDGE = vocabulary("interval period reading at utc gmt bst local hh half hour")
_PERIOD_WORDS = vocabulary("period prd sp hh slot interval")
_BESIDE_A_PERIOD = vocabulary("settlement sett settle stl half hour id no num number index")

QUANTITIES = frozenset(quantity.value for quantity in Quantity)
VALUE_WORDS = vocabulary("value reading consumption usage energy power demand generation import export")
CUMULATIVE = vocabulary("cumulative cumul accumulated lifetime register totaliser totalizer")
_PERHAPS_CUMULATIVE = vocabulary("index counter odometer today ytd")
_SIGNS: dict[Sign, frozenset[str]] = {
    "import": vocabulary("import imported imports imp ai bought purchased"),
    "export": vocabulary("export exported exports exp ae sold"),
}
_NOT_ACTIVE = vocabulary("kvar kvarh mvar mvarh var varh kva kvah mva mvah reactive apparent ri re")
_NOT_METERED = vocabulary(
    "rate tariff type flag status quality id capacity baseline forecast nominated nomination setpoint limit target "
    "dispatched estimated"
)
_OTHER_MEASURES = vocabulary(
    "pence pound pounds gbp eur euro euros cent cents price cost spend m3 ft3 cubic therm therms litre litres kg co2 "
    "carbon kwth thermal volt volts voltage amps amp amperes hz frequency percent soc temperature degc gw gwh "
    "joule joules mj gj btu humidity pressure irradiance"
)
_SYMBOLS = "p|[km]?[VA]|k?J|Ah|l|k?Pa|m?bar|psi|lux|ppm|rpm|dB|Nm3"
"""Units of measure that could as well be a name or a flag, unless something shows that they are units."""
NOT_ELECTRICITY = "(not electricity)"
_OTHER_SYMBOLS = re.compile(rf"[£$€%°]|[(\[] *(?:{_SYMBOLS}|not electricity) *[)\]]|(?<!\w)p/|^p$|^(?i:current)$")
_OTHER_UTILITIES = vocabulary("gas water")
_ELECTRICAL = vocabulary("engine turbine generator generation chp export heater heating hot pump immersion")
"""With one of these, gas or water is what the electricity comes from or goes to."""
PART_OF_A_SITE = vocabulary("consumption usage demand load generation solar pv")
_DESCRIBING = QUANTITIES | VALUE_WORDS | PART_OF_A_SITE | _SIGNS["import"] | _SIGNS["export"] | _NOT_ACTIVE | CUMULATIVE
_DESCRIBING |= _OTHER_MEASURES | _OTHER_UTILITIES | vocabulary("active electricity electric elec")
_BESIDE_A_DESCRIPTION = vocabulary("interval total net grid meter metered real hh half hour hourly per lag lead unit")

_SPELT_OUT = {
    r"\bkilo ?watt(s)?[ -]?hours?\b|\bkwh(s|rs?)\b": "kWh",
    r"\bmega ?watt(s)?[ -]?hours?\b": "MWh",
    r"\bwatt(s)?[ -]?hours?\b": "Wh",
    r"\bkilo ?watts?\b": "kW",
    r"\bmega ?watts?\b": "MW",
    r"\bwatts?\b": "W",
    r"\bto (the )?grid\b|\bgrid out\b|\bfeed[ -]?in\b": "export",
    r"\bfrom (the )?grid\b|\bgrid to\b|\bgrid in\b(?! [km]?wh?\b)": "import",
    r"\bheat (output|meter|delivered|generated|produced)\b": "thermal",
    r"\bpower factor\b": "reactive",
    r"\bw/o\b": "without",
}
_MEASURE = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]|kW))(?i:[kmg] ?(?:wh?|var?h?)|wh|(?:m|ft)\^?[3³](?![0-9])|co2)(?![a-z])"
)
_KNOWN = TIME_WORDS | VALUE_WORDS | vocabulary("start end settlement period interval read sent and utc active reactive")
_KNOWN_WORD = re.compile("|".join(sorted((_KNOWN | QUANTITIES) - {"ts", "w"}, key=lambda word: (-len(word), word))))


@lru_cache(maxsize=4_096)
def words(heading: str) -> frozenset[str]:
    """Split at punctuation, at camelCase and between known words, without breaking kWh and its kin apart."""
    heading = heading.replace("_", " ")
    for spelling, short in _SPELT_OUT.items():
        heading = re.sub(spelling, short, heading, flags=re.IGNORECASE)
    heading = _MEASURE.sub(lambda found: f" {re.sub('[ ^]', '', found[0]).lower().replace('³', '3')} ", heading)
    found = set()
    for word in re.findall(r"\b(?:m3|ft3|co2)\b|[a-z]+|[0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()):
        parts = _KNOWN_WORD.findall(word)
        found.update(parts if "".join(parts) == word else [word])
    return frozenset(found)


def time_role(heading: str) -> Role | None:
    own = words(heading)
    is_a_span_of_dates = not own & TIME_WORDS and re.search(r"[0-9][-/.][0-9]+[-/.][0-9]", heading)
    if own & (NOT_THE_READINGS_TIME | QUANTITIES) or is_a_span_of_dates:
        return None
    for role, marks in _EDGES.items():
        if own & marks and (own & TIME_WORDS or all(word.isdigit() for word in own - marks - _BESIDE_AN_EDGE)):
            return role
    return Role.TIME if own & TIME_WORDS or own == {"settlement", "day"} else None


def is_period(heading: str) -> bool:
    own = words(heading)
    return own <= _PERIOD_WORDS | _BESIDE_A_PERIOD and bool(own & _PERIOD_WORDS or own >= {"half", "hour"})


def says_utc(heading: str) -> bool:
    own = words(heading)
    return bool(own & {"utc", "gmt"}) and not own & {"bst", "local"} and not re.search(r"[1-9]", heading)


def is_description(text: str) -> bool:
    """Whether a cell says only what is measured. `Export House` is a site's name."""
    own = words(text)
    return _is_symbol(text) or (bool(own & _DESCRIBING) and own <= _DESCRIBING | _BESIDE_A_DESCRIPTION)


def _is_symbol(text: str) -> bool:
    return len(text) <= 5 and bool(_OTHER_SYMBOLS.search(text)) and not re.search("[0-9]", text)


def is_measure(text: str) -> bool:
    """Whether it is a unit of measure, and nothing more."""
    units = QUANTITIES | _OTHER_MEASURES | (_NOT_ACTIVE - {"ri", "re"})
    return _is_symbol(text) or bool(re.fullmatch(_SYMBOLS, text)) or (is_description(text) and words(text) <= units)


class Said(NamedTuple):
    """`None` is unsaid."""

    quantity: Quantity | None = None
    positive: Sign | None = None
    is_active: bool = True
    """Reactive and apparent power are not."""
    is_electricity: bool = True
    is_running_total: bool = False

    @property
    def is_read(self) -> bool:
        return self.is_active and self.is_electricity


def said_by(text: str) -> Said:
    own = words(text)
    if own & _OTHER_MEASURES or _OTHER_SYMBOLS.search(text) or (own & _OTHER_UTILITIES and not own & _ELECTRICAL):
        return Said(is_electricity=False)
    if own & _NOT_ACTIVE:
        return Said(is_active=False)
    # People write "kW/h" and "kW hours" for both power and energy.
    is_muddled = own & {"w", "kw", "mw"} and own & {"h", "hr", "hour", "hours"} and "half" not in own
    quantities = [] if is_muddled else [each for each in Quantity if each.value in own]
    signs = [sign for sign, marks in _SIGNS.items() if own & marks]
    # "Import is negative" names a direction, but not the positive one.
    is_qualified = own & {"negative", "neg", "minus", "ve"} or re.search(r"[(=\s][-−](?![\s]*\w)|<", text)
    return Said(
        quantities[0] if len(quantities) == 1 else None,
        signs[0] if len(signs) == 1 and not is_qualified else None,
        is_running_total=bool(own & CUMULATIVE or own >= {"running", "total"}),
    )


def hints_at_a_total(heading: str) -> bool:
    """`Meter reading` usually heads a register, but some files put each interval's own value under it."""
    own = words(heading)
    return bool(own & _PERHAPS_CUMULATIVE or ("meter" in own and own & {"read", "reading"}))


def could_hold_readings(heading: str) -> bool:
    return said_by(heading).is_read and not words(heading) & _NOT_METERED


def sounds_like_readings(heading: str) -> bool:
    names_them = words(heading) & (QUANTITIES | VALUE_WORDS) or said_by(heading).positive
    return bool(names_them) and could_hold_readings(heading) and not time_role(heading)

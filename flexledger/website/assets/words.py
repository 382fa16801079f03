"""What a page calls an asset's facts and states."""

from collections.abc import Iterator
from datetime import datetime

from flexledger.core.power import format_kv
from flexledger.core.text import words
from flexledger.registry.formats.assets import AssetFacts
from flexledger.registry.models import AssetVersion
from flexledger.registry.queries.assets import ENDED, OUTSIDE, state_of
from flexledger.rules import assets
from flexledger.rules.identifiers import format_meter_point
from flexledger.website.base.blocks import Tone
from flexledger.website.base.power import kw

State = AssetVersion.State

STATES: dict[str, tuple[str, Tone]] = {
    State.VALID.value: ("Accepted", "good"),
    State.HELD.value: ("Being reviewed", "warning"),
    OUTSIDE: ("In no zone", "plain"),
    State.REJECTED.value: ("Rejected", "bad"),
    State.WITHDRAWN.value: ("Withdrawn", "plain"),
    ENDED: ("Retired", "plain"),
}
TECHNOLOGIES = {code: words(code) for code in assets.TECHNOLOGIES} | {
    "chp": "Combined heat and power",
    "ev-charger": "EV charger",
    "gas": "Gas generator",
    "diesel": "Diesel generator",
    "site-demand": "Site demand",
}
SCALES = {assets.COMMERCIAL: "Industrial or commercial", assets.DOMESTIC: "Domestic"}
METERING = {assets.AT_CONNECTION: "The site's main meter", assets.AT_ASSET: "A meter on the asset itself"}
DIRECTIONS = {
    assets.DEMAND_DOWN: "Use less, or generate more",
    assets.DEMAND_UP: "Use more, or generate less",
    assets.BOTH: "Both",
}
RESOLUTIONS = {30: "Every half hour", 1: "Every minute"}
LABELS = {
    "ref": "Your name for it",
    "address": "Address",
    "postcode": "Postcode",
    "latitude": "Latitude",
    "longitude": "Longitude",
    "meter_points": "Meter point numbers",
    "technology": "Technology",
    "scale": "Kind of site",
    "metering": "Measured by",
    "direction": "What it can do",
    "capacity_kw": "Capacity",
    "voltage_kv": "Connection voltage",
    "connection_agreement": "Connection agreement",
    "conflicts": "Conflicting contracts",
}


def status(version: AssetVersion, now: datetime) -> tuple[str, Tone]:
    state = state_of(version, now)
    return ("Retiring", "warning") if state == State.VALID and version.ends_at else STATES[state]


def _texts(facts: AssetFacts) -> dict[str, str]:
    return facts._asdict() | {
        "meter_points": ", ".join(map(format_meter_point, facts.meter_points)),
        "technology": TECHNOLOGIES[facts.technology],
        "scale": SCALES[facts.scale],
        "metering": METERING[facts.metering],
        "direction": DIRECTIONS[facts.direction],
        "capacity_kw": kw(facts.capacity_kw),
        "voltage_kv": f"{format_kv(facts.voltage_kv)} kV" if facts.voltage_kv else "",
        "connection_agreement": "Yes" if facts.connection_agreement else "No",
    }


def described(facts: AssetFacts) -> list[tuple[str, object]]:
    return [(LABELS[name], text or None) for name, text in _texts(facts).items()]


def differences(old: AssetFacts, new: AssetFacts) -> Iterator[list[str]]:
    """Each a label, what it was and what it becomes."""
    before = _texts(old)
    for name, text in _texts(new).items():
        if text != before[name]:
            yield [LABELS[name], before[name] or "Nothing", text or "Nothing"]

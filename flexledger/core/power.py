"""Power is whole watts, export positive, rounded half away from zero on the way in."""

from enum import StrEnum

from flexledger.core.errors import quote
from flexledger.core.numbers import format_ratio, format_scaled, parse_decimal, parse_scaled, round_half_away

WATTS_PER_MW = 1_000_000

MAX_WATTS = 100_000 * WATTS_PER_MW
"""Above the demand of Great Britain, yet small enough for the largest group's longest event to sum within int64."""

BEYOND_LIMIT = f"is beyond the limit of {MAX_WATTS // WATTS_PER_MW:,} MW"

RESOLUTIONS = (1, 30)
"""The minutes that one meter reading may cover."""


class Quantity(StrEnum):
    W = "w"
    KW = "kw"
    MW = "mw"
    WH = "wh"
    KWH = "kwh"
    MWH = "mwh"

    @property
    def is_energy(self) -> bool:
        return self.endswith("h")

    @property
    def symbol(self) -> str:
        return self.replace("w", "W").replace("m", "M")

    @property
    def usual_minutes(self) -> int:
        """Meters give power by the minute and energy by the half hour, unless something says otherwise."""
        return 30 if self.is_energy else 1

    def watts_each(self, minutes: int) -> int:
        """The mean power over a reading of this length whose value is 1."""
        watts = {"w": 1, "k": 1_000, "m": WATTS_PER_MW}[self[0]]
        return watts * 60 // minutes if self.is_energy else watts


def parse_watts(value: object, watts_each: int) -> int:
    numerator, denominator = parse_decimal(value)
    watts = round_half_away(numerator * watts_each, denominator)
    if abs(watts) > MAX_WATTS:
        raise ValueError(f"{quote(value)} {BEYOND_LIMIT}")
    return watts


def parse_mw(value: object) -> int:
    return parse_watts(value, WATTS_PER_MW)


def parse_unsigned_mw(value: object) -> int:
    watts = parse_mw(value)
    if watts < 0:
        raise ValueError(f"{quote(value)} is negative; give the size, whichever the direction of the service")
    return watts


def parse_kw(value: object) -> int:
    """A size, so more than nothing."""
    watts = parse_watts(value, 1_000)
    if watts <= 0:
        raise ValueError(f"{quote(value)} must be more than zero")
    return watts


def format_kw(watts: int) -> str:
    return format_scaled(watts, places=3)


def parse_kv(value: object) -> int:
    volts = parse_scaled(value, places=3)
    if not 100 <= volts <= 400_000:
        raise ValueError(f"{quote(value)} is not a voltage from 0.1 to 400 kV")
    return volts


def format_kv(volts: int) -> str:
    return format_scaled(volts, places=3)


def format_mw(watts: int) -> str:
    return format_scaled(watts, places=6)


def format_mwh(watt_minutes: int, *, places: int = 9) -> str:
    """Nine places are finer than a watt-minute."""
    return format_ratio((watt_minutes, 60 * WATTS_PER_MW), places=places)

"""NIE's weeks, and the performance factors of its section 4.4.2: an event's, a week's and the adjusted one.

Weeks run from Sunday to Saturday on the London clock, and are numbered consecutively.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from math import lcm
from typing import NamedTuple

from flexledger.core.calendar import LONDON, MINUTES_PER_DAY, Month, to_minute
from flexledger.core.errors import quote
from flexledger.core.numbers import Ratio
from flexledger.rules.parameters import Parameter, decimal, whole
from flexledger.rules.payments.case import Parameters

MAX_LIST_LENGTH = 13

_EPOCH_DAY = date(1970, 1, 1).toordinal()
_parse_part = decimal("0", most=1).parse


def week_containing(minute: int) -> int:
    # Every seventh ordinal day is a Sunday, and London's week starts with UTC's or an hour before it.
    week = (minute // MINUTES_PER_DAY + _EPOCH_DAY) // 7
    return week + (minute >= week_start(week + 1))


def sunday_of(week: int) -> date:
    return date.fromordinal(7 * week)


@cache
def week_start(week: int) -> int:
    return to_minute(datetime.combine(sunday_of(week), time(), LONDON))


@cache
def weeks_ending_in(month: Month) -> range:
    return range(week_containing(month.start), week_containing(month.end))


def _items(value: object, example: str) -> list[str]:
    if not isinstance(value, str) or value.count(",") >= MAX_LIST_LENGTH:
        raise ValueError(f'must be text with up to {MAX_LIST_LENGTH} items, such as "{example}"')
    return [item.strip() for item in value.split(",")]


def _parse_tiers(value: object) -> str:
    pairs = [item.split(":") for item in _items(value, "0.9:1, 0.8:0.8")]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError(f'{quote(value)} must give each tier as delivery:factor, such as "0.9:1, 0.8:0.8"')
    text = ", ".join(f"{_parse_part(least)}:{_parse_part(factor)}" for least, factor in pairs)
    if any(lower[0] >= upper[0] or lower[1] > upper[1] for upper, lower in pairwise(_tiers(text))):
        raise ValueError(f"{quote(value)} must run from the highest delivery and factor to the lowest")
    return text


def _parse_weights(value: object) -> str:
    text = ", ".join(str(_parse_part(item)) for item in _items(value, "1, 0.5"))
    if not any(_weights(text)):
        raise ValueError(f"{quote(value)} gives no week any weight")
    return text


@lru_cache(maxsize=256)
def _tiers(text: str) -> Sequence[tuple[Fraction, Fraction]]:
    return [(Fraction(least), Fraction(factor)) for least, factor in (item.split(":") for item in text.split(","))]


@lru_cache(maxsize=256)
def _weights(text: str) -> Sequence[Fraction]:
    weights = [Fraction(item) for item in text.split(",")]
    return [weight / (sum(weights) or 1) for weight in weights]


PARAMETERS = {
    "tiers": Parameter("0.9:1, 0.8:0.8, 0.7:0.7, 0.6:0.6", _parse_tiers),
    "weights": Parameter("1, 0.8, 0.6, 0.4, 0.2", _parse_weights),
    "look_back_weeks": whole(6, least=0, most=26),
    "borrowed_weeks": whole(2, least=1, most=26),
}


Earned = Mapping[int, tuple[int, int]]
"""For each week that has events: the sum of their factors, times `Factors.per`, and their number."""


class Blend(NamedTuple):
    """A factor is `(constant + Σ coefficient × the mean event factor of the week of that age) / divisor`."""

    constant: int
    coefficients: Sequence[tuple[int, int]]
    divisor: int


@dataclass(frozen=True, eq=False)
class Factors:
    tiers: Sequence[tuple[Fraction, Fraction]]
    """The least delivery that earns each factor, highest first."""
    weights: Sequence[Fraction]
    """For a week and then each week before it. They add up to 1."""
    look_back_weeks: int
    borrowed_weeks: int

    @classmethod
    def of(cls, parameters: Parameters) -> "Factors":
        return _factors(*(parameters[name] for name in PARAMETERS))

    @cached_property
    def per(self) -> int:
        """The denominator that the tiers' factors have in common."""
        return lcm(*(factor.denominator for _, factor in self.tiers))

    @cached_property
    def _whole_tiers(self) -> list[tuple[int, int, int]]:
        return [(*least.as_integer_ratio(), int(factor * self.per)) for least, factor in self.tiers]

    @cached_property
    def history_weeks(self) -> int:
        """The oldest week that is weighted may itself borrow."""
        return len(self.weights) - 1 + self.look_back_weeks

    def scaled_of_event(self, delivered: int, instructed: int) -> int:
        """The event's factor, times `per`."""
        for top, bottom, factor in self._whole_tiers:
            if delivered * bottom >= top * instructed:
                return factor
        return 0

    def of_event(self, delivered: int, instructed: int) -> Fraction:
        return Fraction(self.scaled_of_event(delivered, instructed), self.per)

    def weighted(self, week: int) -> dict[int, Fraction]:
        return {week - age: weight for age, weight in enumerate(self.weights) if weight}

    def sources(self, week: int, with_events: Container[int]) -> list[int]:
        """The weeks whose events decide this one's factor: itself if it has any, and otherwise the latest before."""
        if week in with_events:
            return [week]
        earlier = range(week - 1, week - 1 - self.look_back_weeks, -1)
        return [other for other in earlier if other in with_events][: self.borrowed_weeks]

    def blend(self, week: int, with_events: Iterable[int], *, is_adjusted: bool = True) -> Blend:
        """It depends only on which weeks had events, so the few patterns that occur are each worked out once."""
        ages, oldest = 0, week - self.history_weeks
        for other in with_events:
            if oldest <= other <= week:
                ages |= 1 << week - other
        return _blend(self, ages, is_adjusted)

    def ratio(self, week: int, earned: Earned, *, is_adjusted: bool = False) -> Ratio:
        """The week's own factor or, adjusted, the weighted mean of its own and those of the weeks before."""
        constant, coefficients, divisor = self.blend(week, earned, is_adjusted=is_adjusted)
        top, bottom = constant * self.per, 1
        for age, coefficient in coefficients:
            total, events = earned[week - age]
            top, bottom = top * events + coefficient * total * bottom, bottom * events
        return top, bottom * divisor * self.per


@lru_cache(maxsize=256)
def _factors(tiers: str, weights: str, look_back_weeks: int, borrowed_weeks: int) -> Factors:
    return Factors(_tiers(tiers), _weights(weights), look_back_weeks, borrowed_weeks)


@lru_cache(maxsize=8_192)
def _blend(factors: Factors, ages: int, is_adjusted: bool) -> Blend:
    """For week 0. `ages` has a bit for each week with events, counting back. A week not found to borrow is 1."""
    with_events = {-age for age in range(ages.bit_length()) if ages >> age & 1}
    parts = defaultdict[int, Fraction](Fraction)
    for week, weight in (factors.weighted(0) if is_adjusted else {0: Fraction(1)}).items():
        for source in factors.sources(week, with_events):
            parts[-source] += weight if source == week else weight / factors.borrowed_weeks
    divisor = lcm(*(part.denominator for part in parts.values()))
    coefficients = [(age, int(part * divisor)) for age, part in sorted(parts.items())]
    return Blend(divisor - sum(coefficient for _, coefficient in coefficients), coefficients, divisor)

"""What a newcomer's kW could have earned, had they taken an equal share beside every kW that was really bought."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import round_half_away


class Purchase(NamedTuple):
    """Power that was held available, or dispatched, for some minutes."""

    start: int
    end: int
    power_w: int
    rate: int
    """What an hour of it pays: `price_e4` × watts."""


class Spend(NamedTuple):
    """For the minutes in which the same power was bought. Each value is `price_e4` × watts × minutes."""

    bought_w: int
    minutes: int
    dispatched_minutes: int
    availability: int
    utilisation: int


class Earnings(NamedTuple):
    minutes: int
    dispatched_minutes: int
    availability_pence: int
    utilisation_pence: int

    @property
    def total_pence(self) -> int:
        return self.availability_pence + self.utilisation_pence


def spend_of(held: Iterable[Purchase], dispatched: Iterable[Purchase], *, start: int, end: int) -> list[Spend]:
    """Between two minutes. Purchases that overlap are added up, so that the newcomer's kW are paid only once."""
    changes = defaultdict[int, Counter[str]](Counter)
    for name, purchases in (("held", held), ("dispatched", dispatched)):
        for each in purchases:
            if each.start < end and each.end > start:
                for minute, sign in ((max(each.start, start), 1), (min(each.end, end), -1)):
                    changes[minute].update({name: sign * each.power_w, f"{name} rate": sign * each.rate})
    level, sums = Counter[str](), defaultdict[int, Counter[str]](Counter)
    for minute, following in pairwise(sorted(changes)):
        level.update(changes[minute])
        if bought_w := max(level["held"], level["dispatched"]):
            minutes = following - minute
            sums[bought_w].update(
                minutes=minutes,
                dispatched_minutes=minutes if level["dispatched"] else 0,
                availability=level["held rate"] * minutes,
                utilisation=level["dispatched rate"] * minutes,
            )
    return [Spend(bought_w, **totals) for bought_w, totals in sums.items()]


def earnings(spends: list[Spend], capacity_w: int) -> Earnings:
    """It can sell no more than was bought. Each amount is rounded once, half a penny up."""
    availability = utilisation = Fraction(0)
    for each in spends:
        share = Fraction(min(capacity_w, each.bought_w), each.bought_w)
        availability += share * each.availability
        utilisation += share * each.utilisation
    return Earnings(
        sum(each.minutes for each in spends),
        sum(each.dispatched_minutes for each in spends),
        *(round_half_away(value.numerator, value.denominator * PER_PENNY) for value in (availability, utilisation)),
    )

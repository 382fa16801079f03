"""What a proving test delivered (NIE sections 4.1 and 4.4.2)."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import Month, from_minute
from flexledger.rules import schemes
from flexledger.rules.case import Case, Parameters, Terms, UnitPower, Utilisation
from flexledger.rules.minutes import gather
from flexledger.rules.weekly_factor import Factors

NIE = "nie-flex"


class Measured(NamedTuple):
    delivery: Fraction
    factor: Fraction
    missing_minutes: int


def measure(parts: Sequence[Utilisation], units: Sequence[UnitPower], scheme: str, parameters: Parameters) -> Measured:
    """An award under another scheme is judged by NIE's usual tiers. Raises `MissingBaseline`."""
    case = Case(Month.containing(from_minute(parts[0].start)), Terms(scheme, parameters), units)
    minutes, watts = gather([case], lambda _: list(parts)), parts[0].dispatched_w
    each = np.minimum((minutes.metered_w - minutes.baseline_w) * (1 if watts > 0 else -1), abs(watts))
    delivered, instructed = max(int(each.sum()), 0), abs(watts) * len(each)
    factors = Factors.of(parameters if scheme == NIE else schemes.named(NIE).defaults())
    return Measured(
        Fraction(delivered, instructed), factors.of_event(delivered, instructed), int(minutes.missing.sum())
    )

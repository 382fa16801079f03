"""What a proving test delivered (NIE sections 4.1 and 4.4.2)."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import Month, from_minute, intersect
from flexledger.rules import schemes
from flexledger.rules.payments import substitutes
from flexledger.rules.payments.case import Case, Parameters, Terms, UnitPower, Utilisation
from flexledger.rules.payments.minutes import gather
from flexledger.rules.payments.weekly_factor import Factors

NIE = "nie-flex"


class Measured(NamedTuple):
    delivery: Fraction
    factor: Fraction
    missing_minutes: int
    """Those with silent assets count only if their readings could change the factor."""


def measure(parts: Sequence[Utilisation], units: Sequence[UnitPower], scheme: str, parameters: Parameters) -> Measured:
    """An award under another scheme is judged by NIE's usual tiers. Raises `MissingBaseline`."""
    case = Case(Month.containing(from_minute(parts[0].start)), Terms(scheme, parameters, utilisations=parts), units)
    factors = Factors.of(parameters if scheme == NIE else schemes.named(NIE).defaults())
    found = _measured(case, factors)
    if len({_measured(bound(case), factors).factor for bound in (substitutes.at_worst, substitutes.at_best)}) == 1:
        return found
    lacking = [span for unit in units for span in substitutes.silent_spans(unit.substitutes)]
    silent = sum(end - start for start, end in intersect(lacking, ((u.start, u.end) for u in parts)))
    return found._replace(missing_minutes=max(found.missing_minutes, silent))


def _measured(case: Case, factors: Factors) -> Measured:
    minutes, watts = gather([case], lambda _: list(case.terms.utilisations)), case.terms.utilisations[0].dispatched_w
    each = np.minimum((minutes.metered_w - minutes.baseline_w) * (1 if watts > 0 else -1), abs(watts))
    delivered, instructed = max(int(each.sum()), 0), abs(watts) * len(each)
    return Measured(
        Fraction(delivered, instructed), factors.of_event(delivered, instructed), int(minutes.missing.sum())
    )

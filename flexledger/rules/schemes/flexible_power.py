"""WPD's Secure and Dynamic services: full pay within the grace, and availability reconciled event by event."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from math import gcd

from flexledger.core.numbers import Ratio, round_half_away
from flexledger.rules.parameters import decimal, fraction, percent
from flexledger.rules.payments import availability, taper, whole_percent
from flexledger.rules.payments.case import Case, Parameters
from flexledger.rules.payments.minutes import Minutes
from flexledger.rules.payments.result import AVAILABILITY, Line, Settlement, WorkingRow
from flexledger.rules.payments.taper import Taper
from flexledger.rules.scheme import Scheme

ONE = (1, 1)


def _curve(parameters: Parameters) -> whole_percent.Curve:
    return _curve_of(parameters["grace_factor"], parameters["multiplier"])


@lru_cache(maxsize=256)
def _curve_of(grace_factor: str, multiplier: str) -> whole_percent.Curve:
    """Kept, since a curve builds a table."""
    return whole_percent.Curve(Taper(1 - Fraction(grace_factor), Fraction(multiplier)), least=1, most=Fraction(1))


def _event_factors(percents: list[int], lengths: list[int], grace: Fraction) -> list[Ratio]:
    """From the sums of each event's rounded deliveries."""
    top, bottom = 100 * (grace.denominator - grace.numerator), grace.denominator
    return [
        ONE if total * bottom >= top * length else (total if total > 0 else 0, 100 * length)
        for total, length in zip(percents, lengths, strict=True)
    ]


def _mean(factors: list[Ratio]) -> Ratio:
    """Each event counts once, however long. A month with none loses nothing."""
    total, per = 0, 1
    for top, bottom in factors:
        if per % bottom:
            scale = bottom // gcd(per, bottom)
            total, per = total * scale, per * scale
        total += top * (per // bottom)
    return (total, per * len(factors)) if factors else ONE


class FlexiblePower(Scheme):
    name = "flexible-power"
    parameters = {
        **taper.PARAMETERS,
        "reconciliation_grace_factor": decimal("0.05", most=1),
        **availability.parameters(period_minutes=30),
    }

    def describe(self, parameters: Parameters) -> str:
        curve = Taper.of(parameters)
        return (
            f"Each minute's delivery is rounded to a whole percent, and is paid in full from {percent(curve.knee)} "
            f"up. {curve.describe('the payment')}"
        )

    def pay(self, cases: Sequence[Case], minutes: Minutes) -> list[Settlement]:
        parameters, parts = cases[0].terms.parameters, minutes.case_slices
        batch = whole_percent.Batch(minutes, _curve(parameters))
        grace = fraction(parameters, "reconciliation_grace_factor")
        event_factors = _event_factors(batch.percents, minutes.lengths.tolist(), grace)
        factors = [_mean(event_factors[part]) for part in parts]

        def lines(case_index: int) -> list[Line]:
            part = parts[case_index]
            events = [batch.line(index, event_factor=event_factors[index]) for index in range(part.start, part.stop)]
            return availability.lines(cases[case_index], performance=None, factor=factors[case_index]) + events

        def needs_review(case: Case, part: slice) -> bool:
            """No minute of an event's factor is floored, so a gap can hide what would have lowered availability."""
            pays_availability = any(window.price_e4 for window in case.terms.windows)
            return any((batch.missing if pays_availability else batch.partly_missing)[part])

        return [
            Settlement(
                round_half_away(*availability.unrounded_pence(cases[index], factors[index])),
                sum(batch.amounts[part]),
                needs_review(cases[index], part),
                lines,
                index,
            )
            for index, part in enumerate(parts)
        ]

    def working(self, case: Case, line: Line) -> list[WorkingRow]:
        if line.kind == AVAILABILITY:
            return availability.working(case, line.factor or ONE)
        return whole_percent.working(case, line, _curve(case.terms.parameters))


SCHEME = FlexiblePower()

"""WPD's Secure and Dynamic services: full pay within the grace, and availability reconciled event by event."""

from collections.abc import Sequence
from fractions import Fraction

from flexledger.core.numbers import Ratio
from flexledger.rules.parameters import decimal, fraction, percent
from flexledger.rules.payments import availability, taper, whole_percent
from flexledger.rules.payments.availability import ONE
from flexledger.rules.payments.case import Case, Parameters
from flexledger.rules.payments.minutes import Minutes
from flexledger.rules.payments.result import AVAILABILITY, Line, Settlement, WorkingRow
from flexledger.rules.payments.taper import Taper
from flexledger.rules.scheme import Scheme


def _curve(parameters: Parameters) -> whole_percent.Curve:
    return whole_percent.Curve(Taper.of(parameters), least=1, most=Fraction(1))


def _event_factors(percents: list[int], lengths: list[int], grace: Fraction) -> list[Ratio]:
    """From the sums of each event's rounded deliveries."""
    top, bottom = 100 * (grace.denominator - grace.numerator), grace.denominator
    return [
        ONE if total * bottom >= top * length else (total if total > 0 else 0, 100 * length)
        for total, length in zip(percents, lengths, strict=True)
    ]


def _settlement(case: Case, events: list[Line], factor: Ratio) -> Settlement:
    """No minute of an event's factor is floored, so a gap can hide what would have lowered availability."""
    pays_availability = any(window.price_e4 for window in case.terms.windows)
    needs_review = any(line.missing_minutes if pays_availability else line.partly_missing_minutes for line in events)
    return Settlement.of(availability.lines(case, performance=None, factor=factor) + events, needs_review=needs_review)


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
        lines = [batch.line(index, event_factor=factor) for index, factor in enumerate(event_factors)]
        return [
            _settlement(case, lines[part], availability.mean(event_factors[part]))
            for case, part in zip(cases, parts, strict=True)
        ]

    def working(self, case: Case, line: Line) -> list[WorkingRow]:
        if line.kind == AVAILABILITY:
            return availability.working(case, line.factor or ONE)
        return whole_percent.working(case, line, _curve(case.terms.parameters))


SCHEME = FlexiblePower()

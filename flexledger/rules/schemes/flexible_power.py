"""WPD's Secure and Dynamic services: full pay within the grace, and availability reconciled event by event."""

from collections.abc import Sequence
from fractions import Fraction
from math import lcm

from flexledger.core.numbers import Ratio, round_half_away
from flexledger.rules import availability, taper, whole_percent
from flexledger.rules.case import Case, Parameters
from flexledger.rules.minutes import Minutes
from flexledger.rules.parameters import decimal, fraction, percent
from flexledger.rules.result import AVAILABILITY, Line, Settlement, WorkingRow
from flexledger.rules.scheme import Scheme
from flexledger.rules.taper import Taper

ONE = (1, 1)


def _curve(parameters: Parameters) -> whole_percent.Curve:
    return whole_percent.Curve(Taper.of(parameters), least=1, most=Fraction(1))


def _event_factor(delivery: Ratio, knee: Ratio) -> Ratio:
    return ONE if delivery[0] * knee[1] >= knee[0] * delivery[1] else (max(delivery[0], 0), delivery[1])


def _mean(factors: list[Ratio]) -> Ratio:
    """Each event counts once, however long. A month with none loses nothing."""
    if not factors:
        return ONE
    per = lcm(*(bottom for _, bottom in factors))
    return sum(top * (per // bottom) for top, bottom in factors), per * len(factors)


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
        knee = (1 - fraction(parameters, "reconciliation_grace_factor")).as_integer_ratio()
        event_factors = [_event_factor(batch.rounded_delivery(index), knee) for index in range(len(batch.amounts))]
        factors = [_mean(event_factors[part]) for part in parts]

        def lines(case_index: int) -> list[Line]:
            part = parts[case_index]
            events = [batch.line(index, event_factor=event_factors[index]) for index in range(part.start, part.stop)]
            return availability.lines(cases[case_index], performance=None, factor=factors[case_index]) + events

        return [
            Settlement(
                round_half_away(*availability.unrounded_pence(cases[index], factors[index])),
                sum(batch.amounts[part]),
                any(batch.partly_missing[part]),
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

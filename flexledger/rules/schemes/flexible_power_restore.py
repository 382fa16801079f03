"""WPD's Restore service: what is delivered is paid at rate from a threshold up to a cap, with no availability."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

from flexledger.rules.parameters import decimal, percent
from flexledger.rules.payments import whole_percent
from flexledger.rules.payments.case import Case, Parameters
from flexledger.rules.payments.minutes import Minutes
from flexledger.rules.payments.result import Line, Settlement, WorkingRow
from flexledger.rules.payments.taper import Taper
from flexledger.rules.scheme import Scheme


def _curve(parameters: Parameters) -> whole_percent.Curve:
    return _curve_of(parameters["threshold"], parameters["multiplier"], parameters["payable_over_delivery"])


@lru_cache(maxsize=256)
def _curve_of(threshold: str, multiplier: str, over: str) -> whole_percent.Curve:
    """Kept, since a curve builds a table."""
    return whole_percent.Curve(Taper(1 - Fraction(threshold), Fraction(multiplier)), least=0, most=1 + Fraction(over))


class FlexiblePowerRestore(Scheme):
    name = "flexible-power-restore"
    parameters = {
        "threshold": decimal("0.2", most=1),
        "multiplier": decimal("2", most=100),
        "payable_over_delivery": decimal("0.1", most=10),
    }
    pays_availability = False

    def describe(self, parameters: Parameters) -> str:
        curve = _curve(parameters)
        return (
            f"Each minute's delivery is rounded to a whole percent, and is paid as delivered, up to "
            f"{percent(curve.most)}, if it is at least {percent(curve.taper.knee)}. "
            f"{curve.taper.describe('the payment')}"
        )

    def pay(self, cases: Sequence[Case], minutes: Minutes) -> list[Settlement]:
        batch, parts = whole_percent.Batch(minutes, _curve(cases[0].terms.parameters)), minutes.case_slices

        def lines(case_index: int) -> list[Line]:
            return [batch.line(index) for index in range(parts[case_index].start, parts[case_index].stop)]

        return [
            Settlement(0, sum(batch.amounts[part]), any(batch.partly_missing[part]), lines, index)
            for index, part in enumerate(parts)
        ]

    def working(self, case: Case, line: Line) -> list[WorkingRow]:
        return whole_percent.working(case, line, _curve(case.terms.parameters))


SCHEME = FlexiblePowerRestore()

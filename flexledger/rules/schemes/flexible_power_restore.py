"""WPD's Restore service: what is delivered is paid at rate from a threshold up to a cap, with no availability."""

from collections.abc import Sequence

from flexledger.rules.parameters import decimal, fraction, percent
from flexledger.rules.payments import whole_percent
from flexledger.rules.payments.case import Case, Parameters
from flexledger.rules.payments.minutes import Minutes
from flexledger.rules.payments.result import Line, Settlement, WorkingRow
from flexledger.rules.payments.taper import Taper
from flexledger.rules.scheme import Scheme


def _curve(parameters: Parameters) -> whole_percent.Curve:
    taper = Taper(1 - fraction(parameters, "threshold"), fraction(parameters, "multiplier"))
    return whole_percent.Curve(taper, least=0, most=1 + fraction(parameters, "payable_over_delivery"))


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
        lines = list(map(batch.line, range(len(minutes.utilisations))))
        return [Settlement.of(lines[part], needs_review=any(batch.partly_missing[part])) for part in parts]

    def working(self, case: Case, line: Line) -> list[WorkingRow]:
        return whole_percent.working(case, line, _curve(case.terms.parameters))


SCHEME = FlexiblePowerRestore()

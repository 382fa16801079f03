"""ENA section 4, turn-up and turn-down services, which `ena-2024` and `elexon-2026` share."""

from abc import abstractmethod
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from flexledger.core.calendar import format_instant
from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import format_ratio
from flexledger.core.power import format_mw
from flexledger.rules.parameters import decimal, flag, fraction, percent
from flexledger.rules.payments import availability, taper
from flexledger.rules.payments.availability import ONE
from flexledger.rules.payments.case import Case, Parameters
from flexledger.rules.payments.delivery import Delivery, Exact
from flexledger.rules.payments.minutes import Minutes, each_minute
from flexledger.rules.payments.result import AVAILABILITY, UTILISATION, Line, Settlement, WorkingRow
from flexledger.rules.payments.taper import Taper
from flexledger.rules.scheme import Scheme


class _Batch:
    """The amounts of a batch of cases, and the figures behind them. It keeps none of their minutes."""

    def __init__(self, parameters: Parameters, minutes: Minutes, delivery: Delivery, paid_watts: Exact) -> None:
        self.utilisations = minutes.utilisations
        grace = fraction(parameters, "availability_grace_factor") if parameters["apply_performance_factor"] else 1
        self.factor_knee = grace.denominator - grace.numerator, grace.denominator

        self.paid, self.per_paid = paid_watts, delivery.divisor
        if delivery.over_delivered is not None:
            self.paid = paid_watts * delivery.cap.denominator + delivery.over_delivered * delivery.divisor
            self.per_paid = delivery.divisor * delivery.cap.denominator
        self.pence = self.paid * np.array([u.price_e4 for u in self.utilisations], dtype=object)
        self.per_penny = self.per_paid * PER_PENNY
        # `per_penny` is even and no amount is negative, so this rounds half a penny up.
        self.amounts: list[int] = ((self.pence + (self.per_penny >> 1)) // self.per_penny).tolist()

        self.asked: list[int] = (delivery.sizes * minutes.lengths).tolist()
        self.performed: list[int] = minutes.totals(delivery.clipped).tolist()
        self.multipliers, self.per_multiplier = delivery.multipliers, delivery.divisor
        self.baselines, self.readings = minutes.totals(minutes.baseline_w), minutes.totals(minutes.metered_w)
        self.missing, self.partly_missing = minutes.missing.tolist(), minutes.partly_missing.tolist()

    def settlement(self, case: Case, part: slice) -> Settlement:
        performance = availability.mean(list(zip(self.performed[part], self.asked[part], strict=True)))
        is_short = performance[0] * self.factor_knee[1] < self.factor_knee[0] * performance[1]
        events = [self._line(index) for index in range(part.start, part.stop)]
        fee = availability.lines(
            case, performance=performance if events else None, factor=performance if is_short else ONE
        )
        return Settlement.of(fee + events, needs_review=any(self.partly_missing[part]))

    def _line(self, index: int) -> Line:
        u = self.utilisations[index]
        length, asked = u.end - u.start, self.asked[index]
        baseline, metered = self.baselines.item(index), self.readings.item(index)
        return Line(
            UTILISATION,
            u.start,
            u.end,
            length,
            self.amounts[index],
            (self.pence[index], self.per_penny[index]),
            price_e4=u.price_e4,
            dispatched_w=u.dispatched_w,
            baseline_w=(baseline, length),
            metered_w=(metered, length),
            delivery=(metered - baseline if u.dispatched_w > 0 else baseline - metered, asked),
            multiplier=(self.multipliers[index], self.per_multiplier[index] * length),
            share=(self.paid[index], self.per_paid[index] * asked),
            missing_minutes=self.missing[index],
            partly_missing_minutes=self.partly_missing[index],
            performance=(self.performed[index], asked),
        )


class TurnUpDown(Scheme):
    parameters = {
        **taper.PARAMETERS,
        "payable_over_delivery": decimal("0", most=10),
        "availability_grace_factor": decimal("0.05", most=1),
        "apply_performance_factor": flag(default=True),
        **availability.parameters(period_minutes=1),
    }

    least_volume: int
    """A minute's share is `clip(delivery, least_volume, 1 + over) × multiplier`."""

    @abstractmethod
    def paid_watts(self, delivery: Delivery) -> Exact:
        """The sum of the minutes' shares × dispatched watts, before over-delivery, times `delivery.divisor`."""

    def describe(self, parameters: Parameters) -> str:
        curve, over = Taper.of(parameters), fraction(parameters, "payable_over_delivery")
        volume = "dispatched" if self.least_volume else "delivered"
        beyond = f"Delivery is paid up to {percent(1 + over)}." if over else "Delivery beyond 100% earns no more."
        return (
            f"Each minute that delivers {percent(curve.knee)} or more is paid for the power {volume}, at the full "
            f"price. {curve.describe('the part of the price that is paid')} {beyond}"
        )

    def pay(self, cases: Sequence[Case], minutes: Minutes) -> list[Settlement]:
        delivery = Delivery(minutes, parameters := cases[0].terms.parameters)
        batch = _Batch(parameters, minutes, delivery, self.paid_watts(delivery))
        return list(map(batch.settlement, cases, minutes.case_slices))

    def working(self, case: Case, line: Line) -> list[WorkingRow]:
        if line.kind == AVAILABILITY:
            return availability.working(case, line.factor or ONE)
        utilisation = case.utilisation_at(line.start)
        curve = Taper.of(case.terms.parameters)
        cap = 1 + fraction(case.terms.parameters, "payable_over_delivery")
        pounds_in_full = Fraction(utilisation.price_e4 * abs(utilisation.dispatched_w), PER_PENNY * 100)
        rows: list[WorkingRow] = []
        for minute, baseline, metered, absent in each_minute(case, utilisation):
            delivery = Fraction(metered - baseline, utilisation.dispatched_w)
            multiplier = curve.multiplier(delivery)
            share = min(max(delivery, Fraction(self.least_volume)), cap) * multiplier
            rows.append(
                {
                    "start": format_instant(minute),
                    "baseline_mw": format_mw(baseline),
                    "metered_mw": format_mw(metered),
                    "delivery": format_ratio(delivery.as_integer_ratio()),
                    "multiplier": format_ratio(multiplier.as_integer_ratio()),
                    "share": format_ratio(share.as_integer_ratio()),
                    "amount": format_ratio((share * pounds_in_full).as_integer_ratio()),
                    "missing": absent,
                }
            )
        return rows

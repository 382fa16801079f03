"""Delivery under ENA section 4, reduced to a few sums for each utilisation.

A minute's pay is a piecewise polynomial in its delivered watts. So NumPy need only count and sum the watts that fall
in each piece, in int64; parameters and prices are then applied to those sums in Python's unbounded integers.
"""

import numpy as np
from numpy.typing import NDArray

from flexledger.core.series import GAP, Ints
from flexledger.rules.parameters import fraction
from flexledger.rules.payments.case import Parameters
from flexledger.rules.payments.minutes import Minutes
from flexledger.rules.payments.taper import Taper

Exact = NDArray[np.object_]
"""One Python integer for each utilisation."""


class Delivery:
    """Sums of delivered watts, `x`, for each utilisation. Delivery is `x / dispatched`.

    Minutes fall in three pieces: unpaid, tapered, and full (from the knee up, with a multiplier of 1).
    In the tapered piece the multiplier is `(intercept + gradient × x) / divisor`.

    Arrays of minutes are changed in place where they can be: allocating one costs more than computing it.
    """

    def __init__(self, minutes: Minutes, parameters: Parameters) -> None:
        self.minutes = minutes
        curve = Taper.of(parameters)
        knee, slope = curve.knee, curve.slope
        self.cap = 1 + fraction(parameters, "payable_over_delivery")

        signed = np.array([u.dispatched_w for u in minutes.utilisations], dtype=np.int64)
        self.sizes = np.abs(signed)
        self.dispatched: Exact = self.sizes.astype(object)
        self.intercept: Exact = self.dispatched * (knee.numerator * (slope.denominator - slope.numerator))
        self.gradient = slope.numerator * knee.denominator
        self.divisor: Exact = self.dispatched * (knee.denominator * slope.denominator)

        x = minutes.metered_w - minutes.baseline_w
        if signed.min(initial=1) < 0:
            x *= minutes.spread(np.sign(signed))
        first_full = -(self.dispatched * -knee.numerator // knee.denominator)
        self.is_full = x >= minutes.spread(first_full)
        self.is_tapered = ~self.is_full
        if self.gradient:
            last_unpaid = np.maximum(-self.intercept // self.gradient, GAP)
            self.is_tapered &= x > minutes.spread(last_unpaid)
        self.multipliers: Exact = (
            self.total(self.is_full) * self.divisor
            + self.total(self.is_tapered) * self.intercept
            + self.total(x * self.is_tapered) * self.gradient
        )
        """The sum of the minutes' multipliers, times `divisor`."""

        self.over_delivered = self._over_delivered(x) if self.cap > 1 else None
        """The payable watts beyond those dispatched, times the cap's denominator."""

        self.clipped: Ints = np.maximum(np.minimum(x, minutes.spread(self.sizes), out=x), 0, out=x)
        """`x` with delivery held between 0 and 1."""

    def total(self, values: np.ndarray) -> Exact:
        return self.minutes.totals(values).astype(object)

    def total_of_squares(self, watts: Ints) -> Exact:
        """For watts from 0 to the dispatched power, which this overwrites. Python sums what could overflow int64."""
        too_big = np.flatnonzero(self.sizes > (2**63 - 1) // self.minutes.lengths // self.sizes).tolist()
        by_python = [sum(value * value for value in watts[self.minutes.span(index)].tolist()) for index in too_big]
        totals = self.total(np.square(watts, out=watts))
        totals[too_big] = np.array(by_python, dtype=object)
        return totals

    def _over_delivered(self, x: Ints) -> Exact:
        allowance = self.dispatched * (self.cap.numerator - self.cap.denominator)
        excess = np.maximum(x - self.minutes.spread(self.sizes), 0)
        is_capped = excess > self.minutes.spread(allowance // self.cap.denominator)
        over: Exact = self.total(excess * ~is_capped) * self.cap.denominator + self.total(is_capped) * allowance
        return over

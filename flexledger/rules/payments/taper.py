"""The performance multiplier of ENA sections 4.2 and 5.1."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from flexledger.core.numbers import format_ratio
from flexledger.rules.parameters import decimal, fraction, percent
from flexledger.rules.payments.case import Parameters

PARAMETERS = {"grace_factor": decimal("0.05", most=1), "multiplier": decimal("3", most=100)}


@dataclass(frozen=True)
class Taper:
    knee: Fraction
    slope: Fraction

    @classmethod
    def of(cls, parameters: Parameters) -> Self:
        return cls(1 - fraction(parameters, "grace_factor"), fraction(parameters, "multiplier"))

    def multiplier(self, delivery: Fraction) -> Fraction:
        if delivery >= self.knee:
            return Fraction(1)
        return max(Fraction(0), self.knee - self.slope * (self.knee - delivery))

    def describe(self, what: str) -> str:
        knee, slope = percent(self.knee), format_ratio(self.slope.as_integer_ratio())
        return f"Below that, {what} falls from {knee} by {slope} points for each point of delivery lost."

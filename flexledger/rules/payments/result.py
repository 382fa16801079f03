"""What a case pays, with the exact figures behind each line."""

from collections.abc import Callable
from typing import Self

from msgspec import Struct

from flexledger.core.errors import Refusal
from flexledger.core.numbers import Ratio

AVAILABILITY = "availability"
UTILISATION = "utilisation"


class MissingBaseline(Refusal):
    code = "missing-baseline"


class Line(Struct, frozen=True, gc=False):
    """One rounded amount. Power and delivery are means over the line, or the peaks under `peak-reduction`."""

    kind: str
    start: int
    end: int
    minutes: int
    amount_pence: int
    unrounded_pence: Ratio
    price_e4: int | None = None
    dispatched_w: int | None = None
    baseline_w: Ratio | None = None
    metered_w: Ratio | None = None
    delivery: Ratio | None = None
    multiplier: Ratio | None = None
    share: Ratio | None = None
    missing_minutes: int = 0
    partly_missing_minutes: int = 0
    unavailable_minutes: int | None = None
    performance: Ratio | None = None
    factor: Ratio | None = None
    rounded_delivery: Ratio | None = None
    event_factor: Ratio | None = None
    instructed_watt_minutes: int | None = None
    delivered_watt_minutes: int | None = None
    week_factor: Ratio | None = None
    factor_missing_minutes: int | None = None
    """Gaps in the events behind `factor`. Those events' own lines, in this month or an earlier one, count them too."""
    shortfall_watt_minutes: int | None = None
    raised_watt_minutes: int | None = None
    silent_share: Ratio | None = None
    estimated_minutes: int | None = None
    reduced_minutes: int | None = None
    """Availability that was paid on the members' capacity, because that was less than was sold."""


class Settlement(Struct, frozen=True, gc=False):
    availability_pence: int
    utilisation_pence: int
    needs_review: bool
    """A gap in the readings might have raised the payment, so staff must look before it is final."""
    _lines_in_batch: Callable[[int], list[Line]]
    _index_in_batch: int

    @classmethod
    def of(cls, lines: list[Line], *, needs_review: bool) -> Self:
        availability = sum(line.amount_pence for line in lines if line.kind == AVAILABILITY)
        utilisation = sum(line.amount_pence for line in lines) - availability
        return cls(availability, utilisation, needs_review, [lines].__getitem__, 0)

    @property
    def total_pence(self) -> int:
        return self.availability_pence + self.utilisation_pence

    def lines(self) -> list[Line]:
        """The amounts that add up to the totals."""
        return self._lines_in_batch(self._index_in_batch)


def from_utilisation_lines(lines: list[list[Line]]) -> list[Settlement]:
    """From each case's lines, under a scheme that pays no availability and in which any gap might have paid."""
    return [Settlement.of(own, needs_review=any(line.missing_minutes for line in own)) for own in lines]


WorkingRow = dict[str, str | int | bool | list[str] | None]
"""One minute, half hour or window of a line's working, ready to show."""

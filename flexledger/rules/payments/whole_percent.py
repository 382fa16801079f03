"""WPD's utilisation payment, which `flexible-power` and `flexible-power-restore` share.

Each minute's delivery is rounded to a whole percent, and its share is linear in that percent on each piece of a curve.
So NumPy need only count and sum the percents in each piece. Prices are applied in Python's integers.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, floor, lcm

import numpy as np

from flexledger.core.calendar import format_instant
from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import Ratio, format_ratio, round_half_away
from flexledger.core.power import format_mw
from flexledger.core.series import GAP, Ints
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES, Case
from flexledger.rules.payments.delivery import Exact
from flexledger.rules.payments.minutes import Minutes, each_minute
from flexledger.rules.payments.result import UTILISATION, Line, WorkingRow
from flexledger.rules.payments.taper import Taper

_LOW_BITS = 24
_LARGEST_SUMMABLE = (2**63 - 1) // MAX_UTILISATION_MINUTES


@dataclass(frozen=True)
class Curve:
    """From the taper's knee up, a minute's share is its rounded delivery, held between `least` and `most`."""

    taper: Taper
    least: int
    most: Fraction

    def share(self, rounded: Fraction) -> Fraction:
        if rounded < self.taper.knee:
            return self.taper.multiplier(rounded)
        return min(max(rounded, Fraction(self.least)), self.most)

    @cached_property
    def per(self) -> int:
        """A denominator that every share has in common."""
        intercept, gradient = self.taper.knee * (1 - self.taper.slope), self.taper.slope / 100
        return lcm(intercept.denominator, gradient.denominator, self.most.denominator, 100)


def _percents(minutes: Minutes, signed: Ints) -> Ints:
    """Rounded half away from zero. It works in place, since allocating an array costs more than computing it."""
    sizes, x = minutes.spread(np.abs(signed)), minutes.metered_w - minutes.baseline_w
    x *= minutes.spread(200 * np.sign(signed)) if signed.min(initial=1) < 0 else 200
    if x.min(initial=0) < 0:
        x -= x < 0
    x += sizes
    x >>= 1
    x //= sizes
    return x


def _totals(minutes: Minutes, percents: Ints) -> Exact:
    """A large group's percents of a tiny instruction would overflow int64, so those are summed in two halves."""
    if max(percents.max(initial=0), -percents.min(initial=0)) <= _LARGEST_SUMMABLE:
        return minutes.totals(percents).astype(object)
    high, low = minutes.totals(percents >> _LOW_BITS), minutes.totals(percents & (2**_LOW_BITS - 1))
    totals: Exact = high.astype(object) * 2**_LOW_BITS + low.astype(object)
    return totals


def _shares(minutes: Minutes, percents: Ints, curve: Curve) -> Exact:
    """For each utilisation the sum of its minutes' shares, times `curve.per`."""
    intercept, gradient = curve.taper.knee * (1 - curve.taper.slope), curve.taper.slope / 100
    is_full = percents >= ceil(curve.taper.knee * 100)
    is_capped = percents > floor(curve.most * 100)
    is_tapered = ~is_full
    if gradient:
        is_tapered &= percents > max(floor(-intercept / gradient), GAP)
    at_rate = np.maximum(percents, curve.least * 100) * (is_full & ~is_capped)
    per = curve.per
    shares: Exact = (
        minutes.totals(is_capped).astype(object) * int(curve.most * per)
        + minutes.totals(at_rate).astype(object) * (per // 100)
        + minutes.totals(is_tapered).astype(object) * int(intercept * per)
        + _totals(minutes, percents * is_tapered) * int(gradient * per)
    )
    return shares


class Batch:
    """The amounts of a batch's utilisations, and the figures behind them. It keeps none of their minutes."""

    def __init__(self, minutes: Minutes, curve: Curve) -> None:
        self.utilisations = minutes.utilisations
        signed = np.array([u.dispatched_w for u in self.utilisations], dtype=np.int64)
        percents = _percents(minutes, signed)

        self.percents: list[int] = _totals(minutes, percents).tolist()
        self.shares, self.per_share = _shares(minutes, percents, curve), curve.per
        rates = np.array([u.price_e4 * abs(u.dispatched_w) for u in self.utilisations], dtype=object)
        self.pence, self.per_penny = self.shares * rates, self.per_share * PER_PENNY
        # `per_penny` is even and no amount is negative, so this rounds half a penny up.
        self.amounts: list[int] = ((self.pence + self.per_penny // 2) // self.per_penny).tolist()
        self.baselines, self.readings = minutes.totals(minutes.baseline_w), minutes.totals(minutes.metered_w)
        self.missing, self.partly_missing = minutes.missing.tolist(), minutes.partly_missing.tolist()

    def rounded_delivery(self, index: int) -> Ratio:
        """The mean over one utilisation, with no minute capped."""
        u = self.utilisations[index]
        return self.percents[index], 100 * (u.end - u.start)

    def line(self, index: int, *, event_factor: Ratio | None = None) -> Line:
        u = self.utilisations[index]
        length = u.end - u.start
        baseline, metered = self.baselines.item(index), self.readings.item(index)
        return Line(
            UTILISATION,
            u.start,
            u.end,
            length,
            self.amounts[index],
            (self.pence[index], self.per_penny),
            price_e4=u.price_e4,
            dispatched_w=u.dispatched_w,
            baseline_w=(baseline, length),
            metered_w=(metered, length),
            delivery=(metered - baseline if u.dispatched_w > 0 else baseline - metered, abs(u.dispatched_w) * length),
            rounded_delivery=self.rounded_delivery(index),
            share=(self.shares[index], self.per_share * length),
            missing_minutes=self.missing[index],
            partly_missing_minutes=self.partly_missing[index],
            event_factor=event_factor,
        )


def working(case: Case, line: Line, curve: Curve) -> list[WorkingRow]:
    utilisation = case.utilisation_at(line.start)
    pounds_in_full = Fraction(utilisation.price_e4 * abs(utilisation.dispatched_w), PER_PENNY * 100)
    rows: list[WorkingRow] = []
    for minute, baseline, metered, absent in each_minute(case, utilisation):
        delivery = Fraction(metered - baseline, utilisation.dispatched_w)
        percent = round_half_away(100 * delivery.numerator, delivery.denominator)
        share = curve.share(Fraction(percent, 100))
        rows.append(
            {
                "start": format_instant(minute),
                "baseline_mw": format_mw(baseline),
                "metered_mw": format_mw(metered),
                "delivery": format_ratio(delivery.as_integer_ratio()),
                "rounded_delivery": format_ratio((percent, 100)),
                "share": format_ratio(share.as_integer_ratio()),
                "amount": format_ratio((share * pounds_in_full).as_integer_ratio()),
                "missing": absent,
            }
        )
    return rows

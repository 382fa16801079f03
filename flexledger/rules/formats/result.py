"""A settlement as a document. The log records lines in this form, so fields may be added but never changed."""

from fractions import Fraction
from typing import Any

import msgspec

from flexledger.core.calendar import format_instant
from flexledger.core.money import format_pence, format_price
from flexledger.core.numbers import Ratio, format_ratio
from flexledger.core.power import WATTS_PER_MW, format_mw, format_mwh
from flexledger.rules.payments.result import Line, Settlement


class LineDocument(msgspec.Struct, frozen=True, omit_defaults=True, kw_only=True):
    kind: str
    start: str
    end: str
    minutes: int
    amount: str
    exact_amount: str
    """Pounds before rounding, as a fraction in its lowest terms."""
    missing_minutes: int
    partly_missing_minutes: int
    price: str | None = None
    dispatched_mw: str | None = None
    baseline_mw: str | None = None
    metered_mw: str | None = None
    delivery: str | None = None
    multiplier: str | None = None
    share: str | None = None
    unavailable_minutes: int | None = None
    performance: str | None = None
    factor: str | None = None
    rounded_delivery: str | None = None
    event_factor: str | None = None
    instructed_mwh: str | None = None
    delivered_mwh: str | None = None
    week_factor: str | None = None
    factor_missing_minutes: int | None = None
    shortfall_mwh: str | None = None
    raised_mwh: str | None = None
    silent_share: str | None = None
    estimated_minutes: int | None = None
    reduced_minutes: int | None = None


def _ratio(ratio: Ratio | None, *, per: int = 1) -> str | None:
    return None if ratio is None else format_ratio((ratio[0], ratio[1] * per))


def _mwh(watt_minutes: int | None) -> str | None:
    return None if watt_minutes is None else format_mwh(watt_minutes)


def write_line(line: Line) -> LineDocument:
    return LineDocument(
        kind=line.kind,
        start=format_instant(line.start),
        end=format_instant(line.end),
        minutes=line.minutes,
        amount=format_pence(line.amount_pence),
        exact_amount=str(Fraction(line.unrounded_pence[0], line.unrounded_pence[1] * 100)),
        missing_minutes=line.missing_minutes,
        partly_missing_minutes=line.partly_missing_minutes,
        price=None if line.price_e4 is None else format_price(line.price_e4),
        dispatched_mw=None if line.dispatched_w is None else format_mw(line.dispatched_w),
        baseline_mw=_ratio(line.baseline_w, per=WATTS_PER_MW),
        metered_mw=_ratio(line.metered_w, per=WATTS_PER_MW),
        delivery=_ratio(line.delivery),
        multiplier=_ratio(line.multiplier),
        share=_ratio(line.share),
        unavailable_minutes=line.unavailable_minutes,
        performance=_ratio(line.performance),
        factor=_ratio(line.factor),
        rounded_delivery=_ratio(line.rounded_delivery),
        event_factor=_ratio(line.event_factor),
        instructed_mwh=_mwh(line.instructed_watt_minutes),
        delivered_mwh=_mwh(line.delivered_watt_minutes),
        week_factor=_ratio(line.week_factor),
        factor_missing_minutes=line.factor_missing_minutes,
        shortfall_mwh=_mwh(line.shortfall_watt_minutes),
        raised_mwh=_mwh(line.raised_watt_minutes),
        silent_share=_ratio(line.silent_share),
        estimated_minutes=line.estimated_minutes,
        reduced_minutes=line.reduced_minutes,
    )


def write_totals(availability_pence: int, utilisation_pence: int) -> dict[str, Any]:
    return {
        "availability": format_pence(availability_pence),
        "utilisation": format_pence(utilisation_pence),
        "total": format_pence(availability_pence + utilisation_pence),
    }


def write_settlement(settlement: Settlement) -> dict[str, Any]:
    lines = settlement.lines()
    return {
        **write_totals(settlement.availability_pence, settlement.utilisation_pence),
        "missing_minutes": sum(line.missing_minutes for line in lines),
        "needs_review": settlement.needs_review,
        "lines": msgspec.to_builtins([write_line(line) for line in lines]),
    }

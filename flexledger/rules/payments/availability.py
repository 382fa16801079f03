"""The availability line: price × MW × hours × factor, over the month's windows less any notices (ENA section 4.1)."""

from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from math import lcm

from flexledger.core.calendar import aligned, format_instant
from flexledger.core.money import PER_PENNY, format_price
from flexledger.core.numbers import Ratio, format_ratio, round_half_away
from flexledger.core.power import WATTS_PER_MW, format_mw
from flexledger.rules.parameters import Parameter, choice, clock_period
from flexledger.rules.payments.case import Case, Window
from flexledger.rules.payments.result import AVAILABILITY, Line, WorkingRow

ONE = (1, 1)


def parameters(*, period_minutes: int) -> dict[str, Parameter]:
    return {"availability_minutes": clock_period(period_minutes), "availability_price_per": choice("mw", "site")}


def _lost_spans(case: Case) -> list[tuple[int, int]]:
    """A notice costs, in full, every clock-aligned period that it touches."""
    return aligned(((n.start, n.end) for n in case.terms.notices), int(case.terms.parameters["availability_minutes"]))


def _paid_windows(case: Case) -> list[tuple[Window, int, int, int, int | Fraction]]:
    """Each window in the month, with its start and end there, its unavailable minutes and its value × `PER_PENNY`."""
    terms, first, last = case.terms, case.month.start, case.month.end
    per_site = terms.parameters["availability_price_per"] == "site"
    lost_spans = _lost_spans(case) if terms.notices else None
    paid = []
    for window in terms.windows:
        start = window.start if window.start > first else first
        end = window.end if window.end < last else last
        if start < end:
            lost = _overlap(lost_spans, start, end) if lost_spans else 0
            watts = _site_watts(window) if per_site else window.paid_w
            paid.append((window, start, end, lost, window.price_e4 * watts * (end - start - lost)))
    return paid


def _site_watts(window: Window) -> int | Fraction:
    """A fee for the whole award falls in proportion, if its assets are less than was sold."""
    is_whole = window.paid_w == window.capacity_w
    return WATTS_PER_MW if is_whole else Fraction(WATTS_PER_MW * window.paid_w, window.capacity_w)


def _pounds(worth: int | Fraction, factor: Ratio) -> str:
    return format_ratio((worth.numerator * factor[0], worth.denominator * PER_PENNY * 100 * factor[1]))


def _overlap(spans: list[tuple[int, int]], start: int, end: int) -> int:
    minutes = 0
    for index in range(bisect_right(spans, start, key=lambda span: span[1]), len(spans)):
        if spans[index][0] >= end:
            break
        minutes += min(end, spans[index][1]) - max(start, spans[index][0])
    return minutes


def mean(ratios: Sequence[Ratio]) -> Ratio:
    """Of events' figures, each counting once however long. A month with none loses nothing."""
    per = lcm(*(bottom for _, bottom in ratios))
    return (sum(top * (per // bottom) for top, bottom in ratios), per * len(ratios)) if ratios else ONE


def lines(case: Case, *, performance: Ratio | None, factor: Ratio) -> list[Line]:
    """The month's one line, if any window touches the month."""
    windows = _paid_windows(case)
    if not windows:
        return []
    total = sum(worth for *_, worth in windows)
    pence = total.numerator * factor[0], total.denominator * PER_PENNY * factor[1]
    line = Line(
        AVAILABILITY,
        case.month.start,
        case.month.end,
        sum(end - start for _, start, end, _, _ in windows),
        round_half_away(*pence),
        pence,
        unavailable_minutes=sum(lost for _, _, _, lost, _ in windows),
        performance=performance,
        factor=factor,
        reduced_minutes=sum(end - start for w, start, end, _, _ in windows if w.paid_w < w.capacity_w) or None,
    )
    return [line]


def working(case: Case, factor: Ratio) -> list[WorkingRow]:
    is_reduced = any(window.paid_w < window.capacity_w for window in case.terms.windows)
    return [
        {
            "start": format_instant(start),
            "end": format_instant(end),
            "capacity_mw": format_mw(window.capacity_w),
            **({"paid_mw": format_mw(window.paid_w)} if is_reduced else {}),
            "price": format_price(window.price_e4),
            "minutes": end - start,
            "unavailable_minutes": lost,
            "before_factor": _pounds(worth, ONE),
            "factor": format_ratio(factor),
            "amount": _pounds(worth, factor),
        }
        for window, start, end, lost, worth in sorted(_paid_windows(case), key=lambda row: row[1])
    ]

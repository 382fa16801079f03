"""NIE Networks' FLEX, section 4.4: delivered energy is paid, and each week's availability follows recent weeks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from flexledger.core.calendar import Month, format_instant
from flexledger.core.money import PER_PENNY, format_price
from flexledger.core.numbers import Ratio, format_ratio, round_half_away
from flexledger.core.power import format_mw
from flexledger.rules.parameters import percent
from flexledger.rules.payments import weekly_factor
from flexledger.rules.payments.case import Case, Parameters, Utilisation
from flexledger.rules.payments.minutes import Minutes, each_minute, gather
from flexledger.rules.payments.result import AVAILABILITY, UTILISATION, Line, Settlement, WorkingRow
from flexledger.rules.payments.scope import Scope, Stretch
from flexledger.rules.payments.weekly_case import Call, WeeklyCase
from flexledger.rules.payments.weekly_factor import Factors, week_containing, week_start, weeks_ending_in
from flexledger.rules.scheme import Scheme

_MINUTE_COLUMNS = ("start", "instructed_mw", "baseline_mw", "metered_mw", "delivered_mw", "amount", "missing")
_WEEK_COLUMNS = (
    *("part", "start", "end"),
    *("delivery", "event_factor", "missing_minutes"),
    *("borrowed_from", "week_factor", "weight"),
    *("capacity_mw", "paid_mw", "price", "minutes", "factor", "amount"),
)


class _Sums(NamedTuple):
    """Over some assessed minutes. Energy is in watt-minutes."""

    minutes: int = 0
    instructed: int = 0
    delivered: int = 0
    baseline: int = 0
    metered: int = 0
    missing: int = 0
    partly_missing: int = 0


class _Pieces:
    """The fields of `_Sums` for each assessed piece of a batch's utilisations. It keeps none of their minutes."""

    def __init__(self, minutes: Minutes) -> None:
        signed = np.array([piece.dispatched_w for piece in minutes.utilisations], dtype=np.int64)
        sizes, delivered = np.abs(signed), minutes.metered_w - minutes.baseline_w
        if signed.min(initial=1) < 0:
            delivered *= minutes.spread(np.sign(signed))
        np.minimum(delivered, minutes.spread(sizes), out=delivered)
        self._columns = (
            *(minutes.lengths, sizes * minutes.lengths, minutes.totals(delivered)),
            *(minutes.totals(minutes.baseline_w), minutes.totals(minutes.metered_w)),
            *(minutes.missing, minutes.partly_missing),
        )

    def sums(self, part: slice) -> list[tuple[int, ...]]:
        return list(zip(*(column[part].tolist() for column in self._columns), strict=True))


def _event_line(call: Call, sums: _Sums, factor: Ratio | None) -> Line:
    u, delivered = call.utilisation, max(sums.delivered, 0)
    pence = u.price_e4 * delivered, PER_PENNY
    in_full = sum(piece.end - piece.start for piece in call.pieces if piece.dispatched_w == u.dispatched_w)
    line = Line(
        UTILISATION,
        u.start,
        u.end,
        u.end - u.start,
        round_half_away(*pence),
        pence,
        price_e4=u.price_e4,
        dispatched_w=u.dispatched_w,
        missing_minutes=sums.missing,
        partly_missing_minutes=sums.partly_missing,
        unavailable_minutes=u.end - u.start - in_full,
        instructed_watt_minutes=sums.instructed,
        delivered_watt_minutes=delivered,
    )
    if factor is None:
        return line
    return replace(
        line,
        baseline_w=(sums.baseline, sums.minutes),
        metered_w=(sums.metered, sums.minutes),
        delivery=(delivered, sums.instructed),
        event_factor=factor,
    )


class _Assessment:
    """One case's events, history included, and the weekly factors that they earn."""

    def __init__(self, case: Case, piece_sums: Sequence[tuple[int, ...]]) -> None:
        self.weekly = WeeklyCase(case)
        self.events: dict[int, list[Line]] = defaultdict(list)
        self.earned: dict[int, tuple[int, int]] = {}
        remaining = iter(piece_sums)
        for call in self.weekly.calls:
            sums, factor = _Sums(*map(sum, zip(*islice(remaining, len(call.pieces)), strict=True))), None
            if call.pieces:
                scaled = self.weekly.factors.scaled_of_event(max(sums.delivered, 0), sums.instructed)
                total, count = self.earned.get(call.week, (0, 0))
                self.earned[call.week], factor = (total + scaled, count + 1), (scaled, self.weekly.factors.per)
            self.events[call.week].append(_event_line(call, sums, factor))

    def lines(self) -> list[Line]:
        events = [line for week in self.weekly.paid_weeks for line in self.events[week]]
        return [*map(self._week_line, self.weekly.windows), *events]

    def events_behind(self, week: int) -> list[Line]:
        return [line for source in sorted(self.weekly.weeks_behind(week)) for line in self.events[source]]

    def _week_line(self, week: int) -> Line:
        pieces, factor = self.weekly.windows[week], self.weekly.factors.ratio(week, self.earned, is_adjusted=True)
        worth = sum(window.price_e4 * watts * (end - start) for window, (start, end, watts) in pieces)
        pence = worth * factor[0], PER_PENNY * factor[1]
        return Line(
            AVAILABILITY,
            week_start(week),
            week_start(week + 1),
            sum(end - start for _, (start, end, _) in pieces),
            round_half_away(*pence),
            pence,
            unavailable_minutes=sum(end - start for window, (start, end, watts) in pieces if watts < window.paid_w),
            reduced_minutes=sum(end - start for w, (start, end, _) in pieces if w.paid_w < w.capacity_w) or None,
            factor=factor,
            week_factor=self.weekly.factors.ratio(week, self.earned),
            factor_missing_minutes=sum(line.missing_minutes for line in self.events_behind(week)),
        )


def _week_rows(assessment: _Assessment, week: int) -> Iterator[WorkingRow]:
    """The events behind the weeks' factors, the weeks behind the adjusted factor, and the windows that it scales."""
    factors, earned = assessment.weekly.factors, assessment.earned
    for event in assessment.events_behind(week):
        if event.delivery and event.event_factor:
            yield {
                "part": "event",
                "start": format_instant(event.start),
                "end": format_instant(event.end),
                "delivery": format_ratio(event.delivery),
                "event_factor": format_ratio(event.event_factor),
                "missing_minutes": event.missing_minutes,
            }
    for other, weight in sorted(factors.weighted(week).items()):
        lenders = [] if other in earned else factors.sources(other, earned)
        yield {
            "part": "week",
            "start": format_instant(week_start(other)),
            "end": format_instant(week_start(other + 1)),
            "borrowed_from": [weekly_factor.sunday_of(lender).isoformat() for lender in lenders],
            "week_factor": format_ratio(factors.ratio(other, earned)),
            "weight": format_ratio(weight.as_integer_ratio()),
        }
    top, bottom = factors.ratio(week, earned, is_adjusted=True)
    for window, (start, end, watts) in assessment.weekly.windows[week]:
        yield {
            "part": "window",
            "start": format_instant(start),
            "end": format_instant(end),
            "capacity_mw": format_mw(window.capacity_w),
            "paid_mw": format_mw(watts),
            "price": format_price(window.price_e4),
            "minutes": end - start,
            "factor": format_ratio((top, bottom)),
            "amount": format_ratio((window.price_e4 * watts * (end - start) * top, PER_PENNY * 100 * bottom)),
        }


def _minute_rows(case: Case, line: Line) -> Iterator[WorkingRow]:
    call = next(call for call in WeeklyCase(case).calls if call.utilisation.start == line.start)
    assessed: dict[int, WorkingRow] = {}
    for piece in call.pieces:
        sign, size = (1 if piece.dispatched_w > 0 else -1), abs(piece.dispatched_w)
        for minute, baseline, metered, absent in each_minute(case, piece):
            delivered = min((metered - baseline) * sign, size)
            # An event's total stops at zero, and its rows must still add up to it.
            paid = delivered if line.delivered_watt_minutes else 0
            assessed[minute] = {
                "instructed_mw": format_mw(piece.dispatched_w),
                "baseline_mw": format_mw(baseline),
                "metered_mw": format_mw(metered),
                "delivered_mw": format_mw(delivered),
                "amount": format_ratio((piece.price_e4 * paid, PER_PENNY * 100)),
                "missing": absent,
            }
    for minute in range(line.start, line.end):
        yield {"start": format_instant(minute), **assessed.get(minute, {"instructed_mw": "0", "amount": "0"})}


class NieFlex(Scheme):
    name = "nie-flex"
    parameters = weekly_factor.PARAMETERS
    notices_lower_events = checks_recovery = follows_up_zero_factor = True

    def describe(self, parameters: Parameters) -> str:
        lowest = percent(Factors.of(parameters).tiers[-1][0])
        return (
            "The energy delivered is paid at the full price, with each minute capped at the power instructed. "
            f"An event that delivers less than {lowest} of its energy has a performance factor of zero."
        )

    def scope(self, month: Month, parameters: Parameters) -> Scope:
        weeks = weeks_ending_in(month)
        oldest, end = weeks.start - Factors.of(parameters).history_weeks, week_start(weeks.stop)
        return Scope(paid=Stretch(week_start(weeks.start), end), needed=Stretch(week_start(oldest), end))

    def assessed(self, case: Case) -> list[Utilisation]:
        weeks, events = weeks_ending_in(case.month), sorted(case.terms.utilisations, key=lambda u: u.start)
        if case.terms.notices or (events and events[0].start < week_start(weeks.start)):
            return [piece for call in WeeklyCase(case).calls for piece in call.pieces]
        end = week_start(weeks.stop)
        return [u for u in events if u.start < end]

    def pay(self, cases: Sequence[Case], minutes: Minutes) -> list[Settlement]:
        pieces, missing = _Pieces(minutes), minutes.missing.tolist()
        return [
            Settlement.of(_Assessment(case, pieces.sums(part)).lines(), needs_review=any(missing[part]))
            for case, part in zip(cases, minutes.case_slices, strict=True)
        ]

    def working(self, case: Case, line: Line) -> list[WorkingRow]:
        if line.kind == UTILISATION:
            return [dict.fromkeys(_MINUTE_COLUMNS) | row for row in _minute_rows(case, line)]
        assessment = _Assessment(case, _Pieces(gather([case], self.assessed)).sums(slice(None)))
        return [dict.fromkeys(_WEEK_COLUMNS) | row for row in _week_rows(assessment, week_containing(line.start))]


SCHEME = NieFlex()

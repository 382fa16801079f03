"""A case laid out in NIE's weeks, with its notices applied. No reading is needed to do so."""

from typing import NamedTuple

from flexledger.rules.payments.case import Case, Utilisation, Window
from flexledger.rules.payments.reductions import Level, Reductions
from flexledger.rules.payments.weekly_factor import Factors, week_containing, week_start, weeks_ending_in


class Call(NamedTuple):
    """A utilisation, and the pieces of it in which something is still instructed after the notices."""

    week: int
    utilisation: Utilisation
    pieces: list[Utilisation]


class WeeklyCase:
    def __init__(self, case: Case) -> None:
        self.factors = Factors.of(case.terms.parameters)
        self.paid_weeks = weeks_ending_in(case.month)
        paid_for, excusing = Reductions(case.terms.notices), [notice for notice in case.terms.notices if notice.excuses]
        self._excused = Reductions(excusing) if excusing else None

        self.windows: dict[int, list[tuple[Window, Level]]] = {}
        """For each paid week that has any, the pieces of its windows with the power that is paid for."""
        first, last = week_start(self.paid_weeks.start), week_start(self.paid_weeks.stop)
        for window in sorted(case.terms.windows, key=lambda w: w.start):
            start, end = max(window.start, first), min(window.end, last)
            while start < end:
                week = week_containing(start)
                levels = paid_for.applied_to(start, min(end, week_start(week + 1)), window.paid_w)
                self.windows.setdefault(week, []).extend((window, level) for level in levels)
                start = week_start(week + 1)

        calls = [self._call(u) for u in sorted(case.terms.utilisations, key=lambda u: u.start)]
        self._with_events = {call.week for call in calls if call.pieces}
        needed = set(self.paid_weeks).union(*map(self.weeks_behind, self.windows))
        self.calls = [call for call in calls if call.week in needed]
        """Those paid and those behind a factor. Other history must neither hold the award nor send it for review."""

    def weeks_behind(self, week: int) -> set[int]:
        """The weeks whose events bear on this week's adjusted factor."""
        return {week - age for age, _ in self.factors.blend(week, self._with_events).coefficients}

    def _call(self, u: Utilisation) -> Call:
        if not self._excused:
            return Call(week_containing(u.start), u, [u])
        sign = 1 if u.dispatched_w > 0 else -1
        levels = self._excused.applied_to(u.start, u.end, abs(u.dispatched_w))
        pieces = [Utilisation(start, end, sign * watts, u.price_e4) for start, end, watts in levels if watts]
        return Call(week_containing(u.start), u, pieces)

"""UKPN's curtailment market, section 2.6: what was called is paid, as far as it came, and nothing beyond it."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from flexledger.core.calendar import format_instant
from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import format_ratio, round_half_away
from flexledger.core.power import format_mw
from flexledger.core.series import GAP, Ints, Run, Series
from flexledger.rules.payments.case import Case, Parameters, Utilisation
from flexledger.rules.payments.minutes import Minutes, each_minute
from flexledger.rules.payments.result import UTILISATION, Line, Settlement, WorkingRow, from_utilisation_lines
from flexledger.rules.scheme import Scheme


def _from_cleared_output(output_w: int, baseline_w: Ints) -> Ints:
    """The cleared output stands in for the baseline's starting level, and for a baseline that is missing.

    A rise in the baseline is added to it. A fall is not, or a party that kept its set-point would show a shortfall.
    """
    if baseline_w[0] == GAP:
        return np.full(len(baseline_w), output_w, dtype=np.int64)
    rise_w: Ints = np.maximum(baseline_w, baseline_w[0]) - baseline_w[0]
    return rise_w + output_w


def _line(u: Utilisation, baseline: int, metered: int, raised: int, missing: int, partly_missing: int) -> Line:
    """The three sums are in watt-minutes. Unpaid curtailment is owed first, so only what exceeds it is sold."""
    minutes, reduction = u.end - u.start, baseline - metered
    called, unpaid = -u.dispatched_w * minutes, u.unpaid_w * minutes
    paid = min(max(reduction - unpaid, 0), called - unpaid)
    if u.set_point_w is not None:
        # The period is judged on its mean, which a battery can keep while it exports in some of the minutes.
        raised = min(raised, metered - u.set_point_w * minutes)
    return Line(
        UTILISATION,
        u.start,
        u.end,
        minutes,
        round_half_away(u.price_e4 * paid, PER_PENNY),
        (u.price_e4 * paid, PER_PENNY),
        price_e4=u.price_e4,
        dispatched_w=u.dispatched_w,
        baseline_w=(baseline, minutes),
        metered_w=(metered, minutes),
        delivery=(reduction, called) if called else None,
        missing_minutes=missing,
        partly_missing_minutes=partly_missing,
        instructed_watt_minutes=called - unpaid,
        delivered_watt_minutes=paid,
        shortfall_watt_minutes=called - min(max(reduction, 0), called),
        raised_watt_minutes=max(raised, 0),
    )


class Curtailment(Scheme):
    name = "curtailment"
    parameters = {}
    pays_availability = False
    has_set_points = True

    def describe(self, parameters: Parameters) -> str:
        return "The reduction over the period is paid once it exceeds any unpaid curtailment, up to what was called."

    def as_measured(self, case: Case) -> Case:
        if not case.units:
            return case
        first, *others = case.units
        cleared = []
        for u in case.payable():
            if u.set_point_w is not None:
                # A connection has one unit. In a case that has more, the first takes the whole difference.
                rest = sum(np.where((w := unit.baseline.by_minute(u.start, u.end)) == GAP, 0, w) for unit in others)
                own = first.baseline.by_minute(u.start, u.end)
                level = _from_cleared_output(u.set_point_w - u.dispatched_w, np.where(own == GAP, GAP, own + rest))
                cleared.append(Run(u.start, 1, level - rest))
        return replace(case, units=[replace(first, baseline=Series(cleared).over(first.baseline)), *others])

    def objections(self, utilisations: Sequence[Utilisation]) -> Iterator[tuple[int, str]]:
        for index, u in enumerate(utilisations):
            if not u.unpaid_w <= -u.dispatched_w:
                yield index, "must lower export, by at least its unpaid part, under curtailment"

    def pay(self, cases: Sequence[Case], minutes: Minutes) -> list[Settlement]:
        # A battery or a load may import less than its baseline, so only export counts as raised.
        raised = np.maximum(minutes.metered_w, 0) - np.maximum(minutes.baseline_w, 0)
        sums = (
            *map(minutes.totals, (minutes.baseline_w, minutes.metered_w, raised)),
            minutes.missing,
            minutes.partly_missing,
        )
        every = list(map(_line, minutes.utilisations, *(column.tolist() for column in sums)))
        return from_utilisation_lines([every[part] for part in minutes.case_slices])

    def working(self, case: Case, line: Line) -> list[WorkingRow]:
        """The period is judged on its mean, so each minute has an equal part of the amount."""
        top, bottom = line.unrounded_pence
        return [
            {
                "start": format_instant(minute),
                "baseline_mw": format_mw(baseline),
                "metered_mw": format_mw(metered),
                "delivered_mw": format_mw(baseline - metered),
                "amount": format_ratio((top, bottom * 100 * line.minutes)),
                "missing": absent,
            }
            for minute, baseline, metered, absent in each_minute(case, case.utilisation_at(line.start))
        ]


SCHEME = Curtailment()

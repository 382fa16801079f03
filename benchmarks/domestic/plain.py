"""The statement, worked out from the seed by the manual's rules, with none of the portal's calculations."""

from decimal import Decimal
from fractions import Fraction
from math import floor

from benchmarks.domestic import month
from benchmarks.domestic.month import DomesticMonth
from benchmarks.payments import turn_up_down
from flexledger.core.series import Ints

WORKING_DAYS, MOST_SILENT = 10, Fraction(5, 100)


def _rounded(import_w: Fraction) -> int:
    return floor(import_w + Fraction(1, 2))


def _reported(made: DomesticMonth, homes: Ints, day: int, half_hour: int) -> tuple[int, Fraction]:
    """The watts that those of the homes which reported were importing, and the share of capacity that did not."""
    heard = homes[made.reports[day, homes]]
    heard_w, all_w = (int(made.capacities_w[each].sum()) for each in (heard, homes))
    return 2 * sum(made.import_wh[day][heard, half_hour].tolist()), 1 - Fraction(heard_w, all_w)


def _baseline(made: DomesticMonth, homes: Ints, day: int, half_hour: int) -> int:
    like_days = (each for each in range(day) if made.dates[each].weekday() < 5 and each not in made.event_days)
    reported = (_reported(made, homes, each, half_hour) for each in like_days)
    used = [_rounded(watts / (1 - silent)) for watts, silent in reported if silent <= MOST_SILENT][-WORKING_DAYS:]
    return _rounded(Fraction(sum(used), len(used)))


def _minutes(made: DomesticMonth, homes: Ints, day: int) -> list[tuple[Decimal, Decimal]]:
    """Each one's baseline and metered MW. Silent homes are taken to be at their share of the baseline."""
    found = []
    for half_hour in month.EVENT:
        baseline_w, (watts, silent) = _baseline(made, homes, day, half_hour), _reported(made, homes, day, half_hour)
        metered_w = watts + _rounded(baseline_w * silent)
        found += [(Decimal(-baseline_w).scaleb(-6), Decimal(-metered_w).scaleb(-6))] * 30
    return found


def pence(made: DomesticMonth) -> int:
    mw, for_waiting, for_delivery = map(Decimal, (month.MW, month.AVAILABILITY_PRICE, month.UTILISATION_PRICE))
    windows, total = [(day, mw, for_waiting, 30 * len(month.WINDOW)) for day in made.days], 0
    for unit in range(made.units):
        events = [(day, mw, for_delivery, _minutes(made, made.members(unit, day), day)) for day in made.event_days]
        total += turn_up_down((windows, events), month.SCHEME)
    return total

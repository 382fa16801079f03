"""NIE's `prior-year` method: the mean over last year's service windows."""

from collections.abc import Iterator
from datetime import date

from flexledger.core.calendar import MINUTES_PER_DAY, Span, format_instant
from flexledger.core.errors import quote
from flexledger.core.numbers import round_half_away
from flexledger.core.series import GAP, Series
from flexledger.core.working_days import is_bank_holiday
from flexledger.rules import assets
from flexledger.rules.baselines.arithmetic import flat
from flexledger.rules.baselines.case import BaselineCase
from flexledger.rules.baselines.days import clock_span, dates
from flexledger.rules.baselines.method import Method, number
from flexledger.rules.baselines.result import BANK_HOLIDAY, Calculated, DayLeftOut, TooLittleHistory, with_days
from flexledger.rules.parameters import whole
from flexledger.rules.requirements import DAYS


def _earlier(day: date, years: int) -> date:
    try:
        return day.replace(year=day.year - years)
    except ValueError:
        return date(day.year - years, 2, 28)


def _windows(case: BaselineCase) -> Iterator[tuple[date, Span | None]]:
    """Each earlier day that is on one of the windows' weekdays, and its window unless a holiday rules it out."""
    windows, years = case.windows, number(case, "years_back")
    assert windows is not None
    end = windows.end if windows.end > windows.start else windows.end + MINUTES_PER_DAY
    for day in dates(_earlier(windows.first_date, years), _earlier(windows.last_date, years)):
        if DAYS[day.weekday()] in windows.days:
            counts = windows.includes_bank_holidays or not is_bank_holiday(day, case.holidays)
            yield day, clock_span(day, windows.start, end) if counts else None


def _gap(case: BaselineCase, minute: int) -> TooLittleHistory:
    lacking = (a.ref for a in case.assets if a.history and a.history.by_minute(minute, minute + 1)[0] == GAP)
    whose = f"asset {quote(ref)}" if (ref := next(lacking, "")) else "the unit"
    return TooLittleHistory(
        f"too little history: {whose} has no reading for {format_instant(minute)}, and prior-year allows no gap"
    )


def _prior_year(case: BaselineCase, span: Span) -> Calculated:
    # With no gaps, the sum of the assets' means is exactly the mean of their summed history.
    total = minutes = 0
    used, left_out = [], []
    for day, window in _windows(case):
        if window is None:
            left_out.append(DayLeftOut(day, BANK_HOLIDAY))
        elif window.end > window.start:
            watts = case.history.by_minute(*window)
            if watts.min() == GAP:
                raise _gap(case, window.start + int(watts.argmin()))
            total, minutes = total + int(watts.sum()), minutes + len(watts)
            used.append(day)
    if not minutes:
        raise TooLittleHistory("too little history: moved back to the earlier year, the service windows hold no day")
    return with_days(Series([flat(span, round_half_away(total, minutes))]), used, left_out)


PRIOR_YEAR = Method(
    assets.PRIOR_YEAR,
    _prior_year,
    {"years_back": whole(1, least=1, most=10)},
    history_needed=lambda case: (window for _, window in _windows(case) if window),
    needs=("windows",),
)

"""UKPN's `last-observation` method, plain or enhanced."""

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY, Span, format_instant
from flexledger.core.numbers import round_half_away
from flexledger.core.series import GAP, Ints, Series
from flexledger.core.text import count
from flexledger.rules.baselines.arithmetic import from_minutes, within_limit
from flexledger.rules.baselines.case import HALF_HOUR, BaselineCase, Battery
from flexledger.rules.baselines.days import day_of
from flexledger.rules.baselines.method import Method, number
from flexledger.rules.baselines.result import Calculated, NoBaseline, TooLittleHistory
from flexledger.rules.parameters import whole


def _instructed_at(case: BaselineCase) -> int:
    return case.start if case.instructed_at is None else case.instructed_at


def _history_needed(case: BaselineCase) -> list[Span]:
    # Half an hour more at each end, so that cutting a history to this never makes part of a reading look whole.
    return [Span(_instructed_at(case) - number(case, "oldest_minutes") - HALF_HOUR, _instructed_at(case) + HALF_HOUR)]


def _observation(case: BaselineCase) -> tuple[Span, int]:
    """The last reading that had ended by the instruction."""
    at, oldest = _instructed_at(case), number(case, "oldest_minutes")
    for run in reversed(case.history.within(_history_needed(case)).without_gaps().runs):
        # No meter reading lasts over half an hour, so a longer value stands for the clock half hours inside it.
        step, origin = (run.minutes, run.start) if run.minutes <= HALF_HOUR else (HALF_HOUR, 0)
        end = min(run.end, at - (at - origin) % step if run.end > at else at)
        if end > run.start and end >= at - oldest:
            index = (end - 1 - run.start) // run.minutes
            start = max(run.start + index * run.minutes, end - 1 - (end - 1 - origin) % step)
            return Span(start, end), int(run.watts[index])
    raise TooLittleHistory(
        f"too little history: no reading ended in the {count(oldest, 'minute')} up to {format_instant(at)}"
    )


def _shape_over(shape: Series, span: Span) -> Ints:
    values = shape.by_minute(*span)
    if values.min() == GAP:
        raise NoBaseline(f"the shape has no value for {format_instant(span.start + int(values.argmin()))}")
    return values


def _scaled(watts: int, shape: Series, observed: Span, span: Span) -> Ints:
    then = _shape_over(shape, observed)
    if not (total := int(then.sum())):
        raise NoBaseline(f"the shape is zero at the last reading, {format_instant(observed.start)}, so cannot scale it")
    scale = watts * len(then) * (1 if total > 0 else -1)
    values, places = np.unique(_shape_over(shape, span), return_inverse=True)
    scaled = [within_limit(round_half_away(scale * value, abs(total))) for value in values.tolist()]
    return np.array(scaled, dtype=np.int64)[places]


def _until_spent(watts: int, battery: Battery, instructed_at: int, span: Span) -> Ints:
    """Exporting ends when the battery is empty, and importing when it is full."""
    watt_minutes = 60 * (battery.charge_wh if watts > 0 else battery.capacity_wh - battery.charge_wh)
    elapsed = np.arange(span.start - instructed_at, span.end - instructed_at)
    sizes: Ints = np.clip(watt_minutes - abs(watts) * elapsed, 0, abs(watts))
    return sizes if watts > 0 else -sizes


def _last_observation(case: BaselineCase, span: Span) -> Calculated:
    observed, watts = _observation(case)
    if case.shape is not None:
        values = _scaled(watts, case.shape, observed, span)
    elif case.battery is not None:
        values = _until_spent(watts, case.battery, _instructed_at(case), span)
    else:
        values = np.full(span.end - span.start, watts, dtype=np.int64)
    return Calculated(from_minutes(span.start, values), (day_of(observed.start),))


LAST_OBSERVATION = Method(
    "last-observation",
    _last_observation,
    {"oldest_minutes": whole(60, least=0, most=7 * MINUTES_PER_DAY)},
    history_needed=_history_needed,
)

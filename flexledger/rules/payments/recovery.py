"""NIE's recovery check (section 3.3): after an event, a group must not rebound far past its baseline."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec import Struct

from flexledger.core.calendar import merge
from flexledger.core.series import GAP
from flexledger.rules import schemes
from flexledger.rules.payments.case import Case, Terms, UnitPower, Utilisation


class Rebound(Struct, frozen=True, kw_only=True):
    """The rest of the service window after one event. The log stores this, so fields may only be added."""

    start: int
    end: int
    minutes_over: int
    minutes_unchecked: int
    """Those for which some unit has no reading or no baseline."""
    worst_baseline_w: int | None = None
    worst_metered_w: int | None = None


def periods_in(terms: Terms) -> list[Utilisation]:
    """From the end of each event until its window closes or the next event starts."""
    if not schemes.named(terms.scheme).checks_recovery:
        return []
    service = merge((window.start, window.end) for window in terms.windows)
    events = sorted(terms.utilisations, key=lambda u: u.start)
    found = []
    for event, following in pairwise([*events, None]):
        assert event
        closes = next((end for start, end in service if start < event.end <= end), event.end)
        if (end := min(closes, following.start) if following else closes) > event.end:
            found.append(Utilisation(event.end, end, event.dispatched_w, event.price_e4))
    return found


def _check(after: Utilisation, units: Sequence[UnitPower], *, tolerance_percent: int) -> Rebound:
    """A minute is over if the group is further than the tolerance from its baseline, against the service."""
    baselines = np.array([unit.baseline.by_minute(after.start, after.end) for unit in units])
    readings = np.array([unit.metered.by_minute(after.start, after.end) for unit in units])
    is_known = ((baselines != GAP) & (readings != GAP)).all(axis=0)
    baseline, metered = baselines[:, is_known].sum(axis=0), readings[:, is_known].sum(axis=0)
    excess = (baseline - metered) * (100 if after.dispatched_w > 0 else -100) - np.abs(baseline) * tolerance_percent
    worst = int(excess.argmax()) if (excess > 0).any() else None
    return Rebound(
        start=after.start,
        end=after.end,
        minutes_over=int((excess > 0).sum()),
        minutes_unchecked=int((~is_known).sum()),
        worst_baseline_w=None if worst is None else int(baseline[worst]),
        worst_metered_w=None if worst is None else int(metered[worst]),
    )


def rebounds(case: Case, *, tolerance_percent: int) -> list[Rebound]:
    """Those that went over, or could not be checked. NIE sets no charge for either, so they change no amount."""
    paid = schemes.named(case.terms.scheme).scope(case.month, case.terms.parameters).paid
    periods = (after for after in periods_in(case.terms) if paid.start <= after.start < paid.end)
    found = (_check(after, case.units, tolerance_percent=tolerance_percent) for after in periods)
    return [rebound for rebound in found if rebound.minutes_over or rebound.minutes_unchecked]

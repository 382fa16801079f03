"""The plain per-minute `Decimal` loop of `benchmarks.payments`, over the national month.

Its inputs come from the seed and never from the database, so that its totals check the imports and the close together.
It is handed every minute ready cut, as `Decimal`, with the gaps filled, and the collector is off while it is timed.
"""

import gc
import time
from decimal import Decimal

import numpy as np

from benchmarks.national import month
from benchmarks.payments import PlainAward, turn_up_down
from flexledger.core.lists import chunks
from flexledger.core.series import GAP, Ints

AWARDS_AT_ONCE = 500


def _mw(watts: Ints, minutes: int) -> list[Decimal]:
    return [mw for each in watts.tolist() for mw in [Decimal(each).scaleb(-6)] * minutes]


def _as_decimals(unit: month.Unit) -> PlainAward:
    mw = Decimal(unit.capacity_w).scaleb(-6)
    for_waiting, for_delivery = (
        Decimal(e4).scaleb(-4) for e4 in (unit.availability_price_e4, unit.utilisation_price_e4)
    )
    events = []
    for event in unit.events:
        baseline_w = event.baseline_w[slice(*((edge - event.window.start) // month.HALF_HOUR for edge in event.span))]
        metered_w = np.where(
            event.metered_w == GAP, baseline_w.repeat(month.HALF_HOUR // unit.minutes), event.metered_w
        )
        minutes = zip(_mw(baseline_w, month.HALF_HOUR), _mw(metered_w, unit.minutes), strict=True)
        events.append((event.span.start, mw, for_delivery, list(minutes)))
    return [(event.window.start, mw, for_waiting, month.WINDOW_MINUTES) for event in unit.events], events


def pay(size: month.Size) -> tuple[float, dict[str, int]]:
    """The seconds that the arithmetic took, and each provider's pence."""
    seconds, totals = 0.0, dict[str, int]()
    for provider, units in size.by_provider():
        for some in chunks(units, AWARDS_AT_ONCE):
            gc.disable()
            awards = [(_as_decimals(unit), unit.scheme) for unit in some]
            started = time.process_time()
            pence = sum(turn_up_down(award, scheme) for award, scheme in awards)
            seconds += time.process_time() - started
            del awards
            gc.enable()
            totals[provider] = totals.get(provider, 0) + pence
    return seconds, totals

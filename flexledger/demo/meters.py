"""What the sites' meters read. The noise depends only on the site and the minute, so any run gives the same."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from flexledger.core.calendar import LONDON, from_minute, london_date, to_minute
from flexledger.core.series import Ints
from flexledger.demo import cast
from flexledger.demo.logins import desk_of
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries import instructions
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.queries import latest_readings
from flexledger.metering.submission import Submission, UnitReadings
from flexledger.registry.models import Unit
from flexledger.rules.payments.scope import Stretch

_RAMP_MINUTES = 3
_FIRST_MINUTES = 720
"""A new meter sends enough to make its unit ready to trade."""


def usual_day_w(site: cast.Site) -> Ints:
    """For each half hour of the London day. Demand has a morning and an evening peak."""
    hour = np.arange(48) / 2
    night = 0.3 if site.is_domestic else 0.8
    peaks = 0.55 * np.exp(-((hour - 8) ** 2) / 4) + np.exp(-((hour - 18) ** 2) / 8)
    shape = night + (1 - night) * peaks if site.idle_kw < 0 else np.ones(48)
    watts: Ints = np.rint(site.idle_kw * shape).astype(np.int64) * 1_000
    return watts


def _noise(site: cast.Site, minutes: Ints) -> NDArray[np.float64]:
    """From −1 to 1: slow waves, and jitter from an integer hash."""
    seed = crc32(site.name.encode())
    mixed = (minutes + seed) * 1_103_515_245 % 2_147_483_647
    jitter = mixed * mixed % 65_521 / 32_760 - 1
    noise: NDArray[np.float64] = 0.5 * jitter + 0.3 * np.sin((minutes + seed) / 7) + 0.2 * np.sin((minutes + seed) / 43)
    return noise


def _half_hours(minutes: Ints) -> Ints:
    hours = range(minutes[0] // 60, minutes[-1] // 60 + 1)
    clock = np.array([from_minute(hour * 60).astimezone(LONDON).hour for hour in hours])
    found: Ints = clock[minutes // 60 - hours.start] * 2 + minutes % 60 // 30
    return found


def _power_w(site: cast.Site, minutes: Ints, calls: Sequence[Instruction]) -> Ints:
    idle, noise = usual_day_w(site)[_half_hours(minutes)], _noise(site, minutes)
    watts = idle * (1 + 0.02 * noise)
    if site.technology == "battery":
        watts += site.capacity_kw * (noise - 2)  # Its cooling takes about 0.2%.
    for call in calls:
        if call.set_point_w is not None:
            watts[(call.start <= minutes) & (minutes < call.end)] = call.set_point_w
            continue
        from_edge = np.minimum(minutes - call.start, call.end - 1 - minutes)
        share = np.clip(1 + from_edge / _RAMP_MINUTES, 0, 1) * (site.reliability + 0.03 * noise)
        if site == cast.COLD_STORE and london_date(call.starts_at).day <= 7:
            # Early in each month its chillers cut back in for 35 minutes, which costs it money.
            share[(call.start + 50 <= minutes) & (minutes < call.start + 85)] *= 0.4
        elif call.award and call.award.product == "nie-dynamic" and london_date(call.starts_at).month % 2:
            continue  # Every other month the digester fails to start, which calls for a follow-up.
        watts += share * call.dispatched_w / len(call.unit_refs)
    rounded: Ints = np.rint(watts.reshape(-1, site.minutes).mean(axis=1) / 100).astype(np.int64) * 100
    return rounded


def _unsent(unit: Unit, now: datetime) -> range:
    """The minutes of the whole periods since its last reading."""
    end = to_minute(now) // unit.minutes * unit.minutes
    last = latest_readings(unit, now=now, limit=1)
    return range(last[0].start + unit.minutes if last else end - _FIRST_MINUTES, end)


def send(*, only: Collection[str] = cast.SITES.keys() - {cast.PUMPS.name}, now: datetime) -> None:
    """Bring these sites' meters up to date: by default, all but the one that has fallen silent."""
    units = Unit.objects.filter(name__in=only, provider__ref__in=cast.TRADERS).order_by("id")
    due = {unit: span for unit in units if (span := _unsent(unit, now))}
    if not due:
        return
    reach = Stretch(min(span.start for span in due.values()) - _RAMP_MINUTES, to_minute(now) + _RAMP_MINUTES)
    calls = defaultdict(list)
    for call in instructions.in_full(instructions.standing(reach).exclude(group=None)):
        for ref in call.unit_refs:
            calls[ref].append(call)
    by_provider = defaultdict(list)
    for unit, span in due.items():
        minutes = np.arange(span.start, span.stop)
        watts = _power_w(cast.SITES[unit.name], minutes, calls[unit.ref])
        by_provider[unit.provider_id].append(UnitReadings(unit.ref, unit.minutes, minutes[:: unit.minutes], watts))
    for provider_id, readings in by_provider.items():
        store_readings(submissions=[Submission(readings)], by=desk_of(provider_id), now=now)

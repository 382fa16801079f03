"""The month that is measured, drawn from a seed.

Each unit has one award, paid under `ena-2024` or `elexon-2026` by turns, with two events of two hours on different
days. Each event lies in a four-hour availability window, for which the unit has a half-hourly baseline. Delivery is
noisy around the knee, so that every piece of the formula is used, and 1% of readings are missing. The nth provider has
1/n of the first's share, so the largest has nearly a quarter of everything.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY, Month, Span
from flexledger.core.series import GAP, Ints

MONTH = Month(2026, 1)
ASSETS, ZONES, PROVIDERS, UNITS = 310_000, 1_250, 40, 5_000
SCHEMES = ("ena-2024", "elexon-2026")
BY_THE_MINUTE = 5
"""One unit in this many."""
EVENTS_EACH, EVENT_MINUTES, WINDOW_MINUTES, HALF_HOUR = 2, 120, 240, 30
COVERS = ("windows", "days", "month")

_DAYS = (MONTH.end - MONTH.start) // MINUTES_PER_DAY


class Event(NamedTuple):
    window: Span
    span: Span
    baseline_w: Ints
    """For each half hour of the window."""
    metered_w: Ints
    """For each reading of the event."""


class Unit(NamedTuple):
    number: int
    minutes: int
    capacity_w: int
    idle_w: int
    availability_price_e4: int
    utilisation_price_e4: int
    events: list[Event]

    @property
    def ref(self) -> str:
        return f"U{self.number:06d}"

    @property
    def scheme(self) -> str:
        return SCHEMES[self.number % len(SCHEMES)]


def provider_ref(index: int) -> str:
    return f"P{index + 1:02d}"


def zone_ref(number: int) -> str:
    return f"HV{number % ZONES}"


def shares(total: int) -> Iterator[tuple[str, range]]:
    """Each provider, with the numbers of those that are its own."""
    weights = np.cumsum(1 / np.arange(1, PROVIDERS + 1))
    ends = np.rint(weights / weights[-1] * total).astype(int).tolist()
    for index, (first, last) in enumerate(zip([0, *ends], ends, strict=False)):
        yield provider_ref(index), range(first, last)


def _noisy(random: np.random.Generator, mean_w: Ints | int, spread_w: float, readings: int) -> Ints:
    watts = (mean_w + random.normal(0, spread_w, readings)).astype(np.int64)
    watts[random.random(readings) < 0.01] = GAP
    return watts


def unit(number: int, *, is_generator: bool = False) -> Unit:
    """It is drawn by itself, so that no process need hold the whole month. A generator's baseline is zero."""
    random = np.random.default_rng([1, number])
    minutes, capacity_w = HALF_HOUR if number % BY_THE_MINUTE else 1, int(random.integers(10_000, 2_000_000))
    events, lead, idle_w = [], (WINDOW_MINUTES - EVENT_MINUTES) // 2, 0 if is_generator else -2 * capacity_w
    for day in sorted(random.choice(_DAYS, EVENTS_EACH, replace=False).tolist()):
        opens = MONTH.start + day * MINUTES_PER_DAY + HALF_HOUR * int(random.integers(30, 36))
        baseline_w = (idle_w * random.normal(1, 0.05, WINDOW_MINUTES // HALF_HOUR)).astype(np.int64)
        expected_w = baseline_w.repeat(HALF_HOUR)[lead : lead + EVENT_MINUTES : minutes] + capacity_w * 9 // 10
        metered_w = _noisy(random, expected_w, 0.15 * capacity_w, len(expected_w))
        window, span = Span(opens, opens + WINDOW_MINUTES), Span(opens + lead, opens + lead + EVENT_MINUTES)
        events.append(Event(window, span, baseline_w, metered_w))
    prices_e4 = 100 * int(random.integers(100, 2_000)), 100 * int(random.integers(5_000, 60_000))
    return Unit(number, minutes, capacity_w, idle_w, *prices_e4, events)


class Size(NamedTuple):
    units: int
    is_calculated: bool = False
    """Whether each unit is made of generators, whose baselines the portal works out. If not, the book gives them."""

    def by_provider(self) -> Iterator[tuple[str, list[Unit]]]:
        for provider, numbers in shares(self.units):
            yield provider, [unit(number, is_generator=self.is_calculated) for number in numbers]


def readings(own: Unit, cover: str) -> tuple[Ints, Ints]:
    """The start and the watts of each reading that its meter sends."""
    days = [event.span.start // MINUTES_PER_DAY * MINUTES_PER_DAY for event in own.events]
    spans = {
        "windows": [event.window for event in own.events],
        "days": [Span(day, day + MINUTES_PER_DAY) for day in days],
        "month": [Span(MONTH.start, MONTH.end)],
    }[cover]
    starts = np.concatenate([np.arange(*span, own.minutes) for span in spans])
    watts = _noisy(np.random.default_rng([2, own.number]), own.idle_w, 0.15 * own.capacity_w, len(starts))
    for event in own.events:
        watts[slice(*starts.searchsorted(event.span))] = event.metered_w
    return starts[watts != GAP], watts[watts != GAP]

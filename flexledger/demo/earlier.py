"""The smaller demo of earlier releases: one month, from a book. A home that began as this goes on as this."""

import random
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from flexledger.core.calendar import LONDON, Month, format_instant, to_minute
from flexledger.core.power import format_mw
from flexledger.demo.logins import BY
from flexledger.eventlog import jobs
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.submission import Submission, UnitReadings
from flexledger.portal.book import import_book
from flexledger.settlement.operations.close import start_close

_PROVIDERS = {
    "demo-storage": "Example Storage Ltd",
    "demo-homes": "Example Smart Homes Ltd",
    "demo-industry": "Example Industrial Flex Ltd",
}


@dataclass(frozen=True)
class _Contract:
    name: str
    provider: str
    zone: str
    scheme: str
    units: int
    minutes: int
    baseline_w: int | None
    """Of each unit, as is `dispatched_w`."""
    dispatched_w: int
    price: str
    availability_price: str | None
    reliability: float
    called_every: int
    """In working days."""


_CONTRACTS = [
    _Contract("battery", "demo-storage", "HARBOUR", "elexon-2026", 1, 1, 0, 2_000_000, "310", "8.5", 0.99, 4),
    _Contract("chargers", "demo-homes", "HARBOUR", "ena-2024", 3, 30, -220_000, 150_000, "425", "12", 0.94, 3),
    _Contract("heat-pumps", "demo-homes", "MOOR", "peak-reduction", 2, 30, -180_000, 60_000, "95.5", None, 1.02, 1),
    _Contract("cold-store", "demo-industry", "MOOR", "elexon-2026", 1, 1, -900_000, 600_000, "280", "6", 0.92, 5),
    # It has no baseline, to show an award being held.
    _Contract("foundry", "demo-industry", "MOOR", "ena-2024", 1, 30, None, 400_000, "350", "5", 0.97, 9),
]


def _evenings(month: Month) -> list[int]:
    """16:00 on each weekday, by the London clock."""
    days = (date(month.year, month.number, 1) + timedelta(days=offset) for offset in range(31))
    return [
        to_minute(datetime.combine(d, time(16), LONDON)) for d in days if d.month == month.number and d.weekday() < 5
    ]


def _refs(contract: _Contract) -> list[str]:
    return [f"{contract.name}-{number}" for number in range(1, contract.units + 1)]


def _events(contract: _Contract, month: Month) -> list[tuple[int, int]]:
    return [(evening + 60, evening + 180) for evening in _evenings(month)[:: contract.called_every]]


def _interval(start: int, end: int, **more: str) -> dict[str, str]:
    return {"start": format_instant(start), "end": format_instant(end), **more}


def _award(contract: _Contract, month: Month) -> dict[str, Any]:
    mw, evenings = format_mw(contract.dispatched_w * contract.units), _evenings(month)
    award: dict[str, Any] = {
        "ref": f"{contract.name}-{month}",
        "units": _refs(contract),
        "scheme": contract.scheme,
        "events": [_interval(*event, dispatched_mw=mw, price=contract.price) for event in _events(contract, month)],
    }
    if price := contract.availability_price:
        award["availability"] = [_interval(at, at + 240, capacity_mw=mw, price=price) for at in evenings]
    if contract.name == "battery":
        award["unavailable"] = [_interval(evenings[1], evenings[1] + 95)]
    return award


def book(month: Month) -> dict[str, Any]:
    whole_month = {"start": format_instant(month.start), "minutes": month.end - month.start}
    return {
        "providers": [{"ref": ref, "name": name, "address": "1 Example Street"} for ref, name in _PROVIDERS.items()],
        "zones": [{"ref": "HARBOUR", "name": "Harbour primary"}, {"ref": "MOOR", "name": "Moor primary"}],
        "units": [
            {
                "ref": ref,
                "provider": c.provider,
                "zone": c.zone,
                "minutes": c.minutes,
                "baseline": [] if c.baseline_w is None else [{**whole_month, "mw": [format_mw(c.baseline_w)]}],
            }
            for c in _CONTRACTS
            for ref in _refs(c)
        ],
        "awards": [_award(contract, month) for contract in _CONTRACTS],
    }


def _readings(contract: _Contract, ref: str, month: Month) -> UnitReadings:
    noise = random.Random(f"{ref} {month}")
    starts = np.arange(month.start, month.end, contract.minutes)
    delivery = np.array([noise.gauss(0, 0.025) for _ in starts])
    events = _events(contract, month)
    for start, end in events:
        delivery[(start <= starts) & (starts < end)] += contract.reliability + noise.gauss(0, 0.02)
    watts = (contract.baseline_w or 0) + (delivery * contract.dispatched_w).astype(np.int64)
    was_sent = np.ones(len(starts), dtype=np.bool_)
    if ref in ("cold-store-1", "chargers-2"):
        was_sent &= ~((events[1][0] + 30 <= starts) & (starts < events[1][0] + 60))
    return UnitReadings(ref, contract.minutes, starts[was_sent], watts[was_sent])


def close_last_month(*, now: datetime) -> None:
    """Doing it again changes nothing."""
    month = Month.containing(now).plus(-1)
    import_book(document=book(month), by=BY, now=now)
    readings = Submission([_readings(contract, ref, month) for contract in _CONTRACTS for ref in _refs(contract)])
    store_readings(submissions=[readings], by=BY, now=now)
    jobs.wait_for(start_close(month=month, by=BY, now=now))

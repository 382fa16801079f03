"""Homes, their comings and goings, and their readings, all from a seed. Days are numbered from the first of 40."""

from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from flexledger.core.calendar import format_instant
from flexledger.core.series import Ints
from flexledger.rules.identifiers import mpan_check_digit

PROVIDER, SCHEME = "homes", "elexon-2026"
ASSETS, ASSETS_IN_A_UNIT, DAYS, HISTORY_DAYS = 20_000, 500, 40, 28
SILENT, REPLACED = 0.01, 0.01
LAST_DAYS = {"2025-11": date(2025, 11, 30), "2025-07": date(2025, 7, 31)}
"""Neither's 40 days have a bank holiday. In summer, each day's file falls in two of the UTC days that are stored."""

WINDOW, EVENT = range(32, 38), range(34, 36)
"""Half hours of the London clock. Every day has the window, and Tuesdays and Thursdays have the event."""
MW, AVAILABILITY_PRICE, UTILISATION_PRICE = "0.33", "10", "300"


class DomesticMonth:
    def __init__(self, name: str, assets: int) -> None:
        self.name, self.units = name, max(1, round(assets / ASSETS_IN_A_UNIT))
        self.assets, last = self.units * ASSETS_IN_A_UNIT, LAST_DAYS[name]
        self.dates = [last + timedelta(days=day - DAYS + 1) for day in range(DAYS + 2)]
        midnights = (datetime(d.year, d.month, d.day, tzinfo=ZoneInfo("Europe/London")) for d in self.dates)
        self.edges = [int(midnight.timestamp()) // 1_800 for midnight in midnights]
        """The half hour, since 1970, with which each day starts."""
        self.days = range(DAYS - last.day, DAYS)
        self.event_days = [day for day in self.days if self.dates[day].weekday() in (1, 3)]
        noise = np.random.default_rng(1)
        self._change_homes(noise)
        self._read_meters(noise)

    def _change_homes(self, noise: np.random.Generator) -> None:
        """A joiner takes a leaver's place. Places go to the units by turns, so no unit's homes are stored together."""
        self.places, self.homes, number = [np.arange(self.assets)] * 2, self.assets, round(self.assets * REPLACED)
        for _ in range(DAYS):
            self.places.append(today := self.places[-1].copy())
            today[np.sort(noise.choice(self.assets, number, replace=False))] = self.homes + np.arange(number)
            self.homes += number
        joins = np.concatenate([np.zeros(self.assets, dtype=np.int64), np.arange(2, DAYS + 2).repeat(number)])
        self.first_days = np.maximum(joins - 1 - HISTORY_DAYS, 0)
        self.capacities_w = noise.choice([3_600, 7_000, 11_000], self.homes)
        cores = (f"22{home:010d}" for home in range(self.homes))
        self.mpans = pl.Series([f"{core}{mpan_check_digit(core)}" for core in cores])

    def _read_meters(self, noise: np.random.Generator) -> None:
        self.import_wh, levels = list[Any](), noise.integers(100, 750, self.homes)[:, None]
        for day in range(DAYS):
            shares = noise.uniform(0.2, 1.8, (self.homes, self.edges[day + 1] - self.edges[day]))
            shares[:, EVENT] *= 0.3 if day in self.event_days else 1
            self.import_wh.append((levels * shares).astype(np.int16))
        self.reports = (noise.random((DAYS, self.homes)) >= SILENT) & (np.arange(DAYS)[:, None] >= self.first_days)

    def members(self, unit: int, day: int) -> Ints:
        return self.places[day][unit :: self.units]

    def at(self, day: int, *, minutes: int) -> datetime:
        return datetime.fromtimestamp(self.edges[day] * 1_800 + minutes * 60, ZoneInfo("UTC"))

    def asset(self, home: int) -> dict[str, Any]:
        facts = {"postcode": "EX1 1AA", "technology": "ev-charger", "scale": "domestic", "metering": "asset"}
        capacity_kw = f"{self.capacities_w[home] / 1_000:.1f}"
        return {"ref": f"home-{home}", "meter_points": [self.mpans[home]], "capacity_kw": capacity_kw, **facts}

    def _period(self, day: int, half_hours: range, **fields: str) -> dict[str, str]:
        start, end = (format_instant((self.edges[day] + each) * 30) for each in (half_hours.start, half_hours.stop))
        return {"start": start, "end": end, **fields}

    def book(self) -> dict[str, Any]:
        terms = {
            "scheme": SCHEME,
            "availability": [self._period(day, WINDOW, capacity_mw=MW, price=AVAILABILITY_PRICE) for day in self.days],
            "events": [self._period(day, EVENT, dispatched_mw=MW, price=UTILISATION_PRICE) for day in self.event_days],
        }
        facts = {"provider": PROVIDER, "zone": "Z", "minutes": 30}
        return {
            "providers": [{"ref": PROVIDER, "name": PROVIDER, "contracted": "2025-01-01"}],
            "units": [
                {"ref": f"U{unit}", **facts, "assets": list(map(self.asset, self.members(unit, 0).tolist()))}
                for unit in range(self.units)
            ],
            "awards": [{"ref": f"A{unit}", "units": [f"U{unit}"], **terms} for unit in range(self.units)],
        }

    def changes(self, day: int) -> tuple[list[dict[str, Any]], list[dict[str, str]]]:
        """The assets that join as the day starts, and the rows that swap them for the leavers."""
        places = np.flatnonzero(self.places[day] != self.places[day - 1]).tolist()
        rows = [
            {"asset": f"home-{homes[place]}", "action": action, "unit": f"U{place % self.units}"}
            for action, homes in (("leave", self.places[day - 1]), ("join", self.places[day]))
            for place in places
        ]
        return [self.asset(int(self.places[day][place])) for place in places], rows

    def write_files(self, day: int, folder: Path) -> list[Path]:
        """Those of the next morning: the history of the homes that join that midnight, and the day of all others."""
        joiners = np.setdiff1d(self.places[day + 2], self.places[day + 1])
        history = self._write(folder / "history.csv", joiners, range(max(0, day + 1 - HISTORY_DAYS), day + 1))
        return [history, self._write(folder / "day.csv", np.union1d(*self.places[day : day + 2]), range(day, day + 1))]

    def _write(self, path: Path, homes: Ints, days: range) -> Path:
        wh = np.hstack([self.import_wh[day][homes] for day in days])
        is_sent = self.reports[days][:, homes].T.repeat(np.diff(self.edges)[days], axis=1)
        rows, half_hours = is_sent.nonzero()
        stamps = pl.Series([format_instant(each * 30) for each in range(self.edges[days.start], self.edges[days.stop])])
        columns = {"mpan": self.mpans.gather(homes[rows]), "start": stamps.gather(half_hours)}
        pl.DataFrame(columns | {"kwh": wh[is_sent] / 1_000}).write_csv(path, float_precision=3)
        return path

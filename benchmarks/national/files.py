"""Writing the month as the files that an operator would import. Each function gives the commands that do so."""

import json
import random
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.assets import HEADER, postcodes
from benchmarks.national import month
from flexledger.core.calendar import Span, format_instant
from flexledger.core.lists import chunks
from flexledger.core.money import format_price
from flexledger.core.power import format_mw
from flexledger.core.tables.sheets import write_csv
from flexledger.rules.identifiers import mpan_check_digit

Commands = list[list[str]]

MOST_READINGS_IN_A_FILE = 2_000_000


def _period(span: Span, **fields: str) -> dict[str, str]:
    return {"start": format_instant(span.start), "end": format_instant(span.end), **fields}


def _unit(provider: str, unit: month.Unit) -> dict[str, Any]:
    baseline = [
        {
            "start": format_instant(event.window.start),
            "minutes": month.HALF_HOUR,
            "mw": [format_mw(watts) for watts in event.baseline_w.tolist()],
        }
        for event in unit.events
    ]
    zone = month.zone_ref(unit.number)
    return {"ref": unit.ref, "provider": provider, "zone": zone, "minutes": unit.minutes, "baseline": baseline}


def _award(unit: month.Unit) -> dict[str, Any]:
    mw, prices = format_mw(unit.capacity_w), (unit.availability_price_e4, unit.utilisation_price_e4)
    for_waiting, for_delivery = map(format_price, prices)
    return {
        "ref": f"A{unit.ref}",
        "units": [unit.ref],
        "scheme": unit.scheme,
        "availability": [_period(event.window, capacity_mw=mw, price=for_waiting) for event in unit.events],
        "events": [_period(event.span, dispatched_mw=mw, price=for_delivery) for event in unit.events],
    }


def write_network(folder: Path) -> Commands:
    """The providers and zones, which are the same at every size."""
    providers = [{"ref": ref, "name": ref} for ref in map(month.provider_ref, range(month.PROVIDERS))]
    zones = [{"ref": ref} for ref in map(month.zone_ref, range(month.ZONES))]
    (path := folder / "network.json").write_text(json.dumps({"providers": providers, "zones": zones}))
    return [["import_book", str(path)]]


def write_book(folder: Path, size: month.Size) -> Commands:
    owned = [(provider, unit) for provider, units in size.by_provider() for unit in units]
    left_out: dict[str, Any] = {"baseline": []} if size.is_calculated else {}
    book = {"units": [_unit(*each) | left_out for each in owned], "awards": [_award(unit) for _, unit in owned]}
    (path := folder / "book.json").write_text(json.dumps(book))
    return [["import_book", str(path)]]


def _write_meter_file(path: Path, units: list[month.Unit], cover: str) -> None:
    """Meters give power by the minute and energy by the half hour."""
    starts, watts = zip(*(month.readings(unit, cover) for unit in units), strict=True)
    heading, each = ("kw", 1_000) if units[0].minutes == 1 else ("kwh", 2_000)
    columns = {
        "unit": pl.Series([unit.ref for unit in units]).gather(np.arange(len(units)).repeat(list(map(len, starts)))),
        "start": pl.Series(np.concatenate(starts) * 60_000).cast(pl.Datetime("ms")),
        heading: np.concatenate(watts) / each,
    }
    places = 3 if heading == "kw" else 4
    pl.DataFrame(columns).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:00Z", float_precision=places)


def write_readings(folder: Path, size: month.Size, cover: str) -> Commands:
    """Each provider sends its minutes and its half hours apart, in as few files as will hold them."""
    commands: Commands = []
    for provider, own in size.by_provider():
        for minutes in sorted({unit.minutes for unit in own}):
            alike = [unit for unit in own if unit.minutes == minutes]
            for some in chunks(alike, MOST_READINGS_IN_A_FILE // len(month.readings(alike[0], cover)[0])):
                _write_meter_file(path := folder / f"readings-{len(commands)}.csv", some, cover)
                commands.append(["import_readings", str(path), "--provider", provider])
    return commands


def write_assets(folder: Path, assets: int, size: month.Size) -> Commands:
    """A provider's assets lie in its units' zones, by turns."""
    codes, noise = postcodes(), random.Random(1)
    zoned = ((code, month.zone_ref(index), "") for index, code in enumerate(codes))
    path = folder / "postcodes.csv"
    path.write_bytes(b"".join(write_csv(("Postcode", "HV CMZ Code", "LV CMZ Code"), zoned)))
    commands = [["import_postcodes", str(path)]]
    technologies = ["solar"] if size.is_calculated else ["ev-charger", "heat-pump", "battery"]
    for (provider, numbers), (_, units) in zip(month.shares(assets), month.shares(size.units), strict=True):
        rows = (
            (
                f"home-{number}",
                f"{noise.randint(1, 200)} Example Street",
                codes[unit % month.ZONES + month.ZONES * noise.randrange(len(codes) // month.ZONES)],
                f"{(core := f'22{number:010d}')}{mpan_check_digit(core)}",
                noise.choice(technologies),
                "domestic",
                "asset",
                f"{noise.uniform(2, 22):.1f}",
            )
            for number, unit in zip(numbers, cycle(units or [0]))
        )
        (path := folder / f"assets-{provider}.csv").write_bytes(b"".join(write_csv(HEADER, rows)))
        commands.append(["import_assets", provider, str(path)])
    return commands

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from flexledger.core.text import count
from flexledger.metering.management.options import ReadingsCommand
from flexledger.metering.submission import UnitReadings

_ROWS_AT_ONCE = 200_000


class Command(ReadingsCommand):
    help = "Show how meter files would be read, as unit,start,minutes,watts with export positive. Stores nothing."
    needs_database = False

    def handle(self, **options: Any) -> None:
        by_unit: dict[str, list[UnitReadings]] = defaultdict(list)
        for found in self.read_files(options):
            self.warn(
                f"{found.source}: {count(found.readings, 'reading')}, {found.repeats:,} repeated, "
                f"{count(found.gaps, 'gap')}, {found.bad_rows:,} skipped"
            )
            for readings in found.units:
                by_unit[readings.ref].append(readings)
        self.stdout.write("unit,start,minutes,watts")
        for ref, parts in sorted(by_unit.items()):
            self._write(ref, parts)

    def _write(self, ref: str, parts: list[UnitReadings]) -> None:
        frame = pl.DataFrame(
            {
                "start": np.concatenate([part.starts for part in parts]),
                "minutes": np.repeat([part.minutes for part in parts], [len(part.starts) for part in parts]),
                "watts": np.concatenate([part.watts for part in parts]),
            }
        )
        if len(parts) > 1:
            values = len(frame.unique())
            frame = frame.unique("start", keep="last").sort("start")
            if values > len(frame):
                self.warn(f"unit {ref}: later files correct {count(values - len(frame), 'reading')} of earlier ones")
        start = (pl.col("start") * 60_000).cast(pl.Datetime("ms")).dt.strftime("%Y-%m-%dT%H:%M:00Z")
        for rows in frame.select(pl.lit(ref).alias("unit"), start, "minutes", "watts").iter_slices(_ROWS_AT_ONCE):
            self.stdout.write(rows.write_csv(include_header=False), ending="")

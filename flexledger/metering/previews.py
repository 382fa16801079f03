"""What a meter file holds for each meter, small enough to keep and to draw before the file is stored."""

from collections.abc import Sequence

import msgspec
import numpy as np

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.numbers import round_half_away
from flexledger.core.series import Run
from flexledger.metering.submission import UnitReadings

MOST_METERS, MOST_GAPS, MOST_POINTS = 3, 10, 400
_STEPS = (1, 5, 30, 60, 180, *(days * MINUTES_PER_DAY for days in (1, 7, 28, 364)))


class MeterPreview(msgspec.Struct):
    meter: str
    minutes: int
    start: int
    end: int
    readings: int
    import_watt_minutes: int
    export_watt_minutes: int
    gaps: list[tuple[int, int]]
    """The first few stretches, between its first reading and its last, that have none."""
    step: int
    watts: list[int | None]
    """The mean of its readings in each `step` of minutes from its start."""

    @property
    def missing(self) -> int:
        return (self.end - self.start) // self.minutes - self.readings

    def as_run(self) -> Run:
        return Run.of(self.start, self.step, self.watts)


def _preview(meter: UnitReadings) -> MeterPreview:
    starts, watts, minutes = meter.starts, meter.watts, meter.minutes
    start, end = int(starts[0]), int(starts[-1]) + minutes
    step = next(step for step in _STEPS if step >= minutes and end - start <= step * MOST_POINTS)
    edges = np.searchsorted(starts, np.arange(start, end + step, step))
    totals = np.diff(np.concatenate(([0], watts.cumsum()))[edges]).tolist()
    means = zip(totals, np.diff(edges).tolist(), strict=True)
    before_gaps = np.flatnonzero(np.diff(starts) > minutes)[:MOST_GAPS].tolist()
    return MeterPreview(
        meter=meter.ref,
        minutes=minutes,
        start=start,
        end=end,
        readings=len(starts),
        import_watt_minutes=-int(watts[watts < 0].sum()) * minutes,
        export_watt_minutes=int(watts[watts > 0].sum()) * minutes,
        gaps=[(int(starts[index]) + minutes, int(starts[index + 1])) for index in before_gaps],
        step=step,
        watts=[round_half_away(total, number) if number else None for total, number in means],
    )


class Preview(msgspec.Struct):
    meters: int = 0
    first: list[MeterPreview] = []

    @classmethod
    def of(cls, meters: Sequence[UnitReadings]) -> "Preview":
        return cls(len(meters), [_preview(meter) for meter in meters[:MOST_METERS]])

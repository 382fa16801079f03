"""The chart of an event, as shapes that the admin's page and the PDF both draw.

Lines differ by weight and dash, so they need no colour. Coordinates are in points.
"""

from collections.abc import Iterator

import numpy as np

from flexledger.core.calendar import LONDON, MINUTES_PER_DAY, from_minute
from flexledger.core.numbers import format_scaled
from flexledger.core.power import WATTS_PER_MW
from flexledger.core.series import GAP, Ints, Run
from flexledger.output.charts import AXIS, GRID, Chart, Label, Pen, round_step
from flexledger.rules.payments.performance import Trace

WIDTH, HEIGHT = 492, 236
FONT_SIZE = 8
_LEFT, _RIGHT, _TOP, _BOTTOM = 46, WIDTH - 16, 36, HEIGHT - 32
_TIME_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, *(days * MINUTES_PER_DAY for days in (1, 2, 4, 7)))

BASELINE, TARGET = Pen("#000000", 1, (4, 3)), Pen("#b0b0b0", 4, role="muted")
METERED = Pen("#000000", 1.3, role="main")


def _power_ticks(values: Ints) -> range:
    """Round numbers of watts that leave every line clear of the frame."""
    low, high = (int(values.min()), int(values.max())) if len(values) else (0, 0)
    spread = high - low or max(abs(high), 1_000)
    step = round_step(spread)
    margin = spread // 40
    return range((low - margin - 1) // step * step, ((high + margin) // step + 1) * step + 1, step)


def _time_ticks(start: int, end: int) -> Iterator[tuple[int, str]]:
    step = next(step for step in _TIME_STEPS if end - start <= 8 * step)
    has_clock_change = len({from_minute(edge).astimezone(LONDON).utcoffset() for edge in (start, end)}) > 1
    form = "%H:%M %Z" if has_clock_change else "%H:%M"
    for minute in range(start + -start % min(step, 60), end + 1, min(step, 60)):
        clock = from_minute(minute).astimezone(LONDON)
        on_clock = clock.toordinal() * MINUTES_PER_DAY + clock.hour * 60 + clock.minute
        if on_clock % step == 0:
            is_day = on_clock % MINUTES_PER_DAY == 0 and end - start > MINUTES_PER_DAY // 2
            yield minute, f"{clock.day} {clock:%b}" if is_day else format(clock, form)


def _stretches(is_in: np.ndarray) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(is_in, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def _legend(chart: Chart, trace: Trace, lines: list[tuple[str, Pen, Ints]]) -> None:
    x = float(_LEFT)
    for name, pen, watts in lines:
        chart.line(pen, (x, 8), (x + 22, 8))
        chart.labels.append(Label(text := name if (watts != GAP).any() else f"{name} (none)", x + 27, 11))
        x += 42 + 4.2 * len(text)
    if trace.is_missing.any():
        chart.hatch(x, x + 22, 3, 13)
        chart.labels.append(Label("No reading", x + 27, 11))


def chart_of(trace: Trace) -> Chart:
    """Each value is flat over its minute, and a line stops wherever it has none."""
    chart, minutes = Chart(), len(trace.metered_w)
    lines = [
        ("Target", TARGET, trace.target_w),
        ("Baseline", BASELINE, trace.baseline_w),
        ("Metered", METERED, trace.metered_w),
    ]
    values = np.concatenate([watts[watts != GAP] for _, _, watts in lines])
    ticks = _power_ticks(values)
    unit, places = ("MW", 6) if max(-ticks[0], ticks[-1]) >= WATTS_PER_MW else ("kW", 3)

    def x(offset: int) -> float:
        return _LEFT + (_RIGHT - _LEFT) * offset / minutes

    def y(watts: int) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * (watts - ticks[0]) / (ticks[-1] - ticks[0])

    for watts in ticks if len(values) else ():
        chart.line(GRID, (_LEFT, y(watts)), (_RIGHT, y(watts)))
        text = format_scaled(watts, places=places).replace("-", "−")
        chart.labels.append(Label(text, _LEFT - 5, y(watts) + 3, "end"))
    for minute, text in _time_ticks(trace.start, trace.start + minutes):
        chart.line(AXIS, (x(minute - trace.start), _BOTTOM), (x(minute - trace.start), _BOTTOM + 3))
        chart.labels.append(Label(text, x(minute - trace.start), _BOTTOM + 13, "middle"))
    for first, last in _stretches(trace.is_missing):
        chart.hatch(x(first), x(last), _TOP, _BOTTOM)
    chart.line(AXIS, (_LEFT, _TOP), (_LEFT, _BOTTOM), (_RIGHT, _BOTTOM))

    for _, pen, series in lines:
        for run in Run(0, 1, series).without_gaps():
            edges = [0, *(np.flatnonzero(np.diff(run.watts)) + 1).tolist(), len(run.watts)]
            steps = zip(edges, edges[1:], run.watts[edges[:-1]].tolist(), strict=False)
            chart.line(pen, *((x(run.start + edge), y(watts)) for *ends, watts in steps for edge in ends))

    _legend(chart, trace, lines)
    chart.labels.append(Label(f"Power, {unit} (export is positive, import negative)", _LEFT, _TOP - 7))
    chart.labels.append(Label("London time", (_LEFT + _RIGHT) / 2, HEIGHT - 5, "middle"))
    return chart

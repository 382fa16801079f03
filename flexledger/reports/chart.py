"""Charts of power over time, such as an event's, as shapes that pages and the PDF both draw.

Lines differ by weight and dash, so they need no colour. Coordinates are in points.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from flexledger.core.calendar import LONDON, MINUTES_PER_DAY, from_minute
from flexledger.core.numbers import format_scaled
from flexledger.core.power import WATTS_PER_MW
from flexledger.core.series import GAP, Ints, Run
from flexledger.output.charts import AXIS, GRID, Chart, Label, Pen, round_step
from flexledger.rules.payments.performance import Trace

WIDTH, HEIGHT = 492, 236
FONT_SIZE = 8
_LEFT, _TOP, _BOTTOM = 46, 36, HEIGHT - 32
_DAY_STEPS = (1, 2, 4, 7, 14, 28, 91, 182, 364, 1_820, 18_200)
_TIME_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, *(days * MINUTES_PER_DAY for days in _DAY_STEPS))

Line = tuple[str, Pen, Ints]

BASELINE, TARGET = Pen("#000000", 1, (4, 3)), Pen("#b0b0b0", 4, role="muted")
METERED = Pen("#000000", 1.3, role="main")


def _power_ticks(values: Ints) -> range:
    """Round numbers of watts that leave every line clear of the frame."""
    low, high = (int(values.min()), int(values.max())) if len(values) else (0, 0)
    spread = high - low or max(abs(high), 1_000)
    step = round_step(spread)
    margin = spread // 40
    return range((low - margin - 1) // step * step, ((high + margin) // step + 1) * step + 1, step)


def _time_ticks(start: int, end: int, most: int) -> Iterator[tuple[int, str]]:
    step = next(step for step in _TIME_STEPS if end - start <= most * step)
    if step > 7 * MINUTES_PER_DAY:
        for minute in range(start, end + 1, step):
            clock = from_minute(minute).astimezone(LONDON)
            yield minute, f"{clock.day} {clock:%b}" if step < 91 * MINUTES_PER_DAY else f"{clock:%b %Y}"
        return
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


def _legend(chart: Chart, lines: Sequence[Line], is_missing: np.ndarray, x: float) -> None:
    for name, pen, watts in lines:
        chart.line(pen, (x, 8), (x + 22, 8))
        chart.labels.append(Label(text := name if (watts != GAP).any() else f"{name} (none)", x + 27, 11))
        x += 42 + 4.2 * len(text)
    if is_missing.any():
        chart.hatch(x, x + 22, 3, 13)
        chart.labels.append(Label("No reading", x + 27, 11))


def chart_of(trace: Trace, *, due_minutes: int | None = None, **look: int) -> Chart:
    """While an event runs, only its first `due_minutes` can lack a reading."""
    lines = [
        ("Target", TARGET, trace.target_w),
        ("Baseline", BASELINE, trace.baseline_w),
        ("Metered", METERED, trace.metered_w),
    ]
    is_missing = trace.is_missing
    if due_minutes is not None:
        is_missing[due_minutes:] = False
    return power_chart(trace.start, lines, is_missing, **look)


def power_chart(
    start: int,
    lines: Sequence[Line],
    is_missing: np.ndarray,
    *,
    step: int = 1,
    width: int = WIDTH,
    mw_from_w: int = WATTS_PER_MW,
) -> Chart:
    """Each value is flat over its `step` of minutes, and a line stops wherever it has none."""
    chart, minutes, right = Chart(), len(is_missing) * step, width - 16
    values = np.concatenate([watts[watts != GAP] for _, _, watts in lines])
    ticks = _power_ticks(values)
    unit, places = ("MW", 6) if max(-ticks[0], ticks[-1]) >= mw_from_w else ("kW", 3)

    def x(offset: int) -> float:
        return _LEFT + (right - _LEFT) * offset / minutes

    def y(watts: int) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * (watts - ticks[0]) / (ticks[-1] - ticks[0])

    for watts in ticks if len(values) else ():
        chart.line(GRID, (_LEFT, y(watts)), (right, y(watts)))
        text = format_scaled(watts, places=places).replace("-", "−")
        chart.labels.append(Label(text, _LEFT - 5, y(watts) + 3, "end"))
    for minute, text in _time_ticks(start, start + minutes, width // 55):
        chart.line(AXIS, (x(minute - start), _BOTTOM), (x(minute - start), _BOTTOM + 3))
        chart.labels.append(Label(text, x(minute - start), _BOTTOM + 13, "middle"))
    for first, last in _stretches(is_missing):
        chart.hatch(x(first * step), x(last * step), _TOP, _BOTTOM)
    chart.line(AXIS, (_LEFT, _TOP), (_LEFT, _BOTTOM), (right, _BOTTOM))

    for _, pen, series in lines:
        for run in Run(0, step, series).without_gaps():
            edges = [0, *(np.flatnonzero(np.diff(run.watts)) + 1).tolist(), len(run.watts)]
            steps = zip(edges, edges[1:], run.watts[edges[:-1]].tolist(), strict=False)
            chart.line(pen, *((x(run.start + edge * step), y(watts)) for *ends, watts in steps for edge in ends))

    _legend(chart, lines, is_missing, float(_LEFT if width >= WIDTH else 0))
    chart.labels.append(Label(f"Power, {unit} (export is positive, import negative)", _LEFT, _TOP - 7))
    chart.labels.append(Label("London time", (_LEFT + right) / 2, HEIGHT - 5, "middle"))
    return chart

"""Charts, made on the server. Coordinates are from the top left, and floats here only place ink."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from math import ceil
from typing import Literal, NamedTuple

from django.utils.html import format_html, format_html_join
from django.utils.safestring import SafeString

Point = tuple[float, float]
Role = Literal["ink", "axis", "grid", "main", "second", "muted", "loss", "hover"]
"""On a page, the style sheet gives each role its colour in light and in dark."""

_HATCH_SPACING = 7


class Pen(NamedTuple):
    colour: str = "#000000"
    """On paper."""
    width: float = 1
    dashes: tuple[int, ...] = ()
    role: Role = "ink"


GRID, AXIS = Pen("#e2e2e2", 0.5, role="grid"), Pen("#555555", 0.6, role="axis")
_HATCH = Pen("#9a9a9a", 0.4, role="axis")


class Stroke(NamedTuple):
    pen: Pen
    points: list[Point]


class Area(NamedTuple):
    role: Role
    points: list[Point]
    title: str = ""


class Label(NamedTuple):
    text: str
    x: float
    y: float
    anchor: Literal["start", "middle", "end"] = "start"


@dataclass
class Chart:
    strokes: list[Stroke] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    areas: list[Area] = field(default_factory=list)

    def line(self, pen: Pen, *points: Point) -> None:
        self.strokes.append(Stroke(pen, [(round(x, 2), round(y, 2)) for x, y in points]))

    def box(self, role: Role, left: float, right: float, top: float, bottom: float, title: str = "") -> None:
        self.areas.append(Area(role, [(left, top), (right, top), (right, bottom), (left, bottom)], title))

    def hatch(self, left: float, right: float, top: float, bottom: float) -> None:
        self.line(_HATCH, (left, top), (right, top), (right, bottom), (left, bottom), (left, top))
        for offset in range(_HATCH_SPACING, int(right - left + bottom - top), _HATCH_SPACING):
            low, high = min(offset, bottom - top), min(offset, right - left)
            self.line(_HATCH, (left + offset - low, top + low), (left + high, top + offset - high))


def round_step(spread: float) -> int:
    """The least of 1, 2, 5, 10, 20 and so on that covers the spread in five steps."""
    steps = (digit * 10**power for power in count() for digit in (1, 2, 5))
    return int(next(step for step in steps if spread <= 5 * step))


def _points(points: list[Point]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _lines(strokes: Iterable[Stroke]) -> SafeString:
    return format_html_join(
        "",
        '<polyline class="fl-as-{}" stroke-width="{}" stroke-dasharray="{}" points="{}"/>',
        ((pen.role, pen.width, " ".join(map(str, pen.dashes)) or "none", _points(at)) for pen, at in strokes),
    )


def svg(
    chart: Chart, description: str, *, width: int, height: int, font_size: int = 12, is_parted: bool = False
) -> SafeString:
    """The description is all that a screen reader gets, so the page must also give the figures in a table.

    `is_parted` leaves a gap between areas that touch.
    """
    areas = format_html_join(
        "",
        '<polygon class="fl-as-{}" points="{}">{}</polygon>',
        ((a.role, _points(a.points), a.title and format_html("<title>{}</title>", a.title)) for a in chart.areas),
    )
    grid = _lines(stroke for stroke in chart.strokes if stroke.pen.role == "grid")
    strokes = _lines(stroke for stroke in chart.strokes if stroke.pen.role != "grid")
    labels = format_html_join(
        "",
        '<text x="{}" y="{}" text-anchor="{}">{}</text>',
        ((f"{x:.1f}", f"{y:.1f}", anchor, text) for text, x, y, anchor in chart.labels),
    )
    frame = '<svg class="{}" viewBox="0 0 {} {}" font-size="{}" role="img" aria-label="{}">{}{}{}{}</svg>'
    style = "fl-chart fl-parted" if is_parted else "fl-chart"
    return format_html(frame, style, width, height, font_size, description, grid, areas, strokes, labels)


_WIDTH, _HEIGHT, _LETTER_WIDTH = 1000, 290, 6.6


def ticks_to(most: float) -> range:
    """Round whole numbers from zero to past the most."""
    step = round_step(most)
    return range(0, (int(most) // step + 1) * step + 1, step)


class Plot(Chart):
    """A chart for a page, with a scale that rises from zero and a legend."""

    left, right, top, bottom = 76, _WIDTH - 24, 40, _HEIGHT - 44

    def __init__(self, *, most: float, write: Callable[[int], str], up: str, across: str) -> None:
        super().__init__()
        self._ticks = ticks_to(most)
        for value in self._ticks:
            self.line(GRID if value else AXIS, (self.left, self.y(value)), (self.right, self.y(value)))
            self.labels.append(Label(write(value), self.left - 8, self.y(value) + 4, "end"))
        self.labels += [Label(up, self.left, 16), Label(across, self.x(0.5), _HEIGHT - 6, "middle")]

    def x(self, share: float) -> float:
        return self.left + (self.right - self.left) * share

    def y(self, value: float) -> float:
        return self.bottom - (self.bottom - self.top) * value / self._ticks[-1]

    def mark(self, share: float, text: str) -> None:
        self.labels.append(Label(text, self.x(share), self.bottom + 18, "middle"))

    def legend(self, *entries: tuple[str, Pen | Role]) -> None:
        x = self.right - sum(40 + _LETTER_WIDTH * len(name) for name, _ in entries)
        for name, sample in entries:
            if isinstance(sample, Pen):
                self.line(sample, (x + 14, 12), (x + 32, 12))
            else:
                self.box(sample, x + 20, x + 32, 6, 18)
            self.labels.append(Label(name, x + 38, 16))
            x += 40 + _LETTER_WIDTH * len(name)

    def as_svg(self, description: str, *, is_parted: bool = False) -> SafeString:
        return svg(self, description, width=_WIDTH, height=_HEIGHT, is_parted=is_parted)


_WIDEST, _NAME_LETTER_WIDTH, _LONGEST_NAME = 96, 7, 28


class Part(NamedTuple):
    role: Role
    size: int
    title: str = ""


class Bar(NamedTuple):
    name: str
    parts: Sequence[Part]
    levels: Sequence[tuple[Pen, int]] = ()


def bar_chart(
    bars: Sequence[Bar],
    description: str,
    *,
    legend: Mapping[str, Pen | Role],
    write: Callable[[int], str],
    up: str,
    across: str = "",
) -> SafeString:
    """Stacked, with levels drawn across. A part below zero is not drawn, nor are names that would collide."""
    tops = [sum(max(part.size, 0) for part in bar.parts) for bar in bars]
    most = max([*tops, *(level for bar in bars for _, level in bar.levels)])
    plot = Plot(most=most, write=write, up=up, across=across)
    room = (plot.right - plot.left) / len(bars)
    half = min(room * 0.38, _WIDEST / 2)
    names = [bar.name if len(bar.name) <= _LONGEST_NAME else f"{bar.name[: _LONGEST_NAME - 1]}…" for bar in bars]
    named_every = ceil((max(map(len, names)) * _NAME_LETTER_WIDTH + 16) / room)
    for index, bar in enumerate(bars):
        share, total = (index + 0.5) / len(bars), 0
        middle = plot.x(share)
        for role, size, title in bar.parts:
            if size > 0:
                plot.box(role, middle - half, middle + half, plot.y(total + size), plot.y(total), title)
                total += size
        for pen, level in bar.levels:
            plot.line(pen, (middle - half * 1.3, plot.y(level)), (middle + half * 1.3, plot.y(level)))
        if index % named_every == 0:
            plot.mark(share, names[index])
    plot.legend(*legend.items())
    return plot.as_svg(description, is_parted=half > 4)

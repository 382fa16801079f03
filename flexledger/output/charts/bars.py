"""Stacked bars, with levels drawn across them."""

from collections.abc import Callable, Mapping, Sequence
from math import ceil
from typing import NamedTuple

from django.utils.safestring import SafeString

from flexledger.output.charts.plot import Plot
from flexledger.output.charts.shapes import Pen, Role

_WIDEST, _LETTER_WIDTH, _LONGEST_NAME = 96, 7, 28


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
    """A part below zero is not drawn. Where the names would collide, only some are written."""
    tops = [sum(max(part.size, 0) for part in bar.parts) for bar in bars]
    most = max([*tops, *(level for bar in bars for _, level in bar.levels)])
    plot = Plot(most=most, write=write, up=up, across=across)
    room = (plot.right - plot.left) / len(bars)
    half = min(room * 0.38, _WIDEST / 2)
    names = [bar.name if len(bar.name) <= _LONGEST_NAME else f"{bar.name[: _LONGEST_NAME - 1]}…" for bar in bars]
    named_every = ceil((max(map(len, names)) * _LETTER_WIDTH + 16) / room)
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

"""What a chart is made of. Coordinates are from the top left."""

from dataclasses import dataclass, field
from itertools import count
from typing import Literal, NamedTuple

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

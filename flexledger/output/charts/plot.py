"""A chart for a page, with a scale that rises from zero and a legend."""

from collections.abc import Callable

from django.utils.safestring import SafeString

from flexledger.output.charts.shapes import AXIS, GRID, Chart, Label, Pen, Role, round_step
from flexledger.output.charts.svg import svg

_WIDTH, _HEIGHT, _LETTER_WIDTH = 1000, 290, 6.6


def ticks_to(most: float) -> range:
    """Round whole numbers from zero to past the most."""
    step = round_step(most)
    return range(0, (int(most) // step + 1) * step + 1, step)


class Plot(Chart):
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

"""Charts, made on the server. Floats here only place ink."""

from flexledger.output.charts.bars import Bar, Part, bar_chart
from flexledger.output.charts.plot import Plot, ticks_to
from flexledger.output.charts.shapes import Area, Chart, Label, Pen, Stroke, round_step
from flexledger.output.charts.svg import svg

__all__ = [
    "Area",
    "Bar",
    "Chart",
    "Label",
    "Part",
    "Pen",
    "Plot",
    "Stroke",
    "bar_chart",
    "round_step",
    "svg",
    "ticks_to",
]

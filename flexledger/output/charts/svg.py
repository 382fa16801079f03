from collections.abc import Iterable

from django.utils.html import format_html, format_html_join
from django.utils.safestring import SafeString

from flexledger.output.charts.shapes import Chart, Point, Stroke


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
    return format_html(
        frame,
        "fl-chart fl-parted" if is_parted else "fl-chart",
        width,
        height,
        font_size,
        description,
        grid,
        areas,
        strokes,
        labels,
    )

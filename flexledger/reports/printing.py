"""A report as a PDF."""

from collections.abc import Sequence

from reportlab.graphics.shapes import Drawing, PolyLine, String
from reportlab.lib.colors import HexColor
from reportlab.platypus import Flowable

from flexledger.output import pdf
from flexledger.output.charts import Chart
from flexledger.registry import queries as registry
from flexledger.reports import chart, wording
from flexledger.reports.queries import Report

_COLUMN = pdf.WIDTH / 2 - 6


def _drawing(shapes: Chart) -> Drawing:
    pdf.load_fonts()
    drawing = Drawing(chart.WIDTH, chart.HEIGHT, initialFontName=pdf.FONT)
    for pen, points in shapes.strokes:
        flat = [value for x, y in points for value in (x, chart.HEIGHT - y)]
        dashes = list(pen.dashes)
        drawing.add(PolyLine(flat, strokeColor=HexColor(pen.colour), strokeWidth=pen.width, strokeDashArray=dashes))
    for text, x, y, anchor in shapes.labels:
        drawing.add(String(x, chart.HEIGHT - y, text, fontName=pdf.FONT, fontSize=chart.FONT_SIZE, textAnchor=anchor))
    return drawing


def _facts(pairs: Sequence[wording.Pair]) -> list[Flowable]:
    return [pdf.table([], pairs, shares=[1, 2.2], left=2, width=_COLUMN)]


def _figures(title: str, pairs: Sequence[wording.Pair]) -> list[Flowable]:
    return [pdf.table([title, ""], pairs, shares=[2.6, 1], totals=1, width=_COLUMN)]


def as_pdf(report: Report) -> bytes:
    operator = registry.parameters().legal_name
    story = [
        *([pdf.text(operator, bold=True, grey=True)] if operator else []),
        pdf.text(wording.TITLE, size=17, bold=True),
        pdf.space(1),
        pdf.text(wording.standing(report), grey=True),
        pdf.space(3),
        pdf.columns(_facts(wording.parties(report)), _facts(wording.event(report))),
        pdf.space(4),
        _drawing(chart.chart_of(report.trace)),
        pdf.space(2),
        pdf.columns(_figures("Performance", wording.delivery(report)), _figures("Earnings", wording.earnings(report))),
        pdf.space(3),
        pdf.text("Why", size=11, bold=True),
    ]
    for paragraph in wording.explanation(report):
        story += [pdf.space(1.2), pdf.text(paragraph)]
    ref = report.row.instruction.ref
    footer = f"{ref}, version {report.row.version}. {wording.positions(report)}."
    return pdf.build(story, title=f"{wording.TITLE}: {ref}", author=operator, footer=footer)


def filename(report: Report) -> str:
    return f"report-{report.row.instruction.ref}-v{report.row.version}.pdf"

"""An answer as a chart, as the rows of a sheet, and in words."""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal

from flexledger.core.calendar import Month, london_text
from flexledger.insight.periods import MONTH
from flexledger.insight.queries.figures import Answer, Line
from flexledger.insight.queries.names import BREAKDOWNS
from flexledger.insight.tables import MWH, Column, Value
from flexledger.output.charts import Bar, Part, Pen, Role, bar_chart

_FILLS: tuple[Role, ...] = ("main", "second", "muted")
_PENS = (Pen(width=2), Pen(width=2, dashes=(4, 3), role="loss"), Pen(width=3, role="second"))
_MOST_BARS, _LONGEST_NAME = 10, 10
_THOUSANDTHS = 1_000


def freshness(as_at: datetime | None) -> str:
    if as_at is None:
        return "These figures are still being added up for the first time, and may be incomplete."
    return f"These figures count everything recorded up to {london_text(as_at)}."


def texts(answer: Answer, values: dict[str, Value]) -> list[str]:
    return [column.text(values[column.name]) for column in answer.question.table.columns]


def chart(answer: Answer) -> str:
    """Of every time on the page, or of its first few rows. Blank if there is nothing to draw."""
    table, breakdown = answer.question.table, BREAKDOWNS[answer.question.by]
    lines = answer.lines if breakdown.is_time else answer.lines[:_MOST_BARS]

    def drawn(names: tuple[str, ...]) -> list[Column]:
        return [table.column(name) for name in names if any(line.values[name] for line in lines)]

    def size(line: Line, column: Column) -> int:
        return max(int(Decimal(line.values[column.name] or 0) * _THOUSANDTHS), 0)

    def name(line: Line) -> str:
        if answer.question.by == MONTH:
            return f"{Month.parse(line.key).at(day=2):%b %Y}"
        text, longest = line.named.name, _LONGEST_NAME * _MOST_BARS // len(lines)
        return text if len(text) <= longest else f"{text[: longest - 1]}…"

    fills = list(zip(drawn(table.bars), _FILLS, strict=False))
    levels = list(zip(drawn(table.levels), _PENS, strict=False))
    if not (fills or levels) or not (scale := table.column(table.bars[0]).scale):
        return ""
    bars = [
        Bar(
            name(line),
            [
                Part(role, size(line, each), f"{line.named.name}. {each.heading}: {each.text(line.values[each.name])}")
                for each, role in fills
            ],
            [(pen, size(line, each)) for each, pen in levels if line.values[each.name] is not None],
        )
        for line in lines
    ]
    legend: dict[str, Pen | Role] = {each.heading.partition(",")[0]: role for each, role in fills}
    legend |= {each.heading.partition(",")[0]: pen for each, pen in levels}
    return bar_chart(
        bars,
        f"{table.title} by {breakdown.heading.lower()}. The table below has the figures.",
        legend=legend,
        write=lambda tick: scale.text(Decimal(tick) / _THOUSANDTHS),
        up="MWh" if scale is MWH else table.column(table.bars[0]).heading.partition(", ")[2],
        across=f"The first {len(lines)} rows" if len(lines) < len(answer.lines) else "",
    )


def sheet_header(answer: Answer) -> list[str]:
    question = answer.question
    return [question.by, "name", "first_day", "last_day", *(each.name for each in question.table.columns)]


def sheet_rows(answer: Answer) -> Iterator[list[object]]:
    """With no total, which would be counted twice in a sum or a pivot table."""
    for line in answer.lines:
        yield [line.named.ref, line.named.name, line.days.first, line.days.last, *line.values.values()]

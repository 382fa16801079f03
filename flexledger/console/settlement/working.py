"""One line's working, with the rows that lost money picked out."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

from django.utils.html import format_html

from flexledger.console.base.parts import Section, Tile, link_to
from flexledger.console.settlement import losses
from flexledger.core.calendar import LONDON, from_minute, london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.rules.formats import display
from flexledger.rules.payments.result import AVAILABILITY
from flexledger.settlement import explanations
from flexledger.settlement.explanations import RowLoss, amount_text
from flexledger.settlement.models import AwardResult
from flexledger.settlement.queries.losses import line_losses
from flexledger.settlement.queries.statements import Working
from flexledger.web.times import minute_text

_STRETCHES_SHOWN = 10


def _stretches(rows: Sequence[RowLoss], anchors: dict[int, str]) -> Section:
    stretches = explanations.losing_stretches(rows)
    cells = [
        [
            link_to(f"#{anchors[alike[0].index]}", minute_text(alike[0].start)),
            alike[0].cause,
            f"{len(alike):,}",
            losses.lost(amount_text(explanations.lost_in(alike))),
        ]
        for alike in stretches[:_STRETCHES_SHOWN]
    ]
    which = (
        f"The {_STRETCHES_SHOWN} stretches that lost most, of {len(stretches):,}. "
        if stretches[_STRETCHES_SHOWN:]
        else ""
    )
    note = f"{which}Choose a time to go to its minutes." if cells else "None did."
    return Section(
        "The minutes that lost money", ["From", "Why", "Minutes", "Lost"], cells, 2, note, explanations.pay_chart(rows)
    )


def _table(rows: Sequence[RowLoss], anchors: dict[int, str]) -> Section:
    header, cells = display.working_table([row.values for row in rows])
    marked = [
        [
            format_html('<span class="fl-row" id="{}">{}</span>', anchors[row.index], own[0]),
            *own[1:],
            losses.lost(amount_text(row.lost)) if row.lost else "",
        ]
        for row, own in zip(rows, cells, strict=True)
    ]
    shaded = " Rows that lost money are shaded." if any(row.lost for row in rows) else ""
    return Section("Its working", [*header, "Lost"], marked, note=f"Figures are shown to six decimal places.{shaded}")


def page(result: AwardResult, number: int, working: Working) -> dict[str, Any]:
    lines, line = line_losses([result]), working.line
    own = lines[number - 1]
    rows = explanations.row_losses(own, working.rows)
    anchors = {row.index: f"row-{row.index + 1}" for row in rows}
    tiles = [
        Tile("In full", pounds(own.in_full_pence), "If available, and delivered as instructed"),
        Tile("Paid", pounds(own.paid_pence), "Before VAT"),
        Tile("Lost", pounds(own.lost_pence), explanations.cause(line), tone="bad")
        if own.lost_pence
        else Tile("Lost", pounds(0)),
    ]
    is_by_minute = explanations.is_by_minute(line, rows)
    if losing := [row for row in rows if row.lost]:
        worst = min(losing, key=lambda row: (-row.lost, row.delivery))
        anchors[worst.index], at = losses.WORST, from_minute(worst.start)
        noun = "minute" if is_by_minute else "window" if line.kind == AVAILABILITY else "half hour"
        note = f"{london_text(at)} lost {amount_text(worst.lost).lower()}; {count(len(losing), noun)} lost something"
        tiles.append(Tile(f"Go to the worst {noun}", f"{at.astimezone(LONDON):%H:%M}", note, url=f"#{losses.WORST}"))
    sections = [_stretches(rows, anchors)] if is_by_minute else []
    if line.kind == AVAILABILITY and Decimal(line.factor or 1) < 1:
        events = [each for each in lines if each.line.kind != AVAILABILITY]
        sections += losses.worst_lines(events, "This month's events that fell short")
    is_rounded = Fraction(line.exact_amount) != Fraction(line.amount)
    exact = f"Exactly £{line.exact_amount}, rounded once to £{line.amount}." if is_rounded else ""
    sections += [_table(rows, anchors), Section("The line as settled", *display.lines_table([line]), note=exact)]
    return {"tiles": tiles, "sections": sections}

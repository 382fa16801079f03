"""One line's working, with the rows that lost money picked out."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from typing import Any

from django.utils.html import format_html

from flexledger.console.base.parts import Section, Tile, link_to
from flexledger.console.settlement import losses
from flexledger.core.calendar import LONDON, from_minute, london_text, parse_instant
from flexledger.core.money import pounds
from flexledger.core.numbers import round_half_away
from flexledger.core.text import count
from flexledger.output.charts import Area, Plot
from flexledger.rules.formats import display
from flexledger.rules.payments.result import AVAILABILITY, WorkingRow
from flexledger.settlement.models import AwardResult
from flexledger.settlement.queries.losses import line_losses
from flexledger.settlement.queries.statements import Working
from flexledger.web.times import minute_text

_STRETCHES_SHOWN = 10
_MARK_STEPS = (5, 10, 15, 30, 60, 120, 360, 720, 1_440, 5_760)


def _money(amount: Fraction) -> str:
    pence = round_half_away(100 * amount.numerator, amount.denominator)
    return pounds(pence) if pence or not amount else "Under 1p"


@dataclass(frozen=True)
class _Row:
    index: int
    values: WorkingRow
    lost: Fraction

    @property
    def start(self) -> int:
        return parse_instant(self.values["start"])

    @property
    def delivery(self) -> Decimal:
        """A share of what was instructed or, under a scheme that gives none, MW."""
        return Decimal(str(self.values.get("delivery") or self.values.get("delivered_mw") or 0))

    @property
    def cause(self) -> str:
        if not self.lost:
            return ""
        silent = ", with silent assets" if self.values.get("silent_share") else ""
        return "No reading" if self.values.get("missing") else f"Short delivery{silent}"


def _chart(rows: Sequence[_Row]) -> str:
    """The scale is pence an hour, since a small group earns less than a penny in a minute."""
    paid = [max(float(str(row.values["amount"])), 0) * 6_000 for row in rows]
    whole = [amount + float(row.lost) * 6_000 for amount, row in zip(paid, rows, strict=True)]
    plot = Plot(most=max(whole), write=pounds, up="Rate of pay, £ an hour", across="London time")
    for area, tops in ((Area("loss", []), whole), (Area("muted", []), paid)):
        edge = 0
        for top, alike in groupby(tops):
            area.points.append((plot.x(edge / len(rows)), plot.y(top)))
            edge += len(list(alike))
            area.points.append((plot.x(edge / len(rows)), plot.y(top)))
        area.points.extend([(plot.right, plot.bottom), (plot.left, plot.bottom)])
        plot.areas.append(area)
    first, step = rows[0].start, next(step for step in _MARK_STEPS if len(rows) <= 8 * step)
    for offset in range(0, len(rows) + 1, step):
        clock = from_minute(first + offset).astimezone(LONDON)
        plot.mark(offset / len(rows), f"{clock.day} {clock:%b}" if step >= 1_440 else f"{clock:%H:%M}")
    plot.legend(("Paid", "muted"), ("Lost", "loss"))
    return plot.as_svg("What each minute was paid and what it lost. The tables below give the figures.")


def _stretches(rows: Sequence[_Row], anchors: dict[int, str]) -> Section:
    stretches = [list(alike) for cause, alike in groupby(rows, key=lambda row: row.cause) if cause]
    stretches.sort(key=lambda alike: -sum(row.lost for row in alike))
    cells = [
        [
            link_to(f"#{anchors[alike[0].index]}", minute_text(alike[0].start)),
            alike[0].cause,
            f"{len(alike):,}",
            losses.lost(_money(sum((row.lost for row in alike), Fraction(0)))),
        ]
        for alike in stretches[:_STRETCHES_SHOWN]
    ]
    which = (
        f"The {_STRETCHES_SHOWN} stretches that lost most, of {len(stretches):,}. "
        if stretches[_STRETCHES_SHOWN:]
        else ""
    )
    note = f"{which}Choose a time to go to its minutes." if cells else "None did."
    return Section("The minutes that lost money", ["From", "Why", "Minutes", "Lost"], cells, 2, note, _chart(rows))


def _table(rows: Sequence[_Row], anchors: dict[int, str]) -> Section:
    header, cells = display.working_table([row.values for row in rows])
    marked = [
        [
            format_html('<span class="fl-row" id="{}">{}</span>', anchors[row.index], own[0]),
            *own[1:],
            losses.lost(_money(row.lost)) if row.lost else "",
        ]
        for row, own in zip(rows, cells, strict=True)
    ]
    shaded = " Rows that lost money are shaded." if any(row.lost for row in rows) else ""
    return Section("Its working", [*header, "Lost"], marked, note=f"Figures are shown to six decimal places.{shaded}")


def page(result: AwardResult, number: int, working: Working) -> dict[str, Any]:
    lines, line = line_losses([result]), working.line
    own = lines[number - 1]
    rows = [_Row(index, working.rows[index], lost) for index, lost in enumerate(own.pounds_lost_in(working.rows))]
    anchors = {row.index: f"row-{row.index + 1}" for row in rows}
    tiles = [
        Tile("In full", pounds(own.in_full_pence), "If available, and delivered as instructed"),
        Tile("Paid", pounds(own.paid_pence), "Before VAT"),
        Tile("Lost", pounds(own.lost_pence), losses.cause(line), tone="bad")
        if own.lost_pence
        else Tile("Lost", pounds(0)),
    ]
    is_by_minute = line.kind != AVAILABILITY and "amount" in rows[0].values
    if losing := [row for row in rows if row.lost]:
        worst = min(losing, key=lambda row: (-row.lost, row.delivery))
        anchors[worst.index], at = losses.WORST, from_minute(worst.start)
        noun = "minute" if is_by_minute else "window" if line.kind == AVAILABILITY else "half hour"
        note = f"{london_text(at)} lost {_money(worst.lost).lower()}; {count(len(losing), noun)} lost something"
        tiles.append(Tile(f"Go to the worst {noun}", f"{at.astimezone(LONDON):%H:%M}", note, url=f"#{losses.WORST}"))
    sections = [_stretches(rows, anchors)] if is_by_minute else []
    if line.kind == AVAILABILITY and Decimal(line.factor or 1) < 1:
        events = [each for each in lines if each.line.kind != AVAILABILITY]
        sections += losses.worst_lines(events, "This month's events that fell short")
    is_rounded = Fraction(line.exact_amount) != Fraction(line.amount)
    exact = f"Exactly £{line.exact_amount}, rounded once to £{line.amount}." if is_rounded else ""
    sections += [_table(rows, anchors), Section("The line as settled", *display.lines_table([line]), note=exact)]
    return {"tiles": tiles, "sections": sections}

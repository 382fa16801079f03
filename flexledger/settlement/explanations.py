"""Why a line lost money, in words and as a chart, for staff and providers alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Decimal
from fractions import Fraction
from itertools import groupby

from flexledger.core.calendar import LONDON, from_minute, parse_instant
from flexledger.core.money import pounds
from flexledger.core.numbers import round_half_away
from flexledger.core.text import count
from flexledger.output.charts import Area, Plot
from flexledger.rules.formats.result import LineDocument
from flexledger.rules.payments.result import AVAILABILITY, WorkingRow
from flexledger.settlement.invoices.lines import line_period
from flexledger.settlement.queries.losses import LineLoss

_MARK_STEPS = (5, 10, 15, 30, 60, 120, 360, 720, 1_440, 5_760)


def line_name(line: LineDocument) -> str:
    return f"{line.kind.capitalize()}, {line_period(line)}"


def percent(ratio: Decimal) -> str:
    """Rounded down, so that a figure just under a threshold is not shown as meeting it."""
    return f"{(100 * ratio).quantize(Decimal('0.1'), ROUND_FLOOR).normalize():f}%"


def cause(line: LineDocument) -> str:
    found = []
    if line.kind == AVAILABILITY:
        if line.factor is not None and Decimal(line.factor) < 1:
            found.append(f"short delivery cut it to {percent(Decimal(line.factor))}")
        if line.unavailable_minutes:
            found.append(f"unavailable for {count(line.unavailable_minutes, 'minute')}")
        if line.reduced_minutes:
            found.append(f"its assets were less than was sold for {count(line.reduced_minutes, 'minute')}")
    elif line.delivery is not None:
        is_uneven = Decimal(line.delivery) >= 1
        found.append("some minutes fell short" if is_uneven else f"delivered {percent(Decimal(line.delivery))}")
    if line.missing_minutes:
        found.append(f"no reading for {count(line.missing_minutes, 'minute')}")
    if line.silent_share:
        found.append(f"{percent(Decimal(line.silent_share))} of a unit was silent")
    return "; ".join(found).capitalize()


def amount_text(amount: Fraction) -> str:
    pence = round_half_away(100 * amount.numerator, amount.denominator)
    return pounds(pence) if pence or not amount else "Under 1p"


@dataclass(frozen=True)
class RowLoss:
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


def pay_chart(rows: Sequence[RowLoss]) -> str:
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


def row_losses(line: LineLoss, working: Sequence[WorkingRow]) -> list[RowLoss]:
    return [RowLoss(index, working[index], lost) for index, lost in enumerate(line.pounds_lost_in(working))]


def is_by_minute(line: LineDocument, rows: Sequence[RowLoss]) -> bool:
    return line.kind != AVAILABILITY and "amount" in rows[0].values


def lost_in(rows: Sequence[RowLoss]) -> Fraction:
    return sum((row.lost for row in rows), Fraction(0))


def losing_stretches(rows: Sequence[RowLoss]) -> list[list[RowLoss]]:
    """Consecutive rows that lost money for one cause, those that lost most first."""
    stretches = [list(alike) for why, alike in groupby(rows, key=lambda row: row.cause) if why]
    return sorted(stretches, key=lambda alike: -lost_in(alike))

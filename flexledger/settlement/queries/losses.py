"""Each line of some results beside what full delivery would have earned."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flexledger.core.calendar import Month, parse_instant
from flexledger.core.numbers import parse_scaled
from flexledger.eventlog import log
from flexledger.eventlog.models import Record, record_id
from flexledger.rules.formats.result import LineDocument
from flexledger.rules.formats.terms import recorded_terms
from flexledger.rules.payments.case import Case
from flexledger.rules.payments.losses import lines_in_full, pounds_lost_by_row
from flexledger.rules.payments.result import Line, WorkingRow
from flexledger.settlement.models import AwardResult


@dataclass(frozen=True)
class LineLoss:
    result: AwardResult
    number: int
    line: LineDocument
    terms_alone: Case
    in_full: Line | None

    @property
    def paid_pence(self) -> int:
        return parse_scaled(self.line.amount, places=2)

    @property
    def in_full_pence(self) -> int:
        return self.in_full.amount_pence if self.in_full else self.paid_pence

    @property
    def lost_pence(self) -> int:
        """Paid over-delivery is no loss, and offsets none."""
        return max(self.in_full_pence - self.paid_pence, 0)

    def pounds_lost_in(self, rows: Sequence[WorkingRow]) -> list[Fraction]:
        """By row of its working. Where a line is paid on its peak, the half hour of that peak bears all of its loss."""
        if not (self.lost_pence and self.in_full):
            return [Fraction(0)] * len(rows)
        lost = [each or Fraction(0) for each in pounds_lost_by_row(self.terms_alone, self.in_full, rows)]
        if peaks := [index for index, row in enumerate(rows) if row.get("is_metered_peak")]:
            lost[peaks[0]] = Fraction(self.lost_pence, 100)
        return lost


def worst_first(lines: Iterable[LineLoss]) -> list[LineLoss]:
    """Only those that lost something."""
    return sorted((each for each in lines if each.lost_pence), key=lambda each: -each.lost_pence)


def line_losses(results: Iterable[AwardResult]) -> list[LineLoss]:
    """In the results' order. It needs only their recorded terms, so reads no readings, and makes one query."""
    settled = {record_id(log.MARKET, result.id): result for result in results if not result.is_held}
    events = {record.id: record.decoded().event for record in Record.objects.filter(id__among=list(settled))}
    cases = [Case(Month.parse(events[key].month), recorded_terms(events[key].terms), ()) for key in settled]
    return [
        LineLoss(result, number, line, case, in_full.get((line.kind, parse_instant(line.start))))
        for (key, result), case, in_full in zip(settled.items(), cases, lines_in_full(cases), strict=True)
        for number, line in enumerate(events[key].lines, 1)
    ]

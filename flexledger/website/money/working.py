"""One award's month, and the working behind one of its lines."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

from django.http import HttpRequest, HttpResponse

from flexledger.background import kinds
from flexledger.core.calendar import london_text
from flexledger.core.money import pounds
from flexledger.rules import schemes
from flexledger.rules.formats import display
from flexledger.rules.payments.result import AVAILABILITY
from flexledger.settlement import explanations
from flexledger.settlement.explanations import RowLoss, amount_text
from flexledger.settlement.queries import bills, statements
from flexledger.settlement.queries.losses import line_losses, worst_first
from flexledger.web import downloads
from flexledger.web.times import minute_text, readable
from flexledger.website.base.blocks import (
    PAGE_SIZE,
    Block,
    Buttons,
    Chart,
    Facts,
    Figure,
    Figures,
    Link,
    Notice,
    Table,
    Text,
    link,
)
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import flow
from flexledger.website.money import losses
from flexledger.website.money.base import InStatement

_SHOWN = 10


def _in_kw(grid: display.Grid) -> display.Grid:
    header, rows = grid
    is_power = [heading.endswith((" MW", " MWh")) for heading in header]
    return [heading.replace(" MW", " kW") for heading in header], [
        [
            f"{Decimal(cell).scaleb(3).normalize():,f}" if cell and is_mw else cell
            for cell, is_mw in zip(row, is_power, strict=True)
        ]
        for row in rows
    ]


class AwardMonth(InStatement):
    @property
    def title(self) -> str:
        return f"Award {self.result.award.ref}"

    def blocks(self) -> Iterator[Block | None]:
        result, award = self.result, self.result.award
        if result.is_held:
            text = f"{readable(result.hold_reason)}.\n\nIts amount is unknown, not zero, and is not in the total."
            yield Notice(text, title="This award is held", tone="warning")
        else:
            yield from self._settled()
        bill = bills.find_bill(provider_id=self.provider_id, month=self.month)
        yield Buttons(
            [
                self.button("Query this award", "new-award-query", self.month, award.ref)
                if bill and not bill.finalised_at
                else None,
                self.button("See its events", "award-events", award.ref),
                self.button("See its terms", "award", award.ref),
                None if result.is_held else Link("Download its evidence", self.url("statement-case", award.ref)),
            ]
        )

    def _settled(self) -> Iterator[Block]:
        result, lines = self.result, line_losses([self.result])
        yield Figures(
            [
                Figure("Total before VAT", pounds(result.total_pence), tone="good"),
                Figure("Availability", pounds(result.availability_pence)),
                Figure("Utilisation", pounds(result.utilisation_pence)),
            ]
        )
        if bills.awaits_review(result):
            yield Notice(f"The operator must review this before it is final, because it has {result.gaps_text}.")
        elif result.gaps_accepted_for:
            yield Notice(f"The operator accepted the gaps in its readings: {result.gaps_accepted_for}")
        if lines:
            yield losses.from_full_to_earned(lines, title=losses.TITLE)
        yield self.paged(
            losses.HEADER,
            lines,
            lambda each: losses.line_row(self, each),
            left=2,
            title="Lines",
            note="Open a line to see its working." if lines else "",
            empty="Nothing is payable in this month.",
        )
        if rule := schemes.named(result.award.scheme).describe(result.award.parameters):
            yield Text(rule, title="How this award is paid")
        if result.estimated_minutes:
            yield Table(
                ["Unit", "From", "To", "Why", "Power"],
                [
                    [
                        each.unit.ref,
                        london_text(each.starts_at),
                        london_text(each.ends_at),
                        each.reason,
                        flow(each.watts),
                    ]
                    for each in statements.estimates_for(result)
                    if (each.withdrawn_by or result.id) >= result.id and statements.rests_on(result, each)
                ],
                left=4,
                title="The operator's estimates",
                note="An estimate counts only where no real reading has come.",
            )
        if rebounds := statements.rebounds_of(result):
            yield self.paged(
                ["From", "To", "Minutes over the limit", "Minutes unchecked"],
                rebounds,
                lambda each: [
                    minute_text(each.start),
                    minute_text(each.end),
                    each.minutes_over,
                    each.minutes_unchecked,
                ],
                left=2,
                title="Recovery",
                note="After an event, the rest of the window is checked for a rebound. This changes no amount.",
            )


class _FromCase(InStatement):
    def is_large(self) -> bool:
        return kinds.CASE.is_large(self.result)


class CaseFile(_FromCase):
    title = "The evidence for an award"

    def get(self, request: HttpRequest, **route: Any) -> HttpResponse:
        return downloads.case_file(self.result)


class LineWorking(_FromCase):
    @property
    def title(self) -> str:
        """It is read from the record, since a large request is named before it is worked out."""
        lines, number = statements.lines_of(self.result), self.kwargs["number"]
        return explanations.line_name(lines[number - 1]) if 1 <= number <= len(lines) else "A line's working"

    @property
    def caption(self) -> str:
        return f"{super().caption}: award {self.result.award.ref}"

    @property
    def back(self) -> str:
        return self.url("statement-award", self.result.award.ref)

    @cached_property
    def working(self) -> statements.Working:
        return statements.working_of(self.result, self.kwargs["number"])

    def blocks(self) -> Iterator[Block]:
        line, lines = self.working.line, line_losses([self.result])
        own = lines[self.kwargs["number"] - 1]
        rows = explanations.row_losses(own, self.working.rows)
        why = explanations.cause(line) if own.lost_pence else ""
        yield Figures(
            [
                Figure("In full", pounds(own.in_full_pence), "If available, and delivered as instructed"),
                Figure("Earned", pounds(own.paid_pence), "Before VAT", "good"),
                Figure("Lost", pounds(own.lost_pence), why, "bad" if own.lost_pence else "plain"),
            ]
        )
        if explanations.is_by_minute(line, rows) and own.lost_pence:
            yield Chart(explanations.pay_chart(rows), title="The minutes that lost money")
            yield self._stretches(explanations.losing_stretches(rows))
        short = worst_first(each for each in lines if each.line.kind != AVAILABILITY)
        if line.kind == AVAILABILITY and Decimal(line.factor or 1) < 1 and short:
            listed = [losses.line_row(self, each) for each in short[:_SHOWN]]
            note = "Short delivery in events also cuts what availability is paid."
            yield Table(losses.HEADER, listed, left=2, title="The events that fell furthest short", note=note)
        header, [cells] = _in_kw(display.lines_table([line]))
        yield Facts(list(zip(header, cells, strict=True)), title="The line as settled")
        header, table = _in_kw(display.working_table([row.values for row in rows]))
        yield self.paged(
            [*header, "Lost"],
            rows,
            lambda row: [*table[row.index], amount_text(row.lost) if row.lost else ""],
            title="Working",
            note="Import is below zero. The line is added up exactly, and rounded to the penny once.",
        )

    def _stretches(self, stretches: Sequence[Sequence[RowLoss]]) -> Table:
        def row(alike: Sequence[RowLoss]) -> list[object]:
            here = url_of("statement-line", self.month, self.result.award.ref, self.kwargs["number"])
            url = f"{here}?version={self.statement.version}&working-page={alike[0].index // PAGE_SIZE + 1}#working"
            lost = amount_text(explanations.lost_in(alike))
            return [link(minute_text(alike[0].start), url), alike[0].cause, f"{len(alike):,}", lost]

        note = f"The {_SHOWN} stretches that lost most, of {len(stretches):,}." if stretches[_SHOWN:] else ""
        return Table(["From", "Why", "Minutes", "Lost"], [*map(row, stretches[:_SHOWN])], left=2, note=note)

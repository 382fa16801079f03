"""What a statement could have earned, and why it did not."""

from collections.abc import Iterator, Sequence

from flexledger.background import kinds
from flexledger.core.money import pounds
from flexledger.rules.payments.result import AVAILABILITY
from flexledger.settlement.explanations import cause, line_name
from flexledger.settlement.queries.losses import LineLoss, line_losses, worst_first
from flexledger.settlement.queries.statements import results_in
from flexledger.website.base.blocks import Block, Buttons, Link, Table, Text, link, with_note
from flexledger.website.money.base import InStatement

TITLE = "What was lost, and why"
HEADER = ["Line", "Why", "In full", "Earned", "Lost"]

_SHOWN = 10


def line_row(page: InStatement, each: LineLoss) -> list[object]:
    ref = each.result.award.ref
    name = link(line_name(each.line), page.url("statement-line", ref, each.number))
    amounts = pounds(each.in_full_pence), pounds(each.paid_pence), pounds(each.lost_pence) if each.lost_pence else ""
    return [with_note(name, "" if "ref" in page.kwargs else ref), cause(each.line) if each.lost_pence else "", *amounts]


def from_full_to_earned(lines: Sequence[LineLoss], *, title: str = "") -> Block:
    """The rows add up to the last."""
    if not (losing := worst_first(lines)):
        return Text("Nothing was lost. Every line that is settled earned its full amount.", title=title)
    availability = sum(each.lost_pence for each in losing if each.line.kind == AVAILABILITY)
    changes = {
        "Less availability lost": -availability,
        "Less utilisation lost": availability - sum(each.lost_pence for each in losing),
        "Plus delivery beyond the target": sum(max(each.paid_pence - each.in_full_pence, 0) for each in lines),
    }
    rows = [
        ["If always available, and delivering in full", pounds(sum(each.in_full_pence for each in lines))],
        *([label, pounds(pence).replace("-", "−")] for label, pence in changes.items() if pence),
    ]
    total = ["Earned, before VAT", pounds(sum(each.paid_pence for each in lines))]
    return Table(["Item", "Amount"], rows, total=total, title=title)


def summary(page: InStatement, lines: Sequence[LineLoss], *, all_url: str) -> Iterator[Block]:
    if lines:
        yield from_full_to_earned(lines, title=TITLE)
    if losing := worst_first(lines):
        note = "The largest losses come first. Open a line to see the minutes behind it."
        yield Table(HEADER, [line_row(page, each) for each in losing[:_SHOWN]], left=2, note=note)
    if losing[_SHOWN:]:
        yield Buttons([Link(f"See all {len(losing):,} lines that lost money", all_url)])


class Losses(InStatement):
    title = TITLE

    def is_large(self) -> bool:
        return kinds.STATEMENT_PDF.is_large(self.statement)

    def blocks(self) -> Iterator[Block]:
        lines = line_losses(results_in(self.statement))
        yield from_full_to_earned(lines)
        if losing := worst_first(lines):
            yield self.paged(HEADER, losing, lambda each: line_row(self, each), left=2, title="Largest first")

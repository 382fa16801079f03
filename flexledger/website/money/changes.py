"""How what is owed has changed: between versions of a statement, by revision, and by adjustment."""

from collections.abc import Iterator, Sequence

import msgspec

from flexledger.background import kinds
from flexledger.core.calendar import date_text, london_date, parse_instant
from flexledger.core.money import pounds
from flexledger.core.numbers import parse_scaled
from flexledger.registry.queries.providers import parameters
from flexledger.rules.billing import PROVIDER_INVOICE
from flexledger.settlement.events.oversight import LineChange
from flexledger.settlement.models import Adjustment, Revision
from flexledger.settlement.queries import bills
from flexledger.settlement.queries.changes import AwardChange, changes_in
from flexledger.settlement.queries.statements import statement_of
from flexledger.web.times import minute_text, readable
from flexledger.website.base.blocks import Block, Buttons, Figure, Figures, Text, Tone, joined, tag, with_note
from flexledger.website.money.base import InStatement, MoneyPage, in_one_line, month_name

_LINES_SHOWN = 5
_STATES: dict[str, tuple[str, Tone]] = {
    Revision.State.WAITING: ("Waiting", "info"),
    Revision.State.APPROVED: ("Approved", "good"),
    Revision.State.REJECTED: ("Rejected", "bad"),
}


def _signed(pence: int) -> str:
    return f"+{pounds(pence)}" if pence > 0 else pounds(pence).replace("-", "−")


def _why(causes: Sequence[str], lines: Sequence[LineChange]) -> str:
    def said(line: LineChange) -> str:
        before, after = (pounds(parse_scaled(each, places=2)) if each else "none" for each in (line.before, line.after))
        return f"{line.kind.capitalize()} from {minute_text(parse_instant(line.start))}: {before} to {after}"

    paid = [line for line in lines if not line.kind.endswith("_mwh")]
    more = [f"and {len(paid) - _LINES_SHOWN:,} more"] if paid[_LINES_SHOWN:] else []
    notes = (with_note("", text) for text in [*map(said, paid[:_LINES_SHOWN]), *more])
    return joined([in_one_line("; ".join(causes)), *notes], "")


class Changes(InStatement):
    @property
    def title(self) -> str:
        return f"What changed in version {self.statement.version}"

    def is_large(self) -> bool:
        return kinds.STATEMENT.is_large(self.statement)

    def blocks(self) -> Iterator[Block]:
        if (new := self.statement).version == 1:
            yield Text("This is the first version.")
            return
        old = statement_of(provider_id=self.provider_id, month=self.month, version=new.version - 1)
        versions = (Figure(f"Version {each.version}", pounds(each.total_pence)) for each in (old, new))
        yield Figures([*versions, Figure("Change", _signed(new.total_pence - old.total_pence), "Before VAT", "info")])
        yield self.paged(
            ["Award", "Why", "Before", "After", "Change"],
            sorted(changes_in(new), key=lambda each: -abs(each.difference_pence)),
            self._row,
            left=2,
            empty="No award changed.",
        )

    def _row(self, each: AwardChange) -> list[object]:
        after = tag("Held", "warning") if each.result.is_held else pounds(each.result.total_pence)
        why = _why(each.why, each.lines)
        return [self.award_link(each.result), why, pounds(each.before_pence), after, _signed(each.difference_pence)]


class Adjustments(MoneyPage):
    title = "Adjustments"

    def blocks(self) -> Iterator[Block]:
        adjustments = Adjustment.objects.owned_by(self.provider_id).select_related("award", "invoice").order_by("-id")
        yield Text("An invoice never changes. If it was too high or too low, the difference goes on a later one.")
        yield self.paged(
            ["Made", "For", "Why", "Invoice", "Before VAT"],
            adjustments,
            self._adjustment,
            left=4,
            empty="You have had no adjustment.",
        )
        if (
            parameters().invoicing == PROVIDER_INVOICE
            and bills.pending_adjustments(provider_id=self.provider_id).exists()
        ):
            yield Buttons([self.button("Invoice only the adjustments that are waiting", "adjustments-invoice")])
        yield self.paged(
            ["Month", "Why", "Decision", "Change"],
            bills.revisions_of(provider_id=self.provider_id).order_by("-id"),
            self._revision,
            left=3,
            title="Changes that need approval",
            note="Late readings, corrections that raise a payment, and any change to an invoiced month count only if "
            "the operator approves them.",
        )

    def _adjustment(self, row: Adjustment) -> list[object]:
        return [
            date_text(london_date(row.made_at)),
            with_note(month_name(row.month) or "No one month", row.award and row.award.ref),
            readable(row.reason),
            self.link(row.invoice.number, "invoice", row.invoice.id) if row.invoice else "Your next one",
            _signed(row.amount_pence),
        ]

    def _revision(self, row: Revision) -> list[object]:
        return [
            with_note(self.link(month_name(row.month), "statement", row.month), row.award.ref),
            _why([row.get_cause_display(), *row.why], msgspec.convert(row.lines, list[LineChange])),
            with_note(tag(*_STATES[row.state]), row.reason),
            _signed(row.difference_pence),
        ]

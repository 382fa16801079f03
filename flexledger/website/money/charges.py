"""What a connection owes for a month in the curtailment market."""

from collections.abc import Iterator

from django.shortcuts import get_object_or_404

from flexledger.core.calendar import london_text
from flexledger.core.money import pounds
from flexledger.curtailment.operations.sales import KINDS
from flexledger.curtailment.queries.statements import Row, charges_of, month_of
from flexledger.website.base.blocks import Block, Figure, Figures, Table
from flexledger.website.base.power import kw
from flexledger.website.money.base import InStatement


class ChargesPage(InStatement):
    @property
    def title(self) -> str:
        return f"Curtailment charges for {self.kwargs['ref']}"

    def blocks(self) -> Iterator[Block]:
        own = charges_of(provider_id=self.provider_id, month=self.month)
        charges = get_object_or_404(own, connection__award__ref=self.kwargs["ref"])
        month, total = month_of(charges), pounds(charges.total_pence)
        invoiced = "Invoiced" if any(charges.invoiced.values()) else ""
        state = (
            self.link(invoiced, "invoices")
            if charges.is_invoiced
            else "Not all invoiced yet"
            if invoiced
            else "Not invoiced yet"
        )
        yield Figures(
            [
                Figure("You owe, before VAT", total, state if charges.total_pence else ""),
                Figure("You are paid, before VAT", pounds(month.paid_pence), "On your statement", "good"),
            ]
        )
        if rows := [[name, pounds(pence)] for kind, name in KINDS.items() if (pence := charges.amounts.get(kind))]:
            yield Table(["Charge", "Amount"], rows, total=["Total", total])
        header = [
            "Period from",
            "Sold",
            "Bought",
            "Paid to you",
            "Share of payments",
            "Raised export",
            "Penalty",
            "Fee",
        ]
        yield self.paged(header, month.rows, _period_row, title="By period")


def _period_row(row: Row) -> list[object]:
    own, allotment = row.charges, row.allotment
    amounts = own.paid_pence, own.share_pence, own.raised_export_pence, own.penalty_pence, own.fee_pence
    return [
        london_text(allotment.period.starts_at),
        kw(allotment.sold_w),
        kw(allotment.bought_w),
        *map(pounds, amounts),
    ]

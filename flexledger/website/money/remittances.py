"""The operator's payments to a provider, each with its remittance advice."""

from collections.abc import Iterator

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from flexledger.core.money import pounds
from flexledger.output import pdf
from flexledger.settlement.finance.advice import advice_pdf, standing
from flexledger.settlement.models import Remittance
from flexledger.settlement.queries.payment_runs import remittances_of
from flexledger.web import downloads
from flexledger.website.base.blocks import Block, with_note
from flexledger.website.money.base import MoneyPage


class RemittanceList(MoneyPage):
    title = "Payments"

    def blocks(self) -> Iterator[Block]:
        yield self.paged(
            ["Reference", "State", "For", "Amount"],
            remittances_of(provider_id=self.provider_id).order_by("-id"),
            self._row,
            left=3,
            empty="No payment run has included you yet. Any other payment is shown on its invoice.",
        )

    def _row(self, row: Remittance) -> list[object]:
        return [
            with_note(self.link(row.reference, "remittance-pdf", row.id), "Remittance advice (PDF)"),
            standing(row),
            ", ".join(line.invoice.number for line in row.lines.all()),
            pounds(row.amount_pence),
        ]


class RemittancePdf(MoneyPage):
    title = "Remittance advice"
    tab = "remittances"

    def get(self, request: HttpRequest, **route: object) -> HttpResponse:
        remittance = get_object_or_404(remittances_of(provider_id=self.provider_id), id=self.kwargs["id"])
        return downloads.attachment(advice_pdf(remittance), filename=f"{remittance}.pdf", content_type=pdf.MEDIA_TYPE)

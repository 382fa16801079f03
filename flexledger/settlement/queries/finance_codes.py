"""The codes under which the finance system posts a document."""

from collections.abc import Collection
from typing import NamedTuple

from flexledger.eventlog import log
from flexledger.registry import queries as registry
from flexledger.rules.billing import SALES
from flexledger.settlement.models import FinanceCodes, Invoice


class Codes(NamedTuple):
    supplier_number: str
    purchase_order: str
    cost_centre: str
    ledger_code: str


def read_documents(invoices: Collection[Invoice]) -> None:
    """Together, where each would otherwise read its own."""
    events = {record.position: record.event for record in log.read(log.MARKET, {each.position for each in invoices})}
    for invoice in invoices:
        invoice.document = events[invoice.position]


class CodeBook:
    def __init__(self) -> None:
        self._usual, self._own = registry.parameters(), FinanceCodes.objects.in_bulk()

    def in_force(self, provider_id: int, *, is_sale: bool = False) -> Codes:
        """A sale is under no purchase order, and never goes to the ledger code for purchases."""
        own = self._own.get(provider_id) or FinanceCodes()
        cost_centre = own.cost_centre or self._usual.cost_centre
        if is_sale:
            return Codes(own.supplier_number, "", cost_centre, self._usual.sales_ledger_code)
        return Codes(own.supplier_number, own.purchase_order, cost_centre, own.ledger_code or self._usual.ledger_code)

    def of(self, invoice: Invoice) -> Codes:
        """Those on its e-invoice. Any that it was issued without is today's, so one that is set late still applies."""
        today = self.in_force(invoice.provider_id, is_sale=invoice.mode == SALES)
        return Codes(*(getattr(invoice.document.codes, name) or code for name, code in today._asdict().items()))

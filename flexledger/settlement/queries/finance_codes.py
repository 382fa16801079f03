"""The codes under which the finance system posts a document. They are today's, so one set late still applies."""

from typing import NamedTuple

from flexledger.registry import queries as registry
from flexledger.rules.billing import SALES
from flexledger.settlement.models import FinanceCodes, Invoice


class Codes(NamedTuple):
    supplier_number: str
    purchase_order: str
    cost_centre: str
    ledger_code: str


class CodeBook:
    def __init__(self) -> None:
        self._usual, self._own = registry.parameters(), FinanceCodes.objects.in_bulk()

    def of(self, invoice: Invoice) -> Codes:
        """A sale is under no purchase order, and never goes to the ledger code for purchases."""
        own = self._own.get(invoice.provider_id) or FinanceCodes()
        cost_centre = own.cost_centre or self._usual.cost_centre
        if invoice.mode == SALES:
            return Codes(own.supplier_number, "", cost_centre, self._usual.sales_ledger_code)
        return Codes(own.supplier_number, own.purchase_order, cost_centre, own.ledger_code or self._usual.ledger_code)

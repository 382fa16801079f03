from msgspec.structs import asdict

from flexledger.core.errors import Unknown
from flexledger.eventlog.models import MARKET, Record, record_id
from flexledger.rules.billing import SALES
from flexledger.settlement.events.finance import FinanceCodesSet
from flexledger.settlement.invoices.ubl import References, invoice_ubl
from flexledger.settlement.models import Invoice, InvoiceFile


def _codes_at_issue(invoice: Invoice) -> dict[str, str]:
    """From the log, so that a later purchase order changes no document. They are for what the operator buys."""
    own = Record.objects.filter(chain=MARKET, provider_id=invoice.provider_id).of(FinanceCodesSet)
    last = own.filter(id__lt=record_id(MARKET, invoice.position)).order_by("id").last()
    if last is None or invoice.mode == SALES:
        return {}
    return {name: value for name, value in asdict(last.decoded().event).items() if name != "provider_id"}


def ubl_of(invoice: Invoice) -> bytes:
    """The same bytes whenever it is asked for."""
    if not invoice.has_pdf:
        raise Unknown("the provider issued this invoice itself, so the portal has no e-invoice of it")
    address = InvoiceFile.objects.values_list("provider_address", flat=True).get(id=invoice.id)
    references = References(provider_ref=invoice.provider.ref, provider_address=address, **_codes_at_issue(invoice))
    return invoice_ubl(invoice.document, references)

from flexledger.core.errors import Unknown
from flexledger.settlement.invoices.ubl import invoice_ubl
from flexledger.settlement.models import Invoice, InvoiceFile


def ubl_of(invoice: Invoice) -> bytes:
    """The same bytes whenever it is asked for: a ref never changes, and the address is the one kept for the PDF."""
    if not invoice.has_pdf:
        raise Unknown("the provider issued this invoice itself, so the portal has no e-invoice of it")
    address = InvoiceFile.objects.values_list("provider_address", flat=True).get(id=invoice.id)
    return invoice_ubl(invoice.document, provider_ref=invoice.provider.ref, provider_address=address)

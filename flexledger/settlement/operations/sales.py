"""The operator's own sales invoices, which are numbered apart and never netted against what it pays."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from flexledger.core.calendar import Month, london_date
from flexledger.core.errors import refuse_if_any
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider
from flexledger.rules import billing
from flexledger.settlement.events.billing import InvoiceIssued, InvoiceLine, Party
from flexledger.settlement.models import Invoice
from flexledger.settlement.operations.invoices import next_serial, number_of, record, sealed_head
from flexledger.settlement.queries import bills


def issue_sales_invoice(
    *, provider_id: int, lines: Sequence[InvoiceLine], month: Month, by: Actor, now: datetime
) -> Invoice:
    """Its amounts are what the provider owes, so a credit note's are negative."""
    with log.locked(log.MARKET):
        refuse_if_any(bills.missing_details(provider_id))
        provider, parameters, today = Provider.objects.get(id=provider_id), registry.parameters(), london_date(now)
        net_pence, percent = (
            sum(line.net_pence for line in lines),
            parameters.vat_percent if parameters.vat_number else None,
        )
        kind = Invoice.Kind.SALES_CREDIT_NOTE if net_pence < 0 else Invoice.Kind.SALES_INVOICE
        serial, (position, head_hash) = next_serial(kind), sealed_head(by, now)
        event = InvoiceIssued(
            provider_id=provider_id,
            invoice_id=Invoice.objects.next_id(),
            kind=kind.value,
            mode=billing.SALES,
            serial=serial,
            number=number_of(kind, serial),
            month=str(month),
            statement_id=None,
            statement_version=None,
            issue_date=today,
            supply_date=london_date(month.ends_at) - timedelta(days=1),
            due_date=today + timedelta(days=parameters.sales_invoice_days),
            supplier=Party(name=parameters.legal_name, vat_number=parameters.vat_number),
            supplier_address=parameters.address,
            customer=Party(name=provider.name, vat_number=provider.vat_number),
            customer_address="",
            lines=list(lines),
            adjustment_ids=[],
            net_pence=net_pence,
            vat_percent=percent,
            vat_pence=billing.vat_pence(net_pence, percent=percent or 0),
            head_position=position,
            head_hash=head_hash,
        )
        return record(event, by, now)

"""The operator's own sales invoices, which are numbered apart and never netted against what it pays."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from msgspec.structs import replace

from flexledger.core.calendar import Month, london_date
from flexledger.core.errors import refuse_if_any
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider
from flexledger.rules import billing
from flexledger.rules.identifiers import is_vat_number
from flexledger.settlement.events.billing import InvoiceIssued, InvoiceLine, Party
from flexledger.settlement.models import Invoice
from flexledger.settlement.operations.invoices import amounts, is_credit, next_serial, number_of, record, sealed_head
from flexledger.settlement.queries import bills, vat


def issue_sales_invoice(
    *, provider_id: int, lines: Sequence[InvoiceLine], month: Month, by: Actor, now: datetime
) -> Invoice:
    """Its amounts are what the provider owes, so a credit note's are negative. A line may name an earlier month."""
    with log.locked(log.MARKET):
        refuse_if_any(bills.missing_details(provider_id))
        provider, parameters, today = Provider.objects.get(id=provider_id), registry.parameters(), london_date(now)
        rates = vat.sales_rates(provider_id, {line.month or str(month) for line in lines} | {str(month)}, today=today)
        rated = [replace(line, vat_percent=rates[line.month or str(month)]) for line in lines]
        totals = vat.totals_by_rate((line.vat_percent, line.net_pence) for line in rated)
        kind = Invoice.Kind.SALES_CREDIT_NOTE if is_credit(totals) else Invoice.Kind.SALES_INVOICE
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
            supply_date=billing.last_date_of(month),
            due_date=today + timedelta(days=parameters.sales_invoice_days),
            supplier=Party(name=parameters.legal_name, vat_number=parameters.vat_number),
            supplier_address=parameters.address,
            customer=Party(
                name=provider.name, vat_number=provider.vat_number if is_vat_number(provider.vat_number) else ""
            ),
            customer_address="",
            lines=rated,
            adjustment_ids=[],
            **amounts(totals),
            head_position=position,
            head_hash=head_hash,
        )
        return record(event, by, now)

"""Where a provider's month stands in the billing cycle."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from django.db.models import Max, QuerySet

from flexledger.core.calendar import Month
from flexledger.core.errors import Problem, Unknown
from flexledger.core.text import count
from flexledger.core.working_days import within_working_days
from flexledger.metering.models import Backfill
from flexledger.registry import queries as registry
from flexledger.registry.models import ProviderContact
from flexledger.registry.queries.qualification import supplier_record
from flexledger.rules import billing
from flexledger.settlement.models import Adjustment, AwardResult, Bill, Query
from flexledger.settlement.queries.statements import awards_in, statements_of
from flexledger.trades.models import Award


def bills_of(*, provider_id: int) -> QuerySet[Bill]:
    return Bill.objects.owned_by(provider_id).select_related("invoice", "provider")


def find_bill(*, provider_id: int, month: Month) -> Bill | None:
    return bills_of(provider_id=provider_id).filter(month=str(month)).first()


def bill_of(*, provider_id: int, month: Month) -> Bill:
    if bill := find_bill(provider_id=provider_id, month=month):
        return bill
    raise Unknown(f"{month.name} is not in the billing cycle")


def closing_day_ends_at(month: Month) -> datetime:
    return month.plus(1).at(day=2)


def live_awards(month: Month) -> QuerySet[Award]:
    """Those that were here by the month's closing day. A month with none is history that is being loaded."""
    return awards_in(month).filter(recorded_at__lt=closing_day_ends_at(month))


def is_live(*, provider_id: int, month: Month) -> bool:
    return live_awards(month).filter(provider_id=provider_id).exists()


def awaits_first_statement(*, provider_id: int, month: Month) -> bool:
    """Only that opens a bill by itself: a month that has a statement and no bill may have been paid some other way."""
    is_issued = statements_of(provider_id=provider_id, month=month).exists()
    return not is_issued and is_live(provider_id=provider_id, month=month)


def cut_off_at(month: Month, *, first_issued_at: datetime | None = None) -> datetime:
    """For a bill that is opened under today's parameters."""
    parameters = registry.parameters()
    is_own = parameters.invoicing == billing.PROVIDER_INVOICE
    days = parameters.provider_invoice_readings_days if is_own else parameters.readings_cut_off_days
    return billing.readings_cut_off(month, days=days, region=parameters.holiday_region, first_issued_at=first_issued_at)


def statement_due_at(bill: Bill) -> datetime:
    """NIE's own deadline for a complete statement, from the later of the month's end and its last readings in time."""
    month, parameters = bill.period, registry.parameters()
    for_month = Backfill.objects.owned_by(bill.provider_id).filter(
        starts_at__lt=month.ends_at, ends_at__gt=month.starts_at
    )
    last = for_month.filter(received_at__lt=bill.cut_off_at).aggregate(last=Max("received_at"))["last"]
    eve = month.ends_at - timedelta(minutes=1)
    return within_working_days(max(last or eve, eve), parameters.statement_days, parameters.holiday_region)


def pending_adjustments(*, provider_id: int) -> QuerySet[Adjustment]:
    return Adjustment.objects.owned_by(provider_id).filter(invoice=None).select_related("award").order_by("id")


def unreviewed(bill: Bill) -> QuerySet[AwardResult]:
    standing = AwardResult.objects.owned_by(bill.provider_id).filter(month=bill.month, superseded_by=None)
    return standing.filter(needs_review=True, gaps_accepted_for="")


def provider_address(provider_id: int) -> str:
    if record := supplier_record(provider_id=provider_id, in_force=True):
        return record.details.address
    return ProviderContact.objects.filter(provider_id=provider_id).values_list("address", flat=True).first() or ""


def missing_details(provider_id: int) -> Iterator[Problem]:
    """What a self-billing invoice must show, and the portal has not got."""
    parameters = registry.parameters()
    if not (parameters.legal_name and parameters.address):
        yield Problem("", "the operator has not set its legal name and address", "operator-details")
    if not provider_address(provider_id):
        yield Problem("", "the provider has no address on record", "supplier-details")


def blockers(bill: Bill) -> list[Problem]:
    """What keeps it from becoming final when it is due."""
    found = []
    if queries := bill.queries.filter(state=Query.State.OPEN).count():
        found.append(Problem("", f"{queries} {'query is' if queries == 1 else 'queries are'} open", "query-open"))
    if gaps := unreviewed(bill).count():
        found.append(
            Problem("", f"staff have yet to accept or estimate the gaps in {count(gaps, 'award')}", "gaps-unreviewed")
        )
    return found + (list(missing_details(bill.provider_id)) if bill.mode == billing.SELF_BILLING else [])


def stage(bill: Bill) -> str:
    if bill.finalised_at:
        return "nothing-to-pay" if bill.invoice is None else "paid" if bill.invoice.is_paid else "invoiced"
    if bill.is_deferred:
        return "deferred"
    return "on-hold" if any(query.state == Query.State.OPEN for query in bill.queries.all()) else "provisional"

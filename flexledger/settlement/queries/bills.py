"""Where a provider's month stands in the billing cycle."""

from collections import Counter
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta

from django.db.models import Max, QuerySet

from flexledger.core.calendar import Month
from flexledger.core.errors import Problem, Unknown
from flexledger.core.text import count
from flexledger.core.working_days import within_working_days
from flexledger.metering.models import Backfill
from flexledger.registry import queries as registry
from flexledger.registry.models import ProviderContact, SupplierRecord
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


def readings_due_at(*, provider_id: int, month: Month) -> datetime:
    bill = find_bill(provider_id=provider_id, month=month)
    return bill.cut_off_at if bill else cut_off_at(month)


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


def _unreviewed() -> QuerySet[AwardResult]:
    return AwardResult.objects.filter(superseded_by=None, needs_review=True, gaps_accepted_for="")


def unreviewed(bill: Bill) -> QuerySet[AwardResult]:
    return _unreviewed().filter(provider_id=bill.provider_id, month=bill.month)


def _addresses(provider_ids: Collection[int]) -> dict[int, str]:
    """That of the supplier details in force, or else the one given with the account."""
    contacts = ProviderContact.objects.filter(provider_id__in=provider_ids)
    in_force = SupplierRecord.objects.filter(provider_id__in=provider_ids, state=SupplierRecord.State.IN_FORCE)
    return dict(
        [*contacts.values_list("provider_id", "address"), *in_force.values_list("provider_id", "details__address")]
    )


def provider_address(provider_id: int) -> str:
    return _addresses([provider_id]).get(provider_id, "")


def missing_details_of_each(provider_ids: Collection[int]) -> dict[int, list[Problem]]:
    """What a self-billing invoice must show, and the portal has not got."""
    parameters, addresses = registry.parameters(), _addresses(provider_ids)
    ours = Problem("", "the operator has not set its legal name and address", "operator-details")
    theirs = Problem("", "the provider has no address on record", "supplier-details")
    for_all = [] if parameters.legal_name and parameters.address else [ours]
    return {each: [*for_all, *([] if addresses.get(each) else [theirs])] for each in provider_ids}


def missing_details(provider_id: int) -> Iterator[Problem]:
    return iter(missing_details_of_each([provider_id])[provider_id])


def blockers_of_each(bills: Collection[Bill]) -> dict[int, list[Problem]]:
    """By a bill's id, what keeps it from becoming final when it is due."""
    providers, months = {bill.provider_id for bill in bills}, {bill.month for bill in bills}
    still_open = Query.objects.filter(provider_id__in=providers, state=Query.State.OPEN)
    queries = Counter(still_open.values_list("bill_id", flat=True))
    gaps = Counter(
        _unreviewed().filter(provider_id__in=providers, month__in=months).values_list("provider_id", "month")
    )
    details = missing_details_of_each(providers)
    found: dict[int, list[Problem]] = {bill.id: [] for bill in bills}
    for bill in bills:
        if number := queries[bill.id]:
            cause = f"{number} {'query is' if number == 1 else 'queries are'} open"
            found[bill.id].append(Problem("", cause, "query-open"))
        if number := gaps[bill.provider_id, bill.month]:
            cause = f"staff have yet to accept or estimate the gaps in {count(number, 'award')}"
            found[bill.id].append(Problem("", cause, "gaps-unreviewed"))
        if bill.mode == billing.SELF_BILLING:
            found[bill.id] += details[bill.provider_id]
    return found


def blockers(bill: Bill) -> list[Problem]:
    return blockers_of_each([bill])[bill.id]


def stage(bill: Bill) -> str:
    if bill.finalised_at:
        return "nothing-to-pay" if bill.invoice is None else "paid" if bill.invoice.is_paid else "invoiced"
    if bill.is_deferred:
        return "deferred"
    return "on-hold" if any(query.state == Query.State.OPEN for query in bill.queries.all()) else "provisional"

"""Where a provider's month stands in the billing cycle."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from django.db.models import Exists, Max, Min, OuterRef, Q, QuerySet
from django.utils import timezone

from flexledger.core.calendar import Month, Span, intersect, london_date
from flexledger.core.errors import Problem, Unknown
from flexledger.core.text import count
from flexledger.core.working_days import within_working_days
from flexledger.metering.models import Backfill, Upload
from flexledger.registry import queries as registry
from flexledger.registry.models import ProviderContact, SupplierRecord
from flexledger.registry.parameters import OperatorParameters
from flexledger.rules import billing, schemes
from flexledger.rules.identifiers import is_uk_vat_number
from flexledger.settlement.models import Adjustment, AwardResult, Bill, Query, Revision, Statement
from flexledger.settlement.queries import held_readings, restores, signals, vat
from flexledger.settlement.queries.statements import awards_in, statement_of, statements_of
from flexledger.settlement.queries.uncallable import paid_for_no_run
from flexledger.trades import events as trade_events
from flexledger.trades.models import Award
from flexledger.trades.queries.overlaps import StoredOverlap, stored_overlaps
from flexledger.trades.queries.uncallable import uncallable


def bills_of(*, provider_id: int) -> QuerySet[Bill]:
    return Bill.objects.owned_by(provider_id).select_related("invoice", "provider")


def find_bill(*, provider_id: int, month: Month) -> Bill | None:
    return Bill.objects.owned_by(provider_id).filter(month=str(month)).first()


def bill_of(*, provider_id: int, month: Month) -> Bill:
    if bill := find_bill(provider_id=provider_id, month=month):
        return bill
    raise Unknown(f"{month.name} is not in the billing cycle")


def closing_day_ends_at(month: Month) -> datetime:
    return month.plus(1).at(day=2)


def live_awards(month: Month) -> QuerySet[Award]:
    """Those that were here by the month's closing day. A month with none is history that is being loaded."""
    return awards_in(month).filter(recorded_at__lt=closing_day_ends_at(month))


def awaits_first_statement(*, provider_id: int, month: Month) -> bool:
    """Only that opens a bill by itself: a month that has a statement and no bill may have been paid some other way."""
    is_issued = statements_of(provider_id=provider_id, month=month).exists()
    return not is_issued and live_awards(month).filter(provider_id=provider_id).exists()


def cut_off_at(month: Month, *, first_issued_at: datetime | None = None) -> datetime:
    """For a bill that is opened under today's parameters."""
    parameters = registry.parameters()
    is_own = parameters.invoicing == billing.PROVIDER_INVOICE
    days = parameters.provider_invoice_readings_days if is_own else parameters.readings_cut_off_days
    holidays = registry.bank_holidays(parameters)
    return billing.readings_cut_off(month, days=days, holidays=holidays, first_issued_at=first_issued_at)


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
    return within_working_days(max(last or eve, eve), parameters.statement_days, registry.bank_holidays(parameters))


def pending_adjustments(*, provider_id: int) -> QuerySet[Adjustment]:
    return Adjustment.objects.owned_by(provider_id).filter(invoice=None).select_related("award").order_by("id")


def _unreviewed() -> QuerySet[AwardResult]:
    return AwardResult.objects.filter(superseded_by=None, needs_review=True, gaps_accepted_for="")


def has_gaps_to_review() -> Exists:
    """For statements. A statement records that it had such gaps, and accepting them does not reissue it."""
    own = Q(provider=OuterRef("provider"), month=OuterRef("month"), id__lt=OuterRef("id"))
    return Exists(_unreviewed().filter(own))


def awaits_review(figures: Statement | AwardResult) -> bool:
    """Whether staff have yet to accept its gaps."""
    if not figures.needs_review or figures.superseded_by:
        return False
    if isinstance(figures, AwardResult):
        return not figures.gaps_accepted_for
    if hasattr(figures, "awaits_review"):  # A list finds it for all its rows, with `has_gaps_to_review`.
        return bool(figures.awaits_review)
    return _unreviewed().filter(provider_id=figures.provider_id, month=figures.month, id__lt=figures.id).exists()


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


def _missing_for_any_document(
    provider_ids: Collection[int], parameters: OperatorParameters
) -> dict[int, list[Problem]]:
    """What every document that the portal numbers needs, and it has not got."""
    addresses = _addresses(provider_ids)
    ours = Problem("", "the operator has not set its legal name and address", "operator-details")
    theirs = Problem("", "the provider has no address on record", "supplier-details")
    for_all = [*restores.numbering_hold(), *([] if parameters.legal_name and parameters.address else [ours])]
    return {each: [*for_all, *([] if addresses.get(each) else [theirs])] for each in provider_ids}


def missing_details_of_each(provider_ids: Collection[int]) -> dict[int, list[Problem]]:
    """What keeps a sales invoice from being issued to each."""
    parameters = registry.parameters()
    ours = [] if is_uk_vat_number(parameters.vat_number) else [vat.NO_OPERATOR_NUMBER]
    return {key: [*problems, *ours] for key, problems in _missing_for_any_document(provider_ids, parameters).items()}


def missing_details(provider_id: int) -> Iterator[Problem]:
    return iter(missing_details_of_each([provider_id])[provider_id])


def _purchases(provider_ids: Collection[int], now: datetime) -> vat.Purchases:
    waiting = Adjustment.objects.filter(provider_id__in=provider_ids, invoice=None).select_related("award")
    return vat.Purchases(provider_ids, waiting.order_by("id"), today=london_date(now))


def next_document(*, provider_id: int, statement: Statement | None, now: datetime) -> vat.NextDocument:
    return _purchases([provider_id], now).next_document(provider_id, statement)


def self_billing_problems(documents: Sequence[tuple[int, Statement | None]], *, now: datetime) -> list[list[Problem]]:
    """For each provider and statement, what keeps the portal from invoicing it with the adjustments that wait."""
    providers, parameters = {provider_id for provider_id, _ in documents}, registry.parameters()
    details, purchases = _missing_for_any_document(providers, parameters), _purchases(providers, now)
    given: dict[str, Any] = {"operator_number": parameters.vat_number, "today": london_date(now)}
    return [
        [*details[provider_id], *purchases.next_document(provider_id, statement).self_billing_problems(**given)]
        for provider_id, statement in documents
    ]


def _paid_twice(bill: Bill, overlaps: Sequence[StoredOverlap]) -> Iterator[Problem]:
    for each in (each for each in overlaps if each.award.provider_id == bill.provider_id):
        paid = schemes.named(each.award.scheme).scope(bill.period, each.award.parameters).paid
        if intersect(each.spans, [(paid.start, paid.end)]):
            cause = f"awards {each.award.ref} and {each.other.ref} pay for the same time on unit {each.unit.ref}"
            yield Problem("", cause, "awards-overlap")


@dataclass(frozen=True)
class AwardFaults:
    """Finding them reads all of some providers' windows, so an operation does that before it takes the lock."""

    uncallable: dict[Award, list[Span]]
    overlaps: list[StoredOverlap]


FAULTS_ARISE_WITH = (trade_events.AwardEnded, trade_events.AwardMade, trade_events.WeekCutOff, trade_events.WeekDecided)


def award_faults(provider_ids: Collection[int]) -> AwardFaults:
    if not provider_ids:
        return AwardFaults({}, [])
    return AwardFaults(uncallable(provider_ids=provider_ids), stored_overlaps(provider_ids=provider_ids))


def blockers_of_each(
    bills: Collection[Bill], *, now: datetime | None = None, faults: AwardFaults | None = None
) -> dict[int, list[Problem]]:
    """By a bill's id, what keeps it from becoming final when it is due."""
    providers, months = {bill.provider_id for bill in bills}, {bill.month for bill in bills}
    of_these = Q(provider_id__in=providers, month__in=months)
    still_open = Query.objects.filter(provider_id__in=providers, state=Query.State.OPEN)
    queries = Counter(still_open.values_list("bill_id", flat=True))
    gaps = Counter(_unreviewed().filter(of_these).values_list("provider_id", "month"))
    queued = Upload.objects.filter(provider_id__in=providers, state__in=Upload.OPEN, dry_run=False)
    queued_since = dict(queued.values_list("provider_id").annotate(Min("received_at")).order_by())
    unchecked, rulings = restores.lost_time_holds(bills), signals.rulings_awaited(bills)
    found = {bill.id: [*unchecked.get(bill.id, []), *rulings.get(bill.id, [])] for bill in bills}
    faults = faults or award_faults(providers)
    for bill_id, problem in (*paid_for_no_run(bills, faults.uncallable), *held_readings.in_events(bills)):
        found[bill_id].append(problem)
    for bill in bills:
        found[bill.id] += _paid_twice(bill, faults.overlaps)
        if number := queries[bill.id]:
            cause = f"{number} {'query is' if number == 1 else 'queries are'} open"
            found[bill.id].append(Problem("", cause, "query-open"))
        if number := gaps[bill.provider_id, bill.month]:
            cause = f"staff have yet to accept or estimate the gaps in {count(number, 'award')}"
            found[bill.id].append(Problem("", cause, "gaps-unreviewed"))
        if queued_since.get(bill.provider_id, bill.cut_off_at) < bill.cut_off_at:
            cause = "a meter file that came before the cut-off is still waiting to be stored"
            found[bill.id].append(Problem("", cause, "readings-waiting"))
    if self_billed := [bill for bill in bills if bill.mode == billing.SELF_BILLING]:
        latest = {(row.provider_id, row.month): row for row in Statement.objects.filter(of_these, superseded_by=None)}
        documents = [(bill.provider_id, latest.get((bill.provider_id, bill.month))) for bill in self_billed]
        for bill, problems in zip(
            self_billed, self_billing_problems(documents, now=now or timezone.now()), strict=True
        ):
            found[bill.id] += problems
    return found


def blockers(bill: Bill, *, now: datetime | None = None, faults: AwardFaults | None = None) -> list[Problem]:
    return blockers_of_each([bill], now=now, faults=faults)[bill.id]


def with_stages(bills: QuerySet[Bill]) -> QuerySet[Bill]:
    """With all that `stage` reads."""
    own = Adjustment.objects.filter(provider=OuterRef("provider"), month=OuterRef("month"))
    return (
        bills.select_related("invoice")
        .prefetch_related("queries")
        .annotate(
            has_adjustment_waiting=Exists(own.filter(invoice=None)),
            has_adjustment_unpaid=Exists(own.filter(invoice__is_paid=False)),
            has_adjustment=Exists(own),
            has_award_held=Exists(
                AwardResult.objects.filter(
                    provider=OuterRef("provider"), month=OuterRef("month"), superseded_by=None
                ).exclude(hold_code="")
            ),
        )
    )


def stage(bill: Any) -> str:
    """Of a bill from `with_stages`. A month is paid only once its adjustments are too, and no award of it is held."""
    if not bill.finalised_at:
        if bill.is_deferred:
            return "deferred"
        return "on-hold" if any(query.state == Query.State.OPEN for query in bill.queries.all()) else "provisional"
    if bill.has_adjustment_waiting:
        return "adjustment-to-invoice"
    if bill.has_adjustment_unpaid or (bill.invoice and not bill.invoice.is_paid):
        return "invoiced"
    if bill.has_award_held:
        return "award-held"
    return "paid" if bill.invoice or bill.has_adjustment else "nothing-to-pay"


@dataclass(frozen=True)
class BillInFull:
    """What is still to come of a bill. One that is final has no blockers, and nothing to invoice."""

    bill: Bill
    """From `with_stages`."""
    blockers: list[Problem]
    to_invoice: vat.NextDocument | None
    statement_due_at: datetime | None
    """If its provider sends its own invoice."""


def in_full(*, provider_id: int, month: Month, now: datetime) -> BillInFull:
    bill = with_stages(Bill.objects.all()).get(id=bill_of(provider_id=provider_id, month=month).id)
    due_at = statement_due_at(bill) if bill.mode == billing.PROVIDER_INVOICE else None
    if bill.finalised_at:
        return BillInFull(bill, [], None, due_at)
    statement = statement_of(provider_id=provider_id, month=month)
    document = next_document(provider_id=provider_id, statement=statement, now=now)
    return BillInFull(bill, blockers(bill, now=now), document, due_at)


@dataclass(frozen=True)
class ToCheck:
    """The latest statement of a bill that is not final, and so can still be queried."""

    month: Month
    total_pence: int
    version: int
    due_at: datetime | None
    """When it is due to become final, unless it waits for the provider's own invoice."""
    has_open_query: bool


def waits_for_own_invoice(bill: Bill, statement: Statement) -> bool:
    """A month that comes to nothing becomes final by itself."""
    return not bill.finalised_at and bill.mode == billing.PROVIDER_INVOICE and statement.total_pence != 0


def statements_to_check(*, provider_id: int) -> list[ToCheck]:
    """The oldest first."""
    queried = Exists(Query.objects.filter(bill=OuterRef("id"), state=Query.State.OPEN))
    still_open = Bill.objects.owned_by(provider_id).filter(finalised_at=None).annotate(has_open_query=queried)
    by_month = {bill.month: bill for bill in still_open}
    found = []
    for statement in statements_of(provider_id=provider_id).filter(month__in=by_month).order_by("month"):
        bill = by_month[statement.month]
        due_at = None if waits_for_own_invoice(bill, statement) else bill.final_due_at
        found.append(ToCheck(bill.period, statement.total_pence, statement.version, due_at, bill.has_open_query))
    return found


def revisions_of(*, provider_id: int) -> QuerySet[Revision]:
    """Without those that a later one overtook before staff decided."""
    return Revision.objects.owned_by(provider_id).exclude(state=Revision.State.OVERTAKEN).select_related("award")

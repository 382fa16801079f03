"""How far a month's close and billing have got. It covers every provider, so is for staff only."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from django.db.models import Count, F, Q, QuerySet, Sum

from flexledger.core.calendar import Month, london_date
from flexledger.core.errors import Problem
from flexledger.eventlog.models import Job
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider
from flexledger.rules.billing import PROVIDER_INVOICE, SELF_BILLING
from flexledger.settlement.models import Adjustment, Amendment, AwardResult, Bill, Invoice, Query, Revision, Statement
from flexledger.settlement.queries import bills
from flexledger.settlement.queries.statements import awards_in, is_closed, latest_statements


@dataclass(frozen=True)
class Progress:
    is_closed: bool
    jobs_left: int
    jobs_failed: int
    awards: int
    awards_settled: int
    awards_held: int
    providers: int
    statements: int
    bills: int
    bills_final: int
    invoices: int
    invoices_paid: int
    invoiced_pence: int
    """With VAT, and without sales invoices."""
    outstanding_pence: int
    adjustments: int
    """For this month, whichever invoice they go on."""
    adjustments_paid: int
    adjustments_waiting: int
    waiting_pence: int
    """Of those that are not yet invoiced, before VAT."""
    unpaid_elsewhere_pence: int
    """Of those that are on an unpaid invoice of another month or of none, before VAT."""


@dataclass(frozen=True)
class Totals:
    availability_pence: int = 0
    utilisation_pence: int = 0

    @property
    def total_pence(self) -> int:
        return self.availability_pence + self.utilisation_pence


@dataclass(frozen=True)
class Exceptions:
    """What stands between a month and its being paid."""

    failed_jobs: QuerySet[Job]
    held_awards: QuerySet[AwardResult]
    blocked_bills: QuerySet[Bill]
    why_blocked: dict[int, list[Problem]]
    """By a bill's id, without its queries and gaps, which are listed apart."""
    late_bills: QuerySet[Bill]
    overdue_invoices: QuerySet[Invoice]
    gaps_to_review: QuerySet[AwardResult]
    open_queries: QuerySet[Query]
    revisions: QuerySet[Revision]
    amendments: QuerySet[Amendment]
    adjustments: QuerySet[Adjustment]
    why_uninvoiced: dict[int, list[Problem]]
    """By provider, what keeps the portal from invoicing its adjustments."""
    deferred_bills: QuerySet[Bill]


def close_jobs(month: Month, *states: Job.State) -> QuerySet[Job]:
    return Job.objects.filter(state__in=states, run__startswith=f"close {month} ")


def standing_results(month: Month) -> QuerySet[AwardResult]:
    return AwardResult.objects.filter(month=str(month), superseded_by=None)


def invoices_for(month: Month) -> QuerySet[Invoice]:
    return Invoice.objects.filter(month=str(month), kind__in=(Invoice.Kind.INVOICE, Invoice.Kind.CREDIT_NOTE))


def invoices_touching(month: Month) -> QuerySet[Invoice]:
    """Its own, and those that carry its adjustments."""
    carriers = Adjustment.objects.filter(month=str(month)).exclude(invoice=None).values("invoice_id")
    return invoices_for(month) | Invoice.objects.filter(id__in=carriers)


def progress_of(month: Month) -> Progress:
    gross, is_settled = F("net_pence") + F("vat_pence"), Q(hold_code="")
    figures = {
        **awards_in(month).aggregate(awards=Count("id"), providers=Count("provider", distinct=True)),
        **standing_results(month).aggregate(
            awards_settled=Count("id", filter=is_settled), awards_held=Count("id", filter=~is_settled)
        ),
        **Bill.objects.filter(month=str(month)).aggregate(bills=Count("id"), bills_final=Count("finalised_at")),
        **invoices_for(month).aggregate(
            invoices=Count("id"),
            invoices_paid=Count("id", filter=Q(is_paid=True)),
            invoiced_pence=Sum(gross),
            outstanding_pence=Sum(gross - F("paid_pence")),
        ),
        **Adjustment.objects.filter(month=str(month)).aggregate(
            adjustments=Count("id"),
            adjustments_paid=Count("id", filter=Q(invoice__is_paid=True)),
            adjustments_waiting=Count("id", filter=Q(invoice=None)),
            waiting_pence=Sum("amount_pence", filter=Q(invoice=None)),
            unpaid_elsewhere_pence=Sum(
                "amount_pence", filter=Q(invoice__is_paid=False) & ~Q(invoice__in=invoices_for(month))
            ),
        ),
    }
    return Progress(
        is_closed=is_closed(month),
        jobs_left=close_jobs(month, Job.State.WAITING, Job.State.RUNNING).count(),
        jobs_failed=close_jobs(month, Job.State.FAILED).count(),
        statements=Statement.objects.filter(month=str(month), superseded_by=None).count(),
        **{name: int(value or 0) for name, value in figures.items()},
    )


def totals_by_month() -> dict[Month, Totals]:
    """Of the latest statements, in order, for each month that has any."""
    rows = Statement.objects.filter(superseded_by=None).values_list("month").order_by("month")
    return {
        Month.parse(month): Totals(int(availability), int(utilisation))
        for month, availability, utilisation in rows.annotate(Sum("availability_pence"), Sum("utilisation_pence"))
    }


def _not_listed_apart(problems: Iterable[Problem]) -> list[Problem]:
    return [each for each in problems if each.rule not in ("query-open", "gaps-unreviewed")]


def _why_uninvoiced(adjustments: QuerySet[Adjustment], now: datetime) -> dict[int, list[Problem]]:
    providers = sorted(set(adjustments.values_list("provider_id", flat=True)))
    if not providers or registry.parameters().invoicing != SELF_BILLING:
        return {}
    found = bills.self_billing_problems([(key, None) for key in providers], now=now)
    return dict(zip(providers, found, strict=True))


def _amendments_waiting(month: Month) -> QuerySet[Amendment]:
    return Amendment.objects.filter(
        Q(month=str(month))
        | Q(instruction__starts_at__gte=month.starts_at, instruction__starts_at__lt=month.ends_at)
        | Q(kind=Amendment.Kind.END_AWARD, ends_at__lt=month.ends_at),
        state=Amendment.State.WAITING,
    )


def exceptions_in(month: Month, *, now: datetime) -> Exceptions:
    results = standing_results(month).select_related("award", "provider")
    open_bills = Bill.objects.filter(month=str(month), finalised_at=None).select_related("provider")
    blockers = bills.blockers_of_each(list(open_bills), now=now)
    why_blocked = {key: _not_listed_apart(own) for key, own in blockers.items()}
    unpaid = invoices_touching(month).filter(is_paid=False).select_related("provider")
    open_queries = Query.objects.filter(bill__month=str(month), state=Query.State.OPEN)
    revisions = Revision.objects.filter(month=str(month), state=Revision.State.WAITING)
    adjustments = Adjustment.objects.filter(month=str(month), invoice=None).select_related("provider")
    return Exceptions(
        failed_jobs=close_jobs(month, Job.State.FAILED),
        held_awards=results.exclude(hold_code=""),
        blocked_bills=open_bills.filter(id__among=[key for key, causes in why_blocked.items() if causes]),
        why_blocked=why_blocked,
        late_bills=open_bills.filter(final_due_at__lt=now).exclude(mode=PROVIDER_INVOICE),
        overdue_invoices=unpaid.filter(due_date__lt=london_date(now)),
        gaps_to_review=results.filter(needs_review=True, gaps_accepted_for=""),
        open_queries=open_queries.select_related("provider", "bill__provider"),
        revisions=revisions.select_related("award", "provider"),
        amendments=_amendments_waiting(month).select_related("award", "provider", "instruction__group__award"),
        adjustments=adjustments,
        why_uninvoiced=_why_uninvoiced(adjustments, now),
        deferred_bills=open_bills.filter(is_deferred=True, final_due_at__gte=now),
    )


@dataclass(frozen=True)
class ProviderMonth:
    provider: Provider
    statement: Statement | None
    month_before: Statement | None
    bill: Bill | None
    """From `bills.with_stages`."""


def by_provider(month: Month) -> list[ProviderMonth]:
    """In order of name, those with a statement for the month or the one before."""
    own, before = ({row.provider: row for row in latest_statements(each)} for each in (month, month.plus(-1)))
    billed = {row.provider_id: row for row in bills.with_stages(Bill.objects.filter(month=str(month)))}
    providers = sorted(own.keys() | before.keys(), key=lambda provider: (provider.name, provider.id))
    return [ProviderMonth(each, own.get(each), before.get(each), billed.get(each.id)) for each in providers]

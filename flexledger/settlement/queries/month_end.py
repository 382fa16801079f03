"""How far a month's close and billing have got. It covers every provider, so is for staff only."""

from dataclasses import dataclass

from django.db.models import Count, F, Q, QuerySet, Sum

from flexledger.core.calendar import Month
from flexledger.eventlog.models import Job
from flexledger.settlement.models import Adjustment, AwardResult, Bill, Invoice, Statement
from flexledger.settlement.queries.statements import awards_in, is_closed


@dataclass(frozen=True)
class Progress:
    is_closed: bool
    jobs_left: int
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

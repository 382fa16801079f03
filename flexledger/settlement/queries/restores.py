"""What billing waits for after a restore, and what it may be repeating."""

from collections.abc import Collection, Sequence
from datetime import timedelta

from django.db.models import Q, QuerySet

from flexledger.core.calendar import Month, date_text, london_date
from flexledger.core.errors import Problem
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.instructions import payable
from flexledger.eventlog import restores
from flexledger.rules.billing import PROVIDER_INVOICE
from flexledger.settlement.events.billing import InvoiceIssued
from flexledger.settlement.models import Adjustment, Bill

_WEEK = timedelta(days=7)


def numbering_hold() -> list[Problem]:
    cause = "staff have yet to confirm the last invoice numbers that were issued before the portal was restored"
    return [Problem("", cause, "numbers-unconfirmed")] if restores.unchecked(restores.Check.INVOICE_NUMBERS) else []


def caution_for(document: InvoiceIssued, skipped: Sequence[tuple[int, str]]) -> str:
    """`skipped` has the lost numbers of its series, each with the position at which staff confirmed them."""
    adjustments = Adjustment.objects.filter(id__among=document.adjustment_ids)
    months = filter(None, [document.month, *(line.month for line in document.lines)])
    # An adjustment that staff enter again after the restore is new, so only its month shows that it may be a repeat.
    could_be_invoiced_from = [
        *(Month.parse(month).ends_at for month in months),
        *(min(row.made_at, Month.parse(row.month).starts_at) if row.month else row.made_at for row in adjustments),
    ]
    first = next(
        (each for each in restores.every() if any(at <= each.recorded_at for at in could_be_invoiced_from)), None
    )
    if first is None:
        return ""
    lost = ", ".join(numbers for position, numbers in skipped if position > first.position)
    if not lost and document.mode != PROVIDER_INVOICE:
        return ""
    return (
        f"Do not pay twice. Records from {date_text(london_date(first.event.backed_up_at))} were lost in a restore. "
        f"This replaces any earlier document for the same supply{f' among {lost}' if lost else ''}. "
        "Deduct whatever was paid on that one."
    )


def events_in_doubt() -> QuerySet[Instruction]:
    """Those that ran in the lost time or were waiting in it. Their stops, notices or readings may have been lost."""
    in_doubt = Q(pk__in=[])
    for each in restores.unchecked(restores.Check.LOST_WORK):
        had_begun_or_been_issued = Q(starts_at__lt=each.recorded_at) | Q(id__lt=each.position)
        in_doubt |= Q(ends_at__gt=each.event.backed_up_at) & had_begun_or_been_issued
    return payable().filter(in_doubt)


def lost_time_holds(bills: Collection[Bill]) -> dict[int, list[Problem]]:
    """By a bill's id. A week that is paid in its month may begin in the one before."""
    cause = "staff have yet to confirm that they have entered what was lost when the portal was restored"
    events = set(events_in_doubt().values_list("provider_id", "starts_at"))
    return {
        bill.id: [Problem("", cause, "restore-unchecked")]
        for bill in bills
        if any(
            own == bill.provider_id and bill.period.starts_at - _WEEK <= at < bill.period.ends_at for own, at in events
        )
    }

"""What billing waits for after a restore."""

from collections.abc import Collection
from datetime import timedelta

from django.db.models import Q, QuerySet

from flexledger.core.errors import Problem
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.instructions import payable
from flexledger.eventlog import restores
from flexledger.settlement.models import Bill

_WEEK = timedelta(days=7)


def numbering_hold() -> list[Problem]:
    cause = "staff have yet to confirm the last invoice numbers that were issued before the portal was restored"
    return [Problem("", cause, "numbers-unconfirmed")] if restores.unchecked(restores.Check.INVOICE_NUMBERS) else []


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

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

from django.db.models import Q, QuerySet

from flexledger.core.calendar import Month
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.settlement.events.statements import StatementIssued
from flexledger.settlement.models import AwardResult, Bill, Statement
from flexledger.settlement.operations.bills import open_bills, tell_of_reissue
from flexledger.settlement.queries.bills import award_faults, closing_day_ends_at

_FIGURES = ("availability_pence", "utilisation_pence", "missing_minutes", "needs_review", "recovery_breaches")


def _by_provider(results: QuerySet[AwardResult], month: Month) -> dict[int, list[Any]]:
    """A result is live if its award was here by the month's closing day. Otherwise it is history being loaded."""
    rows = results.annotate(is_live=Q(award__recorded_at__lt=closing_day_ends_at(month))).order_by("id")
    found = defaultdict(list)
    fields = ("id", "provider_id", "is_live", "hold_code", "market_position", "readings_position", *_FIGURES)
    for row in rows.values_list(*fields, named=True):
        found[row.provider_id].append(row)
    return dict(sorted(found.items()))


def _added_up(rows: Sequence[Any], month: Month, previous: Statement | None, bill: Bill | None) -> StatementIssued:
    return StatementIssued(
        status=Statement.ADJUSTED if bill and bill.finalised_at else Statement.PROVISIONAL,
        provider_id=rows[0].provider_id,
        month=str(month),
        version=previous.version + 1 if previous else 1,
        results=[row.id for row in rows],
        market_position=max(row.market_position for row in rows),
        readings_position=max(row.readings_position for row in rows),
        availability_pence=sum(row.availability_pence for row in rows),
        utilisation_pence=sum(row.utilisation_pence for row in rows),
        held_awards=sum(bool(row.hold_code) for row in rows),
        missing_minutes=sum(row.missing_minutes for row in rows),
        needs_review=any(row.needs_review for row in rows),
        recovery_breaches=sum(row.recovery_breaches for row in rows),
    )


def issue_statements(*, provider_ids: Collection[int], month: Month, by: Actor, now: datetime) -> None:
    """Add up each provider's award results as a statement, unless none has changed since its last.

    A live month's first statement opens its bill.
    """
    theirs = Q(provider_id__in=provider_ids, month=str(month))
    latest = AwardResult.objects.filter(theirs, superseded_by=None)
    standing = Statement.objects.filter(theirs, superseded_by=None)
    # There may be tens of thousands, so they are read again under the lock only if they move.
    results = _by_provider(latest, month)
    # They only word a notice, so need not be checked again. A month of history usually has no bill, and no notice.
    faults = award_faults(provider_ids) if any(row.is_live for rows in results.values() for row in rows) else None
    with log.locked(log.MARKET):
        if latest.filter(id__gt=max((rows[-1].id for rows in results.values()), default=0)).exists():
            results = _by_provider(latest, month)
        previous = {row.provider_id: row for row in standing.all()}
        if not (due := {key for key, rows in results.items() if key not in previous or rows[-1].id > previous[key].id}):
            return
        bills = {row.provider_id: row for row in Bill.objects.filter(theirs)}
        events = [_added_up(results[key], month, previous.get(key), bills.get(key)) for key in sorted(due)]
        log.append(events, by=by, at=now)
        issued = {row.provider_id: row for row in standing.all()}
        first = [key for key in sorted(due - previous.keys() - bills.keys()) if any(r.is_live for r in results[key])]
        open_bills([issued[key] for key in first], month, faults=faults, by=by, now=now)
        for key in sorted(due & previous.keys() & bills.keys()):
            tell_of_reissue(issued[key], previous[key], bills[key], faults=faults, by=by, now=now)

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from django.db.models import Count, Q, QuerySet, Sum

from flexledger.baselines.queries import values as baselines
from flexledger.core.calendar import Month, Span, to_minute
from flexledger.core.errors import Unknown
from flexledger.eventlog import log
from flexledger.metering import queries as metering
from flexledger.metering.backfills import LeftOut
from flexledger.reports.events import ReportMade
from flexledger.reports.models import EventReport, FollowUp
from flexledger.rules.formats.terms import recorded_terms
from flexledger.rules.payments import performance
from flexledger.rules.payments.case import Terms
from flexledger.settlement import substitutes
from flexledger.settlement.queries.bills import readings_due_at
from flexledger.settlement.queries.gaps import open_months


def reports_of(*, provider_id: int, award: str | None = None, month: Month | None = None) -> QuerySet[EventReport]:
    """The latest version of each."""
    rows = EventReport.objects.owned_by(provider_id).filter(is_latest=True).select_related("award", "instruction")
    rows = rows if award is None else rows.filter(award__ref=award)
    return rows if month is None else rows.filter(month=str(month))


class GapsDue(NamedTuple):
    month: Month
    events: int
    minutes: int
    due_at: datetime


def gaps_due(*, provider_id: int, now: datetime) -> list[GapsDue]:
    """Each month's events that lack readings which could still count, as their reports last found them.

    Unlike `open_gaps` it reads no readings, so it is quick for any fleet.
    """
    lacking = reports_of(provider_id=provider_id).filter(month__in=map(str, open_months(now)), missing_minutes__gt=0)
    found = []
    for text, *counts in lacking.values_list("month").annotate(Count("id"), Sum("missing_minutes")).order_by("month"):
        month = Month.parse(text)
        if now < (due_at := readings_due_at(provider_id=provider_id, month=month)):
            found.append(GapsDue(month, counts[0], counts[1], due_at))
    return found


def report_on(*, provider_id: int, instruction_id: int, version: int | None = None) -> EventReport:
    rows = EventReport.objects.owned_by(provider_id).filter(instruction_id=instruction_id)
    if found := rows.filter(Q(is_latest=True) if version is None else Q(version=version)).first():
        return found
    if version is None:
        raise Unknown("there is no report on such an event; one is made within minutes of an event's end")
    raise Unknown(f"there is no version {version} of a report on such an event")


@dataclass(frozen=True)
class Report:
    """A version in full, with the baselines and readings as they stood when it was made."""

    row: EventReport

    @cached_property
    def facts(self) -> ReportMade:
        [record] = log.read(log.MARKET, [self.row.id])
        event: ReportMade = record.event
        return event

    @cached_property
    def terms(self) -> Terms:
        return recorded_terms(self.facts.terms)

    @cached_property
    def trace(self) -> performance.Trace:
        facts, span = self.facts, Span(to_minute(self.row.starts_at), to_minute(self.row.ends_at))
        needed = {unit.id: [span] for unit in facts.units}
        baseline = baselines.in_force(needed, during=span, as_of=facts.market_position)
        left_out = LeftOut(facts.late_after, tuple(facts.corrections_left_out), facts.late_from)
        metered = metering.metered(
            provider_id=facts.provider_id, needed=needed, as_of=facts.readings_position, left_out=left_out
        )
        units = [substitutes.power_of(unit, baseline[unit.id], metered[unit.id]) for unit in facts.units]
        return performance.trace(self.terms, units, span)


def follow_ups_of(*, provider_id: int) -> QuerySet[FollowUp]:
    return FollowUp.objects.owned_by(provider_id).select_related("award", "instruction")


def owing_a_form(rows: QuerySet[FollowUp], *, overdue_at: datetime | None = None) -> QuerySet[FollowUp]:
    owing = rows.filter(state__in=FollowUp.STANDING, form_sent_at=None)
    return owing if overdue_at is None else owing.filter(form_due_at__lte=overdue_at)


def follow_ups_due(*, provider_id: int) -> QuerySet[FollowUp]:
    """Those whose form has yet to be sent, the soonest due first."""
    return owing_a_form(follow_ups_of(provider_id=provider_id)).order_by("form_due_at", "id")


def waiting_follow_ups() -> QuerySet[FollowUp]:
    """Every provider's that wait for staff or for a form, the longest due first."""
    every = FollowUp.objects.select_related("provider", "instruction__group__award")
    return (every.filter(state=FollowUp.State.OPEN) | owing_a_form(every)).order_by("form_due_at", "id")

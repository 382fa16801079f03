"""Finding the reports that may need making, from what has happened since beat last looked."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial

from django.db.models import Q, QuerySet

from flexledger.baselines.days import Days
from flexledger.baselines.models import Baseline, Override, Version
from flexledger.core.calendar import Month, from_minute, to_minute
from flexledger.core.lists import chunks
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries import instructions
from flexledger.eventlog import jobs
from flexledger.eventlog.following import News, follow
from flexledger.eventlog.readmodels import child_id
from flexledger.metering.changes import Changes, changed_by, spanning
from flexledger.reports.models import EventReport
from flexledger.rules.payments.scope import Stretch
from flexledger.settlement.models import AwardResult
from flexledger.settlement.operations import close
from flexledger.settlement.queries.bills import readings_due_at
from flexledger.trades.models import GroupMember

MAKE_REPORTS = "reports.make"
AWARDS_PER_JOB = 50
UNREPORTED = (*Instruction.UNPAID, Instruction.Kind.CURTAILMENT)
"""A constrained day has up to 288 periods, so the curtailment statement reports them together."""

_NO_BEARING = (
    "report.",
    "follow-up.",
    "signal.",
    "response.",
    "bids.",
    "standing-bids.",
    "statement.",
    "award.settled",
    "award.held",
    "query.",
    "invoice.",
    "payment.",
    "provider.notified",
)
_NEVER_BACKDATED = ("award.made", "assets.submitted", "asset.ended", "unit.registered", "unit-change.")
"""They cannot change an event that is over, and a daily market has them every day."""
_TRACED = ("instruction.issued", "instruction.recorded", "baseline.")
"""Their own rows say which events they touch. Any other type, however new, has the provider's recent ones checked."""

Due = tuple[int, Month, int]
"""A provider, the month in which an event starts, and its award."""


def queue_reports(*, now: datetime) -> None:
    def plan(news: News) -> Callable[[], None]:
        awards = defaultdict(list)
        for provider_id, month, award_id in sorted(set(_changed(news, now) if news.looked_at else _due(_ended(now)))):
            awards[provider_id, str(month)].append(award_id)
        each = [
            {"provider_id": provider_id, "month": month, "award_ids": list(some)}
            for (provider_id, month), ids in awards.items()
            for some in chunks(ids, AWARDS_PER_JOB)
        ]
        return partial(jobs.enqueue, MAKE_REPORTS, each, run=f"reports {now:%Y-%m-%d}", due_at=now)

    if not close.is_under_way():  # Every result has its reports checked, and the statements would queue behind them.
        follow("reports", plan, now=now)


def _ended(now: datetime) -> QuerySet[Instruction]:
    return Instruction.objects.filter(ends_at__lte=now).exclude(group=None).exclude(kind__in=UNREPORTED)


def _due(rows: QuerySet[Instruction] | QuerySet[EventReport]) -> Iterator[Due]:
    award = "award_id" if rows.model is EventReport else "group__award_id"
    for provider_id, starts_at, award_id in rows.values_list("provider_id", "starts_at", award):
        yield provider_id, Month.containing(starts_at), award_id


def _changed(news: News, now: datetime) -> Iterator[Due]:
    yield from _due(_ended(now).filter(Q(ends_at__gt=news.looked_at) | Q(position__gt=news.position())))
    yield from _past_cut_off(now)
    for provider_id in filter(news.has_any, news.provider_ids):
        yield from _touched(changed_by(news.records(provider_id)), now)
    if news.has_any():
        yield from _touched(spanning(_baselines_since(news.position())), now)
        yield from _touched(spanning(_displaced_since(news.position())), now)
        yield from _after_other_events(news, now)


def _past_cut_off(now: datetime) -> Iterator[Due]:
    waiting = EventReport.objects.filter(is_latest=True, finding=EventReport.Finding.AWAITING_READINGS)
    for provider_id, month in waiting.values_list("provider_id", "month").distinct():
        if now >= readings_due_at(provider_id=provider_id, month=Month.parse(month)):
            yield from _due(waiting.filter(provider_id=provider_id, month=month))


def _after_other_events(news: News, now: datetime) -> Iterator[Due]:
    """An older month's reports follow when it is settled again."""
    later = news.records().exclude(provider_id=None)
    kinds = set(later.order_by().values_list("provider_id", "type").distinct())
    active = {provider_id for provider_id, kind in kinds if not kind.startswith(_NO_BEARING)}
    stirred = {
        provider_id for provider_id, kind in kinds if not kind.startswith((*_NO_BEARING, *_NEVER_BACKDATED, *_TRACED))
    }
    latest, months = EventReport.objects.filter(is_latest=True), [Month.containing(now).plus(n) for n in (-1, 0, 1)]
    recent = latest.filter(month__in=map(str, months))
    yield from _due(recent.filter(Q(provider_id__in=stirred) | Q(provider_id__in=active, state="held")))
    settled = defaultdict(list)
    for month, award_id in AwardResult.objects.filter(id__gt=news.position()).values_list("month", "award_id"):
        settled[month].append(award_id)
    for month, award_ids in settled.items():
        for some in chunks(award_ids, 500):
            yield from _due(latest.filter(month=month, award_id__in=some))


def _baselines_since(position: int) -> Iterator[tuple[int, int, int]]:
    supplied = Baseline.objects.filter(id__gte=child_id(position + 1, 0))
    overrides = Override.objects.filter(Q(id__gt=position) | Q(withdrawn_by__gt=position))
    for rows in (supplied, overrides):
        for unit_id, starts_at, ends_at in rows.values_list("unit_id", "starts_at", "ends_at"):
            yield unit_id, to_minute(starts_at), to_minute(ends_at)
    for unit_id, day in Version.objects.filter(id__gt=position).values_list("unit_id", "day"):
        yield unit_id, *Days(day, day).span


def _displaced_since(position: int) -> Iterator[tuple[int, int, int]]:
    """A Restore instruction that is recorded after the event takes minutes from another award."""
    restores = Instruction.objects.filter(is_restore=True, position__gt=position).exclude(group=None)
    for unit_id, starts_at, ends_at in restores.values_list("group__members__unit_id", "starts_at", "ends_at"):
        yield unit_id, to_minute(starts_at), to_minute(ends_at)


def _touched(changes: Changes, now: datetime) -> Iterator[Due]:
    members = GroupMember.objects.among("unit_id", changes)
    groups = spanning((member.group_id, *changes[member.unit_id]) for member in members)
    if not groups:
        return
    reach = Stretch(min(start for start, _ in groups.values()), max(end for _, end in groups.values()))
    ended = instructions.touching(reach).filter(ends_at__lte=from_minute(to_minute(now)))
    for row in ended.exclude(kind__in=UNREPORTED).select_related("group").among("group_id", groups):
        assert row.group
        start, end = groups[row.group.id]
        if row.start < end and row.end > start:
            yield row.provider_id, Month.containing(row.starts_at), row.group.award_id

"""Everything that makes a dispatch group unavailable: notices, emergency stops, suspension and an unpassed test."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from django.db.models import Q

from flexledger.core.calendar import END_OF_TIME, to_minute
from flexledger.dispatch.models import ProvingTest, Unavailability, UnitStop
from flexledger.eventlog import schema
from flexledger.eventlog.models import MARKET, Record
from flexledger.eventlog.readmodels import ReadModelQuerySet
from flexledger.registry.events import ProviderStatusChanged
from flexledger.rules.dispatch import outages as rules
from flexledger.rules.dispatch.outages import Outage
from flexledger.rules.payments.case import Notice
from flexledger.rules.payments.scope import Stretch
from flexledger.trades.models import Award, GroupMember

State = Unavailability.State
TestsByGroup = dict[int, list[ProvingTest]]


def notices_touching(during: Stretch | None) -> ReadModelQuerySet[Unavailability]:
    rows = Unavailability.objects.order_by("starts_at", "id")
    return rows.filter(starts_at__lt=during.ends_at, ends_at__gt=during.starts_at) if during else rows


def notices_by_group(group_ids: Iterable[int], *, during: Stretch | None = None) -> dict[int, list[Notice]]:
    """The accepted ones in order of time, and only those that touch the stretch if one is given."""
    notices = defaultdict(list)
    for row in notices_touching(during).filter(state=State.ACCEPTED).among("group_id", group_ids):
        notices[row.group_id].append(row.as_rule())
    return notices


def tests_by_group(group_ids: Iterable[int]) -> TestsByGroup:
    """In order of time, without any that were cancelled."""
    rows = ProvingTest.objects.exclude(outcome=ProvingTest.Outcome.CANCELLED).prefetch_related("instruction")
    found = defaultdict(list)
    for test in rows.order_by("instruction__starts_at").among("group_id", group_ids):
        found[test.group_id].append(test)
    return found


def starts_unproven(award: Award) -> bool:
    return rules.starts_unproven(award.product, is_traded=bool(award.opportunity_id))


def _unproven(award: Award, tests: Sequence[ProvingTest]) -> Iterator[Outage]:
    decided = (test for test in tests if test.outcome != ProvingTest.Outcome.WAITING)
    outcomes = ((test.instruction.end, test.outcome == ProvingTest.Outcome.PASSED) for test in decided)
    return rules.of_tests(outcomes, starts_unproven=starts_unproven(award))


def is_proven(award: Award, tests: Sequence[ProvingTest]) -> bool:
    return all(outage.notice.end < END_OF_TIME for outage in _unproven(award, tests))


def stops_touching(during: Stretch) -> ReadModelQuerySet[UnitStop]:
    return UnitStop.objects.filter(Q(ends_at=None) | Q(ends_at__gt=during.starts_at), starts_at__lt=during.ends_at)


def stops_in_awards(now: datetime) -> ReadModelQuerySet[UnitStop]:
    """Those in force on a unit whose award is running or to come, the latest first."""
    members = GroupMember.objects.filter(group__award__ends_at__gt=now)
    return UnitStop.objects.filter(ends_at=None, unit_id__in=members.values("unit_id")).order_by("-id")


def stops_bearing_on(during: Stretch) -> ReadModelQuerySet[UnitStop]:
    """A stop keeps a group out for its product's notice after it ends."""
    return stops_touching(Stretch(during.start - rules.LONGEST_NOTICE_MINUTES, during.end))


def _stops_by_group(awards: Sequence[Award], during: Stretch) -> dict[int, list[tuple[int, int | None]]]:
    by_unit = defaultdict(list)
    for stop in stops_bearing_on(during).order_by("id").among("provider_id", (award.provider_id for award in awards)):
        by_unit[stop.unit_id].append((to_minute(stop.starts_at), to_minute(stop.ends_at) if stop.ends_at else None))
    found: dict[int, list[tuple[int, int | None]]] = defaultdict(list)
    for member in GroupMember.objects.order_by("id").among("unit_id", by_unit):
        found[member.group_id] += by_unit[member.unit_id]
    return found


def _statuses_by_provider(awards: Sequence[Award]) -> dict[int, list[tuple[datetime, str]]]:
    found = defaultdict(list)
    changes = Record.objects.filter(chain=MARKET, type=schema.type_of(ProviderStatusChanged).name).order_by("id")
    for record in map(Record.decoded, changes.filter(provider_id__among=list({a.provider_id for a in awards}))):
        found[record.event.provider_id].append((record.recorded_at, record.event.status))
    return found


def _of_notice(row: Unavailability, notice_minutes: int) -> Outage:
    if row.notified_at and row.rejected_at:
        return rules.of_rejected(
            row.as_rule(), notified_at=row.notified_at, rejected_at=row.rejected_at, notice_minutes=notice_minutes
        )
    cause = rules.LIMITS if row.source == Unavailability.Source.LIMITS else rules.NOTICE
    return Outage(row.as_rule(), cause, is_waiting=row.state == State.WAITING)


def outages_by_group(
    awards: Sequence[Award], during: Stretch, *, with_rejected: bool = False, tests: TestsByGroup | None = None
) -> dict[int, list[Outage]]:
    """Those that touch the stretch. A stop or a test may have no end yet. A rejected notice blocks no call."""
    groups = [award.dispatch_group.id for award in awards]
    states = [*Unavailability.STANDING, *([State.REJECTED] if with_rejected else [])]
    notices = defaultdict(list)
    for row in notices_touching(during).filter(state__in=states).among("group_id", groups):
        notices[row.group_id].append(row)
    stops, statuses = _stops_by_group(awards, during), _statuses_by_provider(awards)
    tests = tests_by_group(groups) if tests is None else tests
    found: dict[int, list[Outage]] = defaultdict(list)
    for award, group in zip(awards, groups, strict=True):
        minutes = rules.notice_minutes(award.product)
        every = [
            *(_of_notice(row, minutes) for row in notices[group]),
            *(rules.of_stop(*stop, notice_minutes=minutes) for stop in stops[group]),
            *rules.of_statuses(statuses[award.provider_id], notice_minutes=minutes),
            *_unproven(award, tests[group]),
        ]
        found[group] = [each for each in every if each.notice.start < during.end and each.notice.end > during.start]
    return found

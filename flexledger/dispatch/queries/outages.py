"""Everything that makes a dispatch group unavailable: notices, emergency stops, and a proving test not yet passed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from django.db.models import Q

from flexledger.core.calendar import END_OF_TIME, to_minute
from flexledger.dispatch.models import ProvingTest, Unavailability, UnitStop
from flexledger.eventlog.readmodels import ReadModelQuerySet
from flexledger.rules.case import Notice
from flexledger.rules.products import PRODUCTS
from flexledger.rules.scope import Stretch
from flexledger.trades.models import Award, GroupMember

NOTICE, STOP, UNPROVEN = "notice", "stop", "unproven"


class Outage(NamedTuple):
    notice: Notice
    cause: str
    spares_events: bool
    is_waiting: bool = False


def notices_touching(during: Stretch | None) -> ReadModelQuerySet[Unavailability]:
    rows = Unavailability.objects.order_by("starts_at", "id")
    return rows.filter(starts_at__lt=during.ends_at, ends_at__gt=during.starts_at) if during else rows


def notices_by_group(group_ids: Iterable[int], *, during: Stretch | None = None) -> dict[int, list[Notice]]:
    """The accepted ones in order of time, and only those that touch the stretch if one is given."""
    notices = defaultdict(list)
    for row in notices_touching(during).filter(state=Unavailability.State.ACCEPTED).among("group_id", group_ids):
        notices[row.group_id].append(row.as_rule())
    return notices


def tests_by_group(group_ids: Iterable[int]) -> dict[int, list[ProvingTest]]:
    """In order of time, without any that were cancelled."""
    rows = ProvingTest.objects.exclude(outcome=ProvingTest.Outcome.CANCELLED).select_related("instruction")
    found = defaultdict(list)
    for test in rows.order_by("instruction__starts_at").among("group_id", group_ids):
        found[test.group_id].append(test)
    return found


def starts_unproven(award: Award) -> bool:
    """A contract from a book is already running."""
    return bool(award.opportunity_id) and PRODUCTS[award.product].needs_proving


def unproven_spans(award: Award, tests: Sequence[ProvingTest]) -> Iterator[tuple[int, int]]:
    """From the start, or from the end of a failed test, to the end of the next that is passed."""
    since = 0 if starts_unproven(award) else None
    for test in tests:
        if test.outcome == ProvingTest.Outcome.FAILED and since is None:
            since = test.instruction.end
        elif test.outcome == ProvingTest.Outcome.PASSED and since is not None:
            yield since, test.instruction.end
            since = None
    if since is not None:
        yield since, END_OF_TIME


def is_proven(award: Award, tests: Sequence[ProvingTest]) -> bool:
    return all(end < END_OF_TIME for _, end in unproven_spans(award, tests))


def stops_touching(during: Stretch) -> ReadModelQuerySet[UnitStop]:
    return UnitStop.objects.filter(Q(ends_at=None) | Q(ends_at__gt=during.starts_at), starts_at__lt=during.ends_at)


def _stops_by_group(awards: Sequence[Award], during: Stretch) -> dict[int, list[tuple[int, int]]]:
    by_unit = defaultdict(list)
    for stop in stops_touching(during).order_by("id").among("provider_id", (award.provider_id for award in awards)):
        by_unit[stop.unit_id].append(
            (to_minute(stop.starts_at), to_minute(stop.ends_at) if stop.ends_at else END_OF_TIME)
        )
    found: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for member in GroupMember.objects.order_by("id").among("unit_id", by_unit):
        found[member.group_id] += by_unit[member.unit_id]
    return found


def outages_by_group(awards: Sequence[Award], during: Stretch) -> dict[int, list[Outage]]:
    """Those that touch the stretch. A stop or a test may have no end yet."""
    groups = [award.dispatch_group.id for award in awards]
    found: dict[int, list[Outage]] = defaultdict(list)
    for row in notices_touching(during).filter(state__in=Unavailability.STANDING).among("group_id", groups):
        is_waiting = row.state == Unavailability.State.WAITING
        found[row.group_id].append(Outage(row.as_rule(), NOTICE, row.spares_events, is_waiting))
    stops, tests = _stops_by_group(awards, during), tests_by_group(groups)
    for award, group in zip(awards, groups, strict=True):
        found[group] += [Outage(Notice(*span), STOP, spares_events=True) for span in stops[group]]
        found[group] += [
            Outage(Notice(start, end), UNPROVEN, spares_events=False)
            for start, end in unproven_spans(award, tests[group])
            if start < during.end and end > during.start
        ]
    return found

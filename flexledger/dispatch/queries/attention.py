"""What the control room watches, over every provider."""

from datetime import datetime, timedelta
from typing import NamedTuple

from django.db.models import Count, Exists, OuterRef, Q, QuerySet, Sum
from django.db.models.functions import Abs

from flexledger.dispatch.models import Instruction, ProvingTest, Unavailability, UnitStop
from flexledger.dispatch.queries import groups, instructions, outages
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import Award

MISSED_SHOWN_FOR = timedelta(days=1)
_LONGEST_DOWNTIME_SHOWN = timedelta(days=7)


class LiveTotals(NamedTuple):
    dispatched_w: int
    """Of the events that are running, in either direction."""
    running: int
    to_come: int


def live_totals(now: datetime) -> LiveTotals:
    running = Q(starts_at__lte=now)
    found = instructions.live(now).aggregate(
        watts=Sum(Abs("dispatched_w"), filter=running), running=Count("id", filter=running), all=Count("id")
    )
    return LiveTotals(int(found["watts"] or 0), found["running"], found["all"] - found["running"])


def events_at_risk(*, now: datetime, most: int) -> list[tuple[Instruction, bool]]:
    """Live events that meet a notice of unavailability or an emergency stop, each with whether it is a stop."""
    during = {"starts_at__lt": OuterRef("ends_at"), "ends_at__gt": OuterRef("starts_at")}
    notices = Unavailability.objects.filter(group=OuterRef("group"), state__in=Unavailability.STANDING, **during)
    stops = UnitStop.objects.filter(unit__dispatch_groups=OuterRef("group"), ends_at=None)
    rows = instructions.live(now).annotate(is_stopped=Exists(stops)).filter(Q(is_stopped=True) | Exists(notices))
    first = rows.select_related("group__award__zone", "provider").order_by("starts_at")[:most]
    return [(row, row.is_stopped) for row in first]


def missed_windows(*, ended_after: datetime, now: datetime) -> QuerySet[Instruction]:
    """Scheduled events that were owed a start signal, and that ended with none sent, whatever the cause."""
    signalled = [code for code, product in PRODUCTS.items() if product.notice_minutes is not None]
    rows = instructions.standing().filter(kind=Instruction.Kind.SCHEDULED, group__award__product__in=signalled)
    # The start has an index, and no scheduled run lasts two days.
    rows = rows.filter(starts_at__range=(ended_after - timedelta(days=2), now), ends_at__gt=ended_after)
    return rows.filter(ends_at__lte=now, sent_at=None).select_related("group__award", "provider").order_by("-starts_at")


def lately_missed_windows(now: datetime) -> QuerySet[Instruction]:
    """One that passed while the portal was down is shown from when it was found."""
    since = now - MISSED_SHOWN_FOR
    missed = missed_windows(ended_after=now - _LONGEST_DOWNTIME_SHOWN, now=now)
    return missed.filter(Q(ends_at__gt=since) | Q(issued_at__gt=since))


def unproven_awards(now: datetime) -> list[tuple[Award, datetime, int]]:
    """Those that must still pass a proving test, each with its start and its number of attempts."""
    needs_test = Q(product__in=[code for code, product in PRODUCTS.items() if product.needs_proving])
    failed = ProvingTest.objects.filter(outcome=ProvingTest.Outcome.FAILED).values("group__award_id")
    awards = list(groups.awards().filter(needs_test | Q(id__in=failed), ends_at__gt=now).order_by("starts_at"))
    tests = outages.tests_by_group(award.dispatch_group.id for award in awards)
    return [
        (award, award.starts_at, len(own))
        for award in awards
        if award.starts_at and not outages.is_proven(award, own := tests[award.dispatch_group.id])
    ]

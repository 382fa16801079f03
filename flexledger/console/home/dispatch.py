"""Dispatch's tables on the home page. Each is left out when it has nothing to show."""

from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone

from flexledger.console.base import Section, link
from flexledger.console.dispatch.instructions import events_table
from flexledger.console.dispatch.signals import progress
from flexledger.core.calendar import london_text
from flexledger.dispatch.models import Instruction, ProvingTest, Unavailability, UnitStop
from flexledger.dispatch.queries import groups, instructions, outages
from flexledger.rules.products import PRODUCTS

_MOST_SHOWN = 20


def _live() -> QuerySet[Instruction]:
    return instructions.live(timezone.now())


def alerts() -> Section | None:
    signals = instructions.signals().filter(needs_attention=True).select_related("provider").order_by("starts_at")
    rows = [[link(signal), signal.provider, progress(signal)] for signal in signals[:_MOST_SHOWN]]
    during = {"starts_at__lt": OuterRef("ends_at"), "ends_at__gt": OuterRef("starts_at")}
    notices = Unavailability.objects.filter(group=OuterRef("group"), state__in=Unavailability.STANDING, **during)
    stops = UnitStop.objects.filter(unit__dispatch_groups=OuterRef("group"), ends_at=None)
    failing = _live().annotate(is_stopped=Exists(stops)).filter(Q(is_stopped=True) | Exists(notices))
    rows += [
        [link(row), row.provider, "A unit has made an emergency stop" if row.is_stopped else "It is unavailable"]
        for row in failing.select_related("group__award", "provider").order_by("starts_at")[:_MOST_SHOWN]
    ]
    rows += [
        [link(stop), stop.provider, f"Emergency stop: {stop.reason}" if stop.reason else "Emergency stop"]
        for stop in outages.stops_in_awards(timezone.now()).select_related("unit", "provider")[:_MOST_SHOWN]
    ]
    return Section("Dispatch needs attention", ["What", "Provider", "Problem"], rows, left=3) if rows else None


def live_events() -> Section | None:
    table = events_table("Events running or to come", _live(), most=_MOST_SHOWN)
    return table if table.rows else None


def unproven_awards() -> Section | None:
    needs_test = Q(product__in=[code for code, product in PRODUCTS.items() if product.needs_proving])
    failed = ProvingTest.objects.filter(outcome=ProvingTest.Outcome.FAILED).values("group__award_id")
    awards = list(
        groups.awards().filter(needs_test | Q(id__in=failed), ends_at__gt=timezone.now()).order_by("starts_at")
    )
    tests = outages.tests_by_group(award.dispatch_group.id for award in awards)
    rows = [
        [link(award), award.provider, london_text(award.starts_at), len(own)]
        for award in awards
        if award.starts_at and not outages.is_proven(award, own := tests[award.dispatch_group.id])
    ]
    header = ["Award", "Provider", "Starts", "Attempts"]
    return Section("Awards that must pass a proving test", header, rows[:_MOST_SHOWN], left=3) if rows else None

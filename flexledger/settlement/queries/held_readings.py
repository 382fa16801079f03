"""Bills that wait for staff to decide on held readings."""

from collections.abc import Collection, Iterator

from django.db.models import Exists, OuterRef, Q, Subquery

from flexledger.core.calendar import Month
from flexledger.core.errors import Problem
from flexledger.dispatch.queries import instructions
from flexledger.metering import holds
from flexledger.registry.models import Membership
from flexledger.settlement.models import Bill

_HELD = Problem("", "staff have yet to confirm or discard held readings that bear on its events", "readings-held")


def in_events(bills: Collection[Bill]) -> Iterator[tuple[int, Problem]]:
    """With each bill's id. A true value may lower the payment as well as raise it, so the gap must not be invoiced.

    A stored reading that was flagged still counts, so one from before an event may be in its baseline.
    """
    waiting = holds.waiting().filter(provider_id__in={bill.provider_id for bill in bills})
    providers = set(waiting.values_list("provider_id", flat=True).distinct())
    if not (bills := [bill for bill in bills if bill.provider_id in providers]):
        return
    ever = Membership.objects.filter(
        asset_id=OuterRef("asset_id"), unit__dispatch_groups=OuterRef(OuterRef("group_id"))
    )
    members = ever.filter(Q(ends_at=None) | Q(ends_at__gt=OuterRef("starts_at")), starts_at__lt=OuterRef("ends_at"))
    is_units = Q(unit__dispatch_groups=OuterRef("group_id"))
    touching = waiting.filter(
        ((is_units | Exists(members)) & Q(ends_at__gt=OuterRef("starts_at")))
        | ((is_units | Exists(ever)) & Q(has_flagged=True)),
        provider_id=OuterRef("provider_id"),
        starts_at__lt=OuterRef("ends_at"),
    )
    events = instructions.payable().filter(
        provider_id__in=providers,
        starts_at__gte=min(bill.period.starts_at for bill in bills),
        starts_at__lt=max(bill.period.ends_at for bill in bills),
    )
    first = Subquery(touching.order_by("received_at").values("received_at")[:1])
    found = events.filter(Exists(touching)).annotate(held_at=first).values_list("provider_id", "starts_at", "held_at")
    held = [(provider_id, Month.containing(starts_at), held_at) for provider_id, starts_at, held_at in found]
    for bill in bills:
        if any((key, month) == (bill.provider_id, bill.period) and at < bill.cut_off_at for key, month, at in held):
            yield bill.id, _HELD

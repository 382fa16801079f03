"""Instructions whose start signal may never have reached the provider."""

from datetime import datetime, timedelta

from django.db.models import Exists, F, Max, OuterRef, Q, QuerySet
from django.db.models.functions import Least

from flexledger.core.errors import Problem
from flexledger.dispatch.delivery.transports import fetched_methods
from flexledger.dispatch.models import Instruction, Signal

STILL_LIVE = Problem("", "it is not over; telephone the provider, or stop it", "instruction-live")
_HEARD = Q(delivered_at__isnull=False) | Q(finding=Signal.Finding.FETCHED)


def heard_until(row: Instruction) -> datetime | None:
    """The latest end in a start signal that the provider is known to have had."""
    latest: datetime | None = row.signals.filter(_HEARD, cause__in=Signal.STARTS).aggregate(at=Max("ends_at"))["at"]
    return latest


def in_doubt(rows: QuerySet[Instruction]) -> QuerySet[Instruction]:
    """Those that are assessed on a signal that did not arrive, when neither the portal nor staff have said why."""
    others_fetched = Signal.objects.filter(
        method=OuterRef("method"),
        delivered_at__range=(OuterRef("sent_at"), OuterRef("starts_at")),
        # Only this column has an index, and the bound keeps the search near in time.
        expires_at__range=(OuterRef("sent_at"), OuterRef("expires_at") + timedelta(days=1)),
    ).exclude(provider_id=OuterRef("provider_id"))
    explained = Signal.objects.filter(
        _HEARD | Q(finding=Signal.Finding.PROVIDERS_FAULT) | Q(Exists(others_fetched), method__in=fetched_methods()),
        instruction_id=OuterRef("id"),
        cause__in=Signal.STARTS,
        ends_at__gte=OuterRef("assessed_until"),
    )
    return (
        rows.filter(notice_minutes__isnull=False, sent_at__isnull=False, is_ruled_unsent=False, is_upheld=False)
        .exclude(state=Instruction.State.STOOD_DOWN)
        .alias(assessed_until=Least("ends_at", "sent_until"))
        .exclude(kind=Instruction.Kind.TELEPHONE, first_ends_at__gte=F("assessed_until"))
        .exclude(Exists(explained))
    )


def is_in_doubt(row: Instruction) -> bool:
    return in_doubt(Instruction.objects.filter(id=row.id)).exists()


def bars_to_unsent(row: Instruction, now: datetime) -> list[Problem]:
    if not row.is_over(now):
        return [STILL_LIVE]
    if row.kind == Instruction.Kind.TELEPHONE:
        return []
    if row.notice_minutes is None or not row.signals.filter(cause__in=Signal.STARTS).exists():
        return [Problem("", "it needed no signal, so it is always assessed", "instruction-delivered")]
    if (heard := heard_until(row)) and heard >= min(row.ends_at, row.sent_until or heard):
        cause = "its signal was delivered, fetched or acknowledged, so it is always assessed"
        return [Problem("", cause, "instruction-delivered")]
    return []

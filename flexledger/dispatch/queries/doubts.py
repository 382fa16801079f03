"""Instructions whose start signal may never have reached the provider."""

from datetime import datetime, timedelta

from django.db.models import Exists, F, Max, OuterRef, Q, QuerySet
from django.db.models.functions import Least

from flexledger.core.errors import Problem
from flexledger.dispatch.delivery.transports import fetched_methods
from flexledger.dispatch.models import Instruction, Signal
from flexledger.eventlog.events import LogRestored
from flexledger.eventlog.models import MARKET, Record

STILL_LIVE = Problem("", "it is not over; telephone the provider, or stop it", "instruction-live")
_HEARD = Q(delivered_at__isnull=False) | Q(finding=Signal.Finding.FETCHED)


def heard_until(row: Instruction) -> datetime | None:
    """The latest end in a start signal that the provider is known to have had."""
    latest: datetime | None = row.signals.filter(_HEARD, cause__in=Signal.STARTS).aggregate(at=Max("ends_at"))["at"]
    return latest


def _may_be_shut_out() -> Exists:
    """A condition on signals. A restore can lose a password or a key, and only a later fetch shows that it did not."""
    fetched = Signal.objects.filter(
        provider_id=OuterRef(OuterRef("provider_id")),
        method=OuterRef(OuterRef("method")),
        delivered_at__gte=OuterRef("recorded_at"),
        delivered_at__lte=OuterRef(OuterRef("starts_at")),
    )
    restores = Record.objects.filter(chain=MARKET, recorded_at__lt=OuterRef("expires_at")).of(LogRestored)
    return Exists(restores.filter(~Exists(fetched)))


def in_doubt(rows: QuerySet[Instruction]) -> QuerySet[Instruction]:
    """Those that are assessed on a signal that did not arrive, when neither the portal nor staff have said why."""
    others_fetched = Signal.objects.filter(
        method=OuterRef("method"),
        delivered_at__range=(OuterRef("sent_at"), OuterRef("starts_at")),
        # Only this column has an index, and the bound keeps the search near in time.
        expires_at__range=(OuterRef("sent_at"), OuterRef("expires_at") + timedelta(days=1)),
    ).exclude(provider_id=OuterRef("provider_id"))
    could_fetch = Q(Exists(others_fetched), ~_may_be_shut_out(), method__in=fetched_methods())
    explained = Signal.objects.filter(
        _HEARD | Q(finding=Signal.Finding.PROVIDERS_FAULT) | could_fetch,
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

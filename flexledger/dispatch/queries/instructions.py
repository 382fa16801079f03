from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

from django.db.models import Prefetch, QuerySet

from flexledger.core.calendar import END_OF_TIME, Month, to_minute
from flexledger.dispatch.models import Channel, Instruction, Method, Signal
from flexledger.eventlog.readmodels import ReadModelQuerySet
from flexledger.output import mail
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider, Unit
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.products import SANDBOX_ZONE
from flexledger.trades.models import Award, GroupMember


def starting_in(span: Month | Stretch) -> ReadModelQuerySet[Instruction]:
    """Tests in the sandbox belong to no group, and are left out."""
    return Instruction.objects.filter(starts_at__gte=span.starts_at, starts_at__lt=span.ends_at, group__isnull=False)


def touching(span: Month | Stretch) -> ReadModelQuerySet[Instruction]:
    return starting_in(Stretch(span.start - MAX_UTILISATION_MINUTES, span.end)).filter(ends_at__gt=span.starts_at)


def standing(span: Month | Stretch | None = None) -> ReadModelQuerySet[Instruction]:
    """Those that have not been stood down."""
    return (touching(span) if span else Instruction.objects.all()).exclude(state=Instruction.State.STOOD_DOWN)


def payable() -> ReadModelQuerySet[Instruction]:
    """Those that a payment scheme may have to settle."""
    return standing().filter(is_ruled_unsent=False).exclude(kind__in=Instruction.UNPAID)


def live(now: datetime) -> ReadModelQuerySet[Instruction]:
    """Those that are running or to come."""
    return standing(Stretch(to_minute(now), END_OF_TIME))


def in_full(rows: QuerySet[Instruction]) -> QuerySet[Instruction]:
    return rows.select_related("group__award__zone").prefetch_related("group__units")


def with_signals(rows: QuerySet[Instruction]) -> QuerySet[Instruction]:
    """Adds `latest`, a list of the signal that stands, if there is one."""
    latest = Prefetch("signals", Signal.objects.filter(is_superseded=False), to_attr="latest")
    return rows.select_related("group__award__zone", "provider").prefetch_related(latest)


def instructions_of(*, provider_id: int, award: str | None = None, month: Month | None = None) -> QuerySet[Instruction]:
    rows = (starting_in(month) if month else Instruction.objects.exclude(group=None)).owned_by(provider_id)
    return in_full(rows if award is None else rows.filter(group__award__ref=award))


def tests_of(*, provider_id: int) -> QuerySet[Instruction]:
    return Instruction.objects.owned_by(provider_id).filter(group=None)


def sandbox_units(*, provider_id: int) -> list[Unit]:
    return list(registry.units_of(provider_id=provider_id).filter(zone__type=SANDBOX_ZONE).order_by("minutes"))


def sharing_units(group_ids: Iterable[int]) -> dict[int, set[int]]:
    """For each group, every group that has one of its units, itself among them."""
    own = GroupMember.objects.filter(group_id__among=set(group_ids))
    found: dict[int, set[int]] = defaultdict(set)
    for group_id, other_id in own.values_list("group_id", "unit__dispatch_groups").distinct():
        found[group_id].add(other_id)
    return found


def by_group(rows: ReadModelQuerySet[Instruction], group_ids: Iterable[int]) -> dict[int, list[Instruction]]:
    """In order of time."""
    found = defaultdict(list)
    for row in rows.order_by("starts_at").among("group_id", group_ids):
        found[row.group_id or 0].append(row)
    return found


def signals() -> QuerySet[Signal]:
    return Signal.objects.select_related("instruction__group__award__zone").prefetch_related(
        "instruction__group__units"
    )


def signals_of(*, provider_id: int) -> QuerySet[Signal]:
    return signals().filter(provider_id=int(provider_id))


def open_alerts() -> QuerySet[Signal]:
    return signals().filter(needs_attention=True)


def channel_of(*, provider_id: int, award: Award | None = None) -> Channel | None:
    """The one that was set for this award, or with no award the provider's usual one."""
    return Channel.objects.filter(provider_id=provider_id, award_id=award.id if award else 0).first()


def channel_fault(channel: Channel | None) -> str:
    """Why no signal can go by it, if none can."""
    if channel and channel.disabled_at:
        return "your webhook answered 410 Gone, and is disabled"
    if channel and channel.method == Method.EMAIL and not (channel.user and channel.user.is_active):
        return "the user who takes your signals by email has been removed"
    if channel and channel.method == Method.EMAIL and not mail.is_set_up():
        return "you take your signals by email, which the operator no longer has set up"
    return ""


def awards_with_channels(*, provider_id: int, now: datetime) -> QuerySet[Award]:
    """Those that have not ended, and do not use the provider's usual channel."""
    own = Channel.objects.filter(provider_id=provider_id).values("award_id")
    return Award.objects.owned_by(provider_id).filter(id__in=own).exclude(ends_at__lte=now).order_by("id")


def disabled_channels() -> QuerySet[Channel]:
    rows = Channel.objects.exclude(disabled_at=None).exclude(provider__status=Provider.Status.TERMINATED)
    return rows.select_related("provider").order_by("-disabled_at", "id")


def channels_for(instructions: Iterable[Instruction]) -> dict[int, Channel]:
    """For each instruction, its award's own channel, or else its provider's. A provider that has set none polls."""
    rows = list(instructions)
    stored = Channel.objects.filter(provider_id__in={row.provider_id for row in rows})
    found = {(channel.provider_id, channel.award_id): channel for channel in stored}
    return {
        row.id: found.get((row.provider_id, row.award.id if row.award else 0))
        or found.get((row.provider_id, 0))
        or Channel()
        for row in rows
    }


def awaiting_receipt(now: datetime) -> QuerySet[Signal]:
    """A sandbox test is the provider's own affair."""
    return unanswered(now).filter(instruction__group__isnull=False)


def unanswered(now: datetime) -> QuerySet[Signal]:
    return Signal.objects.filter(needs_receipt=True, receipt_at=None, is_superseded=False, expires_at__gt=now)

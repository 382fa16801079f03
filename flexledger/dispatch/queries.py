from collections import defaultdict
from collections.abc import Iterable, Sequence

from django.db.models import QuerySet

from flexledger.core.calendar import Month
from flexledger.dispatch.models import Instruction, Unavailability
from flexledger.eventlog.readmodels import ReadModelQuerySet
from flexledger.rules.case import Notice, Utilisation
from flexledger.rules.scope import Stretch


def starting_in(span: Month | Stretch) -> ReadModelQuerySet[Instruction]:
    return Instruction.objects.filter(starts_at__gte=span.starts_at, starts_at__lt=span.ends_at)


def instructions_of(*, provider_id: int, award: str | None = None, month: Month | None = None) -> QuerySet[Instruction]:
    rows = (starting_in(month) if month else Instruction.objects.all()).owned_by(provider_id)
    if award is not None:
        rows = rows.filter(group__award__ref=award)
    return rows.select_related("group__award").prefetch_related("group__units")


def utilisations_by_group(group_ids: Iterable[int], *, during: Stretch | None = None) -> dict[int, list[Utilisation]]:
    """In order of time, and only those that start in the stretch if one is given."""
    rows = starting_in(during) if during else Instruction.objects.all()
    utilisations = defaultdict(list)
    for row in rows.order_by("starts_at").among("group_id", group_ids):
        utilisations[row.group_id].append(row.as_rule())
    return utilisations


def notices_by_group(group_ids: Iterable[int], *, during: Stretch | None = None) -> dict[int, list[Notice]]:
    """In order of time, and only those that touch the stretch if one is given."""
    rows = Unavailability.objects.order_by("starts_at", "id")
    if during:
        rows = rows.filter(starts_at__lt=during.ends_at, ends_at__gt=during.starts_at)
    notices = defaultdict(list)
    for row in rows.among("group_id", group_ids):
        notices[row.group_id].append(row.as_rule())
    return notices


def changed_since(position: int, *, group_ids: Sequence[int], during: Stretch) -> bool:
    """Whether these groups' instructions or notices in the stretch changed after a position in the market chain."""
    return any(
        model.objects.filter(
            group_id__in=group_ids, position__gt=position, starts_at__lt=during.ends_at, ends_at__gt=during.starts_at
        ).exists()
        for model in (Instruction, Unavailability)
    )

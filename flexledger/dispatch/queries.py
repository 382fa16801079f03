from collections import defaultdict
from collections.abc import Iterable, Sequence

from django.db.models import QuerySet

from flexledger.core.calendar import Month
from flexledger.dispatch.models import Instruction, Unavailability
from flexledger.eventlog.readmodels import ReadModelQuerySet
from flexledger.rules.case import Notice, Utilisation


def starting_in(month: Month) -> ReadModelQuerySet[Instruction]:
    return Instruction.objects.filter(starts_at__gte=month.starts_at, starts_at__lt=month.ends_at)


def instructions_of(*, provider_id: int, award: str | None = None, month: Month | None = None) -> QuerySet[Instruction]:
    rows = (starting_in(month) if month else Instruction.objects.all()).owned_by(provider_id)
    if award is not None:
        rows = rows.filter(group__award__ref=award)
    return rows.select_related("group__award").prefetch_related("group__units")


def utilisations_by_group(group_ids: Iterable[int], *, month: Month | None = None) -> dict[int, list[Utilisation]]:
    """In order of time, and only those that start in the month if one is given."""
    rows = starting_in(month) if month else Instruction.objects.all()
    utilisations = defaultdict(list)
    for row in rows.order_by("starts_at").among("group_id", group_ids):
        utilisations[row.group_id].append(row.as_rule())
    return utilisations


def notices_by_group(group_ids: Iterable[int], *, month: Month | None = None) -> dict[int, list[Notice]]:
    """In order of time, and only those that touch the month if one is given."""
    rows = Unavailability.objects.order_by("starts_at", "id")
    if month:
        rows = rows.filter(starts_at__lt=month.ends_at, ends_at__gt=month.starts_at)
    notices = defaultdict(list)
    for row in rows.among("group_id", group_ids):
        notices[row.group_id].append(row.as_rule())
    return notices


def changed_since(position: int, *, group_ids: Sequence[int], month: Month) -> bool:
    """Whether these groups' instructions or notices for the month have changed after a position in the market chain."""
    return any(
        model.objects.filter(
            group_id__in=group_ids, position__gt=position, starts_at__lt=month.ends_at, ends_at__gt=month.starts_at
        ).exists()
        for model in (Instruction, Unavailability)
    )

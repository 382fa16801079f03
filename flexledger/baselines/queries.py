from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby

from flexledger.baselines.models import Baseline
from flexledger.core.calendar import Span, from_minute
from flexledger.core.series import Series


def in_force(unit_ids: Iterable[int], *, during: Span | None = None, as_of: int | None = None) -> dict[int, Series]:
    """Each unit's baseline, now or at a position in the market chain. A unit that has none has an empty series."""
    rows = Baseline.objects.order_by("unit_id", "id")
    if during:
        rows = rows.filter(starts_at__lt=from_minute(during.end), ends_at__gt=from_minute(during.start))
    if as_of is not None:
        rows = rows.filter(position__lte=as_of)
    baselines: dict[int, Series] = defaultdict(Series)
    for (unit_id, _), layer in groupby(rows.among("unit_id", unit_ids), key=lambda row: (row.unit_id, row.position)):
        baselines[unit_id] = Series(row.as_run() for row in layer).over(baselines[unit_id])
    return baselines


def changed_since(position: int, *, unit_ids: Iterable[int]) -> bool:
    return any(Baseline.objects.filter(position__gt=position).among("unit_id", unit_ids))

"""Units and their limits, as each process remembers them. Adding up a unit's assets costs more than storing a reading.

Everything is kept with `log.last_hash_about` its provider, which any change to a unit moves.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache

from flexledger.core.lists import chunks
from flexledger.eventlog import prepared
from flexledger.metering.bounds import Bound, of_awards
from flexledger.metering.capacity import Limits, unit_limits
from flexledger.registry.models import Membership, Unit

_DATED_BY = ("starts_at", "ends_at", "asset__versions__effective_at", "asset__versions__ends_at")


@dataclass
class _Known:
    last_hash: bytes
    changes: list[datetime]
    """The instants, past and planned, at which the unit's limits may change."""
    eras: dict[int, Limits | None] = field(default_factory=dict)

    def era_of(self, at: datetime) -> int:
        return bisect_right(self.changes, at)


_by_unit: dict[int, _Known] = {}
_by_award: dict[int, tuple[bytes, Bound | None]] = {}


def _changes(unit_ids: Collection[int]) -> dict[int, set[datetime]]:
    found: dict[int, set[datetime]] = defaultdict(set)
    for some in chunks(unit_ids, 5_000):
        rows = Membership.objects.filter(unit_id__among=some).values_list("unit_id", *_DATED_BY).distinct()
        for unit_id, *instants in rows:
            found[unit_id].update(filter(None, instants))
    return found


@lru_cache(maxsize=20_000)
def unit_named(ref: str, *, last_hash: bytes) -> Unit | None:
    """It may be anybody's, but only the answer about this provider's own is sure to be up to date."""
    return prepared.one(Unit, "ref", ref)


def limits_of_units(unit_ids: Iterable[int], instants: Iterable[datetime], *, last_hash: bytes) -> dict[int, Limits]:
    """As `capacity.unit_limits`, for one provider's units."""
    known = {key: _by_unit.get(key) or _Known(b"", []) for key in unit_ids}
    stale = [key for key, unit in known.items() if unit.last_hash != last_hash]
    changes = _changes(stale)
    for key in stale:
        known[key] = _by_unit[key] = _Known(last_hash, sorted(changes[key]))
    found: dict[int, Limits] = {}
    for at in instants:
        lacking = [key for key, unit in known.items() if unit.era_of(at) not in unit.eras]
        added_up = unit_limits(lacking, [at]) if lacking else {}
        for key in lacking:
            known[key].eras[known[key].era_of(at)] = added_up.get(key)
        for key, unit in known.items():
            if limits := unit.eras[unit.era_of(at)]:
                found[key] = limits.widened(found[key]) if key in found else limits
    return found


def bounds_by_award(unit_ids: Iterable[int], *, last_hash: bytes) -> dict[int, Bound | None]:
    """As `bounds.of_awards`, for one provider's units, with None for one that has no award."""
    known = {key: _by_award.get(key, (b"", None)) for key in unit_ids}
    stale = [key for key, (seen, _) in known.items() if seen != last_hash]
    found = of_awards(stale)
    for key in stale:
        known[key] = _by_award[key] = last_hash, found.get(key)
    return {key: bound for key, (_, bound) in known.items()}

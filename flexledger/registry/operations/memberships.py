"""Putting domestic assets in and out of units. It needs no approval, and costs by the size of the change alone."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count

from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.events import UnitChangeMade
from flexledger.registry.models import Membership, UnitChange
from flexledger.rules.cycles import next_midnight, takes_effect_at


@dataclass(frozen=True)
class Timing:
    """When a change that is made now takes effect. `trades` supplies the awards."""

    now: datetime
    award_ends: Mapping[int, datetime]
    """By unit, the end of its last award. A unit in no running or future award is left out."""
    joiners_follow_cycle: bool = False

    def leaves_at(self, unit_id: int) -> datetime:
        return next_midnight(self.now) if unit_id in self.award_ends else self.now

    def joins_at(self, unit_id: int) -> datetime:
        if not self.joiners_follow_cycle:
            return self.leaves_at(unit_id)
        return max(self.leaves_at(unit_id), self.on_cycle([unit_id], submitted_at=self.now))

    def on_cycle(self, unit_ids: Iterable[int], *, submitted_at: datetime) -> datetime:
        last_end = max((self.award_ends[key] for key in unit_ids if key in self.award_ends), default=None)
        return takes_effect_at(submitted_at=submitted_at, decided_at=self.now, last_award_ends_at=last_end)

    def end_of(self, member: Membership) -> datetime:
        """If it is asked to leave now."""
        at = self.leaves_at(member.unit_id)
        return min(member.ends_at or at, at)

    def free_at(self, members: Iterable[Membership]) -> datetime:
        """When an asset would be out of every unit. A stay that would never begin does not hold it."""
        return max([self.now, *(end for member in members if member.starts_at < (end := self.end_of(member)))])


def change_units(
    *,
    provider_id: int,
    homes: Mapping[int, int | None],
    memberships: Mapping[int, Sequence[Membership]],
    timing: Timing,
    by: Actor,
) -> list[UnitChangeMade]:
    """Put each asset in the unit that `homes` gives it, or in none. Hold the market's lock.

    `memberships` are the assets' present and future ones. An asset that is already placed as asked adds nothing.
    """
    leaving, joining = defaultdict[int, set[int]](set), defaultdict[int, dict[int, datetime]](dict)
    for asset_id, unit_id in homes.items():
        own = memberships.get(asset_id, ())
        others, ends = [m for m in own if m.unit_id != unit_id], [m.ends_at for m in own if m.unit_id == unit_id]
        for member in others:
            if member.ends_at != timing.end_of(member):
                leaving[member.unit_id].add(asset_id)
        if unit_id and None not in ends:
            joining[unit_id][asset_id] = max([timing.free_at(others), *filter(None, ends)])
    events = []
    for change_id, unit_id in zip(count(UnitChange.objects.next_id()), sorted({*leaving, *joining})):
        joins_at = timing.joins_at(unit_id)
        events.append(
            UnitChangeMade(
                provider_id=provider_id,
                change_id=change_id,
                unit_id=unit_id,
                add=sorted(joining[unit_id]),
                remove=sorted(leaving[unit_id]),
                joins_at=joins_at,
                leaves_at=timing.leaves_at(unit_id),
                later_starts={key: at for key, at in sorted(joining[unit_id].items()) if at > joins_at},
            )
        )
    log.append(events, by=by, at=timing.now)
    return events


def leave_on(member: Membership, at: datetime, *, by: Actor, now: datetime) -> None:
    """For a domestic asset that staff's decision takes out of its unit. Hold the market's lock."""
    event = UnitChangeMade(
        provider_id=member.provider_id,
        change_id=UnitChange.objects.next_id(),
        unit_id=member.unit_id,
        add=[],
        remove=[member.asset_id],
        joins_at=at,
        leaves_at=at,
        later_starts={},
    )
    log.append([event], by=by, at=now)

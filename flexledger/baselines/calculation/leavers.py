"""What domestic leavers take out of the baselines that are not calculated from a unit's members."""

from collections.abc import Sequence
from functools import cache, cached_property

from flexledger.core.calendar import Span
from flexledger.eventlog.bulk import Minute
from flexledger.metering import fleets
from flexledger.registry.models import Membership
from flexledger.registry.queries.stays import stays_by_unit, with_leavers
from flexledger.rules import members
from flexledger.rules.members import Share, Stay


class Leavers:
    """For some units, in one snapshot. Few baselines need a unit's stays, so they are read only when one does."""

    def __init__(self, unit_ids: Sequence[int]) -> None:
        self._unit_ids = unit_ids
        self._stays, self._shares = cache(self._read_stays), cache(self._shares_of_value)
        self._other_moves = cache(self._read_other_moves)

    @cached_property
    def _with_leavers(self) -> set[int]:
        return with_leavers(self._unit_ids)

    @cached_property
    def with_reporting_members(self) -> set[int]:
        return fleets.with_reporting_members(self._unit_ids)

    def _read_stays(self, unit_id: int) -> list[Stay]:
        return stays_by_unit([unit_id]).get(unit_id, []) if unit_id in self._with_leavers else []

    def _shares_of_value(self, unit_id: int, position: int) -> list[Share]:
        return members.shares_of_value(self._stays(unit_id), given_at_position=position)

    def _read_other_moves(self, unit_id: int) -> list[int] | None:
        """When assets joined, or left by staff's decision. None if the members' own readings are its history."""
        if unit_id not in self._with_leavers or unit_id in self.with_reporting_members:
            return None
        rows = Membership.objects.filter(unit_id=unit_id).values_list(
            Minute("starts_at"), Minute("ends_at"), "left_position"
        )
        stays = [(start, end, left) for start, end, left in rows.distinct() if end is None or start < end]
        return sorted({start for start, _, _ in stays} | {end for _, end, left in stays if end and not left})[1:]

    def has_emptied(self, unit_id: int, minute: int) -> bool:
        return any(start <= minute < end for start, end in members.emptied(self._stays(unit_id)))

    def of_nomination(self, unit_id: int, nomination_id: int, minute: int) -> tuple[int, int] | None:
        """The capacity that is left, and that which it was made for, unless all is left."""
        shares = self._shares(unit_id, nomination_id)
        return next(((share.kept_w, share.of_w) for share in shares if share.start <= minute < share.end), None)

    def of_history(
        self, unit_id: int, history: Span, *, at: int, moved: int | None
    ) -> tuple[int | None, tuple[Share, ...]]:
        """From when the unit's own readings are its history, and their shares. `moved` is its last change of members.

        A unit that is metered only as a whole has no other history, so a leaver does not end it.
        """
        if moved is None or moved <= history.start or (others := self._other_moves(unit_id)) is None:
            return moved, ()
        moved = max((minute for minute in others if minute <= at), default=None)
        own = Span(min(max(history.start, moved or history.start), history.end), history.end)
        return moved, tuple(members.shares_of_history(self._stays(unit_id), own, at=at) if own.start < own.end else ())

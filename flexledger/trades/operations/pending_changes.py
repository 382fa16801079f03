"""Changes to units and assets that need wait no longer."""

import logging
from datetime import datetime

from flexledger.core.errors import Refusal
from flexledger.core.inputs import checked
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import Record
from flexledger.registry.events import AssetChangeBroughtForward
from flexledger.registry.formats.fleet_changes import JOIN, LEAVE
from flexledger.registry.models import Asset, Membership, UnitChange
from flexledger.registry.operations import asset_review, units
from flexledger.registry.queries.assets import domestic_among, lasting_beyond, memberships
from flexledger.trades.events import AwardEnded
from flexledger.trades.models import GroupMember
from flexledger.trades.operations.fleets import change_fleet
from flexledger.trades.queries.awards import last_award_ends

logger = logging.getLogger(__name__)


@checked
def bring_changes_forward(*, by: Actor, now: datetime) -> None:
    """An approved change waits for no longer than its unit's last award, which staff may since have cut short."""
    _bring_asset_changes_forward(by, now)  # First, while the assets that are leaving still show which award held them.
    due = UnitChange.objects.filter(state=UnitChange.State.APPROVED, reason="", effective_at__gt=now).order_by("id")
    times = list(due.values_list("id", "unit_id", "effective_at"))
    ends = last_award_ends((unit_id for _, unit_id, _ in times), now=now)
    for key, unit_id, effective_at in times:
        if effective_at and ends.get(unit_id, now) < effective_at:
            with log.locked(log.MARKET):
                at = last_award_ends([unit_id], now=now).get(unit_id, now)
                if change := due.filter(id=key, effective_at__gt=at).first():
                    units.bring_forward(change=change, effective_at=at, by=by, now=now)


def _bring_asset_changes_forward(by: Actor, now: datetime) -> None:
    endings = Record.objects.filter(chain=log.MARKET).of(AwardEnded)
    if not (cut := [record.decoded().event.award_id for record in endings]):
        return
    freed = GroupMember.objects.filter(group__award_id__among=cut).values("unit_id")
    members = Membership.objects.filter(lasting_beyond(now), unit_id__in=freed)
    due = members.filter(asset_id__among=asset_review.with_changes_due(now=now))

    def events_for(asset_id: int) -> list[AssetChangeBroughtForward]:
        ends = last_award_ends((member.unit_id for member in memberships([asset_id], beyond=now)[asset_id]), now=now)
        return list(asset_review.brought_forward(asset_id=asset_id, earliest=max(ends.values(), default=now), now=now))

    for asset_id in sorted(set(due.values_list("asset_id", flat=True))):
        if events_for(asset_id):
            with log.locked(log.MARKET):
                log.append(events_for(asset_id), by=by, at=now)


@checked
def make_domestic_changes(*, by: Actor, now: datetime) -> None:
    """Make the waiting changes that have only domestic assets, as the first release stored them.

    One that the rules refuse is left for staff.
    """
    for change in UnitChange.objects.filter(state=UnitChange.State.WAITING).select_related("unit", "provider"):
        actions = dict.fromkeys(change.add, JOIN) | dict.fromkeys(change.remove, LEAVE)
        if domestic_among(actions, now=now) != actions.keys():
            continue
        records = [
            (asset.ref, {"asset": asset.ref, "action": actions[asset.id], "unit": change.unit.ref})
            for asset in Asset.objects.among("id", actions)
        ]
        try:
            change_fleet(provider=change.provider, records=records, by=by, now=now)
            units.replace_change(change=change, by=by, now=now)
        except Refusal as refusal:
            logger.info("The change to unit %s stays with staff: %s", change.unit.ref, refusal.problems[0])

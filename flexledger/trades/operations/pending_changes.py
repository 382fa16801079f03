"""Changes to units that need wait no longer."""

import logging
from datetime import datetime

from flexledger.core.errors import Refusal
from flexledger.core.inputs import checked
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.formats.fleet_changes import JOIN, LEAVE
from flexledger.registry.models import Asset, UnitChange
from flexledger.registry.operations import units
from flexledger.registry.queries.assets import domestic_among
from flexledger.trades.operations.fleets import change_fleet
from flexledger.trades.queries.awards import last_award_ends

logger = logging.getLogger(__name__)


@checked
def bring_changes_forward(*, by: Actor, now: datetime) -> None:
    """An approved change waits for no longer than its unit's last award, which staff may since have cut short."""
    due = UnitChange.objects.filter(state=UnitChange.State.APPROVED, reason="", effective_at__gt=now).order_by("id")
    times = list(due.values_list("id", "unit_id", "effective_at"))
    ends = last_award_ends((unit_id for _, unit_id, _ in times), now=now)
    for key, unit_id, effective_at in times:
        if effective_at and ends.get(unit_id, now) < effective_at:
            with log.locked(log.MARKET):
                at = last_award_ends([unit_id], now=now).get(unit_id, now)
                if change := due.filter(id=key, effective_at__gt=at).first():
                    units.bring_forward(change=change, effective_at=at, by=by, now=now)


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

"""Changes to assets and units. A commercial one that touches an award waits for the cycle, and keeps its promises."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import partial

from flexledger.core.calendar import london_text
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.power import format_kw
from flexledger.core.values import Reason
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.optimistic import Checked
from flexledger.registry import queries as registry
from flexledger.registry.events import AssetEnded
from flexledger.registry.formats.fleet_changes import GIVE_UP
from flexledger.registry.models import Asset, AssetVersion, Unit, UnitChange, Zone
from flexledger.registry.operations import asset_review, asset_zones, units
from flexledger.registry.operations.memberships import Timing, leave_on
from flexledger.registry.operations.roles import may_read
from flexledger.registry.queries.assets import domestic_among, memberships
from flexledger.registry.queries.units import MEMBERS_MOVE_WITH, lasting_members, members_during
from flexledger.trades.events import AwardMade, AwardStacked
from flexledger.trades.models import Award, Response
from flexledger.trades.operations.fleets import change_fleet
from flexledger.trades.queries.awards import last_award_ends, running_awards
from flexledger.trades.queries.eligibility import fit_problems
from flexledger.trades.queries.overlaps import excess_on


def _broken_promises(
    changed: Iterable[tuple[Unit, datetime]], *, may_leave_short: bool, without: Sequence[int] = ()
) -> Iterator[Problem]:
    """A unit must still suit each trade that it won, for as long as that award outlasts the change.

    And its group must still hold what was sold. Otherwise an asset could be taken out and sold again for the same time.
    The change has been recorded, unless it is only that the assets in `without` will leave.
    """
    table = registry.parameters().baseline_table
    for unit, effective_at in changed:
        awards = running_awards([unit.id], now=effective_at).get(unit.id, ())
        members = lasting_members(unit, remove=without) if any(award.opportunity for award in awards) else []
        for award in awards:
            if not may_leave_short and (cause := excess_on(award, since=effective_at, without=without)):
                yield Problem(f"award {award.ref}", cause, "installed-capacity")
            if not award.opportunity:
                continue
            terms = award.opportunity.terms
            problems = list(fit_problems(unit, members, terms=terms, zone=award.zone, table=table))
            if not may_leave_short:
                problems += _if_short(award, effective_at, without)
            yield from (problem.within(f"award {award.ref}") for problem in problems)


def _if_short(award: Award, changed_at: datetime, without: Sequence[int]) -> Iterator[Problem]:
    assert award.starts_at
    assert award.ends_at
    group = list(award.dispatch_group.units.values_list("id", flat=True))
    stages = members_during(group, max(changed_at, award.starts_at), award.ends_at, without=without)
    installed = min(sum(m.capacity_w for found in members.values() for m in found) for _, members in stages)
    if installed < (awarded := max(award.windows.values_list("capacity_w", flat=True).distinct())):
        cause = f"its units would have {format_kw(installed)} kW of assets behind the {format_kw(awarded)} kW sold"
        yield Problem("", cause, "installed-capacity")


@checked
def approve_unit_change(*, change: UnitChange, leaves_award_short: bool = False, by: Actor, now: datetime) -> datetime:
    def check(position: int) -> Checked[datetime]:
        ends = last_award_ends([change.unit_id], now=now)
        approval = units.approval(position, change=change, award_ends_at=ends.get(change.unit_id), by=by, now=now)

        def write() -> datetime:
            effective_at = approval.write()
            refuse_if_any(_broken_promises([(change.unit, effective_at)], may_leave_short=leaves_award_short))
            return effective_at

        return Checked(lambda: approval.has_moved() or last_award_ends([change.unit_id], now=now) != ends, write)

    return optimistic.record_one(check)


@checked
def approve_assets(
    *,
    version_ids: Sequence[int],
    decision: asset_review.Decision,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> None:
    with log.locked(log.MARKET):
        doubts = list(asset_review.doubts_about(version_ids, decision, now=now))
        changed = asset_review.approve_assets(
            version_ids=version_ids, decision=decision, award_ends=partial(last_award_ends, now=now), by=by, now=now
        )
        refuse_if_any(_broken_promises(changed.items(), may_leave_short=decision.leaves_award_short))
        confirmed.require(doubts)


@checked
def correct_asset_zones(
    *,
    version: AssetVersion,
    hv_zone: Zone | None,
    lv_zone: Zone | None,
    reason: Reason,
    leaves_award_short: bool = False,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> tuple[Unit, datetime] | None:
    """If that puts it outside the zone of its unit, or of an award of that unit, it leaves. Gives the unit and when."""
    with log.locked(log.MARKET):
        doubts, left = list(asset_zones.zone_doubts(version, hv_zone, lv_zone)), None
        lasting = version.asset.versions.filter(state=AssetVersion.State.VALID, ends_at=None)
        before = {key for pair in lasting.values_list("hv_zone_id", "lv_zone_id") for key in pair}
        asset_zones.correct_zones(version=version, hv_zone=hv_zone, lv_zone=lv_zone, reason=reason, by=by, now=now)
        lost = before - {key for pair in lasting.values_list("hv_zone_id", "lv_zone_id") for key in pair}
        for member in version.asset.memberships.filter(ends_at=None).select_related("unit"):
            unit, awards = member.unit, running_awards([member.unit_id], now=now).get(member.unit_id, [])
            if lost.isdisjoint([unit.zone_id, *(award.zone_id for award in awards)]):
                continue
            timing = Timing(now, last_award_ends([unit.id], now=now))
            if domestic_among([version.asset_id], now=now):
                leave_on(member, leaves_at := timing.leaves_at(unit.id), by=by, now=now)
            else:
                leaves_at = timing.on_cycle([unit.id], submitted_at=now)
                units.take_out(unit=unit, asset_id=version.asset_id, effective_at=leaves_at, by=by, now=now)
                refuse_if_any(_broken_promises([(unit, leaves_at)], may_leave_short=leaves_award_short))
            cause = f"{version} would leave unit {unit.ref} {f'at {london_text(leaves_at)}' if awards else 'at once'}"
            if awards:
                cause += (
                    f". Unless you end {', '.join(award.ref for award in awards)}, the unit is still called and paid"
                )
            doubts.append(Problem("", cause, "leaves-unit"))
            left = unit, leaves_at
        confirmed.require(doubts)
        return left


@checked
def retire_asset(*, asset: Asset, by: Actor, now: datetime) -> None:
    """It needs no approval, so a commercial one may not undo a promise. Staff can approve a change that does."""
    if domestic_among([asset.id], now=now):
        record = {"asset": asset.ref, "action": GIVE_UP}
        change_fleet(provider=asset.provider, records=[(f"asset {asset.ref}", record)], by=by, now=now)
        return

    def effect() -> tuple[list[Unit], bool, tuple[datetime, list[AssetEnded]]]:
        homes = [member.unit for member in memberships([asset.id], beyond=now)[asset.id]]
        locked = Response.objects.filter(
            units__in=homes, state=Response.State.SUBMITTED, opportunity__closes_at__lte=now
        )
        if response := locked.first():
            if not may_read("trades:read", by, now):
                raise broken("asset-in-use", "it cannot be retired at present; try again later, or ask an owner")
            raise broken("response-locked", f"its unit is in your response to {response.opportunity}, which has closed")
        timing = Timing(now, last_award_ends((unit.id for unit in homes), now=now))
        ends_at = timing.on_cycle(timing.award_ends, submitted_at=now)
        return homes, bool(timing.award_ends), asset_review.retirement(asset=asset, ends_at=ends_at, now=now)

    def check(position: int) -> Checked[None]:
        homes, is_in_award, (ends_at, events) = seen = effect()
        changed = ((unit, ends_at) for unit in homes)
        refuse_if_any(_broken_promises(changed, may_leave_short=False, without=[asset.id]))

        def has_moved() -> bool:
            inputs = (*MEMBERS_MOVE_WITH, AwardMade, AwardStacked)
            return effect() != seen or (
                is_in_award and optimistic.has_moved_for(asset.provider_id, inputs, since=position)
            )

        def write() -> None:
            log.append(events, by=by, at=now)

        return Checked(has_moved, write)

    optimistic.record_one(check)

"""Changes to assets and units. One that touches an award must wait for the update cycle, and keep its promises."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from flexledger.core.errors import Problem, broken, refuse_if_any
from flexledger.core.power import format_kw
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.registry.models import Asset, Unit, UnitChange
from flexledger.registry.operations import asset_review, units
from flexledger.registry.queries.assets import memberships
from flexledger.registry.queries.units import lasting_members, members_during
from flexledger.trades.models import Award, Response
from flexledger.trades.queries.awards import running_awards
from flexledger.trades.queries.eligibility import fit_problems


def _in_award(now: datetime) -> asset_review.InAward:
    return lambda unit_ids: set(running_awards(unit_ids, now=now))


def _broken_promises(changed: Iterable[tuple[Unit, datetime]], *, may_leave_short: bool) -> Iterator[Problem]:
    """A unit must still suit each trade that it won, for as long as that award outlasts the change.

    And its group must still hold what was sold. Otherwise an asset could be taken out and sold again for the same time.
    """
    table = registry.parameters().baseline_table
    for unit, effective_at in changed:
        for award in running_awards([unit.id], now=effective_at).get(unit.id, ()):
            if not award.opportunity:
                continue
            terms = award.opportunity.terms
            problems = list(fit_problems(unit, lasting_members(unit), terms=terms, zone=award.zone, table=table))
            if not may_leave_short:
                problems += _if_short(award, effective_at)
            yield from (problem.within(f"award {award.ref}") for problem in problems)


def _if_short(award: Award, changed_at: datetime) -> Iterator[Problem]:
    assert award.starts_at
    assert award.ends_at
    group = list(award.dispatch_group.units.values_list("id", flat=True))
    stages = members_during(group, max(changed_at, award.starts_at), award.ends_at)
    installed = min(sum(m.capacity_w for found in members.values() for m in found) for _, members in stages)
    if installed < (awarded := max(award.windows.values_list("capacity_w", flat=True))):
        cause = f"its units would have {format_kw(installed)} kW of assets behind the {format_kw(awarded)} kW sold"
        yield Problem("", cause, "installed-capacity")


def approve_unit_change(*, change: UnitChange, leaves_award_short: bool = False, by: Actor, now: datetime) -> datetime:
    with log.locked(log.MARKET):
        is_in_award = bool(_in_award(now)([change.unit_id]))
        effective_at = units.approve_change(change=change, is_in_award=is_in_award, by=by, now=now)
        refuse_if_any(_broken_promises([(change.unit, effective_at)], may_leave_short=leaves_award_short))
        return effective_at


def approve_assets(*, version_ids: Sequence[int], decision: asset_review.Decision, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        changed = asset_review.approve_assets(
            version_ids=version_ids, decision=decision, in_award=_in_award(now), by=by, now=now
        )
        refuse_if_any(_broken_promises(changed.items(), may_leave_short=decision.leaves_award_short))


def retire_asset(*, asset: Asset, by: Actor, now: datetime) -> datetime:
    """It needs no approval, so it may not undo a promise. Staff can approve a change to the unit that does."""
    with log.locked(log.MARKET):
        homes = [member.unit for member in memberships([asset.id], beyond=now)[asset.id]]
        locked = Response.objects.filter(
            units__in=homes, state=Response.State.SUBMITTED, opportunity__closes_at__lte=now
        )
        if response := locked.first():
            raise broken("response-locked", f"its unit is in your response to {response.opportunity}, which has closed")
        ends_at = asset_review.retire_asset(asset=asset, in_award=_in_award(now), by=by, now=now)
        refuse_if_any(_broken_promises(((unit, ends_at) for unit in homes), may_leave_short=False))
        return ends_at

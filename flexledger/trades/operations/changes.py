"""Changes to assets and units. One that touches an award must wait for the update cycle, and keep its promises."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from flexledger.core.errors import Problem, refuse_if_any
from flexledger.core.power import format_kw
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.registry.models import Asset, Unit, UnitChange
from flexledger.registry.operations import asset_review, units
from flexledger.registry.queries.units import lasting_members
from flexledger.trades.queries.awards import running_awards
from flexledger.trades.queries.eligibility import fit_problems


def _in_award(now: datetime) -> asset_review.InAward:
    return lambda unit_ids: set(running_awards(unit_ids, now=now))


def _broken_promises(changed: Iterable[tuple[Unit, datetime]]) -> Iterator[Problem]:
    """A unit must still suit each trade that it won, for as long as that award outlasts the change."""
    table = registry.parameters().baseline_table
    for unit, effective_at in changed:
        for award in running_awards([unit.id], now=effective_at).get(unit.id, ()):
            if not award.opportunity:
                continue
            terms = award.opportunity.terms
            problems = list(fit_problems(unit, lasting_members(unit), terms=terms, zone=award.zone, table=table))
            if terms.bought.checks_connection:
                installed = sum(
                    m.capacity_w for each in award.dispatch_group.units.all() for m in lasting_members(each)
                )
                if installed < (awarded := max(award.windows.values_list("capacity_w", flat=True))):
                    problems.append(
                        Problem("", f"its units would have less than its {format_kw(awarded)} kW", "installed-capacity")
                    )
            yield from (problem.within(f"award {award.ref}") for problem in problems)


def approve_unit_change(*, change: UnitChange, by: Actor, now: datetime) -> datetime:
    with log.locked(log.MARKET):
        is_in_award = bool(_in_award(now)([change.unit_id]))
        effective_at = units.approve_change(change=change, is_in_award=is_in_award, by=by, now=now)
        refuse_if_any(_broken_promises([(change.unit, effective_at)]))
        return effective_at


def approve_assets(*, version_ids: Sequence[int], decision: asset_review.Decision, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        changed = asset_review.approve_assets(
            version_ids=version_ids, decision=decision, in_award=_in_award(now), by=by, now=now
        )
        refuse_if_any(_broken_promises(changed.items()))


def retire_asset(*, asset: Asset, by: Actor, now: datetime) -> datetime:
    """It needs no approval: a provider cannot be made to keep a customer, and its awards are then its own risk."""
    return asset_review.retire_asset(asset=asset, in_award=_in_award(now), by=by, now=now)

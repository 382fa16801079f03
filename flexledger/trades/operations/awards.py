from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from typing import Any

import msgspec

from flexledger.core.calendar import format_interval, from_minute, overlaps, to_minute
from flexledger.core.errors import Problem, broken, quote
from flexledger.core.inputs import checked
from flexledger.core.values import Name, Reason, Ref, TimeRange
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.drafts import Draft, Objections
from flexledger.registry import queries as registry
from flexledger.registry.models import Unit, Zone
from flexledger.rules import schemes
from flexledger.rules.payments.case import MAX_UNITS_IN_GROUP
from flexledger.rules.products import PRODUCTS, SANDBOX_ZONE
from flexledger.rules.requirements import too_short_for
from flexledger.rules.stacking import Holding
from flexledger.trades.events import AcceptedWindow, AwardEnded, AwardMade, AwardStacked, RunLimitsResolved, Traded
from flexledger.trades.models import Award, DispatchGroup, GroupMember
from flexledger.trades.operations.overlaps import overlap_problems
from flexledger.trades.queries import awards as queries
from flexledger.trades.queries.overlaps import is_scheduled
from flexledger.trades.queries.uncallable import by_start_time, uncallable
from flexledger.trades.terms import parameter_problems
from flexledger.trades.values import AwardedWindow, SchemeName


@dataclass(frozen=True, kw_only=True)
class AwardDraft(Draft):
    ref: Ref
    units: Sequence[Ref]
    scheme: SchemeName
    parameters: Mapping[Name, Any]
    windows: Sequence[AwardedWindow] = ()
    term: TimeRange | None = None
    """From the first moment of service to the last. The award is on the statement of each month that this touches."""
    zone: Ref | None = None
    """Needed only if the units lie in several zones."""
    provider: Ref | None = None
    """If given, it must own the units."""
    traded: Traded | None = None
    is_stacked: bool = False
    """It is a tranche of its units' availability. A stored award can gain this mark, but not lose it."""

    def problems(self) -> Iterator[Problem]:
        yield from parameter_problems(self.scheme, self.parameters)
        yield from self.traded.limits.broken_rules() if self.traded else ()


@checked
def make_awards(*, drafts: Sequence[AwardDraft], by: Actor, now: datetime) -> int:
    """Record awards, each with a dispatch group of its units, and give the number that were new."""
    with log.locked(log.MARKET):
        units = registry.units_by_ref((ref for draft in drafts for ref in draft.units), seen_by=by)
        zones = {zone.ref: zone.id for zone in Zone.objects.among("ref", (d.zone for d in drafts if d.zone))}
        providers = registry.provider_ids(draft.provider for draft in drafts if draft.provider)
        sandbox = set(Zone.objects.filter(type=SANDBOX_ZONE).values_list("id", flat=True))
        stored = queries.awards_by_ref(draft.ref for draft in drafts)
        stored_units = queries.units_by_award(award.id for award in stored.values())
        stored_windows = queries.windows_by_award(award.id for award in stored.values())
        objections, events, connections = Objections(), [], _connections(units)
        award_ids, group_ids = count(Award.objects.next_id()), count(DispatchGroup.objects.next_id())
        holdings, marks = list[Holding](), list[AwardStacked]()
        for draft in drafts:
            causes = list(_faults(draft, units, zones, providers, sandbox))
            causes += [] if draft.ref in stored else _clashes(draft, connections)
            for cause in causes:
                objections.add(draft, cause)
            if objections.is_repeated(draft, draft.ref) or causes:
                continue
            group = [units[ref] for ref in draft.units]
            zone_id = zones[draft.zone] if draft.zone else group[0].zone_id
            windows = sorted(draft.windows, key=lambda window: window.start)
            if old := stored.get(draft.ref):
                if windows != stored_windows[old.id] and old.ends_at and queries.was_cut_short(old):
                    end = to_minute(old.ends_at)
                    windows = [msgspec.structs.replace(w, end=min(w.end, end)) for w in windows if w.start < end]
                objections.unless_same(
                    draft,
                    f"an award cannot be changed, and {quote(draft.ref)}",
                    {
                        "units": (set(stored_units[old.id]), set(group)),
                        "zone": (old.zone_id, zone_id),
                        "scheme": (old.scheme, draft.scheme),
                        "parameters": (old.parameters, dict(draft.parameters)),
                        "availability": (stored_windows[old.id], windows),
                        "product": (_traded(old), draft.traded or _traded(old)),
                    },
                )
                if draft.is_stacked and not old.is_stacked:
                    marks.append(AwardStacked(provider_id=old.provider_id, award_id=old.id))
                continue
            for cause in _never_called(draft):
                objections.add(draft, cause, "run-time")
            holdings.append(_holding(draft, group))
            events.append(
                AwardMade(
                    provider_id=group[0].provider_id,
                    award_id=next(award_ids),
                    ref=draft.ref,
                    zone_id=zone_id,
                    scheme=draft.scheme,
                    parameters=dict(draft.parameters),
                    starts_at=from_minute(draft.term.start) if draft.term else None,
                    ends_at=from_minute(draft.term.end) if draft.term else None,
                    dispatch_group_id=next(group_ids),
                    unit_ids=[unit.id for unit in group],
                    windows=[*map(AcceptedWindow.of, windows)],
                    traded=draft.traded,
                    is_stacked=draft.is_stacked,
                )
            )
        by_ref, unit_refs = {draft.ref: draft for draft in drafts}, {unit.id: ref for ref, unit in units.items()}
        for ref, cause, rule in overlap_problems(holdings, {m.award_id for m in marks}, unit_refs=unit_refs, now=now):
            objections.add(by_ref[ref], cause, rule)
        objections.refuse_if_any()
        log.append([*marks, *events], by=by, at=now)
    return len(events)


def _never_called(draft: AwardDraft) -> Iterator[str]:
    traded = draft.traded
    if traded and (run := traded.limits.min_run_minutes) and not PRODUCTS[traded.product].is_scheduled:
        for short in too_short_for(run, by_start_time(draft.windows))[:1]:
            yield f"a run of {run:,} minutes could never be called in its availability from {short}, which is shorter"


@checked
def resolve_run_limits(*, award: Award, is_owed: bool, reason: Reason, by: Actor, now: datetime) -> None:
    """Unless it is owed, only the past can be set aside, so that nothing more is paid for it unseen."""
    with log.locked(log.MARKET):
        if not any(is_owed or span.end <= to_minute(now) for span in uncallable(award).get(award, ())):
            raise broken("run-time", "no time that could never be called has passed; end the award, or wait until then")
        until = None if is_owed else now
        event = RunLimitsResolved(provider_id=award.provider_id, award_id=award.id, until=until, reason=reason)
        log.append([event], by=by, at=now)


def _holding(draft: AwardDraft, group: Sequence[Unit]) -> Holding:
    unit_ids, product = frozenset(unit.id for unit in group), draft.traded.product if draft.traded else ""
    return Holding(draft.ref, unit_ids, draft.scheme, draft.is_stacked, is_scheduled(product), draft.windows)


def _connections(units: dict[str, Unit]) -> dict[str, list[Award]]:
    """By unit ref, its awards that follow set-points."""
    names = [name for name, scheme in schemes.by_name().items() if scheme.has_set_points]
    members = GroupMember.objects.filter(group__award__scheme__in=names).select_related("unit", "group__award")
    found = defaultdict(list)
    for member in members.order_by("id").among("unit_id", (unit.id for unit in units.values())):
        found[member.unit.ref].append(member.group.award)
    return dict(found)


def _clashes(draft: AwardDraft, connections: dict[str, list[Award]]) -> Iterator[str]:
    for ref in draft.units:
        for award in connections.get(ref, ()):
            term, starts_at, ends_at = draft.term, award.starts_at, award.ends_at
            if term and starts_at and ends_at and term.start < to_minute(ends_at) and term.end > to_minute(starts_at):
                yield f"unit {quote(ref)} is then behind a constraint, as connection {quote(award.ref)}"


def _traded(award: Award) -> Traded | None:
    values = {name: getattr(award, name) for name in Traded.__struct_fields__}
    return msgspec.convert(values, Traded) if award.product else None


def _faults(
    draft: AwardDraft, units: dict[str, Unit], zones: dict[str, int], providers: dict[str, int], sandbox: set[int]
) -> Iterator[str]:
    group = [units[ref] for ref in draft.units if ref in units]
    yield from (f"unknown unit {quote(ref)}" for ref in draft.units if ref not in units)
    if not 0 < len(draft.units) <= MAX_UNITS_IN_GROUP:
        yield f"a dispatch group must have from 1 to {MAX_UNITS_IN_GROUP:,} units"
    if len(set(draft.units)) < len(draft.units):
        yield "a unit is listed twice"
    if any(unit.zone_id in sandbox for unit in group):
        yield "a unit in the sandbox cannot have an award"
    owners = {unit.provider_id for unit in group}
    if len(owners) > 1:
        yield "its units belong to more than one provider"
    elif draft.provider and owners - {providers.get(draft.provider)}:
        yield f"its units do not belong to provider {quote(draft.provider)}"
    if draft.zone and draft.zone not in zones:
        yield f"unknown zone {quote(draft.zone)}"
    elif not draft.zone and len({unit.zone_id for unit in group}) > 1:
        yield "its units lie in more than one zone; give the award a zone"
    for window, other in overlaps((window, window) for window in draft.windows):
        yield f"availability {format_interval(window)} overlaps {format_interval(other)}"


@checked
def cut_short(*, award: Award, ends_at: datetime, reason: Reason, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        award = Award.objects.get(id=award.id)
        if award.ends_at is None or ends_at >= award.ends_at:
            raise broken("award-end", "the award has ended by then already", "end")
        event = AwardEnded(provider_id=award.provider_id, award_id=award.id, ends_at=ends_at, reason=reason)
        log.append([event], by=by, at=now)

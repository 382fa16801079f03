"""Building settlement cases: from the read models for a close, and from the log to explain one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from msgspec import structs

from flexledger.baselines.queries import values as baselines
from flexledger.core.calendar import Month, Span, intersect
from flexledger.core.errors import Refusal
from flexledger.core.series import Run, Series
from flexledger.dispatch.queries import assessed as dispatch
from flexledger.eventlog import log
from flexledger.metering import fleets
from flexledger.metering import queries as metering
from flexledger.metering.backfills import NOTHING, LeftOut
from flexledger.registry import queries as registry
from flexledger.registry.queries.stays import stays_with_leavers
from flexledger.rules import schemes
from flexledger.rules.dispatch.outages import reach
from flexledger.rules.formats.terms import recorded_terms
from flexledger.rules.members import emptied
from flexledger.rules.payments import recovery
from flexledger.rules.payments.case import Case, Terms, UnitPower, Utilisation
from flexledger.rules.payments.scope import Scope
from flexledger.rules.payments.substitutes import NONE
from flexledger.settlement import substitutes
from flexledger.settlement.events.statements import AwardSettled, CaseUnit
from flexledger.trades.models import Award, GroupMember
from flexledger.trades.queries.leavers import paid_windows


@dataclass(frozen=True)
class AwardCase:
    award: Award
    units: list[CaseUnit]
    case: Case
    undecided: Refusal | None = None
    """What staff must decide before it can be settled."""
    left_out: LeftOut = NOTHING


@dataclass(frozen=True)
class Inputs:
    """Some of one provider's awards for a month, as they stood at these positions."""

    month: Month
    market_position: int
    readings_position: int
    cases: list[AwardCase]
    recovery_tolerance_percent: int
    members_report: bool
    """Whether any asset of their units has ever sent readings of its own."""

    def have_moved(self) -> bool:
        """Readings do not count: they never stop coming, and the result says which of them it saw."""
        for scope, awards in _by_scope((each.award for each in self.cases), self.month).items():
            groups = [award.dispatch_group.id for award in awards]
            during = reach(scope.needed, (u for each in self.cases for u in each.case.terms.utilisations))
            if dispatch.changed_since(self.market_position, group_ids=groups, during=during):
                return True
        units = [unit.id for each in self.cases for unit in each.units]
        return any(source.changed_since(self.market_position, unit_ids=units) for source in (baselines, substitutes))


def _by_scope(awards: Iterable[Award], month: Month) -> dict[Scope, list[Award]]:
    alike, by_scope = defaultdict(list), defaultdict[Scope, list[Award]](list)
    for award in awards:
        alike[award.scheme, *award.parameters.items()].append(award)
    for some in alike.values():
        by_scope[schemes.named(some[0].scheme).scope(month, some[0].parameters)] += some
    return by_scope


def _units_by_award(award_ids: Sequence[int]) -> dict[int, list[CaseUnit]]:
    members = GroupMember.objects.filter(group__award_id__among=award_ids).order_by("id")
    found = defaultdict(list)
    for award_id, unit_id, ref in members.values_list("group__award_id", "unit_id", "unit__ref"):
        found[award_id].append(CaseUnit(unit_id, ref))
    return found


def _terms_by_award(
    awards: Sequence[Award], members: dict[int, list[CaseUnit]], scope: Scope
) -> dict[int, tuple[Terms, Refusal | None]]:
    windows = paid_windows(awards, {a.id: [unit.id for unit in members[a.id]] for a in awards}, during=scope.paid)
    found = dispatch.for_cases(awards, scope.needed)
    return {
        a.id: (
            Terms(a.scheme, a.parameters, windows[a.id], found[a.id].notices, found[a.id].utilisations),
            found[a.id].undecided,
        )
        for a in awards
    }


def read_inputs(*, provider_id: int, award_ids: Sequence[int], month: Month) -> Inputs:
    """Call this inside `log.snapshot()`."""
    market_position, readings_position = log.heads(log.MARKET, provider_id)
    owned = Award.objects.owned_by(provider_id).select_related("dispatch_group").order_by("id")
    awards = list(owned.defer("starts_at", "ends_at", "recorded_at", "limits").filter(id__among=set(award_ids)))
    members = _units_by_award(award_ids)
    units = [members[award.id] for award in awards]
    terms: dict[int, tuple[Terms, Refusal | None]] = {}
    for scope, alike in _by_scope(awards, month).items():
        terms |= _terms_by_award(alike, members, scope)
    pairs = [(terms[award.id][0], own) for award, own in zip(awards, units, strict=True)]
    found, parameters = _Series(provider_id, pairs, None, None), registry.parameters()
    each = [
        AwardCase(
            award, own, found.case(month, terms[award.id][0], own, parameters.silent_review_percent), terms[award.id][1]
        )
        for award, own in zip(awards, found.with_substitutes(), strict=True)
    ]
    return Inputs(
        month, market_position, readings_position, each, parameters.recovery_tolerance_percent, found.members_report
    )


def recorded_case(event: AwardSettled) -> Case:
    """The case exactly as it was settled, whatever has been stored since."""
    return recorded_cases([event])[event.award_id]


def recorded_cases(events: Iterable[AwardSettled]) -> dict[int, Case]:
    """By award. Those that were settled together are read together."""
    alike, found = defaultdict(list), dict[int, Case]()
    for e in events:
        alike[e.provider_id, e.market_position, e.readings_position, left_out_of(e)].append(e)
    for (provider_id, market_position, readings_position, left_out), some in alike.items():
        awards = [(recorded_terms(e.terms), e.units) for e in some]
        series = _Series(provider_id, awards, market_position, readings_position, left_out)
        for e, (terms, units) in zip(some, awards, strict=True):
            found[e.award_id] = series.case(Month.parse(e.month), terms, units, e.silent_review_percent)
    return found


def left_out_of(event: AwardSettled) -> LeftOut:
    return LeftOut(event.late_after, tuple(event.corrections_left_out), event.late_from)


def without_readings(some: Sequence[AwardCase], inputs: Inputs, left_out: LeftOut) -> list[AwardCase]:
    """The same cases, at the same positions, without some of their provider's readings."""
    positions, awards = (inputs.market_position, inputs.readings_position), [(e.case.terms, e.units) for e in some]
    found = _Series(some[0].award.provider_id, awards, *positions, left_out)
    return [
        _with_units(each, each.case.terms, own, found) for each, own in zip(some, found.with_substitutes(), strict=True)
    ]


def _with_units(each: AwardCase, terms: Terms, units: list[CaseUnit], found: "_Series") -> AwardCase:
    case = found.case(each.case.month, terms, units, each.case.silent_review_percent)
    return replace(each, units=units, case=case, left_out=found.left_out)


def unamended(inputs: Inputs, each: AwardCase, event: AwardSettled) -> Inputs:
    """The events, windows and baselines that it was settled with, and the readings and notices that it has now."""
    old, set_points = recorded_terms(event.terms), {u.start: u.set_point_w for u in each.case.terms.utilisations}
    events = [structs.replace(u, set_point_w=set_points.get(u.start, u.set_point_w)) for u in old.utilisations]
    terms = structs.replace(old, utilisations=events, notices=each.case.terms.notices)
    found = _Series(event.provider_id, [(terms, event.units)], event.market_position, inputs.readings_position)
    [units] = found.with_substitutes()
    return replace(inputs, market_position=event.market_position, cases=[_with_units(each, terms, units, found)])


def substitutes_again(event: AwardSettled) -> list[CaseUnit]:
    """Its units, with what stood in for their missing readings worked out afresh at its positions."""
    awards, positions = [(recorded_terms(event.terms), event.units)], (event.market_position, event.readings_position)
    return _Series(event.provider_id, awards, *positions, left_out_of(event)).with_substitutes()[0]


def needed_span(award_ids: Sequence[int], month: Month) -> Span:
    """The time whose events can bear on these awards' month."""
    terms = Award.objects.filter(id__among=award_ids).values_list("scheme", "parameters").distinct()
    stretches = [schemes.named(scheme).scope(month, parameters).needed for scheme, parameters in terms]
    return Span(
        min((s.start for s in stretches), default=month.start), max((s.end for s in stretches), default=month.end)
    )


def units_during(award: Award, periods: Sequence[Utilisation]) -> list[UnitPower]:
    """The award's baselines and readings, as they now stand, for periods that are not events of its case."""
    terms = Terms(award.scheme, {}, utilisations=periods)
    found = _Series(award.provider_id, [(terms, _units_by_award([award.id])[award.id])], None, None)
    return list(map(found.power_of, found.with_substitutes()[0]))


class _Series:
    """The baselines and readings of some of one provider's awards, now or at two positions."""

    def __init__(
        self,
        provider_id: int,
        awards: list[tuple[Terms, list[CaseUnit]]],
        market_position: int | None,
        readings_position: int | None,
        left_out: LeftOut = NOTHING,
    ) -> None:
        self.provider_id, self.left_out = provider_id, left_out
        self.market_position, self.readings_position = market_position, readings_position
        self.awards = [([*terms.utilisations, *recovery.periods_in(terms)], units) for terms, units in awards]
        self.needed: dict[int, list[Utilisation]] = defaultdict(list)
        for periods, units in self.awards:
            for unit in units:
                self.needed[unit.id] += periods
        edges = [edge for periods, _ in self.awards for u in periods for edge in (u.start, u.end)] or [0]
        self.baseline = baselines.in_force(self.needed, during=Span(min(edges), max(edges)), as_of=market_position)
        self.metered = metering.metered(
            provider_id=provider_id, needed=self.needed, as_of=readings_position, left_out=left_out
        )

    @cached_property
    def members_report(self) -> bool:
        return bool(fleets.with_reporting_members(self.needed))

    def _zeros_while_empty(self) -> dict[int, Series]:
        """A unit that its assets have all left reads nothing, whatever is sent for it, and so has no gap to review."""
        called = (key for key, periods in self.needed.items() if periods)
        return {
            key: Series(Run.of(start, end - start, [0]) for start, end in spans)
            for key, stays in stays_with_leavers(called, as_of=self.market_position).items()
            if (spans := intersect(emptied(stays), ((u.start, u.end) for u in self.needed[key])))
        }

    def with_substitutes(self) -> list[list[CaseUnit]]:
        """Each award's units."""
        empty = self._zeros_while_empty()
        if not (empty or self.members_report or substitutes.any_estimate(self.needed)):
            return [[CaseUnit(u.id, u.ref) for u in units] for _, units in self.awards]
        found = substitutes.find(
            self.metered,
            provider_id=self.provider_id,
            needed=self.needed,
            market_position=self.market_position,
            readings_position=self.readings_position,
            left_out=self.left_out,
        )
        for key, zeros in empty.items():
            own = found.get(key, NONE)
            found[key] = structs.replace(own, readings=zeros.over(own.readings), estimates=own.estimates.outside(zeros))
        return [
            [substitutes.recording(u, found.get(u.id, NONE), periods) for u in units] for periods, units in self.awards
        ]

    def power_of(self, unit: CaseUnit) -> UnitPower:
        return substitutes.power_of(unit, self.baseline[unit.id], self.metered[unit.id])

    def case(self, month: Month, terms: Terms, units: list[CaseUnit], silent_review_percent: int) -> Case:
        return Case(month, terms, list(map(self.power_of, units)), silent_review_percent)

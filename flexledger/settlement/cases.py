"""Building settlement cases: from the read models for a close, and from the log to explain one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

from flexledger.baselines import queries as baselines
from flexledger.core.calendar import Month, Span
from flexledger.core.documents import Fields
from flexledger.core.errors import InvalidInput
from flexledger.dispatch import queries as dispatch
from flexledger.eventlog import log
from flexledger.metering import queries as metering
from flexledger.rules import schemes
from flexledger.rules.case import Case, Terms, UnitPower, Utilisation
from flexledger.rules.formats.terms import read_terms
from flexledger.rules.scope import Scope, Stretch
from flexledger.settlement.events import AwardSettled, CaseUnit
from flexledger.trades import queries as trades
from flexledger.trades.models import Award


@dataclass(frozen=True)
class AwardCase:
    award: Award
    units: list[CaseUnit]
    case: Case


@dataclass(frozen=True)
class Inputs:
    """Some of one provider's awards for a month, as they stood at these positions."""

    month: Month
    market_position: int
    readings_position: int
    cases: list[AwardCase]

    def have_moved(self) -> bool:
        """Readings do not count: they never stop coming, and the result says which of them it saw."""
        for scope, awards in _by_scope((each.award for each in self.cases), self.month).items():
            groups = [award.dispatch_group.id for award in awards]
            during = _reach(scope, (u for each in self.cases for u in each.case.terms.utilisations))
            if dispatch.changed_since(self.market_position, group_ids=groups, during=during):
                return True
        units = (unit.id for each in self.cases for unit in each.units)
        return baselines.changed_since(self.market_position, unit_ids=units)


def _by_scope(awards: Iterable[Award], month: Month) -> dict[Scope, list[Award]]:
    alike = defaultdict(list)
    for award in awards:
        alike[schemes.named(award.scheme).scope(month, award.parameters)].append(award)
    return alike


def _reach(scope: Scope, utilisations: Iterable[Utilisation]) -> Stretch:
    """Where a notice can matter: a utilisation that starts inside the scope may run on past its end."""
    return Stretch(scope.needed.start, max([scope.needed.end, *(u.end for u in utilisations)]))


def _terms_by_award(awards: Sequence[Award], scope: Scope) -> dict[int, Terms]:
    groups = [award.dispatch_group.id for award in awards]
    windows = trades.windows_by_award([award.id for award in awards], month=scope.paid)
    utilisations = dispatch.utilisations_by_group(groups, during=scope.needed)
    notices = dispatch.notices_by_group(groups, during=_reach(scope, chain.from_iterable(utilisations.values())))
    terms = {}
    for award, group in zip(awards, groups, strict=True):
        # An award's recorded terms must not depend on which others were read with it.
        end = _reach(scope, utilisations[group]).end
        own = [notice for notice in notices[group] if notice.start < end]
        terms[award.id] = Terms(award.scheme, award.parameters, windows[award.id], own, utilisations[group])
    return terms


def read_inputs(*, provider_id: int, award_ids: Sequence[int], month: Month) -> Inputs:
    """Call this inside `log.snapshot()`."""
    market_position, readings_position = log.heads(log.MARKET, provider_id)
    owned = Award.objects.owned_by(provider_id).select_related("dispatch_group").order_by("id")
    awards = list(owned.among("id", award_ids))
    members = trades.units_by_award(award_ids)
    units = [[CaseUnit(unit.id, unit.ref) for unit in members[award.id]] for award in awards]
    terms: dict[int, Terms] = {}
    for scope, alike in _by_scope(awards, month).items():
        terms |= _terms_by_award(alike, scope)
    pairs = [(terms[award.id], own) for award, own in zip(awards, units, strict=True)]
    cases = _with_series(provider_id, month, pairs, None, None)
    return Inputs(month, market_position, readings_position, list(map(AwardCase, awards, units, cases)))


def recorded_case(event: AwardSettled) -> Case:
    """The case exactly as it was settled, whatever has been stored since."""
    fields = Fields.root(event.terms)
    terms = read_terms(fields)
    if terms is None:
        raise InvalidInput(fields.problems)
    month, positions = Month.parse(event.month), (event.market_position, event.readings_position)
    return _with_series(event.provider_id, month, [(terms, event.units)], *positions)[0]


def _with_series(
    provider_id: int,
    month: Month,
    awards: list[tuple[Terms, list[CaseUnit]]],
    market_position: int | None,
    readings_position: int | None,
) -> list[Case]:
    needed: dict[int, list[Utilisation]] = defaultdict(list)
    for terms, units in awards:
        for unit in units:
            needed[unit.id] += terms.utilisations
    edges = [edge for terms, _ in awards for u in terms.utilisations for edge in (u.start, u.end)] or [month.start]
    baseline = baselines.in_force(needed, during=Span(min(edges), max(edges)), as_of=market_position)
    metered = metering.metered(provider_id=provider_id, needed=needed, as_of=readings_position)
    return [
        Case(month, terms, [UnitPower(unit.ref, baseline[unit.id], metered[unit.id]) for unit in units])
        for terms, units in awards
    ]

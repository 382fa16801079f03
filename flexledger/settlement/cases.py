"""Building settlement cases: from the read models for a close, and from the log to explain one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from flexledger.baselines import queries as baselines
from flexledger.core.calendar import Month, Span
from flexledger.core.documents import Fields
from flexledger.core.errors import InvalidInput
from flexledger.dispatch import queries as dispatch
from flexledger.eventlog import log
from flexledger.metering import queries as metering
from flexledger.rules.case import Case, Terms, UnitPower, Utilisation
from flexledger.rules.formats.terms import read_terms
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
        groups = [each.award.dispatch_group.id for each in self.cases]
        units = (unit.id for each in self.cases for unit in each.units)
        return dispatch.changed_since(self.market_position, group_ids=groups, month=self.month) or (
            baselines.changed_since(self.market_position, unit_ids=units)
        )


def read_inputs(*, provider_id: int, award_ids: Sequence[int], month: Month) -> Inputs:
    """Call this inside `log.snapshot()`."""
    market_position, readings_position = log.heads(log.MARKET, provider_id)
    owned = Award.objects.owned_by(provider_id).select_related("dispatch_group").order_by("id")
    awards = list(owned.among("id", award_ids))
    groups = [award.dispatch_group.id for award in awards]
    windows, members = trades.windows_by_award(award_ids, month=month), trades.units_by_award(award_ids)
    notices = dispatch.notices_by_group(groups, month=month)
    utilisations = dispatch.utilisations_by_group(groups, month=month)
    units = [[CaseUnit(unit.id, unit.ref) for unit in members[award.id]] for award in awards]
    terms = [
        Terms(award.scheme, award.parameters, windows[award.id], notices[group], utilisations[group])
        for award, group in zip(awards, groups, strict=True)
    ]
    cases = _with_series(provider_id, month, list(zip(terms, units, strict=True)), None, None)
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
    end = max((u.end for terms, _ in awards for u in terms.utilisations), default=month.end)
    baseline = baselines.in_force(needed, during=Span(month.start, end), as_of=market_position)
    metered = metering.metered(provider_id=provider_id, needed=needed, as_of=readings_position)
    return [
        Case(month, terms, [UnitPower(unit.ref, baseline[unit.id], metered[unit.id]) for unit in units])
        for terms, units in awards
    ]

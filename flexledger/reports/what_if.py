"""What a closed month would have cost under another scheme or other parameters. Nothing is stored."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass

from msgspec.structs import replace

from flexledger.core import typed
from flexledger.core.calendar import Month, format_instant
from flexledger.core.errors import InvalidInput, Problem, Refusal, Unknown, quote
from flexledger.core.text import not_one_of
from flexledger.dispatch.queries import assessed as dispatch
from flexledger.eventlog import log
from flexledger.rules import schemes
from flexledger.rules.formats.terms import cautions, recorded_terms, write_terms
from flexledger.rules.payments import settling
from flexledger.rules.payments.case import Case, Parameters, Terms
from flexledger.rules.scheme import Scheme
from flexledger.settlement.cases import recorded_case
from flexledger.settlement.events.statements import AwardSettled
from flexledger.settlement.models import AwardResult
from flexledger.settlement.queries.statements import latest_statements, results_in
from flexledger.trades.models import Award
from flexledger.trades.queries import awards as trades

_PRICE_BASIS = "availability_price_per"
"""It says what the award's price means, so it goes with the award into any scheme."""


class CannotSettle(Refusal):
    code = "cannot-settle"


@dataclass(frozen=True)
class AwardCost:
    award: str
    scheme: str
    was_pence: int | None
    would_be_pence: int | None = None
    reason: str = ""
    """Why it cannot be compared."""
    note: str = ""


@dataclass(frozen=True)
class Comparison:
    """Before VAT. Only awards that both terms settle are in the totals, so that like is set against like."""

    awards: list[AwardCost]

    @property
    def was_pence(self) -> int:
        return sum(each.was_pence or 0 for each in self.awards if not each.reason)

    @property
    def would_be_pence(self) -> int:
        return sum(each.would_be_pence or 0 for each in self.awards)

    @property
    def left_out(self) -> int:
        return sum(bool(each.reason) for each in self.awards)


def overall(by_provider: Mapping[str, Comparison]) -> Comparison:
    return Comparison([each for own in by_provider.values() for each in own.awards])


def read_changes(texts: Iterable[str], scheme: Scheme | None) -> dict[str, str | bool]:
    """Parameters written as name=value. With no scheme, each must be one that some scheme takes."""
    takers = [scheme] if scheme else list(schemes.by_name().values())
    known = {name: parameter for each in takers for name, parameter in each.parameters.items()}
    changes: dict[str, str | bool] = {}
    problems = []
    for text in filter(str.strip, texts):
        name, is_split, value = map(str.strip, text.partition("="))
        try:
            if not is_split:
                raise ValueError(f"{quote(text)} must be written as name=value, such as grace_factor=0.1")
            if name not in known:
                raise ValueError(not_one_of(name, known, f"{scheme.name} parameter" if scheme else "parameter"))
            if name in changes:
                raise ValueError(f"{name} is given twice")
            changes[name] = typed.setting(value)
            known[name].parse(changes[name])
        except ValueError as error:
            problems.append(Problem("parameters", f"{name}: {error}" if name in known and is_split else str(error)))
    if not (scheme or changes or problems):
        problems.append(Problem("scheme", "give another scheme, or some parameters to change"))
    if problems:
        raise InvalidInput(problems)
    return changes


def compare(*, month: Month, scheme: Scheme | None, changes: Mapping[str, str | bool]) -> dict[str, Comparison]:
    """By provider ref, from each one's latest statement and the baselines and readings that it was made from."""
    costs = defaultdict(list)
    with log.snapshot():
        for statement in latest_statements(month):
            results = {row.id: row for row in results_in(statement)}
            for record in log.read(log.MARKET, results):
                costs[statement.provider.ref].append(_cost(results[record.position], record.event, scheme, changes))
    if not costs:
        raise Unknown([Problem("month", f"{month.name} has no statements; close it first")])
    return {ref: Comparison(sorted(own, key=lambda each: each.award)) for ref, own in costs.items()}


def _cost(result: AwardResult, event: object, scheme: Scheme | None, changes: Mapping[str, str | bool]) -> AwardCost:
    award = result.award
    if not isinstance(event, AwardSettled):
        return AwardCost(award.ref, award.scheme, None, reason=f"it is held: {result.hold_reason}")
    try:
        case, notes = _case(award, event, scheme or schemes.named(award.scheme), changes)
        pence = settling.settle(case).total_pence
    except Refusal as refusal:
        return AwardCost(award.ref, award.scheme, result.total_pence, reason="; ".join(map(str, refusal.problems)))
    return AwardCost(award.ref, award.scheme, result.total_pence, pence, note="; ".join(notes))


def _parameters(was: Terms, scheme: Scheme, changes: Mapping[str, str | bool]) -> Parameters:
    """Another scheme starts from its own defaults: a multiplier, say, does not mean the same in each."""
    if strangers := [name for name in changes if name not in scheme.parameters]:
        raise CannotSettle(f"{scheme.name} has no parameter {', '.join(strangers)}")
    parameters = dict(was.parameters if scheme.name == was.scheme else scheme.defaults())
    if _PRICE_BASIS in parameters:
        parameters[_PRICE_BASIS] = was.parameters.get(_PRICE_BASIS, "mw")
    elif scheme.pays_availability and was.parameters.get(_PRICE_BASIS) == "site":
        raise CannotSettle(f"its availability is priced for the whole site, which {scheme.name} cannot pay")
    return parameters | {name: scheme.parameters[name].parse(value) for name, value in changes.items()}


def _case(
    award: Award, event: AwardSettled, scheme: Scheme, changes: Mapping[str, str | bool]
) -> tuple[Case, list[str]]:
    was, month = recorded_terms(event.terms), Month.parse(event.month)
    if scheme.has_set_points != schemes.named(was.scheme).has_set_points:
        raise CannotSettle(f"{scheme.name} cannot settle an award under {was.scheme}")
    terms = replace(was, scheme=scheme.name, parameters=_parameters(was, scheme, changes))
    before, scope = schemes.named(was.scheme).scope(month, was.parameters), scheme.scope(month, terms.parameters)
    if scope != before:
        terms = _for_other_days(award, terms, month)
    for index, cause in scheme.objections(terms.utilisations):
        raise CannotSettle(f"the event of {format_instant(terms.utilisations[index].start)} {cause}")
    notes = cautions(terms)
    if scope.paid != before.paid:
        notes.append(f"{scheme.name} pays for different days in this month")
    return recorded_case(replace(event, terms=write_terms(terms))), notes


def _for_other_days(award: Award, terms: Terms, month: Month) -> Terms:
    """The recorded case lacks days that these terms need, so its events and notices are read again as they now are."""
    supposed, scope = copy(award), schemes.named(terms.scheme).scope(month, terms.parameters)
    supposed.scheme, supposed.parameters = terms.scheme, terms.parameters
    found = dispatch.for_cases([supposed], scope.needed)[award.id]
    if found.undecided:
        raise found.undecided
    windows = trades.windows_by_award([award.id], month=scope.paid)[award.id]
    return replace(terms, windows=windows, notices=found.notices, utilisations=found.utilisations)

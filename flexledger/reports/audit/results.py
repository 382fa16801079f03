"""Checking each settled award: its terms against the events, and its amounts against a new calculation."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
from msgspec.structs import asdict, replace

from flexledger.baselines.queries.evidence import cases_behind
from flexledger.core.calendar import Month, Span, format_instant, format_interval, merge
from flexledger.core.errors import Refusal
from flexledger.core.money import format_price, pounds
from flexledger.core.numbers import parse_scaled
from flexledger.core.power import format_mw
from flexledger.core.series import GAP, Series
from flexledger.eventlog.models import MARKET
from flexledger.eventlog.schema import Recorded
from flexledger.reports.audit import members, series, terms
from flexledger.reports.audit.replay import Replay
from flexledger.rules import schemes
from flexledger.rules.baselines.calculation import calculate
from flexledger.rules.formats.baseline import read_baseline_case
from flexledger.rules.formats.result import write_line
from flexledger.rules.formats.terms import recorded_terms
from flexledger.rules.payments import settling
from flexledger.rules.payments.case import Case, Notice, Terms, UnitPower, Utilisation, Window
from flexledger.rules.payments.result import AVAILABILITY, UTILISATION
from flexledger.settlement.cases import recorded_case, substitutes_again
from flexledger.settlement.events.statements import AwardSettled, CaseUnit
from flexledger.settlement.substitutes import power_of

Item = Window | Notice | Utilisation


@dataclass
class Checked:
    """One result, with its inputs as the log gives them, and whatever was found wrong."""

    position: int
    event: AwardSettled
    terms: Terms
    spans: series.Spans
    baselines: dict[int, series.Layers] = field(default_factory=dict)
    readings: dict[int, Series] = field(default_factory=dict)
    causes: list[str] = field(default_factory=list)
    baselines_calculated: int = 0

    def units(self) -> list[UnitPower]:
        return [power_of(unit, self.baselines[unit.id].in_force, self.readings[unit.id]) for unit in self.event.units]


def check_results(records: Iterable[Recorded[AwardSettled]]) -> list[Checked]:
    results = []
    for record in records:
        recorded = recorded_terms(record.event.terms)
        spans = merge((u.start, u.end) for u in recorded.utilisations)
        results.append(Checked(record.position, record.event, recorded, spans))
    _replay_market(results)
    by_provider = defaultdict(list)
    for each in results:
        by_provider[each.event.provider_id].append(each)
    for provider_id, own in by_provider.items():
        _replay_readings(provider_id, own)
    for each in results:
        each.causes += [*_sums(each.event), *_settled_again(each), *_stored_series(each)]
        each.causes += [*_substituted_again(each), *_calculated_again(each)]
    return results


def _needed(results: Iterable[Checked]) -> Mapping[int, series.Spans]:
    spans = defaultdict[int, list[tuple[int, int]]](list)
    for each in results:
        for unit in each.event.units:
            spans[unit.id] += each.spans
    return {unit_id: merge(own) for unit_id, own in spans.items()}


def _replay_market(results: list[Checked]) -> None:
    units = members.Members()
    contracts, baselines = terms.Contracts(units), series.Baselines(_needed(results))
    last = max((each.event.market_position for each in results), default=0)
    replay = Replay(MARKET, [*terms.KINDS, *series.BASELINE_KINDS], until=last)
    of_assets = Replay(MARKET, members.KINDS, until=last, about=(each.event.provider_id for each in results))
    for each in sorted(results, key=lambda each: each.event.market_position):
        of_assets.up_to(each.event.market_position, units.apply)
        replay.up_to(each.event.market_position, contracts.apply, baselines.apply)
        each.baselines = {unit.id: baselines.of(unit.id, each.spans, units.stays(unit.id)) for unit in each.event.units}
        each.causes += _terms(each, contracts)


def _replay_readings(provider_id: int, results: list[Checked]) -> None:
    readings = series.Readings(_needed(results))
    replay = Replay(provider_id, series.READING_KINDS, until=max(each.event.readings_position for each in results))
    for each in sorted(results, key=lambda each: each.event.readings_position):
        replay.up_to(each.event.readings_position, readings.apply)
        each.readings = {unit.id: readings.of(unit.id, each.spans, each.event) for unit in each.event.units}


def _described(item: Item) -> str:
    if isinstance(item, Notice):
        return f"unavailability from {format_interval(item)}, leaving {format_mw(item.remaining_w or 0)} MW"
    what, watts = ("availability", item.capacity_w) if isinstance(item, Window) else ("an event", item.dispatched_w)
    paid = f", paid on {format_mw(item.paid_w)} MW" if isinstance(item, Window) and item.members_w is not None else ""
    return f"{what} from {format_interval(item)}, of {format_mw(watts)} MW at £{format_price(item.price_e4)}{paid}"


def _terms(each: Checked, contracts: terms.Contracts) -> Iterator[str]:
    event, recorded, month = each.event, each.terms, Month.parse(each.event.month)
    if event.award_id not in contracts.by_award or event.market_position >= each.position:
        yield f"no award had been made at its market position, {event.market_position}, before it was settled"
        return
    award = contracts.by_award[event.award_id].award
    logged = contracts.terms(event.award_id, month, event.rules_version)
    if (award.provider_id, sorted(award.unit_ids)) != (event.provider_id, sorted(unit.id for unit in event.units)):
        yield "its provider or units are not the award's"
    if recorded.scheme != award.scheme:
        yield f"it was settled under {recorded.scheme}, but the award is under {award.scheme}"
        return
    for name, value in award.parameters.items():
        if recorded.parameters[name] != value:
            yield f"it was settled with a {name} of {recorded.parameters[name]}, but the award's is {value}"
    # A notice is recorded whole, but only the part that the month reaches can matter.
    needed = schemes.named(award.scheme).scope(month, award.parameters).needed
    last = max([needed.end, *(u.end for u in logged.utilisations)])
    notices = (replace(n, start=max(n.start, needed.start), end=min(n.end, last)) for n in recorded.notices)
    ours = Counter[Item]([*recorded.windows, *recorded.utilisations, *(n for n in notices if n.start < n.end)])
    theirs = Counter[Item]([*logged.windows, *logged.utilisations, *logged.notices])
    yield from (f"its case has {_described(item)}, which the log does not give" for item in ours - theirs)
    yield from (f"its case lacks {_described(item)}, which the log gives" for item in theirs - ours)


def _sums(event: AwardSettled) -> Iterator[str]:
    for kind, total in ((AVAILABILITY, event.availability_pence), (UTILISATION, event.utilisation_pence)):
        added = sum(parse_scaled(line.amount, places=2) for line in event.lines if line.kind == kind)
        if added != total:
            yield f"its {kind} is {pounds(total)}, but those lines add up to {pounds(added)}"


def _settled_again(each: Checked) -> Iterator[str]:
    event = each.event
    try:
        settlement = settling.settle(
            Case(Month.parse(event.month), each.terms, each.units(), event.silent_review_percent)
        )
    except Refusal as refusal:
        yield f"it cannot be settled again: {refusal}"
        return
    for number, (was, now) in enumerate(zip_longest(each.event.lines, map(write_line, settlement.lines())), 1):
        if was is None or now is None or was.amount != now.amount:
            recorded, again = (f"£{line.amount}" if line else "absent" for line in (was, now))
            yield f"line {number} is recorded as {recorded}, but settles again as {again}"
        # A later release may explain a line with figures that were not recorded.
        elif names := [name for name, value in asdict(was).items() if value not in (None, getattr(now, name))]:
            yield f"line {number} settles again to the same amount, but with another {', '.join(names)}"
    # Version 1 of the rules reviewed fewer of flexible-power's gaps.
    if settlement.needs_review != event.needs_review and (event.needs_review or event.rules_version > 1):
        yield f"its gaps {'need' if settlement.needs_review else 'do not need'} review, but it records the opposite"


def _stored_series(each: Checked) -> Iterator[str]:
    """The working and the evidence are made from the read models, so those must agree with the log too."""
    for unit, stored in zip(each.units(), recorded_case(each.event).units, strict=True):
        for what, ours, logged in (
            ("baseline", stored.baseline, unit.baseline),
            ("reading", stored.metered, unit.metered),
        ):
            if (at := _first_difference(ours, logged, each.spans)) is not None:
                when = format_instant(at)
                yield f"the read models' {what} for unit {unit.ref} at {when} is not the log's; run rebuild"


def _substituted_again(each: Checked) -> Iterator[str]:
    """Version 1 of the rules had no substitutes."""
    event = each.event
    may_have_any = any(unit != CaseUnit(unit.id, unit.ref) for unit in event.units) or any(
        line.missing_minutes for line in event.lines
    )
    if event.rules_version > 1 and may_have_any:
        for unit, again in zip(event.units, substitutes_again(event), strict=True):
            if unit != again:
                yield f"unit {unit.ref}'s silent assets or estimates are not what its readings and staff's entries give"


def _calculated_again(each: Checked) -> Iterator[str]:
    """From the very documents that the evidence would hold."""
    event = each.event
    for unit in event.units:
        logged = each.baselines[unit.id].calculated
        if not (spans := merge((run.start, run.end) for run in logged.runs)):
            continue
        needed, again = {unit.id: [Span(*span) for span in spans]}, Series()
        try:
            for _, document in cases_behind(provider_id=event.provider_id, needed=needed, as_of=event.market_position):
                again = calculate(read_baseline_case(document)).series.over(again)
                each.baselines_calculated += 1
        except Refusal as refusal:
            yield f"unit {unit.ref}'s baseline cannot be calculated again: {refusal}"
            continue
        if (at := _first_difference(logged, again, spans)) is not None:
            was, now = (int(one.by_minute(at, at + 1)[0]) for one in (logged, again))
            found = "nothing" if now == GAP else f"{format_mw(now)} MW"
            yield (
                f"unit {unit.ref}'s baseline at {format_instant(at)} is recorded as {format_mw(was)} MW, "
                f"but is calculated again as {found}"
            )


def _first_difference(ours: Series, theirs: Series, spans: series.Spans) -> int | None:
    """A gap in only one of them is a difference."""
    for start, end in spans:
        if len(wrong := np.flatnonzero(ours.by_minute(start, end) != theirs.by_minute(start, end))):
            return start + int(wrong[0])
    return None

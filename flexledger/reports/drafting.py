"""What an instruction's report would say now, from the inputs that a close would read."""

import hashlib
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache

import numpy as np
from msgspec.structs import replace

from flexledger.core.calendar import Month, Span
from flexledger.core.numbers import format_ratio
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.assessed import assessed_parts_of
from flexledger.metering.backfills import NOTHING
from flexledger.reports import inputs
from flexledger.reports.events import ReportMade
from flexledger.reports.models import EventReport
from flexledger.rules import schemes
from flexledger.rules.formats.result import write_line
from flexledger.rules.formats.terms import write_terms
from flexledger.rules.payments import performance
from flexledger.rules.payments.case import Case, Terms, UnitPower, Utilisation
from flexledger.rules.payments.result import MissingBaseline
from flexledger.rules.payments.substitutes import joined
from flexledger.settlement.queries.bills import readings_due_at
from flexledger.settlement.substitutes import recording

State, Finding = EventReport.State, EventReport.Finding


class _MonthInputs:
    def __init__(self, provider_id: int, award_ids: Sequence[int], month: Month, now: datetime) -> None:
        self.read = inputs.elapsed(provider_id=provider_id, award_ids=award_ids, month=month, now=now)
        self.whole = {each.award.id: each for each in self.read.cases}
        self.counted = {each.award.id: each for each in inputs.counted(self.read, provider_id=provider_id, now=now)}
        self.is_past_cut_off = now >= readings_due_at(provider_id=provider_id, month=month)


def draft_reports(rows: Sequence[Instruction], *, provider_id: int, now: datetime) -> list[ReportMade]:
    """Each with a version of 0. Call this inside `log.snapshot()`."""
    award_ids, parts = sorted({row.award.id for row in rows if row.award}), assessed_parts_of(rows)
    inputs_of = cache(lambda month: _MonthInputs(provider_id, award_ids, month, now))
    return [_draft(row, parts[row.id], inputs_of) for row in rows]


def _power_hash(terms: Terms, case: Case) -> str:
    traces = (performance.trace(terms, case.units, u) for u in terms.utilisations)
    digest = hashlib.sha256()
    for watts in (series for trace in traces for series in trace[1:]):
        digest.update(np.asarray(watts, "<i8").tobytes())
    return digest.hexdigest()[:16]


def _draft(row: Instruction, parts: list[Utilisation], inputs_of: Callable[[Month], _MonthInputs]) -> ReportMade:
    assert row.award
    scheme, span = schemes.named(row.award.scheme), Span(row.start, row.end)
    starts = [part.start for part in parts] or [row.start]
    month, *later = sorted({scheme.paying_month(start, row.award.parameters) for start in starts})
    found = inputs_of(month)
    own, whole = found.counted[row.award.id], found.whole[row.award.id].case
    case = own.case
    for other in later:
        case = _joined(case, inputs_of(other).counted[row.award.id].case)
        whole = _joined(whole, inputs_of(other).whole[row.award.id].case)

    terms = performance.narrowed(case.terms, parts)
    cases, trace = (
        performance.cases_of(terms, case.units, case.silent_review_percent),
        performance.trace(terms, case.units, span),
    )
    # What is left out of the award's other events must not give this one a new version.
    power_hash = _power_hash(terms, case)
    left_out = NOTHING if own.left_out == NOTHING or power_hash == _power_hash(terms, whole) else own.left_out
    report = ReportMade(
        provider_id=row.provider_id,
        instruction_id=row.id,
        award_id=row.award.id,
        version=0,
        month=str(month),
        market_position=found.read.market_position,
        readings_position=found.read.readings_position,
        starts_at=row.starts_at,
        ends_at=row.ends_at,
        terms=write_terms(terms),
        units=[
            recording(*pair, terms.utilisations)
            for pair in zip(own.units, (u.substitutes for u in case.units), strict=True)
        ],
        trace_hash=power_hash,
        late_after=left_out.late_after,
        corrections_left_out=list(left_out.corrections),
        late_from=left_out.late_from,
        state=State.NOT_ASSESSED.value,
        instructed_watt_minutes=int(np.abs(trace.instructed_w).sum()),
        missing_minutes=int(trace.is_missing.sum()),
        in_full_pence=performance.in_full_pence(cases),
        caveat=str(own.undecided or ""),
    )
    if not report.instructed_watt_minutes:
        return replace(report, earned_pence=0, lost_to_gaps_pence=0)
    try:
        earned = performance.earned(cases, span)
    except MissingBaseline as refusal:
        return replace(report, state=State.HELD.value, hold_reason=inputs.why_held(own, refusal, terms.utilisations))
    pence = sum(line.amount_pence for line in earned.lines)
    delivery = None if scheme.pays_each_event else earned.lines[-1].delivery
    return replace(
        report,
        state=State.ASSESSED.value,
        lines=[write_line(line) for line in earned.lines],
        delivery=format_ratio(delivery or (earned.delivered_watt_minutes, report.instructed_watt_minutes)),
        delivered_watt_minutes=earned.delivered_watt_minutes,
        earned_pence=pence,
        lost_to_gaps_pence=sum(line.amount_pence for line in earned.lines_if_gaps_delivered) - pence,
        needs_review=earned.needs_review,
        finding=_finding(earned, is_past_cut_off=found.is_past_cut_off) if scheme.follows_up_zero_factor else "",
    )


def _joined(first: Case, second: Case) -> Case:
    units = [
        UnitPower(
            ours.ref,
            ours.baseline.over(theirs.baseline),
            ours.metered.over(theirs.metered),
            joined(ours.substitutes, theirs.substitutes),
        )
        for ours, theirs in zip(first.units, second.units, strict=True)
    ]
    notices = list(dict.fromkeys([*first.terms.notices, *second.terms.notices]))
    return replace(first, terms=replace(first.terms, notices=notices), units=units)


def _finding(earned: performance.Earned, *, is_past_cut_off: bool) -> str:
    """A factor that the missing readings could still lift is no finding until they are too late."""
    if not performance.has_zero_factor(earned.lines):
        return ""
    is_certain = performance.has_zero_factor(earned.lines_if_gaps_delivered) or is_past_cut_off
    return (Finding.ZERO_FACTOR if is_certain else Finding.AWAITING_READINGS).value

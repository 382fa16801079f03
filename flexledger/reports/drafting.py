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
from flexledger.reports.events import ReportMade
from flexledger.reports.models import EventReport
from flexledger.rules import performance, schemes
from flexledger.rules.case import Case, UnitPower, Utilisation
from flexledger.rules.formats.result import write_line
from flexledger.rules.formats.terms import write_terms
from flexledger.rules.result import MissingBaseline
from flexledger.settlement.cases import AwardCase, Inputs, read_inputs
from flexledger.settlement.gaps import cut_off_at

State, Finding = EventReport.State, EventReport.Finding


def draft_reports(rows: Sequence[Instruction], *, provider_id: int, now: datetime) -> list[ReportMade]:
    """Each with a version of 0. Call this inside `log.snapshot()`."""
    award_ids = sorted({row.award.id for row in rows if row.award})

    @cache
    def inputs_of(month: Month) -> tuple[Inputs, dict[int, AwardCase]]:
        inputs = read_inputs(provider_id=provider_id, award_ids=award_ids, month=month)
        return inputs, {each.award.id: each for each in inputs.cases}

    parts = assessed_parts_of(rows)
    return [_draft(row, parts[row.id], inputs_of, now) for row in rows]


def _draft(
    row: Instruction,
    parts: list[Utilisation],
    inputs_of: Callable[[Month], tuple[Inputs, dict[int, AwardCase]]],
    now: datetime,
) -> ReportMade:
    assert row.award
    scheme, span = schemes.named(row.award.scheme), Span(row.start, row.end)
    starts = [part.start for part in parts] or [row.start]
    month, *later = sorted({scheme.paying_month(start, row.award.parameters) for start in starts})
    inputs, by_award = inputs_of(month)
    own = by_award[row.award.id]
    case = own.case
    for other in later:
        case = _joined(case, inputs_of(other)[1][row.award.id].case)

    terms = performance.narrowed(case.terms, parts)
    cases, trace = performance.cases_of(terms, case.units), performance.trace(terms, case.units, span)
    report = ReportMade(
        provider_id=row.provider_id,
        instruction_id=row.id,
        award_id=row.award.id,
        version=0,
        month=str(month),
        market_position=inputs.market_position,
        readings_position=inputs.readings_position,
        starts_at=row.starts_at,
        ends_at=row.ends_at,
        terms=write_terms(terms),
        units=own.units,
        trace_hash=hashlib.sha256(np.concatenate(trace[1:]).astype("<i8").tobytes()).hexdigest()[:16],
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
        return replace(report, state=State.HELD.value, hold_reason=str(refusal))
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
        finding=_finding(earned, month, now) if scheme.follows_up_zero_factor else "",
    )


def _joined(first: Case, second: Case) -> Case:
    units = [
        UnitPower(ours.ref, ours.baseline.over(theirs.baseline), ours.metered.over(theirs.metered))
        for ours, theirs in zip(first.units, second.units, strict=True)
    ]
    notices = list(dict.fromkeys([*first.terms.notices, *second.terms.notices]))
    return Case(first.month, replace(first.terms, notices=notices), units)


def _finding(earned: performance.Earned, month: Month, now: datetime) -> str:
    """A factor that the missing readings could still lift is no finding until they are too late."""
    if not performance.has_zero_factor(earned.lines):
        return ""
    is_certain = performance.has_zero_factor(earned.lines_if_gaps_delivered) or now >= cut_off_at(month)
    return (Finding.ZERO_FACTOR if is_certain else Finding.AWAITING_READINGS).value

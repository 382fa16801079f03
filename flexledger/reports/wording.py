"""A report as people read it. The admin's page and the PDF show the same tables and sentences."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from flexledger.core.calendar import Month, date_text, london_date, london_text
from flexledger.core.money import pounds, price_text
from flexledger.core.numbers import format_ratio
from flexledger.core.power import WATTS_PER_MW, format_mw
from flexledger.core.text import count
from flexledger.reports.models import EventReport
from flexledger.reports.queries import Report
from flexledger.rules import schemes
from flexledger.rules.formats.display import percentage
from flexledger.rules.formats.result import LineDocument
from flexledger.settlement.queries.bills import readings_due_at

TITLE = "Performance report and earnings statement"
NOT_KNOWN = "Not known"
UNAPPROVED = "Some late or corrected readings are left out, because they count only if the operator approves them."

State, Finding = EventReport.State, EventReport.Finding
Pair = tuple[str, str]


def _energy(watt_minutes: int) -> str:
    return f"{format_ratio((watt_minutes, 60 * WATTS_PER_MW))} MWh"


def _price(price_e4: int) -> str:
    return f"£{price_text(price_e4)}"


def is_for_the_month(report: Report) -> bool:
    return not schemes.named(report.terms.scheme).pays_each_event


def parties(report: Report) -> list[Pair]:
    row, refs = report.row, [unit.ref for unit in report.facts.units]
    more = f" and {len(refs) - 8:,} more" if len(refs) > 8 else ""
    return [
        ("Provider", row.provider.name),
        ("Award", row.award.ref),
        ("Zone", row.award.zone.ref),
        ("Units", ", ".join(refs[:8]) + more),
        ("Payment scheme", report.terms.scheme),
        ("Statement", Month.parse(row.month).name),
    ]


def event(report: Report) -> list[Pair]:
    row, watts = report.row, report.row.instruction.dispatched_w
    direction = "demand down or generation up" if watts > 0 else "demand up or generation down"
    return [
        ("Instruction", row.instruction.ref),
        ("From", london_text(row.starts_at)),
        ("To", london_text(row.ends_at)),
        ("Dispatched", f"{format_mw(abs(watts))} MW"),
        ("Direction", direction.capitalize()),
        ("Price", f"{_price(row.instruction.price_e4)} {'per MW per hour' if is_for_the_month(report) else 'per MWh'}"),
    ]


def delivery(report: Report) -> list[Pair]:
    facts, unknown = report.facts, NOT_KNOWN if report.row.state == State.HELD else "None"
    delivered, shares = facts.delivered_watt_minutes, [line.silent_share for line in facts.lines if line.silent_share]
    label = "Delivery at the month's peak so far" if is_for_the_month(report) else "Delivery"
    return [
        ("Minutes assessed", f"{np.count_nonzero(report.trace.instructed_w):,}"),
        ("Minutes with no reading", f"{facts.missing_minutes:,}"),
        *([("Capacity silent", percentage(max(shares, key=Decimal)))] if shares else []),
        ("Energy instructed", _energy(facts.instructed_watt_minutes)),
        ("Energy delivered", unknown if delivered is None else _energy(delivered)),
        (label, unknown if facts.delivery is None else percentage(facts.delivery)),
    ]


def lost_to_delivery_pence(report: Report) -> int | None:
    """Negative where over-delivery is paid."""
    facts = report.facts
    if facts.earned_pence is None or facts.lost_to_gaps_pence is None:
        return None
    return facts.in_full_pence - facts.lost_to_gaps_pence - facts.earned_pence


def earnings(report: Report) -> list[Pair]:
    """The rows add up to the last."""
    facts, lost = report.facts, lost_to_delivery_pence(report)
    in_full = f"Full delivery: {_energy(facts.instructed_watt_minutes)} at {_price(report.row.instruction.price_e4)}"
    total = "Earned, before VAT"
    if is_for_the_month(report):
        in_full, total = "Full delivery in the month's windows so far", "Month so far, before VAT"
    rows = [(in_full, pounds(facts.in_full_pence))]
    if facts.earned_pence is None or lost is None:
        return [*rows, (total, NOT_KNOWN)]
    changes = {
        "Less delivery below the target" if lost >= 0 else "Plus delivery beyond the target": -lost,
        "Less minutes with no reading": -(facts.lost_to_gaps_pence or 0),
    }
    rows += [(label, pounds(pence).replace("-", "−")) for label, pence in changes.items()]
    return [*rows, (total, pounds(facts.earned_pence))]


def explanation(report: Report) -> list[str]:
    """Why it earned what it did, a paragraph at a time."""
    return [text for text in _explanation(report) if text]


def _explanation(report: Report) -> Iterator[str]:
    facts, scheme = report.facts, schemes.named(report.terms.scheme)
    if facts.caveat:
        yield f"This may change, because {facts.caveat}. A notice that is waiting counts here as if it were accepted."
    yield from _unassessed(report)
    if facts.state == State.NOT_ASSESSED:
        return
    if facts.state == State.HELD:
        yield f"Nothing can be calculated yet, because {facts.hold_reason}. The amount is unknown, not zero."
    else:
        yield _minutes_met(report)
    yield scheme.describe(report.terms.parameters)
    if is_for_the_month(report):
        yield "The amounts are for the month's windows up to this one, so they replace those of earlier reports."
    if lacking := " ".join(_lacking(report)):
        due_at = readings_due_at(provider_id=facts.provider_id, month=Month.parse(facts.month))
        last_day = date_text(london_date(due_at - timedelta(minutes=1)))
        yield f"{lacking} Readings for this month's statement are due by the end of {last_day}."
    if facts.late_after is not None or facts.corrections_left_out:
        yield UNAPPROVED
    if facts.needs_review:
        yield "A gap could hide worse delivery than none, so the operator must review this before it is final."
    if scheme.pays_availability and report.row.award.windows.filter(price_e4__gt=0).exists():
        yield from map(_availability, facts.lines)
    if facts.finding == Finding.ZERO_FACTOR:
        yield "A factor of zero must be explained on an unavailability form, and may bring a repeat proving test."
    elif facts.finding:
        yield "The factor is zero only for want of readings, so no unavailability form is owed before the cut-off."


def _lacking(report: Report) -> Iterator[str]:
    if minutes := report.facts.missing_minutes:
        yield f"A reading is missing for {count(minutes, 'minute')}."
        yield "A unit with no reading is taken to deliver nothing."
    if silences := [each for unit in report.facts.units for each in unit.silences]:
        yield (
            f"Up to {count(max(each.assets for each in silences), 'asset')} of a unit sent no reading. A silent asset "
            "is taken to deliver nothing, and what the others delivered counts."
        )
    if minutes := sum(line.estimated_minutes or 0 for line in report.facts.lines):
        yield f"The operator estimated the power for {count(minutes, 'minute')}. Any real reading takes its place."


def _unassessed(report: Report) -> Iterator[str]:
    trace = report.trace
    in_events = sum(u.end - u.start for u in report.terms.utilisations if u.start >= trace.start)
    if lost := len(trace.instructed_w) - in_events:
        yield (
            f"The operator did not assess {count(lost, 'minute')}, which are neither paid nor held against the "
            "provider. That happens when an instruction is cancelled, unsent, sent late or displaced by Restore."
        )
    if lowered := sum(line.unavailable_minutes or 0 for line in report.facts.lines) or (
        report.facts.state == State.NOT_ASSESSED and in_events
    ):
        yield f"Unavailability lowered the power instructed for {count(lowered, 'minute')}."


def _minutes_met(report: Report) -> str:
    trace = report.trace
    is_known = (trace.instructed_w != 0) & ~trace.is_missing
    if not is_known.any():
        return ""
    beyond = (trace.metered_w[is_known] - trace.target_w[is_known]) * np.sign(trace.instructed_w[is_known])
    return f"The target was met in {np.count_nonzero(beyond >= 0):,} of the {count(len(beyond), 'minute')} metered."


def _availability(line: LineDocument) -> str:
    if (factor := line.event_factor or line.performance) is None:
        return ""
    return (
        f"The event from {london_text(datetime.fromisoformat(line.start))} counts as {percentage(factor)} towards "
        "the performance factor on availability, which is paid on the month's statement."
    )


def standing(report: Report) -> str:
    row = report.row
    replaced = "" if row.is_latest else " A later version has replaced it."
    return (
        f"Version {row.version}, made {london_text(row.made_at)}.{replaced} This is not an invoice: the event is paid "
        f"on the statement for {Month.parse(row.month).name}, and later readings or baselines can change it."
    )


def positions(report: Report) -> str:
    facts = report.facts
    return f"Calculated at market position {facts.market_position:,} and readings position {facts.readings_position:,}"

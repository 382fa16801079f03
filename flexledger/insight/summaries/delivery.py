"""How events went, from their latest reports and their signals. Each counts on the day of its start."""

from datetime import timedelta

from flexledger.core.calendar import london_date
from flexledger.dispatch.models import Instruction, Signal
from flexledger.dispatch.queries import instructions
from flexledger.eventlog import log
from flexledger.insight.summaries.tally import Tally
from flexledger.reports.models import EventReport

SHORT_PERCENT = 90


def add_reports(tally: Tally) -> None:
    paid = instructions.starting_in(tally.month) & instructions.payable()
    latest = EventReport.objects.filter(is_latest=True, state=EventReport.State.ASSESSED, instruction__in=paid)
    awards = dict(latest.values_list("id", "award_id"))
    tally.load(awards.values())
    for report in (record.event for record in log.read(log.MARKET, awards)):
        asked, given = report.instructed_watt_minutes, report.delivered_watt_minutes
        tally.add(
            london_date(report.starts_at),
            tally.owners[report.award_id],
            assessed=asked,
            delivered=given,
            assessed_events=1,
            short_events=100 * given < SHORT_PERCENT * asked,
            event_minutes=(report.ends_at - report.starts_at) // timedelta(minutes=1),
            silent_minutes=report.missing_minutes,
        )


def add_receipts(tally: Tally) -> None:
    """Of each event's first signal, if it left the portal and either asked for a receipt or got one."""
    paid = instructions.starting_in(tally.month) & instructions.payable().exclude(kind=Instruction.Kind.CURTAILMENT)
    sent = Signal.objects.filter(instruction__in=paid, cause=Signal.Cause.ISSUED).exclude(sent_at=None)
    counted = sent.exclude(needs_receipt=False, receipt_at=None)
    rows = list(counted.values_list("instruction__group__award_id", "instruction__starts_at", "sent_at", "receipt_at"))
    tally.load(row[0] for row in rows)
    for award_id, starts_at, sent_at, receipt_at in rows:
        seconds = max((receipt_at - sent_at) // timedelta(seconds=1), 0) if receipt_at and sent_at else 0
        day, owner = london_date(starts_at), tally.owners[award_id]
        tally.add(day, owner, signals=1, receipts=receipt_at is not None, receipt_seconds=seconds)

"""Emailing staff about trades that will lapse unless they are confirmed."""

from datetime import datetime, timedelta

from django.db.models import Max

from flexledger.core.calendar import london_date, london_text
from flexledger.core.text import count
from flexledger.eventlog import jobs
from flexledger.eventlog.models import Job
from flexledger.outbox import sending
from flexledger.output import mail
from flexledger.trades.queries.opportunities import about_to_lapse

WARN = "trades.warn-of-lapses"
TIME_TO_CLEAR = timedelta(minutes=5)
"""A trade that has only just closed may yet be confirmed automatically."""
MOST_LISTED = 50


def queue_warning(*, now: datetime) -> None:
    """Once a day, and again that day only for a trade that has closed since. The home page shows the same."""
    if not mail.is_set_up():
        return
    last_close = about_to_lapse(now).filter(closes_at__lte=now - TIME_TO_CLEAR).aggregate(at=Max("closes_at"))["at"]
    run = f"trades about to lapse on {london_date(now)}"
    if last_close and not Job.objects.filter(run=run, turn_at__gte=last_close + TIME_TO_CLEAR).exists():
        jobs.enqueue(WARN, [{}], run=run, due_at=now)


def send_warning(*, now: datetime) -> None:
    trades = about_to_lapse(now).select_related("round")
    if not (number := trades.count()):
        return
    lines = [
        f"{trade.ref}{f', in round {trade.round}' if trade.round else ''}: lapses at {london_text(trade.starts_at)}"
        for trade in trades[:MOST_LISTED]
    ]
    more = [f"and {number - MOST_LISTED:,} more"] if number > MOST_LISTED else []
    opening = "A trade that is not confirmed before its delivery starts makes no awards. Confirm or cancel these:"
    text = "\n".join([opening, "", *lines, *more, "", mail.link_to("/admin/")])
    subject = f"{count(number, 'trade')} will lapse unless confirmed"
    sending.send(mail.staff_who_can("trades.change_opportunity"), subject, text, now=now)

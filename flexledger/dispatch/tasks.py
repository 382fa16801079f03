from datetime import datetime
from functools import partial

from flexledger.dispatch.delivery.attempts import attempt_delivery
from flexledger.dispatch.operations import alerts, missed_windows, schedule, signals
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.scheduled import scheduled
from flexledger.outbox import sending
from flexledger.output import mail

BY = Actor.system("dispatch")

issue_scheduled = scheduled(
    "issue_scheduled", partial(schedule.issue_scheduled, by=BY), missed_windows.tell_of_missed_windows, never_waits=True
)
advance_signals = scheduled(
    "advance_signals",
    signals.note_pollable,
    signals.raise_due_stops,
    alerts.raise_overdue_alerts,
    by=BY,
    never_waits=True,
)
jobs.handler(signals.DELIVER)(partial(attempt_delivery, by=BY))


@jobs.handler(alerts.TELL_STAFF)
def tell_staff(*, subject: str, lines: list[str], now: datetime) -> None:
    text = "\n".join([*lines, "", mail.link_to("/admin/")])
    sending.send(mail.staff_who_can("dispatch.change_instruction"), subject, text, is_urgent=True, now=now)

from datetime import datetime

from django.utils import timezone

from flexledger.auctions.operations import gate, notifications
from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.scheduled import scheduled

BY = Actor.system("auctions")

advance_auctions = scheduled("advance_auctions", gate.advance_auctions, by=BY)
jobs.handler(notifications.EMAIL_STAFF)(notifications.email_staff)


@jobs.handler(gate.RUN)
def run_auction(*, auction_id: int, now: datetime) -> None:
    gate.run(auction_id=auction_id, clock=timezone.now, by=BY)

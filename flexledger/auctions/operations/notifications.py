"""Emailing staff that a result waits for them. The console says the same with or without it."""

from datetime import datetime

from flexledger.auctions.models import Auction, Stage
from flexledger.core.calendar import london_text
from flexledger.core.money import pounds
from flexledger.eventlog import jobs
from flexledger.outbox import sending
from flexledger.output import mail

EMAIL_STAFF = "auctions.email-staff"


def tell_staff(auction: Auction, *, now: datetime) -> None:
    if mail.is_set_up():
        jobs.enqueue(EMAIL_STAFF, [{"auction_id": auction.id}], run=f"hold of auction {auction.id}", due_at=now)


def email_staff(*, auction_id: int, now: datetime) -> None:
    """To those who may approve it."""
    auction = Auction.objects.get(id=auction_id)
    if auction.stage_at(now) != Stage.HELD or auction.lapses_at is None:
        return
    text = (
        f"The result would cost {pounds(auction.cost_pence or 0)}, which is above the daily spend of"
        f" {pounds(auction.limit_pence or 0)}. Nothing is awarded until you approve it. Each half hour is lost once it"
        f" can no longer be signalled, and the last at {london_text(auction.lapses_at)}."
    )
    to = mail.staff_who_can("auctions.change_auction")
    sending.send(to, f"A result is waiting: {auction}", f"{text}\n\n{mail.link_to('/admin/')}", is_urgent=True, now=now)

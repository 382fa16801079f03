"""Emails about an auction. The feed and the console say the same with or without them."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from flexledger.auctions.models import Auction, Bid, Stage
from flexledger.auctions.queries.bids import bids_of
from flexledger.auctions.queries.days import half_hours_won
from flexledger.core.calendar import from_minute, london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.eventlog import jobs
from flexledger.eventlog.history.phrases import power, price, span
from flexledger.outbox import sending
from flexledger.output import mail
from flexledger.registry import queries as registry
from flexledger.rules.auctions import REASONS, cost_pence
from flexledger.rules.auctions.results import wins_in

EMAIL_PROVIDER, EMAIL_STAFF = "auctions.email-provider", "auctions.email-staff"
BIDS_LISTED = 50
"""A provider with more is sent only their totals."""


def bidders(auction: Auction) -> list[int]:
    bids = Bid.objects.filter(auction_id=auction.id).exclude(state=Bid.State.WITHDRAWN)
    return sorted(bids.values_list("provider_id", flat=True).distinct())


def tell_providers(auction: Auction, provider_ids: Sequence[int], *, now: datetime) -> None:
    if mail.is_set_up():
        each = ({"auction_id": auction.id, "provider_id": key} for key in provider_ids)
        jobs.enqueue(EMAIL_PROVIDER, each, run=f"results of auction {auction.id}", due_at=now)


def tell_staff(auction: Auction, *, now: datetime) -> None:
    if mail.is_set_up():
        jobs.enqueue(EMAIL_STAFF, [{"auction_id": auction.id}], run=f"hold of auction {auction.id}", due_at=now)


def _lines(bid: Bid) -> Iterator[str]:
    assert bid.outcome
    yield f"\nBid {bid.ref} in {bid.zone.name}: " + (f"award {bid.award.ref}" if bid.award else "not accepted")
    for win in wins_in(bid.outcome.half_hours):
        yield f"  {power(win.power_w)} at {price(win.price_e4)}, {span(from_minute(win.start), from_minute(win.end))}"
    codes = dict.fromkeys(code for each in bid.outcome.half_hours.values() for code in each.rejected_w)
    yield from (f"  Not bought: {REASONS[code]}" for code in codes)
    if bid.outcome.note:
        yield f"  {bid.outcome.note}"


def email_provider(*, auction_id: int, provider_id: int, now: datetime) -> None:
    auction = Auction.objects.get(id=auction_id)
    bids = bids_of(provider_id=provider_id, auction=auction).exclude(state=Bid.State.WITHDRAWN)
    total, won = bids.count(), bids.filter(state=Bid.State.WON).count()
    value = pounds(cost_pence(half_hours_won(auction, provider_id=provider_id)))
    lines = [f"{won:,} of your {count(total, 'bid')} won" + (f", worth {value} if delivered in full." if won else ".")]
    if total > BIDS_LISTED:
        lines.append("The API has each bid's award and reasons.")
    else:
        lines += (line for bid in bids for line in _lines(bid))
    to = sorted({user.person.email for user in registry.users_of(provider_id=provider_id)})
    sending.send(to, f"Auction result: {auction}", "\n".join([*lines, "", mail.link_to("/api/docs/")]), now=now)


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

"""What was asked for and offered. Only a trade or an auction that is over counts, so no sealed bid can show."""

from collections import Counter

from flexledger.auctions import models as auctions
from flexledger.auctions.terms import PRODUCT
from flexledger.eventlog import log
from flexledger.insight.summaries.tally import Owner, Tally, e8
from flexledger.rules.auctions import HALF_HOUR
from flexledger.trades.models import Opportunity, Proposal, Stage
from flexledger.trades.queries.coverage import SlotCoverage, coverage_of

TRADES_OVER = (Stage.AWARDED, Stage.UNANSWERED, Stage.LAPSED)
AUCTIONS_OVER = (auctions.Stage.AWARDED, auctions.Stage.REJECTED, auctions.Stage.LAPSED)


def _add_slot(tally: Tally, trade: Opportunity, covered: SlotCoverage) -> None:
    """A week's joint competition asks again for what long-term awards already cover, which must count only once."""
    owner, month = Owner(trade.zone_id, 0, trade.product, f"opportunity:{trade.id}"), tally.month
    offers = [offer for offer in covered.offers if not offer.entry.award_id]
    held_w = sum(offer.accepted_w for offer in covered.offers if offer.entry.award_id)
    needed_w = max(covered.slot.period.target_w - held_w, 0)
    met_w = min(needed_w, sum(offer.accepted_w for offer in offers)) if trade.stage == Stage.AWARDED else 0
    for start, end in covered.slot.spans:
        for day, minutes in tally.by_day(max(start, month.start), min(end, month.end)):
            tally.add(day, owner, needed=needed_w * minutes, met=met_w * minutes)
            for entry, offered_w, _ in offers:
                energy, bidder = offered_w * minutes, owner._replace(provider_id=entry.provider_id)
                tally.add(day, bidder, offered=energy, offered_e8=e8(entry.offered_utilisation_e4, energy))


def add_trades(tally: Tally) -> None:
    during = {"starts_at__lt": tally.month.ends_at, "ends_at__gt": tally.month.starts_at}
    trades = {each.id: each for each in Opportunity.objects.filter(stage__in=TRADES_OVER, **during)}
    proposals = Proposal.objects.filter(opportunity_id__among=set(trades)).order_by("id")
    standing = dict(proposals.values_list("opportunity_id", "id"))
    terms = {record.position: record.event.terms for record in log.read(log.MARKET, standing.values())}
    for trade in trades.values():
        for covered in coverage_of(trade, terms.get(standing.get(trade.id, 0))).slots:
            _add_slot(tally, trade, covered)


def add_auctions(tally: Tally) -> None:
    for auction in auctions.Auction.objects.filter(stage__in=AUCTIONS_OVER, day__range=(tally.days[0], tally.days[-1])):
        record, met_w = f"auction:{auction.id}", Counter[int]()
        for bid in auctions.Bid.objects.filter(auction=auction).exclude(state=auctions.Bid.State.WITHDRAWN):
            steps = [step for offered in bid.terms.offers.values() for step in offered]
            tally.add(
                auction.day,
                Owner(bid.zone_id, bid.provider_id, PRODUCT.code, record),
                offered=sum(step.power_w for step in steps) * HALF_HOUR,
                offered_e8=e8(sum(step.price_e4 * step.power_w for step in steps), HALF_HOUR),
            )
            if bid.state == auctions.Bid.State.WON and bid.cleared:
                met_w[bid.zone_id] += bid.cleared.accepted_w
        for need in auctions.ZoneNeed.in_force().filter(auction=auction):
            needed = sum(each.power_w for each in need.half_hours.values()) * HALF_HOUR
            owner = Owner(need.zone_id, 0, PRODUCT.code, record)
            tally.add(auction.day, owner, needed=needed, met=met_w[need.zone_id] * HALF_HOUR)

"""What would stop a provider being paid for bids that it has just placed, or tried in a dry run."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from flexledger.auctions.inputs import BidDraft, GroupDraft, StandingBidDraft
from flexledger.auctions.models import Market
from flexledger.auctions.queries.markets import next_auction
from flexledger.auctions.terms import PRODUCT
from flexledger.core.calendar import Span, london_at, merge, to_minute
from flexledger.registry.models import Unit
from flexledger.rules.auctions import HALF_HOUR
from flexledger.rules.requirements import DAYS
from flexledger.settlement.payment_warnings import PaymentWarning, Service, payment_warnings


def bid_warnings(*, provider_id: int, market: Market, bids: Sequence[BidDraft], now: datetime) -> list[PaymentWarning]:
    times = ([(offer.start, offer.end or offer.start + HALF_HOUR) for offer in bid.offers] for bid in bids)
    return _warnings(provider_id, market, bids, times, now)


def standing_bid_warnings(
    *, provider_id: int, market: Market, bids: Sequence[StandingBidDraft], now: datetime
) -> list[PaymentWarning]:
    """For the first day on which each could win."""
    first = next_auction(market, now=now).day
    week = [day for ahead in range(7) if market.terms.runs_on(day := first + timedelta(days=ahead))]

    def times(bid: StandingBidDraft) -> list[tuple[int, int]]:
        days = [day for day in week if DAYS[day.weekday()] in (bid.days or DAYS)]
        return [
            (to_minute(london_at(day, offer.start)), to_minute(london_at(day, offer.end or offer.start + HALF_HOUR)))
            for day in days[:1]
            for offer in bid.offers
        ]

    return _warnings(provider_id, market, bids, map(times, bids), now)


def _warnings(
    provider_id: int, market: Market, bids: Sequence[GroupDraft], times: Iterable[list[tuple[int, int]]], now: datetime
) -> list[PaymentWarning]:
    own = Unit.objects.owned_by(provider_id).filter(ref__among={ref for bid in bids for ref in bid.units})
    ids = dict(own.values_list("ref", "id"))
    services = [
        Service(
            unit_ids=[ids[ref] for ref in bid.units if ref in ids],
            spans=[Span(start, end) for start, end in merge(spans) if start < end],
            direction=market.direction,
            product=PRODUCT.code,
        )
        for bid, spans in zip(bids, times, strict=True)
    ]
    return payment_warnings(provider_id=provider_id, services=services, now=now)

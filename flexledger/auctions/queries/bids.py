"""Bids and their outcomes, as a provider and staff may see them."""

from collections.abc import Iterable
from datetime import datetime

from django.db.models import QuerySet

from flexledger.auctions.models import Auction, Bid, Market, Offering, StandingBid
from flexledger.registry.models import Unit

_BULKY = ("auction__market__zone_ids", "auction__market__stored_terms")


def bids_of(*, provider_id: int, auction: Auction | None = None) -> QuerySet[Bid]:
    """Show a bid's `outcome`, and never its `cleared`."""
    rows = Bid.objects.owned_by(provider_id).select_related("zone", "award", "auction__market").defer(*_BULKY)
    rows = rows.order_by("id")
    return rows.filter(auction_id=auction.id) if auction else rows


def standing_bids_of(*, provider_id: int, market: Market) -> QuerySet[StandingBid]:
    rows = StandingBid.objects.owned_by(provider_id).filter(market_id=market.id, ended_at=None)
    return rows.select_related("zone").order_by("id")


def unsealed_bids(*, now: datetime) -> QuerySet[Bid]:
    """For staff: every provider's, in the auctions whose gate has passed."""
    rows = Bid.objects.filter(auction__gate_at__lte=now).exclude(state=Bid.State.WITHDRAWN)
    return rows.select_related("provider", "zone", "award", "auction__market").defer(*_BULKY)


def unit_refs(bids: Iterable[Offering]) -> dict[int, str]:
    """By id, for the `terms.unit_ids` of a page of bids, in one query."""
    ids = {unit_id for bid in bids for unit_id in bid.terms.unit_ids}
    return dict(Unit.objects.filter(id__among=ids).values_list("id", "ref"))

"""For the operator's own systems: each day's auction and its result."""

from typing import Any

from django.db.models import QuerySet
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api import fields
from flexledger.api.bid_serializers import BidSerializer
from flexledger.api.bids import BID_FILTERS
from flexledger.api.fields import Body, DecimalText, InstantField, KilowattsField, Parsed, PoundsField, PriceField, body
from flexledger.api.markets import BY_ZONE, LISTED_DAYS, AuctionSerializer, DayPages, InMarket, day_filters
from flexledger.api.operator.base import OperatorView
from flexledger.api.operator.markets import AuctionReasonBody
from flexledger.auctions.models import Auction, Bid, ZoneNeed
from flexledger.auctions.operations.gate import approve_result, reject_result
from flexledger.auctions.queries import markets
from flexledger.auctions.queries.bids import unsealed_bids
from flexledger.auctions.queries.days import day_of
from flexledger.core.errors import Unknown
from flexledger.core.power import format_mwh
from flexledger.core.values import Remark


class OperatorAuctionSerializer(AuctionSerializer):
    stage = fields.state_now(
        "stage_at",
        help_text="`planned`, `open`, `closed`, `clearing`, `held` while it waits for approval, `awarding`, and then "
        "`awarded`, `rejected`, `cancelled` or `lapsed`.",
    )
    cost = PoundsField(source="cost_pence", allow_null=True, help_text="Of the result while held, then of the awards.")
    spend_limit = PoundsField(source="limit_pence", allow_null=True, help_text="The one that its result passed.")
    lapses_at = InstantField(allow_null=True, help_text="If it is still held then.")
    finished_at = InstantField(allow_null=True, help_text="When the last of its bids was decided.")
    reason = serializers.CharField(allow_blank=True, help_text="Of the decision or the pause.")


class HalfHourResultSerializer(serializers.Serializer):
    start = fields.MinuteField()
    need_kw = KilowattsField(source="need_w")
    ceiling = PriceField(source="ceiling_e4")
    offered_kw = KilowattsField(source="offered_w")
    accepted_kw = KilowattsField(source="accepted_w")
    shortfall_kw = KilowattsField(source="shortfall_w")
    mean_price = PriceField(source="mean_price_e4", allow_null=True)
    highest_price = PriceField(source="highest_price_e4", allow_null=True, help_text="That any winner is paid.")


class ZoneResultSerializer(serializers.Serializer):
    zone = serializers.CharField(source="zone.ref")
    bids = serializers.IntegerField()
    need_mwh = DecimalText(format_mwh, source="need")
    offered_mwh = DecimalText(format_mwh, source="offered")
    accepted_mwh = DecimalText(format_mwh, source="accepted")
    shortfall_mwh = DecimalText(format_mwh, source="shortfall")
    cost = PoundsField(source="cost_pence")
    half_hours = HalfHourResultSerializer(many=True)


class OperatorBidSerializer(BidSerializer):
    provider = serializers.CharField(source="provider.ref")

    def outcome_of(self, bid: Bid) -> Any:
        return bid.cleared


class _Auctions(InMarket, OperatorView):
    permission, view_permission = "auctions.change_auction", "auctions.view_auction"
    serializer_class: Any = OperatorAuctionSerializer

    def shown(self) -> Response:
        return Response(OperatorAuctionSerializer(markets.auction_on(self.market, self.kwargs["day"])).data)

    @property
    def stored(self) -> Auction:
        if not markets.listed_auctions(now=timezone.now()).filter(id=self.auction.id).exists():
            raise Unknown("nothing is needed on that day, so it has no result")
        return self.auction


@extend_schema(summary="A market's auctions", description=LISTED_DAYS)
class AuctionList(_Auctions, generics.ListAPIView):
    filters = fields.filtered_by(**day_filters())

    def get_queryset(self) -> QuerySet[Auction]:
        return markets.listed_auctions(now=timezone.now()).filter(market_id=self.market.id)


class AuctionDetail(_Auctions):
    @extend_schema(summary="A day's stage and cost", description="A result that is `held` waits for your decision.")
    def get(self, request: Request, **route: Any) -> Response:
        return self.shown()


@extend_schema(
    summary="A day's needs and result, by zone",
    description="Before the gate bids are sealed, so none is counted and nothing shows as offered. "
    "A result that is held is shown as it cleared.",
)
class ZoneList(_Auctions, generics.ListAPIView):
    serializer_class = ZoneResultSerializer
    pagination_class = DayPages
    filters = BY_ZONE

    def get_queryset(self) -> QuerySet[ZoneNeed]:
        return markets.needs_of(self.auction)

    def paginate_queryset(self, queryset: Any) -> Any:
        return day_of(self.auction, needs=super().paginate_queryset(queryset), now=timezone.now()).zones


@extend_schema(
    summary="A day's bids, once its gate has passed",
    description="Before then the list is empty. While a result is held, each `outcome` is what approval would award.",
)
class BidList(_Auctions, generics.ListAPIView):
    view_permission = "auctions.view_bid"
    serializer_class = OperatorBidSerializer
    pagination_class = DayPages
    filters = fields.filtered_by(BID_FILTERS, provider=fields.by_ref("provider__ref", "provider"))

    def get_queryset(self) -> QuerySet[Bid]:
        return unsealed_bids(now=timezone.now()).filter(auction_id=self.auction.id)


class ApprovalOfResultBody(Body):
    reason = Parsed(Remark, default="")


class Approve(_Auctions):
    @extend_schema(
        summary="Approve a result that is held",
        description="A worker then awards it, less any time that has begun or been sold since it cleared.",
        request=ApprovalOfResultBody,
    )
    def post(self, request: Request, **route: Any) -> Response:
        approve_result(auction=self.stored, **body(request, ApprovalOfResultBody, optional=True), **self.stamp)
        return self.shown()


class Reject(_Auctions):
    @extend_schema(
        summary="Reject a result that is held", description="Nothing is bought for the day.", request=AuctionReasonBody
    )
    def post(self, request: Request, **route: Any) -> Response:
        reject_result(auction=self.stored, **body(request, AuctionReasonBody), **self.stamp)
        return self.shown()

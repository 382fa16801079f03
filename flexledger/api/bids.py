"""A provider's bids in day-ahead auctions, and its standing bids."""

from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api import fields, warnings
from flexledger.api.auction_lists import DatedListQuery, ListReadSerializer, TakesAuctionList
from flexledger.api.base import ProviderView
from flexledger.api.bid_serializers import BidBody, BidSerializer, StandingBidBody, StandingBidSerializer
from flexledger.api.lists import ListQuery, as_json_or_sheet
from flexledger.api.markets import BY_ZONE, DayPages, InMarket, day_filters
from flexledger.auctions.formats import bid_documents, bid_sheets
from flexledger.auctions.inputs import MAX_BIDS_AT_ONCE
from flexledger.auctions.models import Bid, StandingBid
from flexledger.auctions.operations.bids import place_bids, withdraw_bids
from flexledger.auctions.operations.standing import place_standing_bids, withdraw_standing_bids
from flexledger.auctions.queries.bids import bids_of, standing_bids_of
from flexledger.auctions.queries.markets import before_gate
from flexledger.auctions.queries.warnings import bid_warnings, standing_bid_warnings
from flexledger.background.queue import refuse_if_storing

_ALL_OR_NONE = (
    f"Up to {MAX_BIDS_AT_ONCE:,}, for any units and zones, as a JSON list, CSV or xlsx. If any is refused, none is "
    "stored. Each replaces the one with its ref, and your others stay. It is safe to send the same list again."
)
BID_FILTERS = fields.filtered_by(BY_ZONE, state=fields.by_choice(Bid.State.values, "state"))


class BidsPlacedSerializer(ListReadSerializer):
    refs = fields.texts(help_text="Of the bids, in the order in which they were sent.")
    warnings = warnings.WarningSerializer(many=True, help_text=warnings.ABOUT)


class BidsWithdrawnSerializer(serializers.Serializer):
    withdrawn = serializers.IntegerField(help_text="How many bids.")


@extend_schema(summary="Your bids in every auction", description="With the outcome of those that have been decided.")
class BidList(ProviderView, generics.ListAPIView):
    serializer_class = BidSerializer
    pagination_class = DayPages
    filters = fields.filtered_by(
        BID_FILTERS, market=fields.by_ref("auction__market__ref", "market"), **day_filters("auction__day")
    )
    owned = bids_of


class _DaysBids(InMarket, ProviderView):
    serializer_class = BidSerializer

    def get_queryset(self) -> QuerySet[Bid]:
        return bids_of(provider_id=self.provider_id, auction=self.auction)

    def withdraw(self, refs: list[str] | None) -> int:
        refuse_if_storing(self.account, under=TakesAuctionList.waits_behind)
        day = self.kwargs["day"]
        return withdraw_bids(provider=self.provider, market=self.market, day=day, refs=refs, **self.stamp)


@extend_schema(
    summary="Your bids for a day",
    description="With their outcomes, once they are decided. Standing bids join the list at the gate.",
    methods=["GET"],
)
class DayBidList(TakesAuctionList, _DaysBids, generics.ListAPIView):
    pagination_class = DayPages
    filters = BID_FILTERS

    def refuse_before_job(self) -> None:
        before_gate(self.market, self.kwargs["day"], now=timezone.now())

    @extend_schema(
        summary="Place or replace bids for a day",
        description=f"{_ALL_OR_NONE} Until the gate they are sealed, from the operator's staff too.",
        parameters=[DatedListQuery],
        request=as_json_or_sheet(BidBody),
        responses=BidsPlacedSerializer,
    )
    def post(self, request: Request, **route: Any) -> Response:
        market, day, options = self.market, route["day"], fields.query(request, DatedListQuery)
        dry_run = options.pop("dry_run")
        bids, uses = self.read_list(bid_documents.read_bids_document, bid_sheets.read_bids_sheet, day=day, **options)
        refs = place_bids(provider=self.provider, market=market, day=day, bids=bids, dry_run=dry_run, **self.stamp)
        found = bid_warnings(provider_id=self.provider_id, market=market, bids=bids, now=timezone.now())
        return Response(
            BidsPlacedSerializer({"dry_run": dry_run, "refs": refs, "columns": uses, "warnings": found}).data
        )

    @extend_schema(
        operation_id="markets_days_bids_destroy_all",
        summary="Withdraw all your bids for a day",
        description="It also keeps your standing bids out of that day.",
        responses={200: BidsWithdrawnSerializer},
    )
    def delete(self, request: Request, **route: Any) -> Response:
        return Response({"withdrawn": self.withdraw(None)})


class BidDetail(_DaysBids):
    @extend_schema(
        summary="One bid, and in time its outcome",
        description="For each half hour: what was accepted, at what price, and why the rest was not.",
    )
    def get(self, request: Request, ref: str, **route: Any) -> Response:
        return Response(BidSerializer(get_object_or_404(self.get_queryset(), ref=ref)).data)

    @extend_schema(
        summary="Withdraw a bid before the gate",
        description="A standing bid's ref keeps that bid out of this day alone.",
        responses={200: BidsWithdrawnSerializer},
    )
    def delete(self, request: Request, ref: str, **route: Any) -> Response:
        return Response({"withdrawn": self.withdraw([ref])})


class _StandingBids(InMarket, ProviderView):
    serializer_class = StandingBidSerializer

    def get_queryset(self) -> QuerySet[StandingBid]:
        return standing_bids_of(provider_id=self.provider_id, market=self.market)

    def withdraw(self, refs: list[str] | None) -> int:
        refuse_if_storing(self.account, under=TakesAuctionList.waits_behind)
        return withdraw_standing_bids(provider=self.provider, market=self.market, refs=refs, **self.stamp)


@extend_schema(
    summary="Your standing bids in a market",
    description="Those that will be entered at its next gate.",
    methods=["GET"],
)
class StandingBidList(TakesAuctionList, _StandingBids, generics.ListAPIView):
    pagination_class = DayPages
    filters = BY_ZONE

    @extend_schema(
        summary="Place or replace standing bids",
        description=f"{_ALL_OR_NONE} Each is entered at every gate until it is replaced or withdrawn.",
        parameters=[ListQuery],
        request=as_json_or_sheet(StandingBidBody),
        responses=BidsPlacedSerializer,
    )
    def post(self, request: Request, **route: Any) -> Response:
        market, options = self.market, fields.query(request, ListQuery)
        dry_run = options.pop("dry_run")
        bids, uses = self.read_list(
            bid_documents.read_standing_bids_document, bid_sheets.read_standing_bids_sheet, **options
        )
        refs = place_standing_bids(provider=self.provider, market=market, bids=bids, dry_run=dry_run, **self.stamp)
        found = standing_bid_warnings(provider_id=self.provider_id, market=market, bids=bids, now=timezone.now())
        return Response(
            BidsPlacedSerializer({"dry_run": dry_run, "refs": refs, "columns": uses, "warnings": found}).data
        )

    @extend_schema(
        operation_id="markets_standing_bids_destroy_all",
        summary="Withdraw all your standing bids in a market",
        description="From every gate that is still to come.",
        responses={200: BidsWithdrawnSerializer},
    )
    def delete(self, request: Request, **route: Any) -> Response:
        return Response({"withdrawn": self.withdraw(None)})


class StandingBidDetail(_StandingBids):
    @extend_schema(summary="One standing bid", description="Its outcomes are in each day's bids, under the same ref.")
    def get(self, request: Request, ref: str, **route: Any) -> Response:
        return Response(StandingBidSerializer(get_object_or_404(self.get_queryset().filter(ref=ref)[:1])).data)

    @extend_schema(
        summary="Withdraw a standing bid",
        description="From every gate that is still to come.",
        responses={200: BidsWithdrawnSerializer},
    )
    def delete(self, request: Request, ref: str, **route: Any) -> Response:
        return Response({"withdrawn": self.withdraw([ref])})

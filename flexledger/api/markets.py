"""Standing markets, their days and their published needs."""

from functools import cached_property
from typing import Any

from django.db.models import QuerySet
from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api import fields
from flexledger.api.base import ProviderView, RouteView
from flexledger.api.fields import Computed, DateParameter, InstantField, KilowattsField, MinuteField, PriceField, texts
from flexledger.auctions.models import Auction, Market, ZoneNeed
from flexledger.auctions.queries import markets
from flexledger.auctions.queries.bidding import stage_for_providers
from flexledger.rules.requirements import format_clock

LISTED_DAYS = "One for each day that has a need. A day that has only bids is listed from its gate."


class MarketSerializer(serializers.Serializer):
    ref = serializers.CharField()
    name = serializers.CharField()
    zones = texts(source="terms.zones")
    direction = serializers.CharField()
    days = texts(source="terms.days", help_text="The days of the week on which it buys.")
    pricing = serializers.CharField(source="terms.pricing", help_text="`pay-as-bid` or `pay-as-clear`.")
    least_bid_kw = KilowattsField(source="terms.least_bid_w", allow_null=True, help_text="In each half hour offered.")
    ceiling = PriceField(source="terms.ceiling_e4", help_text="£/MWh, for a need that has none of its own.")
    publish_time = Computed(format_clock, source="terms.publish_time", help_text="By the London clock.")
    publish_days_before = serializers.IntegerField(source="terms.publish_days_before")
    gate_time = Computed(format_clock, source="terms.gate_time", help_text="By the London clock.")
    gate_days_before = serializers.IntegerField(source="terms.gate_days_before")
    is_paused = serializers.BooleanField(help_text="If so, it takes no bids and buys nothing.")


class AuctionSerializer(serializers.Serializer):
    day = serializers.DateField(help_text="Of delivery.")
    stage = Computed(
        lambda auction: stage_for_providers(auction, now=timezone.now()).value,
        source="*",
        help_text="`planned`, `open` once its needs are published, `closed` from the gate, and then `awarded`, "
        "`rejected`, `cancelled` or `lapsed`.",
    )
    publishes_at = InstantField()
    gate_at = InstantField()
    pricing = serializers.CharField()
    least_bid_kw = KilowattsField(source="least_bid_w", allow_null=True)


class MarketDetailSerializer(MarketSerializer):
    next_auction = Computed(
        lambda market: markets.next_auction(market, now=timezone.now()),
        AuctionSerializer(),
        source="*",
        help_text="The first whose gate is still to come.",
    )


class NeededHalfHourSerializer(serializers.Serializer):
    start = MinuteField()
    kw = KilowattsField(source="power_w")
    ceiling = PriceField(source="ceiling_e4", help_text="£/MWh")


class ZoneNeedSerializer(serializers.Serializer):
    zone = serializers.CharField(source="zone.ref")
    half_hours = serializers.SerializerMethodField()

    @extend_schema_field(NeededHalfHourSerializer(many=True))
    def get_half_hours(self, need: ZoneNeed) -> Any:
        return self._half_hours.to_representation(need.as_rules(self.context["view"].auction))

    @cached_property
    def _half_hours(self) -> Any:
        return NeededHalfHourSerializer(many=True)


class DayPages(fields.Pages):
    """For rows that each hold a day of half hours."""

    max_page_size = 100
    page_size_query_description = "How many a page holds: 100 by default, and at most."


def day_filters(lookup: str = "day") -> dict[str, Any]:
    return {
        "first_day": DateParameter(
            source=f"{lookup}__gte", required=False, help_text="Only from this day of delivery."
        ),
        "last_day": DateParameter(source=f"{lookup}__lte", required=False, help_text="Only up to this day, included."),
    }


BY_ZONE = fields.filtered_by(zone=fields.by_ref("zone__ref", "zone"))


class InMarket(RouteView):
    """Something of the market, and perhaps the day, that the route names."""

    @cached_property
    def market(self) -> Market:
        return markets.market_named(self.kwargs["market"])

    @cached_property
    def auction(self) -> Auction:
        return markets.auction_on(self.market, self.kwargs["day"])


@extend_schema(summary="The standing markets", description="Each holds a day-ahead auction for its zones.")
class MarketList(ProviderView, generics.ListAPIView):
    serializer_class = MarketSerializer

    def get_queryset(self) -> QuerySet[Market]:
        return markets.markets()


class MarketDetail(InMarket, ProviderView):
    @extend_schema(
        summary="One standing market",
        description="With its terms, its timetable and its next auction.",
        responses=MarketDetailSerializer,
    )
    def get(self, request: Request, market: str) -> Response:
        return Response(MarketDetailSerializer(self.market).data)


@extend_schema(summary="A market's published auctions", description=LISTED_DAYS)
class AuctionList(InMarket, ProviderView, generics.ListAPIView):
    serializer_class = AuctionSerializer
    filters = fields.filtered_by(**day_filters())

    def get_queryset(self) -> QuerySet[Auction]:
        return markets.published_auctions(self.market, now=timezone.now())


class AuctionDetail(InMarket, ProviderView):
    @extend_schema(
        summary="One day's auction",
        description="Its stage and its gate. A day on which the market does not run has none.",
        responses=AuctionSerializer,
    )
    def get(self, request: Request, **route: Any) -> Response:
        return Response(AuctionSerializer(self.auction).data)


@extend_schema(
    summary="A day's published needs",
    description="By zone and half hour. The list is empty until `publishes_at`, and can change until the gate.",
)
class NeedList(InMarket, ProviderView, generics.ListAPIView):
    serializer_class = ZoneNeedSerializer
    pagination_class = DayPages
    filters = BY_ZONE

    def get_queryset(self) -> QuerySet[ZoneNeed]:
        return markets.published_needs(self.auction, now=timezone.now())

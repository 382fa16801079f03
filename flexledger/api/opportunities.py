from functools import partial
from typing import Any

from django.db.models import QuerySet
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.fields import (
    Computed,
    InstantField,
    KilowattsField,
    MegawattsField,
    Parsed,
    PriceField,
    by_choice,
    query,
    state_now,
    texts,
)
from flexledger.core.numbers import format_scaled
from flexledger.core.text import parse_ref
from flexledger.rules.products import PRODUCTS
from flexledger.rules.requirements import format_clock
from flexledger.trades.queries.opportunities import published
from flexledger.trades.terms import OPERATIONAL_PERIOD


class ProductSerializer(serializers.Serializer):
    code = serializers.CharField()
    name = serializers.CharField()
    scheme = serializers.CharField()
    parameters = serializers.DictField(help_text="Where it differs from its scheme's defaults.")
    notice_minutes = serializers.IntegerField(allow_null=True)
    metering = serializers.CharField(help_text="`any`, `minute`, `minute-unless-domestic`, or `as-zone`'s own product.")
    pays_availability = serializers.BooleanField(help_text="Every product pays for utilisation.")
    is_scheduled = serializers.BooleanField()
    weekly = serializers.CharField(help_text="Whether it is confirmed weekly: `never`, `optional` or `always`.")
    in_juc = serializers.BooleanField()
    least_unit_kw = KilowattsField(source="least_unit_w")


class ProductList(ProviderView):
    pagination_class = None

    @extend_schema(
        summary="The products",
        description="The whole list in one array, with each product's payment scheme, notice and metering.",
        responses=ProductSerializer(many=True),
    )
    def get(self, request: Request) -> Response:
        return Response(ProductSerializer(list(PRODUCTS.values()), many=True).data)


class OpportunitySerializer(serializers.Serializer):
    ref = serializers.CharField()
    name = serializers.CharField()
    round = serializers.CharField(source="round.ref", allow_null=True, help_text="The tender round that it is in.")
    stage = state_now(
        "stage_at", help_text="`signposted`, `open`, `closed`, `awarded`, `unanswered`, `cancelled` or `lapsed`."
    )
    reason = serializers.CharField(allow_blank=True, help_text="Why it was cancelled, lapsed, or paid its ceilings.")
    zone = serializers.CharField(source="terms.zone")
    product = serializers.CharField()
    direction = serializers.CharField(source="terms.direction")
    term = serializers.CharField(source="terms.term_code")
    operational_period = serializers.CharField(default=OPERATIONAL_PERIOD)
    weekly = serializers.BooleanField(source="terms.is_weekly")
    signposted_at = InstantField()
    opens_at = InstantField()
    closes_at = InstantField()
    accepts_at = InstantField()
    start_date = serializers.DateField(source="terms.start_date")
    end_date = serializers.DateField(source="terms.end_date", help_text="Included.")
    pricing = serializers.CharField(source="terms.pricing", help_text="Under `fixed`, the ceilings are the prices.")
    when_short = serializers.CharField(
        source="terms.when_short", help_text="Under `ceiling`, winners are paid the ceilings if too little is offered."
    )
    availability_ceiling = PriceField(source="terms.availability_ceiling_e4", allow_null=True)
    utilisation_ceiling = PriceField(source="terms.utilisation_ceiling_e4")
    expected_utilisation = serializers.CharField(source="terms.expected_utilisation")
    maximum_mwh = Computed(partial(format_scaled, places=6), source="terms.maximum_wh", allow_null=True)
    least_response_kw = KilowattsField(source="terms.least_response_w")
    baselines = texts(source="terms.baselines")
    scheme = serializers.CharField(source="terms.scheme")
    parameters = serializers.DictField(source="terms.parameters")
    clearing_price = serializers.CharField(allow_null=True, help_text="The ranking price that winners were raised to.")


class DeliveryPeriodSerializer(serializers.Serializer):
    id = serializers.CharField(help_text="What a response declares.")
    window = serializers.CharField()
    months = texts()
    days = texts()
    start = Computed(format_clock, help_text="By the London clock.")
    end = Computed(format_clock)
    minimum_mw = MegawattsField(source="minimum_w")
    target_mw = MegawattsField(source="target_w")
    maximum_mw = MegawattsField(source="maximum_w")


class OpportunityPeriodsSerializer(OpportunitySerializer):
    periods = DeliveryPeriodSerializer(source="terms.periods", many=True)


class OpportunitiesQuery(serializers.Serializer):
    zone = Parsed(parse_ref, required=False, help_text="A zone's ref.")
    product = by_choice(PRODUCTS, "product")
    round = Parsed(parse_ref, source="round_ref", required=False, help_text="A tender round's ref.")
    is_open = serializers.BooleanField(required=False, help_text="Only those that take responses now.")


@extend_schema(
    summary="Opportunities, once they are signposted",
    description="What the operator wants to buy, where and when, with its ceilings and deadlines.",
    parameters=[OpportunitiesQuery],
)
class OpportunityList(ProviderView, generics.ListAPIView):
    serializer_class = OpportunitySerializer

    def get_queryset(self) -> QuerySet[Any]:
        return published(now=timezone.now(), **query(self.request, OpportunitiesQuery))


@extend_schema(
    summary="One opportunity, with its delivery periods",
    description="A response names the periods that it offers by their `id`.",
)
class OpportunityDetail(ProviderView, generics.RetrieveAPIView):
    serializer_class = OpportunityPeriodsSerializer
    lookup_field = "ref"

    def get_queryset(self) -> QuerySet[Any]:
        return published(now=timezone.now())

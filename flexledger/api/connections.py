from functools import partial
from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.fields import (
    Body,
    DecimalText,
    Flag,
    InstantField,
    InstantParameter,
    MegawattsField,
    Parsed,
    PoundsField,
    PriceField,
    StartFilters,
    body,
    filtered_by,
    starting_before,
    starting_from,
)
from flexledger.core.calendar import Month
from flexledger.core.errors import Unknown
from flexledger.core.money import format_pence
from flexledger.core.values import Price
from flexledger.curtailment.models import Allotment, Connection, Order
from flexledger.curtailment.operations import network, orders
from flexledger.curtailment.queries import market, statements
from flexledger.curtailment.queries.reinforcement import request_to
from flexledger.curtailment.values import PositiveWatts, effective_price
from flexledger.rules.curtailment.market import format_sensitivity

EffectivePriceField = partial(DecimalText, effective_price)
SensitivityField = partial(DecimalText, format_sensitivity)


class MarketTermsSerializer(serializers.Serializer):
    approach = serializers.CharField()
    access = serializers.CharField()
    pricing = serializers.CharField(allow_null=True, help_text="Null is the approach's own.")
    has_cap = serializers.BooleanField()
    period_minutes = serializers.IntegerField()
    least_participants = serializers.IntegerField()
    change_minutes = serializers.IntegerField(help_text="How often the price of any one period can change.")
    ceiling_price = PriceField(source="ceiling_price_e4", help_text="£/MWh: the highest offer or bid.")
    penalty_price = PriceField(source="penalty_price_e4", help_text="£/MWh not delivered.")
    standing_fee = PoundsField(source="standing_fee_pence", help_text="A month.")
    trade_fee = PoundsField(source="trade_fee_pence", help_text="For each period in which you buy or sell.")


class ConnectionSerializer(serializers.Serializer):
    ref = serializers.CharField(source="award.ref", help_text="Also the ref of its award.")
    unit = serializers.CharField(source="unit.ref")
    constraint = serializers.CharField(source="constraint.ref")
    is_flexible = serializers.BooleanField()
    connected_date = serializers.DateField()
    end = InstantField(source="ends_at", allow_null=True, help_text="When it leaves the market, if it has been ended.")
    capacity_mw = MegawattsField(source="capacity_w")
    sensitivity = SensitivityField(source="sensitivity_e6", allow_null=True, help_text="Today's.")
    terms = MarketTermsSerializer(source="constraint.terms")


@extend_schema(
    summary="Your connections behind export constraints",
    description="Each with its sensitivity, and the terms of its constraint's market.",
)
class ConnectionList(ProviderView, generics.ListAPIView):
    serializer_class = ConnectionSerializer

    def get_queryset(self) -> QuerySet[Connection]:
        return market.with_sensitivity(market.connections_of(provider_id=self.provider_id), timezone.now())


class _OfAConnection(ProviderView):
    @property
    def connection(self) -> Connection:
        return get_object_or_404(market.connections_of(provider_id=self.provider_id), award__ref=self.kwargs["ref"])


class OrderSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    start = InstantField(source="starts_at")
    end = InstantField(source="ends_at", allow_null=True, help_text="Null for a standing order.")
    offer_price = PriceField(source="offer_price_e4", allow_null=True)
    offer_mw = MegawattsField(source="offer_w", allow_null=True)
    bid_price = PriceField(source="bid_price_e4", allow_null=True)
    bid_mw = MegawattsField(source="bid_w", allow_null=True)
    placed_at = InstantField()


def _optional(kind: Any, source: str, help_text: str) -> Parsed:
    return Parsed(kind, source=source, default=None, allow_null=True, help_text=help_text)


class OrderBody(Body):
    offer_price = _optional(Price, "offer_price_e4", "£/MWh that you ask for being curtailed.")
    offer_mw = _optional(PositiveWatts, "offer_w", "Default: your output. More than that is turn-up.")
    bid_price = _optional(Price, "bid_price_e4", "£/MWh that you would pay to escape default curtailment.")
    bid_mw = _optional(PositiveWatts, "bid_w", "Default: all your default curtailment.")
    start = InstantParameter(default=None, allow_null=True, help_text="With `end`, a window. Otherwise it is standing.")
    end = InstantParameter(default=None, allow_null=True)


@extend_schema(summary="A connection's offers and bids", description="Every order that you have placed, oldest first.")
class OrderList(_OfAConnection, generics.ListAPIView):
    filters = StartFilters
    serializer_class = OrderSerializer

    def get_queryset(self) -> QuerySet[Order]:
        return self.connection.orders.all()

    @extend_schema(
        summary="Offer, bid, or with no prices withdraw",
        description="An order stands until it is replaced, unless it has a `start` and an `end`.",
        request=OrderBody,
        responses={201: OrderSerializer},
    )
    def post(self, request: Request, ref: str) -> Response:
        row, new = self.connection, orders.NewOrder(**body(request, OrderBody))
        order = orders.place_order(connection=row, order=new, **self.stamp)
        return Response(OrderSerializer(order).data, status=201)


class SetPointSerializer(serializers.Serializer):
    set_point_mw = MegawattsField(source="set_point_w", help_text="The most that it may export.")
    output_mw = MegawattsField(source="output_w")
    default_mw = MegawattsField(source="default_w", help_text="What the default rule alone would have cut.")
    unpaid_mw = MegawattsField(source="obliged_w")
    sold_mw = MegawattsField(source="sold_w")
    bought_mw = MegawattsField(source="bought_w")
    price = PriceField(source="price_e4", help_text="£/MWh, for what it sold.")
    event = serializers.IntegerField(source="instruction_id", allow_null=True)
    is_silent = serializers.BooleanField(help_text="With no recent reading and no posted output, it was set to zero.")


class AllotmentSerializer(SetPointSerializer):
    start = InstantField(source="period.starts_at")
    end = InstantField(source="period.ends_at")
    sensitivity = SensitivityField(source="sensitivity_e6")
    clearing_price = EffectivePriceField(source="period.clearing_price", allow_null=True, help_text="Effective £/MWh.")
    marginal_bid = EffectivePriceField(source="period.marginal_bid", allow_null=True)


@extend_schema(
    summary="A connection's constrained periods, and its set-point in each",
    description="With what it sold or bought, and the clearing price.",
)
class AllotmentList(_OfAConnection, generics.ListAPIView):
    filters = filtered_by(
        starts_from=starting_from("period__starts_at"), starts_before=starting_before("period__starts_at")
    )
    serializer_class = AllotmentSerializer

    def get_queryset(self) -> QuerySet[Allotment]:
        return self.connection.allotments.select_related("period")


class StatementRowSerializer(serializers.Serializer):
    cleared = AllotmentSerializer(source="allotment")
    outcome = serializers.CharField(
        source="charges.outcome",
        help_text="`as-called`, `over-delivered`, `under-delivered`, `raised-export`, "
        "or `not-settled` if held or voided.",
    )
    payment = PoundsField(source="charges.paid_pence")
    share = PoundsField(source="charges.share_pence")
    raised_export = PoundsField(source="charges.raised_export_pence")
    penalty = PoundsField(source="charges.penalty_pence")
    fee = PoundsField(source="charges.fee_pence")


class ConnectionMonthSerializer(serializers.Serializer):
    connection = serializers.CharField(source="charges.connection.award.ref")
    offers_accepted = serializers.IntegerField(help_text="Periods of increased curtailment.")
    bids_accepted = serializers.IntegerField(help_text="Periods of reduced curtailment.")
    payments = PoundsField(source="paid_pence", help_text="These are on your statement, and self-billed.")
    charges = PoundsField(source="charges.total_pence", help_text="These go on the operator's sales invoice.")
    charges_by_kind = serializers.SerializerMethodField()
    is_invoiced = serializers.BooleanField(source="charges.is_invoiced")
    periods = StatementRowSerializer(source="rows", many=True)

    @extend_schema_field({"type": "object", "additionalProperties": {"type": "string", "format": "decimal"}})
    def get_charges_by_kind(self, month: statements.ConnectionMonth) -> Any:
        return {kind: format_pence(pence) for kind, pence in sorted(month.charges.amounts.items())}


class CurtailmentStatementSerializer(serializers.Serializer):
    connections = ConnectionMonthSerializer(many=True)


class Statement(ProviderView):
    @extend_schema(
        summary="Your curtailment payments and charges for a month",
        description="By connection and by period.",
        responses=CurtailmentStatementSerializer,
    )
    def get(self, request: Request, month: Month) -> Response:
        if found := statements.statement_of(provider_id=self.provider_id, month=month):
            return Response(CurtailmentStatementSerializer({"connections": found}).data)
        raise Unknown(f"there is no curtailment statement for {month}")


class ReinforcementSerializer(serializers.Serializer):
    cost = PoundsField(source="proposal.cost_pence")
    expected_date = serializers.DateField(source="proposal.expected_date")
    basis = serializers.CharField(source="proposal.basis", help_text="`bids`, `capacity` or `volume`.")
    your_share = PoundsField(source="share_pence", help_text="As things stand. Nothing is charged.")
    your_last_year = PoundsField(source="stake.year_pence", help_text="Charges, and the worth of unpaid curtailment.")
    opts_out = serializers.BooleanField(source="stake.connection.opts_out")


class AnswerBody(Body):
    opts_out = Flag(help_text="You would then pay nothing towards it, and gain none of its headroom.")


@extend_schema(responses=ReinforcementSerializer)
class Reinforcement(_OfAConnection):
    @extend_schema(
        summary="The reinforcement that a connection is asked to fund",
        description="Its cost, and your share as things stand. Nothing is charged.",
    )
    def get(self, request: Request, ref: str) -> Response:
        return Response(ReinforcementSerializer(request_to(self.connection, now=timezone.now())).data)

    @extend_schema(
        summary="Opt out of funding it, or back in",
        description="The answer shows your share afterwards.",
        request=AnswerBody,
    )
    def put(self, request: Request, ref: str) -> Response:
        network.answer_reinforcement(connection=self.connection, **body(request, AnswerBody), **self.stamp)
        return self.get(request, ref)

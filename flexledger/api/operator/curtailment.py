"""For the operator's network management system."""

from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.awards import PeriodSerializer
from flexledger.api.connections import SetPointSerializer
from flexledger.api.curtailment_fields import ByConnection, EffectivePriceField, SensitivityField
from flexledger.api.fields import (
    Body,
    InstantField,
    InstantParameter,
    MegawattsField,
    Parsed,
    PriceField,
    StartFilters,
    body,
)
from flexledger.api.operator.base import OperatorView
from flexledger.core.confirmation import ALL_CONFIRMED
from flexledger.core.power import parse_mw
from flexledger.curtailment.models import Allotment, Constraint, Period
from flexledger.curtailment.operations import network, periods
from flexledger.curtailment.values import parse_size
from flexledger.rules.curtailment import parse_sensitivity


class ConnectionSetPointSerializer(SetPointSerializer):
    connection = serializers.CharField(source="connection.award.ref")
    unit = serializers.CharField(source="connection.unit.ref")


class UncalledOfferSerializer(serializers.Serializer):
    connection = serializers.CharField(source="connection.award.ref")
    mw = MegawattsField(source="uncalled_w")
    price = PriceField(source="offer_price_e4")
    sensitivity = SensitivityField(source="sensitivity_e6")


class ConstrainedPeriodSerializer(PeriodSerializer):
    id = serializers.IntegerField()
    relief_mw = MegawattsField(source="relief_w")
    unrelieved_mw = MegawattsField(source="unrelieved_w", help_text="Relief that could not be had.")
    is_market = serializers.BooleanField(help_text="If not, the default rule applied alone.")
    clearing_price = EffectivePriceField(allow_null=True)


def _allotments(period: Period) -> QuerySet[Allotment]:
    return period.allotments.select_related("connection__award", "connection__unit").order_by("id")


class SetPointsSerializer(ConstrainedPeriodSerializer):
    set_points = serializers.SerializerMethodField(
        help_text="For every flexible connection, and each firm one that sold."
    )
    uncalled_offers = serializers.SerializerMethodField(help_text="What is left for another buyer, cheapest first.")
    without_output = serializers.ListField(
        source="record.without_output",
        child=serializers.CharField(),
        help_text="Their output is unknown. A flexible one is set to zero, and a firm one is left out.",
    )

    @extend_schema_field(ConnectionSetPointSerializer(many=True))
    def get_set_points(self, period: Period) -> Any:
        return ConnectionSetPointSerializer(_allotments(period).exclude(instruction_id=None), many=True).data

    @extend_schema_field(UncalledOfferSerializer(many=True))
    def get_uncalled_offers(self, period: Period) -> Any:
        left = _allotments(period).filter(uncalled_w__gt=0).order_by("offer_price_e4", "id")
        return UncalledOfferSerializer(left, many=True).data


class _OfAConstraint(OperatorView):
    permission = "curtailment.add_period"
    view_permission = "curtailment.view_period"

    @property
    def constraint(self) -> Constraint:
        return get_object_or_404(Constraint, ref=self.kwargs["ref"])


class ReliefBody(Body):
    relief_mw = Parsed(parse_size, source="relief_w", help_text="At the constraint, with nobody curtailed.")
    start = InstantParameter(default=None, help_text="Default: the next period.")
    outputs = ByConnection(
        parse_mw, default=dict, help_text="MW that each would export if left alone. Default: its meter's."
    )


class PeriodList(_OfAConstraint, generics.ListAPIView):
    filters = StartFilters
    serializer_class = ConstrainedPeriodSerializer

    def get_queryset(self) -> QuerySet[Period]:
        return self.constraint.periods.all()

    @extend_schema(
        summary="A constraint's cleared periods",
        description="With the relief that each needed, and its clearing price.",
    )
    def get(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        return super().get(request, *args, **kwargs)

    @extend_schema(
        summary="Post the relief needed, and get set-points",
        description="Clears one period and signals the set-points. The same request again gives the same answer.",
        request=ReliefBody,
        responses={201: SetPointsSerializer},
    )
    def post(self, request: Request, ref: str) -> Response:
        period = periods.clear_period(
            constraint=self.constraint, **body(request, ReliefBody), by=self.actor, now=timezone.now()
        )
        return Response(SetPointsSerializer(period).data, status=201)


class PeriodDetail(_OfAConstraint):
    @extend_schema(
        summary="One period's set-points and uncalled offers",
        description="As it was cleared.",
        responses=SetPointsSerializer,
    )
    def get(self, request: Request, **route: Any) -> Response:
        return Response(SetPointsSerializer(get_object_or_404(self.constraint.periods, id=route["id"])).data)


class SensitivitiesBody(Body):
    sensitivities = ByConnection(parse_sensitivity, source="factors", help_text="Each above 0, and at most 1.")
    start = InstantParameter(default=None, help_text="Default: now, or after the last period that has cleared.")


class InForceFromSerializer(serializers.Serializer):
    start = InstantField()


class Sensitivities(_OfAConstraint):
    permission = "curtailment.change_connection"

    @extend_schema(
        summary="Set sensitivity factors from a time",
        description="How much each connection's export loads the constraint.",
        request=SensitivitiesBody,
        responses=InForceFromSerializer,
    )
    def post(self, request: Request, ref: str) -> Response:
        values = body(request, SensitivitiesBody)
        start = network.set_sensitivities(
            constraint=self.constraint, **values, confirmed=ALL_CONFIRMED, by=self.actor, now=timezone.now()
        )
        return Response(InForceFromSerializer({"start": start}).data)

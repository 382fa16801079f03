"""For the operator's network management system."""

from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.awards import PeriodSerializer
from flexledger.api.connections import EffectivePriceField, SensitivityField, SetPointSerializer
from flexledger.api.fields import (
    DECIMAL,
    Body,
    InstantField,
    InstantParameter,
    MegawattsField,
    Parsed,
    PriceField,
    StartFilters,
    body,
    texts,
)
from flexledger.api.operator.base import OperatorView
from flexledger.api.readings import RemarkSerializer
from flexledger.core import error_codes
from flexledger.core.confirmation import ALL_CONFIRMED
from flexledger.core.errors import Problem
from flexledger.core.inputs import parser_of
from flexledger.core.text import parse_ref
from flexledger.core.values import Watts
from flexledger.curtailment.models import Constraint, Period
from flexledger.curtailment.operations import network, periods
from flexledger.curtailment.queries import market
from flexledger.curtailment.values import PositiveWatts, SensitivityFactor
from flexledger.rules.curtailment.limits import MAX_PARTICIPANTS


@extend_schema_field({"type": "object", "additionalProperties": DECIMAL})
class ByConnection(serializers.Field):
    """An object from each connection's ref to a figure."""

    def __init__(self, kind: Any, **options: Any) -> None:
        super().__init__(**options)
        self.parse = parser_of(kind)

    def to_internal_value(self, data: Any) -> dict[str, int]:
        if not isinstance(data, dict) or len(data) > MAX_PARTICIPANTS:
            raise serializers.ValidationError(f"must be an object of up to {MAX_PARTICIPANTS:,} connections' refs")
        found, wrong = {}, {ref: ["is given twice"] for ref in getattr(data, "repeated", ())}
        for ref, value in data.items():
            try:
                found[parse_ref(ref)] = self.parse(value)
            except ValueError as error:
                wrong[ref] = [str(error)]
        if wrong:
            raise serializers.ValidationError(wrong)
        return found

    def to_representation(self, value: Any) -> Any:
        return value


class Outputs(ByConnection):
    """A meter's error code is kept as the text that it was."""

    def __init__(self, **options: Any) -> None:
        super().__init__(Watts, **options)
        parse_mw = self.parse
        self.parse = lambda value: str(value) if error_codes.is_error_code(value) else parse_mw(value)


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


class SetPointsSerializer(ConstrainedPeriodSerializer):
    set_points = serializers.SerializerMethodField(
        help_text="For every flexible connection, and each firm one that sold."
    )
    uncalled_offers = serializers.SerializerMethodField(help_text="What is left for another buyer, cheapest first.")
    without_output = texts(
        source="record.without_output",
        help_text="Their output is unknown. A flexible one is set to zero, and a firm one is left out.",
    )

    @extend_schema_field(ConnectionSetPointSerializer(many=True))
    def get_set_points(self, period: Period) -> Any:
        instructed = [row for row in market.allotments_in(period) if row.instruction_id]
        return ConnectionSetPointSerializer(instructed, many=True).data

    @extend_schema_field(UncalledOfferSerializer(many=True))
    def get_uncalled_offers(self, period: Period) -> Any:
        return UncalledOfferSerializer(market.uncalled_offers(market.allotments_in(period)), many=True).data


class ClearedSerializer(SetPointsSerializer):
    warnings = RemarkSerializer(many=True, required=False, help_text="Posted outputs that were not used, if any.")


class _OfAConstraint(OperatorView):
    permission = "curtailment.add_period"
    view_permission = "curtailment.view_period"

    @property
    def constraint(self) -> Constraint:
        return get_object_or_404(Constraint, ref=self.kwargs["ref"])


class ReliefBody(Body):
    relief_mw = Parsed(PositiveWatts, source="relief_w", help_text="At the constraint, with nobody curtailed.")
    start = InstantParameter(default=None, help_text="Default: the next period.")
    outputs = Outputs(default=dict, help_text="MW that each would export if left alone. Default: its meter's.")


@extend_schema(
    summary="A constraint's cleared periods",
    description="With the relief that each needed, and its clearing price.",
)
class PeriodList(_OfAConstraint, generics.ListAPIView):
    checks_first = True
    filters = StartFilters
    serializer_class = ConstrainedPeriodSerializer

    def get_queryset(self) -> QuerySet[Period]:
        return self.constraint.periods.all()

    @extend_schema(
        summary="Post the relief needed, and get set-points",
        description="Clears one period and signals the set-points. The same request again gives the same answer.",
        request=ReliefBody,
        responses={201: ClearedSerializer},
    )
    def post(self, request: Request, ref: str) -> Response:
        constraint, asked = self.constraint, body(request, ReliefBody)
        codes = {ref: value for ref, value in asked["outputs"].items() if isinstance(value, str)}
        asked["outputs"] = {ref: watts for ref, watts in asked["outputs"].items() if ref not in codes}
        warnings = [Problem(f"outputs.{ref}", error_codes.warning(code, 1)) for ref, code in codes.items()]
        warnings += market.impossible_outputs(constraint, asked["outputs"])
        shown = SetPointsSerializer(periods.clear_period(constraint=constraint, **asked, **self.stamp)).data
        if warnings:
            shown["warnings"] = RemarkSerializer(warnings, many=True).data
        return Response(shown, status=201)


class PeriodDetail(_OfAConstraint):
    @extend_schema(
        summary="One period's set-points and uncalled offers",
        description="As it was cleared.",
        responses=SetPointsSerializer,
    )
    def get(self, request: Request, **route: Any) -> Response:
        return Response(SetPointsSerializer(get_object_or_404(self.constraint.periods, id=route["id"])).data)


class SensitivitiesBody(Body):
    sensitivities = ByConnection(SensitivityFactor, source="factors", help_text="Each above 0, and at most 1.")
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
        start = network.set_sensitivities(constraint=self.constraint, **values, confirmed=ALL_CONFIRMED, **self.stamp)
        return Response(InForceFromSerializer({"start": start}).data)

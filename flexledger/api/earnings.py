from typing import Any

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.fields import InstantField, MonthParameter, PoundsField, query
from flexledger.api.jobs import MayBeJob
from flexledger.background import kinds
from flexledger.core.calendar import Month
from flexledger.reports import earnings


class AwardEarningsSerializer(serializers.Serializer):
    award = serializers.CharField()
    scheme = serializers.CharField()
    events = serializers.IntegerField(help_text="Those that have ended.")
    held = serializers.CharField(allow_null=True, help_text="Why its amounts are null.")
    caveat = serializers.CharField(allow_blank=True, help_text="What staff have yet to decide.")
    availability = PoundsField(source="availability_pence", allow_null=True)
    utilisation = PoundsField(source="utilisation_pence", allow_null=True)
    total = PoundsField(source="total_pence", allow_null=True)
    missing_minutes = serializers.IntegerField(allow_null=True)


class EarningsSerializer(serializers.Serializer):
    month = serializers.CharField()
    as_at = InstantField()
    is_estimate = serializers.BooleanField(default=True)
    note = serializers.CharField(default=earnings.NOTE)
    availability = PoundsField(source="availability_pence")
    utilisation = PoundsField(source="utilisation_pence")
    total = PoundsField(source="total_pence", help_text="Pounds, before VAT, without any held award.")
    held_awards = serializers.IntegerField()
    awards = AwardEarningsSerializer(many=True)


class EarningsQuery(serializers.Serializer):
    month = MonthParameter(required=False, help_text="Default: this one.")


class MonthToDate(MayBeJob, ProviderView):
    work = kinds.SETTLING

    def sized_by(self) -> tuple[Any, ...]:
        return [self.month], self.provider_id

    @property
    def month(self) -> Month:
        return query(self.request, EarningsQuery).get("month") or Month.containing(timezone.now())

    @extend_schema(
        summary="Your earnings so far in a month",
        description="An estimate from the readings that have arrived. Only the statement is paid.",
        parameters=[EarningsQuery],
        responses=EarningsSerializer,
    )
    def get(self, request: Request) -> Response:
        found = earnings.to_date(provider_id=self.provider_id, month=self.month, now=timezone.now())
        return Response(EarningsSerializer(found).data)

from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers

from flexledger.api import fields
from flexledger.api.base import ProviderView
from flexledger.api.fields import InstantField, MegawattsField, PriceField, StartFilters
from flexledger.api.warnings import WarningSerializer
from flexledger.rules.products import PRODUCTS
from flexledger.settlement.payment_warnings import for_awards
from flexledger.trades.models import AvailabilityWindow, Award
from flexledger.trades.queries.awards import awards_of


class DispatchGroupSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    units = fields.Computed(fields.sorted_refs, fields.texts())


class AwardSerializer(serializers.Serializer):
    ref = serializers.CharField()
    zone = serializers.CharField(source="zone.ref")
    scheme = serializers.CharField()
    parameters = serializers.DictField(help_text="Every parameter of the scheme, as fixed when the award was made.")
    start = InstantField(source="starts_at", allow_null=True)
    end = InstantField(source="ends_at", allow_null=True)
    dispatch_group = DispatchGroupSerializer()
    opportunity = serializers.CharField(
        source="opportunity.ref", allow_null=True, help_text="Null if it came from an auction or in a book."
    )
    lasting_ref = serializers.CharField(
        help_text="What exports call it. An auction's awards of the same units share one, from day to day."
    )
    product = serializers.CharField(allow_blank=True)
    direction = serializers.CharField(allow_blank=True)
    availability_price = PriceField(source="availability_price_e4", allow_null=True)
    utilisation_price = PriceField(
        source="utilisation_price_e4",
        allow_null=True,
        help_text="For an auction's award it is only the mean: each window is paid at its own price.",
    )
    limits = serializers.DictField(help_text="Your run-time limits, in minutes.")
    is_weekly = serializers.BooleanField(help_text="Its periods are declared and accepted a week at a time.")


class AwardDetailSerializer(AwardSerializer):
    warnings = serializers.SerializerMethodField(help_text="What would stop its time to come being paid.")

    @extend_schema_field(WarningSerializer(many=True))
    def get_warnings(self, award: Award) -> Any:
        found = for_awards([award], provider_id=award.provider_id, now=timezone.now())
        return WarningSerializer(found, many=True).data


class PeriodSerializer(serializers.Serializer):
    start = InstantField(source="starts_at")
    end = InstantField(source="ends_at")


class WindowSerializer(PeriodSerializer):
    capacity_mw = MegawattsField(source="capacity_w")
    price = PriceField(source="price_e4", help_text="£/MW/h")
    utilisation_price = PriceField(
        source="utilisation_price_e4", allow_null=True, help_text="£/MWh, if it has its own in place of its award's."
    )
    is_firm = serializers.BooleanField(help_text="If not, it only bounds your weekly declarations, and is not paid.")


class _Awards(ProviderView):
    serializer_class = AwardSerializer
    lookup_field = "ref"
    owned = awards_of


@extend_schema(
    summary="Your awards", description="What you have contracted to provide, with prices, limits and dispatch groups."
)
class AwardList(_Awards, generics.ListAPIView):
    filters = fields.filtered_by(
        zone=fields.by_ref("zone__ref", "zone"),
        opportunity=fields.by_ref("opportunity__ref", "opportunity"),
        product=fields.by_choice(PRODUCTS, "product"),
    )


@extend_schema(
    summary="One award", description="Its `parameters` were fixed when it was made, and decide how it is paid."
)
class AwardDetail(_Awards, generics.RetrieveAPIView):
    serializer_class = AwardDetailSerializer


class AwardPart(ProviderView):
    """Something that belongs to the award named in the route."""

    @property
    def award(self) -> Award:
        return get_object_or_404(awards_of(provider_id=self.provider_id), ref=self.kwargs["ref"])


@extend_schema(
    summary="An award's accepted availability",
    description="The windows in which it may be called, with their capacity and price.",
)
class WindowList(AwardPart, generics.ListAPIView):
    filters = StartFilters
    serializer_class = WindowSerializer

    def get_queryset(self) -> QuerySet[AvailabilityWindow]:
        return self.award.windows.all()

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.urls import path
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers

from flexledger.interfaces.api import InstantField, MegawattsField, PriceField
from flexledger.registry.api import ProviderView
from flexledger.trades import queries
from flexledger.trades.models import AvailabilityWindow, Award, DispatchGroup


class DispatchGroupSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    units = serializers.SerializerMethodField()

    def get_units(self, group: DispatchGroup) -> list[str]:
        return sorted(unit.ref for unit in group.units.all())


class AwardSerializer(serializers.Serializer):
    ref = serializers.CharField()
    zone = serializers.CharField(source="zone.ref")
    scheme = serializers.CharField()
    parameters = serializers.DictField(help_text="Every parameter of the scheme, as fixed when the award was made.")
    start = InstantField(source="starts_at", allow_null=True)
    end = InstantField(source="ends_at", allow_null=True)
    dispatch_group = DispatchGroupSerializer()


class PeriodSerializer(serializers.Serializer):
    start = InstantField(source="starts_at")
    end = InstantField(source="ends_at")


class WindowSerializer(PeriodSerializer):
    capacity_mw = MegawattsField(source="capacity_w")
    price = PriceField(source="price_e4", help_text="£/MW/h")


class _Awards(ProviderView):
    serializer_class = AwardSerializer
    lookup_field = "ref"

    def get_queryset(self) -> QuerySet[Award]:
        return queries.awards_of(provider_id=self.provider_id)


@extend_schema(summary="Your awards")
class AwardList(_Awards, generics.ListAPIView):
    pass


@extend_schema(summary="One award")
class AwardDetail(_Awards, generics.RetrieveAPIView):
    pass


class AwardPartList(ProviderView, generics.ListAPIView):
    """A list that belongs to the award named in the route."""

    @property
    def award(self) -> Award:
        return get_object_or_404(queries.awards_of(provider_id=self.provider_id), ref=self.kwargs["ref"])


@extend_schema(summary="An award's accepted availability")
class WindowList(AwardPartList):
    serializer_class = WindowSerializer

    def get_queryset(self) -> QuerySet[AvailabilityWindow]:
        return self.award.windows.all()


urlpatterns = [
    path("awards/", AwardList.as_view(), name="awards"),
    path("awards/<ref:ref>/", AwardDetail.as_view(), name="award"),
    path("awards/<ref:ref>/availability/", WindowList.as_view(), name="award-availability"),
]

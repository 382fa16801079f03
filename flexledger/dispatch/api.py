from django.db.models import QuerySet
from django.urls import path
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers

from flexledger.dispatch import queries
from flexledger.dispatch.models import Instruction, Unavailability
from flexledger.interfaces.api import MegawattsField, MonthParameter, PriceField, query
from flexledger.registry.api import ProviderView
from flexledger.trades.api import AwardPartList, DispatchGroupSerializer, PeriodSerializer


class EventSerializer(PeriodSerializer):
    id = serializers.IntegerField()
    award = serializers.CharField(source="group.award.ref")
    dispatch_group = DispatchGroupSerializer(source="group")
    dispatched_mw = MegawattsField(source="dispatched_w", help_text="Positive for demand down or generation up.")
    price = PriceField(source="price_e4", help_text="£/MWh")


class EventsQuery(serializers.Serializer):
    award = serializers.CharField(required=False, help_text="An award's ref.")
    month = MonthParameter(required=False, help_text="The London month in which the event starts.")


class NoticeSerializer(PeriodSerializer):
    remaining_mw = MegawattsField(source="remaining_w", allow_null=True)


@extend_schema(summary="Your events: the periods for which you were dispatched", parameters=[EventsQuery])
class EventList(ProviderView, generics.ListAPIView):
    serializer_class = EventSerializer

    def get_queryset(self) -> QuerySet[Instruction]:
        return queries.instructions_of(provider_id=self.provider_id, **query(self.request, EventsQuery))


@extend_schema(summary="One event")
class EventDetail(ProviderView, generics.RetrieveAPIView):
    serializer_class = EventSerializer
    lookup_field = "id"

    def get_queryset(self) -> QuerySet[Instruction]:
        return queries.instructions_of(provider_id=self.provider_id)


@extend_schema(summary="An award's notices of unavailability")
class NoticeList(AwardPartList):
    serializer_class = NoticeSerializer

    def get_queryset(self) -> QuerySet[Unavailability]:
        return self.award.dispatch_group.notices.all()


urlpatterns = [
    path("events/", EventList.as_view(), name="events"),
    path("events/<int:id>/", EventDetail.as_view(), name="event"),
    path("awards/<ref:ref>/unavailable/", NoticeList.as_view(), name="award-unavailable"),
]

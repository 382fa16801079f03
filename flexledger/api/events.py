from typing import Any

from django.db.models import QuerySet
from django.http import HttpResponse
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request

from flexledger.api.awards import DispatchGroupSerializer, PeriodSerializer
from flexledger.api.base import ProviderView
from flexledger.api.fields import (
    AnyAccept,
    InstantField,
    MegawattsField,
    MonthParameter,
    Parsed,
    PriceField,
    StartFilters,
    query,
    state_now,
)
from flexledger.api.jobs import MayBeJob
from flexledger.background import kinds
from flexledger.core.calendar import from_minute
from flexledger.core.tables import sheets
from flexledger.core.text import parse_ref
from flexledger.dispatch import export
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.assessed import assessed_parts_of
from flexledger.dispatch.queries.instructions import instructions_of
from flexledger.web import downloads


class InstructionSerializer(PeriodSerializer):
    id = serializers.IntegerField()
    instruction_id = serializers.CharField(source="ref")
    dispatched_mw = MegawattsField(source="dispatched_w", help_text="Positive for demand down or generation up.")
    status = state_now("status_at", help_text="`coming`, `running`, `ended`, `stopped` or `stood-down`.")
    version = serializers.IntegerField(help_text="Of its latest signal. 0 if it has had none.")


class EventSerializer(InstructionSerializer):
    award = serializers.CharField(source="group.award.ref")
    dispatch_group = DispatchGroupSerializer(source="group")
    price = PriceField(source="price_e4", help_text="£/MWh")
    set_point_mw = MegawattsField(
        source="set_point_w",
        allow_null=True,
        help_text="Under curtailment, the most that it may export. `dispatched_mw` is then the cut.",
    )
    purpose = serializers.CharField(
        source="kind",
        help_text="`called`, `scheduled`, `telephone`, `retimed`, `curtailment`, `proving`, or `recorded` from a book.",
    )
    is_open_ended = serializers.BooleanField(help_text="If so, `end` is the latest that it can end.")
    sent_at = InstantField(allow_null=True)
    reason = serializers.CharField(allow_blank=True, help_text="For the last change.")


class EventDetailSerializer(EventSerializer):
    assessed = serializers.SerializerMethodField(
        help_text="What reaches settlement, after any late signal or displacement by Restore."
    )

    @extend_schema_field(PeriodSerializer(many=True))
    def get_assessed(self, row: Instruction) -> Any:
        parts = [
            {"starts_at": from_minute(u.start), "ends_at": from_minute(u.end)} for u in assessed_parts_of([row])[row.id]
        ]
        return PeriodSerializer(parts, many=True).data


class EventsQuery(serializers.Serializer):
    award = Parsed(parse_ref, required=False, help_text="An award's ref.")
    month = MonthParameter(required=False, help_text="The London month in which the event starts.")
    all = serializers.BooleanField(required=False, help_text="Include proving tests and what was stood down.")


@extend_schema(
    summary="Your events: the periods for which you were dispatched",
    description="Past, running and to come, with the power and price of each.",
    parameters=[EventsQuery],
)
class EventList(ProviderView, generics.ListAPIView):
    filters = StartFilters
    serializer_class = EventSerializer

    def get_queryset(self) -> QuerySet[Instruction]:
        filters = query(self.request, EventsQuery)
        wants_all = filters.pop("all", False)
        rows = instructions_of(provider_id=self.provider_id, **filters)
        return (
            rows if wants_all else rows.exclude(state=Instruction.State.STOOD_DOWN).exclude(kind__in=Instruction.UNPAID)
        )


@extend_schema(summary="One event", description="`assessed` gives the parts of it that reach settlement.")
class EventDetail(ProviderView, generics.RetrieveAPIView):
    serializer_class = EventDetailSerializer
    lookup_field = "id"
    owned = instructions_of


class ExportQuery(serializers.Serializer):
    month = MonthParameter(help_text="The London month in which the events start.")


as_csv = extend_schema(parameters=[ExportQuery], responses={(200, sheets.CSV_TYPE): OpenApiTypes.STR})


def exported(request: Request, *, provider_id: int | None) -> HttpResponse:
    month = query(request, ExportQuery)["month"]
    rows = export.dispatches([month], provider_id=provider_id, now=timezone.now())
    return downloads.sheet(f"dispatches-{month}.csv", export.HEADER, rows)


class MonthExport(MayBeJob):
    content_negotiation_class = AnyAccept
    work = kinds.DISPATCH_EXPORT

    def sized_by(self) -> tuple[Any, ...]:
        return [query(self.request, ExportQuery)["month"]], self.actor.provider_id


class EventExport(MonthExport, ProviderView):
    @as_csv
    @extend_schema(summary="A month of your dispatches, as CSV", description="For a spreadsheet, with a heading row.")
    def get(self, request: Request) -> HttpResponse:
        return exported(request, provider_id=self.provider_id)

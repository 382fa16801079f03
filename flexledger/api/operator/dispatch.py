"""Dispatch for the operator's control systems."""

from functools import partial
from typing import Any

from django.db.models import QuerySet
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api import events, fields
from flexledger.api.awards import PeriodSerializer
from flexledger.api.fields import (
    Body,
    Computed,
    Flag,
    InstantField,
    InstantParameter,
    MegawattsField,
    Parsed,
    StartFilters,
    body,
    by_ref,
    filtered_by,
    state_now,
)
from flexledger.api.operator.base import OperatorView
from flexledger.api.retries import Retries
from flexledger.api.signals import SignalStateSerializer
from flexledger.core.calendar import Span
from flexledger.core.confirmation import ALL_CONFIRMED
from flexledger.core.values import Reason
from flexledger.dispatch.models import DispatchRequest, Instruction, Signal
from flexledger.dispatch.operations import instructions, requests, schedule
from flexledger.dispatch.queries import groups
from flexledger.dispatch.queries.instructions import in_full, live, open_alerts
from flexledger.dispatch.values import Direction, OnDemandProduct, WantedWatts
from flexledger.rules.assets import DEMAND_DOWN


class PowerSerializer(PeriodSerializer):
    mw = MegawattsField(source="watts")


class ConsideredSerializer(serializers.Serializer):
    award = serializers.CharField(source="award.ref")
    provider = serializers.CharField(source="award.provider.ref")
    price = fields.PriceField(source="price_e4", allow_null=True, help_text="£/MWh")
    call = PowerSerializer(allow_null=True)
    code = serializers.CharField(help_text="`called`, or the stable name of what kept it out.")
    reason = serializers.CharField()


class OperatorEventSerializer(events.EventSerializer):
    provider = serializers.CharField(source="provider.ref")
    zone = serializers.CharField(source="zone_ref")


def _events() -> QuerySet[Instruction]:
    return in_full(Instruction.objects.exclude(group=None)).select_related("provider")


class DispatchRequestSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    zone = serializers.CharField(source="zone.ref")
    direction = serializers.CharField()
    start = InstantField(source="starts_at")
    end = InstantField(source="ends_at", allow_null=True)
    mw = MegawattsField(source="watts")
    note = serializers.CharField(allow_blank=True)
    state = state_now("state_at", help_text="`proposed`, `confirmed` or `expired`.")
    expires_at = InstantField()


class DispatchProposalSerializer(DispatchRequestSerializer):
    is_juc_order = serializers.BooleanField(source="terms.is_juc_order")
    cost = fields.PoundsField(source="terms.cost_pence", help_text="If every call is delivered in full.")
    shortfall = PowerSerializer(source="terms.shortfall", many=True)
    groups = Computed(
        groups.considered_in,
        ConsideredSerializer(many=True),
        source="*",
        help_text="In the order in which they were considered.",
    )
    events = serializers.SerializerMethodField(help_text="Its instructions, once it is confirmed.")

    @extend_schema_field(OperatorEventSerializer(many=True))
    def get_events(self, request: DispatchRequest) -> Any:
        return OperatorEventSerializer(_events().filter(request=request).order_by("id"), many=True).data


class WantedBody(Body):
    zone = Parsed(groups.parse_zone)
    mw = Parsed(WantedWatts, source="watts", help_text="On top of whatever is already instructed.")
    start = InstantParameter(default=None, allow_null=True, help_text="Default: as soon as any group can.")
    end = InstantParameter(default=None, allow_null=True, help_text="Default: until stopped, or a limit is reached.")
    direction = Parsed(Direction, default=DEMAND_DOWN, help_text="`demand-down` or `demand-up`.")
    product = Parsed(OnDemandProduct, default="", help_text="Default: all but Restore.")
    note = Parsed(Reason, default="")


@extend_schema(summary="Requests for dispatch", description="Every request, whether its proposal was confirmed or not.")
class RequestList(OperatorView, generics.ListAPIView):
    retries = Retries.OWN_KEY
    filters = filtered_by(StartFilters, zone=by_ref("zone__ref", "zone"))
    serializer_class = DispatchRequestSerializer
    queryset = DispatchRequest.objects.select_related("zone")
    permission = "dispatch.add_instruction"

    @extend_schema(
        summary="Ask for power in a zone, and get a proposal",
        description="Nobody is instructed until the proposal is confirmed, which must be before `expires_at`.",
        request=WantedBody,
        responses={201: DispatchProposalSerializer},
    )
    def post(self, request: Request) -> Response:
        wanted, key = requests.Wanted(**body(request, WantedBody)), request.headers.get("Idempotency-Key")
        proposal = requests.propose(wanted=wanted, key=key, **self.stamp)
        return Response(DispatchProposalSerializer(proposal).data, status=201)


@extend_schema(responses=DispatchProposalSerializer)
class _OneRequest(OperatorView):
    @property
    def proposal(self) -> DispatchRequest:
        return get_object_or_404(DispatchRequest, id=self.kwargs["id"])

    def shown(self) -> Response:
        return Response(DispatchProposalSerializer(self.proposal).data)


class RequestDetail(_OneRequest):
    @extend_schema(
        summary="One request and its proposal",
        description="Every group that was considered, with its call or the reason that it had none.",
    )
    def get(self, request: Request, **route: int) -> Response:
        return self.shown()


class Confirm(_OneRequest):
    permission = "dispatch.add_instruction"

    @extend_schema(
        summary="Confirm a proposal, which issues its instructions",
        description="A proposal that has expired or been overtaken gets `proposal-stale`: ask for a new one.",
        request=None,
    )
    def post(self, request: Request, **route: int) -> Response:
        requests.confirm(request=self.proposal, **self.stamp)
        return self.shown()


class ReasonBody(Body):
    reason = Parsed(Reason, default="", help_text="The provider sees it.")


class StopAllBody(ReasonBody):
    at_once = Flag(default=False, help_text="Stop even within a group's minimum run.")


class StopAll(_OneRequest):
    retries = Retries.REPEATABLE

    @extend_schema(
        summary="Stop or stand down all of a request's instructions",
        description="Those that are already over are left alone.",
        request=StopAllBody,
    )
    def post(self, request: Request, **route: int) -> Response:
        values = body(request, StopAllBody, optional=True)
        requests.stop_all(request=self.proposal, **values, **self.stamp)
        return self.shown()


class LiveQuery(serializers.Serializer):
    zone = Parsed(groups.parse_zone, required=False, help_text="A zone's ref.")


@extend_schema(summary="Events that are running or to come", description="Every provider's.", parameters=[LiveQuery])
class EventList(OperatorView, generics.ListAPIView):
    serializer_class = OperatorEventSerializer

    def get_queryset(self) -> QuerySet[Instruction]:
        rows = _events() & live(timezone.now())
        zone = fields.query(self.request, LiveQuery).get("zone")
        return rows.filter(group__award__zone=zone) if zone else rows


class EventExport(events.MonthExport, OperatorView):
    @events.as_csv
    @extend_schema(
        summary="A month of every provider's dispatches, as CSV", description="For a spreadsheet, with a heading row."
    )
    def get(self, request: Request) -> HttpResponse:
        return events.exported(request, provider_id=None)


@extend_schema(responses=OperatorEventSerializer)
class _OneEvent(OperatorView):
    @property
    def instruction(self) -> Instruction:
        return get_object_or_404(_events(), id=self.kwargs["id"])

    def changed_by(self, operation: Any, serializer: type[Body]) -> Response:
        values = body(self.request, serializer, optional=True)
        row = operation(instruction=self.instruction, **values, **self.stamp)
        return Response(OperatorEventSerializer(row).data)


class EventDetail(_OneEvent):
    @extend_schema(summary="One event", description="Its provider, zone, power and status.")
    def get(self, request: Request, **route: int) -> Response:
        return Response(OperatorEventSerializer(self.instruction).data)


class ExtendBody(ReasonBody):
    end = InstantParameter()


class Extend(_OneEvent):
    @extend_schema(
        summary="Extend an instruction",
        description="The new end must be within the group's availability and limits. The provider gets a new signal.",
        request=ExtendBody,
    )
    def post(self, request: Request, **route: int) -> Response:
        return self.changed_by(partial(instructions.extend, confirmed=ALL_CONFIRMED), ExtendBody)


class StopEventBody(StopAllBody):
    end = InstantParameter(default=None, help_text="After its start. Default: as soon as its minimum run allows.")


class Stop(_OneEvent):
    @extend_schema(
        summary="Stop an instruction early",
        description="The provider is signalled. The group's minimum run is respected, unless you set `at_once`.",
        request=StopEventBody,
    )
    def post(self, request: Request, **route: int) -> Response:
        return self.changed_by(instructions.stop, StopEventBody)


class StandDown(_OneEvent):
    @extend_schema(
        summary="Stand down an instruction that has not started",
        description="The provider gets a stop signal, and nothing is assessed.",
        request=ReasonBody,
    )
    def post(self, request: Request, **route: int) -> Response:
        return self.changed_by(instructions.stand_down, ReasonBody)


class ScheduleBody(Body):
    start = InstantParameter()
    end = InstantParameter()
    reason = Parsed(Reason, help_text="The provider sees it.")


class StoodDownSerializer(serializers.Serializer):
    instructions = serializers.IntegerField()


class StandDownSchedule(OperatorView):
    @extend_schema(
        summary="Stand down scheduled delivery",
        description="For a period of one award, whether or not it has been signalled. Any arming fee is still paid.",
        request=ScheduleBody,
        responses=StoodDownSerializer,
    )
    def post(self, request: Request, ref: str) -> Response:
        award, values = get_object_or_404(groups.awards(), ref=ref), body(request, ScheduleBody)
        period = Span(values["start"], values["end"])
        number = schedule.stand_down_schedule(award=award, period=period, reason=values["reason"], **self.stamp)
        return Response({"instructions": number})


class AlertSerializer(SignalStateSerializer):
    alert = serializers.CharField(help_text="`undelivered`, `unacknowledged` or `receipt-error`.")


@extend_schema(
    summary="Signals that need a person",
    description="Those that are undelivered, unacknowledged or answered with an error.",
)
class AlertList(OperatorView, generics.ListAPIView):
    serializer_class = AlertSerializer

    def get_queryset(self) -> QuerySet[Signal]:
        return open_alerts()

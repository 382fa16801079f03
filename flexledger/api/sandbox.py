from typing import Any

from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api import fields
from flexledger.api.base import ProviderView
from flexledger.api.events import InstructionSerializer
from flexledger.api.fields import Body, InstantField, InstantParameter, KilowattsField, Parsed, StartFilters, body
from flexledger.core.calendar import from_minute
from flexledger.core.errors import Unknown
from flexledger.core.values import Capacity, Ref
from flexledger.dispatch.operations import instructions, sandbox
from flexledger.dispatch.queries.instructions import sandbox_units, tests_of
from flexledger.metering.queries import latest_readings
from flexledger.registry.models import Unit
from flexledger.rules.payments.case import MAX_UNITS_IN_GROUP
from flexledger.web import problems

_READINGS_SHOWN = 10


class SandboxReadingSerializer(serializers.Serializer):
    start = InstantField()
    kw = KilowattsField(help_text="As the portal understood it: mean power, export positive.")


class SandboxUnitSerializer(serializers.Serializer):
    ref = serializers.CharField()
    zone = serializers.CharField(source="zone.ref")
    minutes = serializers.IntegerField()
    latest_readings = serializers.SerializerMethodField(help_text="Newest first.")

    @extend_schema_field(SandboxReadingSerializer(many=True))
    def get_latest_readings(self, unit: Unit) -> Any:
        found = latest_readings(unit, now=timezone.now(), limit=_READINGS_SHOWN)
        return SandboxReadingSerializer([{"start": from_minute(r.start), "kw": r.watts} for r in found], many=True).data


class SandboxSerializer(serializers.Serializer):
    units = SandboxUnitSerializer(many=True)


@extend_schema(responses=SandboxSerializer)
class Sandbox(ProviderView):
    @extend_schema(
        summary="Your sandbox units and their latest readings",
        description="Shows how the portal understood what you sent, before any money depends on it.",
    )
    def get(self, request: Request) -> Response:
        if units := sandbox_units(provider_id=self.provider_id):
            return Response(SandboxSerializer({"units": units}).data)
        raise Unknown("your sandbox is not open yet; send PUT to this route")

    @extend_schema(
        summary="Open your sandbox",
        description="Gives you a minute unit and a half-hourly one to practise with. Nothing there is paid.",
        request=None,
    )
    def put(self, request: Request) -> Response:
        sandbox.open_sandbox(provider=self.provider, **self.stamp)
        return self.get(request)


class TestBody(Body):
    capacity_kw = Parsed(Capacity, source="capacity_w", default=100_000, help_text="Default: 100.")
    direction = serializers.ChoiceField([1, -1], default=1, help_text="1 is demand down or generation up.")
    start = InstantParameter(default=None, help_text="Default: the next whole minute.")
    minutes = serializers.IntegerField(default=5, **sandbox.TEST_MINUTES._asdict())
    units = serializers.ListField(
        child=Parsed(Ref),
        default=list,
        max_length=MAX_UNITS_IN_GROUP,
        help_text="Default: your minute unit here.",
    )


class TestDispatchSerializer(InstructionSerializer):
    units = fields.texts(source="unit_refs")


@extend_schema(summary="Your test dispatches", description="Those that you have sent yourself in the sandbox.")
class TestList(ProviderView, generics.ListAPIView):
    filters = StartFilters
    serializer_class = TestDispatchSerializer
    owned = tests_of

    @extend_schema(
        summary="Send yourself a test dispatch",
        description="It comes through your usual channel, with the `purpose` `test`. You may send 60 an hour.",
        request=TestBody,
        responses={201: TestDispatchSerializer, **problems.responses(429)},
    )
    def post(self, request: Request) -> Response:
        asked = sandbox.SandboxTest(**body(request, TestBody, optional=True))
        test = sandbox.send_test(provider=self.provider, test=asked, **self.stamp)
        return Response(TestDispatchSerializer(test).data, status=201)


class StopTest(ProviderView):
    @extend_schema(
        summary="Stop a test dispatch",
        description="You get a stop signal, as for a real one.",
        request=None,
        responses=TestDispatchSerializer,
    )
    def post(self, request: Request, **route: int) -> Response:
        test = get_object_or_404(tests_of(provider_id=self.provider_id), **route)
        return Response(TestDispatchSerializer(instructions.stop(instruction=test, **self.stamp)).data)

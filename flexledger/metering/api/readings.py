import msgspec
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import OpenApiExample, OpenApiParameter, extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.core.calendar import MINUTES_PER_DAY, Span, from_minute
from flexledger.interfaces import problems
from flexledger.interfaces.api import MAX_ID, InstantField, InstantParameter, json_bytes, query
from flexledger.metering import operations, posted, queries
from flexledger.registry import queries as registry
from flexledger.registry.api import ProviderView

MAX_DAYS_READ = 31
MAX_LATEST = 1_440

_NUMBER = {"oneOf": [{"type": "string", "format": "decimal"}, {"type": "number"}], "nullable": True}
_READING = {
    "type": "object",
    "description": "Give one of `start` and `end`, and one of `kw` and `kwh`. Export is positive and import negative.",
    "required": ["unit"],
    "additionalProperties": False,
    "properties": {
        "unit": {"type": "string"},
        "start": {"type": "string", "format": "date-time"},
        "end": {"type": "string", "format": "date-time"},
        "kw": {**_NUMBER, "description": "Mean power over a minute. Null is a gap."},
        "kwh": {**_NUMBER, "description": "Energy over a half hour. Null is a gap."},
        "minutes": {"type": "integer", "enum": [1, 30], "description": "Only for half-hourly kW or minute kWh."},
    },
}


class OutcomeSerializer(serializers.Serializer):
    stored = serializers.IntegerField(help_text="Readings for times that had none.")
    corrected = serializers.IntegerField(help_text="Readings that replace a different value. Both are kept.")
    repeated = serializers.IntegerField(help_text="Readings that were already stored, or were given twice.")
    superseded = serializers.IntegerField(help_text="In a retry, readings whose later corrections stand.")
    gaps = serializers.IntegerField()


class SendReadings(ProviderView):
    @extend_schema(
        summary="Send readings",
        description=f"One reading, or a list of up to {posted.MAX_READINGS:,} for any of your units. "
        "If any is bad, none is stored. It is always safe to send the same request again.",
        request={
            "application/json": {
                "oneOf": [
                    _READING,
                    {"type": "array", "items": _READING, "minItems": 1, "maxItems": posted.MAX_READINGS},
                ]
            }
        },
        parameters=[
            OpenApiParameter(
                "Idempotency-Key",
                str,
                OpenApiParameter.HEADER,
                description="A retry under the same key gets the first answer. "
                "Under a new key, readings that were sent before can correct again.",
            )
        ],
        responses={200: OutcomeSerializer, **problems.responses(409, 413, 415)},
        examples=[
            OpenApiExample(
                "A minute", {"unit": "depot-1", "start": "2026-01-05T17:00:00Z", "kw": "-412.5"}, request_only=True
            ),
            OpenApiExample(
                "Half hours",
                [
                    {"unit": "homes-1", "end": "2026-01-05T17:30:00Z", "kwh": "-20.4"},
                    {"unit": "homes-1", "end": "2026-01-05T18:00:00Z", "kwh": "-19.8"},
                ],
                request_only=True,
            ),
        ],
    )
    def post(self, request: Request) -> Response:
        now = timezone.now()
        [outcome] = operations.store_readings(
            submissions=[posted.read_body(json_bytes(request), now=now)],
            key=request.headers.get("Idempotency-Key"),
            by=self.actor,
            now=now,
        )
        return Response(msgspec.structs.asdict(outcome))


class ReadingsQuery(serializers.Serializer):
    start = InstantParameter()
    end = InstantParameter(help_text=f"Up to {MAX_DAYS_READ} days after `start`.")
    as_of = serializers.IntegerField(
        required=False,
        min_value=0,
        max_value=MAX_ID,
        help_text="Show the readings as they stood at this position, such as a statement's `readings_position`.",
    )

    def validate(self, attrs: dict[str, int]) -> dict[str, int]:
        if not 0 < attrs["end"] - attrs["start"] <= MAX_DAYS_READ * MINUTES_PER_DAY + 60:
            raise serializers.ValidationError({"end": f"must be after start, by up to {MAX_DAYS_READ} days"})
        return attrs


class VersionSerializer(serializers.Serializer):
    watts = serializers.IntegerField(help_text="Mean power, export positive.")
    position = serializers.IntegerField(help_text="In your chain of readings.")
    received_at = InstantField()


class StoredReadingSerializer(VersionSerializer):
    start = InstantField()
    minutes = serializers.IntegerField()
    corrects = VersionSerializer(many=True, help_text="Its earlier values, oldest first.")


class UnitReadings(ProviderView):
    pagination_class = None

    @extend_schema(
        summary="A unit's stored readings, with their corrections",
        parameters=[ReadingsQuery],
        responses=StoredReadingSerializer(many=True),
    )
    def get(self, request: Request, ref: str) -> Response:
        unit = get_object_or_404(registry.units_of(provider_id=self.provider_id), ref=ref)
        asked = query(request, ReadingsQuery)
        history = queries.history(unit, Span(asked["start"], asked["end"]), as_of=asked.get("as_of"))
        readings = [
            {"start": from_minute(start), "minutes": unit.minutes, **vars(versions[-1]), "corrects": versions[:-1]}
            for start, versions in history.items()
        ]
        return Response(StoredReadingSerializer(readings, many=True).data)


class LatestQuery(serializers.Serializer):
    limit = serializers.IntegerField(default=60, min_value=1, max_value=MAX_LATEST)


class LatestReadingSerializer(serializers.Serializer):
    start = InstantField(source="starts_at")
    minutes = serializers.IntegerField()
    watts = serializers.IntegerField(help_text="Mean power, export positive.")


class LatestReadings(ProviderView):
    pagination_class = None

    @extend_schema(
        summary="A unit's latest readings, newest first",
        parameters=[LatestQuery],
        responses=LatestReadingSerializer(many=True),
    )
    def get(self, request: Request, ref: str) -> Response:
        unit = get_object_or_404(registry.units_of(provider_id=self.provider_id), ref=ref)
        readings = queries.latest_readings(unit, now=timezone.now(), **query(request, LatestQuery))
        return Response(LatestReadingSerializer(readings, many=True).data)

from operator import itemgetter
from typing import Any

from django.utils import timezone
from drf_spectacular.utils import OpenApiExample, OpenApiParameter, extend_schema
from msgspec.structs import asdict
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.fields import MAX_ID, InstantField, InstantParameter, json_bytes
from flexledger.api.retries import Retries
from flexledger.core.calendar import MINUTES_PER_DAY, from_minute
from flexledger.core.series import GAP
from flexledger.eventlog import prepared
from flexledger.metering import posted
from flexledger.metering import queries as metering
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.outcomes import MOST_LISTED
from flexledger.web import problems

MAX_DAYS_READ = 31
MAX_LATEST = 1_440

_ONLY_IF_ANY = ("held", "warnings", "sums")
_NUMBER = {"oneOf": [{"type": "string", "format": "decimal"}, {"type": "number"}], "nullable": True}
_READING = {
    "type": "object",
    "description": "Give one of `unit`, `mpan` and `asset`, one of `start` and `end`, and one of `kw` and `kwh`. "
    "Export is positive and import negative.",
    "additionalProperties": False,
    "properties": {
        "unit": {"type": "string"},
        "mpan": {"type": "string", "description": "An asset's MPAN or MPRN."},
        "asset": {"type": "string", "description": "An asset's ref, for one that shares its meter point."},
        "start": {"type": "string", "format": "date-time"},
        "end": {"type": "string", "format": "date-time"},
        "kw": {**_NUMBER, "description": "Mean power over a minute. Null is a gap."},
        "kwh": {**_NUMBER, "description": "Energy over a half hour. Null is a gap."},
        "minutes": {"type": "integer", "enum": [1, 30], "description": "Only for half-hourly kW or minute kWh."},
    },
}


class RemarkSerializer(serializers.Serializer):
    place = serializers.CharField(allow_blank=True)
    cause = serializers.CharField()


class AwaitedSerializer(serializers.Serializer):
    asset = serializers.CharField(help_text="Its ref.")
    unit = serializers.CharField(allow_null=True, help_text="Null if the asset lacks one of its own meter points.")
    periods = serializers.IntegerField()
    first_start = InstantField()


class SumsSerializer(serializers.Serializer):
    summed = serializers.IntegerField(help_text="Of the periods sent, those in which a unit now has its members' sum.")
    waiting = serializers.IntegerField(help_text="Those in which some member has yet to report.")
    overruled = serializers.IntegerField(help_text="Those in which the unit's own reading stands over a complete sum.")
    outside_units = serializers.IntegerField(help_text="Readings from times when their asset was in no unit.")
    waiting_for = AwaitedSerializer(many=True, help_text=f"Up to {MOST_LISTED} assets.")
    unlisted = serializers.IntegerField(help_text="How many more there are.")


class OutcomeSerializer(serializers.Serializer):
    stored = serializers.IntegerField(help_text="Readings for times that had none.")
    corrected = serializers.IntegerField(help_text="Readings that replace a different value. Both are kept.")
    repeated = serializers.IntegerField(help_text="Readings that were already stored, or were given twice.")
    superseded = serializers.IntegerField(help_text="In a retry or a queued file, readings whose later values stand.")
    gaps = serializers.IntegerField(help_text="Values that were missing, or were a meter's error code.")
    held = serializers.IntegerField(required=False, help_text="Impossible values. They wait for the operator's staff.")
    warnings = RemarkSerializer(many=True, required=False, help_text="Error codes, held values and doubtful ones.")
    sums = SumsSerializer(required=False, allow_null=True, help_text="If any readings were for assets.")


class SendReadings(ProviderView):
    allowance = "readings"
    retries = Retries.OWN_KEY

    def dispatch(self, *args: Any, **kwargs: Any) -> Any:
        with prepared.keeping_plans():
            return super().dispatch(*args, **kwargs)

    @extend_schema(
        summary="Send readings",
        description=f"One reading, or a list of up to {posted.MAX_READINGS:,} for any of your units and assets. "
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
        [outcome] = store_readings(
            submissions=[posted.read_body(json_bytes(request), now=now)],
            key=request.headers.get("Idempotency-Key"),
            by=self.actor,
            now=now,
        )
        # Plain counts need no serializer, which takes as long to set up as a reading does to store.
        shown = OutcomeSerializer(outcome).data if outcome.warnings or outcome.sums else asdict(outcome)
        return Response({name: value for name, value in shown.items() if value or name not in _ONLY_IF_ANY})


class ReadingsQuery(serializers.Serializer):
    start = InstantParameter(help_text="With an offset, such as `Z`.")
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
    is_sum = serializers.BooleanField(help_text="The portal added it up from a unit's assets or an asset's meters.")


class StoredReadingSerializer(VersionSerializer):
    start = InstantField()
    minutes = serializers.IntegerField()
    corrects = VersionSerializer(many=True, help_text="Its earlier values, oldest first.")


def stored_readings(histories: dict[int, dict[int, list[metering.Version]]]) -> Response:
    """From a history for each length of reading."""
    readings = [
        {
            "start": from_minute(start),
            "minutes": minutes,
            **vars(last),
            "corrects": [each for each in earlier if each.watts != GAP],
        }
        for minutes, history in histories.items()
        for start, (*earlier, last) in history.items()
        if last.watts != GAP  # It was taken out.
    ]
    return Response(StoredReadingSerializer(sorted(readings, key=itemgetter("start")), many=True).data)


class LatestQuery(serializers.Serializer):
    limit = serializers.IntegerField(default=60, min_value=1, max_value=MAX_LATEST, help_text="How many to give.")


class LatestReadingSerializer(serializers.Serializer):
    start = InstantField(source="starts_at")
    minutes = serializers.IntegerField()
    watts = serializers.IntegerField(help_text="Mean power, export positive.")

"""Domestic assets joining, leaving and moving."""

from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.assets import ListAnswerSerializer, ListUpload, UploadQuery, optional_text
from flexledger.api.fields import InstantField, texts
from flexledger.core.errors import MAX_PROBLEMS_LISTED
from flexledger.core.tables import sheets
from flexledger.core.tables.column_uses import not_stored
from flexledger.registry.formats import fleet_changes
from flexledger.trades.operations.fleets import change_fleet
from flexledger.web import problems


class FleetChangeSerializer(serializers.Serializer):
    """Describes what `formats.fleet_changes` reads."""

    asset = serializers.CharField()
    action = serializers.CharField(help_text="`join`, `leave`, `move`, or `give-up`, which also ends its registration.")
    unit = optional_text("The one to join or move to. A leaver need not name its own.", allow_null=True)
    postcode = optional_text("With `meter_points`, the new site of an asset that moves house.")
    meter_points = texts(required=False)
    address = optional_text()
    latitude = optional_text()
    longitude = optional_text()


class FleetOutcomeSerializer(serializers.Serializer):
    asset = serializers.CharField()
    action = serializers.CharField()
    unit = serializers.CharField(allow_null=True, help_text="The one that it is in, or is due to join.")
    leaves_at = InstantField(allow_null=True, help_text="If this change takes it out of a unit.")
    joins_at = InstantField(allow_null=True, help_text="If this change puts it in one.")
    is_changed = serializers.BooleanField(help_text="False if it was already as you asked.")
    note = serializers.CharField(allow_blank=True, help_text="Why an asset that moved house is in no unit.")


class FleetReportSerializer(ListAnswerSerializer):
    changed = serializers.IntegerField()
    unchanged = serializers.IntegerField()
    outcomes = FleetOutcomeSerializer(many=True, help_text="In the order of your list. A dry run has none.")


class FleetChanges(ListUpload):
    @extend_schema(
        summary="Have domestic assets join, leave or move",
        description=f"Up to {sheets.MAX_ROWS:,} changes, to any of your units, as a JSON list, CSV or xlsx. They need "
        "no approval, and take effect at once or, if the unit is in an award, at the next London midnight. "
        "If any row is bad, none is stored. It is safe to send the same list again.",
        parameters=[UploadQuery],
        request={
            "application/json": FleetChangeSerializer(many=True),
            sheets.CSV_TYPE: OpenApiTypes.BINARY,
            sheets.XLSX_TYPE: OpenApiTypes.BINARY,
        },
        responses=FleetReportSerializer,
    )
    def post(self, request: Request) -> Response:
        given, uses = self.read_list(fleet_changes.LAYOUT)
        report = change_fleet(provider=self.provider, **given, **self.stamp)
        answer = {
            "changed": report.changed,
            "unchanged": len(report.outcomes) - report.changed,
            "outcomes": report.outcomes,
            "problem_count": len(report.problems),
            "problems": problems.written(report.problems[:MAX_PROBLEMS_LISTED]),
            "warnings": not_stored(uses),
            "columns": uses,
        }
        return Response(FleetReportSerializer(answer).data)

import io
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from django.db.models import QuerySet
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.fields import AnyAccept, InstantField, KilovoltsField, Parsed, by_choice, query, texts
from flexledger.api.jobs import MayBeJob
from flexledger.api.lists import ListQuery, SheetColumnSerializer, TakesList, as_json_or_sheet
from flexledger.api.readings import ReadingsQuery, StoredReadingSerializer, stored_readings
from flexledger.background import kinds
from flexledger.background.queue import refuse_if_storing
from flexledger.core.calendar import Span
from flexledger.core.documents import parse_body
from flexledger.core.errors import MAX_PROBLEMS_LISTED, Problem
from flexledger.core.power import RESOLUTIONS
from flexledger.core.tables import sheets
from flexledger.core.tables.column_uses import ColumnUse, not_stored
from flexledger.metering import queries as metering
from flexledger.registry import queries
from flexledger.registry.formats import assets as asset_format
from flexledger.registry.models import Asset, AssetVersion, Zone
from flexledger.registry.operations.asset_upload import submit_assets
from flexledger.registry.queries import assets as asset_queries
from flexledger.registry.values import FullPostcode
from flexledger.rules import assets
from flexledger.trades.operations.changes import retire_asset
from flexledger.web import downloads, problems


class ZoneSerializer(serializers.Serializer):
    ref = serializers.CharField()
    name = serializers.CharField()
    type = serializers.CharField(allow_blank=True, help_text="`secure`, `dynamic` or `lv`.")
    voltage_kv = KilovoltsField(source="voltage_v", allow_null=True)
    products = texts()
    licence_area = serializers.CharField(allow_blank=True)
    grid_supply_point = serializers.CharField(allow_blank=True)
    constraint_trigger = serializers.CharField(allow_blank=True, help_text="What makes flexibility necessary there.")


class ZonesQuery(serializers.Serializer):
    postcode = Parsed(FullPostcode, required=False, help_text="Only the zones that cover it.")


@extend_schema(
    summary="The operator's zones",
    description="The parts of the network in which flexibility is bought, with the products of each.",
    parameters=[ZonesQuery],
)
class ZoneList(ProviderView, generics.ListAPIView):
    serializer_class = ZoneSerializer

    def get_queryset(self) -> QuerySet[Zone]:
        postcode = query(self.request, ZonesQuery).get("postcode")
        return asset_queries.zones_covering(postcode) if postcode else Zone.objects.all()


def optional_text(help_text: str = "", **options: Any) -> serializers.CharField:
    return serializers.CharField(**{"required": False, "allow_blank": True, "help_text": help_text, **options})


class AssetFactsSerializer(serializers.Serializer):
    """Describes what `formats.assets` reads."""

    ref = serializers.CharField(help_text="Your own name for it. It is kept for good, so use no personal detail.")
    address = optional_text()
    postcode = optional_text("A new asset needs it, and meter points, technology, scale, metering and capacity.")
    latitude = optional_text()
    longitude = optional_text()
    meter_points = texts(required=False, help_text="MPANs, or MPRNs.")
    technology = serializers.ChoiceField(list(assets.TECHNOLOGIES), required=False)
    scale = serializers.ChoiceField(assets.SCALES, required=False)
    metering = serializers.ChoiceField(assets.METERING_POINTS, required=False)
    direction = optional_text("`demand-down` (the default; it includes generation up), `demand-up` or `both`.")
    capacity_kw = optional_text()
    voltage_kv = optional_text("Of its connection.", allow_null=True)
    connection_agreement = serializers.BooleanField(required=False)
    conflicts = optional_text("Any other contract that could stop it from delivering.")


class AssetSerializer(AssetFactsSerializer):
    state = serializers.CharField(
        help_text="Of what you last sent: `valid`, `held`, `outside` every zone, `rejected`, `withdrawn` or `ended`."
    )
    state_reason = optional_text()
    hv_zone = optional_text(allow_null=True)
    lv_zone = optional_text(allow_null=True)
    baseline_demand_down = optional_text("Its baseline method, by the operator's table.", allow_null=True)
    baseline_demand_up = optional_text(allow_null=True)
    effective_at = InstantField(allow_null=True)
    ends_at = InstantField(allow_null=True)

    @cached_property
    def _table(self) -> str:
        return queries.parameters().baseline_table

    def to_representation(self, version: AssetVersion) -> dict[str, Any]:
        dates = {"effective_at": version.effective_at, "ends_at": version.ends_at}
        return super().to_representation(
            {**asset_format.write_asset(version, table=self._table, now=timezone.now()), **dates}
        )


class AssetsQuery(serializers.Serializer):
    state = by_choice(asset_queries.STATES, "state")


class UploadQuery(ListQuery):
    skip_bad_rows = serializers.BooleanField(default=False, help_text="List bad rows, and store the rest.")


class ListAnswerSerializer(serializers.Serializer):
    problem_count = serializers.IntegerField()
    problems = problems.PlaceAndCauseSerializer(many=True, help_text="Those of the rows that were skipped.")
    warnings = texts(help_text="One for each column that was not read.")
    columns = SheetColumnSerializer(many=True, help_text="What was done with each column of a file. Empty for JSON.")


class UploadSerializer(ListAnswerSerializer):
    created = serializers.IntegerField()
    updated = serializers.IntegerField()
    unchanged = serializers.IntegerField()
    valid = serializers.IntegerField(allow_null=True, help_text="Of those created or updated. Null in a dry run.")
    held = serializers.IntegerField(allow_null=True)
    outside = serializers.IntegerField(allow_null=True, help_text="Their postcodes are in no zone.")
    outside_refs = texts(help_text=f"The first {MAX_PROBLEMS_LISTED:,} of those.")


def _json_records(content: bytes) -> tuple[Iterable[asset_format.Record], list[Problem]]:
    document = parse_body(content)
    if isinstance(document, dict):
        return [("body", document)], []
    if not isinstance(document, list):
        return [], [Problem("body", "must be an object")]
    misfits = [Problem(f"[{i}]", "must be an object") for i, item in enumerate(document) if not isinstance(item, dict)]
    return ((f"[{i}]", item) for i, item in enumerate(document) if isinstance(item, dict)), misfits


class ListUpload(TakesList, ProviderView):
    def read_list(self, layout: sheets.Layout) -> tuple[dict[str, Any], list[ColumnUse]]:
        """The operation's arguments, and what was done with each column."""
        options, uses = query(self.request, UploadQuery), list[ColumnUse]()
        decimal = options.pop("decimal", None)
        if self.is_json:
            records, misfits = _json_records(self.content)
        else:
            sheet = sheets.read_sheet(io.BytesIO(self.content), layout, decimal=decimal)
            records, misfits, uses = sheet.records(), sheet.problems, sheet.uses
        return {"records": records, "problems": misfits, **options}, uses


@extend_schema(
    summary="Your assets",
    description="Each as you last sent it, with its zones and whether the operator holds it for review.",
    parameters=[AssetsQuery],
    methods=["GET"],
)
class AssetList(ListUpload, generics.ListAPIView):
    serializer_class = AssetSerializer

    def get_queryset(self) -> QuerySet[AssetVersion]:
        rows = asset_queries.assets_of(provider_id=self.provider_id)
        state = query(self.request, AssetsQuery).get("state")
        return rows.filter(asset_queries.in_state(state, timezone.now())) if state else rows

    @extend_schema(
        summary="Create or update assets",
        description=f"One, or up to {sheets.MAX_ROWS:,} as a JSON list, CSV or xlsx. An asset is found by its ref. "
        "A field that is left out keeps its value. If any row is bad, none is stored. "
        "It is safe to send the same list again.",
        parameters=[UploadQuery],
        request=as_json_or_sheet(AssetFactsSerializer),
        responses=UploadSerializer,
    )
    def post(self, request: Request) -> Response:
        given, uses = self.read_list(asset_format.LAYOUT)
        upload = submit_assets(provider=self.provider, **given, **self.stamp)
        states = {state: None if given["dry_run"] else upload.states[state] for state in ("valid", "held", "outside")}
        listed = {
            "outside_refs": upload.outside[:MAX_PROBLEMS_LISTED],
            "problem_count": len(upload.problems) + upload.unlisted,
            "problems": problems.written(upload.problems),
            "warnings": not_stored(uses),
            "columns": uses,
        }
        return Response(UploadSerializer({**vars(upload), **states, **listed}).data)


class AssetExport(MayBeJob, ProviderView):
    content_negotiation_class = AnyAccept
    work = kinds.ASSET_EXPORT

    def sized_by(self) -> tuple[Any, ...]:
        return (self.provider_id,)

    @extend_schema(
        summary="All your assets, in a file that imports again unchanged",
        description="Edit it, and post it to `assets/`. The end of the route names the format.",
        responses={(200, "*/*"): OpenApiTypes.BINARY},
    )
    def get(self, request: Request, filename: str) -> HttpResponse:
        rows = asset_format.export_rows(provider_id=self.provider_id, now=timezone.now())
        return downloads.sheet(filename, asset_format.HEADER, rows)


@extend_schema(
    summary="One asset, as you last sent it",
    description="`state` says whether it is valid, and `effective_at` from when.",
)
class AssetDetail(ProviderView, generics.RetrieveAPIView):
    serializer_class = AssetSerializer
    lookup_field, lookup_url_kwarg = "asset__ref", "ref"
    owned = asset_queries.assets_of

    @extend_schema(
        summary="Give up an asset",
        description="At once or, if its unit is in an award, at the next midnight for a domestic asset and with the "
        "update cycle for any other: see `ends_at`.",
        responses={200: AssetSerializer},
    )
    def delete(self, request: Request, ref: str) -> Response:
        refuse_if_storing(self.account)
        retire_asset(asset=self.get_object().asset, **self.stamp)
        return self.retrieve(request)


class AssetReadings(ProviderView):
    pagination_class = None

    @extend_schema(
        summary="An asset's stored readings, with their corrections",
        description="One array in order of time, bounded by `start` and `end` in place of pages.",
        parameters=[ReadingsQuery],
        responses=StoredReadingSerializer(many=True),
    )
    def get(self, request: Request, ref: str) -> Response:
        asset = get_object_or_404(Asset.objects.owned_by(self.provider_id), ref=ref)
        asked = query(request, ReadingsQuery)
        during, as_of = Span(asked["start"], asked["end"]), asked.get("as_of")
        return stored_readings(
            {each: metering.asset_history(asset, during, minutes=each, as_of=as_of) for each in RESOLUTIONS}
        )

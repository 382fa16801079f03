from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.urls import reverse
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.fields import (
    DECIMAL,
    MAX_ID,
    Computed,
    DateParameter,
    InstantField,
    InstantParameter,
    MinuteField,
    Parsed,
    SeriesField,
    query,
    texts,
)
from flexledger.api.jobs import MayBeJob
from flexledger.background import kinds
from flexledger.baselines.days import Days
from flexledger.baselines.models import Profile, Version
from flexledger.baselines.queries.versions import Explained, Explanation
from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.power import format_kw
from flexledger.core.text import parse_ref

MAX_DAYS_READ = 31


class BaselineVersionSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    unit = serializers.CharField(source="unit.ref")
    date = serializers.DateField(source="day")
    version = serializers.IntegerField(source="number")
    is_latest = Computed(lambda version: version.superseded_by is None, serializers.BooleanField(), source="*")
    methods = Computed(lambda methods: methods.split(", ") if methods else [], texts())
    baseline = SeriesField(source="runs")
    cause = serializers.CharField(allow_blank=True, help_text="Why some of the day has no value, if it has none.")
    calculated_at = InstantField()
    url = serializers.SerializerMethodField()

    def get_url(self, version: Version) -> str:
        return str(self.context["request"].build_absolute_uri(reverse("api:baseline", args=[version.id])))


class MissingBaselineSerializer(serializers.Serializer):
    start = MinuteField(source="recipe.start")
    end = MinuteField(source="recipe.end")
    code = serializers.CharField(allow_blank=True)
    cause = serializers.CharField(allow_blank=True)


class DayLeftOutSerializer(serializers.Serializer):
    date = serializers.DateField(source="day")
    reason = serializers.CharField()


class AssetUsedSerializer(serializers.Serializer):
    ref = serializers.CharField()
    methods = texts()


class AssetLeftOutSerializer(serializers.Serializer):
    ref = serializers.CharField()
    reason = serializers.CharField()


class BaselinePartSerializer(serializers.Serializer):
    start = MinuteField(source="part.recipe.start")
    end = MinuteField(source="part.recipe.end")
    award = serializers.CharField(source="award.ref")
    method = serializers.CharField(source="part.recipe.method", help_text="`by-asset` sums the assets' own methods.")
    direction = serializers.CharField(source="part.recipe.direction")
    parameters = serializers.DictField(source="part.recipe.parameters")
    nomination = serializers.IntegerField(source="part.recipe.nomination_id", allow_null=True)
    leavers = serializers.CharField(
        source="part.recipe.leavers_note", allow_blank=True, help_text="What was taken off for assets that have left."
    )
    readings_position = serializers.IntegerField(source="part.readings_position")
    corrections_position = serializers.IntegerField(
        source="part.corrections_position", help_text="A later reading counted only if it filled a gap."
    )
    days = serializers.ListField(source="part.days_used", child=serializers.DateField())
    days_left_out = serializers.SerializerMethodField()
    assets = serializers.SerializerMethodField()
    code = serializers.CharField(source="part.code", allow_blank=True, help_text="Set if it has no value.")
    cause = serializers.CharField(source="part.cause", allow_blank=True)

    @extend_schema_field(DayLeftOutSerializer(many=True))
    def get_days_left_out(self, explained: Explained) -> Any:
        return [{"date": str(day), "reason": reason} for day, reason in explained.part.days_left_out.items()]

    @extend_schema_field(AssetUsedSerializer(many=True))
    def get_assets(self, explained: Explained) -> Any:
        return [{"ref": member.ref, "methods": methods} for member, methods in explained.assets]


class ExplainedBaselineSerializer(BaselineVersionSerializer):
    parts = BaselinePartSerializer(many=True)
    assets_left_out = AssetLeftOutSerializer(many=True)
    cases_url = serializers.URLField()


class VersionsQuery(serializers.Serializer):
    unit = Parsed(parse_ref, required=False, help_text="A unit's ref.")
    first_date = DateParameter(required=False, help_text="The first day to show.")
    last_date = DateParameter(required=False, help_text="The last day to show.")
    missing = serializers.BooleanField(required=False, help_text="Only those that lack a value.")
    all_versions = serializers.BooleanField(required=False, help_text="Include versions that were replaced.")


class _Versions(ProviderView):
    owned = Version.objects.select_related("unit").owned_by


@extend_schema(
    summary="Your units' calculated baselines, a day each",
    description="The latest version of each day, unless you ask for `all_versions`.",
    parameters=[VersionsQuery],
)
class VersionList(_Versions, generics.ListAPIView):
    serializer_class = BaselineVersionSerializer

    def get_queryset(self) -> QuerySet[Version]:
        asked = query(self.request, VersionsQuery)
        lookups = {"unit": "unit__ref", "first_date": "day__gte", "last_date": "day__lte"}
        rows: QuerySet[Version] = super().get_queryset()
        rows = rows.filter(**{lookup: asked[name] for name, lookup in lookups.items() if name in asked})
        rows = rows.filter(is_missing=True) if asked.get("missing") else rows
        return rows if asked.get("all_versions") else rows.filter(superseded_by=None)


class _OneVersion(MayBeJob, _Versions):
    work = kinds.BASELINE

    def sized_by(self) -> tuple[Any, ...]:
        version = get_object_or_404(self.get_queryset(), id=self.kwargs["id"])
        return version.unit_id, Days(version.day, version.day)


class VersionDetail(_OneVersion):
    @extend_schema(
        summary="One version, with the days and assets that it used",
        description="Each part names its method, and gives the reason for every day that was left out.",
        responses=ExplainedBaselineSerializer,
    )
    def get(self, request: Request, id: int) -> Response:  # noqa: A002
        version = get_object_or_404(self.get_queryset(), id=id)
        explanation = Explanation(version)
        return Response(
            {
                **BaselineVersionSerializer(version, context={"request": request}).data,
                "parts": BaselinePartSerializer(explanation.parts(), many=True).data,
                "assets_left_out": [{"ref": ref, "reason": reason} for ref, reason in explanation.assets_left_out()],
                "cases_url": request.build_absolute_uri(reverse("api:baseline-cases", args=[id])),
            }
        )


class VersionCases(_OneVersion):
    @extend_schema(
        summary="A baseline case for each part of a version, which `flexledger baseline` reproduces",
        description="Save one, and check the baseline on your own machine.",
        responses={200: {"type": "array", "items": {"type": "object"}}},
    )
    def get(self, request: Request, id: int) -> Response:  # noqa: A002
        return Response(Explanation(get_object_or_404(self.get_queryset(), id=id)).cases())


class InForceQuery(serializers.Serializer):
    start = InstantParameter(help_text="With an offset, such as `Z`.")
    end = InstantParameter(help_text=f"Up to {MAX_DAYS_READ} days after the start.")
    as_of = serializers.IntegerField(
        required=False, min_value=0, max_value=MAX_ID, help_text="A statement's `market_position`."
    )

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        if not 0 < attrs["end"] - attrs["start"] <= MAX_DAYS_READ * MINUTES_PER_DAY + 60:
            raise serializers.ValidationError({"end": f"must be after the start, by up to {MAX_DAYS_READ} days"})
        return attrs


class BaselineOverrideSerializer(serializers.Serializer):
    start = InstantField(source="starts_at")
    end = InstantField(source="ends_at")
    reason = serializers.CharField()
    set_at = InstantField()


class InForceSerializer(serializers.Serializer):
    baseline = SeriesField(help_text="What is settled against: overrides, over a book's values, over calculated ones.")
    missing = MissingBaselineSerializer(many=True)
    overrides = BaselineOverrideSerializer(many=True)
    from_book = SeriesField()
    versions = BaselineVersionSerializer(many=True)


class BaselineProfileSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    method = serializers.CharField()
    applies_to = serializers.CharField(help_text="A metering point or a technology.")
    first_date = serializers.DateField()
    last_date = serializers.DateField()
    import_kw = serializers.SerializerMethodField(help_text="One value by season, or 48 by type of day.")
    loaded_at = InstantField()

    @extend_schema_field({"type": "object", "additionalProperties": {"type": "array", "items": DECIMAL}})
    def get_import_kw(self, profile: Profile) -> dict[str, list[str]]:
        return {name: list(map(format_kw, watts)) for name, watts in profile.imports_w().items()}


@extend_schema(
    summary="The operator's planning profiles and fixed references",
    description="The published values that some baseline methods use in place of your history.",
)
class ProfileList(ProviderView, generics.ListAPIView):
    serializer_class = BaselineProfileSerializer

    def get_queryset(self) -> QuerySet[Profile]:
        return Profile.objects.all()

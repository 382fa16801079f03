"""Every route under `units/`, and a unit's eligibility."""

from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api import fields
from flexledger.api.availability import StopBody, StopSerializer
from flexledger.api.base import ProviderView
from flexledger.api.baseline_reviews import RecalculateBody, RecalculatedSerializer
from flexledger.api.baselines import InForceQuery, InForceSerializer
from flexledger.api.fields import INSTANT, Body, InstantField, Parsed, StartFilters, body, json_bytes, query
from flexledger.api.jobs import MayBeJob
from flexledger.api.nominations import FORMS, NextNominationSerializer, NominationSerializer, read_nomination
from flexledger.api.readings import (
    LatestQuery,
    LatestReadingSerializer,
    ReadingsQuery,
    StoredReadingSerializer,
    stored_readings,
)
from flexledger.api.retries import Retries
from flexledger.api.warnings import ABOUT, WarningSerializer
from flexledger.background import kinds
from flexledger.baselines.days import Days
from flexledger.baselines.models import Nomination
from flexledger.baselines.operations import reviews
from flexledger.baselines.operations.nominations import nominate
from flexledger.baselines.queries import nominations
from flexledger.baselines.queries.versions import in_force_with_sources
from flexledger.core.calendar import Span
from flexledger.core.documents import parse_body
from flexledger.core.errors import MAX_PROBLEMS_LISTED, Unknown
from flexledger.core.power import RESOLUTIONS, format_kw
from flexledger.core.values import Name, Ref
from flexledger.dispatch.operations import stops
from flexledger.metering import queries as metering
from flexledger.registry import queries as registry
from flexledger.registry.models import Asset, Membership, Unit, UnitChange
from flexledger.registry.operations import units
from flexledger.registry.queries.units import memberships_of, waiting_change
from flexledger.settlement.payment_warnings import before_bidding
from flexledger.trades.operations.fleets import request_change
from flexledger.trades.queries import eligibility
from flexledger.trades.queries.opportunities import published
from flexledger.trades.queries.unit_standing import awaited_cycle, unit_standing
from flexledger.web import problems


class UnitSerializer(serializers.Serializer):
    ref = serializers.CharField()
    name = serializers.CharField(allow_blank=True)
    zone = serializers.CharField(source="zone.ref")
    minutes = serializers.IntegerField(help_text="How long each of its readings lasts: 1 or 30.")


class UnitStandingSerializer(UnitSerializer):
    assets = serializers.IntegerField(help_text="How many it has now.")
    capacity_kw = serializers.CharField()
    blockers = problems.PlaceAndCauseSerializer(many=True, help_text="What stops it from being offered in any trade.")


def _standing(unit: Unit) -> Any:
    standing = unit_standing(unit, now=timezone.now())
    return {
        **UnitSerializer(unit).data,
        "assets": standing.assets,
        "capacity_kw": format_kw(standing.capacity_w),
        "blockers": problems.written(standing.blockers),
    }


def _refs(**options: Any) -> serializers.ListField:
    return serializers.ListField(child=Parsed(Ref), **options)


class UnitBody(Body):
    name = Parsed(Name, help_text="Your own name for it. The portal gives it a ref.")
    zone = Parsed(Ref)
    minutes = serializers.ChoiceField(RESOLUTIONS)
    assets = _refs()


class UnitPart(ProviderView):
    """Something that belongs to the unit named in the route."""

    @property
    def unit(self) -> Unit:
        return get_object_or_404(registry.units_of(provider_id=self.provider_id), ref=self.kwargs["ref"])


@extend_schema(
    summary="Your meterable units",
    description="A unit is a set of assets in one zone that is metered and offered as one.",
)
class UnitList(ProviderView, generics.ListAPIView):
    checks_first = True
    filters = fields.filtered_by(zone=fields.by_ref("zone__ref", "zone"))
    serializer_class = UnitSerializer
    owned = registry.units_of

    @extend_schema(
        summary="Make a unit",
        description="It can be sent readings at once. Domestic assets join at once, and others when they are approved.",
        request=UnitBody,
        responses={201: UnitStandingSerializer},
    )
    def post(self, request: Request) -> Response:
        new = units.NewUnit(**body(request, UnitBody))
        unit = units.create_unit(provider=self.provider, new=new, **self.stamp)
        return Response(_standing(unit), 201)


class UnitDetail(UnitPart):
    @extend_schema(
        summary="One unit, and whether it is ready",
        description="`blockers` lists whatever keeps it from being offered.",
        responses=UnitStandingSerializer,
    )
    def get(self, request: Request, ref: str) -> Response:
        return Response(_standing(self.unit))


class MembershipSerializer(serializers.Serializer):
    asset = serializers.CharField(source="asset.ref")
    start = InstantField(source="starts_at")
    end = InstantField(source="ends_at", allow_null=True)


@extend_schema(
    summary="A unit's assets, past, present and future",
    description="One row for each spell that an asset spends in the unit.",
)
class MemberList(UnitPart, generics.ListAPIView):
    filters = fields.filtered_by(asset=fields.by_ref("asset__ref", "asset"))
    serializer_class = MembershipSerializer

    def get_queryset(self) -> QuerySet[Membership]:
        return memberships_of(self.unit)


class ChangeBody(Body):
    add = _refs(default=list)
    remove = _refs(default=list)


def _asset_refs(ids: list[int]) -> list[str]:
    return sorted(Asset.objects.filter(id__among=ids).values_list("ref", flat=True))


class ChangeSerializer(serializers.Serializer):
    state = serializers.CharField(help_text="`waiting`, `approved`, `rejected` or `withdrawn`.")
    reason = serializers.CharField(allow_blank=True)
    add = fields.Computed(_asset_refs, fields.texts())
    remove = fields.Computed(_asset_refs, fields.texts())
    requested_at = InstantField()
    effective_at = InstantField(allow_null=True)
    leaves_at = InstantField(allow_null=True, help_text="When its domestic assets leave, if any do.")
    earliest_at = serializers.SerializerMethodField(
        help_text="While it waits in the update cycle: when it could take effect."
    )

    @extend_schema_field(InstantField(allow_null=True))
    def get_earliest_at(self, change: UnitChange) -> Any:
        cycle = awaited_cycle(change, now=timezone.now())
        return cycle and InstantField().to_representation(cycle.effective_at)


@extend_schema(responses=ChangeSerializer)
class Change(UnitPart):
    checks_first = True

    @extend_schema(
        summary="A unit's latest change",
        description="What was asked, what was decided, and when it takes effect. One that waits comes first.",
    )
    def get(self, request: Request, ref: str) -> Response:
        unit = self.unit
        change = waiting_change(unit) or unit.changes.order_by("id").last()
        if change is None:
            raise Unknown("this unit has had no change")
        return Response(ChangeSerializer(change).data)

    @extend_schema(
        summary="Ask to add or remove assets",
        description="Domestic assets need no approval. The operator approves any others, which wait for the update "
        "cycle if the unit is in an award.",
        request=ChangeBody,
    )
    def post(self, request: Request, ref: str) -> Response:
        change = request_change(unit=self.unit, **body(request, ChangeBody), **self.stamp)
        return Response(ChangeSerializer(change).data)

    @extend_schema(
        summary="Withdraw a change that is waiting",
        responses={200: ChangeSerializer},
        description="The unit's assets stay as they are.",
    )
    def delete(self, request: Request, ref: str) -> Response:
        return Response(ChangeSerializer(units.withdraw_change(unit=self.unit, **self.stamp)).data)


class EligibilityQuery(serializers.Serializer):
    opportunity = Parsed(Ref, required=False, help_text="To check your units against its terms too.")
    unit = Parsed(Ref, required=False, help_text="To be warned about this unit alone.")


class EligibilitySerializer(serializers.Serializer):
    can_trade = serializers.BooleanField()
    blockers = problems.PlaceAndCauseSerializer(many=True)
    warnings = WarningSerializer(many=True, help_text=ABOUT)


class Eligibility(ProviderView):
    @extend_schema(
        summary="What still stands between you and trading",
        description="Every unmet condition, commercial or technical, with the name of its rule. Its `warnings` are "
        "for the opportunity or, with none, for being called at any time tomorrow.",
        parameters=[EligibilityQuery],
        responses=EligibilitySerializer,
    )
    def get(self, request: Request) -> Response:
        now, asked = timezone.now(), query(request, EligibilityQuery)
        opportunity = get_object_or_404(published(now=now), ref=ref) if (ref := asked.get("opportunity")) else None
        unit = (
            get_object_or_404(registry.units_of(provider_id=self.provider_id), ref=asked["unit"])
            if "unit" in asked
            else None
        )
        found = eligibility.blockers(self.provider, opportunity=opportunity, now=now)
        warnings = before_bidding(provider_id=self.provider_id, opportunity=opportunity, unit=unit, now=now)
        return Response(
            {
                "can_trade": not found,
                "blockers": problems.written(found[:MAX_PROBLEMS_LISTED]),
                "warnings": WarningSerializer(warnings, many=True).data,
            }
        )


class UnitReadings(UnitPart):
    pagination_class = None

    @extend_schema(
        summary="A unit's stored readings, with their corrections",
        description="One array in order of time, bounded by `start` and `end` in place of pages.",
        parameters=[ReadingsQuery],
        responses=StoredReadingSerializer(many=True),
    )
    def get(self, request: Request, ref: str) -> Response:
        unit, asked = self.unit, query(request, ReadingsQuery)
        history = metering.history(unit, Span(asked["start"], asked["end"]), as_of=asked.get("as_of"))
        return stored_readings({unit.minutes: history})


class LatestReadings(UnitPart):
    pagination_class = None

    @extend_schema(
        summary="A unit's latest readings, newest first",
        description="A quick check that your meters are getting through.",
        parameters=[LatestQuery],
        responses=LatestReadingSerializer(many=True),
    )
    def get(self, request: Request, ref: str) -> Response:
        readings = metering.latest_readings(self.unit, now=timezone.now(), **query(request, LatestQuery))
        return Response(LatestReadingSerializer(readings, many=True).data)


class Stop(UnitPart):
    allowance = "stops"

    @extend_schema(
        summary="Make an emergency stop",
        description="Every group that has the unit is unavailable from this minute until you restore it.",
        request=StopBody,
        responses=StopSerializer,
    )
    def post(self, request: Request, ref: str) -> Response:
        stop = stops.stop_unit(unit=self.unit, **body(request, StopBody, optional=True), **self.stamp)
        return Response(StopSerializer(stop).data)

    @extend_schema(
        summary="Restore a unit after an emergency stop",
        description="Its groups are available again once their products' notice has run.",
        responses={204: None},
    )
    def delete(self, request: Request, ref: str) -> Response:
        stops.restore_unit(unit=self.unit, **self.stamp)
        return Response(status=204)


class InForce(UnitPart):
    @extend_schema(
        summary="A unit's baseline in force",
        description="What delivery is measured against, with where each value came from and any that are missing.",
        parameters=[InForceQuery],
        responses=InForceSerializer,
    )
    def get(self, request: Request, ref: str) -> Response:
        unit, asked = self.unit, query(request, InForceQuery)
        shown = in_force_with_sources(unit, during=Span(asked["start"], asked["end"]), as_of=asked.get("as_of"))
        return Response(InForceSerializer(shown, context={"request": request}).data)


class Recalculate(MayBeJob, UnitPart):
    retries = Retries.REPEATABLE
    work, work_method = kinds.BASELINE, "POST"

    def sized_by(self) -> tuple[Any, ...]:
        unit, asked = self.unit, body(self.request, RecalculateBody)
        return unit.id, Days(asked["first_date"], asked["last_date"])

    @extend_schema(
        summary="Calculate a unit's baselines again now",
        description="A prior-year baseline persists: to have it recalculated, open a baseline review.",
        request=RecalculateBody,
        responses=RecalculatedSerializer,
    )
    def post(self, request: Request, ref: str) -> Response:
        unit, asked = self.unit, body(request, RecalculateBody)
        days = Days(asked["first_date"], asked["last_date"])
        return Response({"new_versions": reviews.recalculate(unit=unit, days=days, **self.stamp)})


_BODY = {
    "type": "object",
    "description": f"Give one of {', '.join(FORMS)}.",
    "additionalProperties": False,
    "properties": {
        "start": {**INSTANT, "description": "Default: as soon as it may."},
        "end": {**INSTANT, "description": "Default: until it is replaced."},
        **FORMS,
    },
}


@extend_schema(
    summary="A unit's nominations",
    description="In the order in which you sent them. A later one replaces an earlier where they overlap.",
)
class NominationList(UnitPart, generics.ListAPIView):
    filters = StartFilters
    serializer_class = NominationSerializer

    def get_queryset(self) -> QuerySet[Nomination]:
        return Nomination.objects.filter(unit=self.unit)

    @extend_schema(
        summary="Nominate a unit's baseline",
        description="It replaces earlier ones for the minutes that it covers, except in events already instructed.",
        request={"application/json": _BODY},
        responses={201: NominationSerializer},
    )
    def post(self, request: Request, ref: str) -> Response:
        unit, nomination = self.unit, read_nomination(parse_body(json_bytes(request)))
        made = nominate(unit=unit, nomination=nomination, **self.stamp)
        return Response(NominationSerializer(made).data, 201)


class NextNomination(UnitPart):
    @extend_schema(
        summary="The next deadline, and the four-week average",
        description="When your next nomination is due, and a value that you could send.",
        responses=NextNominationSerializer,
    )
    def get(self, request: Request, ref: str) -> Response:
        return Response(NextNominationSerializer(nominations.next_nomination(self.unit, now=timezone.now())).data)

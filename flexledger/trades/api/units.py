"""Units and single assets. They are here because what they may do depends on their readings and their awards."""

from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.core.errors import MAX_PROBLEMS_LISTED, Unknown
from flexledger.core.power import RESOLUTIONS, format_kw
from flexledger.core.text import parse_ref
from flexledger.interfaces import problems
from flexledger.interfaces.api import (
    Body,
    InstantField,
    Parsed,
    body,
    by_ref,
    query,
    text,
)
from flexledger.registry import queries as registry
from flexledger.registry.api import ProviderView
from flexledger.registry.api.assets import AssetSerializer
from flexledger.registry.models import Asset, AssetVersion, Membership, Unit, UnitChange
from flexledger.registry.operations import units
from flexledger.registry.queries.assets import assets_of
from flexledger.registry.queries.units import members_at, memberships_of
from flexledger.rules.cycles import UpdateCycle
from flexledger.trades.operations.changes import retire_asset
from flexledger.trades.queries import eligibility
from flexledger.trades.queries.awards import running_awards
from flexledger.trades.queries.opportunities import published


@extend_schema(
    summary="One asset, as you last sent it",
    description="`state` says whether it is valid, and `effective_at` from when.",
)
class AssetDetail(ProviderView, generics.RetrieveAPIView):
    serializer_class = AssetSerializer
    lookup_field, lookup_url_kwarg = "asset__ref", "ref"

    def get_queryset(self) -> QuerySet[AssetVersion]:
        return assets_of(provider_id=self.provider_id)

    @extend_schema(
        summary="Give up an asset",
        description="At once or, if its unit is in an award, at the next update cycle: see `ends_at`.",
        responses={200: AssetSerializer},
    )
    def delete(self, request: Request, ref: str) -> Response:
        retire_asset(asset=self.get_object().asset, by=self.actor, now=timezone.now())
        return self.retrieve(request)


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
    now = timezone.now()
    members = members_at([unit.id], now)[unit.id]
    return {
        **UnitSerializer(unit).data,
        "assets": sum(each.number for each in members),
        "capacity_kw": format_kw(sum(each.capacity_w for each in members)),
        "blockers": problems.written(eligibility.unit_blockers(unit, now=now)),
    }


def _refs(**options: Any) -> serializers.ListField:
    return serializers.ListField(child=Parsed(parse_ref), **options)


class UnitBody(Body):
    name = text(help_text="Your own name for it. The portal gives it a ref.")
    zone = Parsed(parse_ref)
    minutes = serializers.ChoiceField(RESOLUTIONS)
    assets = _refs()


class _Units(ProviderView):
    def get_queryset(self) -> QuerySet[Unit]:
        return registry.units_of(provider_id=self.provider_id)

    @property
    def unit(self) -> Unit:
        return get_object_or_404(registry.units_of(provider_id=self.provider_id), ref=self.kwargs["ref"])


class UnitFilters(serializers.Serializer):
    zone = by_ref("zone__ref", "zone")


@extend_schema(
    summary="Your meterable units",
    description="A unit is a set of assets in one zone that is metered and offered as one.",
)
class UnitList(_Units, generics.ListAPIView):
    filters = UnitFilters
    serializer_class = UnitSerializer

    @extend_schema(
        summary="Make a unit",
        description="It can be sent readings at once. It has its assets when the operator approves them.",
        request=UnitBody,
        responses={201: UnitStandingSerializer},
    )
    def post(self, request: Request) -> Response:
        unit = units.create_unit(provider=self.provider, **body(request, UnitBody), by=self.actor, now=timezone.now())
        return Response(_standing(unit), 201)


class UnitDetail(_Units):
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


class MemberFilters(serializers.Serializer):
    asset = by_ref("asset__ref", "asset")


@extend_schema(
    summary="A unit's assets, past, present and future",
    description="One row for each spell that an asset spends in the unit.",
)
class MemberList(_Units, generics.ListAPIView):
    filters = MemberFilters
    serializer_class = MembershipSerializer

    def get_queryset(self) -> QuerySet[Membership]:  # type: ignore[override]
        return memberships_of(self.unit)


class ChangeBody(Body):
    add = _refs(default=list)
    remove = _refs(default=list)


class ChangeSerializer(serializers.Serializer):
    state = serializers.CharField(help_text="`waiting`, `approved`, `rejected` or `withdrawn`.")
    reason = serializers.CharField(allow_blank=True)
    add = serializers.SerializerMethodField()
    remove = serializers.SerializerMethodField()
    requested_at = InstantField()
    effective_at = InstantField(allow_null=True)
    earliest_at = serializers.SerializerMethodField(
        help_text="While it waits in the update cycle: when it could take effect."
    )

    def get_add(self, change: UnitChange) -> list[str]:
        return sorted(asset.ref for asset in Asset.objects.among("id", change.add))

    def get_remove(self, change: UnitChange) -> list[str]:
        return sorted(asset.ref for asset in Asset.objects.among("id", change.remove))

    @extend_schema_field(InstantField(allow_null=True))
    def get_earliest_at(self, change: UnitChange) -> Any:
        now = timezone.now()
        if change.state != UnitChange.State.WAITING or not running_awards([change.unit_id], now=now):
            return None
        return InstantField().to_representation(
            UpdateCycle.taking(submitted_at=change.requested_at, decided_at=now).effective_at
        )


@extend_schema(responses=ChangeSerializer)
class Change(_Units):
    @extend_schema(
        summary="A unit's latest change",
        description="What was asked, what the operator decided, and when it takes effect.",
    )
    def get(self, request: Request, ref: str) -> Response:
        change = self.unit.changes.order_by("id").last()
        if change is None:
            raise Unknown("this unit has had no change")
        return Response(ChangeSerializer(change).data)

    @extend_schema(
        summary="Ask to add or remove assets",
        description="The operator approves it. If the unit is in an award, it waits for the update cycle.",
        request=ChangeBody,
    )
    def post(self, request: Request, ref: str) -> Response:
        units.request_change(unit=self.unit, **body(request, ChangeBody), by=self.actor, now=timezone.now())
        return self.get(request, ref)

    @extend_schema(
        summary="Withdraw a change that is waiting",
        responses={200: ChangeSerializer},
        description="The unit's assets stay as they are.",
    )
    def delete(self, request: Request, ref: str) -> Response:
        units.withdraw_change(unit=self.unit, by=self.actor, now=timezone.now())
        return self.get(request, ref)


class EligibilityQuery(serializers.Serializer):
    opportunity = Parsed(parse_ref, required=False, help_text="To check your units against its terms too.")


class EligibilitySerializer(serializers.Serializer):
    can_trade = serializers.BooleanField()
    blockers = problems.PlaceAndCauseSerializer(many=True)


class Eligibility(ProviderView):
    @extend_schema(
        summary="What still stands between you and trading",
        description="Every unmet condition, commercial or technical, with the name of its rule.",
        parameters=[EligibilityQuery],
        responses=EligibilitySerializer,
    )
    def get(self, request: Request) -> Response:
        now, ref = timezone.now(), query(request, EligibilityQuery).get("opportunity")
        opportunity = get_object_or_404(published(now=now), ref=ref) if ref else None
        found = eligibility.blockers(self.provider, opportunity=opportunity, now=now)
        return Response({"can_trade": not found, "blockers": problems.written(found[:MAX_PROBLEMS_LISTED])})

from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.awards import AwardPart, PeriodSerializer
from flexledger.api.base import ProviderView
from flexledger.api.fields import (
    Body,
    Computed,
    InstantField,
    InstantParameter,
    MegawattsField,
    Parsed,
    StartFilters,
    body,
    by_choice,
    by_ref,
    filtered_by,
    texts,
)
from flexledger.core.values import Name, Reason, Ref, Watts
from flexledger.dispatch.models import Unavailability, UnitStop
from flexledger.dispatch.operations import notices
from flexledger.dispatch.queries import outages
from flexledger.dispatch.queries.notices import form_of
from flexledger.dispatch.values import Explanation
from flexledger.rules.payments.case import Notice


class NoticeSerializer(PeriodSerializer):
    id = serializers.IntegerField()
    remaining_mw = MegawattsField(source="remaining_w", allow_null=True)
    source = serializers.CharField(
        help_text="`provider`, `deemed` by staff, beyond your run `limits`, or `recorded` from a book."
    )  # type: ignore[assignment]
    state = serializers.CharField(help_text="`waiting`, `accepted`, `rejected` or `withdrawn`.")
    reason = serializers.CharField(allow_blank=True)
    decision = serializers.CharField(allow_blank=True, help_text="Staff's reason.")
    notified_at = InstantField(allow_null=True)
    timing = serializers.CharField(
        allow_blank=True, help_text="Under NIE's rules: `in-time`, `short-notice` or `late`."
    )
    form_due_at = InstantField(allow_null=True)
    form_sent_at = InstantField(allow_null=True)


class FormSerializer(serializers.Serializer):
    """NIE's table 10."""

    provider = serializers.CharField()
    zone_id = serializers.CharField()
    flexible_unit_id = serializers.CharField()
    assets = texts()
    meter_points = texts()
    reason = serializers.CharField()
    mitigation = serializers.CharField()
    signed_by = serializers.CharField()


class NoticeDetailSerializer(NoticeSerializer):
    form = Computed(form_of, FormSerializer(allow_null=True), source="*")


class FormBody(Body):
    assets = serializers.ListField(
        child=Parsed(Ref), default=list, max_length=notices.MAX_ASSETS_ON_FORM, help_text="Refs. None means all."
    )
    reason = Parsed(Explanation, help_text="The unplanned technical cause.")
    mitigation = Parsed(Explanation, help_text="What will stop it happening again.")
    signed_by = Parsed(Name, help_text="The name of the person who signs it.")

    def validate(self, attrs: dict[str, Any]) -> Any:
        return {"form": notices.Form(**attrs)}


class NoticeBody(Body):
    start = InstantParameter()
    end = InstantParameter()
    remaining_mw = Parsed(Watts, default=None, allow_null=True, help_text="Only under `nie-flex`. Default: none.")
    reason = Parsed(Reason)
    form = FormBody(required=False, help_text="NIE's form, which may also follow within one working day.")


@extend_schema(
    summary="An award's notices of unavailability",
    description="Your own, and any that the operator's staff have deemed.",
)
class NoticeList(AwardPart, generics.ListAPIView):
    checks_first = True
    filters = filtered_by(StartFilters, state=by_choice(Unavailability.State.values, "state"))
    serializer_class = NoticeSerializer

    def get_queryset(self) -> QuerySet[Unavailability]:
        return self.award.dispatch_group.notices.all()

    @extend_schema(
        summary="Give notice of unavailability",
        description="It prevents new instructions at once. One that was already issued is still assessed.",
        request=NoticeBody,
        responses={201: NoticeDetailSerializer},
    )
    def post(self, request: Request, ref: str) -> Response:
        award, values = self.award, body(request, NoticeBody)
        row = notices.give_notice(
            award=award,
            notice=Notice(values["start"], values["end"], values["remaining_mw"]),
            reason=values["reason"],
            **values.get("form", {}),
            **self.stamp,
        )
        return Response(NoticeDetailSerializer(row).data, status=201)


@extend_schema(responses=NoticeDetailSerializer)
class _OneNotice(AwardPart):
    @property
    def notice(self) -> Unavailability:
        return get_object_or_404(self.award.dispatch_group.notices, id=self.kwargs["id"])


class NoticeDetail(_OneNotice):
    @extend_schema(
        summary="One notice, with its form", description="`state` says whether the operator has accepted it."
    )
    def get(self, request: Request, **route: Any) -> Response:
        return Response(NoticeDetailSerializer(self.notice).data)

    @extend_schema(
        summary="Withdraw what is still to come of a notice",
        description="It ends at the first minute for which the group could still be given its product's notice.",
        responses={200: NoticeDetailSerializer},
    )
    def delete(self, request: Request, **route: Any) -> Response:
        row = notices.end_notice(notice=self.notice, **self.stamp)
        return Response(NoticeDetailSerializer(row).data)


class NoticeForm(_OneNotice):
    checks_first = True

    @extend_schema(
        summary="Send NIE's unavailability form",
        description="It is due by the end of the working day after the notice.",
        request=FormBody,
    )
    def put(self, request: Request, **route: Any) -> Response:
        row = notices.send_form(notice=self.notice, **body(request, FormBody), **self.stamp)
        return Response(NoticeDetailSerializer(row).data)


class ProvingTestSerializer(serializers.Serializer):
    event = serializers.IntegerField(source="id")
    start = InstantField(source="instruction.starts_at")
    end = InstantField(source="instruction.ends_at")
    outcome = serializers.CharField(help_text="`waiting`, `passed` or `failed`.")
    delivery = serializers.CharField(allow_blank=True, help_text="Energy delivered, over energy instructed.")
    event_factor = serializers.CharField(allow_blank=True)
    missing_minutes = serializers.IntegerField(allow_null=True)
    decided_at = InstantField(allow_null=True)


class ProvingSerializer(serializers.Serializer):
    is_proven = serializers.BooleanField(help_text="Until it is, the award is not called and earns nothing.")
    tests = ProvingTestSerializer(many=True)


class Proving(AwardPart):
    @extend_schema(
        summary="An award's proving tests",
        description="Whether the award is proven, and the outcome of each test.",
        responses=ProvingSerializer,
    )
    def get(self, request: Request, ref: str) -> Response:
        award = self.award
        tests = outages.tests_by_group([award.dispatch_group.id])[award.dispatch_group.id]
        return Response(ProvingSerializer({"is_proven": outages.is_proven(award, tests), "tests": tests}).data)


class StopSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    unit = serializers.CharField(source="unit.ref")
    start = InstantField(source="starts_at")
    end = InstantField(source="ends_at", allow_null=True, help_text="Null until the unit is restored.")
    reason = serializers.CharField(allow_blank=True)


class StopBody(Body):
    reason = Parsed(Reason, default="")


@extend_schema(summary="Your emergency stops", description="One with no `end` is still in force.")
class StopList(ProviderView, generics.ListAPIView):
    filters = filtered_by(StartFilters, unit=by_ref("unit__ref", "unit"))
    serializer_class = StopSerializer
    owned = UnitStop.objects.select_related("unit").owned_by

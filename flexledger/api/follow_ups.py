from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.availability import FormBody, FormSerializer
from flexledger.api.base import ProviderView
from flexledger.api.fields import Computed, InstantField, body, by_choice, by_ref, filtered_by, query, state_now
from flexledger.dispatch.queries.notices import form_of
from flexledger.reports import queries
from flexledger.reports.models import FollowUp
from flexledger.reports.operations import follow_ups


class FollowUpSerializer(serializers.Serializer):
    event = serializers.IntegerField(source="id")
    award = serializers.CharField(source="award.ref")
    start = InstantField(source="instruction.starts_at")
    end = InstantField(source="instruction.ends_at")
    state = serializers.CharField(help_text="`open`, `test-called`, `closed` or `lapsed`.")
    opened_at = InstantField()
    form_status = state_now("form_status_at", help_text="`due`, `overdue`, `sent`, `sent-late` or `not-needed`.")
    form_due_at = InstantField()
    form_sent_at = InstantField(allow_null=True)
    decision = serializers.CharField(allow_blank=True, help_text="The reason for its state.")
    proving_test = serializers.IntegerField(source="proving_test_id", allow_null=True, help_text="The test's event.")


class FollowUpDetailSerializer(FollowUpSerializer):
    form = Computed(form_of, FormSerializer(allow_null=True), source="*")


class FollowUpsQuery(serializers.Serializer):
    owing = serializers.BooleanField(required=False, help_text="Only those whose form you have yet to send.")


@extend_schema(
    summary="The follow-ups to your events that had a factor of zero",
    description="Under `nie-flex`, such an event must be explained on a form.",
    parameters=[FollowUpsQuery],
)
class FollowUpList(ProviderView, generics.ListAPIView):
    filters = filtered_by(award=by_ref("award__ref", "award"), state=by_choice(FollowUp.State.values, "state"))
    serializer_class = FollowUpSerializer

    def get_queryset(self) -> QuerySet[FollowUp]:
        rows = queries.follow_ups_of(provider_id=self.provider_id)
        return queries.owing_a_form(rows) if query(self.request, FollowUpsQuery).get("owing") else rows


@extend_schema(responses=FollowUpDetailSerializer)
class _OneFollowUp(ProviderView):
    @property
    def follow_up(self) -> FollowUp:
        return get_object_or_404(queries.follow_ups_of(provider_id=self.provider_id), id=self.kwargs["id"])


class FollowUpDetail(_OneFollowUp):
    @extend_schema(summary="One follow-up, with its form", description="Its id is its event's.")
    def get(self, request: Request, **route: Any) -> Response:
        return Response(FollowUpDetailSerializer(self.follow_up).data)


class FollowUpForm(_OneFollowUp):
    checks_first = True

    @extend_schema(
        summary="Explain a zero factor on NIE's unavailability form",
        description="Send it by the follow-up's `form_due_at`.",
        request=FormBody,
    )
    def put(self, request: Request, **route: Any) -> Response:
        follow_ups.send_form(follow_up=self.follow_up, **body(request, FormBody), **self.stamp)
        return Response(FollowUpDetailSerializer(self.follow_up).data)

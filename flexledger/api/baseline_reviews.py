from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api import fields
from flexledger.api.base import ProviderView
from flexledger.api.fields import Body, DateParameter, InstantField, Parsed, SeriesField, body
from flexledger.api.retries import Retries
from flexledger.baselines.models import Review
from flexledger.baselines.operations import reviews
from flexledger.core.values import Reason, Ref
from flexledger.registry import queries as registry


class RecalculateBody(Body):
    first_date = DateParameter()
    last_date = DateParameter(help_text=f"Included. Up to {reviews.MAX_DAYS_RECALCULATED} days in all.")


class RecalculatedSerializer(serializers.Serializer):
    new_versions = serializers.IntegerField()


class BaselineReviewBody(Body):
    unit = Parsed(Ref)
    kind = Parsed(reviews.RequestKind, help_text="`recalculation`, of a prior-year baseline, or `nomination`.")
    from_date = DateParameter(default=None, help_text="Default: tomorrow.")
    reason = Parsed(Reason)


class BaselineReviewSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    unit = serializers.CharField(source="unit.ref")
    kind = serializers.CharField(help_text="`correction`, `recalculation`, `nomination` or `accuracy`.")
    state = serializers.CharField(
        help_text="`waiting`, then `approved`, `rejected`, `closed` or, if overtaken, `lapsed`."
    )
    date = serializers.DateField(source="day", help_text="The day that it concerns, or the first.")
    summary = serializers.CharField()
    reason = serializers.CharField(allow_blank=True)
    in_force = SeriesField(help_text="When it was opened.")
    proposed = SeriesField()
    opened_at = InstantField()
    decision = serializers.CharField(allow_blank=True)
    closed_at = InstantField(allow_null=True)


@extend_schema(
    summary="What staff have been asked to decide about your baselines",
    description="Your own requests, and reviews that a correction or an inaccurate nomination opened.",
)
class ReviewList(ProviderView, generics.ListAPIView):
    retries = Retries.REPEATABLE
    filters = fields.filtered_by(
        unit=fields.by_ref("unit__ref", "unit"),
        kind=fields.by_choice(Review.Kind.values, "kind"),
        state=fields.by_choice(Review.State.values, "state"),
    )
    serializer_class = BaselineReviewSerializer
    owned = Review.objects.select_related("unit").owned_by

    @extend_schema(
        summary="Ask to recalculate a prior-year baseline, or to move to nomination",
        description="The operator's staff decide. Asking again replaces a request that is waiting.",
        request=BaselineReviewBody,
        responses={201: BaselineReviewSerializer},
    )
    def post(self, request: Request) -> Response:
        asked = body(request, BaselineReviewBody)
        unit = get_object_or_404(registry.units_of(provider_id=self.provider_id), ref=asked.pop("unit"))
        review = reviews.request_review(unit=unit, request=reviews.ReviewRequest(**asked), **self.stamp)
        return Response(BaselineReviewSerializer(review).data, 201)

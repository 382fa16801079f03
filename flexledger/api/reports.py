from typing import Any

import msgspec
from django.db.models import QuerySet
from django.http import HttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.fields import AnyAccept, InstantField, MonthParameter, Parsed, PoundsField, query, texts
from flexledger.api.statement_serializers import LineSerializer, VersionQuery
from flexledger.core.money import format_pence
from flexledger.core.power import format_mwh
from flexledger.core.series import Run, Series
from flexledger.core.text import parse_ref
from flexledger.output import pdf
from flexledger.reports import queries, wording
from flexledger.reports.models import EventReport
from flexledger.rules.formats.series import write_series
from flexledger.web import downloads


class ReportSerializer(serializers.Serializer):
    event = serializers.IntegerField(source="instruction.id")
    instruction_id = serializers.CharField(source="instruction.ref")
    award = serializers.CharField(source="award.ref")
    version = serializers.IntegerField()
    is_latest = serializers.BooleanField()
    made_at = InstantField()
    month = serializers.CharField(help_text="Of the statement that pays for it.")
    start = InstantField(source="starts_at")
    end = InstantField(source="ends_at")
    state = serializers.CharField(help_text="`assessed`, `held` or `not-assessed`.")
    hold_reason = serializers.CharField(allow_blank=True)
    delivery = serializers.CharField(allow_null=True, help_text="1 is full delivery.")
    earned = PoundsField(source="earned_pence", allow_null=True, help_text="Before VAT. Null if it is held.")
    in_full = PoundsField(source="in_full_pence", help_text="What full delivery would have earned.")
    missing_minutes = serializers.IntegerField()
    finding = serializers.CharField(allow_blank=True, help_text="NIE's `zero-factor`, or `awaiting-readings`.")


class PowerRunSerializer(serializers.Serializer):
    start = serializers.DateTimeField()
    minutes = serializers.IntegerField()
    mw = serializers.ListField(child=serializers.CharField(allow_null=True), help_text="Null is a gap.")


class ReportDetailSerializer(ReportSerializer):
    """It describes the answer, which `_detail` builds."""

    scheme = serializers.CharField()
    covers = serializers.CharField(help_text="What the amounts are for: the `event`, or the `month-so-far`.")
    instructed_mwh = serializers.CharField()
    delivered_mwh = serializers.CharField(allow_null=True)
    lost_to_delivery = serializers.CharField(allow_null=True, help_text="Pounds. Negative if over-delivery is paid.")
    lost_to_missing_readings = serializers.CharField(allow_null=True, help_text="Pounds.")
    needs_review = serializers.BooleanField()
    explanation = texts()
    lines = LineSerializer(many=True)
    baseline = PowerRunSerializer(many=True)
    target = PowerRunSerializer(many=True)
    metered = PowerRunSerializer(many=True)
    market_position = serializers.IntegerField()
    readings_position = serializers.IntegerField()


def _detail(report: queries.Report) -> dict[str, Any]:
    facts, trace = report.facts, report.trace
    lost = {
        "lost_to_delivery": wording.lost_to_delivery_pence(report),
        "lost_to_missing_readings": facts.lost_to_gaps_pence,
    }
    power = {"baseline": trace.baseline_w, "target": trace.target_w, "metered": trace.metered_w}
    return {
        **ReportSerializer(report.row).data,
        "scheme": report.terms.scheme,
        "covers": "month-so-far" if wording.is_for_the_month(report) else "event",
        "instructed_mwh": format_mwh(facts.instructed_watt_minutes),
        "delivered_mwh": None if facts.delivered_watt_minutes is None else format_mwh(facts.delivered_watt_minutes),
        **{name: None if pence is None else format_pence(pence) for name, pence in lost.items()},
        "needs_review": facts.needs_review,
        "explanation": wording.explanation(report),
        "lines": msgspec.to_builtins(facts.lines),
        **{name: write_series(Series([Run(trace.start, 1, watts)])) for name, watts in power.items()},
        "market_position": facts.market_position,
        "readings_position": facts.readings_position,
    }


class ReportsQuery(serializers.Serializer):
    award = Parsed(parse_ref, required=False, help_text="An award's ref.")
    month = MonthParameter(required=False, help_text="The month that pays for the events.")


@extend_schema(
    summary="The latest report on each of your events",
    description="How much was delivered and earned, soon after the event ends.",
    parameters=[ReportsQuery],
)
class ReportList(ProviderView, generics.ListAPIView):
    serializer_class = ReportSerializer

    def get_queryset(self) -> QuerySet[EventReport]:
        return queries.reports_of(provider_id=self.provider_id, **query(self.request, ReportsQuery))


def _asked_for(view: ProviderView) -> queries.Report:
    version = query(view.request, VersionQuery)
    return queries.Report(queries.report_on(provider_id=view.provider_id, instruction_id=view.kwargs["id"], **version))


class ReportDetail(ProviderView):
    @extend_schema(
        summary="An event's performance report and earnings statement",
        description="The baseline, target and meter by the minute, and what any shortfall cost.",
        parameters=[VersionQuery],
        responses=ReportDetailSerializer,
    )
    def get(self, request: Request, **route: Any) -> Response:
        return Response(_detail(_asked_for(self)))


class ReportPdf(ProviderView):
    content_negotiation_class = AnyAccept

    @extend_schema(
        summary="An event's report, as a PDF",
        description="The same report, with a chart.",
        parameters=[VersionQuery],
        responses={(200, pdf.MEDIA_TYPE): OpenApiTypes.BINARY},
    )
    def get(self, request: Request, **route: Any) -> HttpResponse:
        return downloads.report_pdf(_asked_for(self))

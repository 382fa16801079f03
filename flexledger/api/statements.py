from typing import Any

import msgspec
from django.db.models import QuerySet
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import generics
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api import statement_serializers
from flexledger.api.base import ProviderView
from flexledger.api.bills import as_pdf
from flexledger.api.fields import AnyAccept, query
from flexledger.api.jobs import MayBeJob
from flexledger.api.statement_serializers import VersionQuery
from flexledger.background import kinds
from flexledger.core.calendar import Month
from flexledger.reports import evidence
from flexledger.rules.formats.case import write_case
from flexledger.settlement.models import AwardResult, Statement
from flexledger.settlement.queries.bills import has_gaps_to_review
from flexledger.settlement.queries.changes import changes_in
from flexledger.settlement.queries.statements import case_of, results_in, statement_of, statements_of, working_of
from flexledger.web import downloads, problems


@extend_schema(
    summary="Your statements",
    description="The latest version of each month, with a `url` that leads to its awards.",
    parameters=[statement_serializers.StatementsQuery],
)
class StatementList(ProviderView, generics.ListAPIView):
    serializer_class = statement_serializers.StatementSerializer

    def get_queryset(self) -> QuerySet[Statement]:
        asked = query(self.request, statement_serializers.StatementsQuery)
        return statements_of(provider_id=self.provider_id, **asked).annotate(awaits_review=has_gaps_to_review())


@extend_schema(parameters=[VersionQuery])
class _InStatement(ProviderView):
    def statement(self) -> Statement:
        asked = query(self.request, VersionQuery)
        return statement_of(provider_id=self.provider_id, month=self.kwargs["month"], **asked)

    def result(self, statement: Statement) -> AwardResult:
        return get_object_or_404(results_in(statement), award__ref=self.kwargs["ref"])


class _OfStatement(MayBeJob, _InStatement):
    def sized_by(self) -> tuple[Any, ...]:
        return (self.statement(),)


class _OfResult(MayBeJob, _InStatement):
    work = kinds.CASE

    def sized_by(self) -> tuple[Any, ...]:
        return (self.result(self.statement()),)


class StatementDetail(_OfStatement):
    work = kinds.STATEMENT

    @extend_schema(
        summary="One statement, by award",
        description="Follow an award's `url` to its lines.",
        responses=statement_serializers.StatementAwardsSerializer,
    )
    def get(self, request: Request, **_: Any) -> Response:
        context = {"request": request, "statement": self.statement()}
        return Response(statement_serializers.StatementAwardsSerializer(context["statement"], context=context).data)


class ResultDetail(_InStatement):
    @extend_schema(
        summary="One award's lines",
        description="Each amount of availability and utilisation. Follow a line's `url` to its working.",
        responses=statement_serializers.AwardLinesSerializer,
    )
    def get(self, request: Request, **_: Any) -> Response:
        statement = self.statement()
        context = {"request": request, "statement": statement}
        return Response(statement_serializers.AwardLinesSerializer(self.result(statement), context=context).data)


class CaseDetail(_OfResult):
    @extend_schema(
        summary="One award's settlement case",
        description="Save it, and `flexledger settle` gives the same lines on your own machine.",
        responses={200: OpenApiTypes.OBJECT, **problems.responses(409)},
    )
    def get(self, request: Request, **_: Any) -> Response:
        result = self.result(self.statement())
        return Response({"ref": result.award.ref, **write_case(case_of(result))})


class LineWorking(_OfResult):
    @extend_schema(
        summary="One line's working",
        description="The figures behind the amount, down to the minute. Lines count from 1.",
        responses={200: statement_serializers.LineWorkingSerializer, **problems.responses(409)},
    )
    def get(self, request: Request, number: int, **_: Any) -> Response:
        working = working_of(self.result(self.statement()), number)
        return Response({**msgspec.to_builtins(working.line), "working": working.rows})


class StatementChanges(_OfStatement):
    work = kinds.STATEMENT

    @extend_schema(
        summary="What changed since the version before, and why",
        description="Each award and line whose amount moved when the statement was reissued.",
        responses=statement_serializers.StatementChangesSerializer,
    )
    def get(self, request: Request, **_: Any) -> Response:
        statement = self.statement()
        return Response(
            statement_serializers.StatementChangesSerializer(
                {"version": statement.version, "changes": changes_in(statement)}
            ).data
        )


class EvidenceZip(_OfStatement):
    work = kinds.EVIDENCE
    content_negotiation_class = AnyAccept

    @extend_schema(
        summary="A statement's evidence",
        description="Its settlement cases and the baseline cases behind them, which `flexledger settle` and "
        "`flexledger baseline` reproduce on your own machine.",
        responses={(200, evidence.MEDIA_TYPE): OpenApiTypes.BINARY},
    )
    def get(self, request: Request, month: Month) -> HttpResponse:
        return downloads.evidence_zip(self.statement())


class StatementPdf(_OfStatement):
    work = kinds.STATEMENT_PDF
    content_negotiation_class = AnyAccept

    @as_pdf
    @extend_schema(summary="A statement as PDF", description="The same figures, for printing or filing.")
    def get(self, request: Request, month: Month) -> HttpResponse:
        return downloads.statement_pdf(self.statement())

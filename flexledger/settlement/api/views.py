from typing import Any

import msgspec
from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import generics
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.interfaces import problems
from flexledger.interfaces.api import query
from flexledger.registry.api import ProviderView
from flexledger.rules.formats.case import write_case
from flexledger.settlement import queries
from flexledger.settlement.api import serializers
from flexledger.settlement.models import AwardResult, Statement
from flexledger.settlement.queries.changes import changes_in


@extend_schema(
    summary="Your statements",
    description="The latest version of each month, with a `url` that leads to its awards.",
    parameters=[serializers.StatementsQuery],
)
class StatementList(ProviderView, generics.ListAPIView):
    serializer_class = serializers.StatementSerializer

    def get_queryset(self) -> QuerySet[Statement]:
        return queries.statements_of(provider_id=self.provider_id, **query(self.request, serializers.StatementsQuery))


@extend_schema(parameters=[serializers.VersionQuery])
class _InStatement(ProviderView):
    def statement(self) -> Statement:
        asked = query(self.request, serializers.VersionQuery)
        return queries.statement_of(provider_id=self.provider_id, month=self.kwargs["month"], **asked)

    def result(self, statement: Statement) -> AwardResult:
        return get_object_or_404(queries.results_in(statement), award__ref=self.kwargs["ref"])


class StatementDetail(_InStatement):
    @extend_schema(
        summary="One statement, by award",
        description="Follow an award's `url` to its lines.",
        responses=serializers.StatementAwardsSerializer,
    )
    def get(self, request: Request, **_: Any) -> Response:
        context = {"request": request, "statement": self.statement()}
        return Response(serializers.StatementAwardsSerializer(context["statement"], context=context).data)


class ResultDetail(_InStatement):
    @extend_schema(
        summary="One award's lines",
        description="Each amount of availability and utilisation. Follow a line's `url` to its working.",
        responses=serializers.AwardLinesSerializer,
    )
    def get(self, request: Request, **_: Any) -> Response:
        statement = self.statement()
        context = {"request": request, "statement": statement}
        return Response(serializers.AwardLinesSerializer(self.result(statement), context=context).data)


class CaseDetail(_InStatement):
    @extend_schema(
        summary="One award's settlement case",
        description="Save it, and `flexledger settle` gives the same lines on your own machine.",
        responses={200: OpenApiTypes.OBJECT, **problems.responses(409)},
    )
    def get(self, request: Request, **_: Any) -> Response:
        result = self.result(self.statement())
        return Response({"ref": result.award.ref, **write_case(queries.case_of(result))})


class LineWorking(_InStatement):
    @extend_schema(
        summary="One line's working",
        description="The figures behind the amount, down to the minute. Lines count from 1.",
        responses={200: serializers.LineWorkingSerializer, **problems.responses(409)},
    )
    def get(self, request: Request, number: int, **_: Any) -> Response:
        working = queries.working_of(self.result(self.statement()), number)
        return Response({**msgspec.to_builtins(working.line), "working": working.rows})


class StatementChanges(_InStatement):
    @extend_schema(
        summary="What changed since the version before, and why",
        description="Each award and line whose amount moved when the statement was reissued.",
        responses=serializers.StatementChangesSerializer,
    )
    def get(self, request: Request, **_: Any) -> Response:
        statement = self.statement()
        return Response(
            serializers.StatementChangesSerializer(
                {"version": statement.version, "changes": changes_in(statement)}
            ).data
        )

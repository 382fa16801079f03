"""The returns, as files."""

from typing import Any

from django.http.response import HttpResponseBase
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request

from flexledger.api.fields import AnyAccept, DateParameter, query
from flexledger.api.jobs import MayBeJob
from flexledger.api.operator.base import OperatorView
from flexledger.background import kinds
from flexledger.returns.base import FILE_TYPES, Dates, Return
from flexledger.web import downloads


class ReturnQuery(serializers.Serializer):
    first = DateParameter(help_text="The period's first London day.")
    last = DateParameter(help_text="Its last, which is included.")
    file_type = serializers.ChoiceField(FILE_TYPES, default="csv", help_text="`xlsx` is a workbook.")


def _asked(request: Request) -> tuple[Dates, str]:
    values = query(request, ReturnQuery)
    return Dates(first=values["first"], last=values["last"]), values["file_type"]


def view_of(table: Return) -> Any:
    class ReturnFile(MayBeJob, OperatorView):
        content_negotiation_class = AnyAccept
        view_permission = table.permission
        work = kinds.RETURN

        def sized_by(self) -> tuple[Any, ...]:
            return table, _asked(self.request)[0]

        @extend_schema(
            summary=f"{table.title}, as CSV or a workbook",
            description=table.about,
            parameters=[ReturnQuery],
            responses={(200, "*/*"): OpenApiTypes.BINARY},
        )
        def get(self, request: Request) -> HttpResponseBase:
            return downloads.return_file(request, table, *_asked(request), now=timezone.now())

    return ReturnFile.as_view()

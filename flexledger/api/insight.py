"""Insight's tables as JSON, and a provider's own reliability."""

from decimal import Decimal
from functools import cache
from typing import Any

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.utils.urls import replace_query_param

from flexledger.api.base import ProviderView
from flexledger.api.fields import Choice, DateParameter, InstantField, Parsed, query
from flexledger.insight.periods import RegulatoryYear
from flexledger.insight.queries import figures
from flexledger.insight.queries.figures import Question
from flexledger.insight.tables import RELIABILITY, TABLES, Column, Value


class InsightPeriodQuery(serializers.Serializer):
    year = Parsed(RegulatoryYear, required=False, help_text="A regulatory year, April to March, such as `2026-27`.")
    first_day = DateParameter(required=False, help_text="Default: the regulatory year's first.")
    last_day = DateParameter(required=False, help_text="Included. Default: the regulatory year's last.")
    page = serializers.IntegerField(
        default=1, min_value=1, max_value=999_999, help_text=f"Of {figures.PAGE_SIZE} rows."
    )


def _field(column: Column) -> serializers.Field:
    is_whole = column.scale and not column.scale.places
    about = f"{column.heading}. {column.meaning}"
    return (serializers.IntegerField if is_whole else serializers.CharField)(allow_null=True, help_text=about)


@cache
def serializer_of(name: str) -> type[serializers.Serializer]:
    title = f"{name.title()}Insight"
    total = type(
        f"{title}FiguresSerializer", (serializers.Serializer,), {c.name: _field(c) for c in TABLES[name].columns}
    )
    days = {"first_day": serializers.DateField(), "last_day": serializers.DateField()}
    ref = serializers.CharField(allow_blank=True, help_text="Blank for whatever has no zone, say.")
    row = type(f"{title}RowSerializer", (total,), {"ref": ref, "name": serializers.CharField(), **days})
    fields = {
        "by": serializers.CharField(),
        "first_day": serializers.DateField(),
        "last_day": serializers.DateField(),
        "as_at": InstantField(allow_null=True, help_text="What was recorded before this is counted. Null at first."),
        "total": total(help_text="Of every page."),
        "next": serializers.URLField(allow_null=True),
        "rows": row(many=True),
    }
    return type(f"{title}Serializer", (serializers.Serializer,), fields)


def _plain(values: dict[str, Value]) -> dict[str, object]:
    return {name: format(value, "f") if isinstance(value, Decimal) else value for name, value in values.items()}


def shown(request: Request, question: Question, page: int) -> Response:
    answer, table = figures.answer(question, page=page), question.table
    rows = [
        {"ref": named.ref, "name": named.name, "first_day": days.first, "last_day": days.last, **_plain(values)}
        for _, named, days, values in answer.lines
    ]
    found = {
        "by": question.by,
        "first_day": question.days.first,
        "last_day": question.days.last,
        "as_at": answer.as_at,
        "total": _plain(answer.total),
        "next": replace_query_param(request.build_absolute_uri(), "page", page + 1) if answer.has_more else None,
        "rows": rows,
    }
    return Response(serializer_of(table.name)(found).data)


class OwnReliabilityQuery(InsightPeriodQuery):
    by = Choice(
        ("unit", "month", "year", "zone", "product", "record"),
        "breakdown",
        default="unit",
        help_text="What each row is for.",
    )


class OwnReliability(ProviderView):
    @extend_schema(
        summary="Your reliability",
        description=f"{RELIABILITY.about} The operator sees the same figures beside each proposal. With no period, "
        "they are for this month and the eleven before it.",
        parameters=[OwnReliabilityQuery],
        responses=serializer_of(RELIABILITY.name),
    )
    def get(self, request: Request) -> Response:
        asked: dict[str, Any] = query(request, OwnReliabilityQuery)
        page = asked.pop("page")
        return shown(request, figures.reliability_of(provider_id=self.provider_id, **asked, now=timezone.now()), page)

"""Fields and paging for the API. Every amount is a decimal string, and every instant is UTC."""

from collections.abc import Callable
from datetime import UTC
from typing import Any, ClassVar

from django.urls.converters import StringConverter
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema_field
from rest_framework import pagination, serializers
from rest_framework.request import Request

from flexledger.core.calendar import Month, parse_instant
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.money import format_pence, format_price
from flexledger.core.power import format_mw
from flexledger.core.text import parse_ref

MAX_ID = 2**63 - 1


@extend_schema_field({"type": "string", "format": "decimal"})
class _DecimalText(serializers.ReadOnlyField):
    write: ClassVar[Callable[[int], str]]

    def to_representation(self, value: int) -> str:
        return type(self).write(value)


class PoundsField(_DecimalText):
    write = format_pence


class PriceField(_DecimalText):
    write = format_price


class MegawattsField(_DecimalText):
    write = format_mw


class InstantField(serializers.DateTimeField):
    def default_timezone(self) -> Any:
        return UTC


class _Parsed(serializers.Field):
    """A query parameter, read by one of the core's parsers."""

    parse: ClassVar[Callable[..., Any]]

    def to_internal_value(self, data: object) -> Any:
        try:
            return type(self).parse(data)
        except ValueError as error:
            raise serializers.ValidationError(str(error)) from None


@extend_schema_field({"type": "string", "pattern": r"^\d{4}-\d\d$"})
class MonthParameter(_Parsed):
    parse = staticmethod(Month.parse)


@extend_schema_field(OpenApiTypes.DATETIME)
class InstantParameter(_Parsed):
    parse = parse_instant


def query(request: Request, serializer: type[serializers.Serializer]) -> dict[str, Any]:
    """The request's query parameters, checked."""
    checked = serializer(data=request.query_params.dict())
    checked.is_valid(raise_exception=True)
    return dict(checked.validated_data)


class RefConverter(StringConverter):
    def to_python(self, value: str) -> str:
        return parse_ref(value)


class MonthConverter(StringConverter):
    regex = r"[0-9]{4}-[0-9]{2}"

    def to_python(self, value: str) -> Any:
        return Month.parse(value)


class Pages(pagination.CursorPagination):
    ordering = "id"
    page_size = 100
    page_size_query_param = "limit"
    max_page_size = 1_000

    def decode_cursor(self, request: Request) -> pagination.Cursor | None:
        cursor = super().decode_cursor(request)
        position = str(cursor.position or 0) if cursor else "0"
        if not (position.isascii() and position.isdigit() and len(position) < 19):
            raise InvalidInput([Problem("cursor", "is not one that this API gave")])
        return cursor

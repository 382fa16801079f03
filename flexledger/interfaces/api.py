"""Fields and paging for the API. Every amount is a decimal string, and every instant is UTC."""

from collections.abc import Callable
from datetime import UTC
from functools import partial
from typing import Any, ClassVar

from django.urls import register_converter
from django.urls.converters import IntConverter, StringConverter
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema_field
from rest_framework import exceptions, pagination, serializers
from rest_framework.request import Request

from flexledger.core.calendar import Month, format_instant, parse_instant
from flexledger.core.documents import Fields, parse_body, parse_flag
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.money import format_pence, format_price
from flexledger.core.power import format_kv, format_kw, format_mw
from flexledger.core.text import MAX_NAME_LENGTH, not_one_of, parse_ref, parse_text
from flexledger.rules.cycles import Week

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


class KilowattsField(_DecimalText):
    write = format_kw


class KilovoltsField(_DecimalText):
    write = format_kv


class InstantField(serializers.DateTimeField):
    def default_timezone(self) -> Any:
        return UTC


@extend_schema_field(OpenApiTypes.DATETIME)
class MinuteField(serializers.ReadOnlyField):
    """An instant that is held as `core.calendar` counts minutes."""

    def to_representation(self, value: int) -> str:
        return format_instant(value)


@extend_schema_field(OpenApiTypes.STR)
class Parsed(serializers.Field):
    """A value that one of the core's parsers reads."""

    def __init__(self, parse: Callable[[object], Any], **options: Any) -> None:
        super().__init__(**options)
        self.parse = parse

    def to_internal_value(self, data: object) -> Any:
        try:
            return self.parse(data)
        except ValueError as error:
            raise serializers.ValidationError(str(error)) from None

    def to_representation(self, value: object) -> object:
        return value


def text(longest: int = MAX_NAME_LENGTH, *, lines: bool = False, **options: Any) -> Parsed:
    return Parsed(partial(parse_text, longest=longest, lines=lines), **options)


@extend_schema_field(OpenApiTypes.BOOL)
class Flag(Parsed):
    def __init__(self, **options: Any) -> None:
        super().__init__(parse_flag, **options)


@extend_schema_field({"type": "string", "pattern": r"^\d{4}-\d\d$"})
class MonthParameter(Parsed):
    def __init__(self, **options: Any) -> None:
        super().__init__(Month.parse, **options)


@extend_schema_field(OpenApiTypes.DATETIME)
class InstantParameter(Parsed):
    def __init__(self, **options: Any) -> None:
        super().__init__(parse_instant, **options)


class Body(serializers.Serializer):
    """A request's object. A misspelt field is refused, since passing over it would silently use a default."""

    def to_internal_value(self, data: Any) -> Any:
        if isinstance(data, dict):
            wrong = {name: [not_one_of(name, self.fields, "field")] for name in data if name not in self.fields}
            wrong |= {name: ["is given twice"] for name in getattr(data, "repeated", ())}
            if wrong:
                raise serializers.ValidationError(wrong)
        return super().to_internal_value(data)


def media_type(request: Request) -> str:
    return request.content_type.partition(";")[0].strip().lower()


def json_bytes(request: Request) -> bytes:
    if media_type(request) != "application/json":
        advice = "send JSON, with the header Content-Type: application/json"
        raise exceptions.UnsupportedMediaType(media_type(request), advice)
    return bytes(request.body)


def body(request: Request, serializer: type[Body], *, optional: bool = False) -> dict[str, Any]:
    """The request's JSON object, checked. No number in it passes through a float."""
    document = parse_body(b"{}" if optional and not request.body else json_bytes(request))
    checked = serializer(data=Fields.root(document).values)
    checked.is_valid(raise_exception=True)
    return dict(checked.validated_data)


def query(request: Request, serializer: type[serializers.Serializer]) -> dict[str, Any]:
    """The request's query parameters, checked."""
    checked = serializer(data=request.query_params.dict())
    checked.is_valid(raise_exception=True)
    return dict(checked.validated_data)


class RefConverter(StringConverter):
    def to_python(self, value: str) -> str:
        return parse_ref(value)


class IdConverter(IntConverter):
    regex = "[0-9]{1,18}"


class MonthConverter(StringConverter):
    regex = r"[0-9]{4}-[0-9]{2}"

    def to_python(self, value: str) -> Any:
        return Month.parse(value)


class WeekConverter(StringConverter):
    regex = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"

    def to_python(self, value: str) -> Any:
        return Week.parse(value)


register_converter(RefConverter, "ref")
register_converter(IdConverter, "id")
register_converter(MonthConverter, "month")
register_converter(WeekConverter, "week")


class Pages(pagination.CursorPagination):
    ordering = "id"
    page_size = 100
    page_size_query_param = "limit"
    max_page_size = 1_000

    def decode_cursor(self, request: Request) -> pagination.Cursor | None:
        cursor = super().decode_cursor(request)
        position = "0" if cursor is None or cursor.position is None else str(cursor.position)
        if not (position.isascii() and position.isdigit() and len(position) < 19):
            raise InvalidInput([Problem("cursor", "is not one that this API gave")])
        return cursor

"""Fields and paging for the API. Every amount is a decimal string, and every instant is UTC."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC
from functools import partial
from typing import Any

from django.utils import timezone
from drf_spectacular.extensions import OpenApiSerializerFieldExtension
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema_field
from rest_framework import exceptions, filters, negotiation, pagination, serializers
from rest_framework.request import Request

from flexledger.baselines.models import stored_series
from flexledger.core.calendar import Month, format_instant, from_minute, parse_date, parse_instant
from flexledger.core.documents import Fields, parse_body, parse_flag
from flexledger.core.errors import InvalidInput, Problem
from flexledger.core.inputs import parser_of
from flexledger.core.money import format_pence, format_price
from flexledger.core.power import format_kv, format_kw, format_mw
from flexledger.core.series import Series
from flexledger.core.text import MAX_NAME_LENGTH, not_one_of, one_of, parse_ref, parse_text
from flexledger.rules.formats.series import write_series

MAX_ID = 2**63 - 1
NO_STORE = {"Cache-Control": "no-store"}


DECIMAL = {"type": "string", "format": "decimal"}
INSTANT = {"type": "string", "format": "date-time"}
SERIES = {
    "type": "array",
    "description": "Runs of values that each last `minutes`. Export is positive.",
    "items": {
        "type": "object",
        "properties": {
            "start": INSTANT,
            "minutes": {"type": "integer"},
            "mw": {"type": "array", "items": {**DECIMAL, "nullable": True}},
        },
    },
}


@extend_schema_field(DECIMAL)
class DecimalText(serializers.ReadOnlyField):
    def __init__(self, write: Callable[[Any], object], **options: Any) -> None:
        super().__init__(**options)
        self.write = write

    def to_representation(self, value: int) -> object:
        return self.write(value)


PoundsField = partial(DecimalText, format_pence)
PriceField = partial(DecimalText, format_price)
MegawattsField = partial(DecimalText, format_mw)
KilowattsField = partial(DecimalText, format_kw)
KilovoltsField = partial(DecimalText, format_kv)


class Computed(serializers.Field):
    """What a function makes of an attribute, or with `source="*"` of the record. By default that is text."""

    def __init__(self, read: Callable[[Any], Any], shown_as: serializers.Field | None = None, **options: Any) -> None:
        super().__init__(read_only=True, **options)
        self.read, self.shown_as = read, serializers.CharField() if shown_as is None else shown_as
        self.shown_as.bind("", self)  # type: ignore[arg-type]

    def to_representation(self, value: Any) -> Any:
        return None if (found := self.read(value)) is None else self.shown_as.to_representation(found)


class _ComputedSchema(OpenApiSerializerFieldExtension):  # type: ignore[no-untyped-call]
    target_class = Computed

    def map_serializer_field(self, auto_schema: Any, direction: Any) -> Any:
        return auto_schema._map_serializer_field(self.target.shown_as, direction)


def texts(**options: Any) -> serializers.ListField:
    return serializers.ListField(child=serializers.CharField(), **options)


def sorted_refs(related: Any) -> list[str]:
    return sorted(each.ref for each in related.all())


def state_now(method: str, *, help_text: str) -> Computed:
    """For a state that changes with time, which this method of the record gives for an instant."""
    return Computed(lambda state_at: state_at(timezone.now()), source=method, help_text=help_text)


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
    """A value of one of the kinds that operations take, or that a parser reads."""

    def __init__(self, kind: Any, **options: Any) -> None:
        super().__init__(**options)
        self.parse = parser_of(kind)

    def to_internal_value(self, data: object) -> Any:
        try:
            return self.parse(data)
        except ValueError as error:
            raise serializers.ValidationError(str(error)) from None

    def to_representation(self, value: object) -> object:
        return value


def _parsed_as(schema: Any, parse: Callable[[object], object]) -> Callable[..., Parsed]:
    return partial(extend_schema_field(schema)(type("Parsed", (Parsed,), {})), parse)


_MONTH = {"type": "string", "pattern": r"^\d{4}-\d\d$"}
Flag = _parsed_as(OpenApiTypes.BOOL, parse_flag)
DateParameter = _parsed_as(OpenApiTypes.DATE, parse_date)
InstantParameter = _parsed_as(OpenApiTypes.DATETIME, parse_instant)
MonthParameter = _parsed_as(_MONTH, Month.parse)
_InstantFilter = _parsed_as(OpenApiTypes.DATETIME, lambda value: from_minute(parse_instant(value)))
_MonthFilter = _parsed_as(_MONTH, lambda value: str(Month.parse(value)))


def text(longest: int = MAX_NAME_LENGTH, *, lines: bool = False, **options: Any) -> Parsed:
    return Parsed(partial(parse_text, longest=longest, lines=lines), **options)


class Choice(serializers.CharField):
    """One of a few names. Any other is refused with the likeliest meaning, or else with every choice."""

    def __init__(self, names: Iterable[str], what: str, **options: Any) -> None:
        super().__init__(**options)
        self.names = list(names)
        self.parse = one_of(self.names, what)

    def to_internal_value(self, data: Any) -> str:
        return str(Parsed(self.parse).to_internal_value(data))


class _ChoiceSchema(OpenApiSerializerFieldExtension):  # type: ignore[no-untyped-call]
    target_class = Choice

    def map_serializer_field(self, auto_schema: Any, direction: Any) -> dict[str, Any]:
        return {"type": "string", "enum": self.target.names}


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


def validated(serializer: type[serializers.Serializer], given: Any) -> dict[str, Any]:
    checked = serializer(data=given)
    checked.is_valid(raise_exception=True)
    return dict(checked.validated_data)


def body(request: Request, serializer: type[Body], *, optional: bool = False) -> dict[str, Any]:
    """The request's JSON object, checked. No number in it passes through a float."""
    document = parse_body(b"{}" if optional and not request.body else json_bytes(request))
    return validated(serializer, Fields.root(document).values)


def query(request: Request, serializer: type[serializers.Serializer]) -> dict[str, Any]:
    """The request's query parameters, checked."""
    return validated(serializer, request.query_params.dict())


class DeclaredFilters(filters.BaseFilterBackend):
    """Applies a list's `filters`."""

    def filter_queryset(self, request: Request, queryset: Any, view: Any) -> Any:
        return queryset.filter(**query(request, view.filters)) if view.filters else queryset


def by_ref(lookup: str, what: str) -> Parsed:
    return Parsed(parse_ref, source=lookup, required=False, help_text=f"Only those of the {what} with this ref.")


def by_choice(names: Iterable[str], what: str) -> Choice:
    return Choice(names, what, required=False, help_text=f"Only those of this {what}.")


def by_month(lookup: str | None = None) -> Parsed:
    return _MonthFilter(source=lookup, required=False, help_text="Only those for this month, such as `2026-01`.")


def starting_from(lookup: str = "starts_at") -> Parsed:
    return _InstantFilter(source=f"{lookup}__gte", required=False, help_text="Only those that start at or after this.")


def starting_before(lookup: str = "starts_at") -> Parsed:
    return _InstantFilter(source=f"{lookup}__lt", required=False, help_text="Only those that start before this.")


class StartFilters(serializers.Serializer):
    starts_from = starting_from()
    starts_before = starting_before()


def filtered_by(base: type = serializers.Serializer, /, **fields: serializers.Field) -> type:
    """A list's `filters`: these, after any of the base's."""
    return type("Filters", (base,), fields)


class AnyAccept(negotiation.DefaultContentNegotiation):
    """For a route that names its file's type. Errors are JSON whatever was asked for."""

    def select_renderer(self, request: Request, renderers: Any, format_suffix: str | None = None) -> Any:
        return renderers[0], renderers[0].media_type


class Pages(pagination.CursorPagination):
    ordering = "id"
    page_size = 100
    page_size_query_param = "limit"
    max_page_size = 1_000
    cursor_query_description = "Where the page starts. Follow `next` rather than making one."
    page_size_query_description = f"How many a page holds: {page_size} by default, and at most {max_page_size:,}."

    def get_page_size(self, request: Request) -> int | None:
        asked = request.query_params.get("limit") or "1"
        if not (asked.isascii() and asked.isdigit() and len(asked) < 19 and int(asked)):
            raise InvalidInput([Problem("limit", f"must be a whole number from 1 to {self.max_page_size:,}")])
        return super().get_page_size(request)

    def is_position(self, position: str) -> bool:
        return position.isascii() and position.isdigit() and len(position) < 19

    def decode_cursor(self, request: Request) -> pagination.Cursor | None:
        with suppress(exceptions.NotFound):
            cursor = super().decode_cursor(request)
            if cursor is None or cursor.position is None or self.is_position(str(cursor.position)):
                return cursor
        raise InvalidInput([Problem("cursor", "is not one that this API gave")])

    def get_paginated_response_schema(self, schema: Any) -> Any:
        link = {"type": "string", "format": "uri", "nullable": True}
        return {
            "type": "object",
            "required": ["next", "previous", "results"],
            "properties": {
                "next": {**link, "description": "Null on the last page."},
                "previous": link,
                "results": schema,
            },
        }


@extend_schema_field(SERIES)
class SeriesField(serializers.ReadOnlyField):
    def to_representation(self, value: Any) -> list[dict[str, Any]]:
        return write_series(value if isinstance(value, Series) else stored_series(value))

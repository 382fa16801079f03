"""Routes that are posted a list, as JSON, CSV or xlsx."""

import io
from collections.abc import Iterable
from functools import cached_property
from typing import Any, BinaryIO, cast

from drf_spectacular.types import OpenApiTypes
from rest_framework import exceptions, serializers

from flexledger.api.fields import media_type, query
from flexledger.api.jobs import MayBeJob
from flexledger.api.retries import Retries
from flexledger.background import kinds
from flexledger.core.errors import InvalidInput
from flexledger.core.files import MIB, check_size
from flexledger.core.tables import sheets, sizes


class ListQuery(serializers.Serializer):
    dry_run = serializers.BooleanField(default=False, help_text="Check every row and store nothing.")
    decimal = serializers.ChoiceField(["point", "comma"], required=False, help_text="If a file does not show it.")


class SheetColumnSerializer(serializers.Serializer):
    heading = serializers.CharField()
    use = serializers.CharField(help_text="Such as `read as postcode`, or `not read`.")


def as_json_or_sheet(item: type[serializers.Serializer]) -> dict[str, Any]:
    """For the OpenAPI description of the request."""
    return {
        "application/json": item(many=True),
        sheets.CSV_TYPE: OpenApiTypes.BINARY,
        sheets.XLSX_TYPE: OpenApiTypes.BINARY,
    }


class TakesList(MayBeJob):
    work, work_method = kinds.SHEET, "POST"
    retries = Retries.REPEATABLE

    @property
    def is_json(self) -> bool:
        return media_type(self.request) == "application/json"

    @cached_property
    def length(self) -> int:
        check_size(length := int(self.request.META.get("CONTENT_LENGTH") or 0), max_bytes=sheets.MAX_BYTES)
        if self.request.stream is None:
            raise InvalidInput("the body is empty")
        return length

    @cached_property
    def content(self) -> bytes:
        """Read as a stream, which Django's smaller limit for other bodies does not apply to."""
        if self.request.method != self.work_method:
            return b""
        length, stream = self.length, cast(BinaryIO, self.request.stream)
        return stream.read(length)

    def is_large(self) -> bool:
        if not self.is_json and media_type(self.request) not in (sheets.CSV_TYPE, sheets.XLSX_TYPE):
            advice = f"set Content-Type to application/json, {sheets.CSV_TYPE} or {sheets.XLSX_TYPE}"
            raise exceptions.UnsupportedMediaType(media_type(self.request), advice)
        return self.length > self.work.most * sizes.BYTES_PER_ROW or self.work.is_large(io.BytesIO(self.content))

    def stores(self) -> bool:
        return not query(self.request, ListQuery)["dry_run"]

    def body(self) -> Iterable[bytes]:
        stream = cast(BinaryIO, self.request.stream)
        return [self.content] if "content" in vars(self) else iter(lambda: stream.read(MIB), b"")

from typing import Any

from django.shortcuts import get_object_or_404
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from flexledger.baselines.models import stored_series
from flexledger.core.calendar import parse_date
from flexledger.core.series import Series
from flexledger.interfaces.api import Parsed
from flexledger.registry import queries as registry
from flexledger.registry.api import ProviderView
from flexledger.registry.models import Unit
from flexledger.rules.formats.series import write_series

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


@extend_schema_field(SERIES)
class SeriesField(serializers.ReadOnlyField):
    def to_representation(self, value: Any) -> list[dict[str, Any]]:
        return write_series(value if isinstance(value, Series) else stored_series(value))


@extend_schema_field(OpenApiTypes.DATE)
class DateParameter(Parsed):
    def __init__(self, **options: Any) -> None:
        super().__init__(parse_date, **options)


class UnitPart(ProviderView):
    """Something that belongs to one of the provider's units."""

    def unit_named(self, ref: str) -> Unit:
        return get_object_or_404(registry.units_of(provider_id=self.provider_id), ref=ref)

from collections.abc import Callable
from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from flexledger.api.fields import DECIMAL
from flexledger.core.text import parse_ref
from flexledger.curtailment.values import effective_price
from flexledger.rules.curtailment import format_sensitivity
from flexledger.rules.curtailment.limits import MAX_PARTICIPANTS


@extend_schema_field(DECIMAL)
class EffectivePriceField(serializers.ReadOnlyField):
    def to_representation(self, value: str) -> str:
        return effective_price(value)


@extend_schema_field(DECIMAL)
class SensitivityField(serializers.ReadOnlyField):
    def to_representation(self, value: int) -> str:
        return format_sensitivity(value)


@extend_schema_field({"type": "object", "additionalProperties": DECIMAL})
class ByConnection(serializers.Field):
    """An object from each connection's ref to a figure."""

    def __init__(self, parse: Callable[[object], int], **options: Any) -> None:
        super().__init__(**options)
        self.parse = parse

    def to_internal_value(self, data: Any) -> dict[str, int]:
        if not isinstance(data, dict) or len(data) > MAX_PARTICIPANTS:
            raise serializers.ValidationError(f"must be an object of up to {MAX_PARTICIPANTS:,} connections' refs")
        found, wrong = {}, {ref: ["is given twice"] for ref in getattr(data, "repeated", ())}
        for ref, value in data.items():
            try:
                found[parse_ref(ref)] = self.parse(value)
            except ValueError as error:
                wrong[ref] = [str(error)]
        if wrong:
            raise serializers.ValidationError(wrong)
        return found

    def to_representation(self, value: Any) -> Any:
        return value

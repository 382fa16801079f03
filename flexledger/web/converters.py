"""The parts of an address, such as `<month:month>`. Import this before making a route that uses one."""

from typing import Any

from django.urls import register_converter
from django.urls.converters import IntConverter, StringConverter

from flexledger.core.calendar import Month, parse_date
from flexledger.core.text import parse_ref
from flexledger.rules.cycles import Week


class RefConverter(StringConverter):
    def to_python(self, value: str) -> str:
        return parse_ref(value)


class IdConverter(IntConverter):
    regex = "[0-9]{1,18}"


class MonthConverter(StringConverter):
    regex = r"[0-9]{4}-[0-9]{2}"

    def to_python(self, value: str) -> Any:
        return Month.parse(value)


class DayConverter(StringConverter):
    regex = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"

    def to_python(self, value: str) -> Any:
        return parse_date(value)


class WeekConverter(DayConverter):
    def to_python(self, value: str) -> Any:
        return Week(parse_date(value))


register_converter(RefConverter, "ref")
register_converter(IdConverter, "id")
register_converter(MonthConverter, "month")
register_converter(DayConverter, "day")
register_converter(WeekConverter, "week")

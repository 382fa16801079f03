"""What dispatch's pages and forms share."""

from typing import Any

from flexledger.core.calendar import parse_london_instant, to_minute
from flexledger.core.errors import quote
from flexledger.core.text import parse_ref, parse_text
from flexledger.dispatch.queries import groups
from flexledger.interfaces.admin import OperationForm, ParsedField, column, link
from flexledger.registry.models import Unit
from flexledger.trades.models import Award

CALL, CHANGE = "dispatch.add_instruction", "dispatch.change_instruction"


def time_field(help_text: str = "", **options: Any) -> ParsedField:
    hint = f"London time, such as 2026-01-31 17:00. {help_text}".strip()
    return ParsedField(lambda value: to_minute(parse_london_instant(value)), help_text=hint, **options)


def reason_field(help_text: str = "The provider sees it.", **options: Any) -> ParsedField:
    return ParsedField(lambda value: parse_text(value, longest=500), help_text=help_text, **options)


def parse_award(value: object) -> Award:
    if award := groups.awards().filter(ref=parse_ref(value)).first():
        return award
    raise ValueError(f"unknown award {quote(value)}")


class AwardPeriodForm(OperationForm):
    award = ParsedField(parse_award, help_text="Its ref.")
    start = time_field()
    end = time_field()


class OfAnAward:
    """Columns for a record that has a dispatch group."""

    award_ref = column("group.award.ref", "Award", str)
    under_award = column("group.award", "Award", link)


def parse_unit(value: object) -> Unit:
    if unit := Unit.objects.filter(ref=parse_ref(value)).first():
        return unit
    raise ValueError(f"unknown unit {quote(value)}")

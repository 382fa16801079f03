"""What dispatch's pages and forms share."""

from typing import Any

from flexledger.console.base.forms import OperationForm
from flexledger.console.base.parts import column, link
from flexledger.core.errors import quote
from flexledger.core.text import parse_ref
from flexledger.core.values import Remark
from flexledger.dispatch.queries import groups
from flexledger.registry.models import Unit
from flexledger.trades.models import Award
from flexledger.web.fields import ParsedField, TimeField

CALL, CHANGE = "dispatch.add_instruction", "dispatch.change_instruction"


def parse_award(value: object) -> Award:
    if award := groups.awards().filter(ref=parse_ref(value)).first():
        return award
    raise ValueError(f"unknown award {quote(value)}")


class RemarkField(ParsedField):
    def __init__(self, help_text: str = "The provider sees it.") -> None:
        super().__init__(Remark, help_text=help_text, required=False)

    def clean(self, value: Any) -> Any:
        return super().clean(value) or ""


class AwardPeriodForm(OperationForm):
    award = ParsedField(parse_award, help_text="Its ref, as in the list of awards.")
    start = TimeField()
    end = TimeField(is_end=True)


class OfAnAward:
    """Columns for a record that has a dispatch group."""

    award_ref = column("group.award.ref", "Award", str)
    under_award = column("group.award", "Award", link)


def parse_unit(value: object) -> Unit:
    if unit := Unit.objects.filter(ref=parse_ref(value)).first():
        return unit
    raise ValueError(f"unknown unit {quote(value)}")

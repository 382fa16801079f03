"""What dispatch's pages and forms share."""

from typing import Any

from flexledger.console.base.forms import OperationForm
from flexledger.console.base.parts import column, link
from flexledger.console.base.pickers import AWARD, PickerField
from flexledger.core.values import Remark
from flexledger.web.fields import ParsedField, TimeField

CALL, CHANGE = "dispatch.add_instruction", "dispatch.change_instruction"


class RemarkField(ParsedField):
    def __init__(self, help_text: str = "The provider sees it.") -> None:
        super().__init__(Remark, help_text=help_text, required=False)

    def clean(self, value: Any) -> Any:
        return super().clean(value) or ""


class AwardPeriodForm(OperationForm):
    award = PickerField(AWARD)
    start = TimeField()
    end = TimeField(is_end=True)


class OfAnAward:
    """Columns for a record that has a dispatch group."""

    award_ref = column("group.award.ref", "Award", str)
    under_award = column("group.award", "Award", link)

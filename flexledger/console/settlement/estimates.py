"""The forms for staff's estimates of missing readings."""

from functools import cached_property
from typing import Any
from urllib.parse import urlencode

from django import forms
from django.utils import timezone

from flexledger.console.base.columns import children
from flexledger.console.base.forms import ToldReasonForm
from flexledger.console.base.parts import Section, link, link_to
from flexledger.console.base.remedies import typed_period
from flexledger.core.text import count
from flexledger.registry.models import Unit
from flexledger.settlement.models import AwardResult, Estimate
from flexledger.settlement.operations import estimates
from flexledger.settlement.queries.holds import Lack, missing_readings
from flexledger.settlement.queries.statements import estimates_for
from flexledger.web.fields import ParsedField, TimeField
from flexledger.web.times import minute_text

_ASSETS_NAMED = 3


def _values(lack: Lack) -> dict[str, object]:
    return {"unit": lack.unit.id, **typed_period(lack.span)}


def _lack_row(lack: Lack) -> list[object]:
    silent = lack.silent_assets
    named = ", ".join(silent) if len(silent) <= _ASSETS_NAMED else count(len(silent), "asset")
    what = f"Readings from {named}" if silent else "Every reading"
    return [link(lack.unit), *map(minute_text, lack.span), what, link_to(f"?{urlencode(_values(lack))}", "Fill it in")]


class EstimateForm(ToldReasonForm):
    unit = forms.ModelChoiceField(Unit.objects.none())
    start = TimeField()
    end = TimeField(is_end=True)
    watts = ParsedField(estimates.SignedKilowatts, label="Mean kW", help_text="Export is positive.")
    field_order = ["unit", "start", "end", "watts"]

    def adapt(self, record: AwardResult) -> None:
        field: Any = self.fields["unit"]
        field.queryset = Unit.objects.filter(dispatch_groups__award=record.award_id).order_by("ref")
        self._result = record
        if not self.is_bound and self._lacking:
            self.initial = _values(self._lacking[0])

    @cached_property
    def _lacking(self) -> list[Lack]:
        return missing_readings(self._result, now=timezone.now())

    def facts(self) -> list[Section]:
        note = "" if self._lacking else "Nothing now. Readings or estimates have come since this result was made."
        header = ["Unit", "From", "To", "Missing", "In the form"]
        return [children("What is missing", header, self._lacking, _lack_row, left=5, note=note)]


class WithdrawEstimateForm(ToldReasonForm):
    estimate = forms.ModelChoiceField(Estimate.objects.none(), empty_label=None)
    field_order = ["estimate"]

    def adapt(self, record: AwardResult) -> None:
        field: Any = self.fields["estimate"]
        field.queryset = estimates_for(record).filter(withdrawn_by=None, is_stored_as_readings=False)

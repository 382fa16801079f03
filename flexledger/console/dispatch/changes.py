"""The forms that stop and extend events. Each shows what it is about to change."""

from collections.abc import Iterator

from django import forms
from django.utils import timezone
from django.utils.text import capfirst

from flexledger.console.base.forms import OperationForm
from flexledger.console.base.parts import Section
from flexledger.console.dispatch.parts import RemarkField
from flexledger.core.calendar import london_text
from flexledger.core.power import format_mw
from flexledger.core.text import count
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.run_limits import RunLimits, run_limits
from flexledger.web.fields import TimeField
from flexledger.web.times import minute_text


class ChangeForm(OperationForm):
    reason = RemarkField()


class EventForm(ChangeForm):
    def adapt(self, record: Instruction) -> None:
        self.event = record

    def limits(self) -> Iterator[tuple[str, str]]:
        return iter(())

    def facts(self) -> list[Section]:
        row = self.event
        rows = [
            ("Instructed", f"{format_mw(row.size_w)} MW"),
            ("Start", london_text(row.starts_at)),
            ("Present end", london_text(row.ends_at) + (", unless it is stopped" if row.is_open_ended else "")),
        ]
        return [Section("As it stands", rows=[*rows, *self.limits()], left=2)]


def _at_once_field() -> forms.BooleanField:
    return forms.BooleanField(required=False, help_text="Stop even within the minimum run that a group agreed to.")


class StopAllForm(ChangeForm):
    at_once = _at_once_field()


class StopForm(EventForm):
    end = TimeField("Leave it blank to stop as soon as its minimum run allows.", required=False, is_end=True)
    at_once = _at_once_field()
    field_order = ["end"]

    def limits(self) -> Iterator[tuple[str, str]]:
        if found := run_limits(self.event, now=timezone.now()):
            yield "Minimum run", count(found.group.min_run_minutes, "minute")
            yield "Soonest end that this allows", minute_text(found.soonest_end)


def _latest(found: RunLimits, row: Instruction) -> str:
    return minute_text(found.latest_end) if found.latest_end > row.end else "It cannot be extended"


class ExtendForm(EventForm):
    end = TimeField(label="New end", is_end=True)
    field_order = ["end"]

    def limits(self) -> Iterator[tuple[str, str]]:
        if found := run_limits(self.event, now=timezone.now()):
            most = found.group.max_run_minutes
            yield "Maximum run", count(most, "minute") if most else "None agreed"
            yield "Latest end", _latest(found, self.event)
            yield "Why no later", capfirst("; ".join(each.text for each in found.why_no_later))

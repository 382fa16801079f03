"""The forms that stop and extend events. Each shows what it is about to change."""

from collections.abc import Iterator

from django import forms
from django.utils import timezone
from django.utils.text import capfirst

from flexledger.console.base.columns import children
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.parts import Section
from flexledger.console.dispatch.parts import RemarkField
from flexledger.core.calendar import london_text, next_minute
from flexledger.core.power import format_mw
from flexledger.core.text import count
from flexledger.dispatch.models import DispatchRequest, Instruction
from flexledger.dispatch.queries import instructions
from flexledger.dispatch.queries.run_limits import RunLimits, run_limits, soonest_ends
from flexledger.web.fields import TimeField
from flexledger.web.times import minute_text

_MOST_SHOWN = 50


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

    def adapt(self, record: DispatchRequest) -> None:
        self.asked = record

    def facts(self) -> list[Section]:
        now = timezone.now()
        live = instructions.live(now).filter(request=self.asked).select_related("group__award", "provider")
        rows = list(live.order_by("id")[: _MOST_SHOWN + 1])
        ends = soonest_ends(rows, now=now)

        def cells(row: Instruction) -> list[object]:
            least, soonest = ends[row.id]
            return [
                *(row.award, row.provider, london_text(row.ends_at), count(least, "minute") if least else "None"),
                "Stood down" if next_minute(now) <= row.start else minute_text(soonest),
                format_mw(row.size_w),
            ]

        header = ["Award", "Provider", "Present end", "Minimum run", "Soonest end", "MW"]
        return [children("As they stand", header, rows, cells, left=5, most=_MOST_SHOWN)]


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

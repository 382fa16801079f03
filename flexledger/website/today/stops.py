"""A unit's emergency stop, and its restoring."""

from collections.abc import Iterator
from typing import Any

from flexledger.core.calendar import london_text
from flexledger.core.values import Remark
from flexledger.dispatch.models import UnitStop
from flexledger.dispatch.operations import stops
from flexledger.dispatch.queries import today
from flexledger.registry.models import Unit
from flexledger.registry.provider_roles import Role
from flexledger.web.fields import ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Notice, Search, Table, Text, tag
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.base.units import AboutAUnit, unit_name, units_matching
from flexledger.website.today import words


class _Stopping(Page):
    roles = (Role.OPERATIONS,)
    tab, allowance, keeps_dispatch_going = "stops", "stops", True


class Stops(_Stopping):
    title = "Emergency stop"

    def blocks(self) -> Iterator[Block | None]:
        text = self.words_asked
        units = Table.paged(
            self.request,
            ["Unit", "State", ""],
            units_matching(self),
            self._rows,
            left=3,
            empty="No unit matches." if text else "You have no units yet.",
        )
        yield Text("Stop a unit when it is not safe or not possible to call it, and you do not know for how long.")
        yield Search("Find a unit", text) if text or units.next_url or units.previous_url else None
        yield units
        yield Table.paged(
            self.request,
            ["Unit", "Stopped", "Restored", "Reason"],
            UnitStop.objects.owned_by(self.provider_id).select_related("unit").order_by("-id"),
            lambda rows: [
                [unit_name(r.unit), london_text(r.starts_at), r.ends_at and london_text(r.ends_at), r.reason]
                for r in rows
            ],
            left=4,
            title="Past and present stops",
            empty="You have made none.",
        )

    def _rows(self, units: list[Unit]) -> list[list[object]]:
        in_force = today.stops_in_force(provider_id=self.provider_id).filter(unit__in=units)
        stopped = set(in_force.values_list("unit_id", flat=True))
        return [
            [unit_name(unit), tag("Stopped", "bad"), self.link("Restore", "restore-unit", unit.ref)]
            if unit.id in stopped
            else [unit_name(unit), tag("Not stopped", "good"), self.link("Stop", "stop-unit", unit.ref)]
            for unit in units
        ]


class _OneUnit(FormPage, AboutAUnit, _Stopping):
    @property
    def back(self) -> str:
        return url_of("stops")

    @property
    def stop(self) -> UnitStop | None:
        return today.stops_in_force(provider_id=self.provider_id).filter(unit=self.unit).first()


class StopForm(QuestionForm):
    reason = ParsedField(Remark, label="What has happened?", required=False, help_text="The control room sees this.")


class StopUnit(_OneUnit):
    title, submit, is_dangerous = "Make an emergency stop", "Stop this unit now", True
    form_class = StopForm

    def blocks(self) -> Iterator[Block | None]:
        if stop := self.stop:
            yield Notice(f"This unit has been stopped since {words.moment(stop.starts_at, self.now)}.", tone="warning")
        yield Text(
            bullets=[
                "This tells the operator. It does not switch anything off at your site.",
                "Every award that has this unit is unavailable until you restore it, and earns no availability.",
                "An event that you have been given already is still assessed to its end.",
            ]
        )

    def act(self, values: dict[str, Any]) -> Done:
        stop = stops.stop_unit(unit=self.unit, reason=values["reason"] or "", **self.stamp)
        return Done(
            f"{unit_name(self.unit)} is stopped, from {words.moment(stop.starts_at, self.now)}.", url_of("today")
        )


class RestoreUnit(_OneUnit):
    title, submit = "Restore a unit", "Restore this unit"

    def blocks(self) -> Iterator[Block]:
        if stop := self.stop:
            yield Text(
                f"It has been stopped since {words.moment(stop.starts_at, self.now)}. Once you restore it, it can be "
                "called again. Each of its awards earns availability again after its product's notice has run."
            )
        else:
            yield Notice("This unit is not stopped.")

    def act(self, values: dict[str, Any]) -> Done:
        said = "is restored" if self.stop else "was not stopped, so nothing has changed"
        stops.restore_unit(unit=self.unit, **self.stamp)
        return Done(f"{unit_name(self.unit)} {said}.", url_of("today"))

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone

from flexledger.core.calendar import london_text
from flexledger.core.power import format_kw
from flexledger.eventlog.admin import staff
from flexledger.interfaces.admin import (
    Call,
    ReasonForm,
    Section,
    ViewOnlyAdmin,
    column,
    instant,
    link,
    needs,
    operation,
    words,
)
from flexledger.registry.models import AssetVersion, Unit, UnitChange
from flexledger.registry.operations.units import reject_change
from flexledger.registry.queries.units import members_at
from flexledger.rules.cycles import UpdateCycle
from flexledger.trades.admin.forms import ChangeForm
from flexledger.trades.operations.changes import approve_unit_change
from flexledger.trades.queries.awards import running_awards
from flexledger.trades.queries.eligibility import unit_blockers

_DECIDE = "registry.change_unitchange"
_ASSETS_SHOWN = 200


@admin.register(Unit)
class UnitAdmin(ViewOnlyAdmin):
    list_display = ["ref", "name", "provider", "zone", "minutes"]
    list_select_related = ["provider", "zone"]
    list_filter = ["provider", "minutes"]
    search_fields = ["ref", "name"]
    ordering = ["ref"]
    fields = [("ref", "name"), ("provider", "zone"), "minutes"]

    def sections(self, record: Unit) -> list[Section]:
        now = timezone.now()
        members = [
            [*map(words, m.kind), m.number, format_kw(m.capacity_w)] for m in members_at([record.id], now)[record.id]
        ]
        asked = [
            [link(c, london_text(c.requested_at)), c.state, len(c.add), len(c.remove)]
            for c in record.changes.order_by("-id")
        ]
        return [
            Section(
                "Before it can be offered",
                rows=[[words(p.rule), p.cause] for p in unit_blockers(record, now=now)],
                left=2,
            ),
            Section(
                "Its assets now", ["Technology", "Scale", "Metering", "Direction", "Assets", "kW"], members, left=4
            ),
            Section("Changes", ["Asked", "State", "Adds", "Removes"], asked, left=2),
            Section(
                "Running awards", rows=[[link(a)] for a in running_awards([record.id], now=now).get(record.id, ())]
            ),
        ]


def _is_waiting(change: UnitChange) -> bool:
    return change.state == UnitChange.State.WAITING


@admin.register(UnitChange)
class UnitChangeAdmin(ViewOnlyAdmin):
    list_display = ["unit", "provider", "state", "adds", "removes", "requested", "effective"]
    list_select_related = ["unit", "provider"]
    list_filter = ["state", "provider"]
    search_fields = ["unit__ref"]
    ordering = ["-id"]
    fields = [("unit", "provider"), ("state", "reason"), ("requested", "effective"), "timing"]
    actions = ["approve_selected"]

    adds = column("add", "Adds", len)
    removes = column("remove", "Removes", len)
    requested = instant("requested_at", "Asked")
    effective = instant("effective_at", "Takes effect")

    @admin.display(description="If approved")
    def timing(self, change: UnitChange) -> str:
        now = timezone.now()
        if not _is_waiting(change):
            return ""
        if not running_awards([change.unit_id], now=now):
            return "It takes effect at once, since the unit is in no award."
        cycle = UpdateCycle.taking(submitted_at=change.requested_at, decided_at=now)
        return f"Before {london_text(cycle.decide_by)}, it takes effect at {london_text(cycle.effective_at)}."

    def sections(self, record: UnitChange) -> list[Section]:
        def listed(title: str, ids: list[int]) -> Section:
            shown = AssetVersion.objects.filter(asset_id__in=ids[:_ASSETS_SHOWN], is_latest=True).select_related(
                "asset"
            )
            rows = [[link(v), *map(words, v.kind), format_kw(v.capacity_w)] for v in shown.order_by("asset_id")]
            note = f"The first {_ASSETS_SHOWN} of {len(ids):,}." if len(ids) > _ASSETS_SHOWN else ""
            return Section(
                title, ["Asset", "Technology", "Scale", "Metering", "Direction", "kW"], rows, left=5, note=note
            )

        return [listed("Adds", record.add), listed("Removes", record.remove)]

    @operation(
        "Approve",
        permission=_DECIDE,
        form=ChangeForm,
        when=_is_waiting,
        explain="This cannot be undone, except by another change.",
    )
    def approve(self, call: Call, leaves_award_short: bool) -> str:
        effective_at = approve_unit_change(
            change=call.record, leaves_award_short=leaves_award_short, by=staff(call.request), now=call.now
        )
        return f"It takes effect at {london_text(effective_at)}."

    @operation(
        "Reject", permission=_DECIDE, form=ReasonForm, when=_is_waiting, explain="The provider sees your reason."
    )
    def reject(self, call: Call, reason: str) -> str:
        reject_change(change=call.record, reason=reason, by=staff(call.request), now=call.now)
        return "The change is rejected."

    has_decide_permission = needs(_DECIDE)

    @admin.action(description="Approve the selected changes", permissions=["decide"])
    def approve_selected(self, request: HttpRequest, queryset: QuerySet[UnitChange]) -> None:
        def approve(change: UnitChange) -> None:
            approve_unit_change(change=change, by=staff(request), now=timezone.now())

        self.do_each(request, queryset.order_by("id"), approve, done="approved")

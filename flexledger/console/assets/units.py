import re
from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone
from django.utils.text import capfirst

from flexledger.console.audit.parts import told
from flexledger.console.base.columns import children, name_of, product_name, state_badge
from flexledger.console.base.forms import ReasonForm
from flexledger.console.base.lists import by_code, by_days, by_ref
from flexledger.console.base.operations import Call, is_waiting, needs, operation, staff
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, computed, instant, joined, link, list_link
from flexledger.console.trades.forms import SHORT_AWARD, ChangeForm
from flexledger.console.trades.parts import SEE_BIDS
from flexledger.core.calendar import london_text
from flexledger.core.power import format_kw
from flexledger.metering.models import UnitDay
from flexledger.registry.models import AssetVersion, Unit, UnitChange, Zone
from flexledger.registry.operations.units import reject_change
from flexledger.registry.queries.units import members_at
from flexledger.trades.models import Award, GroupMember, Response, ResponseUnit
from flexledger.trades.operations.changes import approve_unit_change
from flexledger.trades.queries.awards import running_awards
from flexledger.trades.queries.opportunities import unsealed_responses
from flexledger.trades.queries.unit_standing import awaited_cycle, unit_standing
from flexledger.web.fields import beside

_DECIDE = "registry.change_unitchange"
_ASSETS_SHOWN = 200
_KIND = ["Technology", "Scale", "Metered at", "Direction"]
_METERING = {1: "Every minute", 30: "Half-hourly"}


class _LinkedFilter(admin.SimpleListFilter):
    """It is set by a link from the page of a record that has too many units to show, and offers only that record."""

    def records(self, request: HttpRequest) -> QuerySet[Any]:
        raise NotImplementedError

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        if not re.fullmatch("[0-9]{1,18}", key := self.value() or ""):
            return []
        return [(key, str(record)) for record in self.records(request).filter(id=key)]


class AwardFilter(_LinkedFilter):
    title, parameter_name = "award", "of_award"

    def records(self, request: HttpRequest) -> QuerySet[Any]:
        return Award.objects.all()

    def queryset(self, request: HttpRequest, queryset: QuerySet[Unit]) -> QuerySet[Unit]:
        return queryset.filter(id__in=GroupMember.objects.filter(group__award=int(self.value() or 0)).values("unit_id"))


class ResponseFilter(_LinkedFilter):
    title, parameter_name = "response", "of_response"

    def records(self, request: HttpRequest) -> QuerySet[Any]:
        return unsealed_responses(now=timezone.now()) if request.user.has_perm(SEE_BIDS) else Response.objects.none()

    def queryset(self, request: HttpRequest, queryset: QuerySet[Unit]) -> QuerySet[Unit]:
        return queryset.filter(id__in=ResponseUnit.objects.filter(response=int(self.value() or 0)).values("unit_id"))


def _members(units: list[Unit]) -> list[Any]:
    members = members_at([unit.id for unit in units], timezone.now())
    return [members[unit.id] for unit in units]


@admin.register(Unit)
class UnitAdmin(ViewOnlyAdmin):
    list_display = ["ref", "name", "provider", "zone", "assets", "capacity", "metered"]
    list_filter = [
        "provider",
        by_ref("zone", Zone, "zone"),
        by_code("minutes", "metering", _METERING),
        AwardFilter,
        ResponseFilter,
    ]
    search_fields = ["ref", "name", "zone__ref"]
    search_help_text = "A unit, a provider or a zone"
    ordering = ["ref"]
    fields = [("ref", "name"), ("provider", "zone"), ("metered", "see_also")]

    metered = column("minutes", "Metered", _METERING.get)
    assets = computed("Assets", lambda unit: sum(each.number for each in unit.told))
    capacity = computed("Capacity, kW", lambda unit: format_kw(sum(each.capacity_w for each in unit.told)))

    def get_queryset(self, request: HttpRequest) -> QuerySet[Unit]:
        return told(super().get_queryset(request), _members)

    @admin.display(description="See also")
    def see_also(self, unit: Unit) -> str:
        return joined(
            [list_link(AssetVersion, "Assets", unit_ref=unit.ref), list_link(UnitDay, "Readings", q=unit.ref)], " · "
        )

    def sections(self, record: Unit) -> list[Section]:
        now = timezone.now()
        standing = unit_standing(record, now=now)
        members = [[*map(name_of, m.kind), f"{m.number:,}", format_kw(m.capacity_w)] for m in standing.members]
        blockers = [[capfirst(problem.cause)] for problem in standing.blockers]
        return [
            Section("Before it can be offered", rows=blockers, note="" if blockers else "Nothing: it is ready."),
            Section("Its assets now", [*_KIND, "Assets", "Capacity, kW"], members, left=4),
            children(
                "Changes",
                ["Asked", "State", "Assets added", "Assets removed"],
                record.changes.order_by("-id"),
                lambda c: [link(c, london_text(c.requested_at)), state_badge(c.state), len(c.add), len(c.remove)],
                rest=list_link(UnitChange, "See them all", unit__id__exact=record.id),
                left=2,
            ),
            children(
                "Running awards",
                ["Award", "Product"],
                running_awards([record.id], now=now).get(record.id, ()),
                lambda award: [link(award), product_name(award.product)],
                left=2,
            ),
        ]


@admin.register(UnitChange)
class UnitChangeAdmin(ViewOnlyAdmin):
    list_display = ["unit", "provider", "shown_state", "adds", "removes", "requested", "effective"]
    list_filter = ["state", "provider", by_days("requested_at", "day asked")]
    search_fields = ["unit__ref", "unit__name"]
    search_help_text = "A unit, a provider or a zone"
    sortable_by = ["unit", "provider", "shown_state", "requested", "effective"]
    fields = [("unit", "provider"), ("shown_state", "reason"), ("requested", "effective"), ("leaves", "timing")]
    actions = ["approve_selected"]

    adds = column("add", "Assets added", len)
    removes = column("remove", "Assets removed", len)
    requested = instant("requested_at", "Asked")
    effective = instant("effective_at", "Takes effect")
    leaves = instant("leaves_at", "Domestic assets leave")

    @admin.display(description="If approved")
    def timing(self, change: UnitChange) -> str:
        if not (cycle := awaited_cycle(change, now=timezone.now())):
            return "It takes effect at once, since the unit is in no award." if is_waiting(change) else ""
        return f"Before {london_text(cycle.decide_by)}, it takes effect at {london_text(cycle.effective_at)}."

    def sections(self, record: UnitChange) -> list[Section]:
        def listed(title: str, ids: list[int]) -> Section:
            shown = AssetVersion.objects.filter(asset_id__in=ids[:_ASSETS_SHOWN], is_latest=True).select_related(
                "asset"
            )
            rows = [[link(v), *map(name_of, v.kind), format_kw(v.capacity_w)] for v in shown.order_by("asset_id")]
            note = f"The first {_ASSETS_SHOWN} of {len(ids):,}." if len(ids) > _ASSETS_SHOWN else ""
            return Section(title, ["Asset", *_KIND, "Capacity, kW"], rows, left=5, note=note)

        return [listed("Assets added", record.add), listed("Assets removed", record.remove)]

    @operation(
        "Approve",
        form=ChangeForm,
        when=is_waiting,
        explain="It takes effect at once or, if the unit is in an award, with the update cycle or when its last award "
        "ends, whichever is sooner.",
        confirm="Only another change from the provider can reverse it.",
    )
    def approve(self, call: Call, leaves_award_short: bool) -> str:
        with beside(SHORT_AWARD):
            effective_at = approve_unit_change(change=call.record, leaves_award_short=leaves_award_short, **call.stamp)
        return f"It takes effect at {london_text(effective_at)}."

    @operation(
        "Reject",
        form=ReasonForm,
        when=is_waiting,
        explain="The provider sees your reason.",
        confirm="The provider must ask again.",
    )
    def reject(self, call: Call, reason: str) -> str:
        reject_change(change=call.record, reason=reason, **call.stamp)
        return "The change is rejected."

    has_decide_permission = needs(_DECIDE)

    @admin.action(description="Approve the selected changes", permissions=["decide"])
    def approve_selected(self, request: HttpRequest, queryset: QuerySet[UnitChange]) -> None:
        def approve(change: UnitChange) -> None:
            approve_unit_change(change=change, by=staff(request), now=timezone.now())

        self.do_each(request, queryset.order_by("id"), approve, done="approved")

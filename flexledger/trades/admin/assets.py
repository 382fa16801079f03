"""Assets. They are here because approving a change depends on whether the asset's unit is in an award."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone

from flexledger.core.calendar import london_text, parse_date
from flexledger.core.errors import quote
from flexledger.core.power import format_kv, format_kw
from flexledger.eventlog.admin import staff
from flexledger.interfaces.admin import (
    Call,
    ParsedField,
    ReasonForm,
    Section,
    ViewOnlyAdmin,
    column,
    link,
    needs,
    operation,
    words,
)
from flexledger.registry import queries as registry
from flexledger.registry.models import AssetVersion, Zone
from flexledger.registry.operations.asset_review import Decision, reject_assets
from flexledger.registry.queries.assets import rivals_of
from flexledger.rules.assets import DIRECTIONS, baseline_methods
from flexledger.rules.identifiers import format_meter_point
from flexledger.trades.admin.forms import ChangeForm
from flexledger.trades.operations import changes

Hold, State = AssetVersion.Hold, AssetVersion.State
_REVIEW = "registry.change_assetversion"


def _zone(ref: object) -> Zone:
    if found := Zone.objects.filter(ref=str(ref)).first():
        return found
    raise ValueError(f"unknown zone {quote(ref)}")


class DecisionForm(ChangeForm):
    field_order = ["hv_zone", "lv_zone", "moves_on", "shares_site"]

    hv_zone = ParsedField(
        _zone, label="HV zone", required=False, help_text="A zone's ref, if the postcode does not settle it."
    )
    lv_zone = ParsedField(_zone, label="LV zone", required=False)
    moves_on = ParsedField(
        parse_date,
        required=False,
        help_text="If another provider has its meter point: the date, such as 2026-04-06, on which that provider's "
        "asset ends.",
    )
    shares_site = forms.BooleanField(
        label="They are different assets on one site", required=False, help_text="Each must then have its own meter."
    )


class HoldFilter(admin.SimpleListFilter):
    title = "reason for holding"
    parameter_name = "hold"

    def lookups(self, request: HttpRequest, model_admin: Any) -> Any:
        return Hold.choices

    def queryset(self, request: HttpRequest, queryset: QuerySet[AssetVersion]) -> QuerySet[AssetVersion]:
        return queryset.filter(state=State.HELD, holds__contains=str(self.value())) if self.value() else queryset


def _is_held(version: AssetVersion) -> bool:
    return version.state == State.HELD


@admin.register(AssetVersion)
class AssetAdmin(ViewOnlyAdmin):
    list_display = ["ref", "provider", "technology", "capacity", "postcode", "state", "held_for"]
    list_select_related = ["asset", "provider", "details"]
    list_filter = ["state", HoldFilter, "provider"]
    search_fields = ["=asset__ref", "=details__postcode", "=details__meter_points"]
    search_help_text = 'A ref, an MPAN, or a postcode in quotes: "EX1 1AA"'
    ordering = ["-id"]
    fields = [
        ("ref", "provider"),
        ("state", "held_for"),
        ("technology", "capacity"),
        ("scale", "metering"),
        ("direction", "baseline"),
        ("meter_points", "address"),
        ("postcode", "place"),
        ("hv_zone", "lv_zone"),
        ("voltage", "connection_agreement"),
        ("conflicts", "reason"),
    ]
    actions = ["approve_selected"]

    ref = column("asset.ref", "Ref", str)
    capacity = column("capacity_w", "Capacity, kW", format_kw)
    voltage = column("voltage_v", "Voltage, kV", format_kv)
    postcode = column("details.postcode", "Postcode", str)
    address = column("details.address", "Address", str)
    conflicts = column("details.conflicts", "Declared conflicts", str)
    meter_points = column(
        "details.meter_points", "Meter points", lambda text: "; ".join(map(format_meter_point, text.split()))
    )
    place = column(
        "details", "Latitude, longitude", lambda own: f"{own.latitude}, {own.longitude}" if own.latitude else ""
    )

    def get_changelist_instance(self, request: HttpRequest) -> Any:
        """The list shows each asset once. Its earlier versions are reached from its page."""
        request.is_asset_list = True  # type: ignore[attr-defined]
        return super().get_changelist_instance(request)

    def get_queryset(self, request: HttpRequest) -> QuerySet[AssetVersion]:
        return (
            AssetVersion.objects.filter(is_latest=True)
            if hasattr(request, "is_asset_list")
            else AssetVersion.objects.all()
        )

    @admin.display(description="Held because")
    def held_for(self, version: AssetVersion) -> str:
        return "; ".join(Hold(hold).label for hold in version.holds.split()) if _is_held(version) else ""

    @admin.display(description="Baseline")
    def baseline(self, version: AssetVersion) -> str:
        table, served = registry.parameters().baseline_table, filter(version.kind.serves, DIRECTIONS)
        return "; ".join(f"{way}: {' + '.join(baseline_methods(table, version.kind, way))}" for way in served)

    def sections(self, record: AssetVersion) -> list[Section]:
        def when(at: Any) -> str:
            return london_text(at) if at else ""

        rivals = AssetVersion.objects.filter(
            id__in=[claim.version_id for claim in rivals_of(record, now=timezone.now())]
        )
        claims = [[link(v), v.provider, v.technology, words(v.metering), v.state, when(v.ends_at)] for v in rivals]
        versions = [
            [
                link(v, london_text(v.submitted_at)),
                v.state,
                when(v.effective_at),
                when(v.ends_at),
                format_kw(v.capacity_w),
            ]
            for v in record.asset.versions.order_by("-id")
        ]
        units = [
            [link(m.unit), when(m.starts_at), when(m.ends_at)] for m in record.asset.memberships.order_by("starts_at")
        ]
        return [
            Section(
                "Other assets on its meter points",
                ["Asset", "Provider", "Technology", "Metering", "State", "Ends"],
                claims,
                left=6,
            ),
            Section("Units", ["Unit", "From", "To"], units, left=3),
            Section("Versions", ["Sent", "State", "From", "To", "kW"], versions, left=4),
        ]

    @operation(
        "Approve",
        permission=_REVIEW,
        form=DecisionForm,
        when=_is_held,
        explain="A change to an asset whose unit is in an award takes effect with the update cycle. Neither provider "
        "is told of the other.",
    )
    def approve(self, call: Call, **decided: Any) -> str:
        changes.approve_assets(
            version_ids=[call.record.id], decision=Decision(**decided), by=staff(call.request), now=call.now
        )
        return f"It is valid from {london_text(AssetVersion.objects.get(id=call.record.id).effective_at or call.now)}."

    @operation(
        "Reject",
        permission=_REVIEW,
        form=ReasonForm,
        when=_is_held,
        explain="The provider sees your reason, so name no other provider.",
    )
    def reject(self, call: Call, reason: str) -> str:
        reject_assets(version_ids=[call.record.id], reason=reason, by=staff(call.request), now=call.now)
        return "It is rejected. Any earlier valid version stays in force."

    has_review_permission = needs(_REVIEW)

    @admin.action(description="Approve the selected held assets", permissions=["review"])
    def approve_selected(self, request: HttpRequest, queryset: QuerySet[AssetVersion]) -> None:
        def approve(version: AssetVersion) -> None:
            changes.approve_assets(version_ids=[version.id], decision=Decision(), by=staff(request), now=timezone.now())

        self.do_each(request, queryset.filter(state=State.HELD).order_by("id"), approve, done="approved")

from datetime import datetime
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import OuterRef, Q, QuerySet, Subquery
from django.http import HttpRequest
from django.utils import timezone

from flexledger.console.base.columns import children, name_of, names_of, state_badge, yes_no_column
from flexledger.console.base.forms import ReasonForm
from flexledger.console.base.lists import RefFilter, by_choice, by_code, by_ref
from flexledger.console.base.matching import NOTHING
from flexledger.console.base.operations import Call, needs, operation, staff
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, computed, link, list_link, unsorted
from flexledger.console.base.pickers import ZONE, PickerField
from flexledger.console.trades.forms import SHORT_AWARD, ChangeForm
from flexledger.core.calendar import london_text
from flexledger.core.power import format_kv, format_kw
from flexledger.core.text import words
from flexledger.registry import queries as registry
from flexledger.registry.models import AssetVersion, Membership, Unit, Zone
from flexledger.registry.operations.asset_review import Decision, reject_assets
from flexledger.registry.queries.assets import STATES, in_state, lasting_beyond, matching, rivals_of, state_of
from flexledger.rules.assets import DIRECTIONS, TECHNOLOGIES, baseline_methods
from flexledger.rules.identifiers import format_meter_point
from flexledger.trades.operations import changes
from flexledger.web.fields import DateField, beside, reason_field

Hold, State = AssetVersion.Hold, AssetVersion.State
_ONE_ASSET = "asset__id__exact"
_REVIEW = "registry.change_assetversion"


class DecisionForm(ChangeForm):
    field_order = ["hv_zone", "lv_zone", "moves_on", "shares_site"]

    hv_zone = PickerField(ZONE, "If the postcode does not settle it.", label="HV zone", required=False)
    lv_zone = PickerField(ZONE, label="LV zone", required=False)
    moves_on = DateField(
        label="Moves to this provider on",
        required=False,
        help_text="If another provider has its meter point: the date on which that provider's asset ends.",
    )
    shares_site = forms.BooleanField(
        label="They are different assets on one site", required=False, help_text="Each must then have its own meter."
    )


class ZonesForm(ChangeForm):
    field_order = ["hv_zone", "lv_zone", "reason"]

    hv_zone = PickerField(ZONE, "Leave it blank for none.", label="HV zone", required=False)
    lv_zone = PickerField(ZONE, label="LV zone", required=False)
    reason = reason_field()

    def adapt(self, record: AssetVersion) -> None:
        self.initial = {name: zone.ref for name in ("hv_zone", "lv_zone") if (zone := getattr(record, name))}


class UnitFilter(RefFilter):
    """The assets that are in a unit, or are due to join it."""

    title, parameter_name, model = "unit", "unit_ref", Unit

    def belongs_to(self, ids: list[int]) -> Q:
        members = Membership.objects.filter(lasting_beyond(timezone.now()), unit_id__in=ids)
        # Given a subquery, PostgreSQL probes it for every asset in turn, hoping to fill a page early.
        versions = AssetVersion.objects.filter(asset_id__in=members.values("asset_id"))
        return Q(id__among=list(versions.values_list("id", flat=True)))


def _when(at: datetime | None) -> str:
    return london_text(at) if at else ""


def _state(version: AssetVersion) -> str:
    return state_badge(state_of(version, timezone.now()))


def _is_held(version: AssetVersion) -> bool:
    return version.state == State.HELD


@admin.register(AssetVersion)
class AssetAdmin(ViewOnlyAdmin):
    list_display = ["ref", "provider", "zones", "unit", "capacity", "kind", "postcode", "shown_state", "held_for"]
    list_select_related = ["asset", "provider", "details", "hv_zone", "lv_zone"]
    list_filter = [
        by_choice("state__exact", "state", names_of(STATES).items, lambda state: in_state(state, timezone.now())),
        by_choice(
            "hold", "reason for holding", lambda: Hold.choices, lambda hold: Q(state="held", holds__contains=hold)
        ),
        "provider",
        by_code("technology", "technology", names_of(TECHNOLOGIES)),
        by_ref("zone", Zone, "hv_zone", "lv_zone"),
        UnitFilter,
    ]
    search_fields = ["asset__ref", "hv_zone__ref", "lv_zone__ref"]
    search_help_text = "A ref, an MPAN, a postcode, a provider or a zone"
    fields = [
        ("ref", "provider"),
        ("shown_state", "held_for"),
        ("kind", "capacity"),
        ("shown_scale", "metered_at"),
        ("shown_direction", "baseline"),
        ("meter_points", "address"),
        ("postcode", "place"),
        ("hv_zone", "lv_zone"),
        "unit",
        ("voltage", "agreement"),
        ("conflicts", "reason"),
    ]
    actions = ["approve_selected"]

    ref = column("asset.ref", "Ref", str)
    zones = computed("Zone", lambda row: "; ".join(zone.name for zone in (row.hv_zone, row.lv_zone) if zone) or None)
    unit = unsorted("unit_ref", "Unit", str)
    agreement = yes_no_column("connection_agreement", "Connection agreement")
    kind = column("technology", "Technology", name_of)
    shown_scale = column("scale", "Scale", words)
    metered_at = column("metering", "Metered at", words)
    shown_direction = column("direction", "Direction", words)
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
    shown_state = computed("State", _state, order_by="state")

    def get_changelist_instance(self, request: HttpRequest) -> Any:
        """The list shows each asset once. Its earlier versions are reached from its page."""
        if _ONE_ASSET not in request.GET:
            request.is_asset_list = True  # type: ignore[attr-defined]
        return super().get_changelist_instance(request)

    def get_queryset(self, request: HttpRequest) -> QuerySet[AssetVersion]:
        members = Membership.objects.filter(lasting_beyond(timezone.now()), asset_id=OuterRef("asset_id"))
        unit_ref = Subquery(members.order_by("starts_at").values("unit__ref")[:1])  # Now, or else the next.
        versions = AssetVersion.objects.annotate(unit_ref=unit_ref)
        return versions.filter(is_latest=True) if hasattr(request, "is_asset_list") else versions

    def searched(self, request: HttpRequest) -> QuerySet[AssetVersion]:
        return self.get_queryset(request).filter(is_latest=True)

    def identified_by(self, typed: str) -> Q:
        """Every meter point and postcode has a digit, so other text is spared the look."""
        return Q(id__in=matching(typed)) if any(map(str.isdigit, typed)) else NOTHING

    @admin.display(description="Held because")
    def held_for(self, version: AssetVersion) -> str:
        return "; ".join(Hold(hold).label for hold in version.holds.split()) if _is_held(version) else ""

    @admin.display(description="Baseline")
    def baseline(self, version: AssetVersion) -> str:
        table, served = registry.parameters().baseline_table, filter(version.kind.serves, DIRECTIONS)
        return "; ".join(
            f"{words(way)}: {' + '.join(baseline_methods(table, version.kind, way)).replace('-', ' ')}"
            for way in served
        )

    def sections(self, record: AssetVersion) -> list[Section]:
        rivals = AssetVersion.objects.filter(
            id__in=[claim.version_id for claim in rivals_of(record, now=timezone.now())]
        )
        return [
            children(
                "Other assets on its meter points",
                ["Asset", "Provider", "Technology", "Metered at", "State", "Ends"],
                rivals.select_related("asset", "provider").order_by("-id"),
                lambda v: [
                    *(link(v), v.provider, name_of(v.technology), words(v.metering)),
                    *(_state(v), _when(v.ends_at)),
                ],
                rest="Search the list of assets for a meter point to see them all.",
                left=6,
            ),
            children(
                "Units",
                ["Unit", "From", "To"],
                record.asset.memberships.select_related("unit").order_by("-starts_at", "-id"),
                lambda member: [link(member.unit), _when(member.starts_at), _when(member.ends_at)],
                left=3,
            ),
            children(
                "Versions",
                ["Sent", "State", "From", "To", "Capacity, kW"],
                record.asset.versions.order_by("-id"),
                lambda v: [
                    *(link(v, london_text(v.submitted_at)), _state(v)),
                    *(_when(v.effective_at), _when(v.ends_at), format_kw(v.capacity_w)),
                ],
                rest=list_link(AssetVersion, "See them all", **{_ONE_ASSET: record.asset_id}),
                left=4,
            ),
        ]

    @operation(
        "Approve",
        form=DecisionForm,
        when=_is_held,
        explain="A change to an asset whose unit is in an award takes effect with the update cycle. Neither provider "
        "is told of the other.",
        confirm="The asset becomes valid, and any asset that it replaces ends.",
    )
    def approve(self, call: Call, **decided: Any) -> str:
        mended_by = {"duplicate-claim": "moves_on", "point-of-connection": "shares_site", **SHORT_AWARD}
        if not (decided["hv_zone"] or decided["lv_zone"]):
            mended_by["asset-zone"] = "hv_zone"
        with beside(mended_by):
            changes.approve_assets(
                version_ids=[call.record.id], decision=Decision(**decided), confirmed=call.confirmed, **call.stamp
            )
        return f"It is valid from {london_text(AssetVersion.objects.get(id=call.record.id).effective_at or call.now)}."

    @operation(
        "Reject",
        form=ReasonForm,
        when=_is_held,
        explain="The provider sees your reason, so name no other provider.",
        confirm="The provider must send the asset again.",
    )
    def reject(self, call: Call, reason: str) -> str:
        reject_assets(version_ids=[call.record.id], reason=reason, **call.stamp)
        return "It is rejected. Any earlier valid version stays in force."

    @operation(
        "Correct the zones",
        form=ZonesForm,
        when=lambda version: state_of(version, timezone.now()) == State.VALID,
        explain="If this puts the asset outside its unit's zone, it leaves the unit: at once or, if the unit is in an "
        "award, at midnight for a domestic asset and with the update cycle for any other.",
    )
    def correct_zones(self, call: Call, **values: Any) -> str:
        with beside(SHORT_AWARD):
            left = changes.correct_asset_zones(version=call.record, **values, confirmed=call.confirmed, **call.stamp)
        return "Its zones are corrected." + (f" It leaves unit {left[0]} at {london_text(left[1])}." if left else "")

    has_review_permission = needs(_REVIEW)

    @admin.action(description="Approve the selected held assets", permissions=["review"])
    def approve_selected(self, request: HttpRequest, queryset: QuerySet[AssetVersion]) -> None:
        def approve(version: AssetVersion) -> None:
            changes.approve_assets(version_ids=[version.id], decision=Decision(), by=staff(request), now=timezone.now())

        self.do_each(request, queryset.filter(state=State.HELD).order_by("id"), approve, done="approved")

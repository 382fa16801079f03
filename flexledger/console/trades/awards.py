from typing import Any
from urllib.parse import urlencode

from django import forms
from django.contrib import admin
from django.db.models import Max, Min, QuerySet
from django.http import HttpRequest
from django.urls import reverse
from django.utils import timezone

from flexledger.console.auctions import awards as auction_awards
from flexledger.console.audit.parts import told
from flexledger.console.base.columns import PRODUCT_NAMES, product_name, state_badge, yes_no_column
from flexledger.console.base.forms import ReasonForm
from flexledger.console.base.lists import by_code, by_days, by_ref
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, badge, column, computed, instant, joined, list_link, plain
from flexledger.console.trades import faults
from flexledger.console.trades.parts import limits_section, unit_links
from flexledger.core.money import price_text
from flexledger.core.power import format_mw
from flexledger.core.text import words
from flexledger.dispatch.models import Instruction, Unavailability
from flexledger.registry.models import Zone
from flexledger.rules import schemes
from flexledger.settlement.models import AwardResult
from flexledger.settlement.payment_warnings import for_awards
from flexledger.trades.models import AvailabilityWindow, Award
from flexledger.trades.operations.awards import resolve_run_limits
from flexledger.trades.operations.overlaps import resolve_overlap
from flexledger.trades.queries.overlaps import stored_overlaps
from flexledger.trades.queries.uncallable import uncallable
from flexledger.web.fields import set_choices


class OverlapForm(ReasonForm):
    other_id = forms.TypedChoiceField(label="Its overlap with", coerce=int)
    are_stacked = forms.BooleanField(
        label="They are stacked tranches, and both are owed",
        required=False,
        help_text="Otherwise, say how what was paid twice has been put right.",
    )
    field_order = ["other_id", "are_stacked", "reason"]

    def adapt(self, record: Award) -> None:
        set_choices(self.fields["other_id"], ((each.other.id, each.other.ref) for each in stored_overlaps(record)))


class RunLimitsForm(ReasonForm):
    is_owed = forms.BooleanField(
        label="It is owed all the same, for the whole award",
        required=False,
        help_text="Otherwise, say how what has been paid so far was put right.",
    )


_WARNINGS_SHOWN = 20


def _at_risk(award: Award) -> Section | None:
    found = for_awards([award], provider_id=award.provider_id, now=timezone.now())
    rows = [[words(each.who), str(each)] for each in found[:_WARNINGS_SHOWN]]
    note = f"And {len(found) - len(rows):,} more." if len(found) > len(rows) else ""
    header = ["Who acts", "As the provider is told"]
    return Section("What could stop it being paid", header, rows, left=2, note=note) if rows else None


def _windows(awards: list[Award]) -> list[Any]:
    windows = AvailabilityWindow.objects.filter(award__in=awards).values("award_id")
    figures = windows.annotate(most_w=Max("capacity_w"), least_e4=Min("price_e4"), most_e4=Max("price_e4"))
    by_award = {each["award_id"]: each for each in figures}
    return [by_award.get(award.id) for award in awards]


def _availability_price(award: Any) -> str | None:
    """An award from a book has no price of its own, but each of its windows has."""
    if award.availability_price_e4 is not None:
        return price_text(award.availability_price_e4)
    if award.told and award.told["most_e4"]:
        return " to ".join(dict.fromkeys(price_text(award.told[each]) for each in ("least_e4", "most_e4")))
    return None


@admin.register(Award)
class AwardAdmin(ViewOnlyAdmin):
    list_display = [
        *("ref", "provider", "zone", "shown_state", "capacity", "availability_price", "utilisation_price"),
        *("shown_product", "starts", "ends"),
    ]
    list_select_related = ["provider", "zone"]
    list_filter = [
        "provider",
        by_code("product", "product", PRODUCT_NAMES),
        by_code("scheme", "payment scheme", {name: name for name in schemes.by_name()}),
        by_ref("zone", Zone, "zone"),
        by_days("ends_at", "day it ends"),
    ]
    search_fields = ["ref", "group_ref", "opportunity__ref", "zone__ref", "zone__name"]
    search_help_text = "An award, trade, provider or zone"
    ordering = ["-id"]
    fields = [
        ("ref", "provider"),
        ("zone", "dispatch_group_units"),
        ("opportunity", "shown_product"),
        ("availability_price", "utilisation_price"),
        "capacity",
        ("payment_scheme", "weekly"),
        ("starts", "ends"),
        ("shown_state", "stacked"),
        "see_also",
    ]

    shown_product = column("product", "Product", product_name)
    weekly = yes_no_column("is_weekly", "Confirmed weekly")
    payment_scheme = column("scheme", "Payment scheme", str)
    starts = instant("starts_at", "Starts")
    ends = instant("ends_at", "Ends")
    capacity = computed("Peak capacity, MW", lambda award: award.told and format_mw(award.told["most_w"]))
    availability_price = computed("Availability, £/MW/h", _availability_price, order_by="availability_price_e4")
    utilisation_price = column("utilisation_price_e4", "Utilisation, £/MWh", price_text)
    stacked = computed("Stacked tranche", lambda award: "Yes" if award.is_stacked else "No")

    auction = computed("Auction", auction_awards.auction_link)
    mean_price = column("utilisation_price_e4", "Mean price, £/MWh", price_text)
    lasting_name = column("group_ref", "In statements and exports", str)

    def get_queryset(self, request: HttpRequest) -> QuerySet[Award]:
        return told(super().get_queryset(request), _windows)

    def get_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        return auction_awards.FIELDS if obj and obj.auction_id else self.fields

    @admin.display(description="State")
    def shown_state(self, award: Award) -> str:
        return state_badge(state) if (state := award.state_at(timezone.now())) else ""

    @admin.display(description="Dispatch group")
    def dispatch_group_units(self, award: Award) -> str:
        return unit_links(award.dispatch_group.units.all(), of_award=award.id)

    @admin.display(description="See also")
    def see_also(self, award: Award) -> str:
        own, group = {"award__id__exact": award.id}, {"group__id__exact": award.dispatch_group.id}
        links = [
            list_link(AvailabilityWindow, "Availability", **own),
            list_link(Instruction, "Events", **group),
            list_link(Unavailability, "Unavailability", **group),
            list_link(AwardResult, "Settlement", **own),
        ]
        return joined(links, " · ")

    def _buttons(self, request: HttpRequest, record: Any) -> list[tuple[str, str]]:
        buttons = super()._buttons(request, record)
        if record and request.user.has_perm("settlement.add_amendment"):
            asked = urlencode({"award": record.ref})
            buttons.append(("End an award", f"{reverse('admin:settlement_amendment_end_award')}?{asked}"))
        return buttons

    def sections(self, record: Award) -> list[Section]:
        rows = [
            [words(name), "MW" if value == "mw" else plain(value)]
            for name, value in sorted(record.parameters.items())
            if value is not None
        ]
        own = [Section("Payment parameters", rows=rows, left=2), limits_section(record.limits)]
        if record.auction_id:
            own = [auction_awards.times_won(record), own[0]]
        return [*filter(None, [faults.overlaps(record), faults.never_called(record), _at_risk(record)]), *own]

    @operation(
        "Resolve an overlap",
        permission="trades.change_award",
        form=OverlapForm,
        when=stored_overlaps,
        explain="This takes it off the home page, and changes no payment.",
    )
    def resolve(self, call: Call, **values: Any) -> str:
        resolve_overlap(award=call.record, **values, **call.stamp)
        return "The overlap is resolved."

    @operation("Resolve its run limits", permission="trades.change_award", form=RunLimitsForm, when=uncallable)
    def resolve_limits(self, call: Call, **values: Any) -> str:
        resolve_run_limits(award=call.record, **values, **call.stamp)
        return "Your decision is recorded. It changes no payment."


class PeriodAdmin(ViewOnlyAdmin):
    list_filter: list[Any] = ["provider", by_days("starts_at", "day")]
    ordering = ["-starts_at", "-id"]

    starts = instant("starts_at", "From")
    ends = instant("ends_at", "To")


@admin.register(AvailabilityWindow)
class AvailabilityWindowAdmin(PeriodAdmin):
    list_display = fields = ["award", "provider", "starts", "ends", "capacity", "price", "standing"]
    list_select_related = ["award", "provider"]
    search_fields = ["award__ref"]
    search_help_text = "An award or a provider"

    standing = column(
        "is_firm", "Standing", lambda is_firm: badge("Firm", "good") if is_firm else badge("Declared weekly")
    )
    capacity = column("capacity_w", "Capacity, MW", format_mw)
    price = column("price_e4", "Price, £/MW/h", price_text)

from typing import Any

from django.contrib import admin
from django.urls import reverse
from django.utils.html import format_html_join

from flexledger.core.money import format_price
from flexledger.core.power import format_mw
from flexledger.interfaces.admin import Section, ViewOnlyAdmin, column, instant, link, link_to, plain, words
from flexledger.trades.models import AvailabilityWindow, Award


@admin.register(Award)
class AwardAdmin(ViewOnlyAdmin):
    list_display = ["ref", "provider", "zone", "product", "scheme", "starts", "ends"]
    list_select_related = ["provider", "zone"]
    list_filter = ["provider", "scheme"]
    search_fields = ["ref"]
    ordering = ["ref"]
    fields = [
        ("ref", "provider"),
        ("zone", "dispatch_group_units"),
        ("opportunity", "product"),
        ("availability_price", "utilisation_price"),
        ("scheme", "is_weekly"),
        ("starts", "ends"),
        "see_also",
    ]

    starts = instant("starts_at", "Starts")
    ends = instant("ends_at", "Ends")
    availability_price = column("availability_price_e4", "Availability, £/MW/h", format_price)
    utilisation_price = column("utilisation_price_e4", "Utilisation, £/MWh", format_price)

    @admin.display(description="Dispatch group")
    def dispatch_group_units(self, award: Award) -> str:
        return format_html_join(", ", "{}", ([link(unit)] for unit in award.dispatch_group.units.order_by("ref")))

    @admin.display(description="See also")
    def see_also(self, award: Award) -> str:
        lists = {
            "Availability": ("trades_availabilitywindow", f"award__id__exact={award.id}"),
            "Events": ("dispatch_instruction", f"group__id__exact={award.dispatch_group.id}"),
            "Unavailability": ("dispatch_unavailability", f"group__id__exact={award.dispatch_group.id}"),
            "Settlement": ("settlement_awardresult", f"award__id__exact={award.id}"),
        }
        links = (
            [link_to(f"{reverse(f'admin:{name}_changelist')}?{query}", text)] for text, (name, query) in lists.items()
        )
        return format_html_join(" · ", "{}", links)

    def sections(self, record: Award) -> list[Section]:
        rows = [
            [words(name), plain(value)]
            for name, value in sorted((record.parameters | record.limits).items())
            if value is not None
        ]
        return [Section("Parameters", rows=rows, left=2)]


class PeriodAdmin(ViewOnlyAdmin):
    list_filter: list[Any] = ["provider"]
    ordering = ["-starts_at", "-id"]

    starts = instant("starts_at", "From")
    ends = instant("ends_at", "To")


@admin.register(AvailabilityWindow)
class AvailabilityWindowAdmin(PeriodAdmin):
    list_display = fields = ["award", "provider", "starts", "ends", "capacity", "price", "is_firm"]
    list_select_related = ["award", "provider"]
    search_fields = ["award__ref"]

    capacity = column("capacity_w", "Capacity, MW", format_mw)
    price = column("price_e4", "Price, £/MW/h", format_price)

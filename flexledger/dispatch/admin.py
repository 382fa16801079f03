from django.contrib import admin

from flexledger.core.money import format_price
from flexledger.core.power import format_mw
from flexledger.dispatch.models import Instruction, Unavailability
from flexledger.eventlog.admin import logged_at
from flexledger.interfaces.admin import column, link
from flexledger.trades.admin import PeriodAdmin


class GroupPeriodAdmin(PeriodAdmin):
    list_select_related = ["group__award", "provider"]
    search_fields = ["group__award__ref"]

    award = column("group.award.ref", "Award", str)
    under_award = column("group.award", "Award", link)
    logged = logged_at("position")


@admin.register(Instruction)
class InstructionAdmin(GroupPeriodAdmin):
    list_display = ["award", "provider", "starts", "ends", "dispatched", "price"]
    fields = ["under_award", *list_display[1:], "logged"]

    dispatched = column("dispatched_w", "Dispatched, MW", format_mw)
    price = column("price_e4", "Price, £/MWh", format_price)


@admin.register(Unavailability)
class UnavailabilityAdmin(GroupPeriodAdmin):
    list_display = ["award", "provider", "starts", "ends", "remaining"]
    fields = ["under_award", *list_display[1:], "logged"]

    remaining = column("remaining_w", "Remaining, MW", format_mw)

from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone

from flexledger.console.base.lists import by_ref
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, computed, instant, unsorted
from flexledger.console.trades.parts import limits_section, unit_links
from flexledger.core.money import price_text
from flexledger.core.power import format_kw
from flexledger.registry.models import Zone
from flexledger.rules.clearing import REASONS
from flexledger.trades.formats.results import explanation
from flexledger.trades.models import Response
from flexledger.trades.queries.opportunities import unsealed_responses


@admin.register(Response)
class ResponseAdmin(ViewOnlyAdmin):
    list_display = [
        "ref",
        "opportunity",
        "provider",
        "capacity",
        "availability_price",
        "utilisation_price",
        "shown_state",
        "submitted",
    ]
    list_filter = ["state", "provider", by_ref("zone", Zone, "opportunity__zone")]
    search_fields = ["opportunity__ref", "ref"]
    search_help_text = "A response's or an opportunity's ref"
    ordering = ["-position"]
    fields = [
        ("ref", "provider"),
        ("opportunity", "submitted"),
        ("offered_units", "capacity"),
        ("availability_price", "utilisation_price"),
        ("shown_state", "award"),
        "why",
    ]

    submitted = instant("submitted_at", "Sent")
    capacity = unsorted("terms.capacity_w", "Capacity, kW", format_kw)
    availability_price = unsorted("terms.availability_price_e4", "Availability, £/MW/h", price_text)
    utilisation_price = unsorted("terms.utilisation_price_e4", "Utilisation, £/MWh", price_text)
    why = computed("Outcome", explanation)
    offered_units = computed("Units", lambda response: unit_links(response.units.all(), of_response=response.id))

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return unsealed_responses(now=timezone.now())

    def sections(self, record: Response) -> list[Section]:
        fates = {
            period: f"Accepted at {format_kw(watts)} kW"
            for period, watts in record.outcome.get("accepted_w", {}).items()
        }
        fates |= {
            period: REASONS[code] for code, periods in record.outcome.get("lost", {}).items() for period in periods
        }
        periods = sorted(fates.items()) or [(period, "Offered") for period in record.terms.periods]
        return [
            limits_section(record.stored_terms["limits"]),
            Section("Periods", ["Period", "Outcome"], rows=periods, left=2),
        ]

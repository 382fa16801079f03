from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone

from flexledger.core.money import format_price
from flexledger.core.power import format_kw
from flexledger.interfaces.admin import Section, ViewOnlyAdmin, column, instant, joined, link, words
from flexledger.rules.clearing import REASONS
from flexledger.trades.formats.results import explanation
from flexledger.trades.models import Response
from flexledger.trades.queries.opportunities import unsealed_responses


@admin.register(Response)
class ResponseAdmin(ViewOnlyAdmin):
    list_display = ["ref", "opportunity", "provider", "state", "submitted"]
    list_filter = ["state", "provider"]
    search_fields = ["opportunity__ref", "ref"]
    ordering = ["-position"]
    fields = [
        ("ref", "provider"),
        ("opportunity", "submitted"),
        ("offered_units", "capacity"),
        ("availability_price", "utilisation_price"),
        ("state", "award"),
        "why",
    ]

    submitted = instant("submitted_at", "Sent")
    capacity = column("terms.capacity_w", "Capacity, kW", format_kw)
    availability_price = column("terms.availability_price_e4", "Availability, £/MW/h", format_price)
    utilisation_price = column("terms.utilisation_price_e4", "Utilisation, £/MWh", format_price)
    offered_units = column("units", "Units", lambda units: joined([link(unit) for unit in units.order_by("ref")]))

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return unsealed_responses(now=timezone.now())

    @admin.display(description="Outcome")
    def why(self, response: Response) -> str:
        return explanation(response)

    def sections(self, record: Response) -> list[Section]:
        limits = [
            [words(name), value] for name, value in sorted(record.stored_terms["limits"].items()) if value is not None
        ]
        fates = {
            period: f"Accepted at {format_kw(watts)} kW"
            for period, watts in record.outcome.get("accepted_w", {}).items()
        }
        fates |= {
            period: REASONS[code] for code, periods in record.outcome.get("lost", {}).items() for period in periods
        }
        periods = sorted(fates.items()) or [(period, "Offered") for period in record.terms.periods]
        return [Section("Run-time limits", rows=limits), Section("Periods", rows=periods, left=2)]

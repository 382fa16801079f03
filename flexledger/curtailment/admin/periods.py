import json

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse

from flexledger.core.calendar import london_text
from flexledger.core.money import format_price, pounds
from flexledger.core.power import format_mw, format_mwh
from flexledger.curtailment.admin.chart import chart
from flexledger.curtailment.api.fields import effective_price
from flexledger.curtailment.models import Charges, Period
from flexledger.curtailment.operations.charges import KINDS
from flexledger.curtailment.queries.statements import month_of
from flexledger.eventlog.admin import logged_at
from flexledger.interfaces.admin import Call, Section, ViewOnlyAdmin, column, instant, link, operation, words
from flexledger.interfaces.downloads import attachment
from flexledger.rules.curtailment import format_sensitivity


def mwh(watt_minutes: int) -> str:
    return format_mwh(watt_minutes, places=3)


@admin.register(Period)
class PeriodAdmin(ViewOnlyAdmin):
    list_display = ["constraint", "starts", "relief", "unrelieved", "price", "energy_saved", "cost_saved"]
    list_select_related = ["constraint"]
    list_filter = ["constraint", "is_market"]
    ordering = ["-starts_at", "-id"]
    fields = [
        ("constraint", "cleared_by"),
        ("starts", "ends"),
        ("relief", "unrelieved"),
        ("energy_saved", "cost_saved"),
        ("price", "logged"),
    ]

    starts = instant("starts_at", "From")
    ends = instant("ends_at", "To")
    relief = column("relief_w", "Relief, MW", format_mw)
    unrelieved = column("unrelieved_w", "Unrelieved, MW", format_mw)
    price = column("clearing_price", "Effective price, £/MWh", effective_price)
    energy_saved = column("saved_watt_minutes", "MWh saved", mwh)
    cost_saved = column("saved_pence", "Cost saved", pounds)
    cleared_by = column(
        "is_market", "Cleared by", lambda is_market: "The market" if is_market else "The default rule alone"
    )
    logged = logged_at("position")

    def sections(self, record: Period) -> list[Section]:
        rows = list(record.allotments.select_related("connection__award").order_by("id"))
        drawn, unknown = chart(record, rows), record.record.without_output
        cleared = [
            [
                *(link(r.connection), "Flexible" if r.is_flexible else "Firm", format_sensitivity(r.sensitivity_e6)),
                *map(format_mw, (r.output_w, r.default_w, r.obliged_w, r.sold_w, r.set_point_w)),
                *map(pounds, (r.payment_pence, r.charge_pence)),
            ]
            for r in rows
            if r.instruction_id
        ]
        header = [
            "Connection",
            "Type",
            "Sensitivity",
            "Output MW",
            "Default MW",
            "Unpaid MW",
            "Sold MW",
            "Set-point MW",
            "Payment",
            "Charge",
        ]
        left = sorted((r for r in rows if r.uncalled_w), key=lambda r: r.offer_price_e4 or 0)
        note = f"Left out, as their output was unknown: {', '.join(unknown)}." if unknown else ""
        return [
            Section("Offers and bids", rows=[[drawn]] if drawn else []),
            Section(
                "Set-points",
                header,
                cleared,
                left=2,
                note=f"Amounts are as cleared, before delivery is checked. {note}",
            ),
            Section(
                "Uncalled offers, for another buyer",
                ["Connection", "MW", "£/MWh"],
                [[link(r.connection), format_mw(r.uncalled_w), format_price(r.offer_price_e4 or 0)] for r in left],
            ),
        ]

    @operation("Download the case", permission="curtailment.view_period", form=None)
    def download_case(self, call: Call) -> HttpResponse:
        content = json.dumps(call.record.record.case).encode()
        return attachment(content, filename=f"period-{call.record.id}.json", content_type="application/json")


@admin.register(Charges)
class ChargesAdmin(ViewOnlyAdmin):
    list_display = ["connection", "provider", "month", "total", "is_invoiced"]
    list_filter = ["is_invoiced", "month", "provider"]
    search_fields = ["connection__award__ref"]
    ordering = ["-month", "connection_id"]
    fields = [("connection", "provider"), ("month", "is_invoiced"), ("total", "logged")]

    logged = logged_at("id")

    def get_queryset(self, request: HttpRequest) -> QuerySet[Charges]:
        return Charges.objects.filter(is_latest=True).select_related("connection__award", "provider")

    @admin.display(description="Before VAT")
    def total(self, row: Charges) -> str:
        return pounds(row.total_pence)

    def sections(self, record: Charges) -> list[Section]:
        rows = [
            [
                *(link(row.allotment.period, london_text(row.allotment.period.starts_at)), words(row.charges.outcome)),
                *(
                    pounds(getattr(row.charges, f"{kind}_pence"))
                    for kind in ("paid", "share", "raised_export", "penalty", "fee")
                ),
            ]
            for row in month_of(record).rows
        ]
        return [
            Section(
                "Charges",
                rows=[[name, pounds(record.amounts[kind])] for kind, name in KINDS.items() if kind in record.amounts],
            ),
            Section("Periods", ["From", "Outcome", "Paid", "Share", "Raised export", "Penalty", "Fee"], rows, left=2),
        ]

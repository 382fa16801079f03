import json
from collections.abc import Callable

from django.contrib import admin, messages
from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from flexledger.console.audit.parts import logged_at
from flexledger.console.base.columns import children, state_badge
from flexledger.console.base.lists import by_case, by_days, by_ref
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, link, link_to, unsorted
from flexledger.console.curtailment.chart import chart
from flexledger.console.curtailment.payments import MONEY_COLUMNS, money_sections, share_of, whole_weight
from flexledger.core.calendar import Month, london_text
from flexledger.core.money import format_pence, pounds, price_text, with_pence
from flexledger.core.power import format_mw, format_mwh
from flexledger.core.text import count, words
from flexledger.curtailment.models import Allotment, Charges, Constraint, Period
from flexledger.curtailment.operations import charges
from flexledger.curtailment.operations.sales import KINDS
from flexledger.curtailment.queries.market import allotments_in, uncalled_offers
from flexledger.curtailment.queries.statements import Row, month_of
from flexledger.curtailment.values import effective_price
from flexledger.rules.curtailment.market import format_sensitivity
from flexledger.web.downloads import attachment, sheet

MOST_PARTIES = 50
_PERIODS_SHOWN = 100
_SET_POINTS = [
    "Connection",
    "Type",
    "Sensitivity",
    "Output, MW",
    "Default, MW",
    "Unpaid, MW",
    "Sold, MW",
    "Set-point, MW",
    "Payment, £",
    "Charge, £",
]
_CHARGED = {"paid": "Paid", "share": "Share", "raised_export": "Raised export", "penalty": "Penalty", "fee": "Fee"}


def _set_point(row: Allotment) -> list[object]:
    """Every column but the first."""
    return [
        *("Flexible" if row.is_flexible else "Firm", format_sensitivity(row.sensitivity_e6)),
        *map(format_mw, (row.output_w, row.default_w, row.obliged_w, row.sold_w, row.set_point_w)),
        *map(format_pence, (row.payment_pence, row.charge_pence)),
    ]


def _charged(row: Row, write: Callable[[int], str]) -> list[str]:
    return [words(row.charges.outcome), *(write(getattr(row.charges, f"{kind}_pence")) for kind in _CHARGED)]


def mwh(watt_minutes: int) -> str:
    return format_mwh(watt_minutes, places=3)


@admin.register(Period)
class PeriodAdmin(ViewOnlyAdmin):
    list_display = ["constraint", "starts", "relief", "unrelieved", "price", "energy_saved", "cost_saved"]
    list_filter = [
        by_case("cleared", "how it cleared", {"market": Q(is_market=True), "default-rule": Q(is_market=False)}),
        by_ref("constraint", Constraint, "constraint"),
        by_days("starts_at", "day"),
    ]
    search_fields = ["constraint__ref", "constraint__name"]
    search_help_text = "A constraint's ref or name"
    ordering = ["-starts_at", "-id"]
    fields = [
        ("constraint", "cleared_by"),
        ("starts", "ends"),
        ("relief", "unrelieved"),
        ("energy_saved", "cost_saved"),
        ("price", "logged"),
    ]

    relief = column("relief_w", "Relief, MW", format_mw)
    unrelieved = column("unrelieved_w", "Unrelieved, MW", format_mw)
    price = column("clearing_price", "Effective price, £/MWh", lambda at: with_pence(effective_price(at)))
    energy_saved = column("saved_watt_minutes", "MWh saved", mwh)
    cost_saved = column("saved_pence", "Cost saved", pounds)
    cleared_by = column(
        "is_market", "Cleared by", lambda is_market: "The market" if is_market else "The default rule alone"
    )

    def sections(self, record: Period) -> list[Section]:
        rows = allotments_in(record)
        drawn, silent = chart(record, rows), {str(row.connection) for row in rows if row.is_silent}
        unknown = {"Set to zero": silent, "Left out": set(record.record.without_output) - silent}
        note = "".join(
            f" {fate}, as their output was unknown: {', '.join(sorted(refs))}."
            for fate, refs in unknown.items()
            if refs
        )
        everyone = link_to(self.url("download_set_points", record), "Download them all")
        return [
            Section("Offers and bids", figure=drawn or ""),
            children(
                "Set-points",
                _SET_POINTS,
                [row for row in rows if row.instruction_id],
                lambda row: [link(row.connection), *_set_point(row)],
                rest=everyone,
                left=2,
                note=f"Amounts are as cleared, before delivery is checked.{note}",
                most=MOST_PARTIES,
            ),
            *money_sections(record, rows, rest=everyone),
            children(
                "Uncalled offers, for another buyer",
                ["Connection", "Uncalled, MW", "Offer, £/MWh"],
                uncalled_offers(rows),
                lambda row: [link(row.connection), format_mw(row.uncalled_w), price_text(row.offer_price_e4 or 0)],
                rest=everyone,
            ),
        ]

    @operation("Download the set-points", permission="curtailment.view_period", form=None)
    def download_set_points(self, call: Call) -> HttpResponse:
        whole = whole_weight(allotments := allotments_in(call.record))
        rows = (
            [
                *(str(row.connection), *_set_point(row), format_mw(row.uncalled_w)),
                "" if row.offer_price_e4 is None else price_text(row.offer_price_e4),
                *(price_text(row.price_e4) if row.sold_w else "", format_mw(row.bought_w), share_of(row, whole)),
                "" if row.cap_pence is None else format_pence(row.cap_pence),
            ]
            for row in allotments
        )
        return sheet(
            f"period-{call.record.id}.csv", [*_SET_POINTS, "Uncalled, MW", "Offer, £/MWh", *MONEY_COLUMNS], rows
        )

    @operation("Download the case", permission="curtailment.view_period", form=None)
    def download_case(self, call: Call) -> HttpResponse:
        content = json.dumps(call.record.record.case).encode()
        return attachment(content, filename=f"period-{call.record.id}.json", content_type="application/json")


@admin.register(Charges)
class ChargesAdmin(ViewOnlyAdmin):
    list_display = ["connection", "provider", "shown_month", "total", "shown_state"]
    list_filter = ["is_invoiced", "month", "provider"]
    search_fields = ["connection__award__ref"]
    search_help_text = "A connection's ref"
    ordering = ["-month", "connection_id"]
    fields = [("connection", "provider"), ("shown_month", "shown_state"), ("total", "logged")]

    shown_state = column(
        "is_invoiced", "State", lambda is_done: state_badge("invoiced" if is_done else "not-yet-invoiced")
    )
    logged = logged_at("id")
    total = unsorted("total_pence", "Before VAT", pounds)

    def get_queryset(self, request: HttpRequest) -> QuerySet[Charges]:
        return Charges.objects.filter(is_latest=True).select_related("connection__award", "provider")

    def sections(self, record: Charges) -> list[Section]:
        return [
            Section(
                "Charges",
                rows=[[name, pounds(record.amounts[kind])] for kind, name in KINDS.items() if kind in record.amounts],
            ),
            children(
                "Periods",
                ["From", "Outcome", *_CHARGED.values()],
                month_of(record).rows,
                lambda row: [
                    link(row.allotment.period, london_text(row.allotment.period.starts_at)),
                    *_charged(row, pounds),
                ],
                rest=link_to(self.url("download_periods", record), "Download them all"),
                left=2,
                most=_PERIODS_SHOWN,
            ),
        ]

    @operation(
        "Assess the month again",
        permission="settlement.add_invoice",
        explain="For every connection behind this constraint, by today's rules. You are shown any difference first. "
        "Where charges have been invoiced, it is invoiced or credited in the next cycle.",
    )
    def assess_again(self, call: Call) -> str | HttpResponse:
        number = charges.assess_again(
            constraint=call.record.connection.constraint,
            month=Month.parse(call.record.month),
            confirmed=call.confirmed,
            **call.stamp,
        )
        if not number:
            return "No charge has changed."
        # This version of the charges has no page once it is replaced.
        messages.success(call.request, f"The charges of {count(number, 'connection')} have changed.")
        return redirect(self.url("changelist"))

    @operation("Download the periods", permission="curtailment.view_charges", form=None)
    def download_periods(self, call: Call) -> HttpResponse:
        header = ["From", "Outcome", *(f"{name}, £" for name in _CHARGED.values())]
        rows = (
            [london_text(row.allotment.period.starts_at), *_charged(row, format_pence)]
            for row in month_of(call.record).rows
        )
        return sheet(f"charges-{call.record.id}.csv", header, rows)

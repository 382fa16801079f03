"""The admin's sidebar, in the order of the work. An entry with several pages shows them as tabs."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from django.http import HttpRequest
from django.urls import reverse


@dataclass(frozen=True)
class Page:
    title: str
    model: str
    """Whoever may view this model may open the page."""
    route: str = ""
    """By default, the model's list."""

    @property
    def permission(self) -> str:
        return self.model.replace(".", ".view_")

    @property
    def url(self) -> str:
        return _link(self.route or f"admin:{self.model.replace('.', '_')}_changelist")


_link = cache(reverse)

Entry = list[Page]
"""It goes by the title of its first page that the user may see."""

SIDEBAR: list[tuple[str, str, list[Entry]]] = [
    (
        "Providers",
        "domain",
        [
            [Page("Providers", "registry.provider")],
            [Page("Account requests", "registry.accountrequest")],
            [Page("Supplier details", "registry.supplierrecord")],
            [Page("Users", "registry.provideruser"), Page("API keys", "registry.apikey")],
            [Page("Agreements", "registry.agreement")],
        ],
    ),
    (
        "Assets",
        "ev_station",
        [
            [Page("Assets", "registry.assetversion")],
            [Page("Units", "registry.unit"), Page("Unit changes", "registry.unitchange")],
            [Page("Zones", "registry.zone"), Page("Postcodes", "registry.postcode")],
        ],
    ),
    (
        "Trades",
        "campaign",
        [
            [Page("Opportunities", "trades.opportunity"), Page("Responses", "trades.response")],
            [Page("Tender rounds", "trades.round")],
            [Page("Awards", "trades.award"), Page("Availability", "trades.availabilitywindow")],
            [Page("Weekly declarations", "trades.awardweek")],
        ],
    ),
    (
        "Auctions",
        "gavel",
        [
            [
                Page("Day by day", "auctions.auction", "admin:auctions_auction_day"),
                Page("All days", "auctions.auction"),
            ],
            [Page("Standing markets", "auctions.market")],
            [Page("Bids", "auctions.bid")],
        ],
    ),
    (
        "Dispatch",
        "bolt",
        [
            [Page("Control room", "dispatch.instruction", "admin:dispatch_instruction_control_room")],
            [
                Page("Events", "dispatch.instruction"),
                Page("Requests", "dispatch.dispatchrequest"),
                Page("Signals", "dispatch.signal"),
            ],
            [Page("Event reports", "reports.eventreport"), Page("Follow-ups", "reports.followup")],
            [Page("Unavailability", "dispatch.unavailability"), Page("Emergency stops", "dispatch.unitstop")],
            [Page("Proving tests", "dispatch.provingtest")],
        ],
    ),
    (
        "Metering",
        "electric_meter",
        [
            [Page("Readings", "metering.unitday"), Page("Asset readings", "metering.assetday")],
            [Page("Held readings", "metering.hold")],
            [Page("Silent meters", "metering.unitday", "silent-meters")],
            [Page("Meter files", "metering.upload"), Page("Saved conventions", "metering.savedconventions")],
            [
                Page("Baselines", "baselines.version"),
                Page("Assigned methods", "baselines.assignment"),
                Page("Reference profiles", "baselines.profile"),
                Page("Overrides", "baselines.override"),
                Page("From books", "baselines.baseline"),
            ],
            [Page("Nominations", "baselines.nomination"), Page("Accuracy", "baselines.accuracyreport")],
            [Page("Baseline reviews", "baselines.review")],
        ],
    ),
    (
        "Settlement",
        "receipt_long",
        [
            [Page("Month end", "settlement.statement", "admin:settlement_statement_month_end")],
            [Page("Statements", "settlement.statement"), Page("Award results", "settlement.awardresult")],
            [Page("Bills", "settlement.bill")],
            [Page("Queries", "settlement.query")],
            [Page("Revisions", "settlement.revision"), Page("Amendments", "settlement.amendment")],
            [Page("Invoices", "settlement.invoice"), Page("Adjustments", "settlement.adjustment")],
            [
                Page("Payment runs", "settlement.paymentrun"),
                Page("Remittances", "settlement.remittance"),
                Page("Finance codes", "settlement.financecodes"),
            ],
        ],
    ),
    (
        "Curtailment",
        "compress",
        [
            [Page("Constraints", "curtailment.constraint")],
            [Page("Connections", "curtailment.connection"), Page("Offers and bids", "curtailment.order")],
            [Page("Cleared periods", "curtailment.period")],
            [Page("Charges", "curtailment.charges")],
        ],
    ),
    (
        "Audit",
        "history",
        [
            [Page("Event log", "eventlog.record")],
            [Page("Jobs", "eventlog.job"), Page("Unsent email", "outbox.unsentemail")],
        ],
    ),
    (
        "Insight",
        "monitoring",
        [
            [Page("Spend", "insight.budget", "insight-spend"), Page("Budgets", "insight.budget")],
            [Page("Need and delivery", "trades.response", "insight-need")],
            [Page("Prices", "trades.response", "insight-prices")],
            [Page("Competition", "trades.response", "insight-competition")],
            [Page("Reliability", "reports.eventreport", "insight-reliability")],
        ],
    ),
    (
        "Returns",
        "outbox",
        [
            [Page("Procurement", "trades.response", "return-procurement")],
            [Page("Dispatch", "dispatch.instruction", "return-dispatch")],
            [Page("Detailed results", "trades.response", "return-detailed-results")],
            [Page("Risk of Conflict", "trades.award", "return-risk-of-conflict")],
        ],
    ),
    (
        "Settings",
        "settings",
        [
            [Page("Parameters", "registry.parameterchange"), Page("Bank holidays", "registry.holidaychange")],
            [Page("Staff", "auth.user"), Page("Roles", "auth.group")],
            [Page("Operator keys", "dispatch.operatorkey")],
            [Page("Set-up", "auth.user", "set-up")],
        ],
    ),
]


def pages() -> list[Page]:
    return [page for _, _, entries in SIDEBAR for entry in entries for page in entry]


def sidebar(request: HttpRequest) -> list[dict[str, Any]]:
    """Ready to show. Given lazy links and callbacks, Unfold spends longer on the sidebar than on the page."""
    within = [page for page in pages() if request.path.startswith(page.url)]
    here = max(within, key=lambda page: len(page.url), default=None)
    groups = []
    for title, icon, entries in SIDEBAR:
        seen = filter(None, ([page for page in entry if request.user.has_perm(page.permission)] for entry in entries))
        if items := [_item(entry, here) for entry in seen]:
            groups.append({"title": title, "icon": icon, "items": items, "active": any(i["active"] for i in items)})
    return groups or [{"title": "", "items": []}]


def _item(entry: Entry, here: Page | None) -> dict[str, Any]:
    tabs = [{"title": page.title, "link": page.url, "active": page is here} for page in entry if here in entry]
    return {"title": entry[0].title, "link": entry[0].url, "active": bool(tabs), "tabs": tabs}

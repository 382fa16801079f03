"""The admin's sidebar, in the order of the work."""

from functools import cache
from typing import Any

from django.http import HttpRequest
from django.urls import reverse


def _group(title: str, *items: tuple[str, str, str]) -> dict[str, Any]:
    return {"title": title, "items": [_item(*item) for item in items]}


def _item(title: str, icon: str, model: str) -> dict[str, Any]:
    app, name = model.split(".")
    return {
        "title": title,
        "icon": icon,
        "route": f"admin:{app}_{name}_changelist",
        "needs": f"{app}.view_{name}",
    }


SIDEBAR = [
    _group(
        "Providers",
        ("Account requests", "person_add", "registry.accountrequest"),
        ("Providers", "domain", "registry.provider"),
        ("Supplier details", "account_balance", "registry.supplierrecord"),
        ("Users", "badge", "registry.provideruser"),
        ("API keys", "key", "registry.apikey"),
    ),
    _group(
        "Assets",
        ("Assets", "ev_station", "registry.assetversion"),
        ("Units", "electric_meter", "registry.unit"),
        ("Unit changes", "swap_horiz", "registry.unitchange"),
    ),
    _group(
        "Trades",
        ("Opportunities", "campaign", "trades.opportunity"),
        ("Responses", "mail", "trades.response"),
        ("Awards", "contract", "trades.award"),
        ("Weekly declarations", "view_week", "trades.awardweek"),
        ("Availability", "date_range", "trades.availabilitywindow"),
    ),
    _group(
        "Dispatch",
        ("Requests", "power_settings_new", "dispatch.dispatchrequest"),
        ("Events", "bolt", "dispatch.instruction"),
        ("Signals", "cell_tower", "dispatch.signal"),
        ("Unavailability", "event_busy", "dispatch.unavailability"),
        ("Emergency stops", "dangerous", "dispatch.unitstop"),
        ("Proving tests", "fact_check", "dispatch.provingtest"),
    ),
    _group(
        "Curtailment",
        ("Constraints", "compress", "curtailment.constraint"),
        ("Connections", "cable", "curtailment.connection"),
        ("Offers and bids", "swap_vert", "curtailment.order"),
        ("Cleared periods", "stacked_line_chart", "curtailment.period"),
        ("Charges", "payments", "curtailment.charges"),
    ),
    _group(
        "Metering",
        ("Readings", "monitoring", "metering.unitday"),
        ("Asset readings", "ssid_chart", "metering.assetday"),
        ("Meter files", "upload_file", "metering.upload"),
        ("Saved conventions", "rule_settings", "metering.savedconventions"),
    ),
    _group(
        "Baselines",
        ("Calculated", "horizontal_rule", "baselines.version"),
        ("Reviews", "rule", "baselines.review"),
        ("Nominations", "edit_calendar", "baselines.nomination"),
        ("Nomination accuracy", "target", "baselines.accuracyreport"),
        ("Assigned methods", "function", "baselines.assignment"),
        ("Reference profiles", "area_chart", "baselines.profile"),
        ("Overrides", "edit_note", "baselines.override"),
        ("From books", "menu_book", "baselines.baseline"),
    ),
    _group(
        "Settlement",
        ("Event reports", "query_stats", "reports.eventreport"),
        ("Follow-ups", "assignment_late", "reports.followup"),
        ("Statements", "receipt_long", "settlement.statement"),
        ("Award results", "calculate", "settlement.awardresult"),
        ("Revisions", "difference", "settlement.revision"),
        ("Amendments", "edit_note", "settlement.amendment"),
    ),
    _group(
        "Billing",
        ("Bills", "calendar_month", "settlement.bill"),
        ("Queries", "forum", "settlement.query"),
        ("Invoices", "request_quote", "settlement.invoice"),
        ("Adjustments", "exposure", "settlement.adjustment"),
    ),
    _group(
        "Operator",
        ("Zones", "map", "registry.zone"),
        ("Postcodes", "location_on", "registry.postcode"),
        ("Agreements", "description", "registry.agreement"),
        ("Parameters", "tune", "registry.parameterchange"),
        ("Operator keys", "vpn_key", "dispatch.operatorkey"),
        ("Staff", "person", "auth.user"),
        ("Staff groups", "group", "auth.group"),
    ),
    _group("Audit", ("Event log", "history", "eventlog.record"), ("Jobs", "pending_actions", "eventlog.job")),
]


_link = cache(reverse)


def sidebar(request: HttpRequest) -> list[dict[str, Any]]:
    """Ready to show. Given lazy links and callbacks, Unfold spends longer on the sidebar than on the page."""
    groups = []
    for group in SIDEBAR:
        links = ((item, _link(item["route"])) for item in group["items"] if request.user.has_perm(item["needs"]))
        items = [
            {"title": item["title"], "icon": item["icon"], "link": link, "active": request.path.startswith(link)}
            for item, link in links
        ]
        groups += [{"title": group["title"], "items": items}] if items else []
    return groups or [{"title": "", "items": []}]

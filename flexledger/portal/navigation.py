"""The admin's sidebar, in the order of the work."""

from typing import Any

from django.urls import reverse_lazy


def _group(title: str, *items: tuple[str, str, str]) -> dict[str, Any]:
    return {"title": title, "items": [_item(*item) for item in items]}


def _item(title: str, icon: str, model: str) -> dict[str, Any]:
    app, name = model.split(".")
    return {
        "title": title,
        "icon": icon,
        "link": reverse_lazy(f"admin:{app}_{name}_changelist"),
        "permission": lambda request: request.user.has_perm(f"{app}.view_{name}"),
    }


SIDEBAR = [
    _group(
        "Settlement",
        ("Statements", "receipt_long", "settlement.statement"),
        ("Award results", "calculate", "settlement.awardresult"),
    ),
    _group(
        "Market",
        ("Awards", "contract", "trades.award"),
        ("Availability", "date_range", "trades.availabilitywindow"),
        ("Events", "bolt", "dispatch.instruction"),
        ("Unavailability", "event_busy", "dispatch.unavailability"),
    ),
    _group(
        "Metering",
        ("Units", "electric_meter", "registry.unit"),
        ("Readings", "monitoring", "metering.unitday"),
        ("Baselines", "horizontal_rule", "baselines.baseline"),
    ),
    _group(
        "Providers",
        ("Providers", "domain", "registry.provider"),
        ("API keys", "key", "registry.apikey"),
        ("Zones", "map", "registry.zone"),
    ),
    _group(
        "Audit",
        ("Event log", "history", "eventlog.record"),
        ("Jobs", "pending_actions", "eventlog.job"),
        ("Staff", "person", "auth.user"),
        ("Staff groups", "group", "auth.group"),
    ),
]

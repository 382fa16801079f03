"""The five staff roles. Each is a group whose permissions the portal sets, so that an upgrade keeps them right."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from django.apps import AppConfig, apps
from django.contrib.auth.management import create_permissions
from django.contrib.auth.models import Group, Permission


@dataclass(frozen=True)
class Role:
    name: str
    purpose: str
    grants: str
    """Patterns of permissions, separated by spaces."""
    withholds: str = ""

    def allows(self, permission: str) -> bool:
        granted, withheld = (
            any(fnmatchcase(permission, pattern) for pattern in each.split()) for each in (self.grants, self.withholds)
        )
        return granted and not withheld


_SEES_THE_MARKET = (
    "registry.view_* trades.view_* auctions.view_* dispatch.view_* metering.view_* baselines.view_* curtailment.view_*"
)

CONTROL = Role(
    "Control",
    "Dispatches and stops, follows signals, and deals with unavailability and proving tests.",
    f"{_SEES_THE_MARKET} reports.view_* reports.change_followup dispatch.* curtailment.add_period "
    "curtailment.change_connection",
    withholds="*_operatorkey *_supplierrecord *_accountrequest *_apikey *_response *_bid *_charges",
)
MARKET = Role(
    "Market",
    "Qualifies providers, approves assets and units, runs trades, and sets up zones, baselines and constraints.",
    f"{_SEES_THE_MARKET} registry.* trades.* baselines.* curtailment.*_constraint curtailment.*_connection "
    "insight.* auctions.* dispatch.*_provingtest reports.view_* reports.ask_what_if eventlog.view_record",
    # A provider's key would show its sealed bids to those who run the trade.
    withholds="*_operatorkey registry.add_apikey registry.add_parameterchange baselines.add_override "
    "baselines.change_override",
)
SETTLEMENT = Role(
    "Settlement",
    "Loads readings, closes and bills each month, answers queries, and checks changes of bank.",
    f"{_SEES_THE_MARKET} settlement.* reports.* metering.* baselines.*_override baselines.add_version "
    "baselines.add_accuracyreport dispatch.*_unavailability dispatch.change_provingtest registry.change_supplierrecord "
    "insight.* eventlog.view_* eventlog.change_job",
    withholds="*_operatorkey *_apikey",
)
AUDITOR = Role("Auditor", "Sees everything and changes nothing.", "*.view_* reports.ask_what_if")
ADMINISTRATOR = Role(
    "Administrator",
    "Manages staff, keys, the operator's parameters and jobs. Sees everything, but does not trade, dispatch or pay.",
    "*.view_* auth.*_user *_operatorkey *_apikey registry.add_parameterchange eventlog.change_job "
    "outbox.change_unsentemail",
)

ROLES = {role.name: role for role in (CONTROL, MARKET, SETTLEMENT, AUDITOR, ADMINISTRATOR)}


def install_after_migrating(app_config: AppConfig, **signal: Any) -> None:
    """Django makes permissions one app at a time, so this waits for the last app."""
    if app_config is not [config for config in apps.get_app_configs() if config.models_module][-1]:
        return
    try:
        signal.get("apps", apps).get_model("auth", "Group")
    except LookupError:
        return
    create_permissions(app_config, verbosity=0, apps=signal.get("apps", apps))
    named = Permission.objects.values_list("id", "content_type__app_label", "codename")
    for role in ROLES.values():
        group, _ = Group.objects.get_or_create(name=role.name)
        group.permissions.set([number for number, app, code in named if role.allows(f"{app}.{code}")])

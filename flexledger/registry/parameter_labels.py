"""What staff call the operator's parameters, in the order of the work."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import msgspec

from flexledger.core.text import words
from flexledger.registry.parameters import OperatorParameters

GROUPS = {
    "The operator": {
        "legal_name": "Legal name",
        "address": "Address",
        "vat_number": "VAT number",
        "region": "Region",
        "bank_holidays": "Bank holidays",
        "publishing": "Publishing to the public",
    },
    "Qualification and trades": {
        "key_link_days": "Life of a one-time link, days",
        "pqq_response_minutes": "Questionnaire: response, minutes",
        "pqq_hold_minutes": "Questionnaire: hold, minutes",
        "standstill_days": "Standstill, days",
        "domestic_joiners": "When domestic assets join",
        "readiness_readings": "Readings for a unit to be ready",
        "readiness_days": "Age of those readings, days",
        "acceptance_hour": "Weekly acceptance ends, hour",
    },
    "Dispatch": {
        "comparable_price_percent": "Comparable prices, %",
        "dispatch_proposal_minutes": "Life of a proposal, minutes",
        "undelivered_alert_seconds": "Alert if undelivered, seconds",
        "unacknowledged_alert_seconds": "Alert if unacknowledged, seconds",
        "unavailability_ahead_hours": "Notice of unavailability, hours ahead",
        "unavailability_after_minutes": "Notice of a fault, minutes after",
        "unavailability_form_days": "Unavailability form, working days",
        "proving_attempts": "Proving attempts",
        "proving_pass_percent": "Proving pass mark, %",
        "recovery_tolerance_percent": "Recovery tolerance, %",
    },
    "Metering and baselines": {
        "silent_minutes": "Silent minute meter, minutes",
        "silent_half_hourly_hours": "Silent half-hourly meter, hours",
        "silent_history_percent": "Silent capacity in history, %",
        "silent_review_percent": "Review of silent assets, %",
        "baseline_table": "Baseline table",
        "baseline_days_ahead": "Baselines ahead, days",
        "nomination_notice_minutes": "Notice of a nomination, minutes",
        "nomination_net_error_percent": "Nominations' net error, %",
        "nomination_absolute_error_percent": "Nominations' absolute error, %",
    },
    "Billing": {
        "billing_mode": "Who invoices",
        "vat_percent": "VAT, %",
        "readings_cut_off_days": "Cut-off for readings, working days",
        "query_days": "Time for queries, days",
        "payment_days": "Payment terms, days",
        "sales_invoice_days": "Terms for charges, days",
        "provider_invoice_readings_days": "Where providers invoice: readings, working days",
        "statement_days": "Where providers invoice: statement, working days",
        "provider_invoice_days": "Where providers invoice: payment terms, days",
    },
    "Finance": {
        "sort_code": "Sort code",
        "account_number": "Account number",
        "service_user_number": "Service user number",
        "cost_centre": "Cost centre",
        "ledger_code": "Ledger code for purchases",
        "sales_ledger_code": "Ledger code for sales",
    },
}

LABELS = {name: label for labels in GROUPS.values() for name, label in labels.items()}

VALUE_NAMES = {
    "as-region": "As usual in the region",
    "england-and-wales": "England and Wales",
    "great-britain": "Great Britain",
    "northern-ireland": "Northern Ireland",
    "nged": "NGED",
    "nie": "NIE Networks",
    "provider-invoice": "Providers send invoices",
    "self-billing": "Self-billing",
}


@cache
def schema_of_parameters() -> dict[str, dict[str, Any]]:
    return dict(msgspec.json.schema(OperatorParameters)["$defs"]["OperatorParameters"]["properties"])


def value_text(name: str, value: str | int) -> str:
    if "enum" in schema_of_parameters()[name]:
        return VALUE_NAMES.get(str(value)) or words(str(value))
    return f"{value:,}" if isinstance(value, int) else value or "Not set"


def region_name(region: str) -> str:
    return value_text("bank_holidays", region)


def described(changes: Mapping[str, str | int]) -> str:
    return "; ".join(f"{label}: {value_text(name, changes[name])}" for name, label in LABELS.items() if name in changes)

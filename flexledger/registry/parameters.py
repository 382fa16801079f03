"""The figures and choices that are the operator's to set."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from flexledger.core.working_days import ENGLAND_AND_WALES, NORTHERN_IRELAND, Holidays, within_working_days
from flexledger.rules.billing import PROVIDER_INVOICE, SELF_BILLING


class OperatorParameters(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    region: Annotated[
        Literal["great-britain", "northern-ireland"], Meta(description="Decides between MPANs and MPRNs.")
    ] = "great-britain"
    baseline_table: Annotated[
        Literal["elexon", "nged", "nie"], Meta(description="Gives each asset its baseline method.")
    ] = "elexon"
    domestic_joiners: Annotated[
        Literal["as-table", "next-midnight", "update-cycle"],
        Meta(description="When they join a unit that is in an award. NGED's table defaults to the cycle."),
    ] = "as-table"
    key_link_days: Annotated[int, Meta(ge=1, le=60, description="How long a one-time link lasts.")] = 7
    pqq_response_minutes: Annotated[int, Meta(ge=1, le=1_440, description="The slowest response that passes.")] = 15
    pqq_hold_minutes: Annotated[int, Meta(ge=1, le=1_440, description="The shortest hold that passes.")] = 30
    standstill_days: Annotated[int, Meta(ge=0, le=60, description="Calendar days after a contract award.")] = 10
    readiness_readings: Annotated[int, Meta(ge=0, le=1_000, description="Readings that make a unit ready.")] = 12
    readiness_days: Annotated[int, Meta(ge=1, le=31, description="How recent those readings must be.")] = 7
    acceptance_hour: Annotated[int, Meta(ge=1, le=24, description="When Thursday's acceptance ends.")] = 12
    bank_holidays: Annotated[
        Literal["as-region", "england-and-wales", "scotland", "northern-ireland"],
        Meta(description="Decides working days. Great Britain's default is England and Wales."),
    ] = "as-region"
    comparable_price_percent: Annotated[
        int, Meta(ge=0, le=100, description="Groups priced this close to the cheapest are dispatched in turn.")
    ] = 2
    dispatch_proposal_minutes: Annotated[
        int, Meta(ge=1, le=120, description="How long a dispatch proposal can be confirmed.")
    ] = 10
    undelivered_alert_seconds: Annotated[
        int, Meta(ge=10, le=3_600, description="When staff are alerted to an undelivered signal.")
    ] = 60
    unacknowledged_alert_seconds: Annotated[
        int, Meta(ge=10, le=86_400, description="When staff are alerted to a signal with no receipt.")
    ] = 120
    unavailability_ahead_hours: Annotated[
        int, Meta(ge=0, le=168, description="How long before its first window an NIE notice is due.")
    ] = 24
    unavailability_after_minutes: Annotated[
        int, Meta(ge=0, le=1_440, description="How soon after the fault an NIE notice is due, once instructed.")
    ] = 30
    unavailability_form_days: Annotated[
        int, Meta(ge=1, le=20, description="Working days in which NIE's form must follow a notice.")
    ] = 1
    proving_attempts: Annotated[
        int, Meta(ge=1, le=10, description="Failed proving tests after which another is at staff's discretion.")
    ] = 3
    proving_pass_percent: Annotated[
        int, Meta(ge=1, le=100, description="The event performance factor that passes a proving test.")
    ] = 80
    recovery_tolerance_percent: Annotated[
        int, Meta(ge=0, le=1_000, description="How far past its baseline an NIE group may rebound.")
    ] = 15
    readings_cut_off_days: Annotated[
        int, Meta(ge=1, le=10, description="Working days after a month, or a proving test, for its readings.")
    ] = 5
    legal_name: Annotated[str, Meta(max_length=200, description="The operator's, for invoices.")] = ""
    address: Annotated[str, Meta(max_length=500, description="The operator's, for invoices.")] = ""
    vat_number: Annotated[str, Meta(max_length=20, description="The operator's, for invoices.")] = ""
    publishing: Annotated[
        Literal["off", "on"], Meta(description="Whether anyone may see zones, opportunities, results and dispatches.")
    ] = "off"
    vat_percent: Annotated[int, Meta(ge=0, le=100, description="On supplies from the day of the change.")] = 20
    billing_mode: Annotated[
        Literal["as-region", "self-billing", "provider-invoice"],
        Meta(description="Northern Ireland's default is that providers send their own invoices."),
    ] = "as-region"
    query_days: Annotated[int, Meta(ge=1, le=27, description="From a statement until it becomes final.")] = 14
    payment_days: Annotated[int, Meta(ge=0, le=120, description="The terms of a self-billing invoice.")] = 60
    sales_invoice_days: Annotated[int, Meta(ge=0, le=120, description="The terms of an invoice for charges.")] = 30
    provider_invoice_days: Annotated[
        int, Meta(ge=0, le=120, description="The terms of a provider's own invoice, from its receipt.")
    ] = 45
    provider_invoice_readings_days: Annotated[
        int, Meta(ge=1, le=20, description="Working days for a month's readings, where providers invoice.")
    ] = 10
    statement_days: Annotated[
        int, Meta(ge=1, le=40, description="Working days for a complete statement, where providers invoice.")
    ] = 15
    sort_code: Annotated[str, Meta(max_length=20, description="Of the account that payment runs pay from.")] = ""
    account_number: Annotated[str, Meta(max_length=20, description="Of the account that payment runs pay from.")] = ""
    service_user_number: Annotated[str, Meta(max_length=20, description="For Bacs, if your bank asks for it.")] = ""
    cost_centre: Annotated[str, Meta(max_length=40, description="For a provider that has none of its own.")] = ""
    ledger_code: Annotated[str, Meta(max_length=40, description="For a provider that has none of its own.")] = ""
    sales_ledger_code: Annotated[str, Meta(max_length=40, description="For the charges that providers owe.")] = ""
    silent_minutes: Annotated[
        int, Meta(ge=2, le=10_080, description="A minute meter that has sent nothing for this long is silent.")
    ] = 30
    silent_half_hourly_hours: Annotated[
        int, Meta(ge=1, le=168, description="A half-hourly meter that has sent nothing for this long is silent.")
    ] = 48
    silent_history_percent: Annotated[
        int, Meta(ge=0, le=50, description="The most of a unit's capacity that may be silent in a baseline's history.")
    ] = 5
    silent_review_percent: Annotated[
        int, Meta(ge=0, le=100, description="Staff review a month that silent assets could have cut by more than this.")
    ] = 20
    baseline_days_ahead: Annotated[
        int, Meta(ge=1, le=31, description="How long before delivery a baseline is first calculated.")
    ] = 7
    nomination_notice_minutes: Annotated[
        int, Meta(ge=0, le=10_080, description="How long before it starts a nomination is due, outside NGED's cycle.")
    ] = 60
    nomination_net_error_percent: Annotated[
        int, Meta(ge=1, le=100, description="A month's net error above this opens a review of a unit's nominations.")
    ] = 10
    nomination_absolute_error_percent: Annotated[
        int, Meta(ge=1, le=100, description="A month's absolute error above this opens a review.")
    ] = 20

    @property
    def invoicing(self) -> str:
        if self.billing_mode != "as-region":
            return self.billing_mode
        return PROVIDER_INVOICE if self.is_northern_ireland else SELF_BILLING

    @property
    def joiners_follow_cycle(self) -> bool:
        if self.domestic_joiners == "as-table":
            return self.baseline_table == "nged"
        return self.domestic_joiners == "update-cycle"

    @property
    def holiday_region(self) -> str:
        if self.bank_holidays != "as-region":
            return self.bank_holidays
        return NORTHERN_IRELAND if self.is_northern_ireland else ENGLAND_AND_WALES

    @property
    def is_publishing(self) -> bool:
        return self.publishing == "on"

    @property
    def is_northern_ireland(self) -> bool:
        return self.region == "northern-ireland"

    def readings_due_at(self, after: datetime, holidays: Holidays) -> datetime:
        """For a proving test or a month's nominations. A bill keeps the cut-off that it was opened with."""
        return within_working_days(after, self.readings_cut_off_days, holidays)

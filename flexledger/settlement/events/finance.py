"""Paying invoices in runs, and the codes by which the finance system knows a provider."""

from datetime import date

from msgspec import Struct

from flexledger.eventlog.schema import Event, ProviderEvent, event_type


@event_type("finance-codes.set", version=1)
class FinanceCodesSet(ProviderEvent, frozen=True, kw_only=True):
    supplier_number: str
    purchase_order: str
    cost_centre: str
    ledger_code: str


class Allocation(Struct, frozen=True, kw_only=True):
    """What a remittance pays of an invoice or, if negative, uses of a credit note."""

    invoice_id: int
    amount_pence: int


class PlannedRemittance(Struct, frozen=True, kw_only=True):
    remittance_id: int
    provider_id: int
    reference: str
    details_id: int | None
    """The supplier details, outside the log, that name the account. None if there is no money to send."""
    allocations: list[Allocation]


class LeftOut(Struct, frozen=True, kw_only=True):
    provider_id: int
    amount_pence: int
    """Negative if the provider owes it."""
    reason: str


@event_type("payment-run.made", version=1)
class PaymentRunMade(Event, frozen=True, kw_only=True):
    run_id: int
    reference: str
    pay_date: date
    due_by_date: date
    payer_name: str
    sort_code: str
    account_number: str
    service_user_number: str
    """These four are the operator's own parameters, as they were."""
    remittances: list[PlannedRemittance]
    left_out: list[LeftOut]


@event_type("payment-run.approved", version=1)
class PaymentRunApproved(Event, frozen=True, kw_only=True):
    run_id: int


@event_type("payment-run.cancelled", version=1)
class PaymentRunCancelled(Event, frozen=True, kw_only=True):
    run_id: int
    reason: str


@event_type("remittance.settled", version=1)
class RemittanceSettled(ProviderEvent, frozen=True, kw_only=True):
    """It was paid, or needed no money. A `PaymentRecorded` for each of its documents comes with it."""

    remittance_id: int
    paid_date: date


@event_type("remittance.returned", version=1)
class RemittanceReturned(ProviderEvent, frozen=True, kw_only=True):
    """The bank refused it or sent it back. If it had been recorded as paid, the reversals come with it."""

    remittance_id: int
    returned_date: date
    reason: str

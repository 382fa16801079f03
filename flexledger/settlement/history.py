"""Results, statements, bills, invoices and their approvals in plain words."""

from flexledger.core.calendar import date_text, london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.dispatch.history import INSTRUCTION
from flexledger.eventlog.history import DECISION, POSITION, REASON, Kind, Names, Subject, gathers, job, tell
from flexledger.eventlog.history.phrases import month, plain, power, span, when
from flexledger.registry.history import PROVIDER, UNIT
from flexledger.settlement import models
from flexledger.settlement.events import billing, finance, oversight, statements
from flexledger.settlement.events.warnings import PaymentWarned
from flexledger.settlement.operations import amendments, close, cycle, invoices, notifications, self_billing, warnings
from flexledger.trades.history import AWARD

RESULT = Kind(
    "award-result",
    models.AwardResult,
    "award {award__ref} in {month:month}",
    ref="{award__ref}",
    path="awards/{award__ref}/",
    shown_as="award",
)
STATEMENT = Kind("statement", models.Statement, ref="{month}", path="statements/{month}/?version={version}")
BILL = Kind("bill", models.Bill, "the bill of {provider__name} for {month:month}", ref="{month}", path="bills/{month}/")
QUERY = Kind("query", models.Query, "query {pk} on {bill__month:month}", path="queries/{pk}/")
INVOICE = Kind("invoice", models.Invoice, "{number}", ref="{number}", path="invoices/{pk}/")
CODES = Kind("finance-codes", models.FinanceCodes, "the finance codes of {provider__name}")
RUN = Kind("payment-run", models.PaymentRun, "payment run {reference}")
REMITTANCE = Kind("remittance", models.Remittance, "remittance {reference}", ref="{reference}", path="remittances/")
ADJUSTMENT = Kind("adjustment", models.Adjustment, path="adjustments/")
REVISION = Kind("revision", models.Revision, "the revision of award {award__ref} for {month:month}", path="revisions/")
AMENDMENT = Kind(
    "amendment",
    models.Amendment,
    "the amendment of event INS{instruction_id:0>8}",
    "the amendment of award {award__ref}",
    "the adjustment for {provider__name}",
)
NOTIFICATION = Kind(
    "notification", models.Notification, "{provider__name}", path="notifications/", seen_with=models.Bill
)


def _month_of(row: models.Bill | models.Statement) -> list[Subject]:
    same = {"provider_id": row.provider_id, "month": row.month}
    queries = QUERY.where(bill__provider_id=row.provider_id, bill__month=row.month)
    return [*STATEMENT.where(**same), *BILL.where(**same), *queries]


gathers(models.Statement, _month_of)
gathers(models.Bill, _month_of)
gathers(models.Remittance, lambda row: [*RUN.where(id=row.run_id), *REMITTANCE.where(id=row.id)])
gathers(models.PaymentRun, lambda row: [*RUN.where(id=row.id), *REMITTANCE.where(run_id=row.id)])
gathers(
    models.AwardResult,
    lambda row: [
        subject for kind in (RESULT, REVISION) for subject in kind.where(award_id=row.award_id, month=row.month)
    ],
)
job(
    close.SETTLE_AWARDS,
    "Settle awards",
    lambda asked, n: f"{n.few(AWARD, asked['award_ids'])}, {month(asked['month'])}",
)
job(
    close.ISSUE_STATEMENT,
    "Issue statements",
    lambda asked, n: f"{n.few(PROVIDER, asked['provider_ids'])}, {month(asked['month'])}",
)
job(close.FINISH_CLOSE, "Finish closing a month", lambda asked, n: month(asked["month"]))
job(cycle.ADVANCE, "Bring a bill up to date", lambda asked, n: n(BILL, asked["bill_id"]))
job(amendments.FOLLOW, "Settle again after an amendment", lambda asked, n: n(AMENDMENT, asked["amendment_id"]))
job(invoices.PRINT, "Make an invoice's PDF", lambda asked, n: n(INVOICE, asked["invoice_id"]))
job(self_billing.EMAIL_STAFF, "Email staff about self-billing agreements")
job(notifications.EMAIL, "Email a provider", lambda asked, n: n(NOTIFICATION, asked["notification_id"]))

tell(
    statements.AwardSettled,
    lambda e, n: (
        f"Settled {n(AWARD, e.award_id)} for {month(e.month)} at {pounds(e.availability_pence)} for availability"
        f" and {pounds(e.utilisation_pence)} for utilisation{when(e.needs_review, ', with gaps to review')}"
    ),
    {RESULT: POSITION, AWARD: "award_id"},
)
tell(
    statements.AwardHeld,
    lambda e, n: f"Held {n(AWARD, e.award_id)} unsettled for {month(e.month)}",
    {RESULT: POSITION, AWARD: "award_id"},
    why=REASON,
)
tell(
    statements.StatementIssued,
    lambda e, n: (
        f"Issued version {e.version} of the statement for {month(e.month)}, {e.status}:"
        f" {pounds(e.availability_pence + e.utilisation_pence)} before VAT"
        + when(e.held_awards, f", with {count(e.held_awards, 'award')} held")
    ),
    {STATEMENT: POSITION},
)
tell(statements.MonthClosed, lambda e, n: f"Closed {month(e.month)}", {})
tell(
    billing.BillOpened,
    lambda e, n: f"Opened {n(BILL, e.bill_id)}, with readings due by {london_text(e.cut_off_at)}",
    {BILL: "bill_id"},
)
tell(
    billing.BillPutOff,
    lambda e, n: (
        f"{'Deferred' if e.is_deferral else 'Put off'} {n(BILL, e.bill_id)} until {london_text(e.final_due_at)}"
    ),
    {BILL: "bill_id"},
    note=REASON,
)
tell(
    billing.BillFinalised,
    lambda e, n: (
        f"Made {n(BILL, e.bill_id)} final, "
        + (f"with {n(INVOICE, e.invoice_id)}" if e.invoice_id else "with nothing to invoice")
    ),
    {BILL: "bill_id", STATEMENT: "statement_id", INVOICE: "invoice_id"},
)
tell(
    billing.QueryRaised,
    lambda e, n: f"Raised {n(QUERY, e.query_id)}" + (f", about {n(AWARD, e.award_id)}" if e.award_id else ""),
    {QUERY: "query_id", BILL: "bill_id", AWARD: "award_id"},
)
tell(billing.QueryMessageAdded, lambda e, n: f"Added a message to {n(QUERY, e.query_id)}", {QUERY: "query_id"})
tell(
    billing.QueryClosed,
    lambda e, n: f"{'Resolved' if e.state == 'resolved' else 'Withdrew'} {n(QUERY, e.query_id)}",
    {QUERY: "query_id"},
)
tell(
    billing.InvoiceIssued,
    lambda e, n: (
        f"{'Issued' if e.serial else 'Recorded'} {plain(e.kind)} {e.number} for {pounds(e.net_pence)}"
        f" plus {pounds(e.vat_pence)} VAT, due on {date_text(e.due_date)}"
    ),
    {INVOICE: "invoice_id", STATEMENT: "statement_id", ADJUSTMENT: "adjustment_ids"},
)
tell(billing.InvoicePrinted, lambda e, n: f"Made the PDF of {n(INVOICE, e.invoice_id)}", {INVOICE: "invoice_id"})
tell(
    billing.PaymentRecorded,
    lambda e, n: (
        f"Recorded a payment of {pounds(e.amount_pence)}"
        f" on {date_text(e.paid_date)} against {n(INVOICE, e.invoice_id)}"
        + when(e.reference, f", reference {e.reference}")
    ),
    {INVOICE: "invoice_id"},
)
tell(
    billing.AdjustmentMade,
    lambda e, n: (
        f"Made an adjustment of {pounds(e.amount_pence)} before VAT"
        + (f" to {n(AWARD, e.award_id)}" if e.award_id else "")
        + (f" for {month(e.month)}" if e.month else "")
    ),
    {ADJUSTMENT: "adjustment_id", AWARD: "award_id"},
    why=REASON,
)
job(warnings.WARN, "Look for what would stop new awards being paid", lambda asked, n: n.few(AWARD, asked["award_ids"]))
tell(
    PaymentWarned,
    lambda e, n: f"Warned of what could stop {n.few(AWARD, e.award_ids)} being paid",
    {AWARD: "award_ids"},
    why=lambda e: " ".join(map(str, e.warnings)),
)
tell(billing.ProviderNotified, lambda e, n: f"Told the provider: {e.text}", {NOTIFICATION: POSITION})
tell(
    oversight.RevisionProposed,
    lambda e, n: (
        f"Proposed to revise {n(AWARD, e.award_id)} for {month(e.month)} from {pounds(e.before_pence)}"
        f" to {pounds(e.after_pence)}"
    ),
    {REVISION: "revision_id", AWARD: "award_id"},
    why=lambda e: str(models.Revision.Cause(e.cause).label),
)
tell(
    oversight.RevisionDecided,
    lambda e, n: f"Marked {n(REVISION, e.revision_id)} as {e.state}",
    {REVISION: "revision_id"},
    why=REASON,
)
tell(
    oversight.GapsAccepted,
    lambda e, n: f"Accepted the gaps in the readings of {n(RESULT, e.result_id)}",
    {RESULT: "result_id"},
    note=REASON,
)
tell(
    oversight.ReadingsEstimated,
    lambda e, n: (
        f"Estimated {count(e.readings, 'reading')} of {power(e.watts)} for {n(UNIT, e.unit_id)}"
        f" {span(e.starts_at, e.ends_at)}"
    ),
    {UNIT: "unit_id"},
    note=REASON,
)


tell(
    oversight.EstimateWithdrawn,
    lambda e, n: f"Withdrew an estimate for {n(UNIT, e.unit_id)}",
    {UNIT: "unit_id"},
    note=REASON,
)


def _amendment(event: oversight.AmendmentProposed, names: Names) -> str:
    if event.instruction_id:
        named = names(INSTRUCTION, event.instruction_id)
        return f"retime {named} to run {span(event.starts_at, event.ends_at)}" if event.starts_at else f"void {named}"
    if event.award_id and event.ends_at:
        return f"end {names(AWARD, event.award_id)} from {london_text(event.ends_at)}"
    return f"adjust the pay of {names(PROVIDER, event.provider_id)} by {pounds(event.amount_pence or 0)}"


# The provider learns of an amendment from the events that carry it out.
tell(
    oversight.AmendmentProposed,
    lambda e, n: f"Proposed to {_amendment(e, n)}",
    {AMENDMENT: "amendment_id", AWARD: "award_id", INSTRUCTION: "instruction_id"},
    note=REASON,
    staff_only=True,
)
tell(
    oversight.AmendmentDecided,
    lambda e, n: f"{'Approved' if e.is_approved else 'Rejected'} {n(AMENDMENT, e.amendment_id)}",
    {AMENDMENT: "amendment_id"},
    note=DECISION,
    staff_only=True,
)
tell(
    billing.InvoiceNumbersSkipped,
    lambda e, n: f"Skipped the {e.kind.replace('-', ' ')} numbers from {e.first} to {e.last}",
    {INVOICE: lambda e: None},
    why=REASON,
)
tell(
    finance.FinanceCodesSet,
    lambda e, n: (
        f"Set the finance codes of {n(PROVIDER, e.provider_id)}: supplier number {e.supplier_number or 'none'},"
        f" purchase order {e.purchase_order or 'none'}, cost centre {e.cost_centre or 'as usual'}"
        f" and ledger code {e.ledger_code or 'as usual'}"
    ),
    {CODES: "provider_id"},
    staff_only=True,
)
tell(
    finance.PaymentRunMade,
    lambda e, n: (
        f"Made {n(RUN, e.run_id)}, to pay {pounds(sum(x.amount_pence for r in e.remittances for x in r.allocations))}"
        f" on {date_text(e.pay_date)}"
    ),
    {RUN: "run_id", INVOICE: lambda e: [x.invoice_id for each in e.remittances for x in each.allocations]},
)
tell(finance.PaymentRunApproved, lambda e, n: f"Approved {n(RUN, e.run_id)}", {RUN: "run_id"})
tell(finance.PaymentRunCancelled, lambda e, n: f"Cancelled {n(RUN, e.run_id)}", {RUN: "run_id"}, note=REASON)
tell(
    finance.RemittanceSettled,
    lambda e, n: f"Recorded {n(REMITTANCE, e.remittance_id)} as settled on {date_text(e.paid_date)}",
    {REMITTANCE: "remittance_id"},
)
tell(
    finance.RemittanceReturned,
    lambda e, n: f"Recorded {n(REMITTANCE, e.remittance_id)} as returned on {date_text(e.returned_date)}",
    {REMITTANCE: "remittance_id"},
    why=REASON,
)

"""A provider's address, bank details and queries, which may be a sole trader's own."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from django.db.models import Max

from flexledger.core.calendar import Month, date_text, london_date
from flexledger.erasure.plans import ERASED, Plan, Subject
from flexledger.eventlog.models import MARKET, Record
from flexledger.registry.events import SupplierDetailsDecided
from flexledger.registry.models import Provider, SupplierRecord
from flexledger.settlement.models import Bill, ClosedMonth, Invoice, Payment, Query, Remittance
from flexledger.settlement.queries.bills import pending_adjustments
from flexledger.trades.models import Award

RECORDS_KEPT_YEARS = 6

_INVOICES_STAY = "Issued invoices keep the provider's name and address: VAT records must be kept unaltered."


def _unfinished_business(provider: Provider, now: datetime) -> Iterator[str]:
    if provider.status != Provider.Status.TERMINATED:
        yield "the provider's contract has not been terminated"
    if ends_at := Award.objects.owned_by(provider.id).aggregate(last=Max("ends_at"))["last"]:
        day = london_date(ends_at - timedelta(minutes=1))
        month = Month(day.year, day.month)
        if ends_at > now:
            yield f"it has an award or a connection that runs until {date_text(day)}, unless an amendment ends it"
        elif not ClosedMonth.objects.filter(month=str(month), closed_at__lte=now).exists():
            yield f"it has an award in {month.name}, which is not closed"
    if bill := Bill.objects.owned_by(provider.id).filter(finalised_at=None).first():
        yield f"its bill for {bill.period.name} is not final"
    if pending_adjustments(provider_id=provider.id).exists():
        yield "an adjustment waits for its next invoice"
    if invoice := Invoice.objects.owned_by(provider.id).filter(is_paid=False).first():
        yield f"{invoice.number} is not paid"


def _refuse_while_trading(plan: Plan, provider: Provider, now: datetime) -> None:
    for cause in _unfinished_business(provider, now):
        plan.refuse("still-needed", f"the details are needed for invoices and payments: {cause}")


def _provider(provider: Provider, now: datetime) -> Plan:
    plan = Plan(provider.id, stays=["The provider's name and numbers are in the log.", _INVOICES_STAY])
    _refuse_while_trading(plan, provider, now)
    if hasattr(provider, "contact"):
        plan.blank(provider.contact, address="")
    return plan


def _last_paid_date(record: SupplierRecord) -> date | None:
    """Of the payments that were made while these details were in force."""
    own = Record.objects.filter(chain=MARKET, provider_id=record.provider_id)
    decisions = map(Record.decoded, own.of(SupplierDetailsDecided).order_by("id"))
    accepted = {each.event.details_id: london_date(each.recorded_at) for each in decisions if each.event.is_accepted}
    if record.id not in accepted:
        return None
    until = min((day for details_id, day in accepted.items() if details_id > record.id), default=date.max)
    payments = Payment.objects.owned_by(record.provider_id).filter(paid_date__range=(accepted[record.id], until))
    sent_here = Remittance.objects.filter(details_id=record.id)  # A run may pay after its details are replaced.
    return max(
        filter(None, (rows.aggregate(last=Max("paid_date"))["last"] for rows in (payments, sent_here))), default=None
    )


def _bank(record: SupplierRecord, now: datetime) -> Plan:
    plan = Plan(record.provider_id, stays=["The VAT number is in the log.", _INVOICES_STAY])
    if record.state in SupplierRecord.PENDING:
        plan.refuse("details-waiting", "these details are waiting for a decision; approve or reject them first")
    if record.state == SupplierRecord.State.IN_FORCE:
        _refuse_while_trading(plan, record.provider, now)
    if remittance := Remittance.objects.filter(details_id=record.id, state__in=Remittance.OPEN).first():
        plan.refuse("still-needed", f"the payment {remittance} is to go to this account")
    if paid_date := _last_paid_date(record):
        # From the first of the next month, since 29 February may not come round.
        free_date = (date(paid_date.year + RECORDS_KEPT_YEARS, paid_date.month, 1) + timedelta(days=31)).replace(day=1)
        if london_date(now) < free_date:
            cause = f"they show where the payment of {date_text(paid_date)} went, and such records are kept for"
            plan.refuse("records-kept", f"{cause} {RECORDS_KEPT_YEARS} years; erase them from {date_text(free_date)}")
    plan.blank(record.details, address="", remittance_email="", account_name=ERASED, sort_code="", account_number="")
    return plan


def _query(query: Query, now: datetime) -> Plan:
    plan = Plan(query.provider_id)
    if query.state == Query.State.OPEN:
        plan.refuse("query-open", "the query is open, and holds its invoice; resolve it first")
    for message in query.messages.select_related("body").order_by("id"):
        plan.blank(message.body, quoted=False, text=ERASED)
        plan.messages |= {message.body.text} - {ERASED}
    return plan


PROVIDER = Subject("provider", Provider, _provider, ("name", "ref", "contact__address"))
BANK = Subject(
    "bank",
    SupplierRecord,
    _bank,
    tuple(f"details__{name}" for name in ("account_name", "account_number", "remittance_email", "address")),
)
QUERY = Subject("query", Query, _query, ("messages__body__text",))

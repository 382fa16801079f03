from datetime import date
from functools import cached_property

from django.db import models

from flexledger.core.calendar import Month
from flexledger.core.money import pounds
from flexledger.eventlog import log
from flexledger.registry.models import ProviderOwned
from flexledger.rules.billing import PROVIDER_INVOICE
from flexledger.settlement.events.billing import InvoiceIssued
from flexledger.settlement.models.statements import Statement
from flexledger.trades.models import Award


class Invoice(ProviderOwned):
    """Its lines and parties are read from its event."""

    class Kind(models.TextChoices):
        INVOICE = "invoice"
        CREDIT_NOTE = "credit-note", "Credit note"
        SALES_INVOICE = "sales-invoice", "Sales invoice"
        SALES_CREDIT_NOTE = "sales-credit-note", "Sales credit note"

    kind = models.CharField(max_length=20, choices=Kind)
    mode = models.CharField(max_length=20)
    serial = models.IntegerField(null=True)
    number = models.CharField(max_length=60)
    month = models.CharField(max_length=7, null=True)
    statement = models.ForeignKey(Statement, models.DO_NOTHING, null=True, related_name="+")
    issue_date = models.DateField()
    recorded_date = models.DateField(db_index=True)
    due_date = models.DateField()
    net_pence = models.BigIntegerField()
    vat_pence = models.BigIntegerField()
    paid_pence = models.BigIntegerField(default=0)
    is_paid = models.BooleanField("paid", default=False)
    sha256 = models.CharField("PDF's SHA-256", max_length=64, default="")
    position = models.BigIntegerField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["kind", "serial"], name="one_invoice_for_a_serial")]

    def __str__(self) -> str:
        return self.number

    @property
    def gross_pence(self) -> int:
        return self.net_pence + self.vat_pence

    @property
    def outstanding_pence(self) -> int:
        return self.gross_pence - self.paid_pence

    @property
    def has_pdf(self) -> bool:
        return self.mode != PROVIDER_INVOICE

    def status_on(self, day: date) -> str:
        return "paid" if self.is_paid else "overdue" if day > self.due_date else "due"

    @cached_property
    def document(self) -> InvoiceIssued:
        [record] = log.read(log.MARKET, [self.position])
        event: InvoiceIssued = record.event
        return event


class InvoiceFile(models.Model):
    """It has its invoice's id, and is kept through a rebuild and for the statutory period."""

    id = models.BigIntegerField(primary_key=True)
    provider_address = models.TextField()
    pdf = models.BinaryField(null=True)


class Payment(ProviderOwned):
    invoice = models.ForeignKey(Invoice, models.DO_NOTHING, related_name="payments")
    amount_pence = models.BigIntegerField()
    paid_date = models.DateField()
    reference = models.CharField(max_length=100)


class Bill(ProviderOwned):
    """One provider's month, on its way through the billing cycle."""

    month = models.CharField(max_length=7)
    mode = models.CharField(max_length=20)
    opened_at = models.DateTimeField()
    cut_off_at = models.DateTimeField()
    final_due_at = models.DateTimeField()
    is_deferred = models.BooleanField(default=False)
    finalised_at = models.DateTimeField(null=True)
    statement = models.ForeignKey(Statement, models.DO_NOTHING, null=True, related_name="+")
    invoice = models.ForeignKey(Invoice, models.DO_NOTHING, null=True, related_name="+")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["month", "provider"], name="one_bill_for_a_month")]

    def __str__(self) -> str:
        return f"{self.provider}, {self.period.name}"

    @property
    def period(self) -> Month:
        return Month.parse(self.month)


class BillCheck(models.Model):
    """When a bill was last settled again, and from what. It has the bill's id. Losing it costs only a repeat."""

    id = models.BigIntegerField(primary_key=True)
    checked_at = models.DateTimeField()
    market_position = models.BigIntegerField()
    readings_position = models.BigIntegerField()


class Query(ProviderOwned):
    class State(models.TextChoices):
        OPEN = "open"
        RESOLVED = "resolved"
        WITHDRAWN = "withdrawn"

    bill = models.ForeignKey(Bill, models.DO_NOTHING, related_name="queries")
    award = models.ForeignKey(Award, models.DO_NOTHING, null=True, related_name="+")
    state = models.CharField(max_length=20, choices=State, default=State.OPEN)
    is_from_provider = models.BooleanField()
    raised_at = models.DateTimeField()
    closed_at = models.DateTimeField(null=True)

    class Meta:
        verbose_name_plural = "queries"

    def __str__(self) -> str:
        return f"Query {self.id}: {self.bill}"


class QueryText(models.Model):
    """Erasable, and kept through a rebuild."""

    text = models.TextField()


class QueryMessage(ProviderOwned):
    """The id is the position of its event."""

    query = models.ForeignKey(Query, models.DO_NOTHING, related_name="messages")
    body = models.ForeignKey(QueryText, models.DO_NOTHING, db_constraint=False, related_name="+")
    is_from_provider = models.BooleanField()
    sent_at = models.DateTimeField()


class Adjustment(ProviderOwned):
    """An amount before VAT, which waits for the provider's next invoice."""

    month = models.CharField(max_length=7, null=True)
    award = models.ForeignKey(Award, models.DO_NOTHING, null=True, related_name="+")
    amount_pence = models.BigIntegerField()
    reason = models.TextField()
    result_id = models.BigIntegerField(null=True)
    made_at = models.DateTimeField()
    invoice = models.ForeignKey(Invoice, models.DO_NOTHING, null=True, related_name="adjustments")

    def __str__(self) -> str:
        return f"{pounds(self.amount_pence)} to {self.provider}"


class Notification(ProviderOwned):
    """The id is the position of its event."""

    kind = models.CharField(max_length=30)
    month = models.CharField(max_length=7, null=True)
    text = models.TextField()
    sent_at = models.DateTimeField()

from django.db import models

from flexledger.eventlog.readmodels import ReadModel
from flexledger.registry.models import ProviderOwned, SupplierDetails
from flexledger.settlement.models.billing import Invoice


class FinanceCodes(ProviderOwned):
    """It has its provider's id."""

    supplier_number = models.CharField(max_length=40)
    purchase_order = models.CharField(max_length=40)
    cost_centre = models.CharField(max_length=40)
    ledger_code = models.CharField(max_length=40)

    class Meta:
        verbose_name = verbose_name_plural = "finance codes"

    def __str__(self) -> str:
        return f"Finance codes of {self.provider}"


class PaymentRun(ReadModel):
    class State(models.TextChoices):
        WAITING = "waiting", "Waiting for approval"
        APPROVED = "approved", "Approved, not yet paid"
        FINISHED = "finished"
        CANCELLED = "cancelled"

    reference = models.CharField(max_length=18)
    state = models.CharField(max_length=20, choices=State, default=State.WAITING)
    pay_date = models.DateField()
    due_by_date = models.DateField()
    total_pence = models.BigIntegerField()
    payer_name = models.CharField(max_length=200)
    sort_code = models.CharField(max_length=6)
    account_number = models.CharField(max_length=8)
    service_user_number = models.CharField(max_length=6)
    left_out = models.JSONField()
    made_by = models.CharField(max_length=100)
    made_at = models.DateTimeField()
    approved_by = models.CharField(max_length=100, default="")
    approved_at = models.DateTimeField(null=True)
    reason = models.TextField("why it was cancelled", default="")

    def __str__(self) -> str:
        return self.reference

    @property
    def payer(self) -> tuple[str, str, str]:
        return self.sort_code, self.account_number, self.service_user_number


class Remittance(ProviderOwned):
    """One provider's part of a payment run."""

    class State(models.TextChoices):
        WAITING = "waiting", "Waiting for approval"
        APPROVED = "approved", "Approved, not yet paid"
        PAID = "paid"
        SET_OFF = "set-off", "Set off against credit"
        RETURNED = "returned"
        CANCELLED = "cancelled"

    OPEN = (State.WAITING, State.APPROVED)
    SETTLED = (State.PAID, State.SET_OFF)

    run = models.ForeignKey(PaymentRun, models.DO_NOTHING, related_name="remittances")
    reference = models.CharField(max_length=18)
    details = models.ForeignKey(SupplierDetails, models.DO_NOTHING, null=True, db_constraint=False, related_name="+")
    amount_pence = models.BigIntegerField()
    state = models.CharField(max_length=20, choices=State, default=State.WAITING)
    paid_date = models.DateField(null=True)
    """It stays if the payment is then returned."""
    returned_date = models.DateField(null=True)
    reason = models.TextField("why it was returned", default="")

    def __str__(self) -> str:
        return self.reference

    @property
    def account_ending(self) -> str:
        return self.details.account_number[-4:] if self.details else ""


class RemittanceLine(ReadModel):
    remittance = models.ForeignKey(Remittance, models.DO_NOTHING, related_name="lines")
    invoice = models.ForeignKey(Invoice, models.DO_NOTHING, related_name="remittance_lines")
    amount_pence = models.BigIntegerField()

    class Meta:
        ordering = ["id"]

from django.db import models

from flexledger.core.text import MAX_NAME_LENGTH
from flexledger.eventlog.readmodels import ReadModel
from flexledger.registry.models.providers import ProviderOwned
from flexledger.rules.qualification import DOCUMENTS


class Agreement(ReadModel):
    """One version of a section of the service agreement, or of the self-billing agreement."""

    document = models.CharField(max_length=30, choices=DOCUMENTS)
    version = models.IntegerField()
    text = models.TextField()
    published_at = models.DateTimeField()
    is_current = models.BooleanField()

    def __str__(self) -> str:
        return f"{DOCUMENTS[self.document]}, version {self.version}"


class Acceptance(ProviderOwned):
    agreement = models.ForeignKey(Agreement, models.DO_NOTHING, related_name="+")
    accepted_at = models.DateTimeField()


class SupplierDetails(models.Model):
    """Erasable, and kept through a rebuild."""

    address = models.TextField()
    remittance_email = models.EmailField()
    account_name = models.CharField(max_length=MAX_NAME_LENGTH)
    sort_code = models.CharField(max_length=6)
    account_number = models.CharField(max_length=8)

    @property
    def bank(self) -> tuple[str, str, str]:
        return self.account_name, self.sort_code, self.account_number


class SupplierRecord(ProviderOwned):
    """Where one set of supplier details stands. It has the same id as they do."""

    class State(models.TextChoices):
        WAITING = "waiting"
        CHECKED = "checked", "Waiting for a second member of staff"
        IN_FORCE = "in-force", "In force"
        REPLACED = "replaced"
        REJECTED = "rejected"

    PENDING = (State.WAITING, State.CHECKED)

    details = models.ForeignKey(SupplierDetails, models.DO_NOTHING, db_constraint=False, related_name="+")
    vat_number = models.CharField("VAT number", max_length=20)
    state = models.CharField(max_length=20, choices=State, default=State.WAITING)
    submitted_at = models.DateTimeField()
    checked_by = models.CharField(max_length=100, default="")
    reason = models.TextField(default="")

    class Meta:
        verbose_name = verbose_name_plural = "supplier details"

    def __str__(self) -> str:
        return f"Supplier details of {self.provider}"

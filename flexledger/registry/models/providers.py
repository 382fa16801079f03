"""Providers, their accounts and agreements, and the operator's parameters for them."""

from datetime import datetime

from django.db import models

from flexledger.core.text import MAX_NAME_LENGTH, MAX_REF_LENGTH
from flexledger.eventlog.readmodels import ReadModel
from flexledger.rules.qualification import DOCUMENTS


class Provider(ReadModel):
    class Status(models.TextChoices):
        QUALIFYING = "qualifying"
        CONTRACTED = "contracted"
        SUSPENDED = "suspended"
        TERMINATED = "terminated"

    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    vat_number = models.CharField("VAT number", max_length=20)
    company_number = models.CharField(max_length=20, default="")
    status = models.CharField(max_length=20, choices=Status, default=Status.QUALIFYING)
    status_reason = models.TextField(default="")
    pin_answered_at = models.DateTimeField(null=True)
    pqq_outcome = models.CharField("PQQ", max_length=20, default="")
    pqq_answers = models.JSONField(default=dict)
    pqq_reasons = models.JSONField(default=list)
    has_declared_exclusion = models.BooleanField(default=False)
    standstill_ends_at = models.DateTimeField(null=True)
    contracted_date = models.DateField(null=True, help_text="Of a contract that was made in another system.")
    contract_recorded_at = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return self.name


class ProviderOwned(ReadModel):
    """A read model whose rows each belong to one provider."""

    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+")

    class Meta:
        abstract = True


class ProviderContact(models.Model):
    provider = models.OneToOneField(
        Provider, models.DO_NOTHING, primary_key=True, db_constraint=False, related_name="contact"
    )
    address = models.TextField()


class Person(models.Model):
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    email = models.EmailField()
    phone = models.CharField(max_length=40)


class Applicant(models.Model):
    company_name = models.CharField(max_length=MAX_NAME_LENGTH)
    company_number = models.CharField(max_length=20)
    address = models.TextField()
    contact = models.ForeignKey(Person, models.PROTECT, related_name="+")


class AccountRequest(ReadModel):
    class State(models.TextChoices):
        WAITING = "waiting"
        APPROVED = "approved"
        REJECTED = "rejected"

    applicant = models.ForeignKey(Applicant, models.DO_NOTHING, db_constraint=False, related_name="+")
    state = models.CharField(max_length=20, choices=State, default=State.WAITING)
    reason = models.TextField(default="")
    requested_at = models.DateTimeField()
    approved_as = models.ForeignKey(Provider, models.DO_NOTHING, null=True, related_name="+")

    def __str__(self) -> str:
        return self.applicant.company_name


class ProviderUser(ProviderOwned):
    person = models.ForeignKey(Person, models.DO_NOTHING, db_constraint=False, related_name="+")
    is_active = models.BooleanField(default=True)
    roles = models.JSONField(null=True)
    """Null only between an upgrade and the scheduler's next tick."""

    def __str__(self) -> str:
        return self.person.name


class KeyLink(models.Model):
    """A one-time link with which a user sets up their sign-in or claims an API key. It goes when used or replaced."""

    user = models.OneToOneField(
        ProviderUser, models.DO_NOTHING, primary_key=True, db_constraint=False, related_name="+"
    )
    hash = models.CharField(max_length=64, unique=True)
    expires_at = models.DateTimeField()
    scopes = models.JSONField(null=True)
    """Of the key that made it, which bound the key or the roles that it gives. Null is every scope."""
    gives_key = models.BooleanField(default=True)


class ApiKey(models.Model):
    """Keys are long and random, so a fast hash is as safe as a slow one."""

    prefix = models.CharField(max_length=12, primary_key=True)
    provider = models.ForeignKey(Provider, models.DO_NOTHING, db_constraint=False, related_name="+")
    user = models.ForeignKey(ProviderUser, models.DO_NOTHING, null=True, db_constraint=False, related_name="+")
    hash = models.CharField(max_length=64)
    issued_at = models.DateTimeField()
    revoked_at = models.DateTimeField(null=True)
    name = models.CharField(max_length=MAX_NAME_LENGTH, default="")
    scopes = models.JSONField(null=True)
    """Null is every scope."""
    expires_at = models.DateTimeField(null=True)
    """Set when it is rotated."""

    class Meta:
        verbose_name = "API key"

    def __str__(self) -> str:
        return f"flk_{self.prefix}_…"

    def state_at(self, now: datetime) -> str:
        if self.revoked_at:
            return "revoked"
        if self.expires_at:
            return "expiring" if now < self.expires_at else "expired"
        return "active"

    def works_at(self, now: datetime) -> bool:
        return self.state_at(now) in ("active", "expiring")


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


class SelfBillingAgreement(ProviderOwned):
    """A provider's consent to the operator's issuing its VAT invoices. The id is the position of its event."""

    made_at = models.DateTimeField()
    last_date = models.DateField(null=True)
    """Null only between an upgrade and the scheduler's next tick, during which it is in force."""
    reference = models.TextField(default="")
    """Where to find one that was made outside the portal."""
    ended_at = models.DateTimeField(null=True)
    end_reason = models.TextField(default="")


class VatChange(ProviderOwned):
    """The id is the position of its event."""

    previous = models.CharField(max_length=20)
    vat_number = models.CharField("VAT number", max_length=20)
    first_date = models.DateField()


class ParameterChange(ReadModel):
    class State(models.TextChoices):
        MADE = "made"
        PLANNED = "planned"
        CANCELLED = "cancelled"

    changes = models.JSONField()
    reason = models.TextField()
    set_at = models.DateTimeField()
    state = models.CharField(max_length=20, choices=State, default=State.MADE)
    starts_at = models.DateTimeField(null=True, help_text="If it was planned for a date.")
    position = models.BigIntegerField(null=True, help_text="Of the event that made it apply.")

    def __str__(self) -> str:
        return ", ".join(name.replace("_", " ") for name in sorted(self.changes))

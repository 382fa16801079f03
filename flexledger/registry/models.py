from django.db import models

from flexledger.core.text import MAX_NAME_LENGTH, MAX_REF_LENGTH
from flexledger.eventlog.readmodels import ReadModel


class Provider(ReadModel):
    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    vat_number = models.CharField("VAT number", max_length=20)

    def __str__(self) -> str:
        return self.name


class ProviderOwned(ReadModel):
    """A read model whose rows each belong to one provider."""

    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+")

    class Meta:
        abstract = True


class Zone(ReadModel):
    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    name = models.CharField(max_length=MAX_NAME_LENGTH)

    def __str__(self) -> str:
        return self.name


class Unit(ProviderOwned):
    """One or more assets behind a single metering feed."""

    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    zone = models.ForeignKey(Zone, models.DO_NOTHING, related_name="+")
    minutes = models.SmallIntegerField("minutes per reading")

    class Meta:
        verbose_name = "meterable unit"

    def __str__(self) -> str:
        return self.ref


class ProviderContact(models.Model):
    """Erasable, and kept through a rebuild."""

    provider = models.OneToOneField(
        Provider, models.DO_NOTHING, primary_key=True, db_constraint=False, related_name="contact"
    )
    address = models.TextField()


class ApiKey(models.Model):
    """A credential, kept through a rebuild. Keys are long and random, so a fast hash is as safe as a slow one."""

    prefix = models.CharField(max_length=12, primary_key=True)
    provider = models.ForeignKey(Provider, models.DO_NOTHING, db_constraint=False, related_name="+")
    hash = models.CharField(max_length=64)
    issued_at = models.DateTimeField()
    revoked_at = models.DateTimeField(null=True)

    class Meta:
        verbose_name = "API key"

    def __str__(self) -> str:
        return f"flk_{self.prefix}_…"

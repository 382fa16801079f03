from django.db import models

from flexledger.registry.models.providers import ProviderOwned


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

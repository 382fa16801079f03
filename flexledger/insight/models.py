from django.db import models

from flexledger.core.text import words
from flexledger.eventlog.readmodels import PlainRow, ReadModel
from flexledger.insight.periods import year_name
from flexledger.registry.models import Zone
from flexledger.rules.products import PRODUCTS

NO_PRODUCT = "none"


def product_name(code: str) -> str:
    """Another platform's history has products of its own."""
    return PRODUCTS[code].name if code in PRODUCTS else "No product" if code == NO_PRODUCT else words(code)


class Budget(ReadModel):
    """Before VAT. The id is the position of the event that first set it."""

    year = models.IntegerField("regulatory year")
    zone = models.ForeignKey(Zone, models.DO_NOTHING, null=True, related_name="+")
    product = models.CharField(max_length=100)
    amount_pence = models.BigIntegerField()
    reason = models.TextField()
    position = models.BigIntegerField()

    def __str__(self) -> str:
        part = [*([str(self.zone)] if self.zone else []), *([product_name(self.product)] if self.product else [])]
        return f"Budget for {year_name(self.year)}: {', '.join(part) or 'the whole market'}"


class Summary(PlainRow):
    """Sums for a day, a month or a regulatory year. They are worked out from the market's tables, a month at a time.

    A key that a row's level leaves out is 0 or blank. Energy is in watt-minutes, and `_e8` is 10⁻⁸ of a pound.
    """

    id = models.BigIntegerField(primary_key=True)
    level = models.CharField(max_length=10)
    length = models.CharField(max_length=5)
    first_date = models.DateField()
    month = models.CharField(max_length=7)
    year = models.IntegerField()
    zone = models.ForeignKey(Zone, models.DO_NOTHING, null=True, db_constraint=False, db_index=False, related_name="+")
    provider_id = models.BigIntegerField()
    product = models.CharField(max_length=100)
    unit_id = models.BigIntegerField()
    record = models.CharField(max_length=30, help_text="An award, an opportunity or an auction, as in `award:12`.")

    availability_pence = models.BigIntegerField()
    utilisation_pence = models.BigIntegerField()
    adjustments_pence = models.BigIntegerField()
    invoiced_pence = models.BigIntegerField()
    committed_pence = models.BigIntegerField()
    expected_pence = models.BigIntegerField()

    needed = models.BigIntegerField()
    offered = models.BigIntegerField()
    met = models.BigIntegerField()
    bought = models.BigIntegerField()
    dispatched = models.BigIntegerField()
    events = models.BigIntegerField()

    offered_e8 = models.BigIntegerField()
    with_fee = models.BigIntegerField(help_text="Of what was bought, that which has an availability price.")
    fee_e8 = models.BigIntegerField()
    with_price = models.BigIntegerField(help_text="Of what was bought, that which has a utilisation price.")
    bought_e8 = models.BigIntegerField()
    dispatched_e8 = models.BigIntegerField()

    assessed = models.BigIntegerField()
    delivered = models.BigIntegerField()
    assessed_events = models.BigIntegerField()
    short_events = models.BigIntegerField()
    event_minutes = models.BigIntegerField()
    silent_minutes = models.BigIntegerField()
    window_minutes = models.BigIntegerField()
    available_minutes = models.BigIntegerField()
    signals = models.BigIntegerField()
    receipts = models.BigIntegerField()
    receipt_seconds = models.BigIntegerField()

    # A count, a sum and a sum of squares. They show whether providers' ids vary, even where providers are not a key.
    parts = models.BigIntegerField()
    provider_ids = models.BigIntegerField()
    provider_squares = models.BigIntegerField()

    class Meta:
        default_permissions = ()
        indexes = [
            models.Index(fields=["level", "length", "first_date"]),
            models.Index(fields=["zone", "level", "length", "first_date"]),
            models.Index(fields=["provider_id", "level", "length", "first_date"]),
        ]


COLUMNS = [field.attname for field in Summary._meta.concrete_fields]
MEASURES = COLUMNS[COLUMNS.index("availability_pence") :]


class StaleMonth(models.Model):
    """Its summaries must be made again, from the market as it stands at this position or later."""

    month = models.CharField(max_length=7, primary_key=True)
    position = models.BigIntegerField()
    fresh_at = models.DateTimeField(null=True, help_text="When they were last known to be right.")

    class Meta:
        default_permissions = ()

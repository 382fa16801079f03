from django.db import models

from flexledger.core.calendar import Month
from flexledger.core.text import count
from flexledger.eventlog.readmodels import ReadModel
from flexledger.registry.models import ProviderOwned
from flexledger.rules.formats.display import percentage
from flexledger.trades.models import Award


class MonthFigures(ProviderOwned):
    """Before VAT. The id is the position of the row's event in the market chain."""

    month = models.CharField(max_length=7)
    availability_pence = models.BigIntegerField()
    utilisation_pence = models.BigIntegerField()
    missing_minutes = models.BigIntegerField()
    needs_review = models.BooleanField(help_text="A gap in the readings might have raised the payment.")
    recovery_breaches = models.IntegerField(default=0)
    market_position = models.BigIntegerField()
    readings_position = models.BigIntegerField()
    superseded_by = models.BigIntegerField(null=True)

    class Meta:
        abstract = True

    @property
    def total_pence(self) -> int:
        return self.availability_pence + self.utilisation_pence


class AwardResult(MonthFigures):
    """One award's month, settled or held. Its lines and its case are read from its event."""

    award = models.ForeignKey(Award, models.DO_NOTHING, related_name="+", db_index=False)
    hold_code = models.CharField(max_length=50)
    hold_reason = models.TextField()
    silent_share = models.CharField(max_length=20, default="", help_text="The greatest among its lines.")
    estimated_minutes = models.BigIntegerField(default=0)
    gaps_accepted_for = models.TextField(default="")

    class Meta:
        indexes = [models.Index(fields=["award", "month"]), models.Index(fields=["month", "provider", "award"])]

    def __str__(self) -> str:
        return f"{self.award} in {Month.parse(self.month).name}"

    @property
    def gaps_text(self) -> str:
        missing = [f"{count(self.missing_minutes, 'minute')} with no reading"] if self.missing_minutes else []
        silent = [f"up to {percentage(self.silent_share)} of a unit silent"] if self.silent_share else []
        return " and ".join(missing + silent) or "gaps in an earlier month's event"

    @property
    def is_held(self) -> bool:
        return bool(self.hold_code)


class Statement(MonthFigures):
    """It is made of the provider's award results for the month as they stood at the statement's own position."""

    PROVISIONAL, FINAL, ADJUSTED = "provisional", "final", "adjusted"

    version = models.IntegerField()
    status = models.CharField(max_length=20)
    held_awards = models.IntegerField()
    issued_at = models.DateTimeField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["month", "provider", "version"], name="one_of_each_version")]
        permissions = [("close_month", "Can close a month")]

    def __str__(self) -> str:
        return f"{self.provider}, {Month.parse(self.month).name}, version {self.version}"


class ClosedMonth(ReadModel):
    month = models.CharField(max_length=7, db_index=True)
    closed_at = models.DateTimeField(null=True)

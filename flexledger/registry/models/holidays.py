from datetime import datetime

from django.db import models

from flexledger.core.calendar import date_text
from flexledger.eventlog.readmodels import ReadModel


class HolidayChange(ReadModel):
    """A bank holiday that staff added or cancelled. The id is the position of its event."""

    region = models.CharField(max_length=20)
    day = models.DateField()
    is_holiday = models.BooleanField()
    reason = models.TextField()
    made_at = models.DateTimeField()
    withdrawn_at = models.DateTimeField(null=True)
    position = models.BigIntegerField(help_text="Of the last event about it.")

    class Meta:
        verbose_name = "change to bank holidays"
        verbose_name_plural = "changes to bank holidays"

    def __str__(self) -> str:
        return f"{'Added' if self.is_holiday else 'Cancelled'} {date_text(self.day)}"

    def stood_at(self, at: datetime) -> bool:
        return self.made_at <= at and not (self.withdrawn_at and self.withdrawn_at <= at)

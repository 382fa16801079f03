from django.db import models

from flexledger.core.calendar import london_text
from flexledger.rules.case import Notice, Utilisation
from flexledger.trades.models import DispatchGroup, Period


class Instruction(Period):
    """A call on a dispatch group to deliver so much power for a period. The trade calls that period an event."""

    group = models.ForeignKey(DispatchGroup, models.DO_NOTHING, related_name="instructions", db_index=False)
    dispatched_w = models.BigIntegerField()
    price_e4 = models.BigIntegerField()
    position = models.BigIntegerField()

    class Meta:
        verbose_name = "event"
        indexes = [models.Index(fields=["group", "starts_at"]), models.Index(fields=["starts_at"])]

    def __str__(self) -> str:
        return f"{self.group}, {london_text(self.starts_at)}"

    def as_rule(self) -> Utilisation:
        return Utilisation(self.start, self.end, self.dispatched_w, self.price_e4)


class Unavailability(Period):
    group = models.ForeignKey(DispatchGroup, models.DO_NOTHING, related_name="notices")
    remaining_w = models.BigIntegerField(null=True)
    position = models.BigIntegerField()

    class Meta:
        verbose_name = "notice of unavailability"
        verbose_name_plural = "notices of unavailability"

    def __str__(self) -> str:
        return f"{self.group}, {london_text(self.starts_at)}"

    def as_rule(self) -> Notice:
        return Notice(self.start, self.end, self.remaining_w)

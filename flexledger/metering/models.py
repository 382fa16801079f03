from datetime import datetime

from django.db import models

from flexledger.core.calendar import from_minute
from flexledger.core.series import Ints
from flexledger.eventlog.readmodels import ReadModel
from flexledger.metering import days
from flexledger.registry.models import Provider, Unit


class UnitDay(ReadModel):
    """One unit's latest readings for one UTC day, and the batches that made them.

    The id is `child_id(unit, days since 1970)`, which makes it the only index that this, the largest table, needs.
    """

    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+", db_index=False, db_constraint=False)
    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+", db_index=False, db_constraint=False)
    position = models.BigIntegerField(help_text="Of the last batch, in the provider's chain.")
    minutes = models.SmallIntegerField("minutes per reading")
    packed_watts = models.BinaryField()
    packed_positions = models.BinaryField()

    class Meta:
        verbose_name = "day of readings"
        verbose_name_plural = "readings"

    def __str__(self) -> str:
        return f"{self.unit}, {self.starts_at:%Y-%m-%d}"

    @property
    def start(self) -> int:
        return days.day_start(self.id)

    @property
    def starts_at(self) -> datetime:
        return from_minute(self.start)

    def watts(self) -> Ints:
        return days.unpack_day(bytes(self.packed_watts), self.minutes)

    def positions(self) -> list[int]:
        return list(days.positions(bytes(self.packed_positions)))


class SeenSubmission(models.Model):
    """The fingerprint of readings that were accepted together: an idempotency key that nobody had to give.

    Like such a key, it is kept through a rebuild.
    """

    id = models.UUIDField(primary_key=True)

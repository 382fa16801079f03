from collections.abc import Iterator
from typing import Any
from uuid import uuid4

from django.db import models

from flexledger.core.calendar import date_text, from_minute
from flexledger.eventlog.models import Chain
from flexledger.eventlog.readmodels import ReadingsModel, ReadModel
from flexledger.metering import days
from flexledger.metering.models.readings import AssetDay, Day, UnitDay
from flexledger.registry.models import Asset, Provider, Unit


class Hold(ReadingsModel):
    """The held values of one feed's UTC day. Its figures are of those that wait, or that last did."""

    class State(models.TextChoices):
        WAITING = "waiting"
        CONFIRMED = "confirmed"
        DISCARDED = "discarded"
        REPLACED = "replaced"

    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+", db_constraint=False)
    unit = models.ForeignKey(Unit, models.DO_NOTHING, null=True, related_name="+", db_constraint=False)
    asset = models.ForeignKey(Asset, models.DO_NOTHING, null=True, related_name="+", db_constraint=False)
    minutes = models.SmallIntegerField("minutes per reading")
    state = models.CharField(max_length=10, choices=State, db_index=True)
    number = models.IntegerField("values")
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField()
    worst_w = models.BigIntegerField()
    most_w = models.BigIntegerField(help_text="The bound when it was last held, or 0 if it passed none.")
    has_flagged = models.BooleanField(default=False, help_text="Some are stored readings that a later file flagged.")
    received_at = models.DateTimeField()
    position = models.BigIntegerField(help_text="Of its last event, in the provider's chain.")
    packed_positions = models.BinaryField()
    packed_slots = models.BinaryField(help_text="The three columns of `holds.Slots`, end to end.")

    class Meta:
        verbose_name = "day of held readings"
        verbose_name_plural = "held readings"

    def __str__(self) -> str:
        owner = f"Asset {self.asset}" if self.asset_id else f"Unit {self.unit}"
        return f"{owner}, {date_text(from_minute(days.day_start(self.day_id)).date())}"

    @staticmethod
    def id_of(model: type[Day], day_id: int) -> int:
        return day_id * 2 + (model is AssetDay)

    @property
    def day_id(self) -> int:
        return self.id // 2

    @property
    def day_model(self) -> type[Day]:
        return AssetDay if self.asset_id else UnitDay

    @property
    def owner_id(self) -> int:
        return self.day_model.owner_id(days.feed_of(self.day_id))

    def positions(self) -> list[int]:
        return list(days.positions(bytes(self.packed_positions)))

    @classmethod
    def made_from(cls, chain: int) -> Iterator[models.QuerySet[Any]]:
        yield cls.objects.owned_by(chain)

    @classmethod
    def strays(cls) -> models.QuerySet[Any]:
        return cls.objects.exclude(provider_id__in=Chain.objects.filter(id__gt=0).values("id"))


class MeterLimit(ReadModel):
    """Staff's word on the most that a unit or an asset can read. The last one stands."""

    unit = models.ForeignKey(Unit, models.DO_NOTHING, null=True, related_name="+")
    asset = models.ForeignKey(Asset, models.DO_NOTHING, null=True, related_name="+")
    most_w = models.BigIntegerField(null=True)


class Unchecked(models.Model):
    """A unit or an asset that has readings which were stored with no bound. With neither, it is all of a provider's.

    Like a job, it is work to be done, and is kept through a rebuild.
    """

    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+", db_constraint=False)
    unit = models.OneToOneField(Unit, models.DO_NOTHING, null=True, related_name="+", db_constraint=False)
    asset = models.OneToOneField(Asset, models.DO_NOTHING, null=True, related_name="+", db_constraint=False)
    token = models.UUIDField(default=uuid4, help_text="It changes with each reading, so that a check misses none.")

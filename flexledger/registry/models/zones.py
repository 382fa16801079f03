"""What the operator sets: its zones, their postcodes, and its parameters."""

from django.db import models

from flexledger.core.text import MAX_NAME_LENGTH, MAX_REF_LENGTH
from flexledger.eventlog.readmodels import ReadModel


class Zone(ReadModel):
    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    type = models.CharField(max_length=20, default="")
    voltage_v = models.IntegerField(null=True)
    products = models.JSONField(default=list)

    def __str__(self) -> str:
        return self.name


class Postcode(ReadModel):
    """A postcode that straddles a boundary lists several zones at one level."""

    postcode = models.CharField(max_length=8)
    hv_zone_ids = models.JSONField()
    lv_zone_ids = models.JSONField()

    def __str__(self) -> str:
        return self.postcode

    @staticmethod
    def id_of(postcode: str) -> int:
        return int(postcode.replace(" ", ""), 36)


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

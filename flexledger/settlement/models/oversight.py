from typing import Self

from django.db import models

from flexledger.core.calendar import Month, london_text
from flexledger.core.power import format_kw
from flexledger.dispatch.models import Instruction
from flexledger.eventlog.readmodels import ReadModelQuerySet
from flexledger.registry.models import ProviderOwned, Unit
from flexledger.trades.models import Award, TimeSpan


class Revision(ProviderOwned):
    """A change to an award's month that waits for staff."""

    class Cause(models.TextChoices):
        CORRECTION = "correction", "A correction that raises the payment"
        LATE = "late", "Readings after the cut-off"
        AFTER_INVOICE = "after-invoice", "A change after the final invoice"

    class State(models.TextChoices):
        WAITING = "waiting"
        APPROVED = "approved"
        REJECTED = "rejected"
        OVERTAKEN = "overtaken"

    award = models.ForeignKey(Award, models.DO_NOTHING, related_name="+")
    month = models.CharField(max_length=7)
    cause = models.CharField(max_length=20, choices=Cause)
    before_pence = models.BigIntegerField()
    after_pence = models.BigIntegerField()
    lines = models.JSONField()
    corrections = models.JSONField()
    why = models.JSONField(default=list)
    proposed_at = models.DateTimeField()
    state = models.CharField(max_length=20, choices=State, default=State.WAITING)
    reason = models.TextField(default="")
    accepted_through = models.BigIntegerField(null=True)
    position = models.BigIntegerField(help_text="Of its last event.")

    def __str__(self) -> str:
        return f"{self.award} in {Month.parse(self.month).name}"

    @property
    def difference_pence(self) -> int:
        return self.after_pence - self.before_pence


class Estimate(TimeSpan):
    """The id is the position of its event."""

    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+")
    watts = models.BigIntegerField()
    readings = models.IntegerField()
    reason = models.TextField()
    is_stored_as_readings = models.BooleanField(default=True)
    withdrawn_by = models.BigIntegerField(null=True)

    @classmethod
    def standing(cls) -> ReadModelQuerySet[Self]:
        return cls.objects.filter(withdrawn_by=None)

    def __str__(self) -> str:
        return f"{format_kw(self.watts)} kW for {self.unit}, from {london_text(self.starts_at)}"


class Amendment(ProviderOwned):
    """A change by hand, which a second member of staff must approve."""

    class Kind(models.TextChoices):
        ADJUSTMENT = "adjustment"
        VOID = "void", "Void an event"
        RETIME = "retime", "Retime an event"
        END_AWARD = "end-award", "End an award"

    class State(models.TextChoices):
        WAITING = "waiting"
        APPROVED = "approved"
        REJECTED = "rejected"

    kind = models.CharField(max_length=20, choices=Kind)
    reason = models.TextField()
    award = models.ForeignKey(Award, models.DO_NOTHING, null=True, related_name="+")
    instruction = models.ForeignKey(Instruction, models.DO_NOTHING, null=True, related_name="+", verbose_name="event")
    starts_at = models.DateTimeField(null=True)
    ends_at = models.DateTimeField(null=True)
    month = models.CharField(max_length=7, null=True)
    amount_pence = models.BigIntegerField(null=True)
    proposed_by = models.CharField(max_length=100)
    proposed_at = models.DateTimeField()
    state = models.CharField(max_length=20, choices=State, default=State.WAITING)
    decided_by = models.CharField(max_length=100, default="")
    decision = models.TextField(default="")
    position = models.BigIntegerField(help_text="Of its last event.")

    def __str__(self) -> str:
        return f"{self.get_kind_display()}: {self.instruction or self.award or self.provider}"

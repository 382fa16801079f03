from django.db import models

from flexledger.core.calendar import london_text
from flexledger.dispatch.models.instructions import Instruction
from flexledger.registry.models import Person, ProviderOwned, Unit
from flexledger.rules.payments.case import Notice
from flexledger.trades.models import Award, DispatchGroup, TimeSpan


class Unavailability(TimeSpan):
    class Source(models.TextChoices):
        RECORDED = "recorded", "From a book"
        PROVIDER = "provider"
        DEEMED = "deemed", "Deemed by staff"
        LIMITS = "limits", "Beyond its run limits"

    class State(models.TextChoices):
        WAITING = "waiting"
        ACCEPTED = "accepted"
        REJECTED = "rejected"
        WITHDRAWN = "withdrawn"

    STANDING = (State.WAITING, State.ACCEPTED)

    group = models.ForeignKey(DispatchGroup, models.DO_NOTHING, related_name="notices")
    remaining_w = models.BigIntegerField(null=True)
    position = models.BigIntegerField()
    source = models.CharField(max_length=20, choices=Source, default=Source.RECORDED)
    state = models.CharField(max_length=20, choices=State, default=State.ACCEPTED)
    reason = models.TextField(default="")
    decision = models.TextField(default="")
    spares_events = models.BooleanField(default=False, help_text="Even under nie-flex, it lowers no instruction.")
    notified_at = models.DateTimeField(null=True)
    rejected_at = models.DateTimeField(null=True)
    timing = models.CharField(max_length=20, default="")
    form_due_at = models.DateTimeField(null=True)
    form_sent_at = models.DateTimeField(null=True)
    asset_ids = models.JSONField(default=list)
    mitigation = models.TextField(default="")
    signatory = models.ForeignKey(
        Person, models.DO_NOTHING, null=True, db_constraint=False, db_index=False, related_name="+"
    )

    class Meta:
        verbose_name = "notice of unavailability"
        verbose_name_plural = "notices of unavailability"

    def __str__(self) -> str:
        return f"{self.group}, {london_text(self.starts_at)}"

    @property
    def award(self) -> Award:
        return self.group.award

    def as_rule(self) -> Notice:
        return Notice(self.start, self.end, self.remaining_w, not self.spares_events)


class UnitStop(ProviderOwned):
    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="stops")
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField(null=True)
    reason = models.TextField()
    position = models.BigIntegerField()

    class Meta:
        verbose_name = "emergency stop"

    def __str__(self) -> str:
        return f"{self.unit}, {london_text(self.starts_at)}"


class ProvingTest(ProviderOwned):
    """It has its instruction's id."""

    class Outcome(models.TextChoices):
        WAITING = "waiting"
        PASSED = "passed"
        FAILED = "failed"
        CANCELLED = "cancelled"

    instruction = models.OneToOneField(Instruction, models.DO_NOTHING, related_name="proving_test")
    group = models.ForeignKey(DispatchGroup, models.DO_NOTHING, related_name="proving_tests")
    outcome = models.CharField(max_length=20, choices=Outcome, default=Outcome.WAITING)
    delivery = models.CharField(max_length=40, default="")
    event_factor = models.CharField(max_length=40, default="")
    missing_minutes = models.IntegerField(null=True)
    decided_at = models.DateTimeField(null=True)
    position = models.BigIntegerField()

    def __str__(self) -> str:
        return str(self.instruction)

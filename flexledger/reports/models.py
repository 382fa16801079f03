from datetime import datetime

from django.db import models

from flexledger.dispatch.models import Instruction, ProvingTest
from flexledger.registry.models import Person, ProviderOwned
from flexledger.trades.models import Award


class EventReport(ProviderOwned):
    """One version. Its id is the position of its event in the market chain, which holds the rest of it."""

    class State(models.TextChoices):
        ASSESSED = "assessed"
        HELD = "held"
        NOT_ASSESSED = "not-assessed", "Not assessed"

    class Finding(models.TextChoices):
        ZERO_FACTOR = "zero-factor", "Zero factor"
        AWAITING_READINGS = "awaiting-readings", "Zero factor unless readings come"

    instruction = models.ForeignKey(
        Instruction, models.DO_NOTHING, related_name="+", db_index=False, verbose_name="event"
    )
    award = models.ForeignKey(Award, models.DO_NOTHING, related_name="+", db_index=False)
    version = models.IntegerField()
    is_latest = models.BooleanField()
    month = models.CharField("paid in", max_length=7)
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField()
    state = models.CharField(max_length=20, choices=State)
    hold_reason = models.TextField()
    delivery = models.CharField(max_length=40, null=True)
    earned_pence = models.BigIntegerField(null=True)
    in_full_pence = models.BigIntegerField()
    missing_minutes = models.IntegerField()
    finding = models.CharField(max_length=20, choices=Finding)
    made_at = models.DateTimeField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["instruction", "version"], name="one_report_of_each_version")]
        indexes = [models.Index(fields=["month", "provider"])]
        permissions = [("ask_what_if", "Can ask what a month would have cost under other terms")]

    def __str__(self) -> str:
        return f"Report on {self.instruction}"


class FollowUp(ProviderOwned):
    """What a zero event factor demands. It has its instruction's id."""

    class State(models.TextChoices):
        OPEN = "open"
        TEST_CALLED = "test-called", "Repeat test called"
        CLOSED = "closed"
        LAPSED = "lapsed"

    STANDING = (State.OPEN, State.TEST_CALLED)

    instruction = models.OneToOneField(Instruction, models.DO_NOTHING, related_name="+", verbose_name="event")
    award = models.ForeignKey(Award, models.DO_NOTHING, related_name="+", db_index=False)
    state = models.CharField(max_length=20, choices=State)
    opened_at = models.DateTimeField()
    form_due_at = models.DateTimeField()
    form_sent_at = models.DateTimeField(null=True)
    asset_ids = models.JSONField(default=list)
    reason = models.TextField(default="")
    mitigation = models.TextField(default="")
    signatory = models.ForeignKey(
        Person, models.DO_NOTHING, null=True, db_constraint=False, db_index=False, related_name="+"
    )
    decision = models.TextField(default="")
    proving_test = models.ForeignKey(ProvingTest, models.DO_NOTHING, null=True, db_index=False, related_name="+")
    position = models.BigIntegerField()

    class Meta:
        verbose_name = "follow-up"

    def __str__(self) -> str:
        return f"Follow-up to {self.instruction}"

    def form_status_at(self, now: datetime) -> str:
        if self.form_sent_at:
            return "sent" if self.form_sent_at < self.form_due_at else "sent-late"
        if self.state not in self.STANDING:
            return "not-needed"
        return "due" if now < self.form_due_at else "overdue"

from datetime import datetime, timedelta

from django.db import models

from flexledger.dispatch.models.instructions import Instruction
from flexledger.registry.models import Provider, ProviderOwned, ProviderUser

LONGEST_PAUSE = timedelta(minutes=15)


class Method(models.TextChoices):
    POLL = "poll"
    WEBHOOK = "webhook"
    EMAIL = "email"
    TELEPHONE = "telephone"


class Channel(models.Model):
    """Where a provider takes its signals, or one award's. It holds secrets, so is kept through a rebuild."""

    provider = models.ForeignKey(Provider, models.DO_NOTHING, db_constraint=False, related_name="+")
    award_id = models.BigIntegerField(default=0, help_text="0 for every award that has no channel of its own.")
    method = models.CharField(max_length=20, choices=Method, default=Method.POLL)
    url = models.TextField(default="")
    user = models.ForeignKey(ProviderUser, models.DO_NOTHING, null=True, db_constraint=False, related_name="+")
    secret = models.CharField(max_length=100, default="")
    old_secret = models.CharField(max_length=100, default="")
    old_secret_until = models.DateTimeField(null=True)
    older_secrets = models.JSONField(default=dict, help_text="Each that was replaced before it, with when it lapses.")
    disabled_at = models.DateTimeField(null=True, help_text="When its endpoint answered 410 Gone.")
    paused_until = models.DateTimeField(null=True, help_text="Its endpoint has asked for a wait, or is overloaded.")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["provider", "award_id"], name="one_channel_for_an_award")]

    def replaced_secrets(self, now: datetime) -> dict[str, datetime]:
        """Those that still sign, each with when it lapses."""
        found = {secret: datetime.fromisoformat(until) for secret, until in self.older_secrets.items()}
        found |= {self.old_secret: self.old_secret_until} if self.old_secret_until else {}
        return {secret: until for secret, until in found.items() if now < until}

    def pause_left(self, now: datetime) -> timedelta:
        """One that ends further off than any can was set by a clock that was wrong."""
        left = (self.paused_until or now) - now
        return left if timedelta() < left <= LONGEST_PAUSE + timedelta(minutes=1) else timedelta()

    def secrets_at(self, now: datetime) -> list[str]:
        return [self.secret, *self.replaced_secrets(now)]


class Signal(ProviderOwned):
    """One version of an instruction, as the provider is told it."""

    class Cause(models.TextChoices):
        ISSUED = "issued"
        EXTENDED = "extended"
        SHORTENED = "shortened"
        ENDED = "ended"
        STOPPED = "stopped"
        STOOD_DOWN = "stood-down", "Stood down"

    class Alert(models.TextChoices):
        UNDELIVERED = "undelivered"
        UNACKNOWLEDGED = "unacknowledged"
        RECEIPT_ERROR = "receipt-error", "Receipt error"

    class Finding(models.TextChoices):
        FETCHED = "fetched", "Fetched, though it goes by another channel"
        PROVIDERS_FAULT = "providers-fault", "It failed on the provider's side"

    STARTS = (Cause.ISSUED, Cause.EXTENDED, Cause.SHORTENED)

    instruction = models.ForeignKey(Instruction, models.DO_NOTHING, related_name="signals")
    version = models.IntegerField()
    cause = models.CharField(max_length=20, choices=Cause)
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField()
    is_open_ended = models.BooleanField()
    raised_at = models.DateTimeField()
    expires_at = models.DateTimeField(db_index=True)
    is_superseded = models.BooleanField(default=False)
    method = models.CharField(max_length=20, choices=Method)
    sent_at = models.DateTimeField(null=True)
    delivered_at = models.DateTimeField(null=True)
    finding = models.CharField(max_length=20, choices=Finding, default="")
    needs_receipt = models.BooleanField()
    is_confirmed = models.BooleanField(null=True)
    receipt_sent_at = models.DateTimeField(null=True)
    receipt_at = models.DateTimeField(null=True)
    receipt_note = models.TextField(default="")
    alert = models.CharField(max_length=20, choices=Alert, default="")
    needs_attention = models.BooleanField(default=False)

    class Meta:
        indexes = [models.Index(fields=["id"], name="open_alerts", condition=models.Q(needs_attention=True))]

    def __str__(self) -> str:
        return f"{self.type.capitalize()} for {self.instruction}"

    @property
    def type(self) -> str:
        return "start" if self.cause in self.STARTS else "stop"

    def is_current(self, now: datetime) -> bool:
        return not self.is_superseded and now < self.expires_at


class Attempt(models.Model):
    """One try at delivering a signal. Like a job, it is kept through a rebuild."""

    signal = models.ForeignKey(Signal, models.DO_NOTHING, db_constraint=False, db_index=False, related_name="attempts")
    number = models.IntegerField()
    started_at = models.DateTimeField()
    finished_at = models.DateTimeField(null=True)
    outcome = models.TextField(default="")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["signal", "number"], name="one_of_each_attempt")]

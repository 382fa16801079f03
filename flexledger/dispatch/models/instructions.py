from datetime import datetime
from functools import cached_property

import msgspec
from django.conf import settings
from django.db import models

from flexledger.core.calendar import london_text, to_minute
from flexledger.core.power import format_mw
from flexledger.dispatch.events.instructions import DispatchTerms
from flexledger.eventlog.readmodels import ReadModel
from flexledger.registry.models import Zone
from flexledger.rules.dispatch.assessment import Instructed
from flexledger.rules.payments.case import Utilisation
from flexledger.rules.products import SANDBOX_REF
from flexledger.trades.models import Award, DispatchGroup, TimeSpan


class DispatchRequest(ReadModel):
    """A control engineer's request for power, with the proposal that answered it."""

    zone = models.ForeignKey(Zone, models.DO_NOTHING, related_name="+")
    direction = models.CharField(max_length=20)
    product = models.CharField(max_length=50)
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField(null=True)
    watts = models.BigIntegerField()
    note = models.TextField()
    stored_terms = models.JSONField()
    proposed_at = models.DateTimeField()
    expires_at = models.DateTimeField()
    confirmed_at = models.DateTimeField(null=True)
    position = models.BigIntegerField()

    def __str__(self) -> str:
        return f"{format_mw(self.watts)} MW in {self.zone}, {london_text(self.starts_at)}"

    @cached_property
    def terms(self) -> DispatchTerms:
        return msgspec.convert(self.stored_terms, DispatchTerms)

    def state_at(self, now: datetime) -> str:
        return "confirmed" if self.confirmed_at else "proposed" if now < self.expires_at else "expired"

    def can_be_confirmed(self, now: datetime) -> bool:
        return self.state_at(now) == "proposed" and self.terms.groups_called > 0


class Instruction(TimeSpan):
    """A call on a dispatch group to deliver so much power for a period. The trade calls that period an event."""

    class Kind(models.TextChoices):
        RECORDED = "recorded", "From a book"
        CALLED = "called"
        SCHEDULED = "scheduled"
        TELEPHONE = "telephone", "By telephone"
        RETIMED = "retimed", "Retimed by staff"
        CURTAILMENT = "curtailment"
        PROVING = "proving", "Proving test"
        TEST = "test", "Sandbox test"

    class State(models.TextChoices):
        ISSUED = "issued"
        STOPPED = "stopped", "Stopped early"
        STOOD_DOWN = "stood-down", "Stood down"

    UNPAID = (Kind.PROVING, Kind.TEST)
    FIXED = (Kind.RECORDED, Kind.CURTAILMENT)
    """Control cannot change these."""
    NEVER_EXTENDED = (Kind.SCHEDULED, Kind.PROVING)

    group = models.ForeignKey(DispatchGroup, models.DO_NOTHING, null=True, related_name="instructions", db_index=False)
    dispatched_w = models.BigIntegerField()
    price_e4 = models.BigIntegerField()
    position = models.BigIntegerField(help_text="Of the last event that could change what it pays.")
    kind = models.CharField(max_length=20, choices=Kind, default=Kind.RECORDED)
    state = models.CharField(max_length=20, choices=State, default=State.ISSUED)
    reason = models.TextField(default="")
    request = models.ForeignKey(DispatchRequest, models.DO_NOTHING, null=True, related_name="instructions")
    issued_at = models.DateTimeField(null=True)
    first_ends_at = models.DateTimeField(null=True, help_text="Its end as issued.")
    is_open_ended = models.BooleanField(default=False)
    is_restore = models.BooleanField(default=False)
    notice_minutes = models.IntegerField(null=True)
    sent_at = models.DateTimeField(null=True)
    sent_until = models.DateTimeField(null=True, help_text="The latest end that the provider was sent.")
    is_ruled_unsent = models.BooleanField(default=False)
    is_upheld = models.BooleanField(default=False, help_text="Staff have ruled that it stands, delivered or not.")
    version = models.IntegerField(default=0, help_text="Of its latest signal.")
    owes_stop = models.BooleanField(default=False)
    test_units = models.JSONField(default=list)
    unpaid_w = models.BigIntegerField(default=0)
    set_point_w = models.BigIntegerField(null=True)
    observed_at = models.DateTimeField(null=True)

    class Meta:
        verbose_name = "event"
        indexes = [
            models.Index(fields=["group", "starts_at"]),
            models.Index(fields=["starts_at"]),
            models.Index(fields=["ends_at"], name="instructions_owing_a_stop", condition=models.Q(owes_stop=True)),
            models.Index(fields=["starts_at"], name="restore_instructions", condition=models.Q(is_restore=True)),
        ]

    def __str__(self) -> str:
        return f"{self.unit_id}, {london_text(self.starts_at)}"

    @property
    def ref(self) -> str:
        return f"INS{self.id:08d}"

    @property
    def size_w(self) -> int:
        return abs(self.dispatched_w)

    @property
    def award(self) -> Award | None:
        return self.group.award if self.group else None

    @property
    def unit_id(self) -> str:
        """NIE's flexible unit is the dispatch group, which goes by its award's ref."""
        return self.award.ref if self.award else SANDBOX_REF

    @property
    def zone_ref(self) -> str:
        return self.award.zone.ref if self.award else SANDBOX_REF

    @property
    def unit_refs(self) -> list[str]:
        return sorted(unit.ref for unit in self.group.units.all()) if self.group else list(self.test_units)

    def status_at(self, now: datetime) -> str:
        if self.state == self.State.STOOD_DOWN:
            return self.state
        if now < self.ends_at:
            return "coming" if now < self.starts_at else "running"
        return self.state if self.state == self.State.STOPPED else "ended"

    def is_over(self, now: datetime) -> bool:
        return self.status_at(now) not in ("coming", "running")

    def as_rule(self) -> Utilisation:
        return Utilisation(self.start, self.end, self.dispatched_w, self.price_e4, self.unpaid_w, self.set_point_w)

    def as_instructed(self) -> Instructed:
        stands = not self.is_ruled_unsent and self.state != self.State.STOOD_DOWN
        sent_until = to_minute(self.sent_until) if self.sent_until else 0
        return Instructed(self.as_rule(), stands, self.is_restore, self.notice_minutes, self.sent_at, sent_until)


class OperatorKey(models.Model):
    """Lets a control system act as one member of staff, with that person's permissions. Kept through a rebuild."""

    prefix = models.CharField(max_length=12, primary_key=True)
    staff = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, related_name="+")
    hash = models.CharField(max_length=64)
    issued_at = models.DateTimeField()
    revoked_at = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return f"flk_{self.prefix}_…"

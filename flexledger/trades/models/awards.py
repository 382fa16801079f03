from datetime import datetime

from django.db import models

from flexledger.core.calendar import london_text, to_minute
from flexledger.core.text import MAX_REF_LENGTH
from flexledger.eventlog.readmodels import child_id
from flexledger.registry.models import Provider, ProviderOwned, Unit, Zone
from flexledger.rules.cycles import Week
from flexledger.rules.payments.case import Window


class Award(ProviderOwned):
    """The binding result of a trade, or a running contract brought from another system."""

    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    zone = models.ForeignKey(Zone, models.DO_NOTHING, related_name="+")
    scheme = models.CharField(max_length=50)
    parameters = models.JSONField()
    starts_at = models.DateTimeField(null=True)
    ends_at = models.DateTimeField(null=True)
    recorded_at = models.DateTimeField()
    opportunity = models.ForeignKey("Opportunity", models.DO_NOTHING, null=True, related_name="awards")
    auction_id = models.BigIntegerField(null=True)
    group_ref = models.CharField(max_length=MAX_REF_LENGTH, null=True, help_text="Its units, if an auction made it.")
    product = models.CharField(max_length=50, default="")
    direction = models.CharField(max_length=20, default="")
    availability_price_e4 = models.BigIntegerField(null=True)
    utilisation_price_e4 = models.BigIntegerField(null=True)
    limits = models.JSONField(default=dict)
    is_weekly = models.BooleanField("confirmed weekly", default=False)
    is_stacked = models.BooleanField(null=True, help_text="Unknown if it was made with no check for overlaps.")

    def __str__(self) -> str:
        return self.ref

    @property
    def lasting_ref(self) -> str:
        """What exports and statements call it, which for an auction's award is the same from day to day."""
        return self.group_ref or self.ref

    def state_at(self, now: datetime) -> str:
        """`coming`, `running` or `ended`. One from a book may have no dates, and so no state."""
        if not (self.starts_at and self.ends_at):
            return ""
        if self.ends_at <= max(now, self.starts_at):
            return "ended"
        return "coming" if now < self.starts_at else "running"


class DispatchGroup(ProviderOwned):
    """The units of an award, which are instructed together and settled on their sum."""

    award = models.OneToOneField(Award, models.DO_NOTHING, related_name="dispatch_group")
    units = models.ManyToManyField(Unit, through="GroupMember", related_name="dispatch_groups")

    def __str__(self) -> str:
        return self.award.ref


class GroupMember(ProviderOwned):
    group = models.ForeignKey(DispatchGroup, models.DO_NOTHING, related_name="members")
    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+")


class TimeSpan(ProviderOwned):
    """A read model that covers a stretch of time, up to but not including its end."""

    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField()

    class Meta:
        abstract = True

    @property
    def start(self) -> int:
        return to_minute(self.starts_at)

    @property
    def end(self) -> int:
        return to_minute(self.ends_at)


AS_AWARDED = ~models.Q(is_firm=models.F("award__is_weekly"))
"""The windows that an award was made with, and not those that were accepted within them a week at a time."""


class AvailabilityWindow(TimeSpan):
    # Only projections write these keys, and checking them for each window would hold the lock longer at a gate.
    provider = models.ForeignKey(Provider, models.DO_NOTHING, related_name="+", db_constraint=False)
    award = models.ForeignKey(Award, models.DO_NOTHING, related_name="windows", db_index=False, db_constraint=False)
    capacity_w = models.BigIntegerField()
    price_e4 = models.BigIntegerField()
    utilisation_price_e4 = models.BigIntegerField(null=True, help_text="If it has its own, in place of its award's.")
    is_firm = models.BooleanField(
        default=True, help_text="If not, it only bounds weekly declarations, and is not paid."
    )

    class Meta:
        indexes = [models.Index(fields=["award", "starts_at"]), models.Index(fields=["ends_at"])]

    def as_rule(self) -> Window:
        return Window(self.start, self.end, self.capacity_w, self.price_e4)

    def __str__(self) -> str:
        return f"{self.award}, {london_text(self.starts_at)}"


class Declaration(ProviderOwned):
    award = models.ForeignKey(Award, models.DO_NOTHING, related_name="declarations")
    monday = models.DateField(null=True, help_text="A standing declaration has none.")
    terms = models.JSONField()
    declared_at = models.DateTimeField()


class AwardWeek(ProviderOwned):
    """What has happened to an award for one operational week. A week in which nothing has happened has no row."""

    class State(models.TextChoices):
        DECLARED = "declared"
        ACCEPTED = "accepted"
        ARMED = "armed"
        NOT_REQUIRED = "not-required", "Not required"
        NOT_OFFERED = "not-offered", "Not offered"

    UNDECIDED = ("", State.DECLARED)

    award = models.ForeignKey(Award, models.DO_NOTHING, related_name="weeks")
    monday = models.DateField(db_index=True)
    state = models.CharField(max_length=20, choices=State, default="")
    offered = models.JSONField(default=list, help_text="Start and end, in minutes, and watts.")
    limits = models.JSONField(default=dict)
    reduced_price_e4 = models.BigIntegerField(null=True)
    juc_periods_won = models.IntegerField(null=True)
    juc_periods_lost = models.IntegerField(null=True)

    class Meta:
        verbose_name = "award's week"
        verbose_name_plural = "weekly declarations"

    def __str__(self) -> str:
        return f"{self.award} in {Week(self.monday).name}"

    @staticmethod
    def id_of(award_id: int, week: Week) -> int:
        return child_id(award_id, week.monday.toordinal())

from django.db import models

from flexledger.core.calendar import london_text, to_minute
from flexledger.core.text import MAX_REF_LENGTH
from flexledger.registry.models import ProviderOwned, Unit, Zone
from flexledger.rules.case import Window


class Award(ProviderOwned):
    """The binding result of a trade, or a running contract brought from another system."""

    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    zone = models.ForeignKey(Zone, models.DO_NOTHING, related_name="+")
    scheme = models.CharField(max_length=50)
    parameters = models.JSONField()
    starts_at = models.DateTimeField(null=True)
    ends_at = models.DateTimeField(null=True)
    recorded_at = models.DateTimeField()

    def __str__(self) -> str:
        return self.ref


class DispatchGroup(ProviderOwned):
    """The units of an award, which are instructed together and settled on their sum."""

    award = models.OneToOneField(Award, models.DO_NOTHING, related_name="dispatch_group")
    units = models.ManyToManyField(Unit, through="GroupMember", related_name="dispatch_groups")

    def __str__(self) -> str:
        return self.award.ref


class GroupMember(ProviderOwned):
    group = models.ForeignKey(DispatchGroup, models.DO_NOTHING, related_name="members")
    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+")


class Period(ProviderOwned):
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


class AvailabilityWindow(Period):
    award = models.ForeignKey(Award, models.DO_NOTHING, related_name="windows", db_index=False)
    capacity_w = models.BigIntegerField()
    price_e4 = models.BigIntegerField()

    class Meta:
        indexes = [models.Index(fields=["award", "starts_at"])]

    def as_rule(self) -> Window:
        return Window(self.start, self.end, self.capacity_w, self.price_e4)

    def __str__(self) -> str:
        return f"{self.award}, {london_text(self.starts_at)}"

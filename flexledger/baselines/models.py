from functools import cached_property

import msgspec
from django.db import models

from flexledger.baselines.recipes import BaselineRun, Nominated, as_series
from flexledger.core.calendar import END_OF_TIME, date_text, london_text, to_minute
from flexledger.core.packing import unpack
from flexledger.core.series import Run, Series
from flexledger.eventlog.readmodels import ReadModel
from flexledger.registry.models import ProviderOwned, Unit
from flexledger.rules.assets import PLANNING_PROFILE
from flexledger.rules.baselines.case import Nomination as CaseNomination
from flexledger.trades.models import TimeSpan


class Baseline(TimeSpan):
    """One run of a baseline from a book. Rows are only ever added, so the baseline at any position can be had."""

    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="baselines", db_index=False)
    source = models.CharField(max_length=50)
    minutes = models.IntegerField("minutes per value")
    watts = models.BinaryField()
    position = models.BigIntegerField()

    class Meta:
        verbose_name = "supplied baseline"
        indexes = [models.Index(fields=["unit", "starts_at"])]

    def __str__(self) -> str:
        return f"{self.unit} from {london_text(self.starts_at)}"

    def as_run(self) -> Run:
        return Run(self.start, self.minutes, unpack(bytes(self.watts)))


def stored_series(runs: object) -> Series:
    return as_series(msgspec.convert(runs, list[BaselineRun]))


class Version(ProviderOwned):
    """A calculated baseline for one London day. Its id, like those below, is the position of its event."""

    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+", db_index=False)
    day = models.DateField()
    number = models.IntegerField("version")
    superseded_by = models.BigIntegerField(null=True)
    methods = models.CharField(max_length=200)
    runs = models.JSONField()
    is_missing = models.BooleanField("has no value for some of the day")
    cause = models.TextField()
    calculated_at = models.DateTimeField()

    class Meta:
        verbose_name = "calculated baseline"
        indexes = [
            models.Index(fields=["unit", "day"]),
            models.Index(fields=["day"]),
            models.Index(
                fields=["day"], name="missing_baselines", condition=models.Q(is_missing=True, superseded_by=None)
            ),
        ]

    def __str__(self) -> str:
        return f"{self.unit}, {date_text(self.day)}, version {self.number}"


class Override(TimeSpan):
    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+")
    runs = models.JSONField()
    reason = models.TextField()
    set_at = models.DateTimeField()
    withdrawn_by = models.BigIntegerField(null=True)
    withdrawal = models.TextField("reason for withdrawing", default="")

    class Meta:
        verbose_name = "baseline override"

    def __str__(self) -> str:
        return f"{self.unit} from {london_text(self.starts_at)}"


class Assignment(ProviderOwned):
    """On any day, the latest of a unit's assignments that has begun is in force."""

    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+")
    from_date = models.DateField()
    method = models.CharField(max_length=50)
    parameters = models.JSONField()
    reason = models.TextField()
    assigned_at = models.DateTimeField()

    class Meta:
        verbose_name = "assigned method"

    def __str__(self) -> str:
        return f"{self.unit} from {date_text(self.from_date)}"


class Profile(ReadModel):
    method = models.CharField(max_length=50)
    applies_to = models.CharField(max_length=50)
    first_date = models.DateField()
    last_date = models.DateField()
    watts = models.JSONField()
    reason = models.TextField()
    loaded_at = models.DateTimeField()

    class Meta:
        verbose_name = "reference profile"

    def __str__(self) -> str:
        return f"{self.method} for {self.applies_to}, from {date_text(self.first_date)}"

    def imports_w(self) -> dict[str, list[int]]:
        sign = 1 if self.method == PLANNING_PROFILE else -1
        return {name: [sign * value for value in watts] for name, watts in sorted(self.watts.items())}


class Nomination(ProviderOwned):
    """One with no end stands until a later one replaces it."""

    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+")
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField(null=True)
    stored_terms = models.JSONField()
    too_late_for = models.JSONField()
    submitted_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"{self.unit} from {london_text(self.starts_at)}"

    @cached_property
    def terms(self) -> Nominated:
        return msgspec.convert(self.stored_terms, Nominated)

    @cached_property
    def as_rule(self) -> CaseNomination:
        terms = self.terms
        return CaseNomination(
            to_minute(self.starts_at),
            to_minute(self.ends_at) if self.ends_at else END_OF_TIME,
            value_w=terms.watts,
            series=as_series(terms.series) if terms.series else None,
            template=tuple(terms.template) or None,
        )


class AccuracyReport(ProviderOwned):
    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+")
    month = models.CharField(max_length=7, db_index=True)
    minutes = models.IntegerField("minutes compared")
    unmetered_minutes = models.IntegerField("minutes with no reading")
    net_error = models.CharField(max_length=40, null=True)
    absolute_error = models.CharField(max_length=40, null=True)
    needs_review = models.BooleanField("opened a review")
    measured_at = models.DateTimeField()

    class Meta:
        verbose_name = "nomination accuracy report"

    def __str__(self) -> str:
        return f"{self.unit}, {self.month}"


class Review(ProviderOwned):
    """Something about a unit's baseline that staff must decide."""

    class Kind(models.TextChoices):
        CORRECTION = "correction", "A correction in the provider's favour"
        RECALCULATION = "recalculation", "A request to recalculate"
        NOMINATION = "nomination", "A request to move to nomination"
        ACCURACY = "accuracy", "Inaccurate nominations"

    class State(models.TextChoices):
        WAITING = "waiting"
        APPROVED = "approved"
        REJECTED = "rejected"
        LAPSED = "lapsed", "Overtaken"
        CLOSED = "closed"

    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+")
    kind = models.CharField(max_length=20, choices=Kind)
    state = models.CharField(max_length=20, choices=State, default=State.WAITING, db_index=True)
    day = models.DateField()
    summary = models.TextField()
    reason = models.TextField("provider's reason")
    readings_position = models.BigIntegerField()
    in_force = models.JSONField()
    proposed = models.JSONField()
    opened_at = models.DateTimeField()
    decision = models.TextField(default="")
    closed_at = models.DateTimeField(null=True)

    class Meta:
        verbose_name = "baseline review"

    def __str__(self) -> str:
        return f"{self.unit}, {self.kind}, {date_text(self.day)}"


class Checked(models.Model):
    """A hash of the inputs that a unit's day was last checked against. Losing it costs only a calculation."""

    id = models.BigIntegerField(primary_key=True, help_text="`child_id(unit, the day's ordinal)`.")
    digest = models.BinaryField()

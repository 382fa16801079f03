from datetime import datetime
from functools import cached_property

import msgspec
from django.db import models

from flexledger.core.text import MAX_NAME_LENGTH, MAX_REF_LENGTH
from flexledger.eventlog import log
from flexledger.eventlog.readmodels import ReadModel
from flexledger.registry.models import ProviderOwned, Unit, Zone
from flexledger.trades.models.awards import Award
from flexledger.trades.terms import OpportunityTerms, ProposalTerms, ResponseTerms


class Stage(models.TextChoices):
    PLANNED = "planned"
    SIGNPOSTED = "signposted"
    OPEN = "open"
    CLOSED = "closed"
    AWARDED = "awarded"
    UNANSWERED = "unanswered", "No responses"
    CANCELLED = "cancelled"
    LAPSED = "lapsed"


BEFORE_CLOSE = (Stage.PLANNED, Stage.SIGNPOSTED, Stage.OPEN)
UNDECIDED = (*BEFORE_CLOSE, Stage.CLOSED)
DECIDED = (Stage.AWARDED, Stage.UNANSWERED)
"""It ran its course, so has results to publish."""


class Round(ReadModel):
    """Opportunities that are tendered, reviewed and confirmed together."""

    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    is_automatic = models.BooleanField(default=False)
    despite = models.JSONField(default=list, help_text="The exceptions that do not stop automatic confirmation.")

    def __str__(self) -> str:
        return self.ref


class Opportunity(ReadModel):
    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    zone = models.ForeignKey(Zone, models.DO_NOTHING, related_name="+")
    round = models.ForeignKey(Round, models.DO_NOTHING, null=True, related_name="opportunities")
    product = models.CharField(max_length=50)
    signposted_at = models.DateTimeField()
    opens_at = models.DateTimeField()
    closes_at = models.DateTimeField()
    accepts_at = models.DateTimeField()
    sealed_until = models.DateTimeField()
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField()
    stored_terms = models.JSONField()
    stage = models.CharField(max_length=20, choices=Stage, default=Stage.PLANNED, db_index=True)
    reason = models.TextField(default="")
    is_withheld = models.BooleanField(default=False)
    clearing_price = models.CharField(max_length=40, null=True)
    resolution = models.TextField(default="", db_default="", help_text="What staff did about its missed awards.")

    class Meta:
        verbose_name_plural = "opportunities"

    def __str__(self) -> str:
        return self.ref

    @cached_property
    def terms(self) -> OpportunityTerms:
        return msgspec.convert(self.stored_terms, OpportunityTerms)

    def stage_at(self, now: datetime) -> Stage:
        """A deadline holds from its instant, whether or not beat has recorded it; once recorded, it never goes back."""
        recorded = Stage(self.stage)
        if recorded not in UNDECIDED:
            return recorded
        if now >= self.starts_at:
            return Stage.LAPSED
        passed = sum(now >= at for at in (self.signposted_at, self.opens_at, self.closes_at))
        return UNDECIDED[max(passed, UNDECIDED.index(recorded))]


class Response(ProviderOwned):
    class State(models.TextChoices):
        SUBMITTED = "submitted"
        WITHDRAWN = "withdrawn"
        WON = "won"
        LOST = "lost"
        VOID = "void"

    opportunity = models.ForeignKey(Opportunity, models.DO_NOTHING, related_name="responses")
    ref = models.CharField(max_length=MAX_REF_LENGTH)
    stored_terms = models.JSONField()
    units = models.ManyToManyField(Unit, through="ResponseUnit", related_name="+")
    position = models.BigIntegerField(help_text="Its place in the order of arrival.")
    submitted_at = models.DateTimeField()
    state = models.CharField(max_length=20, choices=State, default=State.SUBMITTED)
    award = models.ForeignKey(Award, models.DO_NOTHING, null=True, related_name="+")
    outcome = models.JSONField(default=dict)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["opportunity", "provider", "ref"], name="one_response_for_a_ref")
        ]

    def __str__(self) -> str:
        return f"{self.provider}: {self.ref}"

    @cached_property
    def terms(self) -> ResponseTerms:
        return msgspec.convert(self.stored_terms, ResponseTerms)


class ResponseUnit(ReadModel):
    response = models.ForeignKey(Response, models.DO_NOTHING, related_name="+")
    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+")


class Proposal(ReadModel):
    """The id is the position of its event, from which its terms are read.

    An opportunity's last is the one that stands.
    """

    opportunity = models.ForeignKey(Opportunity, models.DO_NOTHING, related_name="proposals")
    reason = models.TextField()
    made_at = models.DateTimeField()

    @cached_property
    def terms(self) -> ProposalTerms:
        [record] = log.read(log.MARKET, [self.id])
        terms: ProposalTerms = record.event.terms
        return terms

"""Needs, offers and outcomes are JSON in text columns, which are read and written several times faster."""

from datetime import datetime
from functools import cached_property
from typing import Self

import msgspec
from django.db import models
from django.db.models import Exists, OuterRef, Q, Subquery

from flexledger.auctions.terms import BidOutcome, BidTerms, MarketTerms, Needed
from flexledger.core.calendar import date_text
from flexledger.core.text import MAX_NAME_LENGTH, MAX_REF_LENGTH
from flexledger.eventlog.readmodels import ReadModel, ReadModelQuerySet
from flexledger.registry.models import ProviderOwned, Zone
from flexledger.rules.auctions import Need
from flexledger.trades.models import Award


class Market(ReadModel):
    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    direction = models.CharField(max_length=20)
    zone_ids = models.JSONField()
    stored_terms = models.JSONField()
    is_paused = models.BooleanField("paused", default=False)
    reason = models.TextField(default="", help_text="Why it is paused.")

    class Meta:
        verbose_name = "standing market"

    def __str__(self) -> str:
        return self.name

    @cached_property
    def terms(self) -> MarketTerms:
        return msgspec.convert(self.stored_terms, MarketTerms)


class Stage(models.TextChoices):
    PLANNED = "planned"
    OPEN = "open"
    CLOSED = "closed"
    CLEARING = "clearing"
    HELD = "held", "Waiting for staff"
    AWARDING = "awarding"
    AWARDED = "awarded"
    REJECTED = "rejected"
    CANCELLED = "cancelled"
    LAPSED = "lapsed"


BEFORE_GATE = (Stage.PLANNED, Stage.OPEN)


class Auction(ReadModel):
    """One market's day of delivery. It has a row from its first need or bid."""

    market = models.ForeignKey(Market, models.DO_NOTHING, related_name="auctions", db_index=False)
    day = models.DateField()
    publishes_at = models.DateTimeField()
    gate_at = models.DateTimeField()
    pricing = models.CharField(max_length=20)
    least_bid_w = models.BigIntegerField(null=True)
    ceiling_e4 = models.BigIntegerField()
    stage = models.CharField(max_length=20, choices=Stage, default=Stage.PLANNED)
    reason = models.TextField(default="", help_text="Of staff's decision or the pause. Providers do not see it.")
    closed_position = models.BigIntegerField(null=True)
    cost_pence = models.BigIntegerField(null=True, help_text="Of the result while it waits, and then of the awards.")
    limit_pence = models.BigIntegerField(null=True, help_text="The daily spend that its result passed.")
    lapses_at = models.DateTimeField(null=True, help_text="If it is still waiting for staff then.")
    finished_at = models.DateTimeField(null=True, db_index=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["market", "day"], name="one_auction_a_day")]

    def __str__(self) -> str:
        return f"{self.market}, {date_text(self.day)}"

    def stage_at(self, now: datetime) -> Stage:
        """A deadline holds from its instant, whether or not beat has recorded it; once recorded, it never goes back."""
        recorded = Stage(self.stage)
        if recorded in BEFORE_GATE and now >= self.gate_at:
            return Stage.CLOSED
        if recorded == Stage.HELD and self.lapses_at and now > self.lapses_at:
            return Stage.LAPSED
        return Stage.OPEN if recorded == Stage.PLANNED and now >= self.publishes_at else recorded


class NeedList(ReadModel):
    """A staged list of needs that was stored whole, and so counts."""

    class Meta:
        default_permissions = ()


class ZoneNeed(ReadModel):
    """All that one zone needs in an auction. Read them through `in_force`, since a row may be only staged."""

    NOTHING = "{}"

    auction = models.ForeignKey(Auction, models.DO_NOTHING, related_name="+", db_index=False)
    zone = models.ForeignKey(Zone, models.DO_NOTHING, related_name="+", db_index=False, db_constraint=False)
    list_id = models.BigIntegerField(default=0, help_text="If it was staged.")
    stored = models.TextField()

    class Meta:
        verbose_name = "need"
        constraints = [models.UniqueConstraint(fields=["auction", "zone", "list_id"], name="one_need_in_a_list")]

    def __str__(self) -> str:
        return f"{self.zone} in {self.auction}"

    @classmethod
    def latest_list(cls) -> Subquery:
        """Of those that count for a row's auction and zone. A join could be badly planned just after a long list."""
        own = cls.objects.filter(auction=OuterRef("auction"), zone=OuterRef("zone"))
        counted = own.filter(Q(list_id=0) | Exists(NeedList.objects.filter(id=OuterRef("list_id"))))
        return Subquery(counted.order_by("-list_id").values("list_id")[:1])

    @classmethod
    def in_force(cls) -> ReadModelQuerySet[Self]:
        """One row for each auction and zone that needs something."""
        return cls.objects.filter(list_id=cls.latest_list()).exclude(stored=cls.NOTHING)

    @cached_property
    def half_hours(self) -> dict[int, Needed]:
        return msgspec.json.decode(self.stored, type=dict[int, Needed])

    def as_rules(self, auction: Auction) -> list[Need]:
        """In order of time, each with the ceiling that applies."""
        return [
            Need(
                start=start, power_w=n.power_w, ceiling_e4=auction.ceiling_e4 if n.ceiling_e4 is None else n.ceiling_e4
            )
            for start, n in self.half_hours.items()
        ]


class Offering(ProviderOwned):
    ref = models.CharField(max_length=MAX_REF_LENGTH)
    zone = models.ForeignKey(Zone, models.DO_NOTHING, related_name="+", db_index=False, db_constraint=False)
    stored_terms = models.TextField()
    position = models.BigIntegerField(help_text="Of the event that placed or withdrew it.")
    arrival = models.BigIntegerField(help_text="Its place in the order of arrival.")
    placed_at = models.DateTimeField()

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return f"{self.provider}: {self.ref}"

    @cached_property
    def terms(self) -> BidTerms:
        return msgspec.json.decode(self.stored_terms, type=BidTerms)


class StandingBid(Offering):
    """One version. It is entered in each auction at whose gate it stood. No page may show it to staff."""

    market = models.ForeignKey(Market, models.DO_NOTHING, related_name="standing_bids")
    days = models.JSONField()
    ended_at = models.DateTimeField(null=True)
    ended_position = models.BigIntegerField(null=True)

    class Meta:
        default_permissions = ()
        indexes = [models.Index(fields=["position"])]


class Bid(Offering):
    """One dispatch group's offers for a day."""

    class State(models.TextChoices):
        SUBMITTED = "submitted"
        WITHDRAWN = "withdrawn"
        WAITING = "waiting", "Waiting for the result"
        WON = "won"
        LOST = "lost"
        VOID = "void"

    UNDECIDED = (State.SUBMITTED, State.WAITING)

    auction = models.ForeignKey(Auction, models.DO_NOTHING, related_name="bids", db_index=False)
    standing_bid_id = models.BigIntegerField(null=True)
    barred_for = models.TextField(default="")
    state = models.CharField(max_length=20, choices=State, default=State.SUBMITTED)
    award = models.ForeignKey(Award, models.DO_NOTHING, null=True, related_name="+", db_index=False)
    stored_outcome = models.TextField(default="")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["auction", "provider", "ref"], name="one_bid_for_a_ref")]
        indexes = [models.Index(fields=["auction", "zone"])]

    @cached_property
    def cleared(self) -> BidOutcome | None:
        """For staff: its outcome, or what that will be if the result is awarded."""
        return msgspec.json.decode(self.stored_outcome, type=BidOutcome) if self.stored_outcome else None

    @property
    def outcome(self) -> BidOutcome | None:
        """For its provider: nothing until it is decided."""
        return None if self.state in self.UNDECIDED else self.cleared

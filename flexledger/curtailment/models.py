from datetime import datetime
from fractions import Fraction
from functools import cached_property

import msgspec
from django.db import models

from flexledger.core.calendar import END_OF_TIME, MINUTES_PER_DAY, Month, london_text, to_minute
from flexledger.core.text import MAX_NAME_LENGTH, MAX_REF_LENGTH
from flexledger.curtailment.events import SILENT, MarketTerms, PeriodCharges, PeriodCleared
from flexledger.eventlog import log
from flexledger.eventlog.readmodels import ReadModel
from flexledger.registry.models import ProviderOwned, Unit, Zone
from flexledger.trades.models import Award

NEVER_ENDS = END_OF_TIME - MINUTES_PER_DAY


class Constraint(ReadModel):
    ref = models.CharField(max_length=MAX_REF_LENGTH, unique=True)
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    zone = models.ForeignKey(Zone, models.DO_NOTHING, related_name="+")
    history = models.JSONField(help_text="Each set of terms, oldest first, with the minute at which it was set.")
    reinforcement = models.JSONField(null=True)

    def __str__(self) -> str:
        return self.name

    @cached_property
    def terms(self) -> MarketTerms:
        return msgspec.convert(self.history[-1][1], MarketTerms)

    def terms_at(self, at: datetime) -> MarketTerms:
        """Before it existed, its first terms."""
        earlier = [terms for minute, terms in self.history if minute <= to_minute(at)]
        return msgspec.convert(earlier[-1] if earlier else self.history[0][1], MarketTerms)


class Connection(ProviderOwned):
    award = models.OneToOneField(Award, models.DO_NOTHING, related_name="connection")
    constraint = models.ForeignKey(Constraint, models.DO_NOTHING, related_name="connections")
    unit = models.ForeignKey(Unit, models.DO_NOTHING, related_name="+")
    is_flexible = models.BooleanField("flexible")
    connected_date = models.DateField()
    capacity_w = models.BigIntegerField()
    opts_out = models.BooleanField("opts out of reinforcement", default=False)

    def __str__(self) -> str:
        return self.award.ref

    @property
    def ends_at(self) -> datetime | None:
        """Until it is ended, its award runs to the end of time."""
        ends_at = self.award.ends_at
        return ends_at if ends_at and to_minute(ends_at) < NEVER_ENDS else None


class Sensitivity(ProviderOwned):
    """The id is the position of its event, as an order's and a month's charges' are."""

    connection = models.ForeignKey(Connection, models.DO_NOTHING, related_name="sensitivities", db_index=False)
    starts_at = models.DateTimeField()
    sensitivity_e6 = models.IntegerField()

    class Meta:
        indexes = [models.Index(fields=["connection", "starts_at"])]


class Order(ProviderOwned):
    connection = models.ForeignKey(Connection, models.DO_NOTHING, related_name="orders")
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField(null=True, db_index=True)
    offer_price_e4 = models.BigIntegerField(null=True)
    offer_w = models.BigIntegerField(null=True)
    bid_price_e4 = models.BigIntegerField(null=True)
    bid_w = models.BigIntegerField(null=True)
    usual_offer_e4 = models.BigIntegerField(null=True)
    usual_bid_e4 = models.BigIntegerField(null=True)
    is_unusual = models.BooleanField("far from its usual price")
    placed_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"{self.connection}, {london_text(self.placed_at)}"


class Period(ReadModel):
    constraint = models.ForeignKey(Constraint, models.DO_NOTHING, related_name="periods", db_index=False)
    starts_at = models.DateTimeField()
    ends_at = models.DateTimeField()
    relief_w = models.BigIntegerField()
    unrelieved_w = models.BigIntegerField()
    is_market = models.BooleanField()
    clearing_price = models.CharField(max_length=80, null=True)
    marginal_bid = models.CharField(max_length=80, null=True)
    saved_watt_minutes = models.BigIntegerField()
    saved_pence = models.BigIntegerField()
    penalty_price_e4 = models.BigIntegerField()
    trade_fee_pence = models.BigIntegerField()
    request_hash = models.CharField(max_length=64)
    position = models.BigIntegerField()

    class Meta:
        verbose_name = "constrained period"
        constraints = [models.UniqueConstraint(fields=["constraint", "starts_at"], name="one_clearing_of_a_period")]

    def __str__(self) -> str:
        return f"{self.constraint}, {london_text(self.starts_at)}"

    @property
    def price(self) -> Fraction | None:
        return Fraction(self.clearing_price) if self.clearing_price else None

    @cached_property
    def record(self) -> PeriodCleared:
        [found] = log.read(log.MARKET, [self.position])
        event: PeriodCleared = found.event
        return event


class Allotment(ProviderOwned):
    """One connection's part in a period. Only those that the period touched, or that had an offer, have one."""

    period = models.ForeignKey(Period, models.DO_NOTHING, related_name="allotments")
    connection = models.ForeignKey(Connection, models.DO_NOTHING, related_name="allotments")
    instruction_id = models.BigIntegerField(null=True)
    minutes = models.IntegerField()
    is_flexible = models.BooleanField()
    sensitivity_e6 = models.IntegerField()
    output_w = models.BigIntegerField()
    default_w = models.BigIntegerField()
    obliged_w = models.BigIntegerField()
    sold_w = models.BigIntegerField()
    bought_w = models.BigIntegerField()
    uncalled_w = models.BigIntegerField()
    offer_price_e4 = models.BigIntegerField(null=True)
    value_e4 = models.BigIntegerField()
    price_e4 = models.BigIntegerField()
    payment_pence = models.BigIntegerField()
    charge_pence = models.BigIntegerField()
    lost_pence = models.BigIntegerField()
    charge_weight = models.TextField()
    cap_pence = models.BigIntegerField(null=True)
    alert = models.CharField(max_length=20, default="")

    class Meta:
        indexes = [models.Index(fields=["period"], name="allotments_with_alerts", condition=models.Q(alert__gt=""))]

    @property
    def is_silent(self) -> bool:
        return self.alert == SILENT

    @property
    def curtailed_w(self) -> int:
        return self.obliged_w + self.sold_w

    @property
    def set_point_w(self) -> int:
        return self.output_w - self.curtailed_w


class Charges(ProviderOwned):
    """One version of what a connection owes for a month, before VAT."""

    connection = models.ForeignKey(Connection, models.DO_NOTHING, related_name="+")
    month = models.CharField(max_length=7, db_index=True)
    amounts = models.JSONField()
    invoiced = models.JSONField(help_text="The amounts that sales invoices have covered so far.")
    is_invoiced = models.BooleanField("invoiced", db_index=True)
    is_latest = models.BooleanField(default=True)
    assessed_at = models.DateTimeField()

    class Meta:
        verbose_name = verbose_name_plural = "charges"

    def __str__(self) -> str:
        return f"{self.connection} in {Month.parse(self.month).name}"

    @property
    def total_pence(self) -> int:
        return sum(self.amounts.values())

    @cached_property
    def periods(self) -> list[PeriodCharges]:
        [found] = log.read(log.MARKET, [self.id])
        return list(found.event.periods)


class ChargesCheck(models.Model):
    """The latest award result that a constraint's charges for a month have seen. Losing it costs only a repeat."""

    constraint_id = models.BigIntegerField()
    month = models.CharField(max_length=7)
    result_id = models.BigIntegerField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["constraint_id", "month"], name="one_check_of_charges")]

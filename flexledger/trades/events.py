from datetime import date, datetime

import msgspec

from flexledger.core.calendar import from_minute
from flexledger.core.values import Price, Ref
from flexledger.eventlog.schema import Event, ProviderEvent, event_type
from flexledger.registry.values import ProductCode
from flexledger.rules.payments.case import Window
from flexledger.trades.terms import DeclarationTerms, OpportunityTerms, ProposalTerms, ResponseTerms, RunLimits
from flexledger.trades.values import Direction


class AcceptedWindow(msgspec.Struct, frozen=True, omit_defaults=True):
    starts_at: datetime
    ends_at: datetime
    capacity_w: int
    price_e4: int
    utilisation_price_e4: int | None = None
    """If it has its own, in place of its award's."""

    @classmethod
    def of(cls, window: Window) -> "AcceptedWindow":
        return cls(from_minute(window.start), from_minute(window.end), window.capacity_w, window.price_e4)


class Traded(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What an award needs to be dispatched. One from a book has no opportunity, and may have none of this."""

    opportunity_id: int | None
    product: ProductCode
    direction: Direction
    availability_price_e4: Price | None
    utilisation_price_e4: Price
    limits: RunLimits
    is_weekly: bool
    """Its windows are then only the bounds of what can be declared."""
    auction_id: int | None = None
    """If it was won in one. Its utilisation price is then only the mean of its windows' own."""
    group_ref: Ref | None = None
    """Shared by the awards that the same units win from day to day."""


@event_type("award.made", version=1)
class AwardMade(ProviderEvent, frozen=True, kw_only=True):
    """An award is fixed once made. It holds every parameter of its scheme, so later defaults cannot reach it."""

    award_id: int
    ref: str
    zone_id: int
    scheme: str
    parameters: dict[str, str | int | bool]
    starts_at: datetime | None
    ends_at: datetime | None
    dispatch_group_id: int
    unit_ids: list[int]
    windows: list[AcceptedWindow]
    traded: Traded | None = None
    is_stacked: bool | None = None
    """`None` if it was made with no check for overlaps."""

    @property
    def is_firm(self) -> bool:
        return not (self.traded and self.traded.is_weekly)


@event_type("opportunity.set", version=1)
class OpportunitySet(Event, frozen=True, kw_only=True):
    """A new opportunity, or new terms for one that has not opened."""

    opportunity_id: int
    zone_id: int
    terms: OpportunityTerms


@event_type("round.set", version=1)
class RoundSet(Event, frozen=True, kw_only=True):
    """A new tender round, or a change to one."""

    round_id: int
    ref: str
    name: str
    is_automatic: bool
    despite: list[str]


@event_type("opportunity.grouped", version=1)
class OpportunityGrouped(Event, frozen=True, kw_only=True):
    opportunity_id: int
    round_id: int | None


@event_type("trade.stage-reached", version=1)
class TradeStageReached(Event, frozen=True, kw_only=True):
    opportunity_id: int
    stage: str
    reason: str = ""
    clearing_price: str | None = None


@event_type("response.submitted", version=1)
class ResponseSubmitted(ProviderEvent, frozen=True, kw_only=True):
    """A new response, or new terms for one, which then counts as arriving now."""

    response_id: int
    opportunity_id: int
    ref: str
    terms: ResponseTerms
    sealed_until: datetime


@event_type("response.withdrawn", version=1)
class ResponseWithdrawn(ProviderEvent, frozen=True, kw_only=True):
    response_id: int
    sealed_until: datetime


@event_type("proposal.made", version=1)
class ProposalMade(Event, frozen=True, kw_only=True):
    """It concerns several providers, so it belongs to none."""

    opportunity_id: int
    terms: ProposalTerms
    reason: str


class Portfolio(msgspec.Struct, frozen=True, kw_only=True):
    """The assets behind a response, for the published results."""

    technologies: list[str]
    assets: int
    installed_w: int


@event_type("response.decided", version=1)
class ResponseDecided(ProviderEvent, frozen=True, kw_only=True):
    response_id: int
    award_id: int | None
    accepted_w: dict[str, int]
    lost: dict[str, list[str]]
    excluded: str
    portfolio: Portfolio


@event_type("missed-awards.resolved", version=1)
class MissedAwardsResolved(Event, frozen=True, kw_only=True):
    """Staff have dealt with a trade in which responses that they accepted by hand were given no award."""

    opportunity_id: int
    reason: str


class WeekEvent(ProviderEvent, frozen=True, kw_only=True):
    award_id: int
    monday: date


@event_type("utilisation-price.reduced", version=1)
class UtilisationPriceReduced(WeekEvent, frozen=True, kw_only=True):
    price_e4: int
    sealed_until: datetime


@event_type("juc-entry.decided", version=1)
class JucEntryDecided(WeekEvent, frozen=True, kw_only=True):
    periods_won: int
    periods_lost: int


@event_type("availability.declared", version=1)
class AvailabilityDeclared(ProviderEvent, frozen=True, kw_only=True):
    """For one week, or with no Monday, for every week that has no declaration of its own."""

    award_id: int
    monday: date | None
    terms: DeclarationTerms


@event_type("week.cut-off", version=1)
class WeekCutOff(WeekEvent, frozen=True, kw_only=True):
    """What the award offers for the week, as its declarations stood at the cut-off."""

    offered: list[AcceptedWindow]
    limits: RunLimits


@event_type("week.decided", version=1)
class WeekDecided(WeekEvent, frozen=True, kw_only=True):
    """These windows become firm, beside any accepted before."""

    state: str
    windows: list[AcceptedWindow]


@event_type("award.ended", version=1)
class AwardEnded(ProviderEvent, frozen=True, kw_only=True):
    """The one change that an award's terms can have: it has no windows from this time on."""

    award_id: int
    ends_at: datetime
    reason: str


@event_type("award.stacked", version=1)
class AwardStacked(ProviderEvent, frozen=True, kw_only=True):
    """A stored award is a tranche of its units' availability, so it may overlap others that are."""

    award_id: int


@event_type("overlap.resolved", version=1)
class OverlapResolved(ProviderEvent, frozen=True, kw_only=True):
    """Staff have dealt with two stored awards that hold one unit at the same time."""

    award_id: int
    other_id: int
    reason: str


@event_type("run-limits.resolved", version=1)
class RunLimitsResolved(ProviderEvent, frozen=True, kw_only=True):
    """Staff have dealt with an award's time that could never be called: up to `until`, or else all of it."""

    award_id: int
    until: datetime | None
    reason: str
